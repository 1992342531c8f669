"""The design matrix of an analysis, each probe's marginal association, and the Spearman prefilter."""

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow import __version__
from sdaflow.cohort.checks.design import design_doubts
from sdaflow.cohort.gene_sets import read_network
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.people import analysed_samples
from sdaflow.cohort.variables import cohort_labels
from sdaflow.common.notes import Note, add_notes
from sdaflow.config.analysis import Preparation
from sdaflow.errors import examples
from sdaflow.io.files import fingerprint
from sdaflow.stats import marginal
from sdaflow.stats.design import make_design, name_keys, name_order, spectrum_of
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.scores import Scores

# A probe whose rank correlation with the outcome is above this is probably a copy of it.
SAME_ORDER = 0.9999


def prefilter(normalized: AnnData, sliced: AnnData, settings: Preparation, threads: int = 1) -> AnnData:
    """What the tests need lies in varm, obsm and uns as plain arrays, so that a shard can map it."""
    values = np.asarray(analysed_samples(normalized, sliced).X).T
    scores, keys = Scores.from_obsm(sliced.obsm), name_keys(normalized.var_names)
    covariates, cohorts = sliced.obsm["covariates"].T, cohort_labels(sliced.obs)
    design = make_design(values, covariates, transform=settings.transform, cohorts=cohorts, threads=threads)
    if cohorts is not None:  # a probe on its own is still compared only within a cohort
        values = make_design(values, transform="ranks", cohorts=cohorts, threads=threads).x
    alone = marginal.association_of_values(values, scores, threads)
    screen = marginal.prefilter(alone, settings.screen, keys, settings.seed, controlled=settings.calibrated)

    var = normalized.var.filter([GENE])
    uns, notes = {"keys": keys, "tested": screen.tested, "reference": screen.reference}, []
    shared = [design.x, design.covariates, list(var.index), var.to_numpy().ravel().tolist()]
    if settings.calibrated:
        spectrum = spectrum_of(design, threads, name_order(keys))
        uns |= {"eigenvalues": spectrum.values, "eigenvectors": spectrum.vectors}
    if settings.network:
        network, note = read_network(settings.network, var)
        uns |= {"network_offsets": network.offsets, "network_values": network.values}
        shared, notes = [*shared, *network], [note]
    copies = list(var.index[np.abs(alone.rho) > SAME_ORDER])
    if copies:
        text = f"The probe {examples(copies)} is in the same order as the outcome. Is it the outcome itself?"
        notes.append(Note("outcome", text, warning=True, code="probe_is_outcome"))

    design_key = fingerprint(__version__, *shared)
    tests_key = fingerprint(design_key, *scores.as_obsm().values(), screen.tested, screen.reference)
    prepared = AnnData(
        obs=pd.DataFrame(index=sliced.obs_names),
        var=var.assign(
            spearman_rho=alone.rho,
            marginal_q_value=benjamini_hochberg(alone.p_value),
            adjusted_q_value=benjamini_hochberg(marginal.adjusted_p_values(design, scores)),
        ),
        obsm={**scores.as_obsm(), "axes": design.covariates.T.copy()},
        # The self-check repeats the prefilter, for which it needs the ranks.
        varm={"x": design.x} | ({} if screen.tested.all() else {"ranks": marginal.standardised_ranks(values, threads)}),
        uns=uns | {"design_key": design_key, "tests_key": tests_key},
    )
    add_notes(prepared, notes + design_doubts(normalized, sliced))
    return prepared

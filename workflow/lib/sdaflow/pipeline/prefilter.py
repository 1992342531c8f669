"""The design matrix of an analysis, each probe's marginal association, and the Spearman prefilter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow import __version__
from sdaflow.cohort.checks.design import design_warnings
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.gene_sets import read_network
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, notes_as_json, notes_from_json
from sdaflow.config.analysis import Preparation
from sdaflow.errors import examples
from sdaflow.io.files import PathLike, fingerprint
from sdaflow.io.h5ad import read_annotation
from sdaflow.pipeline.discovery import Prepared
from sdaflow.stats import marginal
from sdaflow.stats.design import LARGE, Design, SubsetMatrix, covariate_axes, make_design, name_keys
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.interactions import weighted

# A probe whose rank correlation with the outcome is above this is probably a copy of it.
SAME_ORDER = 0.9999


class Prefiltered(NamedTuple):
    """The content of design.h5ad."""

    prepared: Prepared
    marginal: pd.DataFrame  # for each probe: its gene, `spearman_rho`, `marginal_q_value` and `adjusted_q_value`
    notes: list[Note]

    def to_adata(self) -> AnnData:
        slots, samples = self.prepared.slots(), self.prepared.design.x.shape[1]
        slots["uns"]["account"] = notes_as_json(self.notes)
        return AnnData(obs=pd.DataFrame(index=map(str, range(samples))), var=self.marginal, **slots)

    @classmethod
    def read(cls, path: PathLike) -> "Prefiltered":
        stored = read_annotation(path)
        return cls(Prepared.mapped(path), stored.var, notes_from_json(stored.uns["account"]))


def design_of(values: Array, sliced: SlicedOutcome, transform: str, threads: int = 1) -> Design:
    """The analysed samples' `values` (probes x samples) on the tests' scale, with the covariates projected out."""
    design = make_design(values, sliced.covariates, transform=transform, cohorts=sliced.cohorts, threads=threads)
    return weighted(design, sliced.outcome.sample_weights)


def places_in(whole: Prepared, cohort: Cohort, sliced: SlicedOutcome) -> Array | None:
    """Where an outcome's samples lie in a scan's tall design, if `subset_matrix` can make theirs from it."""
    if whole.samples is None or sliced.averaged or sliced.outcome.sample_weights is not None:
        return None
    places = pd.Index(whole.samples).get_indexer(cohort.obs_names.get_indexer(sliced.samples))
    return places if places.min() >= 0 and len(places) > LARGE else None


def subset_matrix(whole: Prepared, places: Array, sliced: SlicedOutcome) -> SubsetMatrix:
    assert whole.gram is not None
    return SubsetMatrix(whole.design.x, whole.gram, places, covariate_axes(sliced.covariates))


def comparable(values: Array, sliced: SlicedOutcome, threads: int = 1) -> Array:
    """What the prefilter ranks. In a pool, a probe on its own is still compared only within a cohort."""
    if sliced.outcome.sample_weights is not None:
        return design_of(values, sliced, "ranks", threads).x
    if sliced.cohorts is None:
        return values
    return make_design(values, transform="ranks", cohorts=sliced.cohorts, threads=threads).x


def prefilter(cohort: Cohort, sliced: SlicedOutcome, settings: Preparation, threads: int = 1) -> Prefiltered:
    """Make the design matrix, and choose the probes to test.

    Parameters
    ----------
    cohort : Cohort
        Normalized, and perhaps pooled.
    sliced : SlicedOutcome
    settings : Preparation
    threads : int

    Returns
    -------
    Prefiltered
    """
    values, scores, keys = sliced.values_in(cohort).T, sliced.scores, name_keys(cohort.var_names)
    design = design_of(values, sliced, settings.transform, threads)
    values = comparable(values, sliced, threads)
    alone = marginal.association_of_values(values, scores, threads)
    screen = marginal.prefilter(alone, settings.screen, keys, settings.seed, controlled=settings.calibrated)
    # The self-check repeats the prefilter, for which it needs the ranks.
    ranks = None if screen.tested.all() else marginal.standardised_ranks(values, threads)
    prepared = Prepared.of_design(design, keys, scores, settings, threads)
    samples = None if prepared.gram is None else cohort.obs_names.get_indexer(sliced.samples)

    var, network, notes = cohort.var.filter([GENE]), None, []
    if settings.network:
        network, note = read_network(settings.network, var)
        notes.append(note)
    if copies := list(var.index[np.abs(alone.rho) > SAME_ORDER]):
        text = f"The probe {examples(copies)} is in the same order as the outcome. Is it the outcome itself?"
        notes.append(Note("outcome", text, warning=True, code="probe_is_outcome"))

    design_key = fingerprint(
        __version__, *design, list(var.index), var.to_numpy().ravel().tolist(), *network or (), samples
    )
    tests_key = fingerprint(design_key, *scores.as_obsm().values(), screen.tested, screen.reference)
    return Prefiltered(
        replace(
            prepared,
            screen=screen,
            ranks=ranks,
            network=network,
            samples=samples,
            design_key=design_key,
            tests_key=tests_key,
        ),
        var.assign(
            spearman_rho=alone.rho,
            marginal_q_value=benjamini_hochberg(alone.p_value),
            adjusted_q_value=benjamini_hochberg(marginal.adjusted_p_values(design, scores)),
        ),
        notes + design_warnings(cohort, sliced),
    )

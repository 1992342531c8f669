"""An analysis in memory, by the same stage functions as the workflow's rules."""

import warnings
from typing import Any

import pandas as pd
from anndata import AnnData

from sdaflow.analysis.discovery import discover, fit_level
from sdaflow.analysis.prepared import Prepared
from sdaflow.common.account import notes_of
from sdaflow.common.parallel import available_cores, serial_blas
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.config.source import Source
from sdaflow.config.study import analysis_of
from sdaflow.errors import InputError
from sdaflow.readers.h5ad import matrix_of
from sdaflow.results import Results
from sdaflow.stages.aggregate import aggregate
from sdaflow.stages.define_groups import define_groups
from sdaflow.stages.import_cohort import assemble
from sdaflow.stages.normalize import normalize
from sdaflow.stages.prefilter import prefilter
from sdaflow.stages.self_check import self_check
from sdaflow.stages.slice_outcome import slice_outcome
from sdaflow.statistics.normalization import guess_scale

SOURCE = "The AnnData"


def _cohort(adata: AnnData) -> AnnData:
    """A filtered copy, with the values as they are."""
    if not isinstance(adata, AnnData):
        raise InputError(f"Expected an AnnData with samples in rows, not {type(adata).__name__}.")
    cohort = assemble(matrix_of(adata, SOURCE), Inputs(Source(SOURCE)), [])
    if "format_version" in adata.uns:
        # An earlier analysis's results: its columns are no annotation, and its batch still counts.
        cohort.var = cohort.var.loc[:, :"spearman_rho"].iloc[:, :-1]
        cohort.uns |= {name: adata.uns[name] for name in ("batch", "person", "order") if name in adata.uns}
    if guess_scale(cohort.X) != "log":
        warnings.warn("The values look like raw counts or intensities, but are taken as normalized.", stacklevel=4)
    return normalize(cohort, Normalization(scale="log"))


def analyse(adata: AnnData, outcome: str | dict[str, Any], *, threads: int | None = None, **keys: Any) -> Results:
    """Probes and groups of a normalized AnnData. `keys` are an analysis's; `self_check` is off unless given."""
    keys = {"outcome": outcome, "self_check": False} | keys
    analysis, keys = analysis_of(keys, "sdaflow")
    threads, groups, checked = threads or available_cores(), None, None
    with serial_blas():
        cohort = _cohort(adata)
        sliced = slice_outcome(cohort, analysis.question)
        marginal = prefilter(cohort, sliced, analysis.preparation, threads)
        for note in (*notes_of(cohort), *notes_of(sliced), *notes_of(marginal)):
            if note.warning:
                warnings.warn(note.text, stacklevel=2)
        prepared = Prepared.of(marginal)
        if analysis.groups:
            definition = define_groups(prepared.design, marginal.var, analysis.groups, threads)
            groups = fit_level(prepared, prepared.level(definition), analysis.estimator, threads=threads)
        probes = fit_level(prepared, prepared.probes(), analysis.estimator, threads=threads)
        found = discover(prepared, probes, groups, analysis.procedure, threads)
        if analysis.self_check_runs:
            settings = (analysis.preparation, analysis.estimator, analysis.procedure, analysis.self_check_runs)
            checked = self_check(prepared, probes.neighbourhoods, *settings, threads=threads)
        config = {"analyses": {"analysis": keys}}
        return Results(aggregate(cohort, sliced, marginal, prepared, analysis, config, found, checked))


def sda(adata: AnnData, outcome: str | dict[str, Any], **keys: Any) -> pd.DataFrame:
    """probes.tsv as a DataFrame indexed by probe id. `keys` are an analysis's keys; no self-check is run."""
    keys.update(groups=[], self_check=False)
    return analyse(adata, outcome, **keys).probes


def sda_groups(adata: AnnData, outcome: str | dict[str, Any], **keys: Any) -> pd.DataFrame:
    """groups.tsv as a DataFrame: by default modules, and genes where `var` has their symbols."""
    keys.update(groups=keys.get("groups", "auto"), self_check=False)
    return analyse(adata, outcome, **keys).groups

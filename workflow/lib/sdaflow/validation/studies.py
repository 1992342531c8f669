"""What the studies share: reading a matrix, analysing one outcome after another on it, and judging the result."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array
from sdaflow.common.machine import serial_blas
from sdaflow.config.analysis import Analysis
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.pipeline.groups import fit_probes_and_groups
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.self_check import Reanalysis
from sdaflow.stats.planting import unit_variance
from sdaflow.stats.programs import programs_of

Rng = np.random.Generator
Rows = Iterator[dict[str, Any]]  # one for each run, with the name of its `cell`
FDR = 0.1
TYPES = ("continuous", "ordinal", "binary", "multiclass", "survival")
# The shares of the samples below each cut. The classes are unequal, and the score has a ceiling.
CUTS = {"ordinal": [0.08, 0.18, 0.35, 0.6], "binary": [0.72], "multiclass": [0.2, 0.55]}


def read_cohort(expression: str, samples: str | None = None) -> Cohort:
    return normalize(import_cohort(Inputs.of({"expression": expression, "samples": samples})), Normalization())


def part_of(cohort: Cohort, samples: int | None, probes: int | None, seed: int) -> Cohort:
    """At most so many of each, drawn at random."""
    rng = np.random.default_rng(seed)
    columns, rows = (
        np.sort(rng.choice(total, wanted, replace=False)) if wanted and wanted < total else np.arange(total)
        for total, wanted in ((cohort.n_vars, probes), (cohort.n_obs, samples))
    )
    return cohort.take(rows, columns)


def outcome_table(kind: str, latent: Array, rng: Rng) -> pd.DataFrame:
    """An outcome of this type that rises with `latent`. About half of the survival times are censored."""
    if kind == "survival":
        time, end = np.exp(-unit_variance(latent)), rng.exponential(1.5, len(latent))
        return pd.DataFrame({"time": np.minimum(time, end), "event": (time <= end).astype(int)})
    return pd.DataFrame({"y": np.searchsorted(np.quantile(latent, CUTS[kind]), latent) if kind in CUTS else latent})


def outcome_keys(kind: str) -> Mapping[str, Any]:
    """Those of an analysis of `outcome_table`."""
    return {"outcome": {"time": "time", "event": "event"} if kind == "survival" else "y", "outcome_type": kind}


def reanalysis_of(cohort: Cohort, sliced: SlicedOutcome, analysis: Analysis) -> Reanalysis:
    """The steps of an analysis that need no outcome. It serves all outcomes with the covariates of `sliced`."""
    prepared, marginal, _ = prefilter(cohort, sliced, analysis.preparation)
    probes, groups = fit_probes_and_groups(prepared, marginal, analysis, 1)
    programs = (
        programs_of(prepared.design, prepared.spectrum)
        if prepared.spectrum and "programs" in analysis.answers
        else None
    )
    everyone = np.ones(cohort.n_vars, bool)
    return Reanalysis.of(prepared, probes, groups, programs, analysis.estimator, everyone)


def cell_means(rows: Rows, errors: bool = False) -> pd.DataFrame:
    """Runs a study. A row for each cell, with each quantity's mean and perhaps its standard error."""
    with serial_blas():
        return pd.DataFrame(rows).groupby("cell", sort=False).agg(["mean", "sem"] if errors else "mean")


def print_table(table: pd.DataFrame, index: bool = True) -> None:
    table.round(3).to_csv(sys.stdout, sep="\t", index=index)

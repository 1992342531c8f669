"""A finished analysis, as stored in results.h5ad."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.common.notes import Note, notes_of
from sdaflow.config.answers import TABLES
from sdaflow.errors import InputError, suggest
from sdaflow.io.files import PathLike
from sdaflow.io.h5ad import read_adata

FORMAT_VERSION = 3
CROSS_VALIDATION = "cross-validation"  # the `cohort` of the first cohort's own rows of the prediction table
LEFT_OUT = "left-out"  # likewise, of the mean over a pool's cohorts when each is left out in turn
SCAN = "scan"  # in `uns` of a scan's results alone


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in TABLES[name].columns.items()})


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    keys = [-table["statistic"].fillna(-np.inf), table["p_value"].fillna(2), table["q_value"]]
    return table.iloc[np.lexsort([table.get("marginal_q_value", keys[0]), *keys])]


def _table(name: str) -> "cached_property[pd.DataFrame]":
    """An attribute of `Results`. A file from before the table existed gives it empty."""

    def read(results: "Results") -> pd.DataFrame:
        stored = results.adata.uns
        return stored[name].reset_index(drop=True) if name in stored else empty_table(name)

    read.__doc__ = f"{name}.tsv. {TABLES[name].holds}"
    return cached_property(read)


@dataclass(frozen=True)
class Results:
    """A finished analysis: its tables, and how they came about.

    You get one from `sdaflow.analyse`, `sdaflow.replicate` or `sdaflow.read_results`. A table that was not computed
    is empty, but has its columns.

    Parameters
    ----------
    adata : AnnData
        The content of a results.h5ad.

    Attributes
    ----------
    findings : DataFrame
        The one list to act on, strongest first, with its false discovery rate.
    effects, scores : DataFrame
        Each finding's effect in each cohort; and each sample's predictions and values of the findings.
    prediction, signature : DataFrame
        How well the outcome can be predicted, and the weights of at most 25 probes that do so.
    programs, groups, signals, probes : DataFrame
        Where the information lies, from broad to narrow. Each is best first, and has a column `selected`.
    other_columns : DataFrame
        How each unused column of the samples is tied to the outcome and to expression, and if it is `warned` of.
    replication : DataFrame
        Each discovery's test in each further cohort.
    overall_test : dict
        Whether expression tells anything beyond the covariates.
    self_check : dict
        The error rates that were measured on this cohort, and whether they `passed`.
    account : list of Note
        What was read and left out. A note has a `topic`, a `text` for people, a `code` for programs, a
        `warning` flag, the ids in `items`, and the further `cohort` that it speaks of, if any.
    variables : DataFrame
        The outcome and the covariates as they were read.
    cohorts : list of dict
        The further cohorts that were tested.
    outcome, settings, config, versions, checksums : dict
        The record of the run.
    adata : AnnData
        All of the above, with the normalized values of the analysed samples.

    Examples
    --------
    >>> results = sdaflow.read_results("results/memory/results.h5ad")
    >>> results.prediction[["cohort", "model", "value", "low", "high"]]
    >>> results.findings
    >>> results.adata.obsm["programs"]["P1"]  # each sample's value of a program
    """

    adata: AnnData

    @cached_property
    def probes(self) -> pd.DataFrame:
        """probes.tsv, indexed by probe id."""
        return best_first(self.adata.var)

    findings = _table("findings")
    effects = _table("effects")
    scores = _table("scores")
    groups = _table("groups")
    signals = _table("signals")
    programs = _table("programs")
    prediction = _table("prediction")
    signature = _table("signature")
    other_columns = _table("other_columns")
    replication = _table("replication")

    def table(self, name: str) -> pd.DataFrame:
        """Any of the tables, with the columns of its file."""
        return self.probes.reset_index() if name == "probes" else getattr(self, name)

    @property
    def overall_test(self) -> dict[str, Any]:
        """Its `p_value`, and those of its broad and narrow parts. Empty without `prediction` among the answers."""
        return self._json("overall_test")

    @property
    def gate_p_value(self) -> float | None:
        """Of there being anything to find. The published method and older files have none."""
        return self._json("finding_list").get("gate_p_value")

    @property
    def cohorts(self) -> list[dict[str, Any]]:
        """The `name`, the `samples` and the `matched` probes of each further cohort that was tested."""
        return list(json.loads(self.adata.uns.get("cohorts", "[]")))

    @property
    def variables(self) -> pd.DataFrame:
        """The outcome and the covariates as the analysis read them. An event is 1, and a censoring 0."""
        if "variables" in self.adata.obsm:
            return pd.DataFrame(self.adata.obsm["variables"])
        # Format 1 stored them over the user's own columns.
        return self.adata.obs[[*self.outcome["columns"], *self.outcome["covariates"]]]

    @cached_property
    def account(self) -> list[Note]:
        """What was read, what was left out, and the warnings."""
        return notes_of(self.adata)

    def _json(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.adata.uns.get(name, "{}")))

    @property
    def outcome(self) -> dict[str, Any]:
        """Its columns, type, slices and covariates."""
        return self._json("outcome")

    @property
    def settings(self) -> dict[str, Any]:
        """The analysis's settings, defaults included."""
        return self._json("settings")

    @property
    def config(self) -> dict[str, Any]:
        """The config, as far as it bears on this analysis."""
        return self._json("config")

    @property
    def versions(self) -> dict[str, str]:
        """Of sdaflow, Python and the main libraries."""
        return self._json("versions")

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        return self._json("checksums")

    @property
    def self_check(self) -> dict[str, Any]:
        """Empty if it was not run."""
        return self._json("self_check")


@dataclass(frozen=True)
class ScanResults(Results):
    """A finished scan, from `sdaflow.scan` or `sdaflow.read_results`. It holds no matrix, and no table of probes.

    Parameters
    ----------
    adata : AnnData
        The content of a scan's results.h5ad.

    Attributes
    ----------
    outcomes : DataFrame
        Every outcome, strongest first: its p-value, whether it is `selected`, and any `problem`.
    findings, effects, replication, prediction : DataFrame
        The column `outcome`, and then those of an analysis's table.
    genes, other_columns : DataFrame
        The genes that recur among the findings, and the columns that could explain them.
    level : float
        The false discovery rate of each selected outcome's list.
    account, self_check, cohorts, settings, config, versions, checksums
        As in `Results`.

    Examples
    --------
    >>> scan = sdaflow.read_results("results/drugs/results.h5ad")
    >>> scan.outcomes.query("selected")
    """

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """outcomes.tsv."""
        return pd.DataFrame(self.adata.uns["outcomes"]).reset_index(drop=True)

    @cached_property
    def genes(self) -> pd.DataFrame:
        """genes.tsv."""
        return pd.DataFrame(self.adata.uns["genes"]).reset_index(drop=True)

    @property
    def level(self) -> float:
        """The scan's false discovery rate, times the share of the outcomes that are selected."""
        return float(self._scan["level"])

    def keys_for(self, outcome: str) -> dict[str, Any]:
        """Those of a full analysis of one outcome, for the config or for `sdaflow.analyse`."""
        known = self._scan["outcomes"]
        if outcome not in known:
            raise InputError(f"The scan has no outcome '{outcome}'. {suggest(outcome, list(known))}")
        left_out = ("answers", "self_check", *known[outcome])
        return dict(known[outcome]) | {key: value for key, value in self._scan["keys"].items() if key not in left_out}

    @cached_property
    def _scan(self) -> dict[str, Any]:
        return self._json(SCAN)

    @cached_property
    def probes(self) -> pd.DataFrame:
        """Empty: a scan keeps only the findings."""
        return pd.DataFrame()

    @property
    def variables(self) -> pd.DataFrame:
        """The covariates of all samples that have them."""
        return pd.DataFrame(self.adata.obs)


def read_results(path: PathLike) -> Results:
    """Open the results.h5ad of an analysis or a scan, from this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The file, usually ``<output>/<analysis>/results.h5ad``.

    Returns
    -------
    Results
        The analysis, or a scan's `ScanResults`. Tables that an older file does not hold are empty.

    Raises
    ------
    InputError
        If the file cannot be read, is not sdaflow's, or comes from a newer release.

    Examples
    --------
    >>> results = sdaflow.read_results("results/memory/results.h5ad")
    >>> results.probes.query("selected")
    """
    try:
        adata = read_adata(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    version = adata.uns.get("format_version") if isinstance(adata, AnnData) else None
    if version is None:
        raise InputError(f"{path} is not a results.h5ad of sdaflow.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer sdaflow. Upgrade to read it.")
    return ScanResults(adata) if SCAN in adata.uns else Results(adata)

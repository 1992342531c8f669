"""A finished analysis, as stored in results.h5ad."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.common.account import Note, notes_of
from sdaflow.errors import InputError
from sdaflow.storage.annotated import read_adata
from sdaflow.storage.files import PathLike

FORMAT_VERSION = 2
CROSS_VALIDATION = "cross-validation"  # the `cohort` of the first cohort's own rows of the prediction table
_VERDICT = {"q_value": float, "selected": bool}
_COLUMNS: dict[str, dict[str, type]] = {
    "signals": {"signal_id": object, "lead_probe": object, "size": int, "members": object, "genes": object}
    | {"effect": float, "probability": float, **_VERDICT, "class": object},
    "programs": {"program_id": object, "variance_share": float, "top_probes": object, "top_genes": object}
    | {"effect": float, "p_value": float, **_VERDICT, "enriched_sets": object},
    "prediction": {"model": object, "measure": object, "value": float, "low": float, "high": float, "cohort": object}
    | {"gain": float, "gain_low": float, "gain_high": float},
    "signature": {"probe_id": object, "weight": float},
    "replication": {"cohort": object, "kind": object, "id": object, "matched": int, "effect": float}
    | {"replication_effect": float, "p_value": float, "q_value": float, "replicated": bool}
    | {"size": int, "score": object, "df": int},
}


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in _COLUMNS[name].items()})


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    keys = [-table["statistic"].fillna(-np.inf), table["p_value"].fillna(2), table["q_value"]]
    return table.iloc[np.lexsort([table.get("marginal_q_value", keys[0]), *keys])]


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
    prediction, signature : DataFrame
        How well the outcome can be predicted, and the weights of at most 25 probes that do so.
    programs, groups, signals, probes : DataFrame
        Where the information lies, from broad to narrow. Each is best first, and has a column `selected`.
    replication : DataFrame
        Each discovery's test in each further cohort.
    overall_test : dict
        Whether expression tells anything beyond the covariates.
    self_check : dict
        The error rates that were measured on this cohort, and whether they `passed`.
    account : list of Note
        What was read and left out. A note has a `topic`, a `text`, a `warning` flag and the ids in `items`.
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
    >>> results.programs.query("selected")
    >>> results.adata.obsm["programs"]["P1"]  # each sample's value of a program
    """

    adata: AnnData

    @cached_property
    def probes(self) -> pd.DataFrame:
        """probes.tsv, indexed by probe id."""
        return best_first(self.adata.var)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """groups.tsv."""
        return self.adata.uns["groups"].reset_index(drop=True)

    def _table(self, name: str) -> pd.DataFrame:
        return self.adata.uns[name].reset_index(drop=True) if name in self.adata.uns else empty_table(name)

    @cached_property
    def signals(self) -> pd.DataFrame:
        """signals.tsv: small sets of probes, of which at least one has an effect of its own."""
        return self._table("signals")

    @cached_property
    def programs(self) -> pd.DataFrame:
        """programs.tsv: the broad patterns of expression, each tested given the others."""
        return self._table("programs")

    @cached_property
    def prediction(self) -> pd.DataFrame:
        """prediction.tsv: each model's measure, cross-validated and in each further cohort."""
        return self._table("prediction")

    @cached_property
    def signature(self) -> pd.DataFrame:
        """signature.tsv: one of many short predictors that do about as well, and no list of discoveries."""
        return self._table("signature")

    @cached_property
    def replication(self) -> pd.DataFrame:
        """replication.tsv: each discovery's one-sided test in each further cohort."""
        return self._table("replication")

    @property
    def overall_test(self) -> dict[str, Any]:
        """Its `p_value`, and those of its broad and narrow parts. Empty without `prediction` among the answers."""
        return self._json("overall_test")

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


def read_results(path: PathLike) -> Results:
    """Open the results.h5ad of an analysis, from this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The file, usually ``<output>/<analysis>/results.h5ad``.

    Returns
    -------
    Results
        The analysis. Tables that an older file does not hold are empty.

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
    return Results(adata)

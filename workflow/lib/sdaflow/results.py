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


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    keys = [-table["statistic"].fillna(-np.inf), table["p_value"].fillna(2), table["q_value"]]
    return table.iloc[np.lexsort([table.get("marginal_q_value", keys[0]), *keys])]


@dataclass(frozen=True)
class Results:
    adata: AnnData

    @cached_property
    def probes(self) -> pd.DataFrame:
        """probes.tsv, indexed by probe id."""
        return best_first(self.adata.var)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """groups.tsv."""
        return self.adata.uns["groups"].reset_index(drop=True)

    @property
    def variables(self) -> pd.DataFrame:
        """The outcome and the covariates as the analysis read them. An event is 1, and a censoring 0."""
        if "variables" in self.adata.obsm:
            return pd.DataFrame(self.adata.obsm["variables"])
        # Format 1 stored them over the user's own columns.
        return self.adata.obs[[*self.outcome["columns"], *self.outcome["covariates"]]]

    @cached_property
    def account(self) -> list[Note]:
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
        return self._json("config")

    @property
    def versions(self) -> dict[str, str]:
        return self._json("versions")

    @property
    def checksums(self) -> dict[str, str]:
        return self._json("checksums")

    @property
    def self_check(self) -> dict[str, Any]:
        """Empty if it was not run."""
        return self._json("self_check")


def read_results(path: PathLike) -> Results:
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

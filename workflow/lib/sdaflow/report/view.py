"""A finished analysis in the words and shapes that the page's parts share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sdaflow.cohort.probe_annotation import GENE
from sdaflow.common.arrays import Array, Ragged
from sdaflow.report.rendering import listed
from sdaflow.results import Results

# Below this many standard errors, the trend's sign says little.
CLEAR_TREND = 2


def kind_noun(kind: str) -> str:
    return "module" if kind.startswith("modules_") else "gene" if kind == "genes" else "set"


def kind_title(kind: str) -> str:
    titles = {"module": f"Modules at correlation {kind.removeprefix('modules_')}", "gene": "Genes"}
    return titles.get(kind_noun(kind), f"Sets of {kind}")


@dataclass(frozen=True)
class View(Results):
    @cached_property
    def levels(self) -> list[float]:
        return list(self.settings["fdr"])

    @property
    def calibrated(self) -> bool:
        return bool(self.settings["procedure"]["method"] == "calibrated")

    @cached_property
    def outcome_name(self) -> str:
        columns = self.outcome["columns"]
        return str(columns[0]) if len(columns) == 1 else f"survival ({listed(columns)})"

    @property
    def outcome_column(self) -> "pd.Series":
        return self.variables[self.outcome["columns"][0]]

    @property
    def has_classes(self) -> bool:
        return self.outcome["type"] in ("binary", "multiclass")

    @property
    def trend(self) -> Array:
        return np.asarray(self.adata.obsm["scores"][:, 0])

    @property
    def trend_name(self) -> str:
        return (
            "Excess events (martingale residual)"
            if self.outcome["type"] == "survival"
            else f"{self.outcome_name}, normal score"
        )

    @property
    def slices(self) -> Array:
        return np.asarray(self.adata.obsm["slice"][:, 0])

    @cached_property
    def genes(self) -> Array:
        var = self.adata.var
        return np.asarray(var[GENE] if GENE in var else [""] * len(var), dtype=object)

    @cached_property
    def labels(self) -> list[str]:
        return [
            f"{gene} ({probe})" if gene else probe for probe, gene in zip(self.adata.var_names, self.genes, strict=True)
        ]

    @cached_property
    def members(self) -> Ragged:
        stored = self.adata.uns.get("group_members")
        return Ragged(stored["offsets"], stored["probes"]) if stored else Ragged.from_lists([])

    @cached_property
    def associated(self) -> Array:
        """The probes associated on their own, given the covariates, strongest first."""
        alone = self.adata.var["marginal_q_value"].to_numpy()
        q_values = self.adata.uns["adjusted_q_value"] if self.outcome["covariates"] else alone
        order = np.lexsort([-self.adata.var["spearman_rho"].abs().fillna(0), q_values])
        return np.asarray(order[q_values[order] <= self.levels[0]])

    @property
    def direction_names(self) -> list[str]:
        """For a falling trend, no clear trend, and a rising one."""
        kind, slices = self.outcome["type"], self.outcome["slices"]
        if kind == "binary":
            return [f"higher in {slices[0]}", "no clear direction", f"higher in {slices[1]}"]
        if kind == "survival":
            return ["lower hazard", "no clear trend", "higher hazard"]
        if kind == "multiclass":
            return ["", "no order", ""]
        return [f"falls with {self.outcome_name}", "no clear trend", f"rises with {self.outcome_name}"]

    def directions(self, effects: Array) -> Array:
        """Indices into `direction_names`."""
        z = np.nan_to_num(effects) * np.sqrt(self.adata.n_obs)
        return np.asarray(1 + np.sign(z) * (np.abs(z) > CLEAR_TREND), int)

    @property
    def median_inflation(self) -> float:
        """Of the final p-values, on the scale of one degree of freedom."""
        return float(chdtri(1, self.adata.var["p_value"].median()) / chdtri(1, 0.5))

"""SDA as a scikit-learn feature selector."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from sdaflow.api import sda
from sdaflow.common.arrays import Array
from sdaflow.errors import InputError


def _outcome(y: Any) -> tuple[pd.DataFrame, str | dict[str, str]]:
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields and len(fields) == 2:
        event, time = sorted(fields, key=lambda name: y.dtype[name].kind != "b")
        return pd.DataFrame({"time": y[time], "event": y[event]}), {"time": "time", "event": "event"}
    table = pd.DataFrame(y).reset_index(drop=True)
    if table.shape[1] == 1:
        return table.set_axis(["y"], axis=1), "y"
    if table.shape[1] != 2:
        raise InputError("y must be one column, or two for survival: the time and the event.")
    table = table[["time", "event"]] if set(table) == {"time", "event"} else table.set_axis(["time", "event"], axis=1)
    return table, {"time": "time", "event": "event"}


class SDASelector(SelectorMixin, BaseEstimator):
    """Keeps the features that inform y given all the others, at a false discovery rate of `fdr`.

    The parameters are an analysis's keys, None leaving the method's default; `options` takes any others.
    After `fit`, `results_` is the table of `sdaflow.sda`; `p_values_` and `q_values_` follow X's columns.
    """

    def __init__(
        self,
        fdr: float = 0.1,
        *,
        method: str = "calibrated",
        outcome_type: str = "auto",
        screen: int | str | None = None,
        statistic: str | None = None,
        slices: int | list[float] = 5,
        neighbours: int | str | None = None,
        seed: int = 1,
        threads: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.fdr = fdr
        self.method = method
        self.outcome_type = outcome_type
        self.screen = screen
        self.statistic = statistic
        self.slices = slices
        self.neighbours = neighbours
        self.seed = seed
        self.threads = threads
        self.options = options

    def fit(self, X: Any, y: Any, covariates: Any = None) -> "SDASelector":
        """y is numbers, classes, two columns (time, event) or a structured array of both."""
        if y is None:
            raise InputError("SDASelector requires y to be passed, but the target y is None.")
        values = validate_data(self, X, dtype=np.float32, ensure_all_finite="allow-nan", ensure_min_features=2)
        obs, outcome = _outcome(y)
        given = pd.DataFrame(index=obs.index) if covariates is None else pd.DataFrame(covariates)
        check_consistent_length(values, obs, given)
        given = given.reset_index(drop=True).add_prefix("covariate ")
        names = pd.Index(getattr(self, "feature_names_in_", [f"x{at}" for at in range(values.shape[1])]))
        adata = AnnData(values, pd.concat([obs, given], axis=1).rename(index=str), pd.DataFrame(index=names))
        keys = {name: value for name, value in self.get_params().items() if name != "options"}
        self.results_ = sda(adata, outcome, covariates=list(given), **keys | (self.options or {}))
        by_feature = self.results_.reindex(names)
        self.p_values_ = by_feature["p_value"].to_numpy()
        self.q_values_ = by_feature["q_value"].fillna(1).to_numpy()
        self.support_ = by_feature["selected"].eq(True).to_numpy()
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return np.asarray(self.support_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.allow_nan = True
        return tags

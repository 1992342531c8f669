"""Every probe on its own: the arrays that results.h5ad holds, and the table that is made of them."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.stats.fdr import benjamini_hochberg


class Associations(NamedTuple):
    """associations.tsv as it is stored. The arrays have the matrix's probes along their last axis."""

    mean: Array
    log_fold_change: Array  # one row or, among three classes or more, a row for each
    estimate: Array
    low: Array
    high: Array
    p_value: Array
    target: Array  # the place in `units` and `classes` of what the estimate is for
    explained_by: Array  # the finding's row, or -1
    units: list[str]
    classes: list[str]

    def direction(self, probe: int) -> float:
        """Above zero for a probe that rises with the outcome or the hazard, and below for one that falls."""
        change = self.log_fold_change[self.target[probe], probe]
        return float(self.estimate[probe] - 1 if np.isnan(change) else change)

    def stored(self, compact: bool = False) -> dict[str, Any]:
        """`compact` keeps seven digits, of all but the p-values, which can lie beyond that type's range."""
        halved = {name: getattr(self, name).astype(np.float32) for name in self._fields[:5] if compact}
        return self._asdict() | halved | {"units": json.dumps(self.units), "classes": json.dumps(self.classes)}

    @classmethod
    def of_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "units": json.loads(stored["units"]), "classes": json.loads(stored["classes"])})

    def table(self, annotation: pd.DataFrame) -> pd.DataFrame:
        """Strongest first. `annotation` is indexed by probe id."""
        findings = np.array([*(f"F{row + 1}" for row in range(self.explained_by.max() + 1)), ""], object)
        columns = {
            "mean": self.mean,
            "log_fold_change": self.log_fold_change[self.target, np.arange(len(self.target))],
            "estimate": self.estimate,
            "low": self.low,
            "high": self.high,
            "unit": np.array(self.units, object)[self.target],
            "p_value": self.p_value,
            "q_value": benjamini_hochberg(self.p_value),
            "explained_by": findings[self.explained_by],
            "class": np.array(self.classes, object)[self.target],
        }
        if len(self.classes) > 1:
            columns |= zip((f"log_fold_change:{name}" for name in self.classes), self.log_fold_change, strict=True)
        own = annotation.rename(columns={name: f"annotation_{name}" for name in (*columns, "probe_id")})
        table = own.assign(**columns).rename_axis("probe_id").reset_index()
        return table.sort_values("p_value", kind="stable", ignore_index=True)

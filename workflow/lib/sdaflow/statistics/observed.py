"""An outcome's own values, from which its scores can be made afresh for any part of the samples."""

from typing import Literal, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.ranks import normal_scores
from sdaflow.statistics.survival import martingale_residuals, share_of_events


class Observed(NamedTuple):
    kind: Literal["ordered", "classes", "survival"]
    values: Array  # numbers, times, or each sample's class as 0, 1, ...
    event: Array  # all 1 but for survival
    classes: int = 0  # some of which these samples may lack

    def take(self, samples: Array) -> "Observed":
        return self._replace(values=self.values[samples], event=self.event[samples])

    def targets(self) -> Array:
        """What a model is fitted to: the trend as one row or, for three classes or more, a row for each."""
        if self.kind == "survival":
            return martingale_residuals(self.values, self.event)[None]
        if self.kind == "ordered":
            return normal_scores(self.values)[None]
        indicators = np.asarray(np.arange(self.classes)[:, None] == self.values, float)
        return indicators[1:] if self.classes == 2 else indicators

    def curvature(self) -> Array:
        """The second score of an outcome that has an order."""
        if self.kind == "survival":
            return martingale_residuals(self.values, self.event, share_of_events(self.values, self.event) - 1 / 2)
        return normal_scores(self.values) ** 2

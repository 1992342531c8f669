"""An outcome of two classes or more, without an order."""

from dataclasses import dataclass

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.effects import Effect, logistic_effect
from sdaflow.stats.measures import Measure, concordance, mean_of
from sdaflow.stats.scores import Scores, class_latent, indicators


@dataclass(frozen=True)
class Classes(Outcome):
    """`values` are 0, 1, ... Two classes have a trend, towards the second. More are each set against the rest."""

    count: int = 2  # of the classes, some of which these samples may lack

    measure_name = "auc"
    ratio_name = "odds ratio"
    plot = "slices"

    @property
    def balanced(self) -> Array:
        return self.values

    def _targets(self) -> Array:
        members = np.asarray(np.arange(self.count)[:, None] == self.values, float)
        return members[1:] if self.count == 2 else members

    def _latent(self) -> Array:
        return np.vstack([class_latent(row == 1) for row in self._targets()])

    def slice_labels(self, slices: int | list[float]) -> Array:
        return self.values

    def scores(self, labels: Array, slices: int | list[float] = 5, basis: str = "slices") -> Scores:
        return self._scores(self._targets()[0] if self.count == 2 else np.zeros(len(labels)), indicators(labels))

    def _measure(self, predicted: Array, groups: Array) -> Measure:
        """The AUC; for three classes or more, the mean over the classes."""

        def auc(member: Array, row: Array) -> Measure:
            return concordance(lambda at: member[at, None] > member[at], row, groups, matched=self.sets is not None)

        return mean_of(list(map(auc, self._targets(), predicted)))

    def effect(self, value: Array, covariates: Array, target: int = 0) -> Effect:
        return logistic_effect(value, self._targets()[target], covariates, self.sets)

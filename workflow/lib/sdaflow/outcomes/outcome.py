"""What every type of outcome can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.stats.design import Strata, centred_within, crossed
from sdaflow.stats.effects import Effect
from sdaflow.stats.measures import Measure
from sdaflow.stats.scores import Scores, point_latent


@dataclass(frozen=True)
class Outcome(ABC):
    """Everything is made afresh from the values, so it can be had for any part of the samples."""

    values: Array
    strata: Strata | None = field(default=None, kw_only=True)

    measure_name: ClassVar[str]  # of prediction
    ratio_name: ClassVar[str | None]  # of an effect on a log scale; None for one in the outcome's own units
    plot: ClassVar[str]  # how the report draws a variable against it

    @abstractmethod
    def _targets(self) -> Array: ...

    @abstractmethod
    def _latent(self) -> Array:
        """As `Scores.latent`."""

    @abstractmethod
    def _measure(self, predicted: Array, groups: Array) -> Measure: ...

    @abstractmethod
    def slice_labels(self, slices: int | list[float]) -> Array:
        """From a number of slices, or their boundaries."""

    @abstractmethod
    def scores(self, labels: Array, slices: int | list[float] = 5, basis: str = "slices") -> Scores:
        """`labels` are the slices. Another `basis` takes `slices` smooth functions in their place."""

    @abstractmethod
    def effect(self, value: Array, covariates: Array, target: int = 0) -> Effect:
        """Of one more in `value`, given the covariates' rows. `target` is a row of `targets`."""

    def curvature(self) -> Array:
        """The second score. Zeros where there is none."""
        return np.zeros(len(self.values))

    @property
    def balanced(self) -> Array:
        """What the folds share out evenly."""
        return np.ones(len(self.values))

    @property
    def stratum(self) -> Array | None:
        return None if self.strata is None else self.strata.labels

    @property
    def sets(self) -> Array | None:
        """The matched sets."""
        return self.strata.labels if self.strata and self.strata.matched else None

    @property
    def cohorts(self) -> Array | None:
        """The pooled cohorts, unless matched sets divide them further."""
        return self.strata.labels if self.strata and not self.strata.matched else None

    def take(self, samples: Array) -> Self:
        strata = self.strata and self.strata._replace(labels=self.strata.labels[samples])
        return replace(self, values=self.values[samples], strata=strata)

    def targets(self) -> Array:
        """What a model is fitted to: the trend as one row or, for three classes or more, a row for each."""
        return centred_within(self.stratum, self._targets())

    def measure(self, predicted: Array, folds: Array | None = None) -> Measure:
        """`predicted` has a row for each target. Samples are compared only within a fold and a stratum."""
        return self._measure(predicted, crossed(np.zeros(len(self.values)) if folds is None else folds, self.stratum))

    def _scores(self, trend: Array, basis: Array) -> Scores:
        # With an intercept for each small set, a free latent could fit any probe (Neyman and Scott 1948).
        latent = self._latent() if self.sets is None else np.vstack(list(map(point_latent, self.targets())))
        return Scores(trend, self.curvature(), basis, latent, strata=self.strata and self.strata.labels[None])

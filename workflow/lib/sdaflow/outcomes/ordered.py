"""An outcome of numbers, or of levels that have an order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.outcomes.outcome import Outcome, Slices
from sdaflow.stats.design import covariate_axes, normal_scores, project_off, tempered, unit_rows, within
from sdaflow.stats.effects import Effect, linear_effects
from sdaflow.stats.measures import Measure, spearman
from sdaflow.stats.scores import (
    Scores,
    equal_slices,
    has_heavy_ties,
    indicators,
    ordered_latent,
    point_latent,
    slices_at,
    smooth_basis,
)


@dataclass(frozen=True)
class Ordered(Outcome):
    """The trend is the normal score, or the tempered one. The curvature is the normal score squared."""

    transform: str = "ranks"

    measure_name = "spearman_rho"
    ratio_name = None
    curvature_name = "curvature"

    def _is_tempered(self, values: Array) -> bool:
        return self.transform == "tempered" and not has_heavy_ties(values)

    def _trend(self, values: Array) -> Array:
        scores = normal_scores(values)
        return unit_rows(tempered(values, scores)) if self._is_tempered(values) else scores

    def _targets(self) -> Array:
        return within(self.cohorts, self._trend, self.values)[None]

    def curvature(self) -> Array:
        return within(self.cohorts, normal_scores, self.values) ** 2

    def _latent(self) -> Array:
        def latent(values: Array) -> Array:
            return np.array(point_latent(self._trend(values)) if self._is_tempered(values) else ordered_latent(values))

        return within(self.cohorts, latent, self.values)

    def slice_labels(self, slices: Slices) -> Array:
        if isinstance(slices, list):
            return slices_at(self.values, np.array(slices))
        return equal_slices(self.values, slices)

    def scores(self, labels: Array, slices: Slices = 5, basis: str = "slices") -> Scores:
        (trend,) = self._targets()
        if basis == "slices" or isinstance(slices, list):
            return self._scores(trend, indicators(labels))
        return self._scores(trend, smooth_basis(trend, slices, basis))

    def _measure(self, predicted: Array, groups: Array) -> Measure:
        return spearman(self.values, predicted[0], groups, matched=self.sets is not None)

    def effects_of_each(self, rows: Array, covariates: Array, target: int = 0) -> Effect:
        return linear_effects(rows, self.values, covariates)

    def linear_terms(self) -> Array:
        return self.values[None]

    def residuals(self, covariates: Array, target: int = 0) -> Array:
        return project_off(self.values, covariate_axes(covariates))

    @property
    def plot(self) -> Literal["scatter", "slices"]:
        return "slices" if self.levels else "scatter"

    @property
    def direction_names(self) -> list[str]:
        return [f"falls with {self.title}", "no clear trend", f"rises with {self.title}"]

    @property
    def model_name(self) -> str:
        return "linear regression"

    def unit(self, target: int = 0) -> str:
        return f"levels of {self.title}" if self.levels else self.title

    def effect_title(self, target: int = 0) -> str:
        return f"change in {self.unit()}"

    def scoring_text(self, count: int, basis: str = "slices", published: bool = False) -> str:
        cohorts = np.zeros(len(self.values)) if self.cohorts is None else self.cohorts
        is_tempered = any(self._is_tempered(self.values[cohorts == label]) for label in np.unique(cohorts))
        scale = " Its trend was on the same tempered scale as the probes." if is_tempered else ""
        return super().scoring_text(count, basis) + scale

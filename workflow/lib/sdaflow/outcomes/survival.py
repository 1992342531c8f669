"""A time to an event, which may be censored."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import normal_scores, within
from sdaflow.stats.effects import Effect, cox_effect
from sdaflow.stats.measures import Measure, concordance
from sdaflow.stats.scores import (
    Scores,
    event_periods,
    indicators,
    martingale_residuals,
    share_of_events,
    slices_at,
    smooth_basis,
    survival_latent,
    survival_slices,
)


@dataclass(frozen=True)
class Survival(Outcome):
    """`values` are the times. Every score is a weighted martingale residual, with a hazard for each stratum."""

    event: Array  # 1, or 0 where the time is censored

    measure_name = "c_index"
    ratio_name = "hazard ratio"
    plot = "curves"

    @property
    def balanced(self) -> Array:
        return self.event

    def take(self, samples: Array) -> Self:
        return replace(super().take(samples), event=self.event[samples])

    def _residuals(self, weight: Array) -> Array:
        return within(self.stratum, martingale_residuals, self.values, self.event, weight)

    def _targets(self) -> Array:
        return self._residuals(np.ones(len(self.values)))[None]

    def curvature(self) -> Array:
        """High for a late excess of events, and low for an early one."""
        return self._residuals(within(self.cohorts, share_of_events, self.values, self.event) - 1 / 2)

    def _latent(self) -> Array:
        return within(self.cohorts, lambda *own: np.array(survival_latent(*own)), self.values, self.event)

    def slice_labels(self, slices: int | list[float]) -> Array:
        happened = self.event == 1
        if isinstance(slices, list):
            return np.asarray(slices_at(self.values, np.array(slices)) + ~happened * (len(slices) + 1))
        return survival_slices(self.values, happened, slices)

    def scores(self, labels: Array, slices: int | list[float] = 5, basis: str = "slices") -> Scores:
        """The basis weighs the events by their period, or by smooth functions of their time."""
        times = self.values[self.event == 1]
        if basis == "slices" or isinstance(slices, list):
            of_events = indicators(event_periods(times, slices))
        else:
            of_events = smooth_basis(times, slices, basis)
        weights = np.zeros((len(of_events), len(self.values)))
        weights[:, self.event == 1] = of_events
        scores = self._scores(self._targets()[0], np.array(list(map(self._residuals, weights))))
        return scores._replace(survival=np.array([self.values, self.event], float))

    def published_scores(self, labels: Array, slices: int | list[float], basis: str) -> Scores:
        """The paper slices events and censored times separately, so its scores follow the censoring too."""
        (trend,) = self._targets()
        sliced = basis == "slices" or isinstance(slices, list)
        rows = indicators(labels) if sliced else smooth_basis(trend, slices, basis)  # type: ignore[arg-type]
        return self._scores(trend, rows)._replace(curvature=normal_scores(trend) ** 2)

    def _measure(self, predicted: Array, groups: Array) -> Measure:
        """Harrell's C."""

        def fails_first(at: Array) -> Array:
            time, event = self.values[at], self.event[at] == 1
            return np.asarray(((time[:, None] < time) | ((time[:, None] == time) & ~event)) & event[:, None])

        found = concordance(fails_first, predicted[0], groups, matched=self.sets is not None)
        # With no censoring and no signal, C has the variance 1 / (9 n).
        return found if self.sets is not None else found._replace(information=found.information * (9 / 4))

    def effect(self, value: Array, covariates: Array, target: int = 0) -> Effect:
        return cox_effect(value, self.values, self.event, covariates, self.stratum)

"""The functions of the outcome that the probes' residuals are tested against."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.ranks import mid_ranks, normal_scores
from sdaflow.statistics.survival import martingale_residuals, share_of_events


class Scores(NamedTuple):
    """Trend and curvature are all zero where the outcome has none."""

    trend: Array
    curvature: Array
    basis: Array  # one row a slice, or a basis function in its place
    survival: Array | None = None  # the times and the events, where the scores are martingale residuals

    @classmethod
    def from_obsm(cls, obsm: Mapping[str, Any]) -> "Scores":
        rows = np.ascontiguousarray(obsm["scores"].T)
        return cls(rows[0], rows[1], rows[2:], np.ascontiguousarray(obsm["survival"].T) if "survival" in obsm else None)

    def as_obsm(self) -> dict[str, Array]:
        """With one sample a row."""
        columns = {"scores": np.vstack([self.trend, self.curvature, self.basis]).T.copy()}
        return columns if self.survival is None else columns | {"survival": self.survival.T.copy()}

    @property
    def ordered(self) -> bool:
        return bool(self.curvature.any())

    @property
    def leading(self) -> Array:
        """The trend as one row; for three classes or more, which have none, each class."""
        return self.trend[None] if self.trend.any() else self.basis

    def reordered(self, order: Array) -> "Scores":
        survival = None if self.survival is None else self.survival[:, order]
        return Scores(self.trend[order], self.curvature[order], np.ascontiguousarray(self.basis[:, order]), survival)


def indicators(labels: Array) -> Array:
    return np.asarray(np.unique(labels)[:, None] == labels, dtype=np.float64)


def smooth_basis(values: Array, size: int, kind: str) -> Array:
    """B-splines, or Bernstein polynomials, of the mid-ranks. Like slices' indicators they sum to one."""
    from scipy.interpolate import BSpline

    size = min(size, len(np.unique(values)))
    degree = size - 1 if kind == "polynomial" else min(3, size - 1)
    position = mid_ranks(values)
    distinct = np.unique(position)
    inner = np.quantile(distinct, np.linspace(0, 1, size - degree + 1))
    knots = np.concatenate([np.full(degree, distinct[0]), inner, np.full(degree, distinct[-1])])
    return np.ascontiguousarray(BSpline.design_matrix(position, knots, degree).toarray().T)


def class_scores(labels: Array) -> Scores:
    """Two classes also have a trend, towards the second."""
    basis = indicators(labels)
    none = np.zeros(len(labels))
    return Scores(basis[1] if len(basis) == 2 else none, none, basis)


def ordered_scores(values: Array, basis: Array) -> Scores:
    if len(np.unique(values)) == 2:
        return class_scores(values)
    trend = normal_scores(values)
    return Scores(trend, trend**2, basis)


def survival_scores(time: Array, event: Array, event_basis: Array) -> Scores:
    """`event_basis` has a column for each event: the indicators of its period, or smooth functions of its time.

    The second score is high for a late excess of events and low for an early one.
    """
    weights = np.zeros((len(event_basis), len(time)))
    weights[:, event == 1] = event_basis
    return Scores(
        martingale_residuals(time, event),
        martingale_residuals(time, event, share_of_events(time, event) - 1 / 2),
        np.array([martingale_residuals(time, event, weight) for weight in weights]),
        np.array([time, event], float),
    )


def published_survival_scores(time: Array, event: Array, slices: Array) -> Scores:
    """The paper slices events and censored times separately, so its scores follow the censoring too."""
    trend = martingale_residuals(time, event)
    return Scores(trend, normal_scores(trend) ** 2, slices)

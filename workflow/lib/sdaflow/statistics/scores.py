"""The functions of the outcome that the probes' residuals are tested against."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.ranks import mid_ranks, normal_scores


class Scores(NamedTuple):
    """Trend and curvature are all zero where the outcome has none."""

    trend: Array
    curvature: Array
    basis: Array  # one row a slice, or a basis function in its place

    @classmethod
    def from_columns(cls, columns: Array) -> "Scores":
        rows = np.ascontiguousarray(columns.T)
        return cls(rows[0], rows[1], rows[2:])

    @property
    def ordered(self) -> bool:
        return bool(self.curvature.any())

    def reordered(self, order: Array) -> "Scores":
        return Scores(self.trend[order], self.curvature[order], np.ascontiguousarray(self.basis[:, order]))


def indicators(labels: Array) -> Array:
    return np.asarray(np.unique(labels)[:, None] == labels, dtype=np.float64)


def martingale_residuals(time: Array, event: Array) -> Array:
    """Event minus the Nelson-Aalen cumulative hazard at the sample's time."""
    _, inverse, counts = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(counts[::-1])[::-1]
    return np.asarray(event - np.cumsum(np.bincount(inverse, weights=event) / at_risk)[inverse])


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


def survival_scores(time: Array, event: Array, basis: Array) -> Scores:
    """The residual is skewed, so the curvature squares its normal score."""
    trend = martingale_residuals(time, event)
    return Scores(trend, normal_scores(trend) ** 2, basis)

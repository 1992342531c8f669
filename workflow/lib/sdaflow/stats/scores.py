"""The functions of an outcome that the probes are tested against, and the parts that they are made of.

The classes in `outcomes` put them together: slices (labels 0, 1, ... in rising order, with tied values always
together), smooth bases, and the latent that the outcome model samples.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sdaflow.common.arrays import Array
from sdaflow.stats.design import mid_ranks
from sdaflow.stats.survival import kaplan_meier

MIN_SLICE = 3
# Past this many distinct values, only evenly spread ones are tried as boundaries.
MAX_BOUNDARIES = 1000
SLIGHT_TIES = 0.05  # of a slice


def equal_slices(values: Array, count: int) -> Array:
    """At most `count` slices, as equal as ties allow: the least sum of squared sizes."""
    _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
    ends = np.concatenate([[0], np.cumsum(ties)])
    edges = ends
    if len(ends) > MAX_BOUNDARIES and ties.max() * count < SLIGHT_TIES * len(values):  # the quantiles will do
        return np.asarray((2 * ends[:-1] + ties) * count // (2 * len(values)))[inverse]
    if len(ends) > MAX_BOUNDARIES:
        near = np.searchsorted(ends, np.linspace(0, len(values), MAX_BOUNDARIES))
        edges = ends[np.unique(np.concatenate([near, near[1:] - 1]))]
    sizes = edges[None, :] - edges[:, None]
    cost = np.where(sizes >= min(MIN_SLICE, len(values)), sizes.astype(float) ** 2, np.inf)

    best, starts = cost[0], []
    for _ in range(count - 1):
        totals = best[:, None] + cost
        if not np.isfinite(totals[:, -1].min()):
            break
        starts.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    cuts, at = [], len(edges) - 1
    for start in reversed(starts):
        at = start[at]
        cuts.append(edges[at])
    return np.searchsorted(sorted(cuts), ends[1:], side="left")[inverse]


def slices_at(values: Array, boundaries: Array) -> Array:
    """A value equal to a boundary belongs to the slice below it."""
    return np.searchsorted(np.sort(boundaries), values, side="left")


def survival_slices(time: Array, event: Array, count: int) -> Array:
    """Events first, then the censored, each sliced by time. They share `count` in proportion to their sizes."""
    labels = np.zeros(len(time), np.int64)
    if (~event).sum() < MIN_SLICE:
        return equal_slices(time, count)
    for_events = int(np.clip(round(count * event.mean()), 1, count - 1))
    labels[event] = equal_slices(time[event], for_events)
    labels[~event] = equal_slices(time[~event], count - for_events) + labels.max() + 1
    return labels


def event_periods(event_times: Array, slices: int | list[float]) -> Array:
    """The period of each event. Only events fill a period, so there are half as many as there would be slices."""
    if isinstance(slices, list):
        return slices_at(event_times, np.array(slices))
    return equal_slices(event_times, math.ceil(slices / 2))


# A value that more than this share of the samples have stands for an interval.
HEAVY_TIE = 0.02


class Latent(NamedTuple):
    """Where the outcome puts each sample on the normal scale: at a point, in an interval, or on a half-line."""

    start: Array
    low: Array  # equal to `high` for a point
    high: Array

    @property
    def is_free(self) -> bool:
        return bool((self.low < self.high).any())

    @property
    def has_scale(self) -> bool:
        """Two classes fix only the side of zero that each sample lies on."""
        bounds = np.concatenate([self.low, self.high])
        return bool(bounds[np.isfinite(bounds)].any())


def _from_shares(below: Array, up_to: Array, spread: Array) -> Latent:
    """From the shares of the distribution that lie below each sample's value, and up to it."""
    middle = ndtri((below + up_to) / 2)
    return Latent(middle, np.where(spread, ndtri(below), middle), np.where(spread, ndtri(up_to), middle))


def _is_heavy(ties: Array) -> Array:
    return np.asarray(ties > max(HEAVY_TIE * len(ties), 1))


def has_heavy_ties(values: Array) -> bool:
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return bool(_is_heavy(counts[place]).any())


def point_latent(values: Array) -> Latent:
    return Latent(values, values, values)


def class_latent(inside: Array) -> Latent:
    share = inside.mean()
    start = ndtri(np.where(inside, 1 - share / 2, (1 - share) / 2)) - ndtri(1 - share)
    return Latent(start, np.where(inside, 0, -np.inf), np.where(inside, np.inf, 0))


def ordered_latent(values: Array) -> Latent:
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    up_to, ties = np.cumsum(counts)[place], counts[place]
    return _from_shares((up_to - ties) / len(values), up_to / len(values), _is_heavy(ties))


def survival_latent(time: Array, event: Array) -> Latent:
    """High for an early event, like the hazard. A censored sample lies below all events up to its time."""
    before, after = kaplan_meier(time, event)
    _, place = np.unique(time, return_inverse=True)
    ties, censored = np.bincount(place, weights=event)[place], event == 0
    return _from_shares(np.where(censored, 0, after), np.where(censored, after, before), censored | _is_heavy(ties))


class Scores(NamedTuple):
    """Samples lie along the last axis. Trend and curvature are all zero where the outcome has none."""

    trend: Array
    curvature: Array
    basis: Array  # one row a slice, or a basis function in its place
    latent: Array | None = None  # the three rows of a `Latent`, for each row of `leading`
    survival: Array | None = None  # the times and the events, where the scores are martingale residuals
    strata: Array | None = None  # one row of labels: an outcome is only ever swapped within these

    @classmethod
    def from_obsm(cls, obsm: Mapping[str, Any]) -> "Scores":
        rows = np.ascontiguousarray(obsm["scores"].T)
        others = (np.ascontiguousarray(obsm[name].T) if name in obsm else None for name in cls._fields[3:])
        return cls(rows[0], rows[1], rows[2:], *others)

    def as_obsm(self) -> dict[str, Array]:
        """With one sample a row."""
        others = {name: rows for name in self._fields[3:] if (rows := getattr(self, name)) is not None}
        named = {"scores": np.vstack([self.trend, self.curvature, self.basis])} | others
        return {name: rows.T.copy() for name, rows in named.items()}

    @property
    def ordered(self) -> bool:
        return bool(self.curvature.any())

    @property
    def leading(self) -> Array:
        """The trend as one row; for three classes or more, which have none, each class."""
        return self.trend[None] if self.trend.any() else self.basis

    @property
    def latents(self) -> list[Latent]:
        assert self.latent is not None
        return [Latent(*rows) for rows in self.latent.reshape(-1, len(Latent._fields), len(self.trend))]

    @property
    def stratum(self) -> Array | None:
        return None if self.strata is None else self.strata[0]

    def reordered(self, order: Array) -> "Scores":
        return Scores._make(None if rows is None else np.ascontiguousarray(rows[..., order]) for rows in self)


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

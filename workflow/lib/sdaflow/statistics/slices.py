"""Slices of an outcome: labels 0, 1, ... in rising order, with tied values always together."""

import math

import numpy as np

from sdaflow.common.arrays import Array

MIN_SLICE = 3
# Past this many distinct values, only evenly spread ones are tried as boundaries.
MAX_BOUNDARIES = 1000


def equal_slices(values: Array, count: int) -> Array:
    """At most `count` slices, as equal as ties allow: the least sum of squared sizes."""
    _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
    ends = np.concatenate([[0], np.cumsum(ties)])
    edges = ends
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

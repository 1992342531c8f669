"""Weighted martingale residuals: scores of a censored time that do not follow the censoring.

    M(w)_i = event_i w(t_i) - sum over event times s <= t_i of w(s) dLambda(s)

with Nelson and Aalen's dLambda. Each has mean zero for a probe that does not bear on the event, even one that
tracks the length of follow-up. A slice of the observed times has no such property.
"""

import numpy as np

from sdaflow.common.arrays import Array


def _life_table(time: Array, event: Array) -> tuple[Array, Array, Array]:
    """Each sample's place among the distinct times, and at each of those the events and the number at risk."""
    _, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    return place, np.bincount(place, weights=event), np.cumsum(counts[::-1])[::-1]


def martingale_residuals(time: Array, event: Array, weight: Array | float = 1.0) -> Array:
    """`weight` is w at each sample's own time. Only its values at events count."""
    place, _, at_risk = _life_table(time, event)
    weighted_events = event * weight
    expected = np.cumsum(np.bincount(place, weights=weighted_events) / at_risk)
    return np.asarray(weighted_events - expected[place])


def share_of_events(time: Array, event: Array) -> Array:
    """The share of all events that had happened by each sample's time."""
    place, events, _ = _life_table(time, event)
    return np.asarray(np.cumsum(events)[place] / events.sum())


def kaplan_meier(time: Array, event: Array) -> tuple[Array, Array]:
    """The estimated survival just before each sample's time, and just after it."""
    place, events, at_risk = _life_table(time, event)
    survival = np.concatenate([[1.0], np.cumprod(1 - events / at_risk)])
    return survival[place], survival[place + 1]

"""Risk sets, and the estimators that need nothing else: the hazard, survival, cumulative incidence and residuals.

A person is at risk at time s if entry < s <= time. Without an `entry`, everyone is at risk from the start. Every
argument has a value for each sample, and `event` is 1, or 0 where the time is censored.
"""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array


def at_risk(times: Array, time: Array, entry: Array | None = None, weight: Array | None = None) -> Array:
    """The number at risk at each of `times`, or the sum of their `weight`."""

    def reaching(ends: Array) -> Array:
        order = np.argsort(ends)
        weights = np.ones(len(ends)) if weight is None else weight[order]
        return np.asarray(np.r_[np.cumsum(weights[::-1])[::-1], 0][np.searchsorted(ends[order], times)])

    return reaching(time) if entry is None else reaching(time) - reaching(entry)


def hazard_steps(
    time: Array, event: Array, entry: Array | None = None, relative_risk: Array | None = None
) -> tuple[Array, Array]:
    """Nelson and Aalen's dLambda(s) = events at s / number at risk; with `relative_risk`, Breslow's baseline.

    Returns
    -------
    times, steps : ndarray of shape (n_event_times,)
        The distinct times of the events, rising, and the hazard at each. An `event` other than 1 is a weight.
    """
    times, place = np.unique(time[event != 0], return_inverse=True)
    return times, np.bincount(place, event[event != 0], len(times)) / at_risk(times, time, entry, relative_risk)


def accrued_hazard(time: Array, event: Array, entry: Array | None = None) -> Array:
    """Lambda(time) - Lambda(entry). Where nothing bears on the event, it is a censored unit exponential."""
    times, steps = hazard_steps(time, event, entry)
    total = np.r_[0, np.cumsum(steps)]
    before = 0 if entry is None else total[np.searchsorted(times, entry, "right")]
    return np.asarray(total[np.searchsorted(times, time, "right")] - before)


def martingale_residuals(time: Array, event: Array, weight: Array | float = 1.0, entry: Array | None = None) -> Array:
    """M(w)_i = event_i w(t_i) - the sum of w(s) dLambda(s) over the times s at which i is at risk.

    Each has mean zero for a probe that does not bear on the event, even one that tracks the length of follow-up or
    the age at entry. A slice of the observed times has no such property. `weight` is w at each sample's own time.
    """
    return np.asarray(event * weight - accrued_hazard(time, event * weight, entry))


def share_of_events(time: Array, event: Array) -> Array:
    """The share of all events that had happened by each sample's time."""
    return np.asarray(np.searchsorted(np.sort(time[event == 1]), time, "right") / max(event.sum(), 1))


def kaplan_meier(time: Array, event: Array, entry: Array | None = None) -> tuple[Array, Array]:
    """S(t), the product of 1 - dLambda(s) over s <= t: just before each sample's time, and just after it."""
    times, steps = hazard_steps(time, event, entry)
    survival = np.r_[1, np.cumprod(1 - steps)]
    return survival[np.searchsorted(times, time)], survival[np.searchsorted(times, time, "right")]


class Curve(NamedTuple):
    """A step for each sample, in the order of their times."""

    times: Array
    risk: Array  # of having had the event, from that time on
    censored: Array  # whether that sample's time is censored


def cumulative_incidence(
    time: Array, event: Array, entry: Array | None = None, competing: Array | None = None
) -> Curve:
    """F(t), the sum of S(s-) dLambda(s) over s <= t, where S is survival free of both events (Aalen and Johansen 1978).

    Without a `competing` event, that is one minus Kaplan and Meier's estimate.
    """
    ended = event if competing is None else event + competing
    steps = event * kaplan_meier(time, ended, entry)[0] / at_risk(time, time, entry)
    order = np.argsort(time, kind="stable")
    times = time[order]
    return Curve(times, np.cumsum(steps[order])[np.searchsorted(times, times, "right") - 1], ended[order] == 0)

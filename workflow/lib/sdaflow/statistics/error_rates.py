"""Error rates and power, estimated from outcomes whose answer is known."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, stdtrit

from sdaflow.common.arrays import Array

# A sound analysis has a rate called too high about this rarely.
ALARM_LEVEL = 0.01


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    too_high: bool = False


def proportion(hits: int, trials: int, nominal: float = 1.0, alarm: float = ALARM_LEVEL) -> Estimate:
    """With its 95% Clopper-Pearson interval."""
    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    too_high = hits > 0 and bdtrc(hits - 1, trials, nominal) < alarm
    return Estimate(hits / trials, float(low), float(high), bool(too_high))


def mean_proportion(values: Array, nominal: float, alarm: float = ALARM_LEVEL) -> Estimate:
    """The mean of per-outcome proportions, with a 95% t interval."""
    count, mean = len(values), float(np.mean(values))
    if not np.any(values):
        return proportion(0, count)
    error = float(np.std(values, ddof=1)) / np.sqrt(count)
    margin = stdtrit(count - 1, 0.975) * error
    too_high = mean - stdtrit(count - 1, 1 - alarm) * error > nominal
    return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, 1.0), bool(too_high))


def detectable_share(shares: Array, power: Array, goal: float = 0.5) -> float:
    """The share at which the power, interpolated on a log scale, first reaches `goal`. NaN if it never does."""
    reached = np.flatnonzero(power >= goal)
    if not len(reached):
        return np.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.exp(np.interp(goal, power[around], np.log(shares[around]))))

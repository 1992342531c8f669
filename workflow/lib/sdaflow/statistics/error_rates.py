"""The self-check's outcomes, and what their results say about the error rate and the power."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, stdtrit

from sdaflow.common.arrays import Array
from sdaflow.statistics.planting import Planted, plant_linear
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.streams import Purpose

PLANTED_PROBES = 4
# The share of the outcome's variance that each planted probe explains, in cohorts up to REFERENCE_SIZE.
SHARES = (0.03, 0.06, 0.12, 0.22)
REFERENCE_SIZE = 300
# A sound analysis fails each of the two checks about this rarely.
ALARM_LEVEL = 0.01


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    too_high: bool = False


def round_shares(runs: int, n: int) -> Array:
    """`runs` permuted outcomes (share 0), interleaved with as many planted ones."""
    shares = np.zeros(2 * runs)
    shares[1::2] = np.resize(SHARES[::-1], runs) * min(1, REFERENCE_SIZE / n)
    return shares


def deal_outcome(x: Array, scores: Scores, share: float, seed: int, index: int) -> tuple[Scores, Array]:
    """The user's own outcome values, dealt out to the samples anew; and the probes that decided how."""
    rng = np.random.default_rng([seed, Purpose.SELF_CHECK, index])
    count = min(PLANTED_PROBES, len(x))
    if share:
        planted = plant_linear(x, count, np.sqrt(count * share / (1 - count * share)), rng)
    else:
        planted = Planted(rng.permutation(x.shape[1]), np.empty(0, np.int64))
    rising = np.argsort(scores.trend if scores.trend.any() else scores.basis.argmax(axis=0), kind="stable")
    return scores.reordered(rising[np.argsort(np.argsort(planted.values))]), planted.probes


def proportion(hits: int, trials: int, nominal: float = 1.0) -> Estimate:
    """With its 95% Clopper-Pearson interval."""
    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    too_high = hits > 0 and bdtrc(hits - 1, trials, nominal) < ALARM_LEVEL
    return Estimate(hits / trials, float(low), float(high), bool(too_high))


def mean_proportion(values: Array, nominal: float) -> Estimate:
    """The mean of per-outcome proportions, with a 95% t interval."""
    count, mean = len(values), float(np.mean(values))
    if not np.any(values):
        return proportion(0, count)
    error = float(np.std(values, ddof=1)) / np.sqrt(count)
    margin = stdtrit(count - 1, 0.975) * error
    too_high = mean - stdtrit(count - 1, 1 - ALARM_LEVEL) * error > nominal
    return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, 1.0), bool(too_high))


def detectable_share(shares: Array, power: Array, goal: float = 0.5) -> float:
    """The share at which the power, interpolated on a log scale, first reaches `goal`. NaN if it never does."""
    reached = np.flatnonzero(power >= goal)
    if not len(reached):
        return np.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.exp(np.interp(goal, power[around], np.log(shares[around]))))

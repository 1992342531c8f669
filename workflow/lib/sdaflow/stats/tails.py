"""Tail probabilities for an outcome that rests on a few samples, such as a class of three.

An F-test takes a unit's residual for Gaussian. Over many samples that is harmless. A sum over a few keeps the
residual's own tails, which are heavier, and the smallest p-values come out far too small. So with the outcome's
residual s, of length 1, the statistic sum(s z) is also judged against draws of each z from the unit's own residuals.
Its tail is the saddlepoint approximation of Barndorff-Nielsen (1986).
"""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from sdaflow.common.arrays import Array
from sdaflow.stats.design import LARGE, new_axes, project_off
from sdaflow.stats.scores import Scores

# A class, or the events, are few below this count and this share of the samples.
FEW, FEW_SHARE = 30, 0.2
# In a large design the residuals are smaller, and so their tails heavier, and smaller p-values are relied on.
FEW_OF_MANY = 1000
# Only p-values that could be selected are worth the time: those that so many null probes reach, up to a bound.
CONTENDERS, LARGEST_CONTENDER = 50, 0.01
# The samples with the largest weights are summed exactly, and the others as one Gaussian.
EXACT_TERMS = 40
# In a large design, the weights and the values are each gathered into so many bins instead.
BINS = 100
NEWTON_STEPS, TOLERANCE = 30, 1e-6


def rests_on_few(scores: Scores) -> bool:
    """Whether few samples have an event, or differ from the most common value of the trend or of some class."""
    n = len(scores.trend)
    if scores.survival is not None:
        fewest = scores.survival[1].sum()
    else:
        fewest = n - max(np.unique(row, return_counts=True)[1].max() for row in scores.leading)
    return bool(fewest < min(FEW if n <= LARGE else FEW_OF_MANY, FEW_SHARE * n))


def contender_bound(probes: int) -> float:
    return min(CONTENDERS / probes, LARGEST_CONTENDER)


def _binned(values: Array) -> tuple[Array, Array]:
    """The mean and the count of each bin that is not empty."""
    bins = ((values - values.min()) * (BINS / (np.ptp(values) or 1))).astype(np.intp)
    counts, sums = np.bincount(bins), np.bincount(bins, values)
    return sums[counts > 0] / counts[counts > 0], counts[counts > 0]


def _terms(values: Array, weights: Array) -> tuple[Array, Array, Array, float]:
    """The sum's terms as weights x values, each row's count, each column's chance, and a Gaussian rest's variance."""
    if len(values) <= LARGE:
        weights = weights[np.argsort(-np.abs(weights), kind="stable")]
        exact = min(EXACT_TERMS, len(weights) // 2)
        chances = np.full(len(values), 1 / len(values))
        return weights[:exact, None] * values, np.ones(exact), chances, float(weights[exact:] @ weights[exact:])
    (means, counts), (draws, ties) = _binned(weights), _binned(values)
    chances = ties / len(values)
    return means[:, None] * draws, counts, chances, max(weights @ weights - counts @ means**2 * (chances @ draws**2), 0)


def _saddlepoint(terms: Array, counts: Array, chances: Array, rest: float, bound: float) -> float:
    """P(sum of weight x draw >= bound), from the `_terms` of draws of mean 0 and variance 1, for a positive bound.

    With K the sum's cumulant generating function and K'(t) = bound, it is the normal tail at r + log(u / r) / r, where
    r = sqrt(2 (t bound - K(t))) and u = t sqrt(K''(t)).
    """
    tops, t, low, high = terms.max(axis=1), bound, 0.0, np.inf
    for _ in range(NEWTON_STEPS):
        tilted = np.exp(t * (terms - tops[:, None])) * chances
        totals = tilted.sum(axis=1)
        means = (tilted * terms).sum(axis=1) / totals
        rate = t * bound - (counts @ (t * tops + np.log(totals)) + rest * t**2 / 2)
        gap = bound - counts @ means - rest * t
        curvature = counts @ ((tilted * (terms - means[:, None]) ** 2).sum(axis=1) / totals) + rest
        if abs(gap) < TOLERANCE:
            break
        low, high = (t, high) if gap > 0 else (low, t)
        step = min(t + gap / max(curvature, TOLERANCE), 2 * t)
        t = step if low < step < high else (low + high) / 2
    r, u = np.sqrt(2 * rate), t * np.sqrt(max(curvature, TOLERANCE))
    return float(ndtr(-r - np.log(u / r) / r))


def tail_p_value(residual: Array, axes: Array, deviate: float) -> float:
    """Of a unit's `residual` against the outcome's orthonormal `axes`, where the F-test saw this normal deviate.

    Several axes are judged along the combination that fits the unit best, and then allowed their degrees of freedom.
    """
    fitted = (axes @ residual) @ axes
    terms, counts, chances, rest = _terms(residual / residual.std(), fitted / np.linalg.norm(fitted))
    both = sum(_saddlepoint(sign * terms, counts, chances, rest, deviate) for sign in (1, -1))
    return float(chdtrc(len(axes), ndtri(min(both, 1) / 2) ** 2))


def resampled_p_value(unit: Array, tested: Array, conditioned: Array) -> float:
    """`tail_p_value` of a unit against the rows `tested`, given orthonormal axes."""
    residual = project_off(unit, conditioned)
    axes = new_axes(tested - tested.mean(axis=1, keepdims=True), conditioned)
    share = np.sum((axes @ residual) ** 2) / (residual @ residual)
    return tail_p_value(residual, axes, np.sqrt(share * (len(unit) - len(conditioned))))

"""Tail probabilities for an outcome that rests on a few samples, such as a class of three.

An F-test takes a unit's residual for Gaussian. Over many samples that is harmless. A sum over a few keeps the
residual's own tails, which are heavier, and the smallest p-values come out far too small. So with the outcome's
residual s, of length 1, the statistic sum(s z) is also judged against draws of each z from the unit's own residuals.
Its tail is the saddlepoint approximation of Barndorff-Nielsen (1986).
"""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from sdaflow.common.arrays import Array
from sdaflow.stats.design import new_axes, project_off
from sdaflow.stats.scores import Scores

# A class, or the events, are few below this count and this share of the samples.
FEW, FEW_SHARE = 30, 0.2
# Only p-values that could be selected are worth the time: those that so many null probes reach, up to a bound.
CONTENDERS, LARGEST_CONTENDER = 50, 0.01
# The samples with the largest weights are summed exactly, and the others as one Gaussian.
EXACT_TERMS = 40
NEWTON_STEPS, TOLERANCE = 30, 1e-6


def rests_on_few(scores: Scores) -> bool:
    """Whether few samples have an event, or differ from the most common value of the trend or of some class."""
    n = len(scores.trend)
    if scores.survival is not None:
        fewest = scores.survival[1].sum()
    else:
        fewest = n - max(np.unique(row, return_counts=True)[1].max() for row in scores.leading)
    return bool(fewest < min(FEW, FEW_SHARE * n))


def contender_bound(probes: int) -> float:
    return min(CONTENDERS / probes, LARGEST_CONTENDER)


def upper_tail(values: Array, weights: Array, bound: float) -> float:
    """P(sum of weight x draw >= bound), for draws from `values` of mean 0 and variance 1, and a positive bound.

    With K the sum's cumulant generating function and K'(t) = bound, it is the normal tail at r + log(u / r) / r, where
    r = sqrt(2 (t bound - K(t))) and u = t sqrt(K''(t)).
    """
    weights = weights[np.argsort(-np.abs(weights), kind="stable")]
    exact = min(EXACT_TERMS, len(weights) // 2)
    terms, rest = weights[:exact, None] * values, weights[exact:] @ weights[exact:]
    tops, t, low, high = terms.max(axis=1, keepdims=True), bound, 0.0, np.inf
    for _ in range(NEWTON_STEPS):
        tilted = np.exp(t * (terms - tops))
        totals = tilted.sum(axis=1)
        means = (tilted * terms).sum(axis=1) / totals
        rate = t * bound - (t * tops.sum() + np.log(totals / len(values)).sum() + rest * t**2 / 2)
        gap = bound - means.sum() - rest * t
        curvature = ((tilted * (terms - means[:, None]) ** 2).sum(axis=1) / totals).sum() + rest
        if abs(gap) < TOLERANCE:
            break
        low, high = (t, high) if gap > 0 else (low, t)
        step = min(t + gap / max(curvature, TOLERANCE), 2 * t)
        t = step if low < step < high else (low + high) / 2
    r, u = np.sqrt(2 * rate), t * np.sqrt(max(curvature, TOLERANCE))
    return float(ndtr(-r - np.log(u / r) / r))


def resampled_p_value(unit: Array, tested: Array, given: Array) -> float:
    """Of a unit against the rows `tested`, given orthonormal axes.

    Several rows are judged along the combination that fits the unit best, and then allowed their degrees of freedom.
    """
    residual, axes = project_off(unit, given), new_axes(tested - tested.mean(axis=1, keepdims=True), given)
    residual /= residual.std()
    fitted = (axes @ residual) @ axes
    length = np.linalg.norm(fitted)
    bound = float(length * np.sqrt(1 - len(given) / len(unit)))
    both = sum(upper_tail(sign * residual, fitted / length, bound) for sign in (1, -1))
    return float(chdtrc(len(axes), ndtri(min(both, 1) / 2) ** 2))

"""Each person's rate of change, shrunk so that its distribution does not depend on the length of follow-up.

A least-squares slope is the true one plus noise whose variance falls with the follow-up, so short follow-ups make the
extreme values. The usual remedy, a mixed model's prediction, overshoots: long follow-ups then make the extremes.
Either way the slices of the outcome sort people by follow-up, and a probe that only tracks it is selected.

Here the distribution of true slopes is estimated with no assumed shape. A person's slope has a percentile among
people followed as long as they were, and is replaced by the slope at that percentile under the best follow-up.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sdaflow.common.arrays import Array

MAX_ATOMS, EM_ROUNDS, GRID_POINTS = 200, 100, 2000
BANDWIDTH = 0.2  # smooths the estimated distribution; in standard deviations of the best-followed quarter's slopes
GRID_MARGIN = 8  # standard deviations
NOISE_RATIOS = np.logspace(-4, 4, 65)


class PersonLines(NamedTuple):
    """A least-squares line for each person."""

    slope: Array
    spread: Array  # the sum of squares of the times about their mean
    residual: Array  # the sum of squares about the line
    df: Array


def fit_lines(person: Array, time: Array, value: Array) -> PersonLines:
    """`person` counts from 0, and each has at least two distinct times."""
    visits = np.bincount(person)
    time, value = (part - (np.bincount(person, part) / visits)[person] for part in (time, value))
    spread = np.bincount(person, time**2)
    slope = np.bincount(person, time * value) / spread
    return PersonLines(slope, spread, np.bincount(person, (value - slope[person] * time) ** 2), visits - 2)


def _noise_from_slopes(lines: PersonLines) -> float:
    """With two visits each there are no residuals. The noise then shows in how the slopes narrow with follow-up."""
    ratios = NOISE_RATIOS[:, None] * np.median(lines.spread)
    shapes = 1 + ratios / lines.spread
    centres = np.average(np.broadcast_to(lines.slope, shapes.shape), axis=1, weights=1 / shapes)
    scales = ((lines.slope - centres[:, None]) ** 2 / shapes).mean(axis=1)
    best = np.argmin(np.log(scales) + np.log(shapes).mean(axis=1))
    return float(scales[best] * ratios[best, 0])


def noise_variance(lines: PersonLines) -> float:
    """Of one measurement about a person's line."""
    if lines.df.sum() < len(lines.df) / 4:
        return _noise_from_slopes(lines)
    return float(lines.residual.sum() / lines.df.sum())


def _mixing_weights(slope: Array, sd: Array, atoms: Array) -> Array:
    """The distribution of the true slopes over the atoms, by EM (Kiefer and Wolfowitz's maximum likelihood)."""
    exponent = -(((slope[:, None] - atoms) / sd[:, None]) ** 2) / 2
    likelihood = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    weights = np.full(len(atoms), 1 / len(atoms))
    for _ in range(EM_ROUNDS):
        weights = weights * (likelihood.T @ (1 / (likelihood @ weights))) / len(slope)
    return weights


def _shrunken(lines: PersonLines) -> Array:
    slope = lines.slope
    noise = noise_variance(lines) / lines.spread
    best_followed = slope[lines.spread >= np.quantile(lines.spread, 0.75)]
    sd = np.sqrt(noise + (BANDWIDTH * (best_followed.std() or slope.std())) ** 2)
    atoms = np.quantile(slope, np.linspace(0, 1, min(len(slope), MAX_ATOMS)))
    weights = _mixing_weights(slope, sd, atoms)
    percentile = ndtr((slope[:, None] - atoms) / sd[:, None]) @ weights

    margin = GRID_MARGIN * sd.min()
    grid = np.union1d(np.linspace(atoms[0] - margin, atoms[-1] + margin, GRID_POINTS), atoms)
    return np.asarray(np.interp(percentile, ndtr((grid[:, None] - atoms) / sd.min()) @ weights, grid))


def _dither(person: Array, value: Array, keys: Array) -> Array:
    """Uniform over one step of the scale. It depends on the person's key alone, not on the order of the people."""
    step = np.diff(np.unique(value)).min()
    dither = np.empty(len(value))
    rows = np.split(np.argsort(person, kind="stable"), np.cumsum(np.bincount(person))[:-1])
    for key, own in zip(keys, rows, strict=True):
        dither[own] = np.random.default_rng(key).uniform(-step / 2, step / 2, len(own))
    return dither


def rates_of_change(person: Array, time: Array, value: Array, keys: Array) -> Array:
    """Plain least-squares slopes where all are equally precise, and shrunken ones otherwise.

    On a coarse scale, a short follow-up allows only a few slopes, and those ties would fill some slices with short
    follow-ups. So the rounding is first undone at random.

    Parameters
    ----------
    person, time, value : ndarray of shape (n_visits,)
        `person` counts from 0, and each has at least two distinct times.
    keys : ndarray of shape (n_people,)
        What each person's random draws derive from.

    Returns
    -------
    ndarray of shape (n_people,)
    """
    lines = fit_lines(person, time, value)
    exact = lines.df.any() and lines.residual.sum() <= np.finfo(float).eps * (value**2).sum()
    if exact or np.ptp(lines.slope) == 0 or np.allclose(lines.spread, lines.spread[0], atol=0):
        return lines.slope
    return _shrunken(fit_lines(person, time, value + _dither(person, value, keys)))

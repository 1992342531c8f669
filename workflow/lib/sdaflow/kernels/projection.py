"""The calibrated test of each unit: project it and the outcome's scores off its conditioning set."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.jit import jit
from sdaflow.kernels.knockoffs import best_knockoff, f_test, fill_shares
from sdaflow.kernels.linear import COLLINEAR, add_scaled, cholesky, dot, dots, orthonormalise


class Frame(NamedTuple):
    """What all units share. The axes are orthonormal: first those conditioned on, then the scores'."""

    conditioned: int  # how many axes are conditioned on
    df: int  # degrees of freedom left by those axes and the covariates
    scores: Array  # trend, curvature and each slice, in the coordinates of the scores' axes
    floors: Array  # the squared length below which each score counts as explained away


class Results(NamedTuple):
    component_p: Array  # trend; trend and curvature; slices. NaN where nothing is left to test
    effect: Array
    sda: Array
    sda_se: Array
    direction: Array  # the unit's whitened covariance with each slice
    knockoff_p: Array


@jit
def _factor_unit(x: Array, on_axes: Array, rows: Array, target: Array, target_on_axes: Array, t: int) -> Array:
    """The Cholesky factor of [neighbours, score axes, target], after the shared axes are projected off."""
    n, s, d = len(target), len(rows), len(target_on_axes) - t
    last = s + d
    gram, floors = np.zeros((last + 1, last + 1)), np.full(last + 1, COLLINEAR * n)
    # Rows carry their coordinates on the shared axes; negating those on one side projects them off.
    local, flipped, order = np.empty((s + 1, n + t)), np.empty(n + t), np.arange(s + 1)
    for i in range(s + 1):
        row, own = (x[rows[i]], on_axes[rows[i]]) if i < s else (target, target_on_axes)
        for k in range(n):
            local[i, k] = flipped[k] = row[k]
        for k in range(t):
            local[i, n + k], flipped[n + k] = own[k], -own[k]
        dots(local, order[: i + 1], flipped, gram[i if i < s else last])
        if i < s:
            for k in range(d):
                gram[s + k, i] = own[t + k]
    gram[last, last] = gram[last, s]
    for k in range(d):
        gram[s + k, s + k], floors[s + k] = 1.0, COLLINEAR
        gram[last, s + k] = target_on_axes[t + k]
    cholesky(gram, last + 1, floors)
    return gram


@jit
def project_and_test(
    x: Array,
    on_axes: Array,
    targets: Array,
    targets_on_axes: Array,
    offsets: Array,
    neighbours: Array,
    frame: Frame,
    weights: Array,
    knockoffs: int,
    streams: Array,
    out: Results,
) -> None:
    n, (count, d) = x.shape[1], frame.scores.shape
    loadings, shares, ranks = np.empty((count, d)), np.empty((3, 1)), np.empty(3, np.int64)
    for unit in range(len(targets)):
        rows = neighbours[offsets[unit] : offsets[unit + 1]]
        s, df = len(rows), frame.df
        factor = _factor_unit(x, on_axes, rows, targets[unit], targets_on_axes[unit], frame.conditioned)
        for i in range(s):
            df -= factor[i, i] > 0
        whitened = factor[s + d, s : s + d]
        total = dot(whitened, whitened, d) + factor[s + d, s + d] ** 2
        # An identical probe among the neighbours leaves nothing but rounding.
        testable = total > 1e-6 * n and df > d

        loadings[:] = 0.0
        for score in range(count):
            for k in range(d):
                add_scaled(loadings[score], frame.scores[score, k], factor[s + k, s : s + k + 1])
            if score >= 2 and testable:
                out.sda[unit, score - 2] = dot(loadings[score], whitened, d) / n
                out.sda_se[unit, score - 2] = np.sqrt(dot(loadings[score], loadings[score], d) * total / df) / n
        orthonormalise(loadings[:2], frame.floors[:2])
        orthonormalise(loadings[2:], frame.floors[2:])
        ranks[:] = 0
        for score in range(count):
            ranks[min(score, 2)] += dot(loadings[score], loadings[score], d) > 0
        ranks[1] += ranks[0]

        if knockoffs:
            out.knockoff_p[unit] = best_knockoff(loadings, ranks, df, weights, knockoffs, streams[unit])
        if testable:
            fill_shares(loadings, whitened.copy().reshape(d, 1), np.full(1, total), np.empty(1), shares)
            for test in range(3):
                if ranks[test]:
                    out.component_p[unit, test] = f_test(shares[test, 0], ranks[test], df)
            out.effect[unit] = dot(loadings[0], whitened, d) / np.sqrt(total)
            for score in range(2, count):
                out.direction[unit, score - 2] = dot(loadings[score], whitened, d)

"""The calibrated test of each unit: project it and the outcome's scores off its conditioning set."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, first_rows, prefetch_row
from sdaflow.kernels.jit import jit, leaf
from sdaflow.kernels.knockoffs import best_knockoff, f_test, fill_shares, rare_knockoff
from sdaflow.kernels.linear import COLLINEAR, add_scaled, cholesky, dot, dots, orthonormalise

# An identical probe among the neighbours leaves a unit less variance than this: nothing but rounding.
LEAST_VARIANCE = 1e-6


class Frame(NamedTuple):
    """What all units share. The axes are orthonormal: first those conditioned on, then the scores'."""

    samples: int
    conditioned: int  # how many axes are conditioned on
    df: int  # degrees of freedom left by those axes and the covariates
    scores: Array  # trend, curvature and each slice, in the coordinates of the scores' axes
    floors: Array  # the squared length below which each score counts as explained away


class ProjectionTests(NamedTuple):
    component_p: Array  # trend; trend and curvature; slices. NaN where nothing is left to test
    effect: Array
    sda: Array
    sda_se: Array
    direction: Array  # the unit's whitened covariance with each slice
    knockoff_p: Array


@jit
def unit_grams(x: Array, targets: Array, offsets: Array, neighbours: Array) -> Array:
    """The lower triangle of the Gram matrix of each unit's neighbours and target, unit after unit.

    They do not depend on the outcome, and are most of a test's arithmetic.
    """
    n, cells, most = x.shape[1], 0, 0
    for unit in range(len(targets)):
        size = offsets[unit + 1] - offsets[unit] + 1
        cells, most = cells + size * (size + 1) // 2, max(most, size)
    grams, at = empty(cells), 0
    local, order = empty((most, n)), first_rows(most)
    for unit in range(len(targets)):
        rows = neighbours[offsets[unit] : offsets[unit + 1]]
        for i in range(len(rows) + 1):
            row = x[rows[i]] if i < len(rows) else targets[unit]
            for k in range(n):
                local[i, k] = row[k]
            dots(local, order[: i + 1], local[i], grams[at : at + i + 1])
            at += i + 1
    return grams


@leaf
def _factor_unit(
    gram: Array, on_axes: Array, rows: Array, target_on_axes: Array, t: int, n: int, floors: Array, factor: Array
) -> None:
    """The Cholesky factor of [neighbours, score axes, target], after the t shared axes are projected off."""
    s, d = len(rows), len(target_on_axes) - t
    last, at = s + d, 0
    for i in range(s + 1):
        own, place = (on_axes[rows[i]], i) if i < s else (target_on_axes, last)
        dots(on_axes, rows[:i], own[:t], factor[place])
        for j in range(i):
            factor[place, j] = gram[at + j] - factor[place, j]
        factor[place, place], floors[place] = gram[at + i] - dot(own, own, t), COLLINEAR * n
        at += i + 1
    for k in range(d):
        for i in range(s):
            factor[s + k, i] = on_axes[rows[i], t + k]
        for i in range(s, s + k):
            factor[s + k, i] = 0.0
        factor[s + k, s + k], floors[s + k] = 1.0, COLLINEAR
        factor[last, s + k] = target_on_axes[t + k]
    cholesky(factor, last + 1, floors)


@jit
def project_and_test(
    grams: Array,
    on_axes: Array,
    targets_on_axes: Array,
    offsets: Array,
    neighbours: Array,
    frame: Frame,
    weights: Array,
    knockoffs: int,
    rare: float,
    streams: Array,
    out: ProjectionTests,
) -> None:
    """With `rare` below 1, a knockoff's p-value is drawn only where it is below that, which stands in for the rest."""
    n, (count, d), most = frame.samples, frame.scores.shape, 0
    for unit in range(len(targets_on_axes)):
        most = max(most, offsets[unit + 1] - offsets[unit] + d + 1)
    factor, floors, at = empty((most, most)), empty(most), 0
    loadings, shares, ranks = empty((count, d)), empty((3, 1)), empty(3, np.int64)
    column, totals, along = empty((d, 1)), empty(1), empty(1)
    for unit in range(len(targets_on_axes)):
        rows = neighbours[offsets[unit] : offsets[unit + 1]]
        s, df = len(rows), frame.df
        for ahead in range(offsets[unit + 1], offsets[min(unit + 2, len(targets_on_axes))]):
            prefetch_row(on_axes, neighbours[ahead])
        _factor_unit(grams[at:], on_axes, rows, targets_on_axes[unit], frame.conditioned, n, floors, factor)
        at += (s + 1) * (s + 2) // 2
        for i in range(s):
            df -= factor[i, i] > 0
        whitened = factor[s + d, s : s + d]
        total = dot(whitened, whitened, d) + factor[s + d, s + d] ** 2
        testable = total > LEAST_VARIANCE * n and df > d

        for score in range(count):
            for k in range(d):
                loadings[score, k] = 0.0
            for k in range(d):
                add_scaled(loadings[score], frame.scores[score, k], factor[s + k, s : s + k + 1])
            if score >= 2 and testable:
                out.sda[unit, score - 2] = dot(loadings[score], whitened, d) / n
                out.sda_se[unit, score - 2] = np.sqrt(dot(loadings[score], loadings[score], d) * total / df) / n
        orthonormalise(loadings[:2], frame.floors[:2])
        orthonormalise(loadings[2:], frame.floors[2:])
        ranks[0] = ranks[1] = ranks[2] = 0
        for score in range(count):
            ranks[min(score, 2)] += dot(loadings[score], loadings[score], d) > 0
        ranks[1] += ranks[0]

        if knockoffs and rare < 1 and testable:
            out.knockoff_p[unit] = rare_knockoff(loadings, ranks, df, weights, knockoffs, rare, streams[unit])
        elif knockoffs:
            out.knockoff_p[unit] = best_knockoff(loadings, ranks, df, weights, knockoffs, streams[unit])
        if testable:
            totals[0] = total
            for k in range(d):
                column[k, 0] = whitened[k]
            fill_shares(loadings, column, totals, along, shares)
            for test in range(3):
                if ranks[test]:
                    out.component_p[unit, test] = f_test(shares[test, 0], ranks[test], df)
            out.effect[unit] = dot(loadings[0], whitened, d) / np.sqrt(total)
            for score in range(2, count):
                out.direction[unit, score - 2] = dot(loadings[score], whitened, d)

"""The calibrated test of each unit: project it and the outcome's scores off its conditioning set.

First come the F-test, and the best of K Gaussian knockoffs, drawn through their sufficient statistics.
"""

import math
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import LARGEST_P, SMALLEST_P, Array
from sdaflow.kernels.elementary import chi_squared, empty, fill_normals, first_rows, full, prefetch_row, uniform
from sdaflow.kernels.jit import inner, jit, leaf
from sdaflow.kernels.linear import COLLINEAR, add_scaled, cholesky, dot, dots, orthonormalise

MAX_TERMS, TOLERANCE = 1000, 1e-10
# From half of so many degrees of freedom, and up to this share, Hill's series is as exact as the continued fraction.
HILL_FROM, HILL_UP_TO = 25, 0.1


@inner
def _incomplete_beta(a: float, b: float, x: float) -> float:
    """I_x(a, b) by its continued fraction (DLMF 8.17.22), for x below the mean."""
    scale = math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b) + a * math.log(x) + b * math.log1p(-x)
    numerator, denominator, old_numerator, old_denominator, value = 1.0, 1.0, 0.0, 1.0, 1.0
    for m in range(MAX_TERMS):
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        old_numerator = numerator + odd * old_numerator
        old_denominator = denominator + odd * old_denominator
        numerator = old_numerator + even * numerator
        denominator = old_denominator + even * denominator
        shrink = 1 / denominator
        old_numerator, old_denominator = old_numerator * shrink, old_denominator * shrink
        numerator, denominator = numerator * shrink, 1.0
        if abs(numerator - value) < TOLERANCE * numerator:
            break
        value = numerator
    return math.exp(scale) * numerator


@leaf
def _student_tail(share: float, df: float) -> float:
    """Both tails of t^2 / (df + t^2) = share, by way of a normal deviate (Hill 1970). Several times as quick."""
    y, b = -(df - 0.5) * math.log1p(-share), 48 * (df - 0.5) ** 2
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return math.erfc(((series + y + 3) / b + 1) * math.sqrt(y / 2))


@inner
def f_test(share: float, tested: int, df: int) -> float:
    """The p-value of `tested` directions, out of `df`, that explain this share of a sum of squares."""
    a, b = (df - tested) / 2, tested / 2
    if share <= 0 or tested == 0 or a <= 0:
        return 1.0
    if share >= 1:
        return 0.0
    if tested == 1 and a >= HILL_FROM and share < HILL_UP_TO:
        return _student_tail(share, 2 * a)
    if tested % 2 == 0:  # a finite sum
        term = total = 1.0
        for k in range(1, tested // 2):
            term *= (a + k - 1) * share / k
            total += term
        return min(math.exp(a * math.log1p(-share) + math.log(total)), 1.0)
    if 1 - share < (a + 1) / (a + b + 2):
        return _incomplete_beta(a, b, 1 - share)
    return 1 - _incomplete_beta(b, a, share)


@inner
def cauchy_term(share: float, tested: int, df: int) -> float:
    """A test with nothing to test counts as p = 1/2."""
    if not tested:
        return 0.0
    p_value = min(max(f_test(share, tested, df), SMALLEST_P), LARGEST_P)
    return 1 / math.tan(math.pi * p_value)


@leaf
def fill_shares(frames: Array, z: Array, totals: Array, along: Array, shares: Array) -> None:
    """For each column of z, the share of its total along the trend (row 0), with the curvature (row 1),
    and along the slices (the other rows)."""
    count = len(totals)
    for test in range(3):
        for j in range(count):
            shares[test, j] = 0.0
    for row in range(len(frames)):
        for j in range(count):
            along[j] = 0.0
        for k in range(len(z)):
            factor = frames[row, k]
            if factor != 0:
                for j in range(count):
                    along[j] += factor * z[k, j]
        test = min(row, 2)
        for j in range(count):
            shares[test, j] += along[j] * along[j]
    for j in range(count):
        shares[1, j] = (shares[0, j] + shares[1, j]) / totals[j]
        shares[0, j], shares[2, j] = shares[0, j] / totals[j], shares[2, j] / totals[j]


@leaf
def _find_leader(shares: Array, test: int) -> int:
    leader, most = 0, -1.0
    for j in range(shares.shape[1]):
        if shares[test, j] > most:
            leader, most = j, shares[test, j]
    return leader


@leaf
def least_of_uniforms(state: Array, count: int) -> float:
    """The best knockoff's p-value under one exact test."""
    return -math.expm1(math.log(uniform(state)) / count)


@inner
def best_knockoff(frames: Array, ranks: Array, df: int, weights: Array, count: int, stream: int) -> float:
    """The least p-value of `count` knockoffs, through the tests that `frames` and `weights` define."""
    state, width = full(1, stream, np.uint64), frames.shape[1]
    if weights[2] == 1:
        return least_of_uniforms(state, count)
    shares, z, totals = empty((3, count)), empty((width, count)), empty(count)
    for j in range(count):
        totals[j] = chi_squared(state, max(df - width, 2))
    for k in range(width):
        fill_normals(state, z[k])
        for j in range(count):
            totals[j] += z[k, j] ** 2
    fill_shares(frames, z, totals, empty(count), shares)

    # Tail areas are dear. Each test's leader bounds every knockoff left, so only a few need theirs.
    best, leaders, bounds = -np.inf, full(3, 0, np.int64), empty(3)
    leader = -1
    for _ in range(count):
        lead = 0
        for test in range(3):
            if leader < 0 or leaders[test] == leader:
                leaders[test] = _find_leader(shares, test)
                bounds[test] = weights[test] * cauchy_term(shares[test, leaders[test]], ranks[test], df)
            if bounds[test] > bounds[lead]:
                lead = test
        if bounds[0] + bounds[1] + bounds[2] <= best:
            break
        leader, statistic = leaders[lead], 0.0
        for test in range(3):
            known = leaders[test] == leader
            statistic += bounds[test] if known else weights[test] * cauchy_term(shares[test, leader], ranks[test], df)
            shares[test, leader] = -1.0
        best = max(best, statistic)
    return math.atan2(1.0, best) / math.pi


TESTS = 3
SECANT_STEPS, RARE_TOLERANCE = 30, 1e-6


@inner
def _share_at(p_value: float, tested: int, df: int) -> float:
    """The inverse of `f_test`, by secants: log p is nearly linear in log(1 - share)."""
    goal = math.log(p_value)
    previous, previous_gap, current = 0.0, -goal, 2 * goal / (df - tested)
    for _ in range(SECANT_STEPS):
        gap = math.log(f_test(-math.expm1(current), tested, df)) - goal
        if abs(gap) < RARE_TOLERANCE:
            break
        current, previous, previous_gap = current - gap * (current - previous) / (gap - previous_gap), current, gap
    return -math.expm1(current)


@inner
def _draw_given(axes: Array, share: float, df: int, state: Array) -> Array:
    """A uniform direction among df, given its share along `axes`, as a column of its first coordinates."""
    width = axes.shape[1]
    inside, outside = full(width, 0.0), empty(width)
    fill_normals(state, outside)
    for axis in axes:
        add_scaled(inside, dot(axis, outside, width), axis)
    add_scaled(outside, -1.0, inside)
    rest = dot(outside, outside, width) + chi_squared(state, max(df - width, 2))
    for_inside, for_outside = math.sqrt(share / dot(inside, inside, width)), math.sqrt((1 - share) / rest)
    column = empty((width, 1))
    for k in range(width):
        column[k, 0] = for_inside * inside[k] + for_outside * outside[k]
    return column


@inner
def rare_knockoff(frames: Array, ranks: Array, df: int, weights: Array, count: int, bound: float, stream: int) -> float:
    """As `best_knockoff` in distribution wherever that is below the bound, and the bound itself elsewhere.

    The omnibus is below the bound only if one of its three tests is, and each test is so with exactly that chance.
    So a knockoff is proposed with three times that chance, drawn given that a random one of the tests passes, and
    kept with a chance of one in the number of tests that pass (Karp and Luby's sampling from a union).
    """
    state, best, proposed = full(1, stream, np.uint64), bound, 0.0
    if weights[2] == 1:
        return least_of_uniforms(state, count)
    while True:
        proposed += math.ceil(math.log(uniform(state)) / math.log1p(-TESTS * bound))  # geometric
        if proposed > count:
            return best
        given = int(TESTS * uniform(state))
        if not ranks[given]:
            continue
        axes = frames[: given + 1] if given < 2 else frames[2:]
        z = _draw_given(axes, _share_at(bound * uniform(state), ranks[given], df), df, state)
        shares = empty((TESTS, 1))
        fill_shares(frames, z, full(1, 1.0), empty(1), shares)
        passing, statistic = 0, 0.0
        for test in range(TESTS):
            term = cauchy_term(shares[test, 0], ranks[test], df)
            passing += test == given or term * math.tan(math.pi * bound) >= 1
            statistic += weights[test] * term
        p_value = math.atan2(1.0, statistic) / math.pi
        if uniform(state) * passing < 1:
            best = min(best, p_value)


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

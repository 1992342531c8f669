"""The exact lasso path on a Gram matrix (Osborne, Presnell and Turlach 2000; Efron et al. 2004), and its uses.

The objective is RSS / 2 + penalty * |b|_1, for centred rows and targets. The scaled lasso and the cross-validated one
fit the neighbourhoods, and forward selection extends the outcome set.

The active variables are held as a frame: one row for each axis of an orthonormal basis of their span. A row has
the axis's products with all m variables, its product with the direction of the path, and its coefficients on
the variables that ever entered. A step then needs sums of whole rows, and no triangular solve.
"""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, full, uniform
from sdaflow.kernels.jit import inner, jit, leaf, pasted
from sdaflow.kernels.linear import COLLINEAR, add_scaled, combine, dot, dots, padded

ENTRIES_PER_ACTIVE, SPARE_ENTRIES = 3, 16


class Gram(NamedTuple):
    """A Gram matrix whose columns are computed when first asked for, so that a large one is never held whole."""

    x: Array
    rows: Array  # the rows of x that take part
    columns: Array  # the columns computed so far
    slots: Array  # where each row's column is kept, or -1
    used: Array  # one number: the slots taken


@inner
def entry_limit(candidates: int, max_active: int) -> int:
    """How many variables one lasso path may touch, drops included."""
    return min(candidates, ENTRIES_PER_ACTIVE * max_active + SPARE_ENTRIES)


@jit
def new_gram(x: Array, rows: Array, max_active: int) -> Gram:
    capacity = min(len(rows), 2 * entry_limit(len(rows), max_active))
    slots = full(len(rows), -1, np.int64)
    return Gram(x, rows, empty((capacity, len(rows))), slots, full(1, 0, np.int64))


def known_gram(matrix: Array, samples: int) -> Gram:
    """With all its columns given, in float64. No row of x is then read."""
    count = len(matrix)
    return Gram(
        np.empty((0, samples), np.float32),
        np.arange(count, dtype=np.int32),
        matrix,
        np.arange(count),
        np.array([count]),
    )


@inner
def reserve(gram: Gram, count: int) -> None:
    """Make sure that `count` more columns fit."""
    if len(gram.columns) < len(gram.rows) and gram.used[0] + count > len(gram.columns):
        gram.slots[:] = -1
        gram.used[0] = 0


@inner
def fill_products(x: Array, rows: Array, vector: Array, out: Array) -> None:
    dots(x, rows, vector.astype(np.float64), out)


@inner
def slot_of(gram: Gram, variable: int) -> int:
    """The row of `gram.columns` that holds this variable's column."""
    if gram.slots[variable] < 0:
        gram.slots[variable] = gram.used[0]
        fill_products(gram.x, gram.rows, gram.x[gram.rows[variable]], gram.columns[gram.used[0]])
        gram.used[0] += 1
    return gram.slots[variable]


FREE, ACTIVE, COLLINEAR_NOW, BARRED = 0, 1, 2, 3
# A variable whose covariance nears the penalty more slowly than this never meets it.
LEAST_CLOSING = 1e-9
# Bounds a path that rounding sends in circles.
STEPS_PER_ENTRY = 20


@leaf
def _drop_from_frame(frame: Array, size: int, column: int, mirror: Array, total: Array) -> None:
    """Reflect the axes so that only the last has a coefficient in `column`; the others span the rest."""
    last = size - 1
    for a in range(size):
        mirror[a] = frame[a, column]
    length = np.copysign(np.sqrt(dot(mirror, mirror, size)), mirror[last])
    mirror[last] += length
    combine(frame, mirror, size, total)
    for a in range(last):
        add_scaled(frame[a], -mirror[a] / (length * mirror[last]), total)
        frame[a, column] = 0.0


@leaf
def _next_entry(covariance: Array, slope: Array, state: Array, penalty: float, waits: Array) -> tuple[int, float]:
    """The free variable whose covariance with the residual first meets the falling penalty, and when."""
    for j in range(len(covariance)):
        side = 1.0 if covariance[j] > penalty * slope[j] else -1.0
        closing = 1 - side * slope[j]
        wait = max(penalty - side * covariance[j], 0.0) / closing
        waits[j] = wait if (closing > LEAST_CLOSING) & (state[j] == FREE) else np.inf
    entering, step = -1, penalty
    for j in range(len(covariance)):
        if waits[j] < step:
            entering, step = j, waits[j]
    return entering, step


@jit
def lasso_path(
    gram: Gram,
    removed: Array,
    scale: Array,
    xty: Array,
    yty: float,
    barred: Array,
    penalties: Array,
    noise_ratio: float,
    max_active: int,
) -> tuple[Array, Array]:
    """The variables that ever entered, and their coefficients at each of the falling `penalties`.

    To leave a fold out, `removed.T @ removed` is taken off the Gram matrix, whose variables are then multiplied
    by `scale`. With a positive `noise_ratio` the path ends where penalty = noise_ratio * |residual|: the
    scaled lasso. It also ends where more than `max_active` variables would be active.
    """
    m = len(xty)
    max_active = min(max_active, m)
    limit = entry_limit(m, max_active)
    reserve(gram, limit)
    entered, entry_of = empty(limit, np.int64), full(m, -1, np.int64)
    path, beta, signs = full((len(penalties), padded(limit)), 0.0), full(padded(limit), 0.0), full(limit, 0.0)
    frame = empty((max_active, padded(m + 1 + padded(limit))))
    # How fast the covariances, the RSS and the coefficients move as the penalty falls.
    rates, total = full(frame.shape[1], 0.0), full(frame.shape[1], 0.0)
    slope, direction = rates[: padded(m)], rates[m + 1 :]
    weights = empty(max(max_active, len(removed)))
    covariance, state = full(padded(m), 0.0), full(padded(m), BARRED, np.int64)
    for j in range(m):
        covariance[j], state[j] = xty[j], FREE
    for j in barred:
        state[j] = BARRED

    penalty, entering = 0.0, -1
    for j in range(m):
        if state[j] == FREE and abs(xty[j]) > penalty:
            penalty, entering = abs(xty[j]), j
    rss, size, entries, point = yty, 0, 0, 0
    while point < len(penalties) and penalties[point] >= penalty:
        point += 1
    if entering < 0 or penalty**2 <= noise_ratio**2 * rss:
        return entered[:0], path[:, :0]

    for _ in range(STEPS_PER_ENTRY * limit):
        if entering >= 0:
            if size == max_active or (entry_of[entering] < 0 and entries == limit):
                break
            if entry_of[entering] < 0:
                entered[entries], entry_of[entering] = entering, entries
                entries += 1
            axis, column = frame[size], gram.columns[slot_of(gram, entering)]
            if len(removed):
                for k in range(len(removed)):
                    weights[k] = removed[k, entering]
                combine(removed, weights, len(removed), total[: removed.shape[1]])
                own_scale = scale[entering]
                for j in range(m):
                    axis[j] = (column[j] - total[j]) * own_scale * scale[j]
            else:
                for j in range(m):
                    axis[j] = column[j]
            for a in range(size):
                weights[a] = frame[a, entering]
            pivot = axis[entering] - dot(weights, weights, size)
            state[entering] = COLLINEAR_NOW
            if pivot > COLLINEAR * axis[entering]:
                entry, width = entry_of[entering], padded(m + 1 + entries)
                state[entering], signs[entry] = ACTIVE, 1.0 if covariance[entering] > 0 else -1.0
                axis[m:] = 0.0
                axis[m], axis[m + 1 + entry] = signs[entry], 1.0
                combine(frame, weights, size, total[:width])
                inverse = 1 / np.sqrt(pivot)
                for j in range(width):
                    axis[j] = (axis[j] - total[j]) * inverse
                add_scaled(rates, axis[m], axis[:width])
                size += 1

        entering, step = _next_entry(covariance, slope, state, penalty, total)
        leaving = -1
        for e in range(entries):
            if -direction[e] * signs[e] * step > abs(beta[e]):
                leaving, entering, step = e, -1, abs(beta[e] / direction[e])

        # Along this segment RSS = floor + curvature * penalty^2, so the scaled lasso has a closed form.
        curvature = rates[m]
        floor = max(rss - curvature * penalty**2, 0.0)
        if noise_ratio > 0 and noise_ratio**2 * curvature < 1:
            goal = noise_ratio * np.sqrt(floor / (1 - noise_ratio**2 * curvature))
            if goal >= penalty - step:
                leaving, entering, step = -1, -1, max(penalty - goal, 0.0)

        while point < len(penalties) and penalties[point] >= penalty - step:
            ahead = penalty - penalties[point]
            for e in range(padded(entries)):
                path[point, e] = beta[e] + ahead * direction[e]
            point += 1
        add_scaled(beta, step, direction[: padded(entries)])
        add_scaled(covariance, -step, slope)
        penalty -= step
        rss = floor + curvature * penalty**2
        if point == len(penalties) or (entering < 0 and leaving < 0):
            break

        if leaving >= 0:
            beta[leaving], signs[leaving], state[entered[leaving]] = 0.0, 0.0, FREE
            width = padded(m + 1 + entries)
            _drop_from_frame(frame, size, m + 1 + leaving, weights, total[:width])
            size -= 1
            for a in range(size):
                weights[a] = frame[a, m]
            combine(frame, weights, size, rates[:width])
            for j in range(m):
                if state[j] == COLLINEAR_NOW:
                    state[j] = FREE

    for rest_point in range(point, len(penalties)):
        for e in range(entries):
            path[rest_point, e] = beta[e]
    return entered[:entries], path[:, :entries]


FOLDS = 10
# glmnet's grid: so many penalties, down to this share of the largest with more candidates than samples, or fewer.
GRID, GRID_END_WIDE, GRID_END_TALL = 100, 1e-2, 1e-4
# A variable with less than this share of its squares outside a fold is constant there.
LEAST_KEPT = 1e-6
# With more candidates than samples, the deep end of the path is dear and overfits. It is explored
# in these stages, until the cross-validated error has not fallen for PATIENCE penalties.
STAGES = (30, 45, 65, GRID)
PATIENCE = 10


def scaled_lasso(
    gram: Gram, xty: Array, yty: float, barred: Array, lambda0: float, max_active: int
) -> tuple[Array, Array]:
    """The square-root lasso (Sun and Zhang 2012): the variables that entered, and their coefficients."""
    ratio = lambda0 * np.sqrt(gram.x.shape[1])
    entered, path = lasso_path(gram, np.empty((0, 0)), np.empty(0), xty, yty, barred, np.zeros(1), ratio, max_active)
    return entered, path[0].copy()


@jit
def fit_scaled(x: Array, targets: Array, offsets: Array, candidates: Array, lambda0: float, max_active: int) -> Array:
    """One coefficient for each candidate of each target, as by `scaled_lasso`."""
    weights, n = full(len(candidates), 0.0), x.shape[1]
    no_fold, no_scale, nobody = empty((0, 0)), empty(0), empty(0, np.int32)
    end, ratio = full(1, 0.0), lambda0 * np.sqrt(n)
    for unit in range(len(targets)):
        rows, y = candidates[offsets[unit] : offsets[unit + 1]], targets[unit]
        xty = empty(len(rows))
        fill_products(x, rows, y, xty)
        gram = new_gram(x, rows, max_active)
        entered, path = lasso_path(gram, no_fold, no_scale, xty, dot(y, y, n), nobody, end, ratio, max_active)
        for e in range(len(entered)):
            weights[offsets[unit] + entered[e]] = path[0, e]
    return weights


@inner
def random_folds(n: int, stream: int) -> Array:
    state = full(1, stream, np.uint64)
    folds = empty(n, np.int64)
    for i in range(n):
        j = int(uniform(state) * (i + 1))
        folds[i] = folds[j]
        folds[j] = i % FOLDS
    return folds


@pasted
def _add_fold_error(
    gram: Gram, y: Array, xty: Array, squares: Array, held: Array, lambdas: Array, errors: Array
) -> None:
    m, out, kept = len(xty), len(held), len(y) - len(held)
    # The last row re-centres what is kept, which fits the intercept.
    removed, shift = full((out + 1, padded(m)), 0.0), full(m, 0.0)
    fold_xty, y_shift = xty.copy(), 0.0
    for j in range(m):
        row = gram.x[gram.rows[j]]
        for k in range(out):
            removed[k, j] = row[np.uint64(held[k])]
    for k in range(out):
        add_scaled(shift, 1 / kept, removed[k, :m])
        add_scaled(fold_xty, -np.float64(y[held[k]]), removed[k, :m])
        y_shift += y[held[k]] / kept
    add_scaled(removed[out], np.sqrt(kept), shift)
    add_scaled(fold_xty, -kept * y_shift, shift)
    # As in glmnet, each fold standardises anew; this matters where one sample is an outlier.
    scale = squares.copy()
    for k in range(out + 1):
        for j in range(m):
            scale[j] -= removed[k, j] ** 2
    for j in range(m):
        scale[j] = np.sqrt(squares[j] / len(y) * kept / scale[j]) if scale[j] > LEAST_KEPT * squares[j] else 0.0
        fold_xty[j] *= scale[j]

    penalties = full(len(lambdas), 0.0)
    add_scaled(penalties, np.float64(kept), lambdas)
    entered, path = lasso_path(gram, removed, scale, fold_xty, 0.0, empty(0, np.int32), penalties, 0.0, kept - 1)
    values = empty(len(entered))
    by_variable, predicted = full((len(entered), padded(len(lambdas))), 0.0), empty(padded(len(lambdas)))
    for point in range(len(lambdas)):
        for e in range(len(entered)):
            by_variable[e, point] = path[point, e]
    for k in range(out):
        for e in range(len(entered)):
            values[e] = (removed[k, entered[e]] + shift[entered[e]]) * scale[entered[e]]
        combine(by_variable, values, len(entered), predicted)
        observed = y[held[k]] + y_shift
        for point in range(len(lambdas)):
            errors[point] += (observed - predicted[point]) ** 2


@pasted
def _least_error_penalty(gram: Gram, y: Array, xty: Array, folds: Array) -> float:
    n, m, largest = len(y), len(xty), 0.0
    for value in xty:
        largest = max(largest, abs(value) / n)
    lambdas, best = empty(GRID), 0
    for point in range(GRID):
        lambdas[point] = largest * (GRID_END_WIDE if m > n else GRID_END_TALL) ** (point / (GRID - 1))
    held, squares = empty(n, np.int64), empty(m)
    for j in range(m):
        squares[j] = dot(gram.x[gram.rows[j]], gram.x[gram.rows[j]], n)
    for depth in STAGES:
        if m <= n and depth < GRID:
            continue
        errors = full(depth, 0.0)
        for fold in range(FOLDS):
            out = 0
            for sample in range(n):
                if folds[sample] == fold:
                    held[out] = sample
                    out += 1
            _add_fold_error(gram, y, xty, squares, held[:out], lambdas[:depth], errors)
        best = 0
        for point in range(depth):
            if errors[point] < errors[best]:
                best = point
        if best < depth - PATIENCE:
            break
    return lambdas[best]


@jit
def fit_cross_validated(x: Array, targets: Array, offsets: Array, candidates: Array, streams: Array) -> Array:
    """One coefficient for each candidate of each target, at the least 10-fold cross-validated error."""
    weights, n = full(len(candidates), 0.0), x.shape[1]
    for unit in range(len(targets)):
        rows, y = candidates[offsets[unit] : offsets[unit + 1]], targets[unit]
        xty = empty(len(rows))
        fill_products(x, rows, y, xty)
        gram = new_gram(x, rows, n)
        penalty = full(1, n * _least_error_penalty(gram, y, xty, random_folds(n, streams[unit])))
        nobody = empty(0, np.int32)
        entered, path = lasso_path(gram, empty((0, 0)), empty(0), xty, 0.0, nobody, penalty, 0.0, n - 1)
        for e in range(len(entered)):
            weights[offsets[unit] + entered[e]] = path[0, e]
    return weights


# A variable that the chosen ones leave less of its variance than this would be picked for its rounding.
LEAST_VARIANCE = 1e-5


@jit
def extend_forward(
    gram: Gram,
    xty: Array,
    yty: float,
    start: Array,
    barred: Array,
    threshold: float,
    rounds: int,
    per_round: int,
    limit: int,
) -> Array:
    """Refit by least squares, add the best variables above `threshold`, and repeat. Rows are standardised."""
    m, n = len(xty), gram.x.shape[1]
    room = min(len(start) + rounds * per_round, max(limit, len(start)))
    chosen, size, fitted = empty(room, np.int64), len(start), 0
    for i in range(size):
        chosen[i] = start[i]
    loadings = full((room, m), 0.0)
    covariance, variance, rss = xty.copy(), full(m, np.float64(n)), yty
    closed = full(m, 0, np.bool_)
    for j in barred:
        closed[j] = True

    for _ in range(rounds):
        for i in range(fitted, size):
            new = chosen[i]
            closed[new] = True
            if variance[new] <= COLLINEAR * n:
                continue
            reserve(gram, 1)
            length = np.sqrt(variance[new])
            add_scaled(loadings[i], 1 / length, gram.columns[slot_of(gram, new)])
            for k in range(i):
                add_scaled(loadings[i], -loadings[k, new] / length, loadings[k])
            explained = covariance[new] / length
            rss -= explained**2
            for j in range(m):
                covariance[j] -= explained * loadings[i, j]
                variance[j] -= loadings[i, j] ** 2
        fitted = size
        for _ in range(min(per_round, room - size)):
            best, gain = -1, threshold**2 * rss
            for j in range(m):
                if covariance[j] ** 2 > gain * variance[j] and variance[j] > LEAST_VARIANCE * n and not closed[j]:
                    best, gain = j, covariance[j] ** 2 / variance[j]
            if best >= 0 and rss > COLLINEAR * yty:
                chosen[size], closed[best] = best, True
                size += 1
        if size == fitted:
            break
    return chosen[:size]

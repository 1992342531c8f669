"""The exact lasso path on a Gram matrix (Osborne, Presnell and Turlach 2000; Efron et al. 2004).

The objective is RSS / 2 + penalty * |b|_1.
"""

import numpy as np

from sdaflow.arrays import Array
from sdaflow.kernels.gram import Gram, entry_limit, reserve, slot_of
from sdaflow.kernels.jit import jit, leaf
from sdaflow.kernels.linear import COLLINEAR, add_scaled, combine, dot

FREE, ACTIVE, COLLINEAR_NOW, BARRED = 0, 1, 2, 3


@leaf
def _drop_from_factor(factor: Array, size: int, position: int) -> None:
    """Remove one variable from a Cholesky factor, by Givens rotations."""
    for i in range(position, size - 1):
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for i in range(position, size - 1):
        length = np.sqrt(factor[i, i] ** 2 + factor[i, i + 1] ** 2)
        cos, sin = factor[i, i] / length, factor[i, i + 1] / length
        for k in range(i, size - 1):
            left, right = factor[k, i], factor[k, i + 1]
            factor[k, i], factor[k, i + 1] = cos * left + sin * right, cos * right - sin * left


@leaf
def _next_entry(covariance: Array, slope: Array, state: Array, penalty: float) -> tuple[int, float]:
    """The free variable whose covariance with the residual first meets the falling penalty, and when."""
    entering, step = -1, penalty
    for j in range(len(covariance)):
        reach = covariance[j] - step * slope[j]
        if abs(reach) > penalty - step and state[j] == FREE:
            side = 1.0 if reach > 0 else -1.0
            closing = 1 - side * slope[j]
            if closing > 1e-9:
                entering, step = j, max(penalty - side * covariance[j], 0.0) / closing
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
    columns = np.empty((limit, m)) if len(removed) else gram.columns
    entered, column_of = np.empty(limit, np.int64), np.empty(limit, np.int64)
    entry_of = np.full(m, -1, np.int64)
    path, beta = np.zeros((len(penalties), limit)), np.zeros(limit)
    active, factor = np.empty(max_active, np.int64), np.empty((max_active, max_active))
    sources = np.empty(max_active, np.int64)
    every_removed = np.arange(len(removed))
    pull = np.empty(len(removed))
    signs, half, direction = np.empty(max_active), np.empty(max_active), np.empty(max_active)
    covariance, slope, state = xty.copy(), np.empty(m), np.zeros(m, np.uint8)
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

    for _ in range(20 * limit):
        if entering >= 0:
            if size == max_active or (entry_of[entering] < 0 and entries == limit):
                break
            if entry_of[entering] < 0:
                slot = slot_of(gram, entering)
                entered[entries] = entering
                entry_of[entering] = entries
                column_of[entries] = slot
                if len(removed):
                    column_of[entries] = entries
                    for k in range(len(removed)):
                        pull[k] = removed[k, entering]
                    combine(removed, every_removed, pull, slope)
                    own_scale = scale[entering]
                    for j in range(m):
                        columns[entries, j] = (gram.columns[slot, j] - slope[j]) * own_scale * scale[j]
                entries += 1
            column = columns[column_of[entry_of[entering]]]
            for a in range(size):
                rest = column[entered[active[a]]]
                for k in range(a):
                    rest -= factor[a, k] * factor[size, k]
                factor[size, a] = rest / factor[a, a]
            pivot = column[entering] - dot(factor[size], factor[size], size)
            state[entering] = COLLINEAR_NOW
            if pivot > COLLINEAR * column[entering]:
                factor[size, size] = np.sqrt(pivot)
                active[size], state[entering] = entry_of[entering], ACTIVE
                signs[size] = 1.0 if covariance[entering] > 0 else -1.0
                half[size] = (signs[size] - dot(factor[size], half, size)) / factor[size, size]
                size += 1

        for a in range(size):
            direction[a] = half[a]
        for a in range(size - 1, -1, -1):
            along = direction[a] / factor[a, a]
            direction[a], sources[a] = along, column_of[active[a]]
            for k in range(a):
                direction[k] -= along * factor[a, k]
        combine(columns, sources[:size], direction, slope)

        entering, step = _next_entry(covariance, slope, state, penalty)
        leaving = -1
        for a in range(size):
            if direction[a] * signs[a] < 0 and abs(beta[active[a]]) < step * abs(direction[a]):
                leaving, entering, step = a, -1, abs(beta[active[a]] / direction[a])

        # Along this segment RSS = floor + curvature * penalty^2, so the scaled lasso has a closed form.
        curvature = dot(half, half, size)
        floor = max(rss - curvature * penalty**2, 0.0)
        if noise_ratio > 0 and noise_ratio**2 * curvature < 1:
            goal = noise_ratio * np.sqrt(floor / (1 - noise_ratio**2 * curvature))
            if goal >= penalty - step:
                leaving, entering, step = -1, -1, max(penalty - goal, 0.0)

        while point < len(penalties) and penalties[point] >= penalty - step:
            for a in range(size):
                path[point, active[a]] = beta[active[a]] + (penalty - penalties[point]) * direction[a]
            point += 1
        for a in range(size):
            beta[active[a]] += step * direction[a]
        add_scaled(covariance, -step, slope)
        penalty -= step
        rss = floor + curvature * penalty**2
        if point == len(penalties) or (entering < 0 and leaving < 0):
            break

        if leaving >= 0:
            beta[active[leaving]], state[entered[active[leaving]]] = 0.0, FREE
            _drop_from_factor(factor, size, leaving)
            size -= 1
            for a in range(leaving, size):
                active[a], signs[a] = active[a + 1], signs[a + 1]
                half[a] = (signs[a] - dot(factor[a], half, a)) / factor[a, a]
            for j in range(m):
                if state[j] == COLLINEAR_NOW:
                    state[j] = FREE

    for rest_point in range(point, len(penalties)):
        for e in range(entries):
            path[rest_point, e] = beta[e]
    return entered[:entries], path[:, :entries]

"""The outcome model's Gibbs steps: on the latent outcome, on the set G of probes with an effect, and on the variances.

With P the inverse of (W^-1 + tau x_G' x_G), each candidate j has a_j = x_j P z and c_j = x_j P x_j', and
q = z' P z. A probe joins or leaves G by a rank-one update of these.
"""

import math
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, exp, full, log, normal, uniform
from sdaflow.kernels.jit import inner, jit, leaf
from sdaflow.kernels.linear import COLLINEAR, add_scaled, dot, padded_copy, single_products

# In an interval around zero that is wider than this, a plain normal draw lands often enough.
WIDE = math.sqrt(2 * math.pi)


@inner
def truncated_normal(state: Array, low: float, high: float) -> float:
    """A standard normal draw between the bounds, by the rejection samplers of Robert (1995)."""
    sign = 1.0
    if high <= 0:
        sign, low, high = -1.0, -high, -low
    mode = max(low, 0.0)
    rate = (mode + math.sqrt(mode**2 + 4)) / 2
    while True:
        if low < 0 and high - low > WIDE:
            draw, log_chance = normal(state), 0.0
        elif low < 0 or (high - low) * rate < 1:
            draw = low + (high - low) * uniform(state)
            log_chance = (mode**2 - draw**2) / 2
        else:
            draw = low - math.log(uniform(state)) / rate
            log_chance = -((draw - rate) ** 2) / 2
        if low <= draw <= high and (log_chance == 0 or math.log(uniform(state)) < log_chance):
            return sign * draw


@leaf
def _add_weighted(total: Array, factor: np.float32, weights: Array, vector: Array) -> None:
    for k in range(len(total)):
        total[k] += factor * weights[k] * vector[k]


@leaf
def _single_dot(a: Array, b: Array) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return float(total)


@jit
def step_latent(
    z: Array,
    low: Array,
    high: Array,
    axes: Array,
    weights: Array,
    loadings: Array,
    precisions: Array,
    variance: float,
    passes: int,
    stream: np.uint64,
) -> None:
    """Redraw z in place. Its precision matrix is (axes W axes' - loadings loadings') / variance.

    `axes` and `loadings` have one sample a row, and `precisions` is the diagonal of the matrix in brackets.
    """
    state, m = full(1, stream, np.uint64), loadings.shape[1]
    on_axes, on_members = full(axes.shape[1], 0.0, np.float32), full(m, 0.0)
    single_weights = on_axes.copy()
    for k in range(len(weights)):
        single_weights[k] = weights[k]
    for i in range(len(z)):
        _add_weighted(on_axes, np.float32(z[i]), single_weights, axes[i])
        add_scaled(on_members, z[i], loadings[i])
    for _ in range(passes):
        for i in range(len(z)):
            # A sample that the covariates fit exactly, such as the only one of its batch, tells nothing.
            if low[i] == high[i] or precisions[i] < COLLINEAR:
                continue
            pull = _single_dot(axes[i], on_axes) - dot(loadings[i], on_members, m)
            mean, sd = z[i] - pull / precisions[i], math.sqrt(variance / precisions[i])
            change = mean + sd * truncated_normal(state, (low[i] - mean) / sd, (high[i] - mean) / sd) - z[i]
            z[i] += change
            _add_weighted(on_axes, np.float32(change), single_weights, axes[i])
            add_scaled(on_members, change, loadings[i])


# Keeps the logarithms finite where rounding would say that a probe explains everything.
LEAST_SHARE = 1e-9
# The log Bayes factor of a probe that cannot be chosen.
LOWEST = -1_000_000


class GibbsState(NamedTuple):
    a: Array
    c: Array
    q: Array  # one number
    members: Array  # as places among the candidates
    inverse: Array  # of (x_G W x_G' + I / tau)
    effects: Array  # of z on the members: inverse x_G W z
    loadings: Array  # of every candidate on the members: inverse x_G W x'


@inner
def _add(fit: GibbsState, size: int, new: int, x: Array, weights: Array, tau: float) -> None:
    weighted, row = full(x.shape[1], 0.0, np.float32), fit.loadings[size]
    for k in range(len(weights)):
        weighted[k] = weights[k] * x[new, k]
    single_products(x, weighted, row)
    with_members = empty(size)
    for i in range(size):
        with_members[i] = row[fit.members[i]]
    for i in range(size):
        add_scaled(row, -with_members[i], fit.loadings[i])

    variance = 1 / (1 / tau + max(fit.c[new], 0.0))
    effect = fit.a[new] * variance
    fit.q[0] *= max(1 - effect * fit.a[new] / fit.q[0], LEAST_SHARE)
    for j in range(len(row)):
        fit.a[j] -= effect * row[j]
        fit.c[j] -= row[j] ** 2 * variance
        row[j] *= variance

    for i in range(size):
        for k in range(size):
            fit.inverse[i, k] += fit.loadings[i, new] * fit.loadings[k, new] * variance
    for i in range(size):
        loading = fit.loadings[i, new]
        fit.inverse[i, size] = fit.inverse[size, i] = -loading * variance
        fit.effects[i] -= loading * effect
        add_scaled(fit.loadings[i], -loading, row)
    fit.members[size], fit.effects[size], fit.inverse[size, size] = new, effect, variance


@leaf
def _remove(fit: GibbsState, size: int, slot: int) -> None:
    """The last member moves into the slot."""
    row, effect, variance = fit.loadings[slot], fit.effects[slot], fit.inverse[slot, slot]
    fit.q[0] += effect**2 / variance
    for j in range(len(row)):
        fit.a[j] += row[j] * (effect / variance)
        fit.c[j] += row[j] ** 2 * (1 / variance)
    for i in range(size):
        if i != slot:
            factor = fit.inverse[i, slot] / variance
            fit.effects[i] -= factor * effect
            add_scaled(fit.loadings[i], -factor, row)
            add_scaled(fit.inverse[i], -factor, fit.inverse[slot, :size])

    last = size - 1
    fit.members[slot], fit.effects[slot] = fit.members[last], fit.effects[last]
    for j in range(len(row)):
        row[j] = fit.loadings[last, j]
    for i in range(size):
        fit.inverse[slot, i] = fit.inverse[last, i]
    for i in range(size):
        fit.inverse[i, slot] = fit.inverse[i, last]


@inner
def _bayes_factors(fit: GibbsState, size: int, slot: int, tau: float, df: int, stands_for: Array, out: Array) -> float:
    """Each candidate's Bayes factor for filling the emptied slot, times the probes that it stands for.

    They are left in `out`, scaled to sum to 1. Returns the log of their sum before that.
    """
    taken = slot < size
    row = fit.loadings[slot] if taken else fit.a
    precision = 1 / fit.inverse[slot, slot] if taken else 0.0
    pull = fit.effects[slot] * precision if taken else 0.0
    q = fit.q[0] + (pull * fit.effects[slot] if taken else 0.0)
    for j in range(len(out)):
        a, c = fit.a[j] + row[j] * pull, fit.c[j] + row[j] ** 2 * precision
        spread = 1 + tau * max(c, 0.0)
        unexplained = max(1 - tau * a**2 / (spread * q), LEAST_SHARE)
        out[j] = -log(spread) / 2 - df / 2 * log(unexplained)
    for i in range(size):
        if i != slot:
            out[fit.members[i]] = LOWEST

    ceiling, total = LOWEST, 0.0
    for j in range(len(out)):
        ceiling = max(ceiling, int(out[j]))  # the largest of whole numbers is vectorised, that of floats is not
    for j in range(len(out)):
        out[j] = stands_for[j] * exp(out[j] - ceiling)
        total += out[j]
    for j in range(len(out)):
        out[j] *= 1 / total
    return ceiling + log(total)


@inner
def _pick(shares: Array, u: float) -> int:
    for j in range(len(shares)):
        u -= shares[j]
        if u < 0:
            return j
    likeliest = 0  # reached through rounding alone
    for j in range(len(shares)):
        if shares[j] > shares[likeliest]:
            likeliest = j
    return likeliest


@jit
def step_members(
    design: Array,
    listed: Array,
    lengths: Array,
    stands_for: Array,
    z: Array,
    weights: Array,
    df: int,
    tau: float,
    members: Array,
    log_prior_odds: Array,
    steps: int,
    stream: np.uint64,
) -> Array:
    """G after so many steps, each of which empties one slot and may refill it.

    The candidates are the `listed` rows of the design, with `lengths` their x_j W x_j'.
    `log_prior_odds[m]` is for one given probe to fill a slot beside m others.
    """
    x, state = padded_copy(design, listed), full(1, stream, np.uint64)
    count, slots = len(listed), len(log_prior_odds)
    a, weighted = empty(count), full(x.shape[1], 0.0, np.float32)
    for k in range(len(z)):
        weighted[k] = weights[k] * z[k]
    single_products(x, weighted, a)
    q = full(1, dot(weighted, z, len(z)))
    places = full(slots, 0, np.int64)
    fit = GibbsState(a, lengths.copy(), q, places, full((slots, slots), 0.0), full(slots, 0.0), empty((slots, count)))
    size = len(members)
    for i in range(size):
        _add(fit, i, members[i], x, weights, tau)

    # Most steps meet an empty slot, and those see the same Bayes factors until G changes.
    for_empty, for_taken, empty_total = empty(count), empty(count), np.nan
    for _ in range(steps):
        slot = min(int(uniform(state) * slots), size)
        taken = slot < size
        shares, others = for_taken if taken else for_empty, size - taken
        if others == count:
            continue
        if taken or np.isnan(empty_total):
            log_total = _bayes_factors(fit, size, slot, tau, df, stands_for, shares)
            empty_total = empty_total if taken else log_total
        else:
            log_total = empty_total
        odds_against = np.exp(-log_total - log_prior_odds[others])
        new = _pick(shares, uniform(state)) if uniform(state) < 1 / (1 + odds_against) else -1
        if new == (places[slot] if taken else -1):
            continue
        if taken:
            _remove(fit, size, slot)
        if new >= 0:
            _add(fit, others, new, x, weights, tau)
        size, empty_total = others + (new >= 0), np.nan
    return places[:size].copy()


@inner
def _weighted_grams(rows: Array, weights: Array) -> Array:
    """The lower triangle of rows W rows', with the choices of W on the last axis."""
    rows, weights = padded_copy(rows, np.arange(len(rows))), padded_copy(weights, np.arange(len(weights)))
    grams, pair = empty((len(rows), len(rows), len(weights))), empty(rows.shape[1], np.float32)
    for i in range(len(rows)):
        for j in range(i + 1):
            for k in range(len(pair)):
                pair[k] = rows[i, k] * rows[j, k]
            single_products(weights, pair, grams[i, j])
    return grams


@jit
def grid_log_likelihoods(rows: Array, weights: Array, df: int, taus: Array) -> Array:
    """-log |I + tau x_G W x_G'| / 2 - (df / 2) log q, for each W (rows) and each tau (columns).

    `rows` are x_G and then z. With I / tau added for x_G, the pivots of their weighted Gram matrix give the
    determinant, and the last one is q. All cells of the grid are eliminated together, along the last axis.
    """
    m, grams = len(rows) - 1, _weighted_grams(rows, weights)
    cells = len(weights) * len(taus)
    lower, scaled, inverse_pivots = empty((m + 1, m + 1, cells)), empty((m + 1, cells)), empty((m + 1, cells))
    root_determinant, cell_taus = full(cells, 1.0), empty(cells)
    for cell in range(cells):
        cell_taus[cell] = taus[cell % len(taus)]
    for i in range(m + 1):
        for j in range(i + 1):
            entry = lower[i, j]
            for choice in range(len(weights)):
                for column in range(len(taus)):
                    entry[choice * len(taus) + column] = grams[i, j, choice]
            for k in range(j):
                left, right = scaled[k], lower[j, k]
                for cell in range(cells):
                    entry[cell] -= left[cell] * right[cell]
            if j < i:
                for cell in range(cells):
                    scaled[j, cell] = entry[cell] * inverse_pivots[j, cell]
        if i < m:
            for cell in range(cells):
                pivot = max(lower[i, i, cell], 0.0) + 1 / cell_taus[cell]
                inverse_pivots[i, cell] = 1 / pivot
                root_determinant[cell] *= np.sqrt(pivot * cell_taus[cell])
    result = empty((len(weights), len(taus)))
    for cell in range(cells):
        result[cell // len(taus), cell % len(taus)] = -np.log(root_determinant[cell]) - df / 2 * np.log(
            lower[m, m, cell]
        )
    return result

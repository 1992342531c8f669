"""The effect of one standardised value on an outcome, given the covariates, with its 95% interval.

Covariates are rows without an intercept, and may be collinear. Odds and hazards are fitted by maximum likelihood, with
Wald's interval. Where the value separates the outcome, the likelihood has no maximum. The effect then gets a normal
prior with a standard deviation of 2.5, and the interval comes from the penalised profile likelihood, as in Heinze and
Schemper (2002) with Firth's penalty. Its end towards zero is the data's; the estimate and the far end are the prior's.

statsmodels and lifelines give the same numbers, but take a second to import and 0.2 to 0.7 s for one Cox or
conditional fit with 30 covariates, and a scan makes thousands.

Log likelihoods with their first two derivatives. `x` is samples x terms, and eta = x beta.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, ndtri, stdtrit

from sdaflow.common.arrays import Array
from sdaflow.stats.design import VANISHED, covariate_axes, new_axes, project_off


class Point(NamedTuple):
    log_likelihood: float
    score: Array
    information: Array


Likelihood = Callable[[Array], Point]


def logistic(x: Array, case: Array) -> Likelihood:
    """sum of case eta - log(1 + exp(eta))"""

    def at(beta: Array) -> Point:
        eta = x @ beta
        risk = expit(eta)
        total = -np.logaddexp(0, np.where(case, -eta, eta)).sum()
        return Point(total, (case - risk) @ x, (x.T * (risk * expit(-eta))) @ x)

    return at


def conditional_logistic(x: Array, case: Array, sets: Array) -> Likelihood:
    """Over the sets, each with m cases: (eta summed over the cases) - log sum over all choices of m of exp(their eta).

    Breslow and Day (1980), Statistical Methods in Cancer Research I, chapter 7. Sets of one shape go together.
    """
    sizes, cases = np.bincount(sets), np.bincount(sets, case).astype(int)
    order = np.argsort(sets, kind="stable")
    starts = np.cumsum(sizes) - sizes
    shapes = [
        (x[order[starts[(sizes == size) & (cases == m)] + np.arange(size)[:, None]]], m)
        for size, m in sorted(set(zip(sizes, cases, strict=True)))
        if 0 < m < size
    ]
    observed = x[case & (cases < sizes)[sets]].sum(axis=0)

    def at(beta: Array) -> Point:
        total, score, information = observed @ beta, observed.copy(), np.zeros((len(beta), len(beta)))
        for members, m in shapes:
            log_sum, mean, covariance = _over_choices(members, m, beta)
            total, score, information = total - log_sum, score - mean, information + covariance
        return Point(total, score, information)

    return at


def _over_choices(x: Array, m: int, beta: Array) -> tuple[float, Array, Array]:
    """Choose m of each set's members with weight exp(S beta), where S is their sum of x (members x sets x terms).

    Returns the log of the weights' sum, and the mean and covariance of S, each summed over the sets. The sum for j of
    the first i is B(j, i) = B(j, i - 1) + exp(eta_i) B(j - 1, i - 1) (Gail, Lubin and Rubinstein 1981).
    """
    size, sets, terms = x.shape
    eta = x @ beta
    log_sum = np.full((m + 1, sets), -np.inf)
    log_sum[0] = 0
    taken = np.zeros((size, m + 1, sets))  # the chance that member i is among j chosen of those up to it
    mean = np.zeros((size + 1, m + 1, sets, terms))  # of S, for j chosen of those before member i
    for i in range(size):
        top = min(i + 1, m)
        now, fewer = slice(1, top + 1), slice(top)
        with_it = log_sum[fewer] + eta[i]
        log_sum[now] = np.logaddexp(log_sum[now], with_it)
        taken[i, now] = np.exp(with_it - log_sum[now])
        mean[i + 1, now] = mean[i, now] + taken[i, now, :, None] * (mean[i, fewer] + x[i] - mean[i, now])
    left = np.zeros((m + 1, sets))  # the chance that j of the members up to i are chosen
    left[m] = 1
    halves = np.empty_like(x)  # E[member i is chosen, times (S before it + x_i / 2)]
    for i in reversed(range(size)):
        chosen = (left * taken[i])[1:]
        halves[i] = np.einsum("js,jst->st", chosen, mean[i, :-1]) + chosen.sum(axis=0)[:, None] * x[i] / 2
        left[1:] -= chosen
        left[:-1] += chosen
    half, means = x.reshape(-1, terms).T @ halves.reshape(-1, terms), mean[size, m]
    return log_sum[m].sum(), means.sum(axis=0), half + half.T - means.T @ means


def cox(x: Array, time: Array, event: Array, strata: Array) -> Likelihood:
    """Over the events: eta - log(R - f D) (Cox 1972; ties as in Efron 1977).

    R sums exp(eta) over the stratum's samples at risk, and D over the d events tied with this one, whose f are
    0, 1 / d, ..., (d - 1) / d.
    """
    order = np.lexsort((-time, strata))  # so a risk set runs from its stratum's start
    x, time, strata, events = x[order], time[order], strata[order], np.flatnonzero(event[order])
    moment = np.cumsum(np.r_[False, (np.diff(time) != 0) | (np.diff(strata) != 0)])
    first, last = np.searchsorted(moment, moment), np.searchsorted(moment, moment, "right") - 1
    _, starts, tie, tied = np.unique(moment[events], return_index=True, return_inverse=True, return_counts=True)
    f = (np.arange(len(events)) - starts[tie]) / tied[tie]

    def among_tied(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, starts)[tie])

    def at(beta: Array) -> Point:
        eta = x @ beta
        log_risk, mean = (part[last[events]] for part in _running(eta, x, strata))
        share = np.exp(eta[events] - log_risk)
        rest = 1 - f * among_tied(share)
        mean = (mean - f[:, None] * among_tied(share[:, None] * x[events])) / rest[:, None]
        log_hazard = np.full(len(x), -np.inf)
        log_hazard[events] = -log_risk - np.log(rest)
        log_cumulative = _running(log_hazard[::-1], x[:, :0], strata[::-1])[0][::-1]
        expected = np.exp(eta + log_cumulative[first])
        expected[events] -= share * among_tied(f / rest)
        total = (eta + log_hazard)[events].sum()
        return Point(total, (x[events] - mean).sum(axis=0), (x.T * expected) @ x - mean.T @ mean)

    return at


def _running(log_weight: Array, x: Array, strata: Array) -> tuple[Array, Array]:
    """From its stratum's start to each sample: the log of the weights' sum, and the weighted mean of x.

    Each pass doubles the reach. Differences of one cumulative sum would lose the small weights beside the large.
    """
    log_sum, mean, reach = log_weight.copy(), x.copy(), 1
    while (same := strata[reach:] == strata[:-reach]).any():
        earlier = np.where(same, log_sum[:-reach], -np.inf)
        log_sum[reach:] = np.logaddexp(log_sum[reach:], earlier)
        if x.size:
            mean[reach:] += np.exp(earlier - log_sum[reach:])[:, None] * (mean[:-reach] - mean[reach:])
        reach *= 2
    return log_sum, mean


Z = float(ndtri(0.975))
PRIOR_SD = 2.5
# For one standard deviation of what the covariates leave of the value. Past either, the likelihood is all but flat.
LARGEST_EFFECT, LARGEST_ERROR = 50.0, 100.0
SMALLEST_GAIN = 1e-9
MOST_STEPS = 100
# Keeps the information invertible while a category without cases runs off to infinity. It moves no maximum.
JITTER = 1e-8


class Effect(NamedTuple):
    """On the linear or the log scale."""

    estimate: float
    low: float
    high: float
    error: float
    separated: bool = False


UNKNOWN = Effect(np.nan, np.nan, np.nan, np.nan)


def linear_effect(value: Array, y: Array, covariates: Array) -> Effect:
    """Least squares: b = v'y / v'v for the residuals v and y on the covariates, with Student's interval."""
    axes = covariate_axes(_rows(covariates, len(y)))
    v, rest = project_off(np.array([value, y], float), axes)
    df = len(y) - len(axes) - 1
    if df < 1 or not v @ v > VANISHED * len(y):
        return UNKNOWN
    slope = v @ rest / (v @ v)
    error = np.sqrt(np.sum((rest - slope * v) ** 2) / df / (v @ v))
    return _around(slope, error, stdtrit(df, 0.975))


def logistic_effect(value: Array, case: Array, covariates: Array, sets: Array | None = None) -> Effect:
    """The log odds ratio. With `sets`, given the number of cases in each."""
    case = np.asarray(case, bool)
    groups = _numbered(sets, len(case))
    if sets is not None:
        return _effect(value, covariates, groups, lambda x: conditional_logistic(x, case, groups))
    return _effect(value, covariates, groups, lambda x: logistic(np.c_[x, np.ones(len(x))], case), 1)


def cox_effect(value: Array, time: Array, event: Array, covariates: Array, strata: Array | None = None) -> Effect:
    """The log hazard ratio. Each of the `strata` has a baseline hazard of its own."""
    event = np.asarray(event, bool)
    if not event.any():
        return UNKNOWN
    groups = _numbered(strata, len(time))
    return _effect(value, covariates, groups, lambda x: cox(x, np.asarray(time, float), event, groups))


def heterogeneity(effects: Sequence[Effect]) -> float:
    """The p-value of Q = sum w (b - the w-weighted mean of b)^2, with w = 1 / error^2 (Cochran 1954).

    Q is chi-squared with one degree of freedom fewer than the known effects. NaN with fewer than two.
    """
    known = [(effect.estimate, effect.error**-2) for effect in effects if effect.error > 0]
    if len(known) < 2:
        return np.nan
    estimates, weights = np.array(known).T
    return float(chdtrc(len(known) - 1, weights @ (estimates - np.average(estimates, weights=weights)) ** 2))


def _around(estimate: float, error: float, quantile: float) -> Effect:
    reach = quantile * error
    return Effect(float(estimate), float(estimate - reach), float(estimate + reach), float(error))


def _rows(covariates: Array, n: int) -> Array:
    return np.asarray(covariates, float).reshape(len(covariates), n)


def _numbered(labels: Array | None, n: int) -> Array:
    return np.zeros(n, int) if labels is None else np.unique(labels, return_inverse=True)[1]


def _within(rows: Array, groups: Array) -> Array:
    """Less their groups' means. A row that is constant within the groups becomes exactly zero."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    shifted = rows - rows[:, order[starts]][:, groups]
    rest = shifted - (np.add.reduceat(shifted[:, order], starts, axis=1) / sizes)[:, groups]
    return np.asarray(rest * (rest.var(axis=1) > VANISHED * rows.var(axis=1))[:, None])


def _effect(
    value: Array, covariates: Array, groups: Array, model: Callable[[Array], Likelihood], intercepts: int = 0
) -> Effect:
    """The fit is on orthogonal terms of variance 1, the value first, which leaves its effect the same up to scale."""
    n = len(groups)
    if n < 2:
        return UNKNOWN
    rows = _within(np.vstack([value, _rows(covariates, n)]), groups)
    axes = new_axes(rows[1:][rows[1:].any(axis=1)], np.empty((0, n)))
    rest = project_off(rows[0], axes)
    if not rest.var() > VANISHED:
        return UNKNOWN
    scale = rest.std()
    likelihood = model(np.vstack([rest / scale, axes * np.sqrt(n)]).T.copy())
    start = np.zeros(1 + len(axes) + intercepts)
    beta, top = _maximise(likelihood, start, limit=LARGEST_EFFECT)
    if abs(beta[0]) < LARGEST_EFFECT and _error(top) < LARGEST_ERROR:
        return _around(beta[0] / scale, _error(top) / scale, Z)
    if not _error(_maximise(likelihood, start, held=1)[1]) < LARGEST_ERROR:  # the covariates leave nothing to explain
        return UNKNOWN
    estimate, low, high = _with_prior(likelihood, start, PRIOR_SD * scale) / scale
    return Effect(float(estimate), float(low), float(high), float(high - low) / (2 * Z), separated=True)


def _solve(information: Array, right: Array) -> Array:
    return np.linalg.solve(information + JITTER * np.eye(len(right)), right)


def _error(point: Point) -> float:
    variance = _solve(point.information, np.eye(len(point.score))[0])[0]
    return float(np.sqrt(variance)) if variance > 0 else np.inf


def _maximise(likelihood: Likelihood, beta: Array, held: int = 0, limit: float = np.inf) -> tuple[Array, Point]:
    """Newton's method with step halving. The first `held` terms stay, and it gives up once the first passes `limit`."""
    point = likelihood(beta)
    for _ in range(MOST_STEPS):
        step = np.r_[np.zeros(held), _solve(point.information[held:, held:], point.score[held:])]
        while step @ point.score > SMALLEST_GAIN:
            if (tried := likelihood(beta + step)).log_likelihood > point.log_likelihood:
                break
            step /= 2
        else:
            break
        beta, point = beta + step, tried
        if abs(beta[0]) > limit:
            break
    return beta, point


def _with_prior(likelihood: Likelihood, start: Array, sd: float) -> Array:
    """The maximum of l - (b / sd)^2 / 2, and the two b at which its profile has fallen by Z^2 / 2."""
    first = np.eye(len(start))[0]

    def penalised(beta: Array) -> Point:
        total, score, information = likelihood(beta)
        pull = beta[0] / sd**2
        return Point(total - pull * beta[0] / 2, score - pull * first, information + np.diag(first) / sd**2)

    best, top = _maximise(penalised, start)
    along = _solve(top.information, first) / _error(top) ** 2  # how the other terms follow the first

    def end(side: int) -> float:
        # The profile is concave, so Newton's steps close in from outside.
        beta, step = best, side * Z * _error(top)
        for _ in range(MOST_STEPS):
            beta, point = _maximise(penalised, beta + step * along, held=1)
            step = (top.log_likelihood - Z**2 / 2 - point.log_likelihood) / point.score[0]
            if abs(step) < 1e-6 * sd:
                break
        return float(beta[0])

    return np.array([best[0], end(-1), end(1)])

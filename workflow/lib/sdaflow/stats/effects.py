"""The effect of each of many values on an outcome, given the covariates, with its 95% interval and p-value.

Odds and hazards are fitted by maximum likelihood, with Wald's interval and test, as R's glm and coxph give them. That
fails as a value comes to separate the outcome: the standard error then grows faster than the estimate (Hauck and
Donner 1977). So where the error is large, the profile likelihood l(b) gets Firth's penalty for that one term,

    F(b) = l(b) + log(I(b)) / 2,        I(b) the information on b that the covariates leave,

and the interval holds each b at which F is within 1.92 of its maximum (Firth 1993; Heinze and Schemper 2002).

Covariates are rows without an intercept, and may be collinear.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, stdtr, stdtrit

from sdaflow.common.arrays import Array, spans
from sdaflow.stats.design import VANISHED, covariate_axes, new_axes, project_off
from sdaflow.stats.likelihoods import Likelihood, Point

Z = float(ndtri(0.975))
# For one standard deviation of what the covariates leave of the value.
PENALISED_ERROR = 0.8  # past this, Wald's interval gives way
SEPARATED_ERROR = 4.0  # past this, the far end lies millions of times beyond the near one
LARGEST_EFFECT, LARGEST_ERROR = 50.0, 100.0  # past either, the likelihood is all but flat
SMALLEST_GAIN = 1e-9
MOST_STEPS = 100
# Keeps the information invertible while a category without cases runs off to infinity. It moves no maximum.
JITTER = 1e-8
BLOCK = 2**16  # samples times models, so that a block stays in the cache

# A likelihood from its covariates, of shape (n_samples, n_covariates), and each sample's group: 0, 1, ...
Model = Callable[[Array, Array], Likelihood]


class Effect(NamedTuple):
    """On the linear or the log scale. Each field is a number, or an array with one for each value."""

    estimate: Any
    low: Any
    high: Any
    error: Any
    separated: Any = False  # the data set only the interval's end towards no effect
    p_value: Any = np.nan
    penalised: Any = False

    def each(self) -> list["Effect"]:
        """From the effects of many values, that of each."""
        return [Effect(*own) for own in zip(*(field.tolist() for field in self), strict=True)]


UNKNOWN = Effect(np.nan, np.nan, np.nan, np.nan)


def linear_effects(values: Array, y: Array, covariates: Array) -> Effect:
    """Least squares: b = v'y / v'v for the residuals v and y on the covariates, with Student's interval.

    Parameters
    ----------
    values : ndarray of shape (n_values, n_samples)
    y : ndarray of shape (n_samples,)
    covariates : ndarray of shape (n_covariates, n_samples)
    """
    n, effects = len(y), _unknown(len(values))
    axes = covariate_axes(_rows(covariates, n))
    rest, df = project_off(np.asarray(y, float), axes), n - len(axes) - 1
    for span in spans(len(values), _block(n)) if df >= 1 else []:
        v = project_off(np.asarray(values[span], float), axes)
        squares = np.einsum("ij,ij->i", v, v)
        squares[~(squares > VANISHED * n)] = np.nan
        slope = v @ rest / squares
        effects.estimate[span] = slope
        effects.error[span] = np.sqrt(np.maximum(rest @ rest - slope**2 * squares, 0) / df / squares)
    with np.errstate(all="ignore"):
        reach, t = stdtrit(df, 0.975) * effects.error, np.abs(effects.estimate / effects.error)
    return effects._replace(low=effects.estimate - reach, high=effects.estimate + reach, p_value=2 * stdtr(df, -t))


class Regression:
    """An outcome's likelihood with its covariates fitted, to which values are then added one at a time.

    The fits are on orthogonal terms of variance 1, which leaves a value's effect the same up to its scale.

    Parameters
    ----------
    model : Model
    covariates : ndarray of shape (n_covariates, n_samples)
    groups : ndarray of shape (n_samples,)
        The labels of the strata or matched sets, each of which has a baseline of its own.
    """

    def __init__(self, model: Model, covariates: Array, groups: Array) -> None:
        n = len(groups)
        self._groups = np.unique(groups, return_inverse=True)[1]
        rows = _rows(covariates, n)
        rest = self._within(rows)
        self._axes = new_axes(rest[rest.var(axis=1) > VANISHED * rows.var(axis=1)], np.empty((0, n)))
        self._likelihood = model(self._axes.T * np.sqrt(n), self._groups)
        start = np.zeros((1, 1 + self._likelihood.covariates.shape[1]))
        self._start = _maximise(self._likelihood, np.zeros((n, 1)), start, held=1)[0]

    def _within(self, rows: Array) -> Array:
        """Less their groups' means. A row that is constant within the groups becomes exactly zero."""
        groups = self._groups
        if not groups.any():
            shifted = rows - rows[:, :1]
            return np.asarray(shifted - shifted.mean(axis=1, keepdims=True))
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
        starts = np.cumsum(sizes) - sizes
        shifted = rows - rows[:, order[starts][groups]]
        return np.asarray(shifted - (np.add.reduceat(shifted[:, order], starts, axis=1) / sizes)[:, groups])

    def _terms(self, values: Array) -> tuple[Array, Array]:
        """What the covariates leave of each value, as a column of variance 1 or of zeros, and its scale."""
        rest = project_off(self._within(np.asarray(values, float)), self._axes)
        variance = np.einsum("ij,ij->i", rest, rest) / rest.shape[1]
        scale = np.sqrt(np.where(variance > VANISHED, variance, np.nan))
        rest[np.isnan(scale)] = 0
        return np.ascontiguousarray((rest / np.nan_to_num(scale, nan=1)[:, None]).T), scale

    def _fit(self, terms: Array) -> tuple[Array, Point]:
        return _maximise(self._likelihood, terms, np.repeat(self._start, terms.shape[1], axis=0))

    def residuals(self) -> Array:
        """Each sample's outcome, less what the covariates expect of it."""
        return self._likelihood.residuals(self._start[0, 1:])

    def effects(self, values: Array) -> Effect:
        """Of one more in each row of `values`, of shape (n_values, n_samples). NaN where it cannot be estimated."""
        effects, size = _unknown(len(values)), _block(len(self._groups))
        scale = np.empty(len(values))
        for span in spans(len(values), size):
            terms, scale[span] = self._terms(values[span])
            beta, top = self._fit(terms)
            effects.estimate[span] = beta[:, 0]
            effects.error[span] = np.where(np.abs(beta[:, 0]) < LARGEST_EFFECT, _error(top), np.inf)
        estimate, error = effects.estimate, effects.error
        effects = effects._replace(
            low=estimate - Z * error, high=estimate + Z * error, p_value=2 * ndtr(-np.abs(estimate / error))
        )
        unsure = np.flatnonzero(~(error <= PENALISED_ERROR))
        for rows in (unsure[span] for span in spans(len(unsure), size)):
            terms = self._terms(values[rows])[0]
            known = _error(self._likelihood.at(terms, np.repeat(self._start, len(rows), axis=0))) < LARGEST_ERROR
            _put(effects, rows[~known], UNKNOWN)
            if known.any():
                profile = _Profile(self._likelihood, terms[:, known], self._start)
                _put(effects, rows[known], _penalised(profile, estimate[rows[known]]))
        return Effect._make([*(field / scale for field in effects[:4]), *effects[4:]])

    def change_p_values(self, values: Array, weighted: Callable[[int], Model]) -> Array:
        """For each row of `values`: the score test, at its fit, of a further term v g(t).

        `weighted(k)` is the model in which each event's term is weighted by g(t)^k. With a function g of time, this
        is Grambsch and Therneau's (1994) test of proportional hazards, as in R's cox.zph.
        """
        terms, scale = self._terms(values)
        # The further term is made of the whole value, which is this mix of the fit's terms.
        mix = np.nan_to_num(np.c_[scale, self._within(values) @ self._axes.T / np.sqrt(len(terms))] / scale[:, None])
        beta, top = self._fit(terms)
        once, twice = (weighted(k)(self._likelihood.covariates, self._groups).at(terms, beta) for k in (1, 2))
        fitted = np.isfinite(once.log_likelihood) & (np.abs(beta[:, 0]) < LARGEST_EFFECT)
        edge = np.einsum("mij,mj->mi", once.information, mix)
        variance = np.einsum("mi,mij,mj->m", mix, twice.information, mix)
        variance -= np.sum(edge * _solve(top.information, edge), axis=1)
        fitted &= (_error(top) < LARGEST_ERROR) & (variance > JITTER)
        return np.asarray(chdtrc(1, np.sum(once.score * mix, axis=1) ** 2 / np.where(fitted, variance, np.nan)))


def _unknown(count: int) -> Effect:
    return Effect._make(np.full(count, field) for field in UNKNOWN)


def _put(fields: Sequence[Array], rows: Array, new: Sequence[Any]) -> None:
    for field, own in zip(fields, new, strict=True):
        field[rows] = own


def _block(n: int) -> int:
    return max(BLOCK // n, 1)


def _rows(covariates: Array, n: int) -> Array:
    return np.asarray(covariates, float).reshape(len(covariates), n)


def _solve(information: Array, right: Array) -> Array:
    jittered = information + JITTER * np.eye(right.shape[1])
    try:
        return np.asarray(np.linalg.solve(jittered, right[..., None])[..., 0])
    except np.linalg.LinAlgError:  # rounding has swallowed the jitter
        return np.asarray((np.linalg.pinv(jittered, hermitian=True) @ right[..., None])[..., 0])


def _first_column(point: Point) -> Array:
    """Of each model's covariance matrix."""
    return _solve(point.information, np.broadcast_to(np.eye(point.score.shape[1])[0], point.score.shape))


def _error(point: Point) -> Array:
    variance = _first_column(point)[:, 0]
    return np.sqrt(np.where(variance > 0, variance, np.inf))


def _maximise(likelihood: Likelihood, values: Array, beta: Array, held: int = 0) -> tuple[Array, Point]:
    """Newton's method with step halving, for each model until it gains no more. The first `held` terms stay."""
    beta, point = beta.copy(), likelihood.at(values, beta)
    step, rows = np.zeros(beta.shape), np.flatnonzero(np.isfinite(point.log_likelihood))
    moved = rows
    for _ in range(MOST_STEPS):
        step[moved, held:] = _solve(point.information[moved, held:, held:], point.score[moved, held:])
        rows = rows[np.sum(step[rows] * point.score[rows], axis=1) > SMALLEST_GAIN]
        rows = rows if held else rows[np.abs(beta[rows, 0]) < LARGEST_EFFECT]
        if not len(rows):
            break
        tried = likelihood.at(values if len(rows) == len(beta) else values[:, rows], beta[rows] + step[rows])
        better = tried.log_likelihood > point.log_likelihood[rows]
        moved = rows[better]
        beta[moved] += step[moved]
        _put(point, moved, [field[better] for field in tried])
        step[rows] /= 2
    return beta, point


class _Profile:
    """F(b) of each model, at u = asinh(b): on that scale it is nearly a parabola. Each fit starts from the last."""

    def __init__(self, likelihood: Likelihood, values: Array, start: Array) -> None:
        self._likelihood, self._values = likelihood, values
        self._beta = np.repeat(start, values.shape[1], axis=0)
        self._along = np.zeros(self._beta.shape)  # how the other terms follow the first

    def at(self, u: Array, rows: Array) -> tuple[Array, Array]:
        """For the models in `rows`: F, and the standard error 1 / sqrt(I)."""
        b, last = np.sinh(u), self._beta[rows]
        start = np.c_[b, (last + (b - last[:, 0])[:, None] * self._along[rows])[:, 1:]]
        beta, point = _maximise(self._likelihood, self._values[:, rows], start, held=1)
        column = _first_column(point)
        usable = np.isfinite(point.log_likelihood) & (column[:, 0] > 0)
        self._beta[rows[usable]], self._along[rows[usable]] = beta[usable], column[usable] / column[usable, :1]
        error = np.sqrt(np.where(usable, column[:, 0], 1))
        return np.where(usable, point.log_likelihood - np.log(error), -1e100), error


# On the scale of u.
FURTHEST, LONGEST_STEP, DIFFERENCE, PRECISION = float(np.arcsinh(LARGEST_EFFECT)), 0.7, 0.01, 1e-4
PROFILE_STEPS = 30


def _summit(profile: _Profile, u: Array) -> Array:
    """Newton's method, with derivatives from differences. The longest step is halved whenever the way turns."""
    rows, longest, last = np.arange(len(u)), np.full(len(u), LONGEST_STEP), np.zeros(len(u))
    for _ in range(PROFILE_STEPS):
        below, here, above = (profile.at(u[rows] + shift, rows)[0] for shift in (-DIFFERENCE, 0, DIFFERENCE))
        slope, bend = (above - below) / (2 * DIFFERENCE), (2 * here - above - below) / DIFFERENCE**2
        step = np.where(here > -1e100, slope / np.maximum(bend, JITTER), -u[rows])
        longest[rows] /= np.where(step * last[rows] < 0, 2, 1)
        goal = np.clip(u[rows] + np.clip(step, -longest[rows], longest[rows]), -FURTHEST, FURTHEST)
        last[rows], u[rows] = goal - u[rows], goal
        if not len(rows := rows[np.abs(last[rows]) > np.sqrt(PRECISION)]):
            break
    return u


def _end(profile: _Profile, best: Array, top: Array, reach: Array, side: int) -> tuple[Array, Array]:
    """Where F has fallen by Z^2 / 2, and l there. The secant method, on the logarithms of the reach and the fall."""
    rows, reach, plain = np.arange(len(best)), np.minimum(reach, 2 * LONGEST_STEP), np.empty(len(best))
    last_reach, last_miss = np.full((2, len(best)), np.nan)
    for _ in range(PROFILE_STEPS):
        found, error = profile.at(best[rows] + side * reach[rows], rows)
        plain[rows] = found + np.log(error)
        miss = np.log(np.maximum(top[rows] - found, JITTER) / (Z**2 / 2))
        power = np.nan_to_num((miss - last_miss[rows]) / np.log(reach[rows] / last_reach[rows]), nan=2)
        last_reach[rows], last_miss[rows] = reach[rows], miss
        goal = reach[rows] * np.exp(np.clip(-miss / np.clip(power, 0.5, 10), -LONGEST_STEP, LONGEST_STEP))
        reach[rows] = np.minimum(goal, FURTHEST + LONGEST_STEP - side * best[rows])
        if not len(rows := rows[np.abs(reach[rows] - last_reach[rows]) > PRECISION]):
            break
    return np.sinh(best + side * reach), plain


def _penalised(profile: _Profile, unpenalised: Array) -> Effect:
    """A value separates where the likelihood is very flat, or by itself prefers the far end to the estimate."""
    rows = np.arange(len(unpenalised))
    at_zero = profile.at(np.zeros(len(rows)), rows)[0]
    best = _summit(profile, np.clip(np.arcsinh(unpenalised), -2 * LONGEST_STEP, 2 * LONGEST_STEP))
    top, error = profile.at(best, rows)
    (low, below), (high, above) = (_end(profile, best, top, Z * error / np.cosh(best), side) for side in (-1, 1))
    separated = (np.where(best > 0, above, below) > top + np.log(error)) | (error > SEPARATED_ERROR)
    return Effect(np.sinh(best), low, high, error, separated, chdtrc(1, 2 * np.maximum(top - at_zero, 0)), True)

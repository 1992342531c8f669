"""The log likelihoods of logistic, conditional logistic and Cox regression, for many models at once.

The models share their covariates z, and each has one value v of its own: eta = b v + z gamma. A row of `beta` is one
model's (b, gamma). Samples lie along the first axis, so that sums over samples run across all models together.

statsmodels and lifelines give the same numbers, but fit one model in the time that these take for thousands.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array

LARGEST_ETA = 300.0
# The products of all pairs of covariates are kept up to this many numbers.
MOST_PRODUCTS = 2**22


class Point(NamedTuple):
    log_likelihood: Array  # (n_models,)
    score: Array  # (n_models, n_terms)
    information: Array  # (n_models, n_terms, n_terms)


class Likelihood(ABC):
    def __init__(self, covariates: Array) -> None:
        """`covariates` has the shape (n_samples, n_covariates)."""
        self.covariates = covariates

    @abstractmethod
    def _at(self, values: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The log likelihood, the residuals (observed less expected) and the information. All may share one eta."""

    def at(self, values: Array, beta: Array) -> Point:
        """`values` has the shape (n_samples, n_models), and `beta` (n_models, 1 + n_covariates)."""
        if not beta[:, 0].any() and (beta == beta[0]).all():  # where every fit starts
            eta = self.covariates @ beta[:1, 1:].T
        else:
            eta = values * beta[:, 0] + self.covariates @ beta[:, 1:].T
        with np.errstate(all="ignore"):  # a step that goes too far is halved
            total, residuals, information = self._at(values, eta)
            score = np.empty(beta.shape)
            score[:, 0], score[:, 1:] = _dots(values, residuals), residuals.T @ self.covariates
        usable = np.isfinite(total) & np.isfinite(information).all(axis=(1, 2))
        score[~usable], information[~usable] = 0, 0
        return Point(np.where(usable, total, -np.inf), score, information)

    def residuals(self, gamma: Array) -> Array:
        """Of the model with the covariates alone."""
        eta = self.covariates @ gamma[:, None]
        return self._at(np.zeros_like(eta), eta)[1][:, 0]

    @cached_property
    def _products(self) -> Array:
        z = self.covariates
        return (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)

    def _gram(self, values: Array, weights: Array) -> Array:
        """x' diag(weights) x for each model's x = (v, z)."""
        z, weighted = self.covariates, weights * values
        if z.size * z.shape[1] <= MOST_PRODUCTS:
            shared = (weights.T @ self._products).reshape(weights.shape[1], z.shape[1], z.shape[1])
        else:
            shared = np.array([(z.T * own) @ z for own in weights.T])
        return _bordered(_dots(weighted, values), weighted.T @ z, shared)


def _dots(one: Array, other: Array) -> Array:
    return np.asarray(np.einsum("im,im->m", *np.broadcast_arrays(one, other)))


def _bordered(corner: Array, edge: Array, rest: Array) -> Array:
    matrices = np.empty((len(corner), 1 + edge.shape[1], 1 + edge.shape[1]))
    matrices[:, 0, 0], matrices[:, 0, 1:], matrices[:, 1:, 0], matrices[:, 1:, 1:] = corner, edge, edge, rest
    return matrices


class Logistic(Likelihood):
    """The sum of case eta - log(1 + exp(eta)). The intercept is the last term."""

    def __init__(self, covariates: Array, case: Array) -> None:
        super().__init__(np.c_[covariates, np.ones(len(case))])
        self._sign = np.where(case, 1.0, -1.0)[:, None]

    def _at(self, values: Array, eta: Array) -> tuple[Array, Array, Array]:
        against = np.exp(np.minimum(-self._sign * eta, LARGEST_ETA))  # the odds against the sample's own class
        chance = 1 / (1 + against)
        against *= chance
        return np.log(chance).sum(axis=0), self._sign * against, self._gram(values, against * chance)


class Cox(Likelihood):
    """Over the events: eta - log(R - f D) (Cox 1972; ties as in Efron 1977).

    R sums exp(eta) over the stratum's samples at risk, and D over the d events tied with this one, whose f are
    0, 1 / d, ..., (d - 1) / d. An `event` other than 1 weighs that event's term.

    A sample is at risk for a run of the event times, which is cut into the blocks of a binary tree. R then takes
    additions alone, where differences of running sums would lose the small weights beside the large.
    """

    def __init__(self, covariates: Array, time: Array, event: Array, strata: Array, entry: Array | None = None) -> None:
        from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

        def marks(rows: Array, columns: Array, shape: tuple[int, int], values: Array | None = None) -> csr_array:
            return csr_array((np.ones(len(rows)) if values is None else values, (rows, columns)), shape)

        super().__init__(covariates)
        n, events = len(time), np.flatnonzero(event)
        _, ranks = np.unique([np.full(n, -np.inf) if entry is None else entry, time], return_inverse=True)
        starts, ends = ranks.reshape(2, n) + 2 * n * strata
        events = events[np.argsort(ends[events], kind="stable")]
        moments, firsts, moment, tied = np.unique(ends[events], True, True, True)
        f, places = (np.arange(len(events)) - firsts[moment]) / tied[moment], np.arange(len(events))

        depth = len(moments).bit_length()
        low, high = (np.searchsorted(moments, own, "right") + 2**depth for own in (starts, ends))
        # Samples with the same run are summed first, and so are the events of each tie.
        _, one_of_run, run = np.unique(low * 2 ** (depth + 1) + high, return_index=True, return_inverse=True)
        blocks, runs = _blocks(low[one_of_run], high[one_of_run])
        used = np.unique(blocks)
        above = (moment + 2**depth)[None] >> np.arange(depth + 1)[:, None]
        to_blocks = marks(blocks, runs, (2 ** (depth + 1), len(one_of_run)))[used]
        to_events = marks(np.tile(places, depth + 1), above.ravel(), (len(events), 2 ** (depth + 1)))[:, used]
        ties = np.flatnonzero(tied > 1)
        to_runs, to_ties = marks(run, np.arange(n), (len(one_of_run), n)), marks(moment, events, (len(moments), n))
        self._stages = [
            vstack([to_runs, to_ties[ties]], "csr"),
            block_diag([to_blocks, eye_array(len(ties))], "csr"),
            hstack([to_events, marks(places, moment, (len(events), len(moments)), -f)[:, ties]], "csr"),
        ]
        self._back = [stage.T for stage in reversed(self._stages)]
        self._event, self._weights = np.asarray(event, float), np.asarray(event, float)[events]

    def _at(self, values: Array, eta: Array) -> tuple[Array, Array, Array]:
        eta, weights = eta - eta.max(axis=0), self._weights[:, None]
        risk = np.exp(eta)
        total = _through(self._stages, risk)
        expected = risk * _through(self._back, weights / total)
        own = _through(self._stages, risk * values) / total
        shared = np.empty((risk.shape[1], self.covariates.shape[1], len(total)))
        for at, covariate in enumerate(self.covariates.T):
            shared[:, at] = (_through(self._stages, risk * covariate[:, None]) / total).T
        weighted = weights * own
        edge = (shared @ weighted.T[:, :, None])[:, :, 0]
        means = _bordered(_dots(weighted, own), edge, (shared * self._weights) @ shared.swapaxes(1, 2))
        log_likelihood = self._event @ eta - self._weights @ np.log(total)
        return log_likelihood, self._event[:, None] - expected, self._gram(values, expected) - means


def _through(matrices: list[Any], columns: Array) -> Array:
    for matrix in matrices:
        columns = matrix @ columns
    return columns


def _blocks(low: Array, high: Array) -> tuple[Array, Array]:
    """The nodes that make up each run [low, high) of a tree's leaves, and whose run. Node i has 2i and 2i + 1 below."""
    nodes, owners = [np.empty(0, int)], [np.empty(0, int)]
    while (left := low < high).any():
        for taken, node in ((left & (low % 2 == 1), low), (left & (high % 2 == 1), high - 1)):
            nodes.append(node[taken])
            owners.append(np.flatnonzero(taken))
        low, high = (low + 1) // 2, high // 2
    return np.concatenate(nodes), np.concatenate(owners)


def conditional_logistic(covariates: Array, case: Array, sets: Array) -> Likelihood:
    """With at most one case in each of the `sets` (0, 1, ...), it is Cox's likelihood, which is quicker."""
    if np.bincount(sets, case).max() == 1:
        return Cox(covariates, np.zeros(len(case)), case, sets)
    return ConditionalLogistic(covariates, case, sets)


class ConditionalLogistic(Likelihood):
    """Over the sets, each with m cases: (eta summed over the cases) - log sum over all choices of m of exp(their eta).

    Breslow and Day (1980), Statistical Methods in Cancer Research I, chapter 7. Sets of one shape go together.
    """

    def __init__(self, covariates: Array, case: Array, sets: Array) -> None:
        super().__init__(covariates)
        sizes, cases = np.bincount(sets), np.bincount(sets, case).astype(int)
        order, starts = np.argsort(sets, kind="stable"), np.cumsum(sizes) - sizes
        self._shapes = [
            (order[starts[(sizes == size) & (cases == m)] + np.arange(size)[:, None]], m)
            for size, m in sorted(set(zip(sizes, cases, strict=True)))
            if 0 < m < size
        ]
        self._case = (case & (cases < sizes)[sets]).astype(float)

    def _at(self, values: Array, eta: Array) -> tuple[Array, Array, Array]:
        models, terms = values.shape[1], 1 + self.covariates.shape[1]
        x, eta = np.empty((*values.shape, terms)), np.broadcast_to(eta, values.shape)
        x[:, :, 0], x[:, :, 1:] = values, self.covariates[:, None]
        total, chances, information = self._case @ eta, np.zeros(values.shape), np.zeros((models, terms, terms))
        for members, m in self._shapes:
            log_sum, chances[members], covariance = _over_choices(x[members], eta[members], m)
            total, information = total - log_sum, information + covariance
        return total, self._case[:, None] - chances, information


def _over_choices(x: Array, eta: Array, m: int) -> tuple[Array, Array, Array]:
    """Choose m of each set's members with weight exp(their sum of eta). x is members x sets x models x terms.

    Returns the log of the weights' sum, each member's chance to be chosen, and the covariance of S, the chosen's sum
    of x. The first and last are summed over the sets. The sum for j of the first i is
    B(j, i) = B(j, i - 1) + exp(eta_i) B(j - 1, i - 1) (Gail, Lubin and Rubinstein 1981).
    """
    size, rest = len(x), eta.shape[1:]
    log_sum = np.full((m + 1, *rest), -np.inf)
    log_sum[0] = 0
    taken = np.zeros((size, m + 1, *rest))  # the chance that member i is among j chosen of those up to it
    mean = np.zeros((size + 1, m + 1, *x.shape[1:]))  # of S, for j chosen of those before member i
    for i in range(size):
        least, most = max(m - (size - 1 - i), 1), min(i + 1, m)
        now, fewer = slice(least, most + 1), slice(least - 1, most)
        with_it = log_sum[fewer] + eta[i]
        log_sum[now] = np.logaddexp(log_sum[now], with_it)
        taken[i, now] = np.exp(with_it - log_sum[now])
        mean[i + 1, now] = mean[i, now] + taken[i, now, ..., None] * (mean[i, fewer] + x[i] - mean[i, now])
    left = np.zeros((m + 1, *rest))  # the chance that j of the members up to i are chosen
    left[m] = 1
    chances, halves = np.empty(eta.shape), np.empty(x.shape)  # E[member i is chosen, times (S before it + x_i / 2)]
    for i in reversed(range(size)):
        chosen = (left * taken[i])[1:]
        chances[i] = chosen.sum(axis=0)
        halves[i] = np.einsum("jsm,jsmt->smt", chosen, mean[i, :-1]) + chances[i, ..., None] * x[i] / 2
        left[1:] -= chosen
        left[:-1] += chosen

    def summed_products(one: Array, other: Array) -> Array:
        one, other = (part.reshape(-1, *x.shape[2:]).swapaxes(0, 1) for part in (one, other))
        return np.asarray(one.swapaxes(1, 2) @ other)

    half, means = summed_products(x, halves), mean[size, m]
    return log_sum[m].sum(axis=0), chances, half + half.swapaxes(1, 2) - summed_products(means, means)

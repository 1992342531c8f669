"""Each probe with the outcome, given no other probe: the prefilter, and the moderated tests of associations.tsv.

Here too: which finding accounts for a probe, and which probes lead a program.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, digamma, fdtrc, polygamma

from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.kernels.linear import products
from sdaflow.stats.design import (
    Design,
    Purpose,
    covariate_axes,
    mid_ranks,
    new_axes,
    probe_blocks,
    standardise,
    streams,
    twice_mid_ranks,
)
from sdaflow.stats.scores import Scores

REFERENCE_PROBES = 1000


class Marginal(NamedTuple):
    rho: Array
    p_value: Array


class Screen(NamedTuple):
    tested: Array
    reference: Array  # chosen without regard to the outcome, for genomic control

    @property
    def fitted(self) -> Array:
        return np.asarray(self.tested | self.reference)


def standardised_ranks(values: Array, threads: int = 1) -> Array:
    """Of `values` (probes x samples): each row's mid-ranks, with mean 0 and variance 1."""
    ranks, n = np.empty(values.shape, np.float32), values.shape[1]

    def fill(span: slice) -> None:
        centred = twice_mid_ranks(values[span]) - (n + 1.0)
        ranks[span] = centred / np.sqrt(np.maximum(np.einsum("ij,ij->i", centred, centred), 1) / n)[:, None]

    thread_map(fill, probe_blocks(values), threads)
    return ranks


def _rank_axes(scores: Scores) -> Array:
    if not scores.trend.any():
        return covariate_axes(scores.basis)[1:]
    # The ranks of a martingale residual would follow the censoring.
    outcome = mid_ranks(scores.trend) if scores.survival is None else scores.trend
    return standardise(outcome[None], np.empty((0, len(outcome))))


def _marginal(on_axes: Array, scores: Scores) -> Marginal:
    n = len(scores.trend)
    if not scores.trend.any():
        return Marginal(np.full(len(on_axes), np.nan), chdtrc(on_axes.shape[1], (n - 1) / n * (on_axes**2).sum(axis=1)))
    rho = np.clip(on_axes[:, 0] / n, -1, 1)
    return Marginal(rho, betainc((n - 2) / 2, 0.5, 1 - rho**2))


def marginal_association(ranks: Array, scores: Scores) -> Marginal:
    """Spearman's rho with the trend; for three classes or more, which have none, the Kruskal-Wallis test."""
    return _marginal(products(ranks, _rank_axes(scores)), scores)


def association_of_values(values: Array, scores: Scores, threads: int = 1) -> Marginal:
    """As `marginal_association`, without ever holding the ranks of all probes."""

    axes = _rank_axes(scores)
    blocks = thread_map(lambda span: products(standardised_ranks(values[span]), axes), probe_blocks(values), threads)
    return _marginal(np.concatenate(blocks), scores)


def adjusted_p_values(design: Design, scores: Scores) -> Array:
    """Each probe's F-test against the trend (or the classes) given the covariates alone."""
    axes = new_axes(scores.trend[None] if scores.trend.any() else scores.basis, design.covariates)
    share = np.clip((products(design.x, axes) ** 2).sum(axis=1) / design.x.shape[1], 0, 1)
    return np.asarray(betainc((design.df - len(axes)) / 2, len(axes) / 2, 1 - share))


def no_screen(count: int) -> Screen:
    return Screen(np.ones(count, bool), np.ones(count, bool))


def prefilter(marginal: Marginal, keep: int | None, keys: Array, seed: int, *, controlled: bool) -> Screen:
    """Keep the strongest probes. `controlled` adds a random sample, for genomic control."""
    p = len(keys)
    if keep is None or keep >= p:
        return no_screen(p)
    tested, reference = np.zeros(p, bool), np.zeros(p, bool)
    tested[np.argsort(marginal.p_value, kind="stable")[:keep]] = True
    if controlled:
        reference[np.argsort(streams(keys, seed, Purpose.REFERENCE), kind="stable")[:REFERENCE_PROBES]] = True
    return Screen(tested, reference)


# A residual variance under this share of the median is taken for that much, as its logarithm would rule the fit.
LEAST_VARIANCE = 1e-5
# The findings account for a probe if they make up this share of its covariance with the outcome.
ACCOUNTED_SHARE = 0.5
NO_FINDING = -1
# A program is led by probes whose loading lies beyond this, and named after so many of them.
LEAST_LOADING, LEADING_PROBES, NAMED_GENES = 0.3, 20, 3


class LinearFit(NamedTuple):
    """Every probe regressed on the covariates and on some terms for the outcome."""

    mean: Array  # (n_probes,)
    coefficients: Array  # (n_terms, n_probes)
    mean_square: Array  # (n_probes,): what the terms explain beyond the covariates, for each degree of freedom
    variance: Array  # (n_probes,): of the residuals
    df: tuple[int, int]  # of those two


def fit_probes(blocks: Iterable[tuple[slice, Array]], terms: Array, covariates: Array) -> LinearFit:
    """Least squares for all probes, in one pass over the samples.

    Parameters
    ----------
    blocks : iterable of (slice, ndarray of shape (n_block, n_probes))
        Runs of samples, and their values.
    terms : ndarray of shape (n_terms, n_samples)
        The outcome, or an indicator for each class but the first.
    covariates : ndarray of shape (n_axes, n_samples)
        Orthonormal rows, the intercept first.

    Returns
    -------
    LinearFit
    """
    own, n = new_axes(terms, covariates), terms.shape[1]
    axes, origin = np.concatenate([covariates, own]), None
    on_axes, squares = np.zeros((len(axes), 1)), np.zeros(1)
    for samples, values in blocks:
        origin = values[0].astype(float) if origin is None else origin  # keeps the squares from cancelling
        shifted = values - origin
        on_axes = on_axes + axes[:, samples] @ shifted
        squares = squares + np.einsum("ij,ij->j", shifted, shifted)
    explained, df = on_axes[len(covariates) :], n - len(axes)
    residual = np.maximum(squares - np.einsum("ij,ij->j", on_axes, on_axes), 0)
    coefficients = np.linalg.pinv(own @ terms.T) @ explained
    mean_square = np.einsum("ij,ij->j", explained, explained) / max(len(own), 1)
    return LinearFit(origin + on_axes[0] / np.sqrt(n), coefficients, mean_square, residual / df, (len(own), df))


def _natural_spline(values: Array) -> Array:
    """Columns that span the natural cubic splines with knots at the ends and the tertiles; fewer for few values."""
    count = min(1 + sum(len(values) >= least for least in (3, 6, 30)), len(np.unique(values)))
    knots = np.unique(np.quantile(values, np.linspace(0, 1, count)))
    cubes = np.maximum(values[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones(len(values)), values, bends[:, :-1] - bends[:, -1:]])[:, : len(knots)]


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on 1 / trigamma, which is nearly linear."""
    root = 0.5 + 1 / value
    for _ in range(50):
        trigamma = polygamma(1, root)
        root += trigamma * (1 - trigamma / value) / polygamma(2, root)
    return float(root)


def moderated_p_values(fit: LinearFit, trend: bool = False) -> Array:
    """The moderated t or F of Smyth (2004): F = mean square / s², with s² = (d0 s0² + d variance) / (d0 + d).

    The prior's s0² and d0 match the mean and the spread of the probes' log variances. With `trend`, s0² is a smooth
    function of the probe's mean, as logged counts need (Law, Chen, Shi and Smyth 2014).
    """
    terms, df = fit.df
    if not terms:
        return np.full(len(fit.mean), np.nan)
    floored = np.maximum(fit.variance, LEAST_VARIANCE * (np.median(fit.variance) or 1))
    logs = np.log(floored) - digamma(df / 2) + np.log(df / 2)
    basis = _natural_spline(fit.mean) if trend else np.ones((len(logs), 1))
    if len(logs) <= basis.shape[1]:  # too few probes to learn from
        return np.asarray(fdtrc(terms, df, fit.mean_square / floored))
    smooth = basis @ np.linalg.lstsq(basis, logs)[0]
    excess = np.sum((logs - smooth) ** 2) / (len(logs) - basis.shape[1]) - polygamma(1, df / 2)
    if excess <= 0:  # the variances differ no more than by chance, and d0 is infinite
        return np.asarray(chdtrc(terms, terms * fit.mean_square / (np.exp(smooth) if trend else floored.mean())))
    prior_df = 2 * _inverse_trigamma(excess)
    prior = np.exp(smooth + digamma(prior_df / 2) - np.log(prior_df / 2))
    posterior = (prior_df * prior + df * fit.variance) / (prior_df + df)
    return np.asarray(fdtrc(terms, min(prior_df + df, df * len(logs)), fit.mean_square / posterior))


def covariance_shares(rows: Array, parts: Array, trend: Array) -> Array:
    """Split each row's covariance with the trend into a share for each part, and a rest.

    With b the row's coefficients on all parts together, part k has b_k cov(part_k, trend) / cov(row, trend).

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_samples)
    parts : ndarray of shape (n_parts, n_samples)
    trend : ndarray of shape (n_samples,)
        The covariates have been taken out of all three.

    Returns
    -------
    ndarray of shape (n_rows, n_parts)
    """
    products = rows @ np.vstack([parts, trend]).T.astype(rows.dtype)
    coefficients = products[:, :-1] @ np.linalg.pinv(parts @ parts.T, rcond=1e-8, hermitian=True)
    total = np.where(products[:, -1:] == 0, np.inf, products[:, -1:])
    return np.asarray(coefficients * (parts @ trend) / total)


def accounting_findings(rows: Array, findings: Array, trend: Array) -> Array:
    """For each row, the finding with the largest of `covariance_shares`, or NO_FINDING if together they have little."""
    shares = covariance_shares(rows, findings, trend)
    return np.where(shares.sum(axis=1) >= ACCOUNTED_SHARE, shares.argmax(axis=1), NO_FINDING)


def program_leaders(x: Array, loadings: Array, program: Array, trend: Array, with_trend: Array) -> tuple[Array, bool]:
    """The probes that carry a program's link to the outcome, from both of its ends.

    They are ranked by their loading times their own correlation with the trend.

    Parameters
    ----------
    x : ndarray of shape (n_probes, n_samples)
    loadings : ndarray of shape (n_probes,)
    program, trend : ndarray of shape (n_samples,)
        The covariates have been taken out of both, as out of `x`.
    with_trend : ndarray of shape (n_probes,)
        x @ trend, which all programs share.

    Returns
    -------
    probes : ndarray
        Best first. Where no loading is large enough, the probes with the largest.
    diffuse : bool
        Whether the first few together account for under half of the program's covariance with the trend.
    """
    loaded = np.flatnonzero(np.abs(loadings) > LEAST_LOADING)
    carried = loadings[loaded] * with_trend[loaded] * np.sign(program @ trend)
    probes = loaded[np.argsort(-carried, kind="stable")[: min(LEADING_PROBES, int((carried > 0).sum()))]]
    if not len(probes):
        return np.argsort(-np.abs(loadings), kind="stable")[:LEADING_PROBES], True
    kept = covariance_shares(program[None], x[probes[:NAMED_GENES]].astype(float), trend).sum()
    return probes, bool(kept < ACCOUNTED_SHARE)

"""Each probe's association with the outcome on its own, and the prefilter that rests on it."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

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

"""The design matrix: the probes on the tests' scale, with the covariates projected out.

Here too are the projections that every test is made of, the design's spectrum, and the random streams of its probes.
Matrices have a row for each probe or variable, and a column for each sample.
"""

import zlib
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.kernels.linear import orthonormalise
from sdaflow.kernels.ranking import doubled_ranks

# In standard deviations: the furthest that a value counts in a tempered score.
CLIP = 4


def mid_ranks(values: Array) -> Array:
    """As scipy.stats.rankdata, whose import would add half a second to every job."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[inverse])


def normal_scores(values: Array) -> Array:
    """Van der Waerden's scores: the normal quantile of mid-rank / (n + 1)."""
    return np.asarray(ndtri(mid_ranks(values) / (len(values) + 1)))


def unit_rows(rows: Array) -> Array:
    """Of mean 0 and variance 1 along the last axis. A constant row becomes zeros."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.einsum("...j,...j->...", centred, centred) / rows.shape[-1])
    centred /= np.where(np.ptp(rows, axis=-1) > 0, spread, np.inf)[..., None]
    return np.asarray(centred)


def tempered(values: Array, scores: Array) -> Array:
    """(normal score + clip(standardised value, -4, 4)) / 2, of values and their normal `scores`.

    The scores tame a skewed distribution, while the values keep a few extreme samples apart from the rest.
    """
    return np.asarray((scores + np.clip(unit_rows(values), -CLIP, CLIP)) / 2)


class Strata(NamedTuple):
    """Samples that are compared only with each other: the members of a matched set, or of a pooled cohort."""

    labels: Array
    matched: bool  # small sets, which a fold keeps whole; otherwise cohorts, each with a scale of its own


def positions_by_label(labels: Array) -> list[Array]:
    """Where each distinct label is, in the labels' sorted order."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.unique(labels, return_counts=True)[1])[:-1])


def within(labels: Array | None, function: Callable[..., Array], *arrays: Array) -> Array:
    """`function` of each stratum's part of the arrays. Samples lie along the last axis, of its result too."""
    if labels is None:
        return function(*arrays)
    strata = positions_by_label(labels)
    parts = [function(*(array[..., own] for array in arrays)) for own in strata]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(strata))]


def centred_within(labels: Array | None, rows: Array) -> Array:
    """Less each stratum's mean. Without strata, the rows as they are."""
    return rows if labels is None else within(labels, lambda part: part - part.mean(axis=-1, keepdims=True), rows)


def crossed(one: Array, other: Array | None) -> Array:
    """A label for each pair of labels that occurs."""
    return one if other is None else np.unique([one, other], axis=1, return_inverse=True)[1].ravel()


# A row that keeps less than this share of its squared length after a projection is taken for zero.
VANISHED = 1e-10
# With fewer probes than this, the lasso's penalty is still that of so many.
FEWEST_PROBES = 10
# Covariates that take more of the samples than this, as matched sets do, make chance correlations clearly larger.
ABSORBED_SHARE = 0.25
BLOCK = 512


class Design(NamedTuple):
    x: Array  # probes x samples, float32: orthogonal to the covariates, and of variance 1 or all zero
    covariates: Array  # orthonormal rows that span the intercept and the covariates

    @property
    def df(self) -> int:
        return int(self.x.shape[1] - len(self.covariates))

    @property
    def lambda0(self) -> float:
        """The lasso's penalty: the correlation that one null probe in p exceeds."""
        p, n = self.x.shape
        if len(self.covariates) > ABSORBED_SHARE * n:
            n = self.df
        return float(-ndtri(1 / max(p, FEWEST_PROBES)) / np.sqrt(n))


class Units(NamedTuple):
    """What is tested: probes, or groups of them."""

    targets: Array  # units x samples: the tested variable of each
    members: Ragged  # the probes that a unit may not be conditioned on
    keys: Array  # what its random streams derive from

    def take(self, rows: Array) -> "Units":
        is_run = len(rows) > 0 and bool(np.all(np.diff(rows) == 1))
        targets = self.targets[rows[0] : rows[-1] + 1] if is_run else self.targets[rows]  # a view where possible
        return Units(targets, self.members.take(rows), self.keys[rows])


def probe_units(design: Design, keys: Array) -> Units:
    p = len(design.x)
    return Units(design.x, Ragged.from_sizes(np.ones(p, np.int64), np.arange(p)), keys)


def twice_mid_ranks(values: Array) -> Array:
    """Within each row. Doubled, they are whole numbers."""
    values = np.array(values, dtype=np.float32, order="C")
    return doubled_ranks(values, np.argsort(values, axis=1))


def project_off(rows: Array, axes: Array) -> Array:
    """The residuals of `rows` (..., n_samples) on orthonormal `axes` (n_axes, n_samples)."""
    return np.asarray(rows - (rows @ axes.T) @ axes)


def new_axes(rows: Array, axes: Array) -> Array:
    """Orthonormal rows for what `rows` add to the orthonormal `axes`. Collinear rows add nothing."""
    rows = np.asarray(rows, dtype=np.float64)
    rest = np.ascontiguousarray(project_off(project_off(rows, axes), axes))
    orthonormalise(rest, VANISHED * np.einsum("ij,ij->i", rows, rows))
    return rest[rest.any(axis=1)]


def covariate_axes(covariates: Array) -> Array:
    """Orthonormal rows that span the intercept, which comes first, and `covariates` (n_rows, n_samples)."""
    n = covariates.shape[1]
    intercept = np.full((1, n), 1 / np.sqrt(n))
    return np.concatenate([intercept, new_axes(covariates - covariates.mean(axis=1, keepdims=True), intercept)])


def standardise(rows: Array, axes: Array) -> Array:
    """Centred, projected off the `covariate_axes` and of variance 1. A row that they explain becomes zeros."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    rest = project_off(centred, axes[1:]) if len(axes) > 1 else centred
    variance = np.einsum("ij,ij->i", rest, rest) / rows.shape[1]
    alive = (variance > VANISHED * centred.var(axis=1)) & (np.ptp(rows, axis=1) > 0)
    scale = np.zeros(len(rows))
    scale[alive] = 1 / np.sqrt(variance[alive])
    return np.asarray(rest * scale[:, None])


def transformed(values: Array, transform: str) -> Array:
    """Each row as `ranks` (its normal scores), as `tempered` scores, or as its `values`."""
    if transform == "values":
        return values.astype(float, order="C")
    n = values.shape[1]
    scores = ndtri(np.arange(2 * n + 1) / (2 * n + 2))[twice_mid_ranks(values)]
    return np.asarray(scores if transform == "ranks" else tempered(values.astype(float, order="C"), scores))


def make_design(
    values: Array, covariates: Array | None = None, *, transform: str, cohorts: Array | None = None, threads: int = 1
) -> Design:
    """Put the probes on the tests' scale, and project the covariates out.

    Parameters
    ----------
    values : ndarray of shape (n_probes, n_samples)
    covariates : ndarray of shape (n_rows, n_samples), optional
    transform : {"tempered", "ranks", "values"}
    cohorts : ndarray of shape (n_samples,), optional
        Labels of pooled cohorts, each of which is transformed and scaled on its own.
    threads : int

    Returns
    -------
    Design
    """
    axes = covariate_axes(np.empty((0, values.shape[1])) if covariates is None else covariates)
    x = np.empty(values.shape, np.float32)

    def scaled(rows: Array) -> Array:
        return transformed(rows, transform) if cohorts is None else unit_rows(transformed(rows, transform))

    def fill(span: slice) -> None:
        x[span] = standardise(within(cohorts, scaled, values[span]), axes)

    thread_map(fill, spans(len(values), BLOCK), threads)
    return Design(x, axes)


# K is summed over fixed blocks of probes in a fixed order, so that it does not depend on the threads.
SIMILARITY_BLOCK = 4096


class Spectrum(NamedTuple):
    """Of the samples' similarity K = x'x / p. The outcome model and the programs share it."""

    values: Array  # df eigenvalues, largest first
    vectors: Array  # df x samples: orthonormal rows, orthogonal to the covariates


def similarity(x: Array, threads: int = 1, order: Array | None = None) -> Array:
    """K = x'x / p, of shape (n_samples, n_samples), summed over the probes in this `order`."""

    def product_of(block: slice) -> Array:
        rows = x[block if order is None else order[block]]
        return np.asarray(rows.T @ rows)

    total, blocks = np.zeros((x.shape[1], x.shape[1])), spans(len(x), SIMILARITY_BLOCK)
    for turn in spans(len(blocks), threads):
        for product in thread_map(product_of, blocks[turn], threads):
            total += product
    return total / len(x)


def spectrum_of(design: Design, threads: int = 1, order: Array | None = None) -> Spectrum:
    """With an `order` that follows from the probes' names, even the rounding does not depend on the file's."""
    covariates, matrix = design.covariates, similarity(design.x, threads, order)
    # The covariates' axes get the eigenvalue -1, which tells them from directions that no probe spans.
    matrix -= covariates.T @ covariates
    values, columns = np.linalg.eigh(matrix)
    largest_first = np.arange(len(values) - 1, len(covariates) - 1, -1)
    return Spectrum(np.maximum(values[largest_first], 0), np.ascontiguousarray(columns[:, largest_first].T))


class Purpose(IntEnum):
    FOLDS = 1
    KNOCKOFFS = 2
    REFERENCE = 3
    SELF_CHECK = 4
    OUTCOME_MODEL = 5
    SIGNALS = 6
    PREDICTION = 7


def name_keys(names: Iterable[str]) -> Array:
    """A number for each probe's or group's name, so that its random draws do not depend on its place in the file."""
    return np.array([zlib.crc32(name.encode()) for name in names], dtype=np.uint32)


def name_order(keys: Array) -> Array:
    return np.argsort(keys, kind="stable")


def streams(keys: Array, seed: int, purpose: Purpose) -> Array:
    """A generator's state for each key, mixed by splitmix64's finaliser."""
    mixed = keys.astype(np.uint64) + np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))

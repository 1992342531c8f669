"""The design matrix: the probes on the tests' scale, with the covariates projected out.

Here too are the projections that every test is made of, the design's spectrum, and the random streams of its probes.
Matrices have a row for each probe or variable, and a column for each sample.
"""

import zlib
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, cast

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


def column_labels(rows: Iterable[Array]) -> Array:
    """0, 1, ... for the distinct columns, in their sorted order. `np.unique` along an axis takes ten times as long."""
    labels: Array = np.zeros(1, np.intp)
    for row in rows:
        distinct, places = np.unique(row, return_inverse=True)
        labels = np.unique(labels * len(distinct) + places, return_inverse=True)[1]
    return labels


def crossed(one: Array, other: Array | None) -> Array:
    """A label for each pair of labels that occurs."""
    return one if other is None else column_labels([one, other])


# A row that keeps less than this share of its squared length after a projection is taken for zero.
VANISHED = 1e-10
# The same for what is worked out in single precision.
LEAST_VARIANCE = 1e-4
# With fewer probes than this, the lasso's penalty is still that of so many.
FEWEST_PROBES = 10
# Covariates that take more of the samples than this, as matched sets do, make chance correlations clearly larger.
ABSORBED_SHARE = 0.25
# With more samples, nothing may take time or memory in proportion to their square.
LARGE = 1500
# With so many samples for each probe as well, a probe is tested given all the others. With fewer, that loses power.
SAMPLES_PER_PROBE = 8
# Probes are worked on in blocks of so many; in a large design, of about so many cells.
BLOCK, BLOCK_CELLS, LEAST_BLOCK = 512, 500_000, 8
# More rows of a large design are made orthonormal by halves, with matrix products.
ROWS_ONE_BY_ONE = 8
MOST_PRODUCTS = 40


class Design(NamedTuple):
    x: Array  # probes x samples, float32: orthogonal to the covariates, and of variance 1 or all zero
    covariates: Array  # orthonormal rows that span the intercept and the covariates

    @property
    def df(self) -> int:
        return int(self.x.shape[1] - len(self.covariates))

    @property
    def is_large(self) -> bool:
        return bool(self.x.shape[1] > LARGE)

    @property
    def is_tall(self) -> bool:
        return self.is_large and self.df >= SAMPLES_PER_PROBE * len(self.x)

    @property
    def lambda0(self) -> float:
        """The lasso's penalty: the correlation that one null probe in p exceeds."""
        p, n = self.x.shape
        if len(self.covariates) > ABSORBED_SHARE * n:
            n = self.df
        return float(-ndtri(1 / max(p, FEWEST_PROBES)) / np.sqrt(n))


class Units(NamedTuple):
    """What is tested: probes, or groups of them."""

    targets: Array  # units x samples: the tested variable of each. It has no columns where there are `weights`
    members: Ragged  # the probes that a unit may not be conditioned on
    keys: Array  # what its random streams derive from
    weights: Array | None = None  # of each member in its unit's variable

    def take(self, rows: Array) -> "Units":
        is_run = len(rows) > 0 and bool(np.all(np.diff(rows) == 1))
        targets = self.targets[rows[0] : rows[-1] + 1] if is_run else self.targets[rows]  # a view where possible
        weights = None if self.weights is None else self.weights[self.members.positions(rows)]
        return Units(targets, self.members.take(rows), self.keys[rows], weights)

    def variables(self, x: Array) -> Array:
        """The `targets`, also where they are held as weights on the probes x."""
        if self.weights is None:
            return np.array(self.targets)
        rows = [self.weights[self.members.owners == at] @ x[self.members.row(at)] for at in range(len(self.keys))]
        return np.reshape(rows, (len(rows), x.shape[1])).astype(np.float32)


def probe_units(design: Design, keys: Array) -> Units:
    p = len(design.x)
    return Units(design.x, Ragged.from_sizes(np.ones(p, np.int64), np.arange(p)), keys)


def twice_mid_ranks(values: Array) -> Array:
    """Within each row. Doubled, they are whole numbers."""
    values = np.array(values, dtype=np.float32, order="C")
    # Sorting whole numbers that hold a value and its place is several times quicker than argsort.
    bits = values.view(np.int32)
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64) << 32
    keys |= np.arange(values.shape[1])
    keys.sort(axis=1)
    keys &= 0xFFFFFFFF
    return doubled_ranks(values, keys)


def probe_blocks(matrix: Array) -> list[slice]:
    """Runs of the rows of probes x samples, small enough to be worked on in double precision."""
    p, n = matrix.shape
    return spans(p, BLOCK if n <= LARGE else max(BLOCK_CELLS // n, LEAST_BLOCK))


def single_products(x: Array, rows: Array, threads: int = 1) -> Array:
    """x rows', of shape (n_probes, n_rows), in single precision."""
    columns = np.ascontiguousarray(rows.T, np.float32)
    if isinstance(x, SubsetMatrix):
        return x @ columns
    return np.concatenate(thread_map(lambda span: x[span] @ columns, spans(len(x), BLOCK), threads))


def project_off(rows: Array, axes: Array) -> Array:
    """The residuals of `rows` (..., n_samples) on orthonormal `axes` (n_axes, n_samples)."""
    return np.asarray(rows - np.dot(rows @ axes.T, axes))  # for a single axis, `@` would not use BLAS


def _orthonormalise(rows: Array, floors: Array) -> None:
    if len(rows) <= ROWS_ONE_BY_ONE or rows.shape[1] <= LARGE:
        orthonormalise(rows, floors)
        return
    half = len(rows) // 2
    _orthonormalise(rows[:half], floors[:half])
    rows[half:] -= (rows[half:] @ rows[:half].T) @ rows[:half]
    _orthonormalise(rows[half:], floors[half:])


def new_axes(rows: Array, axes: Array) -> Array:
    """Orthonormal rows for what `rows` add to the orthonormal `axes`. Collinear rows add nothing."""
    rows = np.asarray(rows, dtype=np.float64)
    rest = np.ascontiguousarray(project_off(project_off(rows, axes), axes))
    _orthonormalise(rest, VANISHED * np.einsum("ij,ij->i", rows, rows))
    return rest[rest.any(axis=1)]


def covariate_axes(covariates: Array) -> Array:
    """Orthonormal rows that span the intercept, which comes first, and `covariates` (n_rows, n_samples)."""
    n = covariates.shape[1]
    intercept = np.full((1, n), 1 / np.sqrt(n))
    return np.concatenate([intercept, new_axes(covariates - covariates.mean(axis=1, keepdims=True), intercept)])


def covariate_products(rows: Array, covariates: Array) -> Array:
    """The covariates' fit to each of `rows`, times each covariate: where an effect such as age's differs by sex.

    Many samples would show any probe that shares such an interaction with the outcome. `covariates` are a design's
    axes. Of very many only the last count, as strata come first.
    """
    fitted = unit_rows((rows @ covariates[1:].T) @ covariates[1:])
    return np.asarray(fitted[:, None] * covariates[1:][-max(MOST_PRODUCTS // len(rows), 1) :]).reshape(
        -1, rows.shape[1]
    )


def standardise(rows: Array, axes: Array) -> Array:
    """Centred, projected off the `covariate_axes` and of variance 1. A row that they explain becomes zeros."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    rest = project_off(centred, axes[1:]) if len(axes) > 1 else centred
    variance = np.einsum("ij,ij->i", rest, rest) / rows.shape[1]
    alive = (variance > VANISHED * centred.var(axis=1)) & (np.ptp(rows, axis=1) > 0)
    scale = np.zeros(len(rows))
    scale[alive] = 1 / np.sqrt(variance[alive])
    return np.asarray(rest * scale[:, None])


@lru_cache(maxsize=32)
def _scores_of_doubled_ranks(n: int) -> Array:
    return np.asarray(ndtri(np.arange(2 * n + 1) / (2 * n + 2)))


def transformed(values: Array, transform: str) -> Array:
    """Each row as `ranks` (its normal scores), as `tempered` scores, or as its `values`."""
    if transform == "values":
        return values.astype(float, order="C")
    n = values.shape[1]
    scores = _scores_of_doubled_ranks(n).take(twice_mid_ranks(values))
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
        Labels of pooled cohorts, each of which is transformed on its own, and scaled once the covariates are out.
    threads : int

    Returns
    -------
    Design
    """
    axes = covariate_axes(np.empty((0, values.shape[1])) if covariates is None else covariates)
    x = np.empty(values.shape, np.float32)

    def scaled(rows: Array) -> Array:
        return transformed(rows, transform) if cohorts is None else unit_rows(transformed(rows, transform))

    # What the covariates leave of a probe's variance differs between cohorts whose covariates are spread differently.
    is_adjusted_pool = cohorts is not None and len(axes) > len(np.unique(cohorts))
    own_df = 1 - np.einsum("ij,ij->j", axes, axes)

    def rescaled(rows: Array, df: Array) -> Array:
        variance = np.einsum("ij,ij->i", rows, rows) / max(df.sum(), 1)
        return np.asarray(rows / np.sqrt(np.where(variance > LEAST_VARIANCE, variance, np.inf))[:, None])

    def fill(span: slice) -> None:
        rows = standardise(within(cohorts, scaled, values[span]), axes)
        x[span] = standardise(within(cohorts, rescaled, rows, own_df), axes) if is_adjusted_pool else rows

    thread_map(fill, probe_blocks(values), threads)
    return Design(x, axes)


class SubsetMatrix:
    """A tall design's x in some of its samples, with their covariates projected out, on the scale that all gave.

    As an array it would be as large as the cohort, for each outcome of a scan. So it only gives what the tests ask of
    x: some of its rows, its products from either side, and its Gram matrix.

    Parameters
    ----------
    x, gram : ndarray of shape (n_probes, n_samples) and (n_probes, n_probes)
        Of all samples.
    samples : ndarray of shape (n_kept,)
        Their positions.
    axes : ndarray of shape (n_axes, n_kept)
        From `covariate_axes`. In these samples, they must span the whole design's.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to `__rmatmul__`
    dtype = np.dtype(np.float32)

    def __init__(self, x: Array, gram: Array, samples: Array, axes: Array) -> None:
        self._x, self._gram, self._samples, self._axes = x, gram, samples, axes.astype(np.float32)
        self._covariates, self.shape = axes, (len(x), len(samples))
        self._on_axes = self._of_kept(axes.T).astype(float)
        # Sums run over the fewer of the kept and the dropped samples.
        self._keeps_few = 2 * len(samples) < x.shape[1]
        self._few = samples if self._keeps_few else np.setdiff1d(np.arange(x.shape[1]), samples, assume_unique=True)
        squares = np.concatenate(
            [np.square(x[own].take(self._few, axis=1), dtype=float).sum(axis=1) for own in probe_blocks(x)]
        )
        squares = (squares if self._keeps_few else gram.diagonal() - squares) - (self._on_axes**2).sum(axis=1)
        self._scale = np.where(squares > LEAST_VARIANCE * len(samples), squares / len(samples), np.inf) ** -0.5

    def _of_kept(self, columns: Array) -> Array:
        padded = np.zeros((self._x.shape[1], *columns.shape[1:]), np.float32)
        padded[self._samples] = columns
        return np.asarray(self._x @ padded)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, probes: Array | list[int] | slice | int) -> Array:
        rows = project_off(self._x[probes].take(self._samples, axis=-1), self._axes)
        return np.asarray(rows * self._scale[probes, None].astype(np.float32))

    def __matmul__(self, columns: Array) -> Array:
        return np.asarray(self._of_kept(project_off(columns.T, self._axes).T).T * self._scale, np.float32).T

    def __rmatmul__(self, rows: Array) -> Array:
        return project_off(((rows * self._scale).astype(np.float32) @ self._x).take(self._samples, axis=-1), self._axes)

    def gram(self) -> Array:
        blocks = spans(len(self._few), SIMILARITY_BLOCK)
        gram = _sum_of_squares(lambda own: self._x.take(self._few[own], axis=1).T, blocks, len(self), 1)
        gram = gram if self._keeps_few else np.subtract(self._gram, gram, out=gram)
        gram -= self._on_axes @ self._on_axes.T
        gram *= self._scale
        gram *= self._scale[:, None]
        return gram

    @property
    def design(self) -> Design:
        return Design(cast(Array, self), self._covariates)


# K and G are summed over fixed blocks in a fixed order, so that they do not depend on the threads.
SIMILARITY_BLOCK = 4096
# Of a large design, so many eigenvectors are found, in so many rounds of subspace iteration.
LEADING, ITERATIONS = 128, 2
# Single precision cannot tell an eigenvalue under this share of the largest from zero.
LEAST_EIGENVALUE = 1e-6


class Spectrum(NamedTuple):
    """Of the samples' similarity K = x'x / p. The outcome model and the programs share it."""

    values: Array  # largest first: all df eigenvalues, or the leading ones of a large design
    vectors: Array  # values x samples: orthonormal rows, orthogonal to the covariates
    rest: float = 0.0  # the mean of the eigenvalues that are left out


def _sum_of_squares(block_of: Callable[[slice], Array], blocks: list[slice], size: int, threads: int) -> Array:
    def product_of(block: slice) -> Array:
        rows = block_of(block)
        return np.asarray(rows.T @ rows)

    total = np.zeros((size, size))
    for turn in spans(len(blocks), threads):
        for product in thread_map(product_of, blocks[turn], threads):
            total += product
    return total


def similarity(x: Array, threads: int = 1, order: Array | None = None) -> Array:
    """K = x'x / p, of shape (n_samples, n_samples), summed over the probes in this `order`."""
    blocks = spans(len(x), SIMILARITY_BLOCK)
    return _sum_of_squares(lambda own: x[own if order is None else order[own]], blocks, x.shape[1], threads) / len(x)


def gram_of(x: Array, threads: int = 1) -> Array:
    """G = x x', of shape (n_probes, n_probes)."""
    return _sum_of_squares(lambda own: x[:, own].T, spans(x.shape[1], SIMILARITY_BLOCK), len(x), threads)


def spectrum_of_rows(rows: Array, design: Design, varies: Array) -> Spectrum:
    """The leading spectrum, from a few `rows` (n_rows, n_samples) for which rows' rows / p is K's leading part.

    `varies` is a mask of the probes that are not all zero.
    """
    (p, n), rows = design.x.shape, project_off(rows.astype(float), design.covariates)
    squares, columns = np.linalg.eigh(rows @ rows.T)
    kept = np.flatnonzero(squares > LEAST_EIGENVALUE * squares[-1])[::-1][: design.df - 1]
    values, trace = squares[kept] / p, n * np.mean(varies)
    rest = max(trace - values.sum(), 0) / (design.df - len(kept))
    return Spectrum(values, (columns[:, kept] / np.sqrt(squares[kept])).T @ rows, float(rest))


def _leading_spectrum(design: Design, threads: int, order: Array | None, gram: Array | None) -> Spectrum:
    """By randomized subspace iteration (Halko, Martinsson and Tropp 2011), on the probes' side."""
    x = design.x

    def combined(columns: Array) -> Array:
        rows, blocks = np.ascontiguousarray(columns.T, np.float32), spans(x.shape[1], SIMILARITY_BLOCK)
        return np.hstack(thread_map(lambda own: rows @ x[:, own], blocks, threads))

    columns = np.random.default_rng(0).standard_normal((len(x), min(LEADING, len(x))))
    columns = columns if order is None else columns[np.argsort(order)]
    for _ in range(ITERATIONS if gram is None else 4 * ITERATIONS):  # on G, a round costs next to nothing
        columns = np.linalg.qr(single_products(x, combined(columns), threads) if gram is None else gram @ columns)[0]
    return spectrum_of_rows(combined(columns), design, np.asarray(x[:, :: x.shape[1] // LARGE].any(axis=1)))


def spectrum_of(design: Design, threads: int = 1, order: Array | None = None, gram: Array | None = None) -> Spectrum:
    """All of it, or for a large design its leading part.

    Parameters
    ----------
    design : Design
    threads : int
    order : ndarray of shape (n_probes,), optional
        With one that follows from the probes' names, the result does not depend on the file's order.
    gram : ndarray of shape (n_probes, n_probes), optional
        From `gram_of`. It only saves time.

    Returns
    -------
    Spectrum
    """
    if design.is_large:
        return _leading_spectrum(design, threads, order, gram)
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

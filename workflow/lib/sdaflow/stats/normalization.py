"""Guess the scale of expression values, transform them, and measure how far each sample lies from the others.

Here alone, matrices have one sample a row. Where a function takes `out`, that may be the input itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.stats.design import mid_ranks

PRIOR_COUNT = 2
# No log2 expression comes near this; any unlogged matrix passes it.
LOG_CEILING = 50
SAMPLED_CELLS = 1_000_000
CENTRED_SHARE = 0.4  # of negative values, in log ratios and z-scores
COUNT_FLOOR = 5000  # in reads, the weakest hundredth of the values lies far below this
# Salmon and RSEM share out only the ambiguous reads, so many of their counts stay whole.
WHOLE_SHARE, SMALL_COUNT = 0.25, 100
NEAR_100, SHARE_AT_EACH_END = 90, 0.03
ZERO_GAP = {"intensity": 50, "log": 8}
RATIO_TRIM, LEVEL_TRIM = 0.3, 0.05
CELLS_A_BLOCK = 4_000_000
SAMPLES_SEEN = 2000  # where a glance at the values is enough


def spread_evenly(count: int, most: int) -> Array:
    """At most so many positions in range(count), from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def blocks_of(count: int, cells_each: int) -> list[slice]:
    """Runs of rows or columns that are small enough to be copied."""
    return spans(count, max(CELLS_A_BLOCK // max(cells_each, 1), 1))


def some_samples(values: Array) -> Array:
    """A view of evenly spread rows."""
    return values[:: (len(values) - 1) // SAMPLES_SEEN + 1]


def _some_known(values: Array) -> Array:
    values = some_samples(values)
    values = values[:, :: max(values.size // SAMPLED_CELLS, 1)]
    return np.asarray(values[np.isfinite(values)])


def are_percentages(values: Array) -> bool:
    """They fill the range from 0 to 100 and stop there, where counts and intensities thin out in a long tail."""
    known = _some_known(values)
    if not len(known) or known.min() < 0 or not NEAR_100 <= known.max() <= 100:
        return False
    return bool(min(np.mean(known < 25), np.mean(known > 75)) >= SHARE_AT_EACH_END)


def guess_scale(values: Array) -> str:
    """log, intensity or counts. Percentages need no transformation, and so count as log."""
    known = _some_known(values)
    if are_percentages(values):
        return "log"
    if not len(known) or np.quantile(known, 0.999) <= LOG_CEILING or np.mean(known < 0) > CENTRED_SHARE:
        return "log"
    positive = known[known > 0]
    if known.min() < 0 or np.quantile(positive, 0.01) > COUNT_FLOOR:
        return "intensity"
    # Large intensities are often printed without decimals, so only the small values tell.
    small = positive[positive <= np.quantile(positive, 0.25)]
    estimated = np.mean(small % 1 == 0) > WHOLE_SHARE and small.min() <= SMALL_COUNT
    return "counts" if estimated or np.all(positive % 1 == 0) else "intensity"


def zeros_stand_apart(values: Array, scale: str) -> bool:
    """A measured zero has small values beside it. One that means "not measured" lies far below all others."""
    known = _some_known(values)
    if scale == "counts" or not known.any() or known.min() != 0:
        return False
    return bool(np.quantile(known[known > 0], 0.001) >= ZERO_GAP[scale])


_LOG, _LOG_PLUS_ONE, _ASINH = "log2(x)", "log2(x + 1)", "asinh(x / 2) / ln 2"
LOG_FORMULAS: dict[str, Callable[[Array], Array]] = {
    _LOG: np.log2,
    _LOG_PLUS_ONE: lambda values: np.log2(values + 1),
    _ASINH: lambda values: np.arcsinh(values / 2) / np.float32(np.log(2)),  # a log2 that allows negative values
}


def log_formula(least: float) -> str:
    """The key of `LOG_FORMULAS` for intensities that go down to this value."""
    return _LOG if least > 0 else _LOG_PLUS_ONE if least == 0 else _ASINH


def _within_trim(values: Array, trim: float) -> Array:
    """Whose mid-rank lies inside the outer share at each end. Only the ties at the two limits need their ranks."""
    ordered, cut = np.sort(values), int(len(values) * trim)
    limits = ordered[[cut, -cut - 1]]
    ranks = (np.searchsorted(ordered, limits, "left") + np.searchsorted(ordered, limits, "right") + 1) / 2
    low_kept, high_kept = (ranks >= cut + 1) & (ranks <= len(values) - cut)
    above = values >= limits[0] if low_kept else values > limits[0]
    return np.asarray(above & (values <= limits[1] if high_kept else values < limits[1]))


def _trimmed_mean_ratio(sample: Array, reference: Array) -> float:
    sizes, both = (sample.sum(), reference.sum()), (sample > 0) & (reference > 0)
    if not both.any():
        return 1.0
    own, other = sample[both] / sizes[0], reference[both] / sizes[1]
    ratio, level = np.log2(own / other), (np.log2(own) + np.log2(other)) / 2
    kept = np.flatnonzero(_within_trim(ratio, RATIO_TRIM) & _within_trim(level, LEVEL_TRIM))
    if not len(kept) or np.abs(ratio).max() < 1e-6:
        return 1.0
    variance = (1 / own[kept] - 1) / sizes[0] + (1 / other[kept] - 1) / sizes[1]
    return float(2 ** np.average(ratio[kept], weights=1 / variance))


def _upper_quartile(row: Array) -> float:
    place, ordered = 0.75 * (len(row) - 1), np.sort(row)  # which is quicker than a partition, among many ties
    return float(np.interp(place % 1, [0, 1], ordered[[int(place), int(np.ceil(place))]]))


def tmm_factors(counts: Array) -> Array:
    """The trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's defaults.

    A sample's factor is 2 to the precision-weighted mean of its log2 ratios of shares to a reference sample, without
    the outer 30% of the ratios and 5% of the levels at each end.

    Parameters
    ----------
    counts : ndarray of shape (n_samples, n_genes)

    Returns
    -------
    ndarray of shape (n_samples,)
        With a geometric mean of 1.
    """
    if not (read := counts.any(axis=0)).all():
        counts = counts[:, read]
    upper = np.array([_upper_quartile(row) / row.sum(dtype=float) for row in counts])
    sparse = np.median(upper) < 1e-20
    reference = np.argmax([np.sqrt(row).sum() for row in counts]) if sparse else np.argmin(np.abs(upper - upper.mean()))
    against = counts[reference].astype(float)
    factors = np.array([_trimmed_mean_ratio(row.astype(float), against) for row in counts])
    return np.asarray(factors / np.exp(np.log(factors).mean()))


def effective_size(counts: Array, profile: Array, library: float) -> float:
    """One sample's library size times its TMM factor against an average profile, of shape (n_genes,) each.

    `profile` is in counts per million, and stands for a library of `library` reads. Both may lack some genes.
    """
    return float(counts.sum() * _trimmed_mean_ratio(counts, profile * library / 1e6) / (profile.sum() / 1e6))


def log_cpm(counts: Array, library_sizes: Array, out: Array | None = None, mean_size: float | None = None) -> Array:
    """log2((counts / size + c) / (1 + 2c) x 1e6) with c = 2 / the mean size, as edgeR's `cpm`. Zeros stay tied."""
    offset = PRIOR_COUNT / (mean_size or library_sizes.mean())
    result = np.empty(counts.shape, np.float32) if out is None else out
    for sample, size in enumerate(library_sizes):
        result[sample] = np.log2((counts[sample].astype(float) / size + offset) / (1 + 2 * offset) * 1e6)
    return result


def mean_quantiles(values: Array) -> Array:
    """The mean of the samples' sorted values, of shape (n_probes,): the target of Bolstad et al. (2003)."""
    target = np.zeros(values.shape[1])
    for row in values:
        target += np.sort(row)
    return target / len(values)


def to_quantiles(values: Array, sample: Array, target: Array) -> Array:
    """The target's value at the mid-rank that each of `values` has among all of one sample's. NaN stays NaN."""
    ordered = np.sort(sample)
    places = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") - 1) / 2
    found = np.interp(places * ((len(target) - 1) / max(len(sample) - 1, 1)), np.arange(len(target)), target)
    return np.where(np.isnan(values), np.nan, found)


def quantile_normalize(values: Array, out: Array | None = None, target: Array | None = None) -> Array:
    """Give every sample the mean distribution. Tied values get the value at their mid-rank."""
    target = mean_quantiles(values) if target is None else target
    result, ranks = np.empty_like(values) if out is None else out, np.arange(1, len(target) + 1)
    for sample, row in enumerate(values):
        result[sample] = np.interp(mid_ranks(row), ranks, target)
    return result


def batch_shifts(values: Array, batches: Array) -> Array:
    """What moves each batch's mean to the overall mean, of shape (n_batches, n_probes). Batches count from 0."""
    sizes = np.bincount(batches)
    sums = np.zeros((len(sizes), values.shape[1]))
    for row, batch in zip(values, batches, strict=True):
        sums[batch] += row
    return np.asarray(sums.sum(axis=0) / len(values) - sums / sizes[:, None])


OUTLIER_SDS, PROBES_SEEN = 5, 3000
SDS_A_MAD = 1.4826


class Distances(NamedTuple):
    values: Array  # the root mean square of each sample's z-scores, around the probes' medians
    limit: float

    @property
    def far(self) -> Array:
        return np.asarray(self.values > self.limit)


def sample_distances(values: Array) -> Distances:
    """From samples x probes. The limit is so many robust standard deviations above the median distance."""
    values, squares = values[:, :: max(values.shape[1] // PROBES_SEEN, 1)], np.zeros(len(values))
    for span in blocks_of(values.shape[1], len(values)):
        rows = values[:, span].T.astype(float, order="C")
        scores = (rows - np.median(some_samples(rows.T), axis=0)[:, None]) / np.maximum(
            rows.std(axis=1, keepdims=True), 1e-12
        )
        squares += np.einsum("ij,ij->j", scores, scores)
    distances = np.sqrt(squares / values.shape[1])
    centre = np.median(distances)
    return Distances(distances, float(centre + OUTLIER_SDS * SDS_A_MAD * np.median(np.abs(distances - centre))))

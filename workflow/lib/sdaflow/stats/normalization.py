"""Guess the scale of expression values, transform them, and measure how far each sample lies from the others.

Here alone, matrices have one sample a row. Where a function takes `out`, that may be the input itself.
"""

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
PROBES_A_BLOCK = 2048


def _some_known(values: Array) -> Array:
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


def log_intensities(values: Array, out: Array | None = None) -> tuple[Array, str]:
    """The values on a log2 scale, and the formula that was used."""
    least = np.nanmin(values)
    if least > 0:
        return np.log2(values, out=out), "log2(x)"
    if least == 0:
        return np.log2(np.add(values, 1, out=out), out=out), "log2(x + 1)"
    result = np.arcsinh(np.divide(values, 2, out=out), out=out)
    result /= np.float32(np.log(2))
    return result, "asinh(x / 2) / ln 2, a log2 that allows negative values"


def _trimmed_mean_ratio(sample: Array, reference: Array) -> float:
    both = (sample > 0) & (reference > 0)
    counts = np.stack([sample[both], reference[both]])
    sizes = np.array([[sample.sum()], [reference.sum()]])
    shares = counts / sizes
    ratio, level = np.log2(shares[0] / shares[1]), (np.log2(shares[0]) + np.log2(shares[1])) / 2
    kept, count = np.ones(len(ratio), bool), len(ratio)
    for values, trim in ((ratio, RATIO_TRIM), (level, LEVEL_TRIM)):
        ranks, cut = mid_ranks(values), np.floor(count * trim)
        kept &= (ranks >= cut + 1) & (ranks <= count - cut)
    if not kept.any() or np.abs(ratio).max() < 1e-6:
        return 1.0
    variance = ((sizes - counts) / sizes / counts).sum(axis=0)
    return float(2 ** np.average(ratio[kept], weights=1 / variance[kept]))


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
    upper = np.array([np.quantile(row, 0.75) / row.sum(dtype=float) for row in counts])
    sparse = np.median(upper) < 1e-20
    reference = np.argmax([np.sqrt(row).sum() for row in counts]) if sparse else np.argmin(np.abs(upper - upper.mean()))
    factors = np.array([_trimmed_mean_ratio(row.astype(float), counts[reference].astype(float)) for row in counts])
    return np.asarray(factors / np.exp(np.log(factors).mean()))


def log_cpm(counts: Array, library_sizes: Array, out: Array | None = None) -> Array:
    """log2 counts per million. The prior count scales with the library, so that zeros stay tied."""
    offset = PRIOR_COUNT / library_sizes.mean()
    result = np.empty(counts.shape, np.float32) if out is None else out
    for sample, size in enumerate(library_sizes):
        result[sample] = np.log2((counts[sample].astype(float) / size + offset) / (1 + 2 * offset) * 1e6)
    return result


def quantile_normalize(values: Array, out: Array | None = None) -> Array:
    """Give every sample the mean distribution. Tied values get the value at their mid-rank."""
    target = np.zeros(values.shape[1])
    for row in values:
        target += np.sort(row)
    target /= len(values)
    result, ranks = np.empty_like(values) if out is None else out, np.arange(1, len(target) + 1)
    for sample, row in enumerate(values):
        result[sample] = np.interp(mid_ranks(row), ranks, target)
    return result


def remove_batch_means(values: Array, batches: Array, out: Array | None = None) -> Array:
    """Move each batch's mean to the overall mean, probe by probe."""
    result = np.empty_like(values) if out is None else out
    for span in spans(values.shape[1], PROBES_A_BLOCK):
        block = values[:, span].astype(float)
        overall = block.mean(axis=0)
        for batch in np.unique(batches):
            block[batches == batch] += overall - block[batches == batch].mean(axis=0)
        result[:, span] = block
    return result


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
    values = values[:, :: max(values.shape[1] // PROBES_SEEN, 1)].astype(float)
    scores = (values - np.median(values, axis=0)) / np.maximum(values.std(axis=0), 1e-12)
    distances = np.sqrt(np.mean(scores**2, axis=1))
    centre = np.median(distances)
    return Distances(distances, float(centre + OUTLIER_SDS * SDS_A_MAD * np.median(np.abs(distances - centre))))

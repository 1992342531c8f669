"""Transformations of expression values. Here alone, matrices have one sample a row."""

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.statistics.ranks import mid_ranks

PRIOR_COUNT = 2
# No log2 expression comes near this; any unlogged matrix passes it.
LOG_CEILING = 50


def guess_scale(values: Array) -> str:
    """log, intensity or counts."""
    values = values[:, :: max(values.size // 2_000_000, 1)]
    known = values[np.isfinite(values)]
    if not len(known) or np.quantile(known, 0.999) <= LOG_CEILING or np.mean(known < 0) > 0.4:
        return "log"
    return "counts" if known.min() >= 0 and np.all(known == np.round(known)) else "intensity"


def log_intensities(values: Array) -> tuple[Array, str]:
    """The values on a log2 scale, and the formula that was used."""
    least = np.nanmin(values)
    if least > 0:
        return np.log2(values), "log2(x)"
    if least == 0:
        return np.log2(values + 1), "log2(x + 1)"
    return np.arcsinh(values / 2) / np.float32(np.log(2)), "asinh(x / 2) / ln 2, a log2 that allows negative values"


def _trimmed_mean_ratio(sample: Array, reference: Array) -> float:
    both = (sample > 0) & (reference > 0)
    counts = np.stack([sample[both], reference[both]])
    sizes = np.array([[sample.sum()], [reference.sum()]])
    shares = counts / sizes
    ratio, level = np.log2(shares[0] / shares[1]), (np.log2(shares[0]) + np.log2(shares[1])) / 2
    kept, count = np.ones(len(ratio), bool), len(ratio)
    for values, trim in ((ratio, 0.3), (level, 0.05)):
        ranks, cut = mid_ranks(values), np.floor(count * trim)
        kept &= (ranks >= cut + 1) & (ranks <= count - cut)
    if not kept.any() or np.abs(ratio).max() < 1e-6:
        return 1.0
    variance = ((sizes - counts) / sizes / counts).sum(axis=0)
    return float(2 ** np.average(ratio[kept], weights=1 / variance[kept]))


def tmm_factors(counts: Array) -> Array:
    """The trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's defaults."""
    counts = counts[:, counts.any(axis=0)]
    upper = np.array([np.quantile(row, 0.75) / row.sum(dtype=float) for row in counts])
    sparse = np.median(upper) < 1e-20
    reference = np.argmax(np.sqrt(counts).sum(axis=1)) if sparse else np.argmin(np.abs(upper - upper.mean()))
    factors = np.array([_trimmed_mean_ratio(row.astype(float), counts[reference].astype(float)) for row in counts])
    return np.asarray(factors / np.exp(np.log(factors).mean()))


def log_cpm(counts: Array, library_sizes: Array) -> Array:
    """log2 counts per million. The prior count scales with the library, so that zeros stay tied."""
    offset, result = PRIOR_COUNT / library_sizes.mean(), np.empty(counts.shape, np.float32)
    for sample, size in enumerate(library_sizes):
        result[sample] = np.log2((counts[sample].astype(float) / size + offset) / (1 + 2 * offset) * 1e6)
    return result


def quantile_normalize(values: Array) -> Array:
    """Give every sample the mean distribution. Tied values get the value at their mid-rank."""
    target = np.sort(values, axis=1).mean(axis=0, dtype=float)
    result, ranks = np.empty_like(values), np.arange(1, len(target) + 1)
    for sample, row in enumerate(values):
        result[sample] = np.interp(mid_ranks(row), ranks, target)
    return result


def remove_batch_means(values: Array, batches: Array) -> Array:
    """Move each batch's mean to the overall mean, probe by probe."""
    result = np.empty_like(values)
    for span in spans(values.shape[1], 8192):
        block = values[:, span].astype(float)
        overall = block.mean(axis=0)
        for batch in np.unique(batches):
            block[batches == batch] += overall - block[batches == batch].mean(axis=0)
        result[:, span] = block
    return result

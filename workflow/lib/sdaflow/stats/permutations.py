"""Permutations of what the covariates leave of an outcome (Freedman and Lane 1983), and the overall test by them.

The residuals of a class, a ceiling or a censored time have a spread and a shape that depend on what the covariates
predict. Samples therefore swap only with those of which about the same is predicted.
"""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.stats.design import Design, Spectrum, crossed, new_axes, positions_by_label, project_off, within

STRATUM_SIZE = 12
# Predictions that agree to this many decimals differ by rounding alone.
DECIMALS = 9


def _similar(fitted: Array) -> Array:
    """Equal values share a label, so that with no covariates there is only one."""
    n = fitted.shape[1]
    index = (np.linalg.svd(fitted, full_matrices=False)[0][:, 0] @ fitted).round(DECIMALS)
    _, value_of_sample, counts = np.unique(index, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    return np.asarray((middles * max(n // STRATUM_SIZE, 1) // n)[value_of_sample])


def stratified_orders(
    targets: Array, covariates: Array, count: int, rng: np.random.Generator, strata: Array | None = None
) -> Array:
    """The samples in their own order, and in `count` others. `covariates` are orthonormal, the intercept first.

    No sample leaves its matched set or its cohort, which are the `strata`.
    """
    axes = covariates[1:]
    alike = crossed(within(strata, _similar, (targets @ axes.T) @ axes), strata)
    orders = np.tile(np.arange(len(alike), dtype=np.int32), (count + 1, 1))
    for inside in positions_by_label(alike):
        orders[1:, inside] = rng.permuted(orders[1:, inside], axis=1)
    return orders


PERMUTATIONS = 999
BLOCK = 2048


class Overall(NamedTuple):
    p_value: float
    broad_p_value: float
    narrow_p_value: float


def _largest_product(x: Array, vectors: Array, threads: int) -> Array:
    columns = np.ascontiguousarray(vectors.T, np.float32)

    def largest(block: slice) -> Array:
        products = x[block] @ columns
        return np.asarray(np.abs(products, out=products).max(axis=0))

    return np.asarray(np.max(thread_map(largest, spans(len(x), BLOCK), threads), axis=0))


def _share_at_least(statistics: Array) -> Array:
    """Each one's p-value among all. Single precision makes ties of what differs by rounding alone."""
    statistics = statistics.astype(np.float32)
    return np.asarray((len(statistics) - np.searchsorted(np.sort(statistics), statistics)) / len(statistics))


def overall_test(
    design: Design,
    spectrum: Spectrum,
    targets: Array,
    rng: np.random.Generator,
    threads: int = 1,
    strata: Array | None = None,
) -> Overall:
    """What the covariates leave of the targets is permuted, and projected off them again."""
    targets = targets[[len(new_axes(target[None], design.covariates)) > 0 for target in targets]]
    if not len(targets):
        return Overall(1.0, 1.0, 1.0)
    residuals = project_off(targets, design.covariates)
    orders = stratified_orders(targets, design.covariates, PERMUTATIONS, rng, strata)
    broad, narrow = np.zeros((2, len(orders)))
    for residual in residuals:
        permuted = project_off(residual[orders], design.covariates)
        permuted /= np.maximum(np.linalg.norm(permuted, axis=1, keepdims=True), np.finfo(float).tiny)
        broad += (permuted @ spectrum.vectors.T) ** 2 @ spectrum.values
        narrow = np.maximum(narrow, _largest_product(design.x, permuted, threads))
    p_values = np.array([_share_at_least(broad), _share_at_least(narrow)])
    # The larger p-value only breaks ties.
    combined = p_values.min(axis=0) + p_values.max(axis=0) / (2 * len(orders))
    return Overall(float(np.mean(combined <= combined[0])), float(p_values[0, 0]), float(p_values[1, 0]))

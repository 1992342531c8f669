"""Permutations of what the covariates leave of an outcome (Freedman and Lane 1983), and the overall test by them.

The residuals of a class, a ceiling or a censored time have a spread and a shape that depend on what the covariates
predict. Samples therefore swap only with those of which about the same is predicted.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.stats.design import Design, crossed, new_axes, positions_by_label, project_off, within

STRATUM_SIZE = 12
# Predictions that agree to this many decimals differ by rounding alone.
DECIMALS = 9


def _similar(fitted: Array, size: int) -> Array:
    """Equal values share a label, so that with no covariates there is only one."""
    n = fitted.shape[1]
    index = (np.linalg.svd(fitted, full_matrices=False)[0][:, 0] @ fitted).round(DECIMALS)
    _, value_of_sample, counts = np.unique(index, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    return np.asarray((middles * max(n // size, 1) // n)[value_of_sample])


def similar_samples(targets: Array, covariates: Array, strata: Array | None, size: int = STRATUM_SIZE) -> Array:
    """A label for each sample, shared by about `size` of its stratum of which the covariates predict the same."""
    fitted = (targets @ covariates[1:].T) @ covariates[1:]
    return crossed(within(strata, lambda part: _similar(part, size), fitted), strata)


def stratified_orders(
    targets: Array, covariates: Array, count: int, rng: np.random.Generator, strata: Array | None = None
) -> Array:
    """The samples in their own order, and in `count` others. `covariates` are orthonormal, the intercept first.

    No sample leaves its matched set or its cohort, which are the `strata`.
    """
    alike = similar_samples(targets, covariates, strata)
    orders = np.tile(np.arange(len(alike), dtype=np.int32), (count + 1, 1))
    for inside in positions_by_label(alike):
        orders[1:, inside] = rng.permuted(orders[1:, inside], axis=1)
    return orders


PERMUTATIONS = 999
# Probes at a time, and cells of permuted outcomes.
BLOCK, PERMUTED_CELLS = 512, 8_000_000


class Overall(NamedTuple):
    p_value: float
    broad_p_value: float
    narrow_p_value: float


def _squares_and_largest(x: Array, vectors: Array, threads: int) -> tuple[Array, Array]:
    """For each vector, the sum of its squared products with the probes, and the largest product's size."""
    columns = np.ascontiguousarray(vectors.T, np.float32)

    def of_block(block: slice) -> tuple[Array, Array]:
        products = x[block] @ columns
        return np.einsum("ij,ij->j", products, products), np.abs(products, out=products).max(axis=0)

    squares, largest = zip(*thread_map(of_block, spans(len(x), BLOCK), threads), strict=True)
    return np.sum(squares, axis=0, dtype=float), np.max(largest, axis=0)


def _share_at_least(statistics: Array) -> Array:
    """Each one's p-value among all. Single precision makes ties of what differs by rounding alone."""
    statistics = statistics.astype(np.float32)
    return np.asarray((len(statistics) - np.searchsorted(np.sort(statistics), statistics)) / len(statistics))


def overall_test(
    design: Design,
    targets: Array,
    rng: np.random.Generator,
    threads: int = 1,
    strata: Array | None = None,
) -> Overall:
    """Does expression tell anything beyond the covariates?

    With r a target off the covariates, r'Kr sees a broad signal (Goeman et al. 2004), and max |x_j'r| a narrow one.
    r is permuted and projected off the covariates again. That gives each a p-value, and then one to the smaller.

    Parameters
    ----------
    design : Design
    targets : ndarray of shape (n_targets, n_samples)
    rng : Generator
    threads : int
    strata : ndarray of shape (n_samples,), optional

    Returns
    -------
    Overall
    """
    targets = targets[[len(new_axes(target[None], design.covariates)) > 0 for target in targets]]
    if not len(targets):
        return Overall(1.0, 1.0, 1.0)
    residuals = project_off(targets, design.covariates)
    orders = stratified_orders(targets, design.covariates, PERMUTATIONS, rng, strata)
    broad, narrow = np.zeros((2, len(orders)))
    for residual, some in product(residuals, spans(len(orders), max(PERMUTED_CELLS // orders.shape[1], 1))):
        permuted = project_off(residual[orders[some]], design.covariates)
        permuted /= np.maximum(np.linalg.norm(permuted, axis=1, keepdims=True), np.finfo(float).tiny)
        squares, largest = _squares_and_largest(design.x, permuted, threads)
        broad[some], narrow[some] = broad[some] + squares, np.maximum(narrow[some], largest)
    p_values = np.array([_share_at_least(broad), _share_at_least(narrow)])
    # The larger p-value only breaks ties.
    combined = p_values.min(axis=0) + p_values.max(axis=0) / (2 * len(orders))
    return Overall(float(np.mean(combined <= combined[0])), float(p_values[0, 0]), float(p_values[1, 0]))

"""The eigenvectors of the samples' similarity K = x'x / p, which the outcome model and the programs share."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.common.parallel import thread_map
from sdaflow.statistics.design import Design

# K is summed over fixed blocks of probes in a fixed order, so that it does not depend on the threads.
BLOCK = 4096


class Spectrum(NamedTuple):
    values: Array  # df eigenvalues, largest first
    vectors: Array  # df x samples: orthonormal rows, orthogonal to the covariates


def similarity(x: Array, threads: int = 1, order: Array | None = None) -> Array:
    def product_of(block: slice) -> Array:
        rows = x[block if order is None else order[block]]
        return np.asarray(rows.T @ rows)

    total, blocks = np.zeros((x.shape[1], x.shape[1])), spans(len(x), BLOCK)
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

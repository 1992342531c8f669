"""The design on K's eigenvectors, where the background is a weight for each axis. It serves every outcome."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.common.parallel import thread_map
from sdaflow.statistics.outcome_model.priors import ETAS
from sdaflow.statistics.spectrum import Spectrum

BLOCK = 2048


class Rotated(NamedTuple):
    order: Array  # the probe that each row of x is
    x: Array  # probes x df, float32
    axes: Array  # samples x df
    weights: Array  # W = 1 / (1 + eta lambda), with a row for each eta
    probe_lengths: Array  # x_j W x_j', with a row for each eta
    sample_lengths: Array  # the same for the rows of `axes`


def rotate(x: Array, spectrum: Spectrum, order: Array, threads: int = 1) -> Rotated:
    """With the probes in an `order` that follows from their names, the draws do not depend on the file's."""
    axes = np.ascontiguousarray(spectrum.vectors.T)
    weights = 1 / (1 + ETAS[:, None] * spectrum.values)
    rotated, lengths = np.empty((len(x), axes.shape[1]), np.float32), np.empty((len(ETAS), len(x)))
    single_axes = axes.astype(np.float32)

    def fill(span: slice) -> None:
        np.matmul(x[order[span]], single_axes, out=rotated[span])
        lengths[:, span] = weights @ np.square(rotated[span], dtype=float).T

    thread_map(fill, spans(len(x), BLOCK), threads)
    return Rotated(order, rotated, axes, weights, lengths, weights @ (axes**2).T)

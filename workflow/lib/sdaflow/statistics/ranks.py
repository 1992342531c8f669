"""Ranks and normal scores of one vector."""

import numpy as np
from scipy.special import ndtri

from sdaflow.common.arrays import Array


def mid_ranks(values: Array) -> Array:
    """As scipy.stats.rankdata, whose import would add half a second to every job."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[inverse])


def normal_scores(values: Array) -> Array:
    """Van der Waerden's scores of the mid-ranks."""
    return np.asarray(ndtri(mid_ranks(values) / (len(values) + 1)))

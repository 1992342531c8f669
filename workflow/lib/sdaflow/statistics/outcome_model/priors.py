"""The outcome model's priors. s2 has Jeffreys's prior, and is integrated out."""

import numpy as np

from sdaflow.common.arrays import Array

TAUS = np.geomspace(0.02, 5, 13)
ETAS = np.concatenate([[0], np.geomspace(0.05, 50, 16)])
# Half of the prior says that there is no background.
ETA_PRIOR = np.where(ETAS == 0, 1 / 2, 1 / 2 / (len(ETAS) - 1))
MAX_MEMBERS, DF_PER_MEMBER = 50, 3


def size_prior(p: int, df: int) -> Array:
    """Of G's size m, from 0 to the number of slots. Half of it says that no probe has an effect of its own."""
    slots = max(min(MAX_MEMBERS, df // DF_PER_MEMBER, p), 1)
    others = 1 / (np.arange(1, slots + 1) + 1)
    return np.concatenate([[1 / 2], others / others.sum() / 2])


def log_slot_odds(p: int, df: int) -> Array:
    """For each m: the prior odds that one given probe fills a slot, against none, when m others are filled."""
    prior = size_prior(p, df)
    slots = len(prior) - 1
    m = np.arange(slots)
    return np.asarray(np.log(prior[m + 1] / prior[m] * (m + 1) / ((slots - m) * (p - m))))

"""Random streams that depend on the seed and on a probe's or group's name alone."""

import zlib
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from sdaflow.common.arrays import Array


class Purpose(IntEnum):
    FOLDS = 1
    KNOCKOFFS = 2
    REFERENCE = 3
    SELF_CHECK = 4
    OUTCOME_MODEL = 5
    SIGNALS = 6
    PREDICTION = 7


def name_keys(names: Iterable[str]) -> Array:
    return np.array([zlib.crc32(name.encode()) for name in names], dtype=np.uint32)


def name_order(keys: Array) -> Array:
    return np.argsort(keys, kind="stable")


def streams(keys: Array, seed: int, purpose: Purpose) -> Array:
    """A generator's state for each key, mixed by splitmix64's finaliser."""
    mixed = keys.astype(np.uint64) + np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))

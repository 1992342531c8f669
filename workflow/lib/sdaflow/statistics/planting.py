"""Outcomes with a known answer, planted on a real matrix."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array


class Planted(NamedTuple):
    values: Array
    probes: Array


def unit_variance(values: Array) -> Array:
    return np.asarray((values - values.mean()) / (values.std() or 1))


def signed_index(x: Array, probes: Array, rng: np.random.Generator) -> Array:
    """The standardised, randomly signed sum of some probes."""
    return unit_variance(rng.choice([-1.0, 1.0], len(probes)) @ x[probes])


def dense_index(x: Array, rng: np.random.Generator) -> Array:
    """The standardised sum of all probes under standard normal weights: a background."""
    return unit_variance(rng.standard_normal(len(x), np.float32) @ x)


def plant_linear(x: Array, count: int, strength: float, rng: np.random.Generator) -> Planted:
    """strength * index + N(0, 1) noise."""
    probes = rng.choice(len(x), count, replace=False)
    return Planted(strength * signed_index(x, probes, rng) + rng.standard_normal(x.shape[1]), probes)


def discovery_rates(selected: Array, truth: Array) -> tuple[float, float]:
    """The false discovery proportion and the power, from two masks. Power is NaN with nothing to find."""
    hits = int((selected & truth).sum())
    return float((selected.sum() - hits) / max(selected.sum(), 1)), hits / truth.sum() if truth.any() else np.nan

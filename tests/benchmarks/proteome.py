"""A simulated plasma proteome with diseases, for the benchmarks at the scale of a biobank."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, spans

FACTORS, FAMILY_SIZE = 60, 5
FOLLOW_UP_YEARS = 12


class Proteome(NamedTuple):
    values: Array  # proteins x people
    people: pd.DataFrame


def simulate_proteome(n: int, p: int, seed: int = 0, near_copies: int = 0) -> Proteome:
    """Skewed factors of falling size, small families, heavy-tailed noise, and trends with age and sex.

    Proteins 1, 3, 5, ... are `near_copies` of the one before them, with correlations from 0.95 to 0.9999.
    """
    rng = np.random.default_rng(seed)
    age, sex = rng.uniform(40, 70, n).round(1), rng.integers(2, size=n)
    factors = (rng.gamma(6, size=(FACTORS, n)) - 6) / np.sqrt(6)
    factors = np.vstack([factors, (age - 55) / 8.7, 2 * sex - 1]).astype(np.float32)
    reach = np.append(0.8 / np.arange(1, FACTORS + 1) ** 0.85, [0.3, 0.2])
    loadings = (rng.random((p, len(factors))) < reach) * rng.normal(0.3, 0.4, (p, len(factors)))
    loadings[:, -2:] /= 2
    values = np.empty((p, n), np.float32)
    for span in spans(p, 20 * FAMILY_SIZE):
        count = span.stop - span.start
        noise = rng.standard_normal((count, n), np.float32)
        noise *= 1 + 2 * (rng.random((count, n), np.float32) < 0.02)
        families = rng.standard_normal((20, n), np.float32)[np.arange(count) // FAMILY_SIZE]
        own = rng.uniform(0.3, 0.9, (count, 1)) * noise + rng.uniform(0, 0.7, (count, 1)) * families
        rows = loadings[span].astype(np.float32) @ factors + own
        values[span] = rows / rows.std(axis=1, keepdims=True)
    for pair, gap in enumerate(np.geomspace(0.05, 1e-4, near_copies)):
        values[2 * pair + 1] = values[2 * pair] + np.sqrt(2 * gap * 3 / 5) * rng.standard_t(5, n)
    people = pd.DataFrame({"age": age, "sex": np.where(sex, "male", "female")}, [f"P{at}" for at in range(n)])
    return Proteome(values, people)


def simulate_disease(
    proteome: Proteome, planted: Array, log_hazard_ratio: float, events: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Years and events under Cox's model. The hazard doubles in ten years of age, and follows the planted proteins."""
    signs, n = rng.choice([-1, 1], len(planted)), len(proteome.people)
    risk = log_hazard_ratio * signs @ proteome.values[planted] + 0.07 * proteome.people["age"].to_numpy()
    onset, followed = rng.exponential(size=n) / np.exp(risk), FOLLOW_UP_YEARS * rng.uniform(0.6, 1, n)
    onset /= np.sort(onset / followed)[events]
    return np.minimum(onset, followed).round(4) + 1e-4, (onset < followed * (1 - 1e-9)).astype(int)

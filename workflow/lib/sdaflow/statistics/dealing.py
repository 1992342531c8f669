"""The self-check's outcomes: the user's own values, dealt out to the samples anew."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.planting import dense_index, signed_index
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.streams import Purpose

PLANTED_PROBES = 4
# The share of the outcome's variance that each planted probe explains, in cohorts up to REFERENCE_SIZE.
SHARES = (0.22, 0.12, 0.06, 0.03)
REFERENCE_SIZE = 300
# In an outcome with a background, all probes together explain this much of what the planted ones leave.
BACKGROUND_SHARE = 0.5


class Deal(NamedTuple):
    share: float  # 0 for a shuffled outcome
    background: bool


def plan_deals(runs: int, n: int) -> list[Deal]:
    """`runs` shuffled outcomes, in turns with as many planted ones. Half of those of each share have a background."""
    deals = []
    for run in range(runs):
        cycle, strength = divmod(run, len(SHARES))
        share = SHARES[strength] * min(1, REFERENCE_SIZE / n)
        deals += [Deal(0, False), Deal(share, (cycle + strength) % 2 == 1)]
    return deals


def deal_outcome(x: Array, scores: Scores, deal: Deal, seed: int, index: int) -> tuple[Scores, Array]:
    """The dealt scores, and the probes that decided who got which."""
    rng = np.random.default_rng([seed, Purpose.SELF_CHECK, index])
    probes = rng.choice(len(x), min(PLANTED_PROBES, len(x)) if deal.share else 0, replace=False)
    rest = rng.standard_normal(x.shape[1])
    if deal.background:
        rest = np.sqrt(1 - BACKGROUND_SHARE) * rest + np.sqrt(BACKGROUND_SHARE) * dense_index(x, rng)
    explained = len(probes) * deal.share
    values = np.sqrt(explained) * signed_index(x, probes, rng) + np.sqrt(1 - explained) * rest
    rising = np.argsort(scores.trend if scores.trend.any() else scores.basis.argmax(axis=0), kind="stable")
    ranks = np.argsort(np.argsort(values))
    return scores.reordered(rising[ranks]), probes

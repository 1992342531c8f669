"""From several chains' draws of G to small sets of correlated probes, of which at least one is in G."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, Ragged

LEAST_CORRELATION = 0.5
FULL_COVERAGE, LEAST_GAIN, MAX_SIZE = 0.95, 0.01, 25
# A set is kept from this probability up.
LEAST_PROBABILITY = 0.8


class CredibleSet(NamedTuple):
    probes: Array  # the lead first
    inclusion: Array  # the share of all draws that hold each probe
    correlation: Array  # of each probe with the lead
    coverage: Array  # for each chain, the share of its draws that hold any of the probes

    @property
    def probability(self) -> float:
        """The least over the chains, so that one chain stuck on a probe cannot make it a discovery."""
        return float(self.coverage.min())


def _grow(lead: int, partners: Array, held: Array) -> tuple[list[int], Array]:
    """Add the partner that covers the most draws not yet covered, until little is left or gained."""
    chosen, covered = [lead], held[lead].copy()
    while len(partners) and covered.mean() < FULL_COVERAGE and len(chosen) < MAX_SIZE:
        gains = (held[partners] & ~covered).mean(axis=1)
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(partners[gains.argmax()]))
        covered |= held[chosen[-1]]
    return chosen, covered


def credible_sets(x: Array, chains: Sequence[Ragged], order: Array) -> list[CredibleSet]:
    """The sets that are kept, and those that some chain alone would keep. Ties are broken by `order`."""
    draws = Ragged.joined(chains)
    count = len(draws.sizes)
    inclusion = np.bincount(draws.values, minlength=len(x)) / count
    # A rarer probe could never add enough to a set.
    probes = order[inclusion[order] >= LEAST_GAIN]
    probes = probes[np.argsort(-inclusion[probes], kind="stable")]
    place = np.full(len(x), len(probes))
    place[probes] = np.arange(len(probes))
    held = np.zeros((len(probes) + 1, count), bool)
    held[place[draws.values], draws.owners] = True

    rows, free, found = x[probes], np.ones(len(probes), bool), []
    for lead in range(len(probes)):
        if not free[lead]:
            continue
        correlation = rows @ rows[lead] / x.shape[1]
        partners = np.flatnonzero(free & (np.abs(correlation) >= LEAST_CORRELATION))
        if inclusion[probes[partners]].sum() < LEAST_PROBABILITY / len(chains):
            continue
        chosen, covered = _grow(lead, partners, held)
        coverage = covered.reshape(len(chains), -1).mean(axis=1)
        if coverage.max() >= LEAST_PROBABILITY:
            found.append(CredibleSet(probes[chosen], inclusion[probes[chosen]], correlation[chosen], coverage))
            free[chosen] = False
    return found

"""Which of the user's gene sets a program's leading genes fall into more often than chance has it."""

import numpy as np
from scipy.special import gammaln

from sdaflow.common.arrays import Array, Ragged
from sdaflow.statistics.fdr import benjamini_hochberg

LEADING_GENES, LEADING_SHARE = 100, 0.1
MIN_OVERLAP, MAX_Q, NAMED_SETS = 3, 0.01, 3


def _log_choose(total: Array | int, chosen: Array | int) -> Array:
    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def hypergeometric_tail(overlap: Array, sizes: Array, drawn: int, total: int) -> Array:
    """P(at least `overlap` of `drawn` genes lie in a set), for sets of these sizes among `total` genes."""
    counts, sizes = np.arange(drawn + 1), sizes[:, None]
    # gammaln is infinite at 0, -1, ..., so an impossible count gets no mass.
    log_mass = _log_choose(sizes, counts) + _log_choose(total - sizes, drawn - counts) - _log_choose(total, drawn)
    return np.asarray(np.minimum(np.where(counts >= overlap[:, None], np.exp(log_mass), 0).sum(axis=1), 1))


def enriched_sets(loadings: Array, gene_of_probe: Array, sets: Ragged) -> list[Array]:
    """For each program, the best few sets. `sets` lists genes, so that a gene with many probes counts once."""
    total = int(gene_of_probe.max()) + 1
    drawn = min(LEADING_GENES, int(np.ceil(LEADING_SHARE * total)))
    owners, found = sets.owners, []
    for column in loadings.T:
        highest = np.full(total, -np.inf, column.dtype)
        np.maximum.at(highest, gene_of_probe, column)
        leading = np.zeros(total, bool)
        leading[np.argsort(-highest, kind="stable")[:drawn]] = True
        overlap = np.bincount(owners[leading[sets.values]], minlength=len(sets.sizes))
        p_values, enough = np.ones(len(overlap)), overlap >= MIN_OVERLAP
        p_values[enough] = hypergeometric_tail(overlap[enough], sets.sizes[enough], drawn, total)
        best = np.argsort(p_values, kind="stable")[:NAMED_SETS]
        found.append(best[benjamini_hochberg(p_values)[best] <= MAX_Q])
    return found

"""The variable that stands for a group: its first principal component."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.statistics.design import Design

# The first probe's extra weight in a group's sign, which decides where two opposed probes cancel.
TIE_BREAK = 1e-4
PROBES_AT_ONCE = 2000


def first_components(groups: Array) -> Array:
    """For a stack of groups of one size: standardised, and signed to rise with most of each group's rows."""
    rows = groups.astype(np.float64)
    if rows.shape[1] <= rows.shape[2]:
        components = np.einsum("gi,gij->gj", np.linalg.eigh(rows @ rows.mT)[1][..., -1], rows)
    else:
        components = np.linalg.eigh(rows.mT @ rows)[1][..., -1]
    loadings = np.einsum("gij,gj->gi", rows, components)
    signs = np.sign(loadings.sum(axis=1) + TIE_BREAK * loadings[:, 0])
    spread = np.maximum(components.std(axis=1), np.finfo(float).tiny)  # a group of constant probes stays zero
    return np.asarray(components * (signs / spread)[:, None])


def group_targets(design: Design, members: Ragged) -> Array:
    sizes = members.sizes
    targets = np.empty((len(sizes), design.x.shape[1]), np.float32)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for span in spans(len(alike), max(PROBES_AT_ONCE // size, 1)):
            probes = members.take(alike[span]).values.reshape(-1, size)
            targets[alike[span]] = first_components(design.x[probes])
    return targets

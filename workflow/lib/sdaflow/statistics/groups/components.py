"""The variable that stands for a group: its first principal component."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.statistics.design import Design


def first_components(groups: Array) -> Array:
    """For a stack of groups of one size: standardised, and signed to rise with most of each group's rows."""
    rows = groups.astype(np.float64)
    if rows.shape[1] <= rows.shape[2]:
        components = np.einsum("gi,gij->gj", np.linalg.eigh(rows @ rows.mT)[1][..., -1], rows)
    else:
        components = np.linalg.eigh(rows.mT @ rows)[1][..., -1]
    loadings = np.einsum("gij,gj->gi", rows, components)
    # Two opposed probes cancel; then the first decides. A group of constant probes stays zero.
    signs = np.sign(loadings.sum(axis=1) + 1e-4 * loadings[:, 0])
    return np.asarray(components * (signs / np.maximum(components.std(axis=1), 1e-300))[:, None])


def group_targets(design: Design, members: Ragged) -> Array:
    sizes = members.sizes
    targets = np.empty((len(sizes), design.x.shape[1]), np.float32)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for span in spans(len(alike), max(2000 // size, 1)):
            targets[alike[span]] = first_components(design.x[members.take(alike[span]).values.reshape(-1, size)])
    return targets

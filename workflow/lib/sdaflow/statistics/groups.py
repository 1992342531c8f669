"""Co-expression modules, and the variable that stands for a group."""

import numpy as np

from sdaflow.arrays import Array, Ragged, spans
from sdaflow.kernels.linkage import average_linkage
from sdaflow.statistics.design import Design, probe_units
from sdaflow.statistics.nearest import most_correlated

MODULE_CUTS = (0.5, 0.3)
# Each probe is linked to as many others as this many edges allow: the more, the closer to exact linkage.
EDGES, LEAST_DEGREE, MOST_DEGREE = 3_000_000, 48, 600


def module_labels(design: Design, threads: int = 1) -> Array:
    """A label for each probe at each cut."""
    themselves = probe_units(design, np.empty(0)).members
    # Clusters that merge have a pair at least as correlated as the cut, so weaker edges are of no use.
    floor = min(MODULE_CUTS) * design.x.shape[1]
    degree = int(np.clip(EDGES // len(design.x), LEAST_DEGREE, MOST_DEGREE))
    graph = most_correlated(design.x, design.x, themselves, degree, threads=threads, floor=floor)
    return average_linkage(design.x, graph, np.array(MODULE_CUTS))


def modules_of(labels: Array) -> Ragged:
    """The clusters of two probes or more, largest first."""
    clusters = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.unique(labels, return_counts=True)[1]))
    return Ragged.from_lists(sorted((c for c in clusters if len(c) > 1), key=lambda c: (-len(c), c[0])))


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

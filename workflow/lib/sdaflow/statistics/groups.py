"""Co-expression modules, and the variable that stands for a group."""

import numpy as np

from sdaflow.arrays import Array, Ragged
from sdaflow.kernels.linkage import average_linkage
from sdaflow.statistics.design import Design, probe_units
from sdaflow.statistics.nearest import most_correlated

MODULE_CUTS = (0.5, 0.3)
GRAPH_DEGREE = 24


def module_labels(design: Design, threads: int = 1) -> Array:
    """A label for each probe at each cut."""
    themselves = probe_units(design, np.empty(0)).members
    graph = most_correlated(design.x, design.x, themselves, GRAPH_DEGREE, threads=threads)
    return average_linkage(design.x, graph, np.array(MODULE_CUTS))


def modules_of(labels: Array) -> Ragged:
    """The clusters of two probes or more, largest first."""
    clusters = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.unique(labels, return_counts=True)[1]))
    return Ragged.from_lists(sorted((c for c in clusters if len(c) > 1), key=lambda c: (-len(c), c[0])))


def first_component(rows: Array) -> Array:
    """The first principal component, standardised, and signed to rise with most of the rows."""
    rows = rows.astype(np.float64)
    if len(rows) <= rows.shape[1]:
        component = np.linalg.eigh(rows @ rows.T)[1][:, -1] @ rows
    else:
        component = np.linalg.eigh(rows.T @ rows)[1][:, -1]
    loadings = rows @ component
    if not loadings.any():
        return np.zeros(rows.shape[1])
    # Two opposed probes cancel; then the first decides.
    sign = np.sign(loadings.sum() + 1e-4 * loadings[0]) or 1
    return np.asarray(sign * component / np.sqrt(np.mean(component**2)))


def group_targets(design: Design, members: Ragged) -> Array:
    targets = np.empty((len(members.sizes), design.x.shape[1]), np.float32)
    for group in range(len(targets)):
        targets[group] = first_component(design.x[members.row(group)])
    return targets

"""Co-expression modules, and the variable that stands for a group: its first principal component."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.kernels.linkage import average_linkage
from sdaflow.stats.design import VANISHED, Design, positions_by_label, probe_units, unit_rows
from sdaflow.stats.neighbourhoods import Search, search_all_pairs

# The first probe's extra weight in a group's sign, which decides where two opposed probes cancel.
TIE_BREAK = 1e-4
PROBES_AT_ONCE = 2000


def _signs(loadings: Array) -> Array:
    return np.asarray(np.sign(loadings.sum(axis=1) + TIE_BREAK * loadings[:, 0]))


def first_components(groups: Array) -> Array:
    """For a stack of groups of one size: standardised, and signed to rise with most of each group's rows."""
    rows = groups.astype(np.float64)
    if rows.shape[1] <= rows.shape[2]:
        components = np.einsum("gi,gij->gj", np.linalg.eigh(rows @ rows.mT)[1][..., -1], rows)
    else:
        components = np.linalg.eigh(rows.mT @ rows)[1][..., -1]
    loadings = np.einsum("gij,gj->gi", rows, components)
    signs = _signs(loadings)
    spread = np.maximum(components.std(axis=1), np.finfo(float).tiny)  # a group of constant probes stays zero
    return np.asarray(components * (signs / spread)[:, None])


def group_targets(design: Design, members: Ragged) -> Array:
    """Each group's first principal component, of shape (n_groups, n_samples)."""
    sizes = members.sizes
    targets = np.empty((len(sizes), design.x.shape[1]), np.float32)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for span in spans(len(alike), max(PROBES_AT_ONCE // size, 1)):
            probes = members.take(alike[span]).values.reshape(-1, size)
            targets[alike[span]] = first_components(design.x[probes])
    return targets


def first_component_weights(gram: Array, members: Ragged, samples: int) -> Array:
    """For each of `members.values`, its weight in its group's first principal component, as `group_targets` has it."""
    weights = np.empty(len(members.values))
    for rows in filter(len, positions_by_label(members.sizes)):
        places = members.positions(rows).reshape(len(rows), -1)
        probes = members.values[places]
        values, vectors = np.linalg.eigh(gram[probes[:, :, None], probes[:, None, :]] / samples)
        first, spread = vectors[..., -1], np.sqrt(np.maximum(values[:, -1], VANISHED))
        weights[places] = first * (_signs(first) / spread)[:, None]
    return weights


MODULE_CUTS = (0.5, 0.3)
# So many samples give a correlation to within 0.02, which is enough to draw the modules.
LINKED_SAMPLES = 2500
# Each probe is linked to as many others as this many edges allow: the more, the closer to exact linkage.
EDGES, LEAST_DEGREE, MOST_DEGREE = 3_000_000, 48, 600


def edge_search(design: Design) -> Search:
    """Clusters that merge have a pair at least as correlated as the cut, so weaker edges are of no use."""
    p, n = design.x.shape
    return Search(int(np.clip(EDGES // p, LEAST_DEGREE, MOST_DEGREE)), floor=min(MODULE_CUTS) * n)


def module_labels(design: Design, threads: int = 1, edges: Array | None = None) -> Array:
    """A label for each probe at each cut. `edges` is what `edge_search` gives, if that was done already."""
    if edges is None:
        themselves = probe_units(design, np.empty(0)).members
        (edges,) = search_all_pairs(design.x, design.x, themselves, [edge_search(design)], threads=threads)
    x, step = design.x, design.x.shape[1] // LINKED_SAMPLES
    if step > 1 and len(design.covariates):  # a `compressed` design has none, and needs all its columns
        x = unit_rows(x[:, ::step].copy())
    return average_linkage(x, edges, np.array(MODULE_CUTS))


def modules_of(labels: Array) -> Ragged:
    """The clusters of two probes or more, largest first."""
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    clusters = Ragged.from_sizes(sizes, np.argsort(labels, kind="stable"))
    largest_first = np.lexsort([firsts, -sizes])
    return clusters.take(largest_first[sizes[largest_first] > 1])

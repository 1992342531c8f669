"""Average linkage along a sparse graph, by the nearest-neighbour chain."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, full
from sdaflow.kernels.jit import jit, leaf
from sdaflow.kernels.linear import dot


@leaf
def _root(parent: Array, probe: int) -> int:
    while parent[probe] != probe:
        parent[probe] = parent[parent[probe]]
        probe = parent[probe]
    return probe


@leaf
def _nearest(
    cluster: int, means: Array, parent: Array, heads: Array, links: Array, ends: Array, seen: Array, turn: int
) -> tuple[int, float]:
    """The most similar adjacent cluster. Edges that became loops or repeats are unlinked on the way."""
    best, similarity, previous, edge = -1, 0.0, -1, heads[cluster, 0]
    seen[cluster] = turn
    while edge >= 0:
        other = _root(parent, ends[edge])
        if seen[other] != turn:
            seen[other], previous = turn, edge
            value = dot(means[cluster], means[other], means.shape[1]) / means.shape[1]
            if abs(value) > abs(similarity):
                best, similarity = other, value
        elif previous < 0:
            heads[cluster, 0] = links[edge]
        else:
            links[previous] = links[edge]
        edge = links[edge]
    heads[cluster, 1] = previous
    return best, similarity


@jit
def average_linkage(x: Array, nearest: Array, cuts: Array) -> Array:
    """A cluster label for each standardised row at each of the falling `cuts`.

    With signs aligned, the mean correlation of two clusters is the dot product of their mean rows.
    """
    p, k = nearest.shape
    means, parent, sizes = x.copy(), np.arange(p), full(p, 1.0)
    # Each cluster's edges form a linked list, with its first and last edge in `heads`.
    heads = full((p, 2), -1, np.int32)
    links = empty(2 * p * k, np.int32)
    ends = empty(2 * p * k, np.int32)
    for edge in range(2 * p * k):
        source, end = edge // (2 * k), np.int64(nearest[edge // (2 * k), edge // 2 % k])
        if end >= 0:
            if edge % 2:
                source, end = end, source
            if heads[source, 0] < 0:
                heads[source, 1] = edge
            links[edge], ends[edge], heads[source, 0] = heads[source, 0], end, edge

    labels, seen, turn = empty((len(cuts), p), np.int64), full(p, 0, np.int64), 0
    # Each cluster of the chain is the nearest of the one before it, at a similarity that only rises.
    chain, strengths = empty(p, np.int64), full(p, 0.0)
    for level in range(len(cuts)):
        finished = full(p, 0, np.bool_)
        for start in range(p):
            depth = 0
            while not finished[_root(parent, start)]:
                if depth <= 0:
                    chain[0], depth = start, 1
                top, turn = _root(parent, chain[depth - 1]), turn + 1
                other, similarity = _nearest(top, means, parent, heads, links, ends, seen, turn)
                if abs(similarity) < cuts[level]:
                    finished[top], depth = True, depth - 1
                elif abs(similarity) > strengths[depth - 1] and depth < p:
                    chain[depth], strengths[depth], depth = other, abs(similarity), depth + 1
                else:
                    share = sizes[other] / (sizes[top] + sizes[other])
                    for j in range(x.shape[1]):
                        means[top, j] += share * (np.sign(similarity) * means[other, j] - means[top, j])
                    parent[other] = top
                    sizes[top] = sizes[top] + sizes[other]
                    finished[top] = False
                    depth = depth - 2
                    links[heads[top, 1]], heads[top, 1] = heads[other, 0], heads[other, 1]
        for probe in range(p):
            labels[level, probe] = _root(parent, probe)
    return labels

"""The designs and models of the paper's simulations, as its authors ran them. Probes count from 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from sdaflow.common.arrays import Array, Ragged

# Each index of a model, as {probe: coefficient}.
Indices = Sequence[dict[int, float]]


class Draw(NamedTuple):
    x: Array  # probes x samples
    network: Ragged  # the true neighbours of each probe


def block_precision(p: int, size: int) -> Array:
    block = np.arange(p) // size
    return np.asarray(0.5 * (block[:, None] == block) + 0.5 * np.eye(p))


def small_world_graph(p: int, rng: np.random.Generator, reach: int = 5, rewiring: float = 0.25) -> Array:
    """Each end of an edge may move, as in igraph, which drew the authors' graphs. Watts and Strogatz move one."""
    linked = np.eye(p, dtype=bool)  # so that no edge moves onto its own node
    ring = [(node, (node + step) % p) for step in range(1, reach + 1) for node in range(p)]
    for node, other in ring:
        linked[node, other] = linked[other, node] = True
    for fixed, loose in ring:
        for moves in rng.random(2) < rewiring:
            if moves:
                new = rng.choice(np.flatnonzero(~linked[fixed]))
                linked[fixed, loose] = linked[loose, fixed] = False
                linked[fixed, new] = linked[new, fixed] = True
                loose = new
            fixed, loose = loose, fixed
    np.fill_diagonal(linked, False)
    return linked


def small_world_precision(p: int, rng: np.random.Generator) -> Array:
    """Random weights on a small-world graph, made positive definite by a dominant diagonal."""
    linked = small_world_graph(p, rng)
    weights = np.triu(linked, 1) * rng.uniform(0.5, 1, (p, p)) * np.where(rng.random((p, p)) < 0.8, -1, 1)
    weights += weights.T
    totals = np.abs(weights).sum(axis=1, keepdims=True)
    weights /= 1.5 * np.where(totals > 0, totals, 1)  # rewiring can leave a node with no edge
    return np.asarray((weights + weights.T) / 2 + np.eye(p))


def draw_matrix(design: str, distribution: str, n: int, p: int, rng: np.random.Generator) -> Draw:
    """`design` is block5, block10 or small_world; `distribution` normal, t5, t3, t5_copula or chi2_copula."""
    small_world = design == "small_world"
    precision = small_world_precision(p, rng) if small_world else block_precision(p, int(design[len("block") :]))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    sd = np.sqrt((root**2).sum(axis=1, keepdims=True))
    x = root @ rng.standard_normal((p, n))
    if distribution.endswith("copula"):
        margin = stats.t(5) if distribution == "t5_copula" else stats.chi2(5)
        x = margin.ppf(stats.norm.cdf(x / sd))
    elif small_world:
        x /= sd
    if distribution in ("t5", "t3"):
        x /= np.sqrt(rng.chisquare(int(distribution[1]), n) / int(distribution[1]))
    np.fill_diagonal(precision, 0)
    return Draw(x, Ragged.from_lists(np.flatnonzero(row) for row in precision))


def indices_of(signal: str, model: int) -> Indices:
    """`signal` names one of the paper's choices of active probes: tables, slices, fdr6 or fdr12."""
    if signal.startswith("fdr"):
        active = int(signal[len("fdr") :])
        if model == 3:
            return [dict.fromkeys(range(active // 2), 1.0), dict.fromkeys(range(active // 2, active), -1.0)]
        return [dict.fromkeys(range(active), 1.0)]
    by_model: dict[int, Indices]
    if signal == "slices":
        single = {0: 1.0, 1: 0.5}
        by_model = {3: [{0: 1, 1: -0.5}, {2: -1, 3: 0.5}], 4: [{0: -0.5}, *({k: 0.25 * (k + 1)} for k in range(1, 5))]}
    else:
        single = {0: -0.4, 5: 0.6, 10: -0.8, 11: -0.8, 15: 1, 16: 1}
        by_model = {
            3: [{0: 0.5, 5: -1, 10: 0.8}, {1: -0.8, 6: -0.5, 11: 1}],
            4: [{0: -0.5}, {5: 0.8}, {10: -1}, {11: 1.25}, {15: -0.8, 16: 1}],
        }
    return by_model.get(model, [single])


def dense_indices(design: str) -> Indices:
    """The first k probes of block k are active, for five blocks."""
    block_size = int(design[len("block") :])
    return [{block * block_size + probe: 0.8 for block in range(5) for probe in range(block + 1)}]


def draw_outcome(x: Array, model: int, indices: Indices, noise_sd: float, rng: np.random.Generator) -> Array:
    u = np.array([np.array(list(index.values())) @ x[list(index)] for index in indices])
    if model == 1:
        signal = u[0]
    elif model == 2:
        signal = np.sin(u[0]) * np.exp(np.minimum(u[0], 700))
    elif model == 3:
        signal = 3 * u[0] / (0.5 + (1.5 + u[1]) ** 2)
    else:
        signal = np.maximum(u, 0).sum(axis=0)
    return np.asarray(signal + noise_sd * rng.standard_normal(x.shape[1]))

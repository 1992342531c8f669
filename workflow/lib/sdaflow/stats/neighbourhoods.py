"""Each unit's neighbourhood: the probes that explain it. It depends on the expression alone, never on the outcome.

A pass over all pairs finds the unit's most correlated probes, tile by tile, on a grid that is the same for every
shard. A regression on those candidates then picks the neighbours (Meinshausen and Bühlmann 2006).
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from itertools import cycle
from threading import Lock
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import MAX_CANDIDATES, Estimator
from sdaflow.kernels.lasso import fit_cross_validated, fit_scaled, known_gram, scaled_lasso
from sdaflow.kernels.linear import residuals
from sdaflow.kernels.projection import unit_grams
from sdaflow.kernels.ranking import absorb_tile, strongest_first
from sdaflow.stats.design import LARGE, Design, Purpose, Units, new_axes, project_off, streams
from sdaflow.stats.ridge import gcv_weights

# A tile of TILE x TILE correlations stays in the processor's cache while the heaps read it.
TILE = 768
SORTED_AT_ONCE = 4096


class Search(NamedTuple):
    """For the k largest |products| from `floor` up."""

    k: int
    floor: float = 0


def most_correlated(
    x: Array, targets: Array, barred: Ragged, k: int, part: slice = slice(None), threads: int = 1
) -> Array:
    return search_all_pairs(x, targets, barred, [Search(k)], part, threads)[0]


def search_all_pairs(
    x: Array, targets: Array, barred: Ragged, searches: Sequence[Search], part: slice = slice(None), threads: int = 1
) -> list[Array]:
    """One pass for all searches. Each gives rows of x for every one of `targets[part]`: best first, padded with -1."""
    start, stop, _ = part.indices(len(targets))
    if start >= stop:
        return [np.empty((0, search.k), np.int32) for search in searches]
    grid = spans(len(targets), TILE)[start // TILE : (stop - 1) // TILE + 1]
    low, high = grid[0].start, grid[-1].stop
    symmetric = targets.shape == x.shape and targets.ctypes.data == x.ctypes.data
    tiles = [(rows, columns) for rows in grid for columns in spans(len(x), TILE)]
    if symmetric:
        # A tile and its mirror image are computed once, and always the same way round.
        tiles = [(a, b) if a.start <= b.start else (b, a) for a, b in tiles if not low <= b.start < a.start]
    owners = barred.owners
    # Searches of about the same depth share their heaps.
    depths, floors = zip(*searches, strict=True)
    heaped = [Search(max(depths), min(floors))] if max(depths) <= 2 * depths[0] else searches

    kept = [(np.zeros((high - low, k), np.int64), np.full(high - low, floor, np.float32)) for k, floor in heaped]
    # All threads fill the same heaps, whose bars then rise sooner. Each span of the grid takes one thread at a time.
    locks = {span.start: Lock() for span in grid}
    off = (np.empty((0, 0), np.int64), np.full(TILE, np.inf, np.float32))

    def side(span: slice, heaps: Array, bars: Array) -> tuple[Array, Array]:
        own = slice(span.start - low, span.stop - low)
        return (heaps[own], bars[own]) if span.start in locks else off

    def absorb(tile: Array, rows: slice, columns: slice) -> None:
        mirrored = symmetric and rows != columns
        with ExitStack() as held:
            for span in (rows, columns) if mirrored else (rows,):  # always the lower first
                held.enter_context(locks.get(span.start, nullcontext()))
            for so_far in kept:
                mirror = side(columns, *so_far) if mirrored else off
                absorb_tile(tile, rows.start, columns.start, *side(rows, *so_far), *mirror)

    def scan(share: Sequence[tuple[slice, slice]]) -> None:
        buffer = np.empty(TILE * TILE, np.float32)
        for rows, columns in share:
            left, right = targets[rows], x[columns]
            tile = np.matmul(left, right.T, out=buffer[: len(left) * len(right)].reshape(len(left), -1))
            listed = slice(barred.offsets[rows.start], barred.offsets[rows.stop])
            probes = barred.values[listed]
            inside = (probes >= columns.start) & (probes < columns.stop)
            tile[owners[listed][inside] - rows.start, probes[inside] - columns.start] = 0
            absorb(tile, rows, columns)

    by_row = defaultdict(list)
    for rows, columns in tiles:
        by_row[rows.start].append((rows, columns))
    thread_map(scan, by_row.values(), threads)

    def strongest(span: slice) -> list[Array]:
        own = (heaps[start - low : stop - low][span] for heaps, _ in kept)
        return [strongest_first(heaps, *search) for heaps, search in zip(cycle(own), searches)]

    found = thread_map(strongest, spans(stop - start, SORTED_AT_ONCE), threads)
    return [np.concatenate(blocks) for blocks in zip(*found, strict=True)]


# A neighbourhood takes at most one in so many degrees of freedom; the outcome set and the test have the rest.
DF_PER_NEIGHBOUR = 3
# Single-precision rows cannot tell smaller singular values from zero.
LEAST_SINGULAR_VALUE = 1e-6
TINY = 1e-300


def max_neighbours(design: Design) -> int:
    return max(design.df // DF_PER_NEIGHBOUR, 1)


def least_squares(rows: Array, target: Array, limit: int) -> Array:
    """Past `limit` neighbours, the most correlated are used."""
    weights = np.zeros(len(rows))
    used = np.argsort(-np.abs(rows @ target), kind="stable")[:limit]
    weights[used] = np.linalg.lstsq(rows[used].T, target, rcond=LEAST_SINGULAR_VALUE)[0]
    return weights


def _lasso(design: Design, x: Array, targets: Array, candidates: Ragged, folds: Array | None) -> Array:
    if folds is not None:
        return fit_cross_validated(x, targets, *candidates, folds)
    if not design.is_large or candidates.sizes.max(initial=0) > MAX_CANDIDATES:
        return fit_scaled(x, targets, *candidates, design.lambda0, max_neighbours(design))
    # With many samples most candidates enter, and their whole Gram matrix is quicker than its columns one by one.
    weights, nobody, limit = np.zeros(len(candidates.values)), np.empty(0, np.int32), max_neighbours(design)
    for unit in np.flatnonzero(candidates.sizes):
        own, target = candidates.row(unit), targets[unit]
        rows = x[own]
        gram, xty = known_gram((rows @ rows.T).astype(float), len(target)), (rows @ target).astype(float)
        entered, beta = scaled_lasso(gram, xty, float(target @ target), nobody, design.lambda0, limit)
        weights[candidates.offsets[unit] + entered] = beta
    return weights


def _adaptive_lasso(design: Design, rows: Array, target: Array, folds: Array | None) -> Array:
    """Zou (2006): each penalty is inversely proportional to a first, ridge, estimate."""
    scale = np.abs(gcv_weights(rows, target, design.df))
    scale /= max(scale.mean(), TINY)
    scaled = (rows * scale[:, None]).astype(np.float32)
    everyone = Ragged.from_lists([np.arange(len(rows))])
    return np.asarray(scale * _lasso(design, scaled, target[None].astype(np.float32), everyone, folds))


def fit_nodewise(design: Design, targets: Array, candidates: Ragged, fit: str, folds: Array | None) -> Array:
    """One coefficient a candidate. A lasso is cross-validated if given streams for `folds`, else scaled."""
    if fit == "lasso":
        return _lasso(design, design.x, targets, candidates, folds)
    weights = np.zeros(len(candidates.values))
    for unit in np.flatnonzero(candidates.sizes):
        rows, target = design.x[candidates.row(unit)].astype(float), targets[unit].astype(float)
        own = slice(candidates.offsets[unit], candidates.offsets[unit + 1])
        if fit == "adaptive_lasso":
            weights[own] = _adaptive_lasso(design, rows, target, None if folds is None else folds[[unit]])
        elif fit == "ridge":
            weights[own] = gcv_weights(rows, target, design.df)
        else:
            weights[own] = least_squares(rows, target, max_neighbours(design))
    return weights


ISIS_ROUNDS = 3
MAX_KEPT_CELLS = 12_000_000
# Units a task: fewer where each has all probes as its candidates.
BLOCK, UNSCREENED_BLOCK = 512, 32


def gram_offsets(neighbours: Ragged) -> Array:
    """Where each unit's triangle starts in the result of `unit_grams`."""
    return np.concatenate([[0], np.cumsum((neighbours.sizes + 1) * (neighbours.sizes + 2) // 2)])


def grams_of(x: Array, targets: Array, neighbours: Ragged) -> Array:
    """As `unit_grams`. For a large design it takes matrix products, which are several times quicker."""
    if x.shape[1] <= LARGE:
        return unit_grams(x, targets, *neighbours)
    rows, triangles = np.empty((neighbours.sizes.max(initial=0) + 1, x.shape[1]), np.float32), [np.empty(0)]
    for unit, size in enumerate(neighbours.sizes):
        x.take(neighbours.row(unit), axis=0, out=rows[:size], mode="clip")  # the default mode would copy twice
        rows[size] = targets[unit]
        triangles.append((rows[: size + 1] @ rows[: size + 1].T)[np.tri(size + 1, dtype=bool)])
    return np.concatenate(triangles)


class Neighbourhoods(NamedTuple):
    probes: Ragged
    weights: Array  # the regression coefficient of each entry of `probes`
    grams: Array | None = None  # kept only where many outcomes are tested
    edges: Array | None = None  # for the modules, if they were sought in the same pass

    @classmethod
    def joined(cls, parts: Sequence["Neighbourhoods"]) -> "Neighbourhoods":
        return cls(
            Ragged.joined([part.probes for part in parts]), np.concatenate([[], *(part.weights for part in parts)])
        )

    @classmethod
    def empty(cls, count: int) -> "Neighbourhoods":
        return cls(Ragged.from_sizes(np.zeros(count, np.int64), np.empty(0)), np.empty(0))

    def take(self, rows: Array) -> "Neighbourhoods":
        return Neighbourhoods(self.probes.take(rows), self.weights[self.probes.positions(rows)])

    def spread(self, fitted: Array) -> "Neighbourhoods":
        """With an empty neighbourhood wherever `fitted` is false."""
        sizes = np.zeros(len(fitted), np.int64)
        sizes[fitted] = self.probes.sizes
        return Neighbourhoods(Ragged.from_sizes(sizes, self.probes.values), self.weights, edges=self.edges)

    def with_grams(self, x: Array, targets: Array) -> "Neighbourhoods":
        if gram_offsets(self.probes)[-1] > max(MAX_KEPT_CELLS, x.size // 4):
            return self
        return self._replace(grams=grams_of(x, targets, self.probes))

    def residuals(self, x: Array, targets: Array) -> Array:
        return residuals(x, targets, *self.probes, self.weights)


def _fit(design: Design, units: Units, candidates: Ragged, estimator: Estimator) -> Neighbourhoods:
    folds = streams(units.keys, estimator.seed, Purpose.FOLDS) if estimator.cross_validated else None
    weights = fit_nodewise(design, units.targets, candidates, estimator.neighbour_fit, folds)
    kept = weights != 0
    sizes = np.bincount(candidates.owners[kept], minlength=len(units.keys))
    return Neighbourhoods(Ragged.from_sizes(sizes, candidates.values[kept]), weights[kept])


def _screen_again(design: Design, units: Units, fit: Neighbourhoods, k: int) -> Ragged:
    """One round of ISIS: keep the strongest neighbours, and fill up with what matches their residual."""
    kept, rest = [], np.empty_like(units.targets)
    for unit, target in enumerate(units.targets):
        weights = fit.weights[fit.probes.offsets[unit] : fit.probes.offsets[unit + 1]]
        kept.append(fit.probes.row(unit)[np.argsort(-np.abs(weights), kind="stable")[: k // 2]])
        rest[unit] = project_off(target, new_axes(design.x[kept[-1]], design.covariates))
    barred = Ragged.from_lists(np.concatenate([old, units.members.row(unit)]) for unit, old in enumerate(kept))
    found = most_correlated(design.x, rest, barred, k)
    return Ragged.from_lists(np.concatenate([old, new[new >= 0]])[:k] for old, new in zip(kept, found, strict=True))


def _fit_iterated(design: Design, units: Units, estimator: Estimator, k: int) -> Neighbourhoods:
    nearest = most_correlated(design.x, units.targets, units.members, k)
    fit = _fit(design, units, Ragged.from_padded(nearest), estimator)
    for _ in range(ISIS_ROUNDS - 1):
        fit = _fit(design, units, _screen_again(design, units, fit, k), estimator)
    return fit


def _outside(units: Units, network: Ragged | None, p: int) -> Ragged:
    """Every probe outside each unit, or those of them that the network links to it."""
    members = [units.members.row(unit) for unit in range(len(units.keys))]
    if network is None:
        return Ragged.from_lists(np.delete(np.arange(p), own) for own in members)
    return Ragged.from_lists(np.setdiff1d(network.take(own).values, own) for own in members)


def _search_once(design: Design, units: Units, searches: list[Search], rows: Array, threads: int) -> list[Array]:
    """A group is often the same at both cuts of the modules. Only the first of such twins is searched for."""
    distinct, places = units, rows
    if len(units.members.values) > len(units.keys):
        seen: dict[tuple[bytes, bytes], int] = {}
        names = ((units.members.row(unit).tobytes(), target.tobytes()) for unit, target in enumerate(units.targets))
        originals = np.array([seen.setdefault(name, unit) for unit, name in enumerate(names)])
        kept = np.unique(originals)
        distinct, places = units.take(kept), np.searchsorted(kept, originals[rows])
    # A shard's twins lie in another stretch of the tiles than its other units.
    needed = np.unique(places)
    runs = np.split(needed, np.flatnonzero(np.diff(needed) > TILE) + 1)
    parts = [slice(run[0], run[-1] + 1) if len(run) else slice(0) for run in runs]
    found = [search_all_pairs(design.x, distinct.targets, distinct.members, searches, it, threads) for it in parts]
    at = np.searchsorted(np.r_[*(np.arange(len(distinct.keys))[part] for part in parts)], places)
    return [np.concatenate(blocks)[at] for blocks in zip(*found, strict=True)]


def fit_neighbourhoods(
    design: Design,
    units: Units,
    estimator: Estimator,
    part: slice = slice(None),
    network: Ragged | None = None,
    threads: int = 1,
    for_edges: Search | None = None,
) -> Neighbourhoods:
    """The neighbourhoods of `units[part]`, the same whatever the part and the threads.

    Parameters
    ----------
    design : Design
    units : Units
    estimator : Estimator
    part : slice
    network : Ragged, optional
        Each probe's known neighbours, which are then the candidates.
    threads : int
    for_edges : Search, optional
        The modules' search. It is done on the way, where the estimator makes a plain pass over all pairs.

    Returns
    -------
    Neighbourhoods
    """
    p, n = design.x.shape
    k, everyone = estimator.candidates(n, p), np.arange(len(units.keys))
    rows, unscreened = everyone[part], network is not None or k >= p - 1
    if not unscreened and estimator.neighbour_screen == "iterated":

        def fit_tile(tile: slice) -> Neighbourhoods:
            whole = _fit_iterated(design, units.take(everyone[tile]), estimator, k)
            return whole.take(np.flatnonzero(np.isin(everyone[tile], rows)))

        tiles = [tile for tile in spans(len(everyone), TILE) if np.isin(everyone[tile], rows).any()]
        return Neighbourhoods.joined(thread_map(fit_tile, tiles, threads))

    searches = [Search(k), for_edges] if for_edges else [Search(k)]
    found = [] if unscreened else _search_once(design, units, searches, rows, threads)
    nearest, edges, *_ = *found, None, None

    def fit_block(span: slice) -> Neighbourhoods:
        block = units.take(rows[span])
        candidates = _outside(block, network, p) if nearest is None else Ragged.from_padded(nearest[span])
        return _fit(design, block, candidates, estimator)

    blocks = thread_map(fit_block, spans(len(rows), UNSCREENED_BLOCK if unscreened else BLOCK), threads)
    return Neighbourhoods.joined(blocks)._replace(edges=edges)

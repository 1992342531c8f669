"""Each unit's most correlated probes, tile by tile. The grid of tiles is the same for every shard."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.parallel import thread_map
from sdaflow.kernels.top_k import absorb_tile, strongest_first

# A tile of TILE x TILE correlations stays in the processor's cache while the heaps read it.
TILE = 768
SORTED_AT_ONCE = 4096


def most_correlated(
    x: Array, targets: Array, barred: Ragged, k: int, part: slice = slice(None), threads: int = 1, floor: float = 0
) -> Array:
    """For `targets[part]`, the k rows of x with the largest |product| from `floor` up, best first, padded with -1."""
    start, stop, _ = part.indices(len(targets))
    if start >= stop:
        return np.empty((0, k), np.int32)
    grid = spans(len(targets), TILE)[start // TILE : (stop - 1) // TILE + 1]
    low, high = grid[0].start, grid[-1].stop
    symmetric = targets.shape == x.shape and targets.ctypes.data == x.ctypes.data
    tiles = [(rows, columns) for rows in grid for columns in spans(len(x), TILE)]
    if symmetric:
        # A tile and its mirror image are computed once, and always the same way round.
        tiles = [(a, b) if a.start <= b.start else (b, a) for a, b in tiles if not low <= b.start < a.start]
    owners = barred.owners

    def scan(share: list[tuple[slice, slice]]) -> Array:
        heaps = np.zeros((high - low, k), np.int64)
        bars = np.full(high - low, floor, np.float32)
        buffer = np.empty(TILE * TILE, np.float32)
        off = (heaps[:0], np.full(TILE, np.inf, np.float32))

        def side(span: slice) -> tuple[Array, Array]:
            own = slice(span.start - low, span.stop - low)
            return (heaps[own], bars[own]) if low <= span.start < high else off

        for rows, columns in share:
            left, right = targets[rows], x[columns]
            tile = np.matmul(left, right.T, out=buffer[: len(left) * len(right)].reshape(len(left), -1))
            listed = slice(barred.offsets[rows.start], barred.offsets[rows.stop])
            probes = barred.values[listed]
            inside = (probes >= columns.start) & (probes < columns.stop)
            tile[owners[listed][inside] - rows.start, probes[inside] - columns.start] = 0
            mirror = side(columns) if symmetric and rows != columns else off
            absorb_tile(tile, rows.start, columns.start, *side(rows), *mirror)
        return heaps[start - low : stop - low]

    # Whole rows of tiles go to one thread, dealt back and forth so that the triangle is shared evenly.
    turn = [*range(threads), *reversed(range(threads))]
    shares = [[t for t in tiles if turn[t[0].start // TILE % len(turn)] == own] for own in range(threads)]
    found = thread_map(scan, shares, threads)

    def merge(span: slice) -> Array:
        return strongest_first(np.hstack([heaps[span] for heaps in found]), k)

    return np.concatenate(thread_map(merge, spans(stop - start, SORTED_AT_ONCE), threads))

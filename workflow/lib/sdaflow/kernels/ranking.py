"""Mid-ranks of many rows at once, and each unit's k strongest correlations as tiles of their matrix pass by.

Each unit has a heap with the weakest on top, and a bar to beat. Ties go to the lower index, so the
result does not depend on the order of the tiles.
"""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty
from sdaflow.kernels.jit import jit, leaf


@jit
def doubled_ranks(values: Array, order: Array) -> Array:
    """Twice the mid-rank of each cell in its row, which is a whole number. `order` sorts the rows."""
    n = values.shape[1]
    ranks = empty(values.shape, np.int32)
    for i in range(len(values)):
        start = 0
        while start < n:
            stop = start + 1
            while stop < n and values[i, order[i, stop]] == values[i, order[i, start]]:
                stop += 1
            for j in range(start, stop):
                ranks[i, order[i, j]] = start + stop + 1
            start = stop
    return ranks


CHUNK = 16


@leaf
def _offer(heap: Array, value: float, probe: int) -> float:
    """Put a probe in place of the weakest, if it is stronger. Returns the strength to beat from now on."""
    # One integer orders by strength, then by index: a positive float's bits sort as it does.
    key = (np.int64(np.float32(value).view(np.int32)) << 32) | (0x7FFFFFFF - probe)
    if key > heap[0]:
        at, child = 0, 1
        while child < len(heap):
            if child + 1 < len(heap):
                child += heap[child + 1] < heap[child]
            if heap[child] >= key:
                break
            heap[at] = heap[child]
            at, child = child, 2 * child + 1
        heap[at] = key
    return np.int32(heap[0] >> 32).view(np.float32)  # type: ignore[return-value]


@leaf
def absorb_tile(
    tile: Array,
    row_start: int,
    column_start: int,
    row_heaps: Array,
    row_bars: Array,
    column_heaps: Array,
    column_bars: Array,
) -> None:
    """Offer each cell to its row's heap and its column's. A bar of infinity turns that side off."""
    width = tile.shape[1]
    for i in range(len(tile)):
        row, bar = tile[i], row_bars[i]
        for start in range(0, width, CHUNK):
            first = np.uint64(start)
            if start + CHUNK <= width:
                hit = False
                for j in range(CHUNK):
                    at = first + np.uint64(j)
                    hit |= abs(row[at]) >= min(bar, column_bars[at])
                if not hit:
                    continue
            for j in range(start, min(start + CHUNK, width)):
                value = abs(row[j])
                if value >= bar:
                    bar = max(bar, _offer(row_heaps[i], value, column_start + j))
                if value >= column_bars[j]:
                    column_bars[j] = max(column_bars[j], _offer(column_heaps[j], value, row_start + i))
        row_bars[i] = bar


def strongest_first(heaps: Array, k: int, floor: float) -> Array:
    """The probes in each row of keys, padded with -1 where fewer than k are correlated and reach the floor."""
    keys = np.sort(heaps, axis=1)[:, : -k - 1 : -1]
    return np.where(
        keys >> 32 >= max(int(np.float32(floor).view(np.int32)), 1), 0x7FFFFFFF - (keys & 0x7FFFFFFF), -1
    ).astype(np.int32)

"""Array types shared by the kernels and the statistics."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Between these its logarithm and its Cauchy transform are finite.
SMALLEST_P, LARGEST_P = 1e-300, 1 - 1e-12


class Ragged(NamedTuple):
    """Lists of probe indices of unequal length: list i is `values[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    values: Array

    @classmethod
    def from_sizes(cls, sizes: Array, values: Array) -> "Ragged":
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        return cls(offsets, np.ascontiguousarray(values, dtype=np.int32))

    @classmethod
    def from_lists(cls, lists: Iterable[Sequence[int] | Array]) -> "Ragged":
        rows = [np.asarray(row, dtype=np.int32) for row in lists]
        sizes = np.array([len(row) for row in rows], dtype=np.int64)
        return cls.from_sizes(sizes, np.concatenate([np.empty(0, np.int32), *rows]))

    @classmethod
    def from_padded(cls, padded: Array) -> "Ragged":
        """From a matrix in which -1 fills the unused cells."""
        used = padded >= 0
        return cls.from_sizes(used.sum(axis=1), padded[used])

    @classmethod
    def joined(cls, parts: Sequence["Ragged"]) -> "Ragged":
        sizes = np.concatenate([np.empty(0, np.int64), *(part.sizes for part in parts)])
        return cls.from_sizes(sizes, np.concatenate([np.empty(0, np.int32), *(part.values for part in parts)]))

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The list that each value belongs to."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.sizes)

    def row(self, index: int | np.integer) -> Array:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def positions(self, rows: Array) -> Array:
        """Where the given lists' values lie in `values`."""
        sizes = self.sizes[rows]
        return np.repeat(self.offsets[rows] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())

    def holds_any(self, marked: Array) -> Array:
        """For each list, whether any of its probes is marked."""
        return np.bincount(self.owners[marked[self.values]], minlength=len(self.sizes)) > 0

    def take(self, rows: Array) -> "Ragged":
        return Ragged.from_sizes(self.sizes[rows], self.values[self.positions(rows)])


def spans(total: int, size: int) -> list[slice]:
    """Cut range(total) into runs of `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]

"""The arrays of an .h5ad file, mapped into memory: jobs on one machine share them, and parse nothing."""

from typing import Any

import h5py
import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.storage.files import PathLike

# Larger datasets start on a cache line in the file, and so in memory.
ALIGNED_FROM_BYTES, ALIGNMENT = 4096, 64


def can_map(item: h5py.Dataset | h5py.Group) -> bool:
    if not isinstance(item, h5py.Dataset) or item.ndim != 2 or item.dtype.kind == "O":
        return False
    offset = item.id.get_offset()
    return offset is not None and offset % item.dtype.itemsize == 0


def mapped(path: PathLike, item: h5py.Dataset) -> Array:
    """Copy-on-write, as numba would compile a second time for read-only arrays."""
    return np.asarray(np.memmap(path, item.dtype, "c", item.id.get_offset(), item.shape))


def map_arrays(path: PathLike, group: str) -> dict[str, Any]:
    """The datasets directly under `group`. Single texts come as str."""
    found = {}
    with h5py.File(path, "r", locking=False) as store:
        for name, item in store[group].items():
            if can_map(item):
                found[name] = mapped(path, item)
            elif isinstance(item, h5py.Dataset):
                found[name] = item.asstr()[()] if item.dtype.kind == "O" else item[()]
    return found

"""The arrays of an .h5ad file, mapped into memory: jobs on one machine share them, and parse nothing."""

from typing import Any

import h5py
import numpy as np

from sdaflow.storage.files import PathLike


def map_arrays(path: PathLike, group: str) -> dict[str, Any]:
    """The datasets directly under `group`. Single texts come as str."""
    found = {}
    with h5py.File(path, "r", locking=False) as store:
        for name, item in store[group].items():
            if not isinstance(item, h5py.Dataset):
                continue
            if item.dtype.kind == "O":
                found[name] = item.asstr()[()]
            elif (
                item.ndim == 2 and item.id.get_offset() is not None and item.id.get_offset() % item.dtype.itemsize == 0
            ):
                # Copy-on-write, as numba would compile a second time for read-only arrays.
                found[name] = np.asarray(np.memmap(path, item.dtype, "c", item.id.get_offset(), item.shape))
            else:
                found[name] = item[()]
    return found

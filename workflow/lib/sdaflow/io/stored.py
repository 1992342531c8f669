"""Arrays between jobs: mapped from an .h5ad file, or in shards that are stamped with what they came from."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.errors import DamagedShardError
from sdaflow.io.files import PathLike, whole_file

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


class Part(NamedTuple):
    """Shard `number` of `total`, counted from 1."""

    number: int = 1
    total: int = 1

    @classmethod
    def named(cls, name: str) -> "Part":
        return cls(*map(int, name.split("-of-")))

    def of(self, size: int) -> slice:
        return slice(size * (self.number - 1) // self.total, size * self.number // self.total)


def parts(total: int) -> list[Part]:
    return [Part(number, total) for number in range(1, total + 1)]


def write_shard(path: PathLike, stamp: str, arrays: Mapping[str, Any]) -> None:
    with whole_file(path) as file:
        np.savez(file, stamp=stamp, **arrays)


def read_shard(path: PathLike, stamp: str) -> dict[str, Array]:
    """A bad shard is removed, so that the next run computes it again."""
    try:
        with Path(path).open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)  # reading checks each array's CRC
        fault = "" if arrays.pop("stamp") == stamp else "left over from other data or settings"
    except FileNotFoundError:
        fault = "missing"
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError, NotImplementedError):
        fault = "damaged"
    if fault:
        Path(path).unlink(missing_ok=True)
        raise DamagedShardError(f"The shard {path} is {fault}, and was not used. Run again to compute it afresh.")
    return arrays

"""Shard files. Each is stamped with what it was computed from, and is refused under any other stamp."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.errors import DamagedShardError
from sdaflow.storage.files import PathLike, whole_file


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

"""What the steps write: AnnData files, and result tables that a spreadsheet cannot mistake for formulas.

HDF5's file locking, which fails on NFS and Lustre, is never used.
"""

import io
import re
from collections.abc import Callable
from typing import IO, Any

import anndata
import h5py
import numpy as np
import pandas as pd
from anndata.experimental import read_dispatched, write_dispatched

from sdaflow.io.files import PathLike, whole_file, write_text
from sdaflow.io.stored import ALIGNED_FROM_BYTES, ALIGNMENT, can_map, mapped

BLOCK_BYTES = 16_000_000


class _HeldErrors:
    """A file that carries on in memory once a write fails, as HDF5 does not recover from one, and reads back."""

    def __init__(self, file: IO[bytes]) -> None:
        # Unbuffered, so that all that HDF5 was told is written can be read again.
        self.file: IO[bytes] = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)

    def _move_to_memory(self, error: OSError) -> None:
        position = self.file.tell()
        self.file.seek(0)
        self.file, self.error = io.BytesIO(self.file.read()), error
        self.file.seek(position)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest:
            try:
                rest = rest[self.file.write(rest) :]
            except OSError as error:
                self._move_to_memory(error)
        return size

    def truncate(self, size: int) -> int:
        try:
            return self.file.truncate(size)
        except OSError as error:
            self._move_to_memory(error)
            return size


def _escaped(name: str) -> str:
    """HDF5 reads a slash as a path, so on disk it is written as in a web address."""
    return re.sub(r"%(?=2F|25)", "%25", name).replace("/", "%2F")


def _unescaped(name: str) -> str:
    return re.sub(r"%(2F|25)", lambda found: chr(int(found[1], 16)), name)


def _renamed(element: Any, rename: Callable[[str], str]) -> Any:
    """With other names for a table's columns or a mapping's keys. Anything else stays as it is."""
    if not isinstance(element, pd.DataFrame | dict):
        return element
    names = {name: new for name in element if isinstance(name, str) and (new := rename(name)) != name}
    if isinstance(element, dict):
        return {names.get(key, key): value for key, value in element.items()} if names else element
    if isinstance(index := element.index.name, str) and rename(index) != index:
        element = element.rename_axis(rename(index))
    return element.rename(columns=names) if names else element


def read_element(element: h5py.Group | h5py.Dataset, mapped_from: PathLike | None = None) -> Any:
    """Any part of an AnnData file, with its names as they were. The matrix is mapped if the file's path is given."""

    def read_part(read: Callable[..., Any], name: str, part: Any, **_: Any) -> Any:
        if mapped_from and name == "/X" and can_map(part):
            return mapped(mapped_from, part)
        return _renamed(read(part), _unescaped)

    return read_dispatched(element, read_part)


def _write_element(write: Callable[..., None], store: h5py.Group, name: str, element: Any, **options: Any) -> None:
    """h5py would copy a whole matrix that is not stored row by row."""
    is_large_matrix = isinstance(element, np.ndarray) and element.ndim == 2 and element.nbytes > BLOCK_BYTES
    if not is_large_matrix or element.dtype.kind != "f" or element.flags.c_contiguous:
        write(store, name, _renamed(element, _escaped), dataset_kwargs=options["dataset_kwargs"])
        return
    dataset = store.create_dataset(name, element.shape, element.dtype)
    dataset.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
    rows = max(BLOCK_BYTES // element[0].nbytes, 1)
    for start in range(0, len(element), rows):
        dataset[start : start + rows] = element[start : start + rows]


def write_adata(path: PathLike, adata: anndata.AnnData) -> None:
    with whole_file(path) as file:
        target = _HeldErrors(file)
        with (
            anndata.settings.override(allow_write_nullable_strings=True),  # pandas 3 holds all text so
            h5py.File(target, "w", alignment_threshold=ALIGNED_FROM_BYTES, alignment_interval=ALIGNMENT) as store,
        ):
            write_dispatched(store, "/", adata, _write_element)
        if target.error:
            raise target.error


def read_adata(path: PathLike) -> anndata.AnnData:
    with h5py.File(path, "r", locking=False) as store:
        return read_element(store)


def map_adata(path: PathLike) -> anndata.AnnData:
    """For jobs: the matrix takes memory only as far as it is used, and a change to it never reaches the file."""
    with h5py.File(path, "r", locking=False) as store:
        return read_element(store, path)


def read_annotation(path: PathLike) -> anndata.AnnData:
    """obs, var and uns, without the matrices."""
    with h5py.File(path, "r", locking=False) as store:
        return anndata.AnnData(**{name: read_element(store[name]) for name in ("obs", "var", "uns")})


FORMULA = re.compile(r"^(?=[=@]|[+-](?![-\d.]*$))")


def _as_text(values: "pd.Series") -> list[str]:
    cells = list(map(str, values.astype(object).where(values.notna(), "").tolist()))
    joined = "".join(cells)
    if any(mark in joined for mark in "\t\r\n"):
        cells = [re.sub(r"[\t\r\n]+", " ", cell) for cell in cells]
    cells = [FORMULA.sub("'", cell) if cell.startswith(("=", "@", "+", "-")) else cell for cell in cells]
    return ['"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in cells] if '"' in joined else cells


def _cells(column: "pd.Series") -> list[str]:
    if column.dtype.kind not in "biuf":
        return _as_text(column)
    # Writing a number is slow, and a column of q-values has few distinct ones. Python's own floats are written faster
    # than NumPy's, but would pad a float32 with false digits.
    places, distinct = pd.factorize(column)
    distinct = distinct + 0 if column.dtype.kind == "f" else distinct  # or a first -0.0 would stand for every zero
    written = map(str, distinct.to_numpy() if column.dtype == "float32" else distinct.tolist())
    return list(np.array([*written, ""], object)[places].tolist())


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """Text that starts like a formula gets an apostrophe in front."""
    rows = zip(*(_cells(column) for _, column in table.items()), strict=True)
    lines = map("\t".join, [_as_text(table.columns.to_series()), *rows])
    write_text(path, "".join((line or '""') + "\n" for line in lines))  # an empty line would be no row

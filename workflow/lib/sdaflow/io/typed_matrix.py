"""A matrix from a table whose columns have types, as in Parquet or R."""

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, spans
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import to_number
from sdaflow.io.header import column_names, position
from sdaflow.io.matrix import ID_HEADER, NUMERIC_ANNOTATION, Matrix, is_text
from sdaflow.io.typed_tables import TypedTable, as_description, column_text

_COLUMNS_PER_BLOCK = 256
_MOST_CLASSES = 12


def as_numbers(column: "pd.Series", path: str, decimal: str = "point") -> Array:
    """Numbers may have been stored as text."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    codes, cells = pd.factorize(column_text(column))
    numbers = [to_number(cell, decimal) for cell in cells]
    if None in numbers:
        raise InputError(
            f"{path}: '{cells[numbers.index(None)]}' in column '{column.name}' is not a number. "
            "Correct it or leave it empty."
        )
    return np.array(numbers, float)[codes]


def _has_classes(column: "pd.Series") -> bool:
    """A factor of many numbers is a measurement that R once read as text."""
    return column.dtype == "category" and column.nunique() <= min(_MOST_CLASSES, len(column) / 2)


def _id_column(header: list[str], worded: dict[int, list[str]], source: Source) -> int:
    """`worded` has the cells of each column of words."""
    if source.id_column is not None:
        return position(source.id_column, header, source.path)
    if 0 in worded or ID_HEADER.fullmatch(header[0]):
        return 0
    named = [at for at, name in enumerate(header) if ID_HEADER.fullmatch(name)]
    # Numbers for row names are left over from a filter if distinct words follow them.
    ids_follow = 1 in worded and len(set(worded[1])) == len(worded[1])
    numbered = [] if header[0] or ids_follow else [0]
    candidates = [*(at for at in named if at in worded), *numbered, *worded, *named]
    if not candidates:
        raise InputError(
            f"{source.path} has no row names and no column of ids; its columns start {examples(header, 3)}. "
            "Save the ids with the table, or name their column in `expression.id_column`."
        )
    return candidates[0]


def _values(table: pd.DataFrame, numeric: list[int], path: str) -> Array:
    values = np.empty((len(table), len(numeric)), np.float32)
    for span in spans(len(numeric), _COLUMNS_PER_BLOCK):
        block = table.iloc[:, numeric[span]]
        with np.errstate(over="ignore", invalid="ignore"):  # R's NA is a NaN that signals
            if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in block.dtypes):
                values[:, span] = block.to_numpy()
            else:
                values[:, span] = np.column_stack([as_numbers(column, path) for _, column in block.items()])
    return values


def read_typed_table(frame: TypedTable, source: Source) -> Matrix:
    table, header, path = frame.table, frame.header, source.path
    other_types = [at for at, dtype in enumerate(table.dtypes) if dtype.kind not in "iuf"]
    cells = {at: column_text(table.iloc[:, at]).tolist() for at in other_types}
    worded = {at: column for at, column in cells.items() if is_text(column) or not any(column)}
    first = _id_column(header, worded, source)
    text = {*worded, *(position(name, header, path) for name in source.annotation_columns)}
    text |= {at for at, name in enumerate(header) if not name or NUMERIC_ANNOTATION.fullmatch(name)}
    text |= {at for at in other_types if _has_classes(table.iloc[:, at])}
    numeric = [at for at in range(len(header)) if at != first and at not in text]
    if not numeric:
        raise InputError(f"{path} is {frame.kind} with no column of numbers; its columns start {examples(header, 3)}.")
    limits.check_table(path, len(table), len(numeric))
    described = [at for at in sorted(text - {first}) if header[at]]
    names = column_names(header[at] for at in described)
    annotation = {name: as_description(table.iloc[:, at]).values for name, at in zip(names, described, strict=True)}
    rows = pd.DataFrame(annotation, pd.Index(column_text(table.iloc[:, first]).to_numpy(), name=header[first] or None))
    columns = pd.DataFrame(index=[header[at] for at in numeric])
    return Matrix(_values(table, numeric, path), rows, columns, "text", frame.kind, None, frame.notes)

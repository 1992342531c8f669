"""Tables of samples or probes: every cell is read as text, and typed only once the ids are known."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sdaflow.common.account import Note
from sdaflow.config.source import Source
from sdaflow.readers.cells import decimal_mark, to_number
from sdaflow.readers.columns import column_names, distinct
from sdaflow.readers.geo import is_series_matrix, series_samples
from sdaflow.readers.grid import read_grid, split_header, used_width

_CODE = re.compile(r"0\d+|\d{16,}")


@dataclass(frozen=True)
class Sheet:
    source: Source
    cells: pd.DataFrame
    kind: str
    decimal: str | None
    notes: list[Note]


def read_sheet(source: Source) -> Sheet:
    grid = read_grid(source)
    if is_series_matrix(grid):
        cells = series_samples(grid).reset_index(drop=True)
        return Sheet(source, cells, "a GEO series matrix", source.decimal, grid.notes)
    header, body = split_header(grid)
    rows = []
    for row, cells in enumerate(body.rows()):
        if used_width(cells) > len(header):
            raise body.fault(
                row,
                f"it has {used_width(cells)} cells where the header has {len(header)}. "
                "A cell may hold the separator without quotes.",
            )
        if cells != header:
            rows.append((cells + [""] * len(header))[: len(header)])
    table = pd.DataFrame(rows, columns=column_names(header), dtype=object)
    used = [bool(name) or any(table.iloc[:, at]) for at, name in enumerate(header)]
    decimal = source.decimal
    if decimal is None and grid.separator != ",":
        marks = {decimal_mark(table[name].head(500)) for name in table}
        decimal = "comma" if "comma" in marks or grid.separator == ";" else None
    return Sheet(source, table.loc[:, used], grid.kind, decimal, grid.notes)


def _numbers(cells: "pd.Series", decimal: str | None) -> "pd.Series | None":
    values = cells.unique()
    if any(_CODE.fullmatch(value) for value in values):
        return None
    marks = [decimal, "point"] if decimal else [decimal_mark(values)]
    for mark in filter(None, marks):
        numbers = {value: to_number(value, mark) for value in values}
        # Only with a comma in the column does the table's decimal comma make 1.234 a thousand.
        plain = mark == "comma" and not any("," in value for value in values)
        if None not in numbers.values() and not plain and not all(np.isnan(n or 0) for n in numbers.values()):
            return cells.map(numbers).astype(float)
    return None


def typed(cells: pd.DataFrame, decimal: str | None = None) -> pd.DataFrame:
    """Columns that hold only numbers become numeric. Codes such as 007 stay as typed."""
    table = cells.copy()
    for name, column in cells.items():
        numbers = _numbers(column, decimal) if column.dtype == object else None
        if numbers is not None:
            table[name] = numbers
    return table


def add_columns(table: pd.DataFrame, more: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Row by row. A name that is taken gets the file's name after it."""
    stem = Path(source.path).name.split(".")[0]
    more = more.set_axis(table.index).apply(lambda column: column.fillna("") if column.dtype == object else column)
    joined = pd.concat([table, more], axis=1)
    joined.columns = pd.Index(distinct([*table, *(f"{name}_{stem}" if name in table else name for name in more)]))
    return joined

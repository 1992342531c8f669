"""Read a table of samples or probes. Every cell is read as text, and typed only once the ids are known."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import r_data
from sdaflow.io.grid import Grid, is_number, read_grid, to_number
from sdaflow.io.header import cbioportal_preamble, column_names, find_column, split_header
from sdaflow.io.microarrays import is_series_matrix, series_samples
from sdaflow.io.text import first_bytes
from sdaflow.io.typed_tables import TypedTable, is_labelled, is_parquet, read_labelled, read_parquet

_READERS = (
    (is_parquet, read_parquet),
    (r_data.is_r_data, r_data.read_r_data),
    (is_labelled, read_labelled),
)


def read_frame(source: Source) -> TypedTable | None:
    """None for any other file."""
    start = first_bytes(source.path)
    if source.labels and not is_labelled(start):
        raise InputError(f"`{source.key}.labels` names a SAS catalog, but {source.path} is no SAS file.")
    frame = next((read(source) for recognises, read in _READERS if recognises(start)), None)
    if frame and frame.table.empty:
        raise InputError(f"{source.path} is {frame.kind} with no rows or no columns.")
    return frame


MAX_COLUMNS = 100_000
_SAMPLED_ROWS = 500
_DIGIT_SHAPES = str.maketrans("23456789", "1" * 8)


@dataclass(frozen=True)
class Sheet:
    source: Source
    cells: pd.DataFrame
    kind: str
    decimal: str | None
    notes: list[Note]
    categories: dict[str, pd.CategoricalDtype] = field(default_factory=dict)  # where the file declares them


def _marks_allowed(cells: Iterable[str]) -> set[str] | None:
    """The decimal marks under which all of a column's numbers can be read; None if they hold no mark."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    # The digits' shape decides, and a column of measurements has only a few shapes.
    marked = list(filter(is_number, {cell.translate(_DIGIT_SHAPES) for cell in marked}))
    readable = {mark for mark in ("point", "comma") if all(to_number(cell, mark) is not None for cell in marked)}
    return readable if marked else None


def _guess_decimal(table: pd.DataFrame, grid: Grid) -> tuple[str | None, list[Note]]:
    """The mark that the table shows, or else None, which leaves it to each column."""
    samples = {name: set(column.iloc[:_SAMPLED_ROWS]) for name, column in table.items()}
    allowed = {name: _marks_allowed(cells) for name, cells in samples.items()}
    unclear = [name for name, marks in allowed.items() if marks == {"point", "comma"}]
    with_points = [name for name in unclear if not any("," in cell for cell in samples[name])]
    suggested = grid.separator == ";" and len(unclear) > len(with_points)
    shows_point, shows_comma = ({mark} in allowed.values() for mark in ("point", "comma"))
    if shows_point:
        return None if shows_comma else "point", []
    if grid.separator == "," or not (shows_comma or suggested):
        return None, []
    text = (
        f"{grid.source.path} has decimal commas, so the points in {examples(with_points)} were taken to mark "
        f"thousands. Set `{grid.source.key}.decimal` to comma to confirm this, or to point."
    )
    return "comma", [Note("format", text, warning=True, code="mixed_decimal_marks")] if with_points else []


def _with_display_names(table: pd.DataFrame, grid: Grid) -> tuple[pd.DataFrame, list[Note]]:
    """cBioPortal's columns can be asked for by the titles that its web pages show, too."""
    preamble = cbioportal_preamble(grid)
    if not preamble:
        return table, []
    first, *others = grid.cells(0)
    titles = column_names([first.removeprefix("#").strip(), *others])
    named = zip(titles, table, strict=True) if len(titles) == table.shape[1] else []
    aliases = {title: table[name] for title, name in named if not find_column(title, list(table))}
    text = f"{grid.source.path} has cBioPortal's layout: its header is the line below those that start with #."
    return pd.concat([table, pd.DataFrame(aliases, table.index)], axis=1), [Note("format", text, code="column_aliases")]


def _check_width(path: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{path} has {columns:,} columns. A table of samples or probes may have {MAX_COLUMNS:,}.")


def read_sheet(source: Source) -> Sheet:
    """A table in any format, with its cells as text."""
    if frame := read_frame(source):
        _check_width(source.path, frame.table.shape[1])
        return Sheet(source, frame.as_text(), frame.kind, "point", frame.notes, frame.categories)
    grid = read_grid(source)
    if is_series_matrix(grid):
        cells = series_samples(grid).reset_index(drop=True)
        return Sheet(source, cells, "a GEO series matrix", source.decimal, grid.notes)
    text = split_header(grid)
    _check_width(source.path, len(text.header))
    grid_of_cells, count = np.empty((len(text.body.lines), len(text.header)), object), 0
    for count, row in enumerate(text.rows(), 1):
        grid_of_cells[count - 1] = list(map(sys.intern, row))  # a text that recurs is held once
    table = pd.DataFrame(grid_of_cells[:count], columns=column_names(text.header), dtype=object, copy=False)
    table = table.loc[:, [bool(name) or any(table.iloc[:, at]) for at, name in enumerate(text.header)]]
    decimal, decimal_notes = (source.decimal, []) if source.decimal else _guess_decimal(table, grid)
    table, title_notes = _with_display_names(table, grid)
    return Sheet(source, table, grid.kind, decimal, [*grid.notes, *decimal_notes, *title_notes])

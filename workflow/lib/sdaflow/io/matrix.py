"""A table's numbers, told apart from its ids and annotation, whether its cells are text or have types of their own."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, spans
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import MISSING_NUMBER, Grid, decimal_mark, is_number, padded, to_number, used_width
from sdaflow.io.header import SAMPLED_CELLS, Table, column_names, position
from sdaflow.io.typed_tables import TypedTable, as_description, column_text
from sdaflow.kernels.numbers import parse_numbers
from sdaflow.stats.normalization import LOG_CEILING

CELLS_PER_CHUNK = 1_000_000
_USUAL_MISSING = ("", "NA", "null", "NULL", "N/A", "#N/A")
_SKIPPED = "U1"  # the cheapest type to read a cell as


@dataclass(frozen=True)
class Columns:
    """The role of each column, by position. Those in neither list are passed over."""

    header: list[str]
    numeric: list[int]  # ascending
    text: list[int]  # the ids first
    decimal: str

    def _row_type(self, number_type: str) -> np.dtype:
        """One field for each run of like columns, named by the run's first column."""
        types = [_SKIPPED] * len(self.header)
        for columns, kind in ((self.numeric, number_type), (self.text, "O")):
            for at in columns:
                types[at] = kind
        fields, start = [], 0
        for kind, run in groupby(types):
            size = len(list(run))
            fields.append((str(start), kind, (size,)))
            start += size
        return np.dtype(fields)

    @cached_property
    def full_row(self) -> np.dtype:
        return self._row_type("f4")

    @cached_property
    def labels_only(self) -> np.dtype:
        return self._row_type(_SKIPPED)


def _load(lines: list[str], separator: str, row_type: np.dtype) -> Array:
    """By numpy's compiled parser, which raises ValueError at a row of another length or a cell that is no number."""
    return np.loadtxt(lines, row_type, comments=None, delimiter=separator, quotechar='"', ndmin=1)


def _fields(records: Array, kind: str) -> Array:
    names = records.dtype.names or ()
    return np.hstack([records[name] for name in names if records[name].dtype.kind == kind])


def _respelt(line: str, separator: str, decimal: str) -> str:
    """With nan for the usual marks of a missing value, and decimal points. This spoils the labels."""
    if decimal == "comma":
        line = line.replace(".", "x").replace(",", ".")
    line = f"{separator}{line}{separator}"
    for mark in _USUAL_MISSING:
        cell, nan = f"{separator}{mark}{separator}", f"{separator}nan{separator}"
        if cell in line:
            line = line.replace(cell, nan).replace(cell, nan)  # twice, as neighbours share a separator
    return line[1:-1]


def _labels(records: Array, columns: Columns, count: int) -> Array:
    labels = _fields(records, "O")[:, np.searchsorted(sorted(columns.text), columns.text)]
    if len(labels) != count or any(label.lstrip(" ").startswith('"') for label in labels.flat):
        raise ValueError("numpy overlooks a quote after a space")
    return np.asarray(np.frompyfunc(str.strip, 1, 1)(labels))


def _parse_plainly(chunk: Grid, columns: Columns) -> tuple[Array, Array]:
    """For the commonest table: labels, and then nothing but plain numbers."""
    lines, separator, first = list(chunk.lines), chunk.separator, columns.numeric[0]
    width = len(columns.header) - first
    if columns.decimal != "point" or separator == " " or len(columns.numeric) != width:
        raise ValueError("another layout")
    rows = [line.split(separator, first)[-1] for line in lines]
    text, numbers = bytearray("\n".join([*rows, ""]).encode(errors="replace")), np.empty((len(rows), width), np.float32)
    if len(separator) != 1 or not parse_numbers(np.frombuffer(text, np.uint8), ord(separator), numbers):
        raise ValueError("not only plain numbers")
    # The last separator stays, or numpy would skip a line whose only label is empty.
    heads = [line[: len(line) - len(row)] for line, row in zip(lines, rows, strict=True)]
    if not all(heads):
        raise ValueError("a row without labels")
    head_type = Columns(columns.header[: first + 1], [], columns.text, columns.decimal).labels_only
    return numbers, _labels(_load(heads, separator, head_type), columns, len(lines))


def _parse_quickly(chunk: Grid, columns: Columns) -> tuple[Array, Array]:
    with suppress(ValueError):
        return _parse_plainly(chunk, columns)
    lines, separator, with_numbers = list(chunk.lines), chunk.separator, None
    if columns.decimal == "point":
        with suppress(ValueError):
            with_labels = with_numbers = _load(lines, separator, columns.full_row)
    elif separator == ",":
        raise ValueError("decimal commas cannot be told from separators here")
    if with_numbers is None:
        respelt = [_respelt(line, separator, columns.decimal) for line in lines]
        with_numbers = _load(respelt, separator, columns.full_row)
        with_labels = _load(lines, separator, columns.labels_only)
    return _fields(with_numbers, "f"), _labels(with_labels, columns, len(lines))


def _parse_carefully(chunk: Grid, columns: Columns) -> tuple[Array, Array]:
    header, numeric = columns.header, columns.numeric
    values, labels = np.empty((len(chunk.lines), len(numeric))), []
    for row, cells in enumerate(chunk.rows()):
        if len(cells) <= numeric[-1] or used_width(cells) > len(header):
            raise chunk.fault(
                row,
                f"it has {len(cells):,} cells where the header has {len(header):,}. "
                "The file may be cut short, or a cell may hold the separator without quotes.",
            )
        numbers = [to_number(cells[column], columns.decimal) for column in numeric]
        if None in numbers:
            column = numeric[numbers.index(None)]
            raise chunk.fault(
                row,
                f"'{cells[column]}' in column '{header[column]}' is not a number. Correct it or leave it empty; "
                f"if the column describes the probes, list it in `{chunk.source.key}.annotation_columns`.",
            )
        values[row] = numbers
        labels.append([cells[column] if column < len(cells) else "" for column in columns.text])
    return values, np.array(labels, dtype=object)


def parse_values(body: Grid, columns: Columns) -> tuple[Array, Array]:
    """The numeric columns as float32, and the text columns."""
    values = np.empty((len(body.lines), len(columns.numeric)), np.float32)
    labels = np.empty((len(body.lines), len(columns.text)), object)
    for span in spans(len(values), max(CELLS_PER_CHUNK // len(columns.header), 1)):
        chunk = body.part(span.start, span.stop)
        with np.errstate(over="ignore"):
            try:
                values[span], labels[span] = _parse_quickly(chunk, columns)
            except ValueError:
                values[span], labels[span] = _parse_carefully(chunk, columns)
    return values, labels


_FIRST_CELLS = 12
IS_CONTROL = "is_control"  # a column of the probes, where the format tells which are controls
_PLAIN_NUMBERS = re.compile(r"(?:-?\d+(?:[.,]\d+)?\t)+", re.ASCII)
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_NAMES_FRACTIONS = re.compile(r"|.*(m.?z|mass|ppm|time|wave|id|name).*|rt", re.IGNORECASE)  # spectra and codes
_ID_HEADER = re.compile(r"(probe(.?set)?|gene|feature|sample)?.?id|probe(.?set)?|id_ref", re.IGNORECASE)
_NUMERIC_ANNOTATION = re.compile(
    r"(entrez|ncbi|locuslink).*|gene.?id|chr(om(osome)?)?|start|end|stop|(gene.?)?length|strand"
    r"|is.?default.*|(cosmic|model|profile|cell.?line|patient|subject|participant|person).?id",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Matrix:
    """Values as the file lays them out, with what it says of each row and column, indexed by id."""

    values: Array
    rows: pd.DataFrame
    columns: pd.DataFrame
    format: str
    kind: str  # in words, for the account
    samples_in: str | None = "columns"  # None where the format leaves it open
    notes: list[Note] = field(default_factory=list)
    scale: str | None = None  # counts (estimated ones too), intensity or log, where the format says so
    platform: str | None = None  # whose probe ids these are, likewise
    reading: dict[str, Any] = field(default_factory=dict)  # what was chosen in reading it, to read new samples alike

    def with_notes(self, *notes: Note) -> "Matrix":
        return replace(self, notes=[*self.notes, *notes])

    def without_rows(self, dropped: Array, what: Literal["samples", "probes"], reason: str) -> "Matrix":
        rest = replace(self, values=self.values[~dropped], rows=self.rows[~dropped])
        return rest.with_notes(*loss(what, self.rows.index[dropped], reason))

    def with_samples_in_rows(self, samples_in: str) -> "Matrix":
        if samples_in == "rows":
            return replace(self, samples_in="rows")
        return replace(self, values=self.values.T, rows=self.columns, columns=self.rows, samples_in="rows")


def fields_of(rows: list[list[str]], ids: "list[str] | pd.Index") -> pd.DataFrame:
    """Rows that describe a table's columns: each has a name, and then a cell for each id."""
    cells = (padded(row[1:], len(ids)) for row in rows)
    return pd.DataFrame(dict(zip(column_names(row[0] for row in rows), cells, strict=True)), index=ids)


def flagged_samples(ids: Iterable[str], column: str, path: str, advice: str) -> list[Note]:
    """A warning of the samples that failed the instrument's own quality control."""
    flagged = list(dict.fromkeys(ids))
    text = f"{path} flags {examples(flagged)} in {column}. {advice}"
    return [Note("samples", text, warning=True, items=flagged, code="samples_flagged")] if flagged else []


def intensity_unless_logged(values: Array) -> str | None:
    """The scale of an instrument's file, which may have been saved again after a log."""
    return "intensity" if (values > LOG_CEILING).any() else None


def _mostly_words(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) < len(cells)


def is_text(cells: list[str]) -> bool:
    if _PLAIN_NUMBERS.fullmatch("\t".join(cells[:_FIRST_CELLS]) + "\t"):
        return False
    filled = [cell for cell in cells if cell.casefold() not in MISSING_NUMBER]
    return _mostly_words(filled[:_FIRST_CELLS]) and _mostly_words(filled)


def _id_column(table: Table, start: int) -> int:
    """The first, unless that holds row numbers or measurements and a later one holds text."""
    header, sampled = table.header, table.sampled
    if is_text(sampled[start]) or _ID_HEADER.fullmatch(header[start]):
        return start
    texts = [at for at, cells in enumerate(sampled) if is_text(cells)]
    named = [at for at in texts if _ID_HEADER.fullmatch(header[at])]
    top = [padded(row, len(header))[start] for row in table.body.rows(0, 3)]
    numbered = not header[start] and top in (["0", "1", "2"], ["1", "2", "3"])
    measured = any(_FRACTION.fullmatch(cell) for cell in sampled[start])
    return next(iter(named or (texts if measured or (numbered and start + 1 in texts) else [])), start)


def _ids_look_measured(table: Table, first: int) -> list[Note]:
    """Where the ids were not saved, the first column of values would pass for them."""
    name, cells, source = table.header[first], table.sampled[first], table.source
    is_named = source.id_column is not None or _ID_HEADER.fullmatch(name) or _NAMES_FRACTIONS.fullmatch(name)
    if is_named or 2 * len(list(filter(_FRACTION.fullmatch, cells))) <= len(cells):
        return []
    text = (
        f"The ids of {source.path} were taken from its column '{name}', which looks like measurements: "
        f"{examples(cells[:3])}. Save the table with its ids, or confirm this in `{source.key}.id_column`."
    )
    return [Note("format", text, warning=True, code="ids_look_measured")]


def decimal_of(body: Grid, cells: list[str]) -> str:
    """The decimal mark of these numbers, unless the config states it."""
    with_comma = [cell for cell in cells if "," in cell][:SAMPLED_CELLS]
    others = [cell for cell in cells if "," not in cell][:SAMPLED_CELLS] if with_comma else []
    decimal = body.source.decimal or decimal_mark(with_comma + others) or ("comma" if body.separator == ";" else None)
    if decimal is None:
        raise InputError(
            f"{body.source.path} has numbers such as '{with_comma[0]}', where the "
            f"comma may mark decimals or thousands. Set `{body.source.key}.decimal` to comma or point."
        )
    return decimal


def matrix_of_columns(table: Table, numeric: list[int], text: list[int], judged: Sequence[int] = ()) -> Matrix:
    """`text` has the ids first. The columns in `judged` are not read, but help to tell the decimal mark."""
    header, body = table.header, table.body
    decimal = decimal_of(body, [cell for at in (*numeric, *judged) for cell in table.sampled[at]])
    limits.check_table(body.source.path, len(body.lines), len(numeric))
    values, labels = parse_values(body, Columns(header, numeric, text, decimal))
    ids = pd.Index(labels[:, 0], name=header[text[0]] or None)
    rows = pd.DataFrame(labels[:, 1:], index=ids, columns=column_names(header[at] for at in text[1:]))
    kind = body.kind + (" with decimal commas" if decimal == "comma" else "")
    return Matrix(values, rows, pd.DataFrame(index=[header[at] for at in numeric]), "text", kind, None, body.notes)


def parse_matrix(table: Table, described: Sequence[int] | None = None) -> Matrix:
    """`described` gives the annotation columns where the format fixes them; else they are detected."""
    header, sampled, source = table.header, table.sampled, table.source
    used = [at for at, name in enumerate(header) if name or any(sampled[at])]
    start = used[0] if used and described is None else 0  # a sheet may have a margin of empty columns
    first = _id_column(table, start) if source.id_column is None else table.position(source.id_column)
    if described is None:
        described = [at for at in used if _NUMERIC_ANNOTATION.fullmatch(header[at]) or is_text(sampled[at])]
    text = {first, *described, *map(table.position, source.annotation_columns)}
    used = [at for at in used if at != start or header[at]]
    numeric = [at for at in used if at not in text]
    if not numeric:
        raise InputError(
            f"{source.path} has no column of numbers when read as {table.body.kind}; its header starts "
            f"{examples(header, 3)}. If the separator is another, set `{source.key}.separator`."
        )
    if unnamed := [at + 1 for at in numeric if not header[at]]:
        raise InputError(f"{source.path}: column {unnamed[0]} holds numbers but has no name. Is the header shifted?")
    matrix = matrix_of_columns(table, numeric, [first, *(at for at in used if at in text and at != first)])
    return matrix.with_notes(*_ids_look_measured(table, first))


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


def _typed_id_column(header: list[str], worded: dict[int, list[str]], source: Source) -> int:
    """`worded` has the cells of each column of words."""
    if source.id_column is not None:
        return position(source.id_column, header, source.path)
    if 0 in worded or _ID_HEADER.fullmatch(header[0]):
        return 0
    named = [at for at, name in enumerate(header) if _ID_HEADER.fullmatch(name)]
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


def _typed_values(table: pd.DataFrame, numeric: list[int], path: str) -> Array:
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
    first = _typed_id_column(header, worded, source)
    text = {*worded, *(position(name, header, path) for name in source.annotation_columns)}
    text |= {at for at, name in enumerate(header) if not name or _NUMERIC_ANNOTATION.fullmatch(name)}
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
    return Matrix(_typed_values(table, numeric, path), rows, columns, "text", frame.kind, None, frame.notes)

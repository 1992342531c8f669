"""The numbers of a table, told apart from its ids and annotation."""

import io
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdaflow.common.account import Note
from sdaflow.common.arrays import Array, spans
from sdaflow.common.parallel import available_cores, thread_map
from sdaflow.errors import InputError, examples
from sdaflow.readers import limits
from sdaflow.readers.cells import MISSING_NUMBER, decimal_mark, is_number, to_number
from sdaflow.readers.columns import column_names, require_column
from sdaflow.readers.grid import Grid, used_width

CELLS_PER_CHUNK, PARSER_THREADS = 1_000_000, 2
SAMPLED_CELLS = 20_000
_ID_HEADER = re.compile(r"(probe(.?set)?|gene|feature|sample)?.?id|probe(.?set)?|id_ref", re.IGNORECASE)
_NUMERIC_ANNOTATION = re.compile(
    r"(entrez|ncbi|locuslink).*|gene.?id|chr(om(osome)?)?|start|end|stop|(gene.?)?length|strand", re.IGNORECASE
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
    scale: str | None = None  # counts (estimated ones too), intensities or log, where the format says so

    def with_samples_in_rows(self, samples_in: str) -> "Matrix":
        if samples_in == "rows":
            return replace(self, samples_in="rows")
        return replace(self, values=self.values.T, rows=self.columns, columns=self.rows, samples_in="rows")


def _sample_rows(body: Grid, width: int) -> list[list[str]]:
    count = min(len(body.lines), max(SAMPLED_CELLS // width, 30))
    rows = (body.cells(row) for row in np.linspace(0, len(body.lines) - 1, count).astype(int))
    return [(row + [""] * width)[:width] for row in rows]


def _id_column(header: list[str], by_column: list[list[str]], body: Grid) -> int:
    """The first, unless that holds row numbers or measurements and a later one holds text."""
    if body.source.id_column is not None:
        return header.index(require_column(body.source.id_column, header, body.source.path))
    if _is_text(by_column[0]) or _ID_HEADER.fullmatch(header[0]):
        return 0
    texts = [at for at, cells in enumerate(by_column) if _is_text(cells)]
    named = [at for at in texts if _ID_HEADER.fullmatch(header[at])]
    numbered = not header[0] and [row[0] for row in body.rows(0, 3)] in (["0", "1", "2"], ["1", "2", "3"])
    measured = any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in by_column[0])
    return next(iter(named or (texts if measured or (numbered and 1 in texts) else [])), 0)


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in MISSING_NUMBER]
    return 2 * sum(map(is_number, filled[:12])) < len(filled[:12]) and 2 * sum(map(is_number, filled)) < len(filled)


def _decimal(body: Grid, cells: list[str]) -> str:
    decimal = body.source.decimal or decimal_mark(cells) or ("comma" if body.separator == ";" else None)
    if decimal is None:
        raise InputError(
            f"{body.source.path} has numbers such as '{next(cell for cell in cells if ',' in cell)}', where the "
            f"comma may mark decimals or thousands. Set `{body.source.key}.decimal` to comma or point."
        )
    return decimal


def _parse_quickly(chunk: Grid, width: int, numeric: list[int], text: list[int], decimal: str) -> tuple[Array, Array]:
    """By pandas' compiled parser, which raises ValueError at any cell that is not a plain number."""
    for line in chunk.lines:
        bare = re.sub(r'"[^"]*"', "", line) if '"' in line else line
        if bare.count(chunk.separator) != width - 1:
            raise ValueError("pandas would pad or shift this row")
    frame = pd.read_csv(
        io.BytesIO("\n".join(chunk.lines).encode()),
        sep=chunk.separator,
        header=None,
        usecols=numeric + text,
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={column: ["", "NA", "NaN", "nan", "null"] for column in numeric},
        decimal="," if decimal == "comma" else ".",
        skipinitialspace=True,
        low_memory=False,
    )
    numbers = frame[numeric]
    if len(frame) != len(chunk.lines) or any(dtype.kind not in "fi" for dtype in numbers.dtypes):
        raise ValueError("not all plain numbers")
    return numbers.to_numpy(np.float64), np.frompyfunc(str.strip, 1, 1)(frame[text].to_numpy())


def _parse_carefully(
    chunk: Grid, header: list[str], numeric: list[int], text: list[int], decimal: str
) -> tuple[Array, Array]:
    values, labels = np.empty((len(chunk.lines), len(numeric))), []
    for row, cells in enumerate(chunk.rows()):
        if len(cells) <= numeric[-1] or used_width(cells) > len(header):
            raise chunk.fault(
                row,
                f"it has {len(cells):,} cells where the header has {len(header):,}. "
                "The file may be cut short, or a cell may hold the separator without quotes.",
            )
        numbers = [to_number(cells[column], decimal) for column in numeric]
        if None in numbers:
            column = numeric[numbers.index(None)]
            raise chunk.fault(
                row,
                f"'{cells[column]}' in column '{header[column]}' is not a number. Correct it or leave it empty; "
                f"if the column describes the probes, list it in `{chunk.source.key}.annotation_columns`.",
            )
        values[row] = numbers
        labels.append([cells[column] if column < len(cells) else "" for column in text])
    return values, np.array(labels, dtype=object)


def _split_columns(header: list[str], body: Grid, described: list[int] | None) -> tuple[list[int], list[int], str]:
    """The columns of numbers; those of text, the ids first; and the decimal mark."""
    path, sample = body.source.path, _sample_rows(body, len(header))
    by_column = [list(cells) for cells in zip(*sample, strict=True)]
    first = _id_column(header, by_column, body)
    text = {
        first,
        *([] if header[0] else [0]),
        *(header.index(require_column(n, header, path)) for n in body.source.annotation_columns),
    }
    if described is None:
        text |= {at for at, name in enumerate(header) if _NUMERIC_ANNOTATION.fullmatch(name) or _is_text(by_column[at])}
    text |= set(described or [])
    blank = {at for at, name in enumerate(header) if not name and not any(by_column[at])}
    numeric = [at for at in range(len(header)) if at not in text and at not in blank]
    if not numeric:
        raise InputError(
            f"{path} has no column of numbers when read as {body.kind}; its header starts {examples(header, 3)}. "
            f"If the separator is another, set `{body.source.key}.separator`."
        )
    unnamed = [at + 1 for at in numeric if not header[at]]
    if unnamed:
        raise InputError(f"{path}: column {unnamed[0]} holds numbers but has no name. Is the header shifted?")
    others = [at for at in sorted(text - blank - {first}) if at or header[0]]
    return numeric, [first, *others], _decimal(body, [cell for at in numeric for cell in by_column[at]])


def parse_matrix(header: list[str], body: Grid, described: list[int] | None = None) -> Matrix:
    """`described` gives the annotation columns where the format fixes them; else they are detected."""
    if not body.lines:
        raise InputError(f"{body.source.path} has no rows of values.")
    if not any(header[:1]) and not any(row[0] for row in _sample_rows(body, len(header))):
        lines = [line.removeprefix(body.separator) for line in body.lines]
        if len(header) > 1 and described is None:
            return parse_matrix(header[1:], replace(body, lines=lines))
    numeric, text, decimal = _split_columns(header, body, described)
    limits.check_shape(body.source.path, *sorted([len(body.lines), len(numeric)], reverse=True))
    values = np.empty((len(body.lines), len(numeric)), np.float32)

    def parse(span: slice) -> Array:
        chunk = body.part(span.start, span.stop)
        try:
            numbers, labels = _parse_quickly(chunk, len(header), numeric, text, decimal)
        except ValueError:
            numbers, labels = _parse_carefully(chunk, header, numeric, text, decimal)
        with np.errstate(over="ignore"):
            values[span] = numbers
        return labels

    chunks = spans(len(values), max(CELLS_PER_CHUNK // len(header), 200))
    cells = np.concatenate(thread_map(parse, chunks, min(available_cores(), PARSER_THREADS)))
    rows = pd.DataFrame(cells[:, 1:], index=cells[:, 0], columns=column_names(header[at] for at in text[1:]))
    kind = body.kind + (" with decimal commas" if decimal == "comma" else "")
    return Matrix(values, rows, pd.DataFrame(index=[header[at] for at in numeric]), "text", kind, None, body.notes)

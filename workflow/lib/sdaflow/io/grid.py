"""A table as rows of cells, from delimited text or a workbook, and what a cell says: a number, nothing, or text.

Lines are split only on demand, as most of a matrix goes to a compiled parser whole.
"""

import csv
import datetime
import math
import re
import zipfile
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io import limits
from sdaflow.io.text import ZIP_MAGIC, chosen, first_bytes, plain_file, read_text, stored

_UNKNOWN = ("unknown", "missing", "not available", "not applicable", "not reported", "not evaluated", "not recorded")
_TCGA_MARKERS = (*_UNKNOWN, "discrepancy", "pending", "completed", "not submitted")
# These mean "missing" in any column; the others only among numbers, as "None" may well be a treatment.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "'--", "---", ".", "?", "unk", "not known", *_UNKNOWN}
    | {"#n/a", "#null!", "#num!", "#div/0!", "#value!", "#ref!", "#name?", "not allowed to collect"}
    | {f"[{marker}]" for marker in _TCGA_MARKERS}
)
DASHES = frozenset({"-", "--", "\u2013", "\u2014"})
MISSING_NUMBER = MISSING | DASHES | {"none"}

# The typographic minus, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(sign): sign for sign in "+-.,0123456789"}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
_GROUPED = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}([,' \xa0\u202f]\d{3})+(\.\d*)?"),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}([.' \xa0\u202f]\d{3})+(,\d*)?"),
}


def to_number(cell: str, decimal: str = "point") -> float | None:
    """NaN for a missing value, None for text."""
    cell = cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)
    if cell.casefold() in MISSING_NUMBER:
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(r"[^\d+.-]" if decimal == "point" else r"[^\d+,-]", "", cell)
    if decimal == "comma":
        cell = "text" if "." in cell else cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return any(value is not None and not math.isnan(value) for value in map(to_number, [cell] * 2, _GROUPED))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """point or comma; None where every comma could as well be a thousands mark, as in 1,234."""
    marked = {cell for cell in cells if "," in cell or "." in cell}
    readings = {cell: [to_number(cell, mark) is not None for mark in ("point", "comma")] for cell in marked}
    only_point = sum(point and not comma for point, comma in readings.values())
    only_comma = sum(comma and not point for point, comma in readings.values())
    if only_point or only_comma:
        return "comma" if only_comma > only_point else "point"
    return None if any("," in cell and all(both) for cell, both in readings.items()) else "point"


QUOTED = r'"(?:[^"]|"")*+"'
MAX_LINES_OF_A_CELL = 100
# A sheet that was saved whole ends in a million empty rows.
MAX_EMPTY_LINES = 2_000_000
_OPEN_CELL = re.compile(r'(?:^|[\t;,| ])"(?:[^"]|"")*+$')
_GEO_FIELD = ("!Series_", "!Sample_")


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def join_cells(cells: Iterable[str], separator: str = "\t") -> str:
    quoted = ('"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell for cell in cells)
    return re.sub(r"[\r\n]+", " ", separator.join(quoted))


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    if re.fullmatch(QUOTED, cell):
        return cell[1:-1].replace('""', '"')
    enclosed = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1] if enclosed else cell


def cut_at_tabs(line: str) -> str:
    """The line quoted properly, on the view that every tab ends a cell."""
    return join_cells(map(_unquoted, line.split("\t")))


def whole_records(lines: Iterable[str]) -> Iterator[str]:
    """Before the separator is known: a quoted cell's further lines join its first, and leave empty lines behind."""
    rest, held = iter(lines), deque[str]()
    while (line := held.popleft() if held else next(rest, None)) is not None:
        count = 0
        if line.count('"') % 2 and _OPEN_CELL.search(line):
            held.extend(islice(rest, MAX_LINES_OF_A_CELL - len(held)))
            count = next((at for at, later in enumerate(held, 1) if later.count('"') % 2), 0)
        yield " ".join([line, *(held.popleft() for _ in range(count))]) if count else line
        yield from [""] * count


class RecordReader:
    """The lines that are not empty, with their numbers. Those inside a quoted cell are joined up."""

    def __init__(self, lines: Iterable[str], separator: str, usual_count: int, path: str) -> None:
        """`usual_count` is the number of separators that most lines have."""
        self.numbered: Iterator[tuple[int, str]] = enumerate(lines, 1)
        self.ahead: list[tuple[int, str]] = []
        self.separator, self.usual_count, self.path = separator, usual_count, path
        self.closed = self._pattern(rf"{QUOTED}[^{separator}]*+")
        self.well_formed = self._pattern(rf"{QUOTED} *+")
        self.simply_quoted = self._pattern(r'"(?:[^"\t]|"")*+" *+')

    def _pattern(self, quoted_cell: str) -> re.Pattern[str]:
        cell = rf'(?: *{quoted_cell}|(?! *")[^{self.separator}]*+)'
        return re.compile(rf"{cell}(?:[{self.separator}]{cell})*+")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        filled = 0
        while entry := self.ahead.pop(0) if self.ahead else next(self.numbered, None):
            number, line = entry
            if '"' in line:
                line = self._tabbed(line) if self.separator == "\t" else self._joined(number, line)
            if line.strip(f'{self.separator} \t\xa0"'):
                filled += 1
                yield number, line
            elif number > MAX_EMPTY_LINES + 3 * filled:
                raise InputError(f"{self.path} has over {MAX_EMPTY_LINES:,} empty lines, and is no table.")

    def _continued(self, line: str, complete: re.Pattern[str]) -> list[str] | None:
        """The line and as many of the next as it takes to complete it."""
        parts = [line]
        for at in range(MAX_LINES_OF_A_CELL):
            whole = " ".join(parts)
            # Past the last quote nothing can go wrong, and that is most of a matrix's line.
            if '"' in parts[-1] and complete.fullmatch(whole, 0, whole.rfind('"') + 2):
                return parts
            self.ahead += islice(self.numbered, at + 1 - min(len(self.ahead), at + 1))
            if at >= len(self.ahead) or len(whole) > csv.field_size_limit():
                break
            parts.append(self.ahead[at][1])
        return None

    def _is_row(self, line: str) -> bool:
        return line.count(self.separator) == self.usual_count > 0

    def _are_rows(self, lines: list[str]) -> bool:
        """As opposed to the lines of one cell, whose words may hold as many separators by chance."""
        if len(lines) < 2 or not all(map(self._is_row, lines)):
            return False
        columns = zip(*(line.split(self.separator) for line in lines), strict=True)
        below_numbers = [later for first, *later in columns if is_number(first)]
        return not below_numbers or any(
            to_number(cell) is not None or is_number(cell) for cell in chain(*below_numbers)
        )

    def _take(self, parts: list[str]) -> str:
        del self.ahead[: len(parts) - 1]
        return " ".join(parts)

    def _tabbed(self, line: str) -> str:
        """Programs that write tabs seldom escape quotes, so a quote that does not pair up is text."""
        if line.startswith(_GEO_FIELD):
            return cut_at_tabs(line)
        if not self._is_row(line) and self.well_formed.fullmatch(line):
            return line
        parts = self._continued(line, self.simply_quoted)
        return self._take(parts) if parts else cut_at_tabs(line)

    def _joined(self, number: int, line: str) -> str:
        if line.count('"') % 2 == 0:
            return line
        parts = self._continued(line, self.closed)
        if parts is None or self._are_rows(parts):
            raise InputError(f"{self.path}, line {number}: a quote is opened and not closed on that line.")
        return self._take(parts)


_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_EXACT_INTEGERS = 1e15
_COPIES = 4


def is_workbook(start: bytes) -> bool:
    return start.startswith((ZIP_MAGIC, _OLD_EXCEL))


def cell_text(value: object, decimal: str | None = None) -> str:
    """A typed cell as a text file with that decimal mark would hold it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS:
        return str(int(value))
    if isinstance(value, float) and decimal == "comma":
        return str(value).replace(".", ",")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def workbook_rows(source: Source) -> tuple[str, Iterator[list[str]], list[Note]]:
    """The sheet that the config names, or else the one with the most cells."""
    from python_calamine import CalamineError, CalamineWorkbook

    path = source.path
    try:
        with plain_file(path) as plain, Path(plain).open("rb") as file:
            if zipfile.is_zipfile(plain):
                with zipfile.ZipFile(plain) as archive:
                    limits.check_memory(path, _COPIES * sum(entry.file_size for entry in archive.infolist()))
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if source.sheet and source.sheet not in names:
            raise InputError(f"{path} has no sheet '{source.sheet}'. {suggest(source.sheet, names)}")
        sheets = [book.get_sheet_by_name(name) for name in ([source.sheet] if source.sheet else names)]
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path} is not a workbook that can be read ({error}).") from error
    filled = [sheet for sheet in sheets if sheet.height]
    if not filled:
        raise InputError(f"{path} is empty.")
    sheet = max(filled, key=lambda sheet: sheet.height * sheet.width)
    choice = (
        f"{path} has the sheets {examples(other.name for other in filled)}. "
        f"The largest, '{sheet.name}', was read; `{source.key}.sheet` picks another."
    )
    notes = [Note("format", choice, warning=True, code="sheet_chosen")] if len(filled) > 1 else []
    try:
        rows = sheet.to_python()
    except OverflowError as error:  # calamine converts a sheet whole or not at all
        raise InputError(f"{path} has a duration too long to read ({error}). Format its cell as a number.") from error
    return sheet.name, ([cell_text(value, source.decimal) for value in row] for row in rows), notes


SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
COMMENT_MARKS = "#!^"
SAMPLED_LINES = 60
_HEAD_LINES, _HEAD_CHARACTERS = 5000, 30_000_000
_LONGEST_HEAD_LINE = 20_000
_SPACE_HANDICAP = 2  # lines by which spaces must beat another separator, as text holds them anyway
_WORD = re.compile(rf"{QUOTED}(?=\s|$)|\S+")


@dataclass(frozen=True)
class Grid:
    source: Source
    kind: str  # in words, for the account
    separator: str
    lines: Sequence[str]  # none of them empty
    numbers: list[int]  # each one's line number in the file
    notes: list[Note] = field(default_factory=list)

    def cells(self, row: int) -> list[str]:
        try:
            cells = split_cells(self.lines[row], self.separator)
        except csv.Error as error:
            raise self.fault(row, f"the quotes do not pair up ({error}).") from error
        return list(map(str.strip, cells))

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[list[str]]:
        return map(self.cells, range(len(self.lines))[start:stop])

    def find(self, start: str) -> int | None:
        """The first line that starts so, in any letter case."""
        starts = (line[: 2 * len(start)].lstrip('" \t').casefold() for line in self.lines)
        return next((row for row, line in enumerate(starts) if line.startswith(start.casefold())), None)

    def part(self, start: int, stop: int | None = None) -> "Grid":
        return replace(self, lines=self.lines[start:stop], numbers=self.numbers[start:stop])

    def only(self, rows: Sequence[int]) -> "Grid":
        return replace(self, lines=chosen(self.lines, rows), numbers=[self.numbers[row] for row in rows])

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source.path}, line {self.numbers[row]}: {cause}")


def used_width(cells: list[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)


def padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * (width - len(cells)))[:width]


def _head(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == _HEAD_LINES or size > _HEAD_CHARACTERS:
            break
    return head


def _sample(head: list[str]) -> list[str]:
    """The first records, without comments if there are others."""
    filled = [line for line in head if line.strip()]
    records = whole_records([line for line in filled if line[0] not in COMMENT_MARKS] or filled)
    return list(islice(filter(None, records), SAMPLED_LINES))


def _without_quoted(line: str) -> str:
    return re.sub(QUOTED, "x", line) if '"' in line else line


def _guess_separator(sample: list[str]) -> str:
    """The one that splits the most lines into the same number of cells."""
    bare, agreement = list(map(_without_quoted, sample)), {}
    for name, mark in SEPARATORS.items():
        counts = [len(line.split()) - 1 if name == "space" else line.count(mark) for line in bare]
        if 2 * sum(map(bool, counts)) >= len(counts) > 0:
            agreement[name] = Counter(filter(None, counts)).most_common(1)[0][1]
            if name == "tab":
                return name
    if len(agreement) > 1 and agreement.get("space", 0) <= sorted(agreement.values())[-2] + _SPACE_HANDICAP:
        agreement.pop("space", None)
    return max(agreement, key=agreement.__getitem__, default="tab")


def _spaces_to_tabs(line: str) -> str:
    return "\t".join(_WORD.findall(line) if '"' in line else line.split())


def _usual_count(sample: list[str], separator: str) -> int:
    counts = Counter(_without_quoted(line).count(separator) for line in sample)
    return max(counts, key=lambda count: (counts[count], count), default=0)


@dataclass(frozen=True)
class _GridBuilder:
    source: Source
    is_long: Callable[[Grid], bool] | None
    tabs_only: bool

    def of_text(self, lines: Iterator[str]) -> Grid:
        head = _head(lines)
        hinted = {f"sep={mark}": name for name, mark in SEPARATORS.items()}.get(head[0].strip('"'))
        if hinted:
            head[0] = ""
        sample = _sample(head)
        name = self.source.separator or hinted or _guess_separator(sample)
        lines, separator = chain(head, lines), SEPARATORS[name]
        if name == "space":
            lines = map(_spaces_to_tabs, whole_records(lines))
            sample, separator = list(map(_spaces_to_tabs, sample)), "\t"
        if self.tabs_only:
            lines = map(cut_at_tabs, lines)
        return self.of_lines(lines, f"{name}-separated text", separator, _usual_count(sample, separator))

    def of_lines(self, lines: Iterable[str], kind: str, separator: str, usual_count: int = 0) -> Grid:
        records = RecordReader(lines, separator, usual_count, self.source.path)
        grid = Grid(self.source, kind, separator, [], [])
        kept = stored(self._within_limits(records, grid))
        if not kept:
            raise InputError(f"{self.source.path} is empty.")
        return replace(grid, lines=kept)

    def _within_limits(self, records: RecordReader, grid: Grid) -> Iterator[str]:
        """The lines, while their numbers go into the grid. A long table may have a line for every value."""
        head: list[str] = []
        long = False
        for count, (number, line) in enumerate(records, 1):
            if count <= SAMPLED_LINES:
                head.append(line[:_LONGEST_HEAD_LINE])
            if count == limits.MAX_PROBES and self.is_long:
                long = self.is_long(replace(grid, lines=head))
            could_be_wide = len(line) > limits.MAX_SAMPLES
            cells = line.count(grid.separator) + 1 if could_be_wide else 0
            limits.check_extent(self.source.path, 0 if long else count, cells)
            grid.numbers.append(number)
            yield line


def read_grid(source: Source, is_long: Callable[[Grid], bool] | None = None, tabs_only: bool = False) -> Grid:
    """`is_long` tells from the first lines whether the limit on lines is lifted.

    With `tabs_only`, no quote can hide a tab or a line's end.
    """
    builder = _GridBuilder(source, is_long, tabs_only)
    if source.format == "excel" or is_workbook(first_bytes(source.path)):
        sheet, rows, notes = workbook_rows(source)
        grid = builder.of_lines(map(join_cells, rows), f"an Excel workbook, sheet '{sheet}'", "\t")
    else:
        grid, notes = read_text(source, builder.of_text)
    return replace(grid, notes=notes)

"""A table as rows of cells, split only on demand, from delimited text or a workbook."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from sdaflow.common.account import Note
from sdaflow.config.source import Source
from sdaflow.errors import InputError
from sdaflow.readers.cells import is_number
from sdaflow.readers.lines import first_bytes, read_lines
from sdaflow.readers.workbook import is_workbook, workbook_rows

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SAMPLED_LINES = 60
_QUOTED = r'"(?:[^"]|"")*+"'
_WORD = re.compile(rf"{_QUOTED}(?=\s|$)|\S+")


@dataclass(frozen=True)
class Grid:
    source: Source
    kind: str  # in words, for the account
    separator: str
    lines: list[str]  # none of them empty
    numbers: list[int]  # each one's line number in the file
    notes: list[Note] = field(default_factory=list)

    def cells(self, row: int) -> list[str]:
        line = self.lines[row]
        try:
            cells = _split(line, self.separator)
        except csv.Error as error:
            raise self.fault(row, f"the quotes do not pair up ({error}).") from error
        return [cell.strip() for cell in cells]

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[list[str]]:
        return map(self.cells, range(len(self.lines))[start:stop])

    def part(self, start: int, stop: int | None = None) -> "Grid":
        return replace(self, lines=self.lines[start:stop], numbers=self.numbers[start:stop])

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source.path}, line {self.numbers[row]}: {cause}")


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def join_cells(cells: Iterable[str], separator: str = "\t") -> str:
    quoted = ('"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell for cell in cells)
    return re.sub(r"[\r\n]+", " ", separator.join(quoted))


def _guess_separator(lines: list[str]) -> str:
    """The one that splits the most lines into the same number of cells."""
    filled = [line for line in islice(lines, 5000) if line.strip()]
    table = [line for line in filled if line[0] not in "#!^"][:SAMPLED_LINES] or filled[:SAMPLED_LINES]
    bare = [re.sub(_QUOTED, "x", line) if '"' in line else line for line in table]
    agreement = {}
    for name, mark in SEPARATORS.items():
        counts = [len(line.split()) - 1 if name == "space" else line.count(mark) for line in bare]
        if 2 * sum(map(bool, counts)) >= len(counts) > 0:
            agreement[name] = Counter(filter(None, counts)).most_common(1)[0][1]
    if "tab" in agreement or not agreement:
        return "tab"
    if len(agreement) > 1 and agreement.get("space", 0) <= sorted(agreement.values())[-2] + 2:
        agreement.pop("space", None)
    return max(agreement, key=agreement.__getitem__)


def _records(lines: list[str], separator: str, path: str) -> Iterator[tuple[int, str]]:
    """Lines that are not empty, with those inside a quoted cell joined up."""
    cell = rf'(?: *{_QUOTED}[^{separator}]*+|(?! *")[^{separator}]*+)'
    closed = re.compile(rf"{cell}(?:[{separator}]{cell})*+")
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        for _ in range(100):
            if '"' not in line or line.count('"') % 2 == 0 or closed.fullmatch(line):
                break
            line += " " + next(numbered, (0, ""))[1]
        else:
            raise InputError(f"{path}, line {number}: a quote is opened and never closed.")
        if line.strip(f'{separator} \t\xa0"'):
            yield number, line


def read_grid(source: Source) -> Grid:
    notes: list[Note] = []
    if source.format == "excel" or is_workbook(first_bytes(source.path)):
        sheet, rows, notes = workbook_rows(source)
        lines = [join_cells(row) for row in rows]
        name = "tab"
        kind = f"an Excel workbook, sheet '{sheet}'"
    else:
        lines, notes = read_lines(source)
        hinted = {f"sep={mark}": name for name, mark in SEPARATORS.items()}.get(lines[0].strip('"'))
        if hinted:
            lines[0] = ""
        name = source.separator or hinted or _guess_separator(lines)
        kind = f"{name}-separated text"
    if name == "space":
        lines = ["\t".join(_WORD.findall(line) if '"' in line else line.split()) for line in lines]
        name = "tab"
    records = list(_records(lines, SEPARATORS[name], source.path))
    if not records:
        raise InputError(f"{source.path} is empty.")
    return Grid(source, kind, SEPARATORS[name], [r[1] for r in records], [r[0] for r in records], notes)


def used_width(cells: list[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)


def _is_title(row: list[str], below: list[list[str]], width: int) -> bool:
    filled = sum(map(bool, row))
    if not below or filled >= width or (width == 2 and not row[0]):
        return False
    if filled <= width / 2 and filled < width - 1:
        return True
    # Nearly as wide as the table, like R's header. It is a title if the next row reads as names.
    names = below[0][1:width]
    recurring = any(name in other[at : at + 1] for other in below[1:] for at, name in enumerate(names, 1))
    wordy = all(names) and not any(map(is_number, below[0])) and not recurring
    numbers_follow = any(is_number(cell) for other in below[1:3] for cell in other[1:width])
    return wordy and (numbers_follow or filled == 1) and not {"NA", "NaN"} & set(names)


def split_header(grid: Grid) -> tuple[list[str], Grid]:
    """The column names, and the rows below them. Titles and comments are passed over."""
    is_comment = [line[0] in "#!^" and grid.separator not in line.rstrip(grid.separator) for line in grid.lines]
    kept = [row for row, comment in enumerate(is_comment) if not comment]
    grid = replace(grid, lines=[grid.lines[row] for row in kept], numbers=[grid.numbers[row] for row in kept])
    head = list(grid.rows(0, SAMPLED_LINES))
    widths = Counter(map(used_width, head))
    width = max(widths, key=lambda value: (value > 1, widths[value], value), default=0)
    start = next((at for at, row in enumerate(head) if not _is_title(row, head[at + 1 :], width)), 0)
    if start + 1 >= len(head):
        raise InputError(f"{grid.source.path} has no rows below a header.")
    header, body = head[start], head[start + 1 :]
    if len(header) + 1 == max(map(used_width, body)) and all(len(row) > len(header) for row in body):
        header = ["", *header]  # R's write.table leaves the row names' column out of the header
    return header, grid.part(start + 1)

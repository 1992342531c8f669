"""A table's header: where it stands among titles and comments, and how a column is found by the name a user typed."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, suggest
from sdaflow.io.grid import COMMENT_MARKS, SAMPLED_LINES, Grid, is_number, padded, used_width


def distinct(names: Iterable[str]) -> list[str]:
    """A repeated name gets #2, #3 and so on."""
    names = list(names)
    taken, result = set(names), []
    counts: dict[str, int] = {}
    for name in names:
        label = name
        if name in counts:
            while label in taken:
                counts[name] += 1
                label = f"{name}#{counts[name]}"
            taken.add(label)
        counts.setdefault(name, 1)
        result.append(label)
    return result


def _storable(name: str) -> str:
    """AnnData keeps `_index` for itself, and to HDF5 a point is the folder that it is in."""
    return {"_index": "index", ".": "_"}.get(name, name)


def column_names(header: Iterable[object]) -> list[str]:
    return distinct(_storable(str(name)) or f"column_{at}" for at, name in enumerate(header, 1))


@lru_cache(8192)
def _folded(name: str) -> str:
    """Stored results and older configs may have an underscore for a slash."""
    return " ".join(_storable(unicodedata.normalize("NFKC", name)).replace("/", "_").casefold().split())


def find_column(name: str, names: Sequence[str]) -> str | None:
    """The exact name, or the only one that differs from it in case, spacing, or the way that its letters are stored."""
    alike = [name] if name in names else [other for other in names if _folded(other) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def require_column(name: str, names: Sequence[str], where: str) -> str:
    found = find_column(name, names)
    if found is None:
        raise InputError(f"there is no column '{name}' in {where}. {suggest(name, list(names))}")
    if f"{found}#2" in names:
        raise InputError(f"several columns in {where} are called '{found}'. Rename all but one.")
    return found


def position(name: str, header: Sequence[str], where: str) -> int:
    return header.index(require_column(name, header, where))


# Columns are judged on a sample of the rows: enough for SAMPLED_CELLS, and _SAMPLED_ROWS unless the table is very wide.
SAMPLED_CELLS, _SAMPLED_ROWS = 20_000, 30
_MOST_SAMPLED_CELLS, _FEWEST_SAMPLED_ROWS = 600_000, 4
_HEAD_CELLS, _FEWEST_HEAD_LINES = 1_000_000, 4
_MARKDOWN_FENCE = "```"
_CBIOPORTAL_IDS = {"PATIENT_ID", "SAMPLE_ID", "Hugo_Symbol", "Entrez_Gene_Id"}


@dataclass(frozen=True)
class Table:
    header: list[str]
    body: Grid

    def __post_init__(self) -> None:
        if not self.body.lines:
            raise InputError(f"{self.source.path} has no rows of values.")

    @property
    def source(self) -> Source:
        return self.body.source

    def position(self, name: str) -> int:
        return position(name, self.header, self.source.path)

    @cached_property
    def sampled(self) -> list[list[str]]:
        """Each column's cells in some evenly spread rows."""
        width, height = len(self.header), len(self.body.lines)
        affordable = max(_MOST_SAMPLED_CELLS // width, _FEWEST_SAMPLED_ROWS)
        count = min(height, max(SAMPLED_CELLS // width, _SAMPLED_ROWS), affordable)
        rows = (padded(self.body.cells(row), width) for row in np.linspace(0, height - 1, count).astype(int))
        return [list(cells) for cells in zip(*rows, strict=True)]

    def rows(self) -> Iterator[list[str]]:
        """Each with as many cells as the header. Repeats of the header are passed over."""
        width = len(self.header)
        for row, cells in enumerate(self.body.rows()):
            if used_width(cells) > width:
                raise self.body.fault(
                    row,
                    f"it has {used_width(cells)} cells where the header has {width}. "
                    "A cell may hold the separator without quotes.",
                )
            if cells != self.header:
                yield padded(cells, width)


def _is_title(row: list[str], below: list[list[str]], width: int) -> bool:
    filled = sum(map(bool, row))
    if not below or filled >= width or (width == 2 and not row[0]):
        return False
    if filled <= width / 2 and filled < width - 1:
        return True
    # Nearly as wide as the table, like R's header. It is a title if the next row reads as names.
    names = below[0][1:width]
    if not all(names) or any(map(is_number, below[0])) or {"NA", "NaN"} & set(names):
        return False
    recurring = any(name in other[at : at + 1] for other in below[1:] for at, name in enumerate(names, 1))
    varied = 2 * len(set(names)) > len(names)
    numbers_follow = any(is_number(cell) for other in below[1:3] for cell in other[1:width])
    return varied and not recurring and (numbers_follow or filled == 1)


def cbioportal_preamble(grid: Grid) -> int:
    """How many `#` lines of titles, descriptions, types and priorities stand above a header of cBioPortal's."""
    head = grid.lines[:SAMPLED_LINES]
    count = next((row for row, line in enumerate(head) if not line.lstrip('"').startswith("#")), 0)
    return count if count and _CBIOPORTAL_IDS & set(grid.cells(count)) else 0


def without_comments(grid: Grid) -> Grid:
    """A line with several cells is no comment, as `#id` and `#3` may well start a header and a row."""

    def is_comment(line: str) -> bool:
        return line.startswith((*COMMENT_MARKS, _MARKDOWN_FENCE)) and grid.separator not in line.rstrip(grid.separator)

    grid = grid.part(cbioportal_preamble(grid))
    return grid.only([row for row, line in enumerate(grid.lines) if not is_comment(line)])


def _head_rows(grid: Grid) -> list[list[str]]:
    head, cells = [], 0
    for row in grid.rows(0, SAMPLED_LINES):
        head.append(row)
        cells += len(row)
        if cells > max(_HEAD_CELLS, _FEWEST_HEAD_LINES * len(row)):
            break
    return head


def split_header(grid: Grid) -> Table:
    """The column names, and the rows below them. Titles and comments are passed over."""
    grid = without_comments(grid)
    head = _head_rows(grid)
    widths = Counter(map(used_width, head))
    width = max(widths, key=lambda value: (value > 1, widths[value], value), default=0)
    start = next((at for at, row in enumerate(head) if not _is_title(row, head[at + 1 :], width)), 0)
    if start + 1 >= len(head):
        raise InputError(f"{grid.source.path} has no rows below a header.")
    header, body = head[start], head[start + 1 :]
    if len(header) + 1 == max(map(used_width, body)) and all(len(row) > len(header) for row in body):
        header = ["", *header]  # R's write.table leaves the row names' column out of the header
    return Table(header, grid.part(start + 1))

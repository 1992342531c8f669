"""Files that list genes: GMT gene sets, signatures, edge lists, and tables from transcripts to genes."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import zip_longest

from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io.grid import MISSING, decimal_mark, is_number, read_grid, to_number
from sdaflow.io.header import distinct
from sdaflow.io.sheet import read_frame

_NAME_HEADER = re.compile(
    r"(gene|probe|protein|hgnc|ensembl|entrez|feature)?[ _.]?(gene|set)?[ _.]?(id|name|symbol)?s?|x", re.IGNORECASE
)
_WEIGHT_HEADER = re.compile(r"weights?|coef(ficient)?s?|beta|sign|direction", re.IGNORECASE)
_DIRECTIONS = {"up": 1.0, "+": 1.0, "down": -1.0, "-": -1.0}


def read_gmt(
    path: str, key: str = "groups", are_members: Callable[[dict[str, list[str]]], bool] | None = None
) -> dict[str, list[str]]:
    """Each set's members. A line is a name, a description and the members, separated by tabs.

    Some files leave the descriptions out. `are_members` is shown each line's cells from the second on, and tells
    whether the second are members too.
    """
    grid = read_grid(Source(path, key, separator="tab"), tabs_only=True)
    rows = []
    for row, cells in enumerate(grid.rows()):
        if len(cells) == 1 and not cells[0].startswith("#"):
            raise grid.fault(row, "a GMT line needs a name, a description and the members, separated by tabs.")
        rows += [cells] if len(cells) > 1 else []
    sets = dict(zip(distinct(row[0] for row in rows), (row[1:] for row in rows), strict=True))
    start = 0 if are_members and are_members(sets) else 1
    return {name: list(filter(None, cells[start:])) for name, cells in sets.items() if len(cells) > start}


def _weights(cells: Iterable[str], path: str) -> list[float]:
    cells = list(cells)
    decimal = decimal_mark(cells) or "comma"
    weights = [_DIRECTIONS.get(cell.casefold()) or to_number(cell, decimal) for cell in cells]
    if stray := [
        cell for cell, weight in zip(cells, weights, strict=True) if weight is None or not math.isfinite(weight)
    ]:
        raise InputError(f"{path} has {examples(stray, 3)} among its weights. Give each gene a number, or none.")
    return [weight or 0.0 for weight in weights]


def _list_rows(path: str, key: str) -> list[list[str]]:
    if frame := read_frame(Source(path, key)):
        table = frame.as_text()
        return [list(map(str, table)), *table.to_numpy().tolist()]
    grid = read_grid(Source(path, key))
    if grid.kind.startswith("space") and any(len(row) == 2 and re.fullmatch(r"[(\[].*", row[1]) for row in grid.rows()):
        grid = read_grid(Source(path, key, separator="tab"))  # as in `TP53 (7157)`
    rows = [row for row in grid.rows() if not row[0].startswith("#")]
    return [[name] for name in rows[0]] if len(rows) == 1 and not any(map(is_number, rows[0][1:2])) else rows


def read_gene_list(path: str, key: str) -> dict[str, float]:
    """A signature or a list of genes, as the weight of each name.

    The file has a name a line, and perhaps its weight; or all names on one line; or it is a GMT file with one set. A
    header is optional. Without weights, each is 1. `key` is where the config names the file.
    """
    if re.search(r"\.gmt(\.\w+)?$", path, re.IGNORECASE):
        sets = read_gmt(path, key, lambda sets: all(_looks_like_a_symbol(cells[0]) for cells in sets.values()))
        if len(sets) != 1:
            raise InputError(f"{path} has {len(sets):,} gene sets, where `{key}` needs one list of genes.")
        return dict.fromkeys(next(iter(sets.values())), 1.0)
    rows = _list_rows(path, key)
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    first = [column[0] for column in columns]
    name_at = next((at for at, cell in enumerate(first) if cell and _NAME_HEADER.fullmatch(cell)), None)
    weight_at = next((at for at, cell in enumerate(first) if at and _WEIGHT_HEADER.fullmatch(cell)), None)
    has_header = name_at is not None or weight_at is not None
    numeric = [
        at for at in range((name_at or 0) + 1, len(columns)) if _holds_weights(columns[at][1:] or first[at:][:1])
    ]
    if weight_at is None and len(numeric) > 1:
        raise InputError(f"{path} has several columns of numbers. Head the one with the weights `weight`.")
    if weight_at is None and numeric and not re.search("entrez|id$", first[numeric[0]], re.IGNORECASE):
        weight_at, has_header = numeric[0], has_header or not _holds_weights(first[numeric[0] :][:1])
    names = columns[name_at or 0][has_header:] if columns else []
    filled = [row for row, name in enumerate(names) if name]
    if not filled:
        raise InputError(f"{path} lists no gene. Give a gene or a probe id a line, and perhaps its weight.")
    if weight_at is None:
        return {names[row]: 1.0 for row in filled}
    weights: dict[str, float] = {}
    for row, weight in zip(
        filled, _weights((columns[weight_at][row + has_header] for row in filled), path), strict=True
    ):
        if weights.setdefault(names[row], weight) != weight:
            raise InputError(f"{path} gives '{names[row]}' two weights. Keep one.")
    return weights


def _looks_like_a_symbol(cell: str) -> bool:
    return bool(re.fullmatch(r"[A-Z][A-Z\d-]+", cell)) and cell.casefold() not in MISSING


def _holds_weights(cells: list[str]) -> bool:
    return 2 * sum(is_number(cell) or cell.casefold() in _DIRECTIONS for cell in cells) >= len(cells) > 0


def read_edges(path: str) -> list[tuple[str, str]]:
    """The first two cells of each line. A header is just an edge between names that no probe has."""
    edges = [(row[0], row[1]) for row in read_grid(Source(path, "network")).rows() if len(row) > 1]
    if not edges:
        raise InputError(f"{path} is no edge list: each line needs two probe ids or gene symbols.")
    return edges


def read_transcript_columns(path: str) -> list[list[str]]:
    """A header is optional, so it counts as a row, for a transcript that no matrix has."""
    source = Source(path, "expression.transcripts")
    if frame := read_frame(source):
        return [[str(name), *column] for name, column in frame.as_text().items()]
    rows = [row for row in read_grid(source).rows() if len(row) > 1]
    if not rows:
        raise InputError(f"{path} should have a column of transcripts and one of genes.")
    return [list(column) for column in zip_longest(*rows, fillvalue="")]

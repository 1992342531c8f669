"""The columns of the samples' table: typed from a sheet's text, set side by side, and found by the config's names."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.values import known_text, quantity
from sdaflow.config.cohort import Source
from sdaflow.config.schema import formula_advice
from sdaflow.errors import InputError, examples
from sdaflow.io.grid import decimal_mark, to_number
from sdaflow.io.header import distinct, find_column, require_column
from sdaflow.io.sheet import Sheet

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def words_of(name: object) -> list[str]:
    """`isLiving`, `is_living` and `Is living` have the same words."""
    return [word.casefold() for word in _WORD.findall(str(name))]


def is_listed(column: "pd.Series", names: Sequence[str]) -> bool:
    return any(find_column(name, [str(column.name)]) for name in names)


def refuse_conflict(name: str, conflicts: Mapping[str, Any], samples: pd.Index) -> None:
    affected = samples.intersection(conflicts[name]["samples"]) if name in conflicts else []
    if not len(affected):
        return
    remedy = "Keep one row for each sample;"
    if each := conflicts[name].get("each"):
        remedy = (
            f"It has a row for each '{each}': `each: {each}` makes a scan of them all, and `subset: {{{each}: ...}}` "
            "picks one;"
        )
    raise InputError(
        f"{conflicts[name]['path']} lists {examples(affected, 3)} more than once, with differing values in '{name}'. "
        f"{remedy} a table with a row for each visit is joined by `samples.keys`, on the person and the visit."
    )


def sample_column(cohort: Cohort, name: str) -> "pd.Series":
    source = cohort.source
    if not find_column(name, list(cohort.obs)):
        if name in cohort.var_names:
            raise InputError(
                f"'{name}' stands among the probes of {source}. If it describes "
                "the samples, list it and all others that do in `expression.sample_columns`."
            )
        if name in cohort.obs_names or name in cohort.var:
            raise InputError(
                f"'{name}' is in {source}, which may have been read the wrong way round: its samples were taken to "
                f"be {examples(cohort.obs_names, 3)}. See `expression.samples_in` and `expression.sample_columns`."
            )
        if advice := formula_advice(name):
            raise InputError(f"there is no column '{name}'. {advice}")
    if cohort.obs.columns.empty:
        raise InputError(f"there is no column '{name}', as nothing describes the samples. Give a sheet in `samples`.")
    found = require_column(name, list(cohort.obs), cohort.sample_files)
    refuse_conflict(found, cohort.conflicts, cohort.obs_names)
    return cohort.obs[found]


_CODE = re.compile(r"^(0\d+|\d{16,})$", re.MULTILINE)
# A number with perhaps a limit's sign before it and a unit after it.
_QUANTITY = re.compile(r"(?P<sign>[<>≤≥=\s$€£¥]*)(?P<number>[+\u2212-]?[\d.,]*\d)(?P<unit>\s*[^\d.,]*)")


def holds_text(column: "pd.Series") -> bool:
    """pandas 3 gives text a type of its own."""
    return bool(column.dtype == object) or isinstance(column.dtype, pd.StringDtype)


def _numbers(cells: "pd.Series", decimal: str | None) -> "pd.Series | None":
    codes, values = pd.factorize(cells.to_numpy(object))
    joined = "\n".join(values)
    if _CODE.search(joined):
        return None
    if decimal != "comma" and re.fullmatch(r"[\d.\nNA-]*", joined, re.ASCII) and re.search(r"\d", joined):
        with suppress(ValueError):  # the quick way, for a sheet of millions of cells
            plain = np.where((values == "") | (values == "NA"), "nan", values).astype(float)
            return pd.Series(plain[codes], cells.index)
    # A column that cannot be read with the table's decimal comma may still be clear with a point, as 0.5 is.
    for mark in filter(None, [decimal, "point"] if decimal else [decimal_mark(values)]):
        numbers = {value: to_number(value, mark) for value in values}
        if None not in numbers.values() and not all(np.isnan(number or 0) for number in numbers.values()):
            return cells.map(numbers).astype(float)
    return None


def _with_points(cells: "pd.Series", decimal: str) -> "pd.Series":
    """Numbers among words, limits or units, respelt so that no later step need know the decimal mark."""
    quantities = {cell: found for cell in cells.unique() if (found := _QUANTITY.fullmatch(cell))}
    readable = quantities and all(to_number(found["number"], decimal) is not None for found in quantities.values())
    if not readable or 2 * cells.isin(quantities).sum() < cells.str.contains(r"\d").sum():
        return cells
    marks = str.maketrans(",", ".", ".") if decimal == "comma" else str.maketrans("", "", ",")
    respelt = {cell: f["sign"] + f["number"].translate(marks) + f["unit"] for cell, f in quantities.items()}
    return cells.map(lambda cell: respelt.get(cell, cell))


def typed(cells: pd.DataFrame, decimal: str | None = None) -> pd.DataFrame:
    """Columns that hold only numbers become numeric. Codes such as 007 stay as typed."""
    columns = dict(cells.items())
    for name, column in cells.items():
        if not holds_text(column):
            continue
        numbers = _numbers(column, decimal)
        if numbers is not None:
            columns[name] = numbers
        elif decimal and len(column):
            columns[name] = _with_points(column, decimal)
    return pd.DataFrame(columns, cells.index, copy=False)


def typed_sheet(sheet: Sheet, cells: pd.DataFrame | None = None) -> pd.DataFrame:
    """The sheet's cells, or the part of them given, with the categories that its file declares."""
    cells = sheet.cells if cells is None else cells
    declared = {
        name: cells[name].mask(cells[name] == "").astype(kind)
        for name, kind in sheet.categories.items()
        if name in cells
    }
    return typed(pd.DataFrame(dict(cells.items()) | declared, cells.index, copy=False), sheet.decimal)


def add_columns(table: pd.DataFrame, more: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Row by row. A name that is taken gets the file's name after it."""
    stem = Path(source.path).name.split(".")[0]
    more = more.set_axis(table.index).fillna({name: "" for name, column in more.items() if holds_text(column)})
    joined = pd.concat([table, more], axis=1)
    joined.columns = pd.Index(distinct([*table, *(f"{name}_{stem}" if name in table else name for name in more)]))
    return joined


FEW_LEVELS = 12
SAMPLES_PER_LEVEL = 4


def is_factor(column: "pd.Series", missing_values: Sequence[str] = ()) -> bool:
    """Whether the categories were meant: they are few, count up as clusters do, or each holds several samples."""
    if column.dtype != "category":
        return False
    text = known_text(column, missing_values).dropna()
    levels = set(text)
    if len(levels) <= FEW_LEVELS:
        return True
    if "age" in words_of(column.name) or any(read and read.side for read in map(quantity, levels)):
        return False
    counting = set(map(str, range(len(column.cat.categories) + 1)))
    return levels <= counting or len(text) >= SAMPLES_PER_LEVEL * len(levels)

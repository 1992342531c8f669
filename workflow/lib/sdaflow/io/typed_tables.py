"""Tables whose columns have types of their own: Parquet, and SPSS, Stata and SAS with their value labels."""

import importlib
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import cell_text
from sdaflow.io.header import column_names
from sdaflow.io.text import first_bytes, plain_file


def widened(column: "pd.Series") -> "pd.Series":
    """Short floats as the numbers that were typed: by way of text, so that 0.1 stays 0.1. Whole numbers are exact."""
    if column.dtype.kind != "f" or column.dtype.itemsize >= np.dtype(float).itemsize:
        return column
    short = column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan)
    return pd.Series(np.where(short == np.floor(short), short, short.astype(str).astype(float)), column.index)


def column_text(column: "pd.Series") -> "pd.Series":
    """As a text file would hold it, with an empty cell for a missing value."""
    column = widened(column)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # cells that are lists
        codes, values = pd.factorize(column.map(str, na_action="ignore"))
    texts = np.array([*(cell_text(value).strip() for value in values.tolist()), ""], object)
    return pd.Series(texts[codes], column.index, object)


def categories_of(column: "pd.Series") -> pd.CategoricalDtype:
    """A column's categories, spelt as `column_text` spells its cells."""
    levels = dict.fromkeys(filter(None, column_text(column.cat.categories.to_series())))
    return pd.CategoricalDtype(pd.Index(list(levels), dtype=object), column.cat.ordered)


def as_description(column: "pd.Series") -> "pd.Series":
    """Text, unless the file declares categories."""
    text = column_text(column)
    return text.mask(text == "").astype(categories_of(column)) if column.dtype == "category" else text


@dataclass(frozen=True)
class TypedTable:
    table: pd.DataFrame  # row names, if any, are its first column, whose name is empty
    kind: str  # in words, for the account
    notes: list[Note] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        return [str(name).strip() for name in self.table.columns]

    @property
    def categories(self) -> dict[str, pd.CategoricalDtype]:
        named = zip(column_names(self.header), self.table.items(), strict=True)
        return {name: categories_of(column) for name, (_, column) in named if column.dtype == "category"}

    def as_text(self) -> pd.DataFrame:
        columns = (column_text(column) for _, column in self.table.items())
        return pd.DataFrame(dict(zip(column_names(self.header), columns, strict=True)), dtype=object)

    def text_rows(self, count: int | None = None) -> Iterator[list[str]]:
        yield from TypedTable(self.table.iloc[:count], self.kind).as_text().to_numpy().tolist()


def optional_library(name: str, path: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{path} is {kind}, and reading it needs the package {name.split('.')[0]}. "
            f"Install it with `pip install {name.split('.')[0]}`, or install sdaflow with its extra `formats`."
        ) from error


@contextmanager
def reading(path: str, kind: str, advice: str = "It may be damaged or cut short.") -> Iterator[None]:
    """A damaged file can fail anywhere inside a library, and in any way."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind} ({cause}). {advice}") from error


KIND = "a Parquet file"
_BYTES_PER_CELL = 20  # doubles, in the library's table and in pandas', and the matrix


def is_parquet(start: bytes) -> bool:
    """The magic number, and then no text, as PAR1 is a gene too."""
    return start.startswith(b"PAR1") and start[4:5] not in (b"\t", b"\n", b"\r") and start[4:5] < b" "


def _with_possible_dates(table: Any) -> Any:
    """A column with a time that Python cannot hold, such as a year past 9999, becomes text."""
    for at, kind in enumerate(table.schema.types):
        try:
            if str(kind).startswith(("date", "time", "duration")):
                table.column(at).unique().to_pylist()
        except (OverflowError, ValueError):
            text = table.column(at).cast("string")
            table = table.set_column(at, table.field(at).with_type(text.type), text)
    return table


def read_parquet(source: Source) -> TypedTable:
    parquet = optional_library("pyarrow.parquet", source.path, KIND)
    with plain_file(source.path) as path, reading(source.path, KIND), parquet.ParquetFile(path) as file:
        about = file.metadata
        unpacked_bytes = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_memory(source.path, max(_BYTES_PER_CELL * about.num_rows * about.num_columns, unpacked_bytes))
        written_by_pandas = file.schema_arrow.pandas_metadata or {}
        table = _with_possible_dates(file.read()).to_pandas(split_blocks=True, self_destruct=True)
        # Parquet itself keeps only categories of text. Those of numbers are known from pandas' record.
        for column in written_by_pandas.get("columns", []):
            name = column["name"]
            if column["pandas_type"] == "categorical" and name in table and table[name].dtype != "category":
                table[name] = pd.Categorical(table[name], ordered=column["metadata"]["ordered"])
    if not isinstance(table.index, pd.RangeIndex) or table.index.name:
        # pandas stores the ids as an index.
        names = [name or "" for name in table.index.names]
        ids = table.index.to_frame(index=False).set_axis(names, axis=1)
        table = pd.concat([ids, table.reset_index(drop=True)], axis=1)
    return TypedTable(table.reset_index(drop=True), KIND)


CODE_SUFFIX = "_code"

_MOST_UNREADABLE = 20  # columns, beyond which the file counts as damaged
_DOUBLE_BYTES, _SIGN_AND_EXPONENT_BITS = 8, 12
_SPSS = "an SPSS file"
# How each file starts: pyreadstat's function, and the kind in words.
_FORMATS = {
    rb"\$FL[23]": ("read_sav", _SPSS),
    rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01": ("read_dta", "a Stata file"),
    rb"\x00{12}\xc2\xea\x81\x60": ("read_sas7bdat", "a SAS file"),
    rb"HEADER RECORD\*{7}LIB": ("read_xport", "a SAS transport file"),
}


def _format(start: bytes) -> tuple[str, str] | None:
    return next((found for magic, found in _FORMATS.items() if re.match(magic, start)), None)


def is_labelled(start: bytes) -> bool:
    return _format(start) is not None


def _unreadable(read: Callable[..., Any], names: list[str]) -> Iterator[str]:
    """The columns with a cell that pyreadstat cannot convert, found by halving."""
    try:
        read(usecols=names)
    except Exception:  # a date out of range, or a byte outside the encoding, each fail in their own way
        if len(names) <= 1:
            yield from names
        else:
            yield from _unreadable(read, names[: len(names) // 2])
            yield from _unreadable(read, names[len(names) // 2 :])


def _readable_part(read: Callable[..., Any], names: list[str], path: str) -> tuple[pd.DataFrame, list[Note]]:
    try:
        return read()[0], []
    except MemoryError:
        raise
    except Exception as error:
        failed = list(islice(_unreadable(read, names), _MOST_UNREADABLE))
        if len(failed) in (0, len(names), _MOST_UNREADABLE):
            raise
        text = (
            f"The columns {examples(failed)} of {path} have a cell that cannot be converted ({error}), and were left "
            "out. If they are needed, correct the cell, or for text name the file's `encoding`."
        )
    table, _ = read(usecols=[name for name in names if name not in failed])
    return table, [Note("format", text, warning=True, items=failed, code="unreadable_columns")]


def _uncut(value: float, width: int) -> float:
    """SAS shortens a number by cutting off its last bytes. This is the shortest decimal that is cut to the value."""
    if not math.isfinite(value) or value.is_integer():
        return value
    step = math.ldexp(1, math.frexp(value)[1] - 1 - (8 * width - _SIGN_AND_EXPONENT_BITS))
    decimals = (float(f"{value:.{digits}g}") for digits in range(1, 16))
    return next((decimal for decimal in decimals if 0 <= abs(decimal) - abs(value) < step), value)


def _restore_short_numbers(table: pd.DataFrame, about: Any, kind: str) -> None:
    """pyreadstat widens every number, so that a short 0.2 arrives as 0.20000000298 or 0.19999992847."""
    for name, column in table.select_dtypes(float).items():
        width = about.variable_storage_width[name]
        if about.readstat_variable_types[name] == "float":
            table[name] = widened(column.astype(np.float32))
        elif "SAS" in kind and 1 < width < _DOUBLE_BYTES:
            table[name] = column.map({value: _uncut(float(value), width) for value in column.unique()})


def _labelled(column: "pd.Series", labels: dict[Any, str], is_ordinal: bool) -> "pd.Series":
    """In the order of their codes. Codes in letters give none, unless the column is declared ordinal."""
    used = sorted(
        labels if is_ordinal else set(column.dropna()) & set(labels), key=lambda code: (isinstance(code, str), code)
    )
    if not used or (not is_ordinal and isinstance(used[0], str)):
        return column.map(labels)
    return column.map(labels).astype(pd.CategoricalDtype(list(dict.fromkeys(map(labels.get, used))), is_ordinal))


def _with_labels(
    table: pd.DataFrame, labels: dict[str, dict[Any, str]], measures: dict[str, str], path: str
) -> tuple[pd.DataFrame, list[Note]]:
    """Labels replace the codes of a column whose every value has one. The codes stay, as they have an order."""
    codes, partly = {}, []
    for name in labels.keys() & set(table):
        values = set(table[name].dropna()) - {""}
        if values <= labels[name].keys():
            codes[name] = table[name]
        else:
            used = sorted(values & labels[name].keys())
            texts = column_text(pd.Series(used))
            partly += [f"{name}: {text} = {labels[name][code]}" for code, text in zip(used, texts, strict=True)]
    relabelled = [name for name in table if name in codes]
    table = table.assign(
        **{name: _labelled(table[name], labels[name], measures.get(name) == "ordinal") for name in relabelled}
    )
    kept_codes = pd.DataFrame({name + CODE_SUFFIX: codes[name] for name in relabelled}, table.index)
    notes = []
    if relabelled:
        text = (
            f"{path} labels the values of {examples(relabelled)}. Such a column holds the labels, "
            f"and one such as '{relabelled[0]}{CODE_SUFFIX}' the codes."
        )
        notes.append(Note("format", text, items=relabelled, code="value_labels"))
    if partly:
        text = (
            f"{path} labels only some values of a column, and does not declare them missing, so they stay numbers: "
            f"{examples(sorted(partly))}. If any means unknown, list it in `missing_values`."
        )
        notes.append(Note("format", text, warning=True, items=sorted(partly), code="partly_labelled"))
    return pd.concat([table, kept_codes], axis=1), notes


def _catalog_labels(about: Any, catalog: str, encoding: str | None) -> dict[str, dict[Any, str]]:
    """A SAS table names each column's format, and a catalog holds the formats' labels."""
    kind = "a SAS catalog"
    with reading(catalog, kind):
        _, formats = optional_library("pyreadstat", catalog, kind).read_sas7bcat(catalog, encoding=encoding)
    known = formats.value_labels
    return {column: known[name] for column, name in about.variable_to_label.items() if name in known}


def read_labelled(source: Source) -> TypedTable:
    function, kind = _format(first_bytes(source.path)) or ("", "")
    read = getattr(optional_library("pyreadstat", source.path, kind), function)
    advice = f"It may be damaged, or need its encoding named in `{source.key}.encoding`."
    with plain_file(source.path) as path, reading(source.path, kind, advice):
        with_codes = {"user_missing": True} if kind == _SPSS else {}
        _, about = read(path, metadataonly=True, encoding=source.encoding, **with_codes)
        limits.check_memory(source.path, _BYTES_PER_CELL * (about.number_rows or 0) * about.number_columns)
        # Without `user_missing`, the values that are declared missing come back as NaN.
        table, notes = _readable_part(partial(read, path, encoding=source.encoding), about.column_names, source.path)
        _restore_short_numbers(table, about, kind)
        labels = (
            _catalog_labels(about, source.labels, source.encoding) if source.labels else about.variable_value_labels
        )
        table, label_notes = _with_labels(table, labels, about.variable_measure, source.path)
    notes += label_notes
    if declared := list(about.missing_ranges):
        text = f"{source.path} declares codes for missing values in {examples(declared)}, which were left empty."
        notes.append(Note("format", text, items=declared, code="declared_missing"))
    return TypedTable(table, kind, notes)

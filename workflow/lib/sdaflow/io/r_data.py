"""Matrices and data frames in R's .rds and .rda files. Nothing in such a file is ever evaluated."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io import limits
from sdaflow.io.text import checked_chunks
from sdaflow.io.typed_tables import TypedTable, optional_library, reading

VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN1_FLAG = 4


@dataclass(frozen=True)
class RObject:
    node: Any

    @classmethod
    def of(cls, node: Any) -> "RObject":
        return cls(node.referenced_object or node)

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def pairs(self) -> dict[str, "RObject"]:
        """The entries of a pairlist, by name."""
        entries, rest = {}, self
        while rest.type == "LIST":
            entries[_string(RObject.of(rest.node.tag).node.value) or ""] = RObject.of(rest.node.value[0])
            rest = RObject.of(rest.node.value[1])
        return entries

    def attribute(self, name: str) -> "RObject | None":
        return RObject.of(self.node.attributes).pairs().get(name) if self.node.attributes else None

    def attribute_values(self, name: str) -> list[Any]:
        found = self.attribute(name)
        return list(found.values()) if found else []

    def items(self) -> list["RObject"]:
        return [RObject.of(node) for node in self.node.value]

    def values(self) -> Any:
        """A vector as an array, with None or NaN for NA."""
        if self.type == "STR":
            return np.array([_string(node) for node in self.node.value], object)
        if self.type not in VECTORS:
            return np.array([])
        values = self.node.value
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    @property
    def classes(self) -> list[str]:
        return self.attribute_values("class")

    @property
    def is_data_frame(self) -> bool:
        return self.type == "VEC" and "data.frame" in self.classes

    @property
    def is_column(self) -> bool:
        """A vector, or a matrix of one column, as scale() makes."""
        return self.type in VECTORS and all(size == 1 for size in self.attribute_values("dim")[1:])

    @property
    def is_matrix(self) -> bool:
        return self.type in VECTORS and len(self.attribute_values("dim")) == 2


def _string(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("cp1252" if node.info.gp & _LATIN1_FLAG else "utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("latin-1"))


KIND = "an R data file"
_WORKSPACE = rb"RD[XAB][23]\r?\n"
_SINGLE_OBJECT = rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
_EPOCH, _SECONDS_A_DAY = datetime(1970, 1, 1, tzinfo=UTC), 86_400
_COPIES = 4  # the file's bytes, the parser's copy of them, and the numbers twice
_LONGEST_SEQUENCE = 100 * limits.MAX_PROBES
# For each class of Bioconductor and its kin, R's expressions for the values and for the samples.
_EXPORTS = {
    r".*(SummarizedExperiment|DESeqDataSet|DESeqTransform|SingleCellExperiment)": (
        "SummarizedExperiment::assay(x)",
        "SummarizedExperiment::colData(x)",
    ),
    r"ExpressionSet|LumiBatch": ("Biobase::exprs(x)", "Biobase::pData(x)"),
    r"DGEList": ("x$counts", "x$samples"),
    r"EList(Raw)?": ("x$E", "x$targets"),
}


def is_r_data(start: bytes) -> bool:
    return re.match(_WORKSPACE + b"|" + _SINGLE_OBJECT, start) is not None


def _moment(seconds: float, zone: str) -> object:
    """One that no calendar holds stays as words, which are a fault only where the column is used."""
    try:
        moment = _EPOCH + timedelta(seconds=seconds)
        return (moment if zone == "UTC" else moment.astimezone(ZoneInfo(zone))).replace(tzinfo=None)
    except (OverflowError, ValueError, KeyError, OSError):
        return f"no date ({seconds:.0f} seconds after 1970 in {zone})"


def _column(vector: RObject) -> "pd.Series":
    column, classes = pd.Series(vector.values()), vector.classes
    if "factor" in classes:
        levels = vector.attribute_values("levels")
        kind = pd.CategoricalDtype(
            [level for level in dict.fromkeys(levels) if level is not None], "ordered" in classes
        )
        return column.map(dict(enumerate(levels, 1))).astype(kind)
    if "Date" in classes or "POSIXct" in classes:
        zone = next(iter(vector.attribute_values("tzone")), None) or "UTC"
        seconds = column.astype(float) * (_SECONDS_A_DAY if "Date" in classes else 1)
        return pd.Series([None if np.isnan(value) else _moment(value, zone) for value in seconds], dtype=object)
    if "integer64" in classes:  # bit64 keeps its integers in the bytes of doubles
        integers = pd.Series(vector.values().view(np.int64))
        return integers.astype("Int64").mask(integers == np.iinfo(np.int64).min)
    if vector.type == "LGL":
        return column.astype(float).map({0: "FALSE", 1: "TRUE"})
    return column.mask(column.isin(vector.attribute_values("na_values")))  # haven's record of SPSS's codes


def _data_frame(frame: RObject, path: str) -> tuple[pd.DataFrame, list[Note]]:
    named = list(zip(frame.attribute_values("names"), frame.items(), strict=True))
    nested = [name for name, item in named if not item.is_column]
    columns = [_column(item).rename(name) for name, item in named if name not in nested]
    row_names = frame.attribute("row.names")
    if row_names and (row_names.type == "STR" or not np.isnan(row_names.values()[:1]).all()):
        columns.insert(0, pd.Series(row_names.values(), name=""))
    text = f"The columns {examples(nested)} of {path} hold lists or matrices, and were passed over."
    return pd.concat(columns, axis=1), [Note("format", text, code="nested_columns")] if nested else []


def _matrix(matrix: RObject, path: str) -> pd.DataFrame:
    dimnames = matrix.attribute("dimnames")
    rows, columns = (side.values() for side in dimnames.items()) if dimnames else ([], [])
    if not len(rows) or not len(columns):
        raise InputError(f"The matrix in {path} lacks row or column names. Set rownames() and colnames() in R.")
    limits.check_table(path, len(rows), len(columns))
    table = pd.DataFrame(matrix.values().reshape((len(rows), len(columns)), order="F"), columns=columns, copy=False)
    table.insert(0, "", rows, allow_duplicates=True)
    return table


def _export_advice(unreadable: RObject, name: str | None, path: str) -> InputError:
    kind = next(iter(unreadable.classes), "list" if unreadable.type == "VEC" else None)
    exports = next((found for pattern, found in _EXPORTS.items() if re.fullmatch(pattern, kind or "")), None)
    values, samples = exports or ("x", None)
    if kind == "list" and (parts := unreadable.attribute_values("names")):
        part = "counts" if "counts" in parts else parts[0]
        values = f"x[[{part!r}]]"
    elif kind == "list":
        values = "x[[1]]"
    lines = [f"load({path!r}); x <- get({name!r})" if name else f"x <- readRDS({path!r})"]
    lines.append(f"saveRDS(as.matrix({values}), 'expression.rds')")
    if samples:
        lines.append(f"saveRDS(as.data.frame({samples}), 'samples.rds')")
    what = f"an R object of class {kind}" if kind else "an R object"
    return InputError(f"{path} holds {what}, not a plain matrix or data frame. Export it in R: {'; '.join(lines)}")


def _choose(objects: dict[str, RObject], source: Source) -> str:
    """The object that the config names, or else the only table."""
    if source.object:
        if source.object not in objects:
            raise InputError(f"{source.path} has no object '{source.object}'. {suggest(source.object, list(objects))}")
        return source.object
    tables = [name for name, item in objects.items() if item.is_matrix or item.type in ("S4", "VEC")] or list(objects)
    if len(tables) != 1:
        raise InputError(f"{source.path} holds the objects {examples(tables, 12)}. Name one in `{source.key}.object`.")
    return tables[0]


def _parse(path: str) -> tuple[RObject, bool]:
    """The file's object, and whether that is a workspace."""
    parser = optional_library("rdata.parser", path, KIND)

    def bounded(expand: Any) -> Any:
        def expand_if_short(state: Any) -> Any:
            if state.value[0] > _LONGEST_SEQUENCE:  # R stores 1:n as three numbers
                raise limits.too_large(path, f"a vector of {state.value[0]:,.0f} values")
            return expand(state)

        return expand_if_short

    expanders = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    content = b"".join(checked_chunks(path, _COPIES))
    parsed = parser.parse_data(content, altrep_constructor_dict=expanders)
    return RObject.of(parsed.object), re.match(_WORKSPACE, content) is not None


def read_r_data(source: Source) -> TypedTable:
    path, name, notes = source.path, None, list[Note]()
    advice = "If R can load it, save the table alone with write.csv(x, 'table.csv')."
    with reading(path, KIND, advice):
        found, is_workspace = _parse(path)
        if is_workspace:
            name = _choose(found.pairs(), source)
            found = found.pairs()[name]
        if found.is_data_frame:
            table, notes = _data_frame(found, path)
        elif found.is_matrix:
            table = _matrix(found, path)
        else:
            raise _export_advice(found, name, path)
    kind = "an R data frame" if found.is_data_frame else "an R matrix"
    return TypedTable(table, f"{kind}, '{name}'" if name else kind, notes)

"""Read the expression matrix: tell its format from its content, and call that format's reader.

Plain tables and AnnData files are read here.
"""

from dataclasses import replace
from typing import Any

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io import limits
from sdaflow.io.grid import MISSING_NUMBER, SAMPLED_LINES, Grid, is_number, join_cells, padded, read_grid
from sdaflow.io.h5ad import read_element
from sdaflow.io.header import Table, column_names, find_column, split_header
from sdaflow.io.matrix import Matrix, parse_matrix, read_typed_table
from sdaflow.io.microarrays import (
    is_gct,
    is_illumina,
    is_profile,
    is_series_matrix,
    main_section,
    read_gct,
    read_illumina,
    read_profile,
    read_series_matrix,
)
from sdaflow.io.proteomics import Roles, frame_of, is_adat, is_wide, long_roles, read_adat, read_long_table, read_wide
from sdaflow.io.sample_files import FEATURECOUNTS, is_of_one_sample, is_one_samples_file, read_sample_files
from sdaflow.io.sheet import read_frame
from sdaflow.io.text import first_bytes
from sdaflow.io.typed_tables import TypedTable, column_text, reading, widened

MAX_HEADER_ROWS = 20
_JUDGED_COLUMNS = 200


def _further_header_rows(body: Grid) -> int:
    """How many of the first rows have no number where the last row has, and either words there or no id."""
    last = body.cells(len(body.lines) - 1)[:_JUDGED_COLUMNS]
    numeric = [at for at, cell in enumerate(last) if at and is_number(cell)]
    for count, row in enumerate(body.rows(0, MAX_HEADER_ROWS)):
        cells = [row[at] for at in numeric if at < len(row)]
        words = sum(cell.casefold() not in MISSING_NUMBER and cell[0] not in "<>0123456789" for cell in cells)
        reads_as_names = words >= max(len(numeric) / 2, 2) or (numeric and not row[0])
        if not reads_as_names or any(map(is_number, cells)):
            return count
    return 0


def _with_header_rows(matrix: Matrix, header: list[str], rows: list[list[str]], path: str) -> Matrix:
    """A row that differs between the columns describes them. One that does not, such as a unit, says nothing."""
    place = {name: at for at, name in enumerate(header)}
    cells = [[row[place[name]] for name in matrix.columns.index] for row in (padded(row, len(header)) for row in rows)]
    names = column_names(row[0] or f"header_row_{at}" for at, row in enumerate(rows, 2))
    described = {name: row for name, row in zip(names, cells, strict=True) if len(set(row) - {""}) > 1}
    shown = [": ".join([cell for cell in row if cell][:2]) for row in rows]
    text = f"Rows of words below the header of {path} were read as part of it: {examples(shown)}."
    columns = pd.DataFrame(described, matrix.columns.index)
    return replace(matrix, columns=columns).with_notes(Note("format", text, code="portal_layout"))


def with_hugo_symbols(matrix: Matrix) -> Matrix:
    """cBioPortal's ids are gene symbols. A gene without one goes by its Entrez id."""
    rows = matrix.rows
    if str(rows.index.name).casefold() != "hugo_symbol":
        return matrix
    entrez = find_column("Entrez_Gene_Id", list(rows))
    numbers = column_text(rows[entrez]) if entrez else rows.index
    ids = [symbol or number for symbol, number in zip(rows.index, numbers, strict=True)]
    rows = rows.assign(Hugo_Symbol=rows.index.to_numpy()).set_axis(pd.Index(ids, name=rows.index.name))
    return replace(matrix, rows=rows, samples_in="columns")


def read_plain_table(table: Table) -> Matrix:
    header, body, path = table.header, table.body, table.source.path
    if [name.casefold() for name in header[: len(FEATURECOUNTS)]] == FEATURECOUNTS:
        matrix = parse_matrix(table)
        rows = matrix.rows.drop(columns=header[1:5], errors="ignore")  # each exon's coordinates would swamp the results
        return replace(matrix, rows=rows, format="featurecounts", kind="a featureCounts table", samples_in="columns")
    if table.source.format == "featurecounts":
        raise InputError(f"{path} lacks featureCounts' columns Geneid, Chr, Start, End, Strand, Length.")
    count = _further_header_rows(body)
    matrix = parse_matrix(Table(header, body.part(count)))
    return _with_header_rows(matrix, header, list(body.rows(0, count)), path) if count else matrix


HDF5_MAGIC = b"\x89HDF"


def _check_size(file: h5py.File, path: str) -> None:
    if "obs" not in file or "var" not in file:
        raise InputError(f"{path} is an HDF5 file, but not an AnnData: it has no obs and var.")
    if "X" in file:
        x = file["X"]
        shape = x.attrs.get("shape", x.attrs.get("h5sparse_shape", getattr(x, "shape", ())))
        if len(shape) == 2:
            limits.check_shape(path, int(shape[1]), int(shape[0]))
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(item.nbytes if isinstance(item, h5py.Dataset) else 0))
    limits.check_memory(path, 2 * sum(sizes))


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """With ids as text, and only such columns as can be stored again."""
    frame = frame.set_axis(column_names(frame.columns), axis=1).set_axis(frame.index.astype(str).to_numpy())
    for name, column in frame.items():
        if not isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.kind not in "biuf":
            frame[name] = column.astype(object).where(column.notna(), "").map(str)
        elif isinstance(column.dtype, pd.api.extensions.ExtensionDtype) and column.dtype.kind == "f":
            frame[name] = column.astype(float)
    return frame


def _dense(values: Any, where: str) -> Array:
    if hasattr(values, "to_memory"):  # the sparse matrix of a backed AnnData
        values = values.to_memory()
    try:
        return np.asarray(values.astype(np.float32).toarray() if sparse.issparse(values) else values, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values in {where} are not numbers.") from error


def matrix_of(adata: anndata.AnnData, where: str, layer: str | None = None) -> Matrix:
    """X or a layer, dense and of shape (n_samples, n_probes). `where` is how messages name the AnnData."""
    layers = [name for name in adata.layers if name] + (["raw"] if adata.raw is not None else [])
    if layer and layer not in layers:
        raise InputError(f"{where} has no layer '{layer}'. {suggest(layer, layers)}")
    if not layer and adata.X is None:
        choice = (
            f"Name one of its layers in `expression.layer`: {examples(layers)}." if layers else "Nor has it a layer."
        )
        raise InputError(f"{where} has no expression matrix X. {choice}")
    holder = adata.raw if layer == "raw" and layer not in adata.layers else adata
    limits.check_shape(where, holder.shape[1], holder.shape[0])
    values = _dense(adata.layers[layer] if layer and holder is adata else holder.X, where)
    kind = "an AnnData file" + (f", layer '{layer}'" if layer else "")
    samples = adata.obs.copy()
    for at, (_, column) in enumerate(adata.obs.items()):
        samples.isetitem(at, widened(column))
    return Matrix(values, _plain(samples), _plain(holder.var), "h5ad", kind, "rows")


def read_h5ad(source: Source) -> Matrix:
    with reading(source.path, "an .h5ad file"), h5py.File(source.path, "r", locking=False) as file:
        _check_size(file, source.path)
        if file.attrs.get("encoding-type") == "anndata":
            adata = read_element(file)
        else:
            file.close()
            adata = anndata.read_h5ad(source.path)
    return matrix_of(adata, source.path, source.layer)


# Layouts with lines of their own above the table: how each is known, and its reader.
_WITH_PREAMBLE = {
    "geo": (is_series_matrix, read_series_matrix),
    "gct": (is_gct, read_gct),
    "adni": (is_profile, read_profile),
    "adat": (is_adat, read_adat),
    "olink": (is_wide, read_wide),
}
# Keys that only one layout heeds: its format, and how to call it.
_KEYS_OF_A_LAYOUT = {
    "detection_p": ("illumina", "an Illumina table with detection p-values"),
    "strand": ("files", "one file a sample"),
    "value_column": ("files", "one file a sample"),
    "long": ("long", "a long table"),
}


def _is_detected(source: Source) -> bool:
    return source.format in ("auto", "excel")


def _long_roles(table: Table) -> Roles | None:
    wanted = _is_detected(table.source) or table.source.long
    return long_roles(table.header, table.body.rows(0, SAMPLED_LINES), table.source) if wanted else None


def _read_grid(grid: Grid) -> Matrix:
    source = grid.source
    for name, (looks_like, read) in _WITH_PREAMBLE.items():
        if source.format == name or (_is_detected(source) and looks_like(grid)):
            return read(grid)
    table = split_header(main_section(grid))
    if roles := _long_roles(table):
        return read_long_table(frame_of(table, roles), roles, source)
    if _is_detected(source) and is_of_one_sample(table.header):
        raise InputError(
            f"{source.path} holds the counts of one sample. Name the folder with all the samples' files "
            "in `expression`, or a pattern such as `quants/*/quant.sf`."
        )
    if _is_detected(source) and is_illumina(table.header, source.alone):
        return read_illumina(table)
    return read_plain_table(table)


def _read_frame(frame: TypedTable, source: Source) -> Matrix:
    header = frame.header
    if roles := long_roles(header, frame.text_rows(SAMPLED_LINES), source):
        return read_long_table(frame, roles, source)
    if is_illumina(header, source.alone):
        lines = list(map(join_cells, frame.text_rows()))
        body = Grid(source, frame.kind, "\t", lines, list(range(1, len(lines) + 1)), frame.notes)
        return read_illumina(Table(header, body))
    return read_typed_table(frame, source)


def _read(source: Source) -> Matrix:
    if source.is_many:
        return read_sample_files(source)
    if source.format == "h5ad" or first_bytes(source.path).startswith(HDF5_MAGIC):
        return read_h5ad(source)
    if frame := read_frame(source):
        return with_hugo_symbols(_read_frame(frame, source))
    grid = read_grid(source, is_long=lambda head: _long_roles(split_header(head)) is not None)
    if source.alone and not is_gct(grid) and is_one_samples_file(grid):
        return read_sample_files(source)
    return with_hugo_symbols(_read_grid(grid))


def read_expression(source: Source) -> Matrix:
    """The matrix as its file, folder or pattern lays it out. Which side the samples are may still be open."""
    matrix = _read(source)
    for key, (needed, in_words) in _KEYS_OF_A_LAYOUT.items():
        if getattr(source, key) and matrix.format != needed:
            raise InputError(f"`expression.{key}` applies to {in_words}, but {source.path} is {matrix.kind}.")
    return matrix

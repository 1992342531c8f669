"""Tell the expression file's format from its content, and read it."""

from dataclasses import replace

from sdaflow.config.source import Source
from sdaflow.errors import InputError
from sdaflow.readers import adni, gct, geo, h5ad
from sdaflow.readers.grid import Grid, read_grid, split_header
from sdaflow.readers.lines import first_bytes
from sdaflow.readers.matrix import Matrix, parse_matrix

_FEATURECOUNTS = ["geneid", "chr", "start", "end", "strand", "length"]


def _read_table(grid: Grid) -> Matrix:
    header, body = split_header(grid)
    if [name.casefold() for name in header[:6]] == _FEATURECOUNTS:
        matrix = parse_matrix(header, body)
        # The coordinates of every exon would swamp the results.
        rows = matrix.rows.drop(columns=header[1:5])
        return replace(matrix, rows=rows, format="featurecounts", kind="a featureCounts table", samples_in="columns")
    if grid.source.format == "featurecounts":
        raise InputError(f"{grid.source.path} lacks featureCounts' columns Geneid, Chr, Start, End, Strand, Length.")
    return parse_matrix(header, body)


def read_expression(source: Source) -> Matrix:
    if source.format == "h5ad" or first_bytes(source.path).startswith(h5ad.HDF5_MAGIC):
        return h5ad.read_h5ad(source)
    grid = read_grid(source)
    layouts = {
        "geo": (geo.is_series_matrix, geo.read_series_matrix),
        "gct": (gct.is_gct, gct.read_gct),
        "adni": (adni.is_profile, adni.read_profile),
    }
    for name, (looks_like, read) in layouts.items():
        if source.format == name or (source.format in ("auto", "excel") and looks_like(grid)):
            return read(grid)
    return _read_table(grid)

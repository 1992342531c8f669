"""The matrix, its samples' tables and its probes' annotation, as one AnnData."""

import json
from dataclasses import replace

import numpy as np
from anndata import AnnData

from sdaflow.cohort.joining import join_samples
from sdaflow.cohort.probe_annotation import annotate_probes
from sdaflow.common.account import Note, add_notes
from sdaflow.config.cohort import Inputs
from sdaflow.config.source import Source
from sdaflow.errors import InputError, Problems, examples
from sdaflow.readers import limits
from sdaflow.readers.columns import column_names, find_column, require_column
from sdaflow.readers.expression import read_expression
from sdaflow.readers.matching import overlap
from sdaflow.readers.matrix import Matrix
from sdaflow.readers.sheet import Sheet, read_sheet
from sdaflow.storage.files import checksum


def _orient(matrix: Matrix, source: Source, sheets: list[Sheet]) -> Matrix:
    """Samples lie on the side whose ids the sample sheet knows; without a sheet, on the shorter side."""
    if stated := source.samples_in or matrix.samples_in:
        return matrix.with_samples_in_rows(stated)
    sides = {"columns": list(matrix.columns.index), "rows": list(matrix.rows.index)}
    known = {
        side: overlap(ids, sheets[0]) / len(ids) if sheets and len(ids) <= limits.MAX_SAMPLES else 0
        for side, ids in sides.items()
    }
    if known["columns"] == known["rows"] > 0:
        raise InputError(
            f"The sample sheet's ids match both the rows and the columns of {source.path}. "
            "Set `expression.samples_in` to columns or rows."
        )
    side = max(sides, key=lambda name: (known[name], -len(sides[name])))
    advice = "" if known[side] else ", its shorter side (`expression.samples_in` overrides this)"
    note = Note("format", f"The samples are the {side} of {source.path}{advice}.")
    return replace(matrix.with_samples_in_rows(side), notes=[*matrix.notes, note])


def _move_sample_columns(matrix: Matrix, source: Source) -> Matrix:
    """Clinical values that stand among the probes."""
    ids = list(matrix.columns.index)
    wanted = [name for name in source.sample_columns if not find_column(name, list(matrix.rows))]
    at = [ids.index(require_column(name, ids, source.path)) for name in wanted]
    if not at:
        return matrix
    moved = matrix.values[:, at].astype(str).astype(float)  # by way of text, so that 0.1 stays 0.1
    probes = np.delete(np.arange(len(ids)), at)
    rows = matrix.rows.assign(**dict(zip(column_names(ids[column] for column in at), moved.T, strict=True)))
    return replace(matrix, values=matrix.values[:, probes], rows=rows, columns=matrix.columns.iloc[probes])


def assemble(matrix: Matrix, inputs: Inputs, sheets: list[Sheet], annotation: Sheet | None = None) -> AnnData:
    source, problems = inputs.expression, Problems()
    matrix = _move_sample_columns(_orient(matrix, source, sheets), source)
    n, p = matrix.values.shape
    limits.check_shape(source.path, p, n)
    if not n or not p:
        raise InputError(f"{source.path} has {p} probes and {n} samples.")
    repeated = matrix.rows.index[matrix.rows.index.duplicated()].unique()
    if len(repeated):
        raise InputError(f"{source.path} has the sample {examples(repeated)} more than once. Give each its own id.")

    with problems.collect():
        samples, sample_notes, visits = join_samples(matrix, sheets, inputs)
    with problems.collect():
        probes, probe_notes = annotate_probes(matrix.columns, annotation, source)
    problems.raise_any()
    kept = matrix.rows.index.get_indexer(samples.index)
    values = np.ascontiguousarray(matrix.values if len(kept) == n else matrix.values[kept])
    adata = AnnData(values, obs=samples.rename_axis(None), var=probes, uns={"source": source.path, **visits})
    read = Note("format", f"{source.path} is {matrix.kind}, with {p:,} probes and {n:,} samples.")
    add_notes(adata, [read, *matrix.notes, *sample_notes, *probe_notes])
    return adata


def import_cohort(inputs: Inputs) -> AnnData:
    problems, sheets, annotation = Problems(), [], None
    with problems.collect():
        matrix = read_expression(inputs.expression)
    for source in inputs.samples:
        with problems.collect():
            sheets.append(read_sheet(source))
    if inputs.annotation:
        with problems.collect():
            annotation = read_sheet(inputs.annotation)
    problems.raise_any()
    adata = assemble(matrix, inputs, sheets, annotation)
    adata.uns["checksums"] = json.dumps({source.path: checksum(source.path) for source in inputs.sources})
    adata.uns["sample_files"] = " and ".join(source.path for source in inputs.samples or [inputs.expression])
    return adata

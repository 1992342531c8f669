"""Join the clinical tables to the matrix's samples."""

import pandas as pd

from sdaflow.cohort.variables import as_text
from sdaflow.common.account import Note, loss
from sdaflow.config.cohort import Inputs
from sdaflow.errors import InputError, examples
from sdaflow.readers import adni
from sdaflow.readers.columns import require_column
from sdaflow.readers.matching import rows_for
from sdaflow.readers.matrix import Matrix
from sdaflow.readers.sheet import Sheet, add_columns, typed

Joined = tuple[pd.DataFrame, list[Note]]


def _join_by_id(samples: pd.DataFrame, sheet: Sheet, matrix_path: str, required: bool) -> Joined:
    path = sheet.source.path
    column, match, rows = rows_for(list(samples.index), sheet, matrix_path)
    notes = [Note("samples", f"{path} is {sheet.kind}. Its column '{column}' matches {len(match.pairs):,} samples.")]
    if match.respelt:
        text = f"{len(match.respelt):,} ids are spelt differently in the two files: {examples(match.respelt, 3)}."
        notes.append(Note("samples", text, items=match.respelt))
    unused = sheet.cells[column][~sheet.cells[column].isin(match.pairs.values())].tolist()
    if unused:
        text = f"{len(unused):,} of the rows in {path} match no sample in the matrix: {examples(unused)}."
        notes.append(Note("samples", text, items=unused))
    found = pd.Series(rows, samples.index) >= 0
    table = typed(sheet.cells.drop(columns=column).iloc[[row for row in rows if row >= 0]], sheet.decimal)
    joined = add_columns(samples, table.reindex(rows), sheet.source)
    if required:
        return joined[found], notes + loss("samples", samples.index[~found], f"no row in {path}", warning=True)
    return joined, notes


def _key_rows(table: pd.DataFrame, columns: list[str]) -> list[tuple[str, ...]]:
    """With numbers in one spelling, so that 7, 7.0 and 007 meet."""
    cells = [
        as_text(table[name]).str.casefold().str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True) for name in columns
    ]
    return list(zip(*cells, strict=True))


def _join_by_keys(samples: pd.DataFrame, sheet: Sheet) -> Joined:
    path, keys = sheet.source.path, sheet.source.keys
    ours = [require_column(name, list(samples), f"the tables before {path}") for name in keys]
    theirs = [require_column(name, list(sheet.cells), path) for name in keys.values()]
    cells = sheet.cells.drop_duplicates().reset_index(drop=True)
    wanted, offered = _key_rows(samples, ours), _key_rows(cells, theirs)
    row_of, needed = {key: row for row, key in enumerate(offered) if all(key)}, set(wanted)
    twice = [" ".join(key) for row, key in enumerate(offered) if key in needed and row_of.get(key, row) != row]
    if twice:
        raise InputError(
            f"{path} has differing rows for {' and '.join(theirs)} {examples(dict.fromkeys(twice))}. "
            "Add the column that tells them apart, such as the visit, to `samples.keys`."
        )
    rows = [row_of.get(key, -1) for key in wanted]
    if max(rows) < 0:
        raise InputError(
            f"No row of {path} matches on {' and '.join(theirs)}. The samples have "
            f"{examples(map(' '.join, wanted), 3)}; the table has {examples(map(' '.join, offered), 3)}."
        )
    table = typed(cells.drop(columns=theirs), sheet.decimal).reindex(rows)
    without = [name for name, row in zip(samples.index, rows, strict=True) if row < 0]
    text = (
        f"{path}, joined on {' and '.join(theirs)}, has a row for {len(rows) - len(without):,} of "
        f"{len(rows):,} samples."
    )
    return add_columns(samples, table, sheet.source), [Note("samples", text, items=without)]


def _with_enough_rin(samples: pd.DataFrame, least: float) -> Joined:
    rin = pd.to_numeric(
        samples[require_column("RIN", list(samples), "the samples, which `adni.min_rin` needs")], "coerce"
    )
    if not (rin >= least).any():
        raise InputError(f"No sample has a RIN of {least:g} or more (`adni.min_rin`). The highest is {rin.max():g}.")
    return samples[rin >= least], loss("samples", samples.index[~(rin >= least)], f"RIN missing or below {least:g}")


def join_samples(
    matrix: Matrix, sheets: list[Sheet], inputs: Inputs
) -> tuple[pd.DataFrame, list[Note], dict[str, str]]:
    """The samples that are kept; the account; and the columns, if any, that tell people and visits apart."""
    samples = matrix.rows if matrix.format == "h5ad" else typed(matrix.rows)
    notes = [note for sheet in sheets for note in sheet.notes]
    visits = {"person": inputs.person, "order": inputs.order}
    if matrix.format == "adni":
        clinical = [sheet for sheet in sheets if adni.is_clinical(sheet) and not sheet.source.keys]
        sheets = [sheet for sheet in sheets if not any(sheet is other for other in clinical)]
        samples, found = adni.join_clinical(samples, clinical, inputs.pair_screening)
        visits = {"person": inputs.person or "PTID", "order": inputs.order or "visit_month"}
        notes = notes + found
    for position, sheet in enumerate(sheets):
        if sheet.source.keys:
            samples, found = _join_by_keys(samples, sheet)
        else:
            samples, found = _join_by_id(samples, sheet, inputs.expression.path, required=position == 0)
        notes += found
    if inputs.min_rin is not None:
        samples, found = _with_enough_rin(samples, inputs.min_rin)
        notes += found
    named = {
        role: require_column(name, list(samples), f"the samples, as `visits.{role}` says")
        for role, name in visits.items()
        if name
    }
    return samples, notes, named

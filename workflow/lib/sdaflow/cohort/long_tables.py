"""Tables with several rows for a sample, such as a drug screen's: a `subset` on one of their columns picks the rows.

Of the rows that are then left for a sample, measurements are averaged, and anything else must agree.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort, LongTable
from sdaflow.cohort.columns import holds_text, sample_column, words_of
from sdaflow.cohort.values import categories, known_text, meets, numbers
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.io.header import find_column

_REPEAT_WORD = re.compile(r"rep(licate|eat|etition)?s?|run|plate|well|batch|barcode")
ROWS_A_LABEL = 5  # a column of labels has at least so many rows for each
APART = 0.5  # the surplus rows that a column must tell apart, as a share of those or of the samples
# Numbers are labels only by their name, as a score may have few values too.
_LABEL_WORD = re.compile(r"id|no|number|code|drug|compound|dose|conc\w*|visit|time\w*|hours?|day|week|month|year|wave")


def separating_columns(rows: pd.DataFrame, samples: Array) -> list[str]:
    """The columns of labels that tell a sample's rows apart, such as the drug. Those of words come first."""
    distinct, found = len(np.unique(samples)), []
    for name, column in rows.items():
        words = words_of(name)
        if column.dtype.kind in "iuf" and not any(
            _LABEL_WORD.fullmatch(it) or _REPEAT_WORD.fullmatch(it) for it in words
        ):
            continue
        codes, labels = pd.factorize(column)
        if 1 < len(labels) <= len(rows) / ROWS_A_LABEL:
            gained = len(np.unique(samples.astype(np.int64) * (len(labels) + 1) + codes + 1)) - distinct
            if gained >= max(APART * min(len(rows) - distinct, distinct), 1):
                found.append((column.dtype.kind in "iuf", -gained, str(name)))
    return [name for *_, name in sorted(found, key=lambda entry: entry[:2])]


def long_table(path: str, table: pd.DataFrame, rows: list[list[int]], ids: pd.Index) -> tuple[LongTable, str] | None:
    """The table and its column that tells a sample's rows apart, if it has one. `rows` has each sample's."""
    sizes = np.array(list(map(len, rows)))
    if table.shape[1] < 2 or 2 * (sizes > 1).sum() < (sizes > 0).sum():
        return None
    own, samples = table.iloc[np.concatenate(rows).astype(int)], np.repeat(np.arange(len(ids)), sizes)
    if not (separating := separating_columns(own, samples)):
        return None
    text = [str(name) for name, column in own.items() if holds_text(column)]
    own = own.astype(dict.fromkeys(text, "category")).reset_index(drop=True)
    return LongTable(path, own, pd.DataFrame({"id": pd.Categorical.from_codes(samples, ids)}), text), separating[0]


def _meeting(column: "pd.Series", wanted: Any, missing_values: Sequence[str]) -> Array:
    """Each distinct cell is judged once, as a screen has hundreds of thousands of rows."""
    codes, cells = pd.factorize(column)
    met = meets(pd.Series(np.asarray(cells), name=column.name), wanted, missing_values, "subset") == 1
    return np.asarray(np.append(met, False)[codes])


def _is_measurement(column: "pd.Series") -> bool:
    """Two numbers are codes, such as those of an event, and have no mean."""
    return column.dtype.kind in "iuf" and column.nunique() > 2


def _one_row_each(
    rows: pd.DataFrame, averaged: Sequence[str], missing_values: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Of rows that are indexed by sample; and for each column, the samples whose rows differ, which get no value."""
    merged, repeated, differing = rows[~rows.index.duplicated()].copy(), rows[rows.index.duplicated(keep=False)], {}
    for name, column in repeated.items() if len(repeated) else ():
        if name in averaged and np.isfinite(column.dropna()).all():
            means = numbers(column, missing_values).groupby(level=0).mean()
            merged[name] = means.reindex(merged.index).where(merged.index.isin(means.index), merged[name])
            continue
        known = column[known_text(column, missing_values).notna().to_numpy()].groupby(level=0)
        first, counts = known.first(), known.nunique()
        merged.loc[first.index, name] = first
        if (counts > 1).any():
            differing[str(name)] = list(counts.index[counts > 1])
            merged[name] = merged[name].mask(merged.index.isin(differing[str(name)]))
    return merged, differing


def _picked(
    cohort: Cohort, table: LongTable, subset: Mapping[str, Any], missing_values: Sequence[str]
) -> tuple[Cohort, list[Note]]:
    kept = np.all([_meeting(table.rows[name], wanted, missing_values) for name, wanted in subset.items()], axis=0)
    samples = table.samples["id"][kept]
    rows = table.rows[kept].astype(dict.fromkeys(table.text, object)).set_axis(samples.to_numpy(object))
    rows = rows[rows.index.isin(cohort.obs_names)]
    codes, ids = pd.factorize(rows.index)
    sizes = np.bincount(codes)
    repeats = list(ids[sizes > 1])
    separating = separating_columns(rows, codes) if repeats else []
    separating = [name for name in separating if not any(map(_REPEAT_WORD.fullmatch, words_of(name)))]
    # Many rows that something else tells apart, such as the dose, are no repeats of one measurement.
    still_long = bool(separating) and np.median(sizes) > 2
    others = rows.drop(columns=list(subset))
    averaged = [] if still_long or not repeats else [str(name) for name in others if _is_measurement(others[name])]
    merged, differing = _one_row_each(others, averaged, missing_values)
    merged[list(subset)] = rows.loc[~rows.index.duplicated(), list(subset)]
    merged = merged.reindex(cohort.obs_names).fillna(dict.fromkeys(table.text, ""))

    conflicts = {name: conflict for name, conflict in cohort.conflicts.items() if name not in merged}
    about = {"path": table.path, "each": "".join(separating[:1])}
    conflicts |= {name: about | {"samples": affected} for name, affected in differing.items()}
    text = f"{len(repeats):,} samples have several rows in the subset of {table.path}, whose numbers are averaged."
    if separating:
        text += f" They differ in {examples(separating, 3)}, on which `subset` could choose among them."
    notes = [Note("samples", text, bool(separating), items=repeats, code="repeats_averaged")] if averaged else []
    obs = pd.DataFrame({name: merged.get(name, column) for name, column in cohort.obs.items()}, cohort.obs_names)
    rest = [other for other in cohort.long_tables if other is not table]
    return replace(cohort, obs=obs, conflicts=conflicts, long_tables=rest), notes


def pick_rows(
    cohort: Cohort, subset: Mapping[str, Any], missing_values: Sequence[str] = ()
) -> tuple[Cohort, list[Note]]:
    """The cohort with `obs` filled from the rows of its long tables that a subset asks for.

    Every sample is kept. One that has no such row has no value in the table's columns.
    """
    notes = []
    for table in cohort.long_tables:
        columns = {find_column(name, list(cohort.obs)): wanted for name, wanted in subset.items()}
        if own := {name: wanted for name, wanted in columns.items() if name and name in table.rows}:
            cohort, found = _picked(cohort, table, own, missing_values)
            notes += found
    return cohort, notes


def values_for_each(cohort: Cohort, name: str, subset: Mapping[str, Any], missing_values: Sequence[str]) -> list[str]:
    """The values of the column in a scan's `each`, within the scan's own subset on it."""
    found = find_column(name, list(cohort.obs))
    column = next((table.rows[found] for table in cohort.long_tables if found in table.rows), None)
    column = sample_column(cohort, name) if column is None else column
    for key, wanted in subset.items():
        if find_column(key, [str(column.name)]):
            column = column[_meeting(column, wanted, missing_values)]
    values = list(categories(column.drop_duplicates(), missing_values).cat.categories)
    if not values or len(values) > column.count() / ROWS_A_LABEL:
        raise InputError(
            f"`each` names '{column.name}', which has {len(values):,} values in {len(column):,} rows. It takes the "
            "column that says what was measured in each row, such as the drug."
        )
    return values

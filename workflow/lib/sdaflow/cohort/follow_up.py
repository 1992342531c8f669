"""A column of a table of visits, followed in time from each sample's own visit."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.columns import CONFLICTS
from sdaflow.cohort.dates import day_numbers, is_date
from sdaflow.cohort.joining import key_text
from sdaflow.cohort.plausibility.values import missing_codes
from sdaflow.cohort.quantities import DAYS_IN
from sdaflow.cohort.variables import known_text, numbers
from sdaflow.cohort.visit_order import days_since_baseline
from sdaflow.cohort.visit_tables import VisitTable, visit_tables
from sdaflow.common.account import Note
from sdaflow.errors import InputError, examples, suggest
from sdaflow.readers.columns import find_column

TIME_DIGITS = 9  # so that 0.3 - 0.1 and 0.2 are the same time


class FollowUp(NamedTuple):
    column: "pd.Series"  # as it was written, in each row of the table
    visits: pd.DataFrame  # for each sample and visit of its person: `sample`, `row`, and `time` since the sample
    placed: "pd.Series"  # whether each sample's own time is known
    source: str  # in words
    notes: list[Note]


def _samples_as_visits(cohort: AnnData) -> VisitTable:
    people, ids = key_text(known_text(cohort.obs[cohort.uns["person"]])), list(cohort.obs_names)
    own_row = {sample: row for row, sample in enumerate(ids)}
    return VisitTable.of("the samples", cohort.obs, people, dict(zip(ids, people, strict=True)), own_row)


def _find_table(cohort: AnnData, name: str, over: str) -> tuple[VisitTable, "pd.Series", "pd.Series"]:
    """The table with the most visits that has the column; that column; and the time of each of its rows."""
    if cohort.uns.get("person") not in cohort.obs:
        raise InputError("an outcome over visits needs to know who is who. Name that column in `visits.person`.")
    tables = sorted(visit_tables(cohort.uns), key=lambda table: -len(table.people)) or [_samples_as_visits(cohort)]
    if not tables[0].has_repeats:
        raise InputError(
            f"an outcome over visits needs a table with several rows for a person, and no table in `samples` has them "
            f"under '{cohort.uns['person']}'."
        )
    for wanted in (name, over):
        if not any(find_column(wanted, list(table.columns)) for table in tables):
            known = [column for table in tables for column in table.columns]
            where = " or ".join(table.path for table in tables)
            raise InputError(f"there is no column '{wanted}' among the visits in {where}. {suggest(wanted, known)}")
    for table in tables:
        if found := find_column(name, list(table.columns)):
            for other in (table, *tables):
                if (times := _times_for(table, other, over)) is not None:
                    return table, table.column(found), times
    raise InputError(f"'{name}' and '{over}' are in different tables of visits. Join both on the same `samples.keys`.")


def _times_for(table: VisitTable, other: VisitTable, over: str) -> "pd.Series | None":
    """The column `over` of `other`, row by row of `table`."""
    name = find_column(over, list(other.columns))
    if name is None or other is table:
        return other.column(name) if name else None
    if len(table.keys) < 2 or set(table.keys) != set(other.keys):
        return None
    ours, theirs = (zip(*(key_text(t.column(t.keys[key])) for key in table.keys), strict=True) for t in (table, other))
    time_of = dict(zip(theirs, other.columns[name], strict=True))
    return pd.Series([time_of.get(key, "") for key in ours], table.people, dtype=object, name=name)


def _as_times(column: "pd.Series", missing_values: list[str]) -> tuple["pd.Series", str]:
    """Numbers as they are, and dates or labels such as m06 in years; and the unit in words."""
    text = known_text(column, missing_values)
    labels = list(text.dropna().unique())
    if any(map(is_date, labels)):
        return text.map(day_numbers(labels, f"'{column.name}'")).astype(float) / DAYS_IN["years"], "years"
    days = days_since_baseline(labels)
    if days:
        return text.map(days).astype(float) / DAYS_IN["years"], "years"
    return numbers(text, otherwise=" `over` takes numbers, dates, or labels such as m06 and Week 2."), ""


def follow(cohort: AnnData, name: str, over: str, missing_values: list[str]) -> FollowUp:
    table, column, written_times = _find_table(cohort, name, over)
    ids, notes = cohort.obs_names, []
    people = pd.Series([table.person_of.get(sample, "") for sample in ids], ids)
    # A sample without a row of its own may still have its time in the sample sheet.
    in_sheet = find_column(over, list(cohort.obs))
    own = cohort.obs[in_sheet].astype(object) if in_sheet else pd.Series("", ids, dtype=object)
    own = pd.Series([written_times.iloc[table.own_row[s]] if s in table.own_row else own[s] for s in ids], ids)
    both, unit = _as_times(pd.concat([written_times, own.astype(object)]).rename(written_times.name), missing_values)
    times, start = both.iloc[: len(column)], both.iloc[len(column) :]
    if not unit:
        notes += missing_codes(times.dropna(), "outcome")

    if len(table.keys) < 2 and table.path in _conflicted_paths(cohort):
        unplaced = start.isna() & people.isin(table.people)
        start = start.fillna(people.map(times.groupby(level=0).min()))
        if unplaced.any():
            text = (
                f"Nothing says at which visit in {table.path} the samples {examples(ids[unplaced], 3)} were taken, so "
                f"each starts at its person's first. If that is wrong, give the sample sheet a column '{over}'."
            )
            notes.append(Note("outcome", text, warning=True, items=list(ids[unplaced])))
    rows = pd.DataFrame({"person": table.people, "row": np.arange(len(column)), "time": times.to_numpy()})
    samples = pd.DataFrame({"sample": ids, "person": people.to_numpy(), "start": start.to_numpy()})
    visits = samples.merge(rows, on="person")
    visits["time"] = (visits["time"] - visits["start"]).round(TIME_DIGITS)
    untimed = int((times.isna().to_numpy() & known_text(column, missing_values).notna().to_numpy()).sum())
    if untimed:
        notes.append(
            Note("outcome", f"{untimed:,} visits with '{column.name}' have no '{times.name}', and are not used.")
        )
    visits = visits.dropna(subset="time").sort_values("time", kind="stable")
    source = f"'{times.name}'{f' (in {unit})' if unit else ''} in {table.path}"
    return FollowUp(column, visits[["sample", "row", "time"]], start.notna(), source, notes)


def _conflicted_paths(cohort: AnnData) -> set[str]:
    """The tables in which a sample has several rows, because nothing names its visit."""
    return {conflict["path"] for conflict in json.loads(cohort.uns.get(CONFLICTS, "{}")).values()}

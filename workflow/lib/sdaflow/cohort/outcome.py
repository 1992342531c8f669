"""Read an analysis's outcome, and tell its type.

The outcome of a scan's base: normal noise, which every sample has.

A survival outcome: which value is the event, and the time from one column, several, or two dates.
"""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.values import events_come_late, missing_codes, time_missing_by_event
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import FEW_LEVELS, is_listed, sample_column, words_of
from sdaflow.cohort.values import (
    categories,
    comparison_key,
    day_numbers,
    holds_numbers,
    is_date,
    known_text,
    meets,
    numbers,
    value_key,
)
from sdaflow.cohort.variable import OutcomeColumns, Variable, level_counts
from sdaflow.cohort.visits import read_slope, read_time_to
from sdaflow.common.notes import Note
from sdaflow.config.cohort import as_list
from sdaflow.config.question import Question
from sdaflow.config.scan import STAND_IN
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io.ids import patient_of
from sdaflow.stats.scores import MIN_SLICE

# Words that say what happened, with or without cBioPortal's code before them.
_EVENT_WORD = re.compile(r"(\d: ?)?(event|dead|died|death|deceased)")
_NO_EVENT_WORD = re.compile(r"(\d: ?)?(censored|censor|alive|living|no event)")
# Answers whose meaning lies in the column's name.
_YES = re.compile(r"1\.0|true|t|yes|y|1:.*")
_NO = re.compile(r"0\.0|false|f|no|n|0:.*")
_NAMES_THE_OPPOSITE = re.compile(
    r".*(cens|cnsr|alive|living|surviv(e|or|ing)|free|\b(no|non|not|without)\b).*|survival"
)
_NAMES_AN_ENDPOINT = re.compile(r"(?!.*(cens|cnsr)).*free (survival|interval)\b.*|.*free (status )?event")
# An event column with more values than this is more likely the time.
MANY_VALUES = 10


def is_event(value: str) -> bool | None:
    key = value_key(value)
    if _EVENT_WORD.fullmatch(key) or _NO_EVENT_WORD.fullmatch(key):
        return bool(_EVENT_WORD.fullmatch(key))
    if _YES.fullmatch(key) or _NO.fullmatch(key):
        return bool(_YES.fullmatch(key))
    return None


def speaks_for_itself(value: str) -> bool:
    key = value_key(value)
    return bool(_EVENT_WORD.fullmatch(key) or _NO_EVENT_WORD.fullmatch(key) or ":" in key)


def _detect_events(classes: "pd.Series") -> tuple["pd.Series", list[Note]]:
    name, known = " ".join(words_of(classes.name)), list(classes.cat.categories)
    if name == "cnsr" and all(value.isdecimal() for value in known):
        note = Note(
            "outcome",
            f"'{classes.name}' is read as CDISC defines it: 0 is an event, and the rest censored.",
            code="cdisc_censoring",
        )
        return classes.astype(object).map({value: float(int(value) == 0) for value in known}).astype(float), [note]
    meanings = {value: is_event(value) for value in known}
    if None in meanings.values():
        raise InputError(
            f"it is unclear which of {examples(known)} in '{classes.name}' means that the event happened. "
            + ("Are `time` and `event` swapped? If not, name" if len(known) > MANY_VALUES else "Name")
            + " it in `outcome.event_value`."
        )
    notes = []
    if _NAMES_THE_OPPOSITE.fullmatch(name) and not all(map(speaks_for_itself, known)):
        doubt = (
            f"by its name, '{classes.name}' may mark those who had no event. "
            f"Say in `outcome.event_value` which of {examples(known)} means that the event happened."
        )
        if not _NAMES_AN_ENDPOINT.fullmatch(name):
            raise InputError(doubt)
        if not name.endswith("event"):
            notes.append(Note("outcome", doubt[0].upper() + doubt[1:], warning=True, code="doubtful_event"))
    return classes.astype(object).map(meanings).astype(float), notes


def _events(classes: "pd.Series", named: list[str]) -> tuple["pd.Series", list[Note]]:
    if not named:
        return _detect_events(classes)
    known = list(classes.cat.categories)
    for value in named:
        if value_key(value) not in map(value_key, known):
            raise InputError(f"no sample has the `event_value` '{value}' in '{classes.name}'. {suggest(value, known)}")
    return meets(classes, named, (), "event_value"), []


def _first_known(columns: Sequence["pd.Series"]) -> "pd.Series":
    return reduce(lambda first, other: first.fillna(other), columns)


def _between(cohort: Cohort, ends: Mapping[str, Any], question: Question) -> tuple[list["pd.Series"], str]:
    """The time from the start to each of the ends, and its name."""
    columns = [sample_column(cohort, name) for name in (ends["from"], *as_list(ends["to"]))]
    texts = [known_text(column, question.missing_values) for column in columns]
    cells = pd.concat(texts).dropna()
    dated = any(map(is_date, cells.unique()))
    if dated:
        days = day_numbers(cells, " and ".join(f"'{column.name}'" for column in columns))
        start, *later = (text.map(days).astype(float) for text in texts)
    else:
        start, *later = map(numbers, texts)
    name = f"{'days' if dated else 'time'} from {start.name} to {' or '.join(str(end.name) for end in later)}"
    return [(end - start).rename(end.name) for end in later], name


def _overruled(times: list["pd.Series"], event: "pd.Series") -> list[Note]:
    """Events for which a later column has a longer time, as when follow-up is listed before death."""
    chosen = _first_known(times)
    for other in times[1:]:
        longer = list(chosen.index[(other > chosen) & (event == 1)])
        if longer:
            text = (
                f"{len(longer):,} samples with an event, such as {examples(longer, 3)}, have a longer time in "
                f"'{other.name}' than the one that counts. List the column with the event's time first."
            )
            return [Note("outcome", text, warning=True, items=longer, code="times_conflict")]
    return []


def _time_variable(column: "pd.Series", question: Question) -> Variable:
    cells = known_text(column, question.missing_values).dropna().unique()
    if len(cells) and all(map(is_date, cells)):
        raise InputError(
            f"the column '{column.name}' holds dates, such as '{cells[0]}', where a duration is needed. "
            f"Give the date on which it starts too: `time: {{from: first column, to: {column.name}}}`."
        )
    return Variable.of_numbers(column, question.missing_values, declared=is_listed(column, question.numeric))


def read_survival(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    column, named = sample_column(cohort, outcome["event"]), as_list(outcome.get("event_value"))
    variables = []
    if isinstance(outcome["time"], Mapping):
        times, name = _between(cohort, outcome["time"], question)
    else:
        variables = [_time_variable(sample_column(cohort, name), question) for name in as_list(outcome["time"])]
        times = [variable.values for variable in variables]
        name = " or ".join(str(time.name) for time in times)
    if column.name in (time.name for time in times):
        raise InputError(f"'{column.name}' cannot be both the time and the event.")
    classes = categories(column, question.missing_values, named)
    event, notes = _events(classes, named)
    time = _first_known(times).rename(name)
    notes += time_missing_by_event(time, event, cohort.obs) + _overruled(times, event)

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        kept, happened = classes[table.index], event[table.index] == 1
        told = f"In '{column.name}', the event is {level_counts(kept[happened]) or 'no value'}"
        found = [
            Note("outcome", f"{told}; censored is {level_counts(kept[~happened]) or 'no sample'}.", code="event_values")
        ]
        if named:
            return table, found + missing_codes(pd.to_numeric(kept.astype(object), "coerce"), "outcome")
        if not all(map(speaks_for_itself, kept.unique())):
            found += events_come_late(table.iloc[:, 0], table.iloc[:, 1])
        return table, found

    return OutcomeColumns(
        pd.concat([time, event], axis=1), [*variables, Variable(column, classes)], notes, settle=settle
    )


NAME = "any outcome"  # as messages about the base call it


def read_stand_in(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    """It follows from the sample's id. In TCGA it is the patient's, so that normal tissue is left out as usual."""
    ids = [name if question.matched_by else patient_of(name) or name for name in cohort.obs_names]
    noise = [np.random.default_rng([outcome[STAND_IN], *name.encode()]).standard_normal() for name in ids]
    return OutcomeColumns(pd.DataFrame({NAME: noise}, cohort.obs_names))


MAX_ORDINAL_LEVELS = 20
# Each way to write an outcome as a mapping: the keys that it needs, those that it may have, and its type.
_FORMS = [
    (read_survival, {"time", "event"}, {"event_value"}, "survival"),
    (read_slope, {"slope_of", "over"}, {"within"}, "continuous"),
    (read_time_to, {"time_to", "over"}, {"within"}, "survival"),
    (read_stand_in, {STAND_IN}, set(), "continuous"),
]


def _with_levels(values: "pd.Series", levels: list[str]) -> "pd.Series":
    key = comparison_key(values.cat.categories, levels)
    spelling = {key(level): level for level in levels}
    unlisted = [value for value in values.cat.categories if key(value) not in spelling]
    if unlisted:
        raise InputError(f"'{values.name}' has {examples(unlisted)}, which `levels` does not list.")
    relabelled = values.astype(object).map(lambda value: spelling[key(value)], na_action="ignore")
    return relabelled.astype(pd.CategoricalDtype(list(spelling.values()), ordered=True))


def _names_classes(column: "pd.Series", missing_values: list[str]) -> bool:
    """A factor of numbers does, unless it has too many levels or too small ones to be analysed so."""
    sizes = known_text(column, missing_values).value_counts() if column.dtype == "category" else pd.Series()
    return 2 < len(sizes) <= FEW_LEVELS and bool(sizes.min() >= MIN_SLICE)


def _read_column(column: "pd.Series", question: Question) -> Variable:
    kind, missing, levels = question.outcome_type, question.missing_values, question.levels
    forced = is_listed(column, question.numeric)
    if not levels and not forced and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        levels = known_text(column.cat.categories.to_series(), missing).dropna().tolist()
    if levels:
        return Variable(column, _with_levels(categories(column, missing, levels), levels), declared=True)
    may_be_numbers = kind == "ordinal" or (kind == "auto" and not _names_classes(column, missing))
    if forced or kind == "continuous" or (may_be_numbers and holds_numbers(column, missing)):
        return Variable.of_numbers(column, missing, " If they are classes, set `outcome_type: multiclass`.", forced)
    values = categories(column, missing)
    if kind == "ordinal":
        raise InputError(f"give the order of {examples(values.cat.categories)} in `levels`, lowest first.")
    return Variable(column, values)


def _read_mapping(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    for read, needed, optional, kind in _FORMS:
        if needed <= set(outcome) <= needed | optional:
            if question.outcome_type not in ("auto", kind):
                raise InputError(f"this `outcome` is {kind}, so `outcome_type` cannot be {question.outcome_type}.")
            return read(cohort, outcome, question)
    raise InputError(
        f"`outcome` has the keys {examples(outcome)}. It takes a column's name, `{{time: ..., event: ...}}`, "
        "`{slope_of: ..., over: ...}` or `{time_to: ..., over: ...}`."
    )


def read_outcome(cohort: Cohort, question: Question) -> OutcomeColumns:
    if isinstance(question.outcome, Mapping):
        return _read_mapping(cohort, question.outcome, question)
    if question.outcome_type == "survival":
        raise InputError("a survival outcome is written `outcome: {time: ..., event: ...}`.")
    variable = _read_column(sample_column(cohort, question.outcome), question)
    return OutcomeColumns(variable.values.to_frame(), [variable])


def outcome_type(outcome: pd.DataFrame, stated: str) -> str:
    column = outcome.iloc[:, 0]
    distinct = column.nunique()
    if distinct < 2:
        raise InputError(f"the outcome '{column.name}' is constant: every sample has '{column.iloc[0]}'.")
    if outcome.shape[1] == 2:
        return "survival"
    if stated == "binary" and distinct > 2:
        raise InputError(
            f"the outcome '{column.name}' has {distinct} values, so it is not binary. `subset` can pick two."
        )
    if distinct == 2:
        return "binary"
    if stated != "auto":
        return stated
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordinal" if column.cat.ordered else "multiclass"
    few = distinct <= min(MAX_ORDINAL_LEVELS, len(column) / 3)
    return "ordinal" if few and (column % 1 == 0).all() else "continuous"

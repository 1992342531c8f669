"""Read a survival outcome: which values are the event or compete with it, the time, and the time of entry."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import pandas as pd

from sdaflow.cohort.checks.values import events_come_late, missing_codes, time_missing_by_event
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import is_listed, sample_column, words_of
from sdaflow.cohort.values import DAYS_IN, categories, day_numbers, is_date, known_text, meets, numbers, value_key
from sdaflow.cohort.variable import OutcomeColumns, Variable, level_counts
from sdaflow.cohort.visits import TIME_DIGITS, read_time_to
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, examples, suggest
from sdaflow.outcomes.survival import COMPETING, ENTRY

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
_CENSORING_REASON = re.compile(r".*\b(lost|ltfu|withdr\w+|drop\w*|censor\w*|end of (study|follow.?up))\b.*")
_SHORT_UNITS = frozenset({"month", "months", "week", "weeks", "day", "days"})
# An event column with more values than this is more likely the time.
MANY_VALUES = 10
FIRST_COMPACT_DATE = 19000101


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
            + " it in `outcome.event_value`"
            + (", and any event that prevents it in `outcome.competing`." if len(known) > 2 else ".")
        )
    notes = []
    if _NAMES_THE_OPPOSITE.fullmatch(name) and not all(map(speaks_for_itself, known)):
        question = (
            f"by its name, '{classes.name}' may mark those who had no event. "
            f"Say in `outcome.event_value` which of {examples(known)} means that the event happened."
        )
        if not _NAMES_AN_ENDPOINT.fullmatch(name):
            raise InputError(question)
        if not name.endswith("event"):
            notes.append(Note("outcome", question[0].upper() + question[1:], warning=True, code="doubtful_event"))
    return classes.astype(object).map(meanings).astype(float), notes


def _marked(classes: "pd.Series", named: list[str], key: str) -> "pd.Series":
    """1 for the values that the config names under `key`."""
    known = list(classes.cat.categories)
    for value in named:
        if value_key(value) not in map(value_key, known):
            raise InputError(f"no sample has the `{key}` '{value}' in '{classes.name}'. {suggest(value, known)}")
    return meets(classes, named, (), key)


def _refuse_both(events: list[str], competing: list[str]) -> None:
    if both := [value for value in competing if value_key(value) in map(value_key, events)]:
        raise InputError(f"{examples(both)} cannot be both the event and the `competing` event.")


def _events(classes: "pd.Series", named: list[str], competing: "pd.Series") -> tuple["pd.Series", list[Note]]:
    if named:
        return _marked(classes, named, "event_value"), []
    event, notes = _detect_events(classes.mask(competing == 1).cat.remove_unused_categories())
    return event.mask(competing == 1, 0.0), notes


def _unmentioned(events: "pd.Series", censored: "pd.Series", named: bool) -> list[Note]:
    """Of several values that are taken alike though the config does not say so, one may be a competing event."""
    events_values, others = (list(own.unique().sort_values()) for own in (events, censored))
    plain = all(is_event(value) is False or _CENSORING_REASON.fullmatch(value_key(value)) for value in others)
    if len(events_values) > 1 and not named:
        values, what = events_values, "the event"
    elif len(others) > 1 and named and not plain:
        values, what = others, "censored"
    else:
        return []
    text = (
        f"In '{events.name}', {examples(values)} all count as {what}. If one of them prevents the event, as death "
        "does, name it in `outcome.competing`: the curves overstate the risk otherwise."
    )
    return [Note("outcome", text, warning=True, items=values, code="third_event_value")]


class _Times(NamedTuple):
    """A time as the config gives it: the first known of some columns, perhaps counted `from` another."""

    columns: list["pd.Series"]
    name: str
    dated: bool = False  # read from dates, and so in days
    origin: "pd.Series | None" = None  # what was subtracted
    variables: Sequence[Variable] = ()

    @property
    def values(self) -> "pd.Series":
        return reduce(lambda first, other: first.fillna(other), self.columns).rename(self.name)

    @property
    def unit(self) -> str:
        return self.variables[0].measured.unit if self.variables and self.variables[0].measured else ""


def _column_names(time: Any) -> list[str]:
    return [time["from"], *as_list(time["to"])] if isinstance(time, Mapping) else as_list(time)


def _calendar(cohort: Cohort, names: list[str], question: Question) -> dict[str, "pd.Series"]:
    """Those of the columns that hold dates, as days. They are read together, as they share a spelling."""
    texts = {name: known_text(sample_column(cohort, name), question.missing_values) for name in names}
    dated = {name: text for name, text in texts.items() if any(map(is_date, text.dropna().unique()))}
    if not dated:
        return {}
    where = " and ".join(f"'{text.name}'" for text in dated.values())
    days = day_numbers(pd.concat(dated.values()).dropna(), where)
    return {name: text.map(days).astype(float) for name, text in dated.items()}


def _read_times(cohort: Cohort, time: Any, question: Question, calendar: Mapping[str, "pd.Series"]) -> _Times:
    names = _column_names(time)
    columns = [sample_column(cohort, name) for name in names]
    if dated := any(name in calendar for name in names):
        texts = [known_text(column, question.missing_values) for column in columns]
        for name, text in zip(names, texts, strict=True):
            if name not in calendar and text.notna().any():
                raise InputError(f"in '{text.name}', '{text.dropna().iloc[0]}' is no date. Write dates as 2020-01-31.")
        values = [calendar.get(name, text).astype(float) for name, text in zip(names, texts, strict=True)]
    if not isinstance(time, Mapping):
        title = " or ".join(str(column.name) for column in columns)
        if dated:
            return _Times(values, title, dated)
        variables = [
            Variable.of_numbers(column, question.missing_values, declared=is_listed(column, question.numeric))
            for column in columns
        ]
        return _Times([variable.values for variable in variables], title, variables=variables)
    start, *ends = values if dated else (numbers(column, question.missing_values) for column in columns)
    title = f"{'days' if dated else 'time'} from {start.name} to {' or '.join(str(end.name) for end in ends)}"
    return _Times([(end - start).rename(end.name) for end in ends], title, dated, start)


def _calendar_of(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> dict[str, "pd.Series"]:
    """A long number, such as 20000101, can be a date; but in a lone column of times only if all of them are."""
    time, entry = outcome.get("time"), outcome.get("entry")
    names = []
    for own in filter(None, (time, entry)):
        for name in _column_names(own):
            column = sample_column(cohort, name)
            if column.dtype.kind in "if" and not column.max() >= FIRST_COMPACT_DATE:
                continue
            cells = known_text(column, question.missing_values).dropna().unique()
            names += [name] if isinstance(own, Mapping) or all(map(is_date, cells)) else []
    return _calendar(cohort, names, question)


def _on_one_scale(time: _Times, entry: _Times | None) -> tuple["pd.Series", "pd.Series | None"]:
    """An entry that is a column beside a time `from` another is counted from there too."""
    if entry is None:
        if time.dated and time.origin is None:
            name = time.columns[0].name
            raise InputError(
                f"the column '{name}' holds dates, where a duration is needed. "
                f"Give the date on which it starts too: `time: {{from: first column, to: {name}}}`."
            )
        return time.values, None
    if time.dated != entry.dated or (time.dated and time.origin is None and entry.origin is not None):
        raise InputError(
            f"`entry` ({entry.name}) and `time` ({time.name}) are not on one scale. Give both as numbers in one unit, "
            "or both as dates."
        )
    if entry.origin is None and time.origin is not None:
        return time.values, (entry.values - time.origin).rename(entry.name)
    if time.dated and time.origin is None:
        first = entry.values.min()
        return (time.values - first).rename(f"days from the first {entry.name} to {time.name}"), entry.values - first
    if time.unit in DAYS_IN and entry.unit in DAYS_IN:
        return time.values, entry.values * (DAYS_IN[entry.unit] / DAYS_IN[time.unit])
    return time.values, entry.values


def _with_entry(read: OutcomeColumns, entry: "pd.Series") -> OutcomeColumns:
    """Nobody is at risk who leaves by the time that they enter."""
    time = read.table.iloc[:, 0]
    late, reason = entry >= time, f"{entry.name} is not before {time.name}"
    if (entry > time).sum() > (entry + time).count() / 2:
        raise InputError(
            f"in {late.sum():,} samples, {reason}. `entry` is on the time's own scale: with the age at entry, "
            "`time` is the age at the event or at censoring."
        )
    reasons = pd.Series(None, time.index, object) if read.reasons is None else read.reasons
    reasons = reasons.mask(reasons.isna() & late, reason)
    reasons = reasons.mask(reasons.isna() & entry.isna(), f"no {entry.name}")

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        table, notes = read.settle(table)
        low, high = table[ENTRY].min(), table[ENTRY].max()
        text = f"Each is at risk from '{entry.name}', which runs from {low:.6g} to {high:.6g}."
        return table, [*notes, Note("outcome", text, code="entry")]

    table = read.table.copy()
    table.insert(2, ENTRY, entry)
    return replace(read, table=table, reasons=reasons, warned_of=reason, settle=settle)


def _overruled(times: _Times, event: "pd.Series") -> list[Note]:
    """Events for which a later column has a longer time, as when follow-up is listed before death."""
    chosen = times.values
    for other in times.columns[1:]:
        longer = list(chosen.index[(other > chosen) & (event == 1)])
        if longer:
            text = (
                f"{len(longer):,} samples with an event, such as {examples(longer, 3)}, have a longer time in "
                f"'{other.name}' than the one that counts. List the column with the event's time first."
            )
            return [Note("outcome", text, warning=True, items=longer, code="times_conflict")]
    return []


def read_survival(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    """From `time` and `event`, and perhaps `event_value`, `entry` and `competing`."""
    column, named = sample_column(cohort, outcome["event"]), as_list(outcome.get("event_value"))
    calendar, rivals = _calendar_of(cohort, outcome, question), as_list(outcome.get("competing"))
    times = _read_times(cohort, outcome["time"], question, calendar)
    entries = _read_times(cohort, outcome["entry"], question, calendar) if "entry" in outcome else None
    for role, own in (("time", times), ("entry", entries)):
        if own and column.name in (it.name for it in own.columns):
            raise InputError(f"'{column.name}' cannot be both the {role} and the event.")
    _refuse_both(named, rivals)
    time, entry = _on_one_scale(times, entries)
    classes = categories(column, question.missing_values, named + rivals)
    competing = _marked(classes, rivals, "competing")
    event, notes = _events(classes, named, competing)
    notes += time_missing_by_event(time, event, cohort.obs) + _overruled(times, event)

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        kept, happened, cut_short = classes[table.index], event[table.index] == 1, competing[table.index] == 1
        events, censored = kept[happened], kept[~happened & ~cut_short]
        text = f"In '{column.name}', the event is {level_counts(events) or 'no value'}; "
        text += f"competing is {level_counts(kept[cut_short]) or 'no sample'}; " if rivals else ""
        found = [Note("outcome", f"{text}censored is {level_counts(censored) or 'no sample'}.", code="event_values")]
        found += _unmentioned(events, censored, bool(named))
        if named:
            return table, found + missing_codes(pd.to_numeric(kept.astype(object), "coerce"), "outcome")
        if entry is None and not all(map(speaks_for_itself, kept.unique())):  # by age, events do come late
            found += events_come_late(table.iloc[:, 0], table.iloc[:, 1])
        return table, found

    table = pd.concat([time, event, *([competing.rename(COMPETING)] if "competing" in outcome else [])], axis=1)
    variables = [*times.variables, *(entries.variables if entries else ()), Variable(column, classes)]
    event_name = " or ".join(classes[event == 1].unique().sort_values())
    read = OutcomeColumns(table, variables, notes, settle=settle, event_name=event_name)
    return read if entry is None else _with_entry(read, entry)


def _with_competing_state(read: OutcomeColumns, rival: OutcomeColumns) -> OutcomeColumns:
    """Whichever state a person reaches first ends their follow-up."""
    table, (time, event) = read.table.copy(), read.table.columns
    first = (rival.table.iloc[:, 1] == 1) & ((rival.table.iloc[:, 0] < table[time]) | (table[event] == 0))
    table.loc[first, time], table.loc[first, event] = rival.table.iloc[:, 0][first], 0.0
    assert read.reasons is not None and rival.reasons is not None
    reasons = read.reasons.where(read.reasons.notna(), rival.reasons)
    return replace(read, table=table.assign(**{COMPETING: first.astype(float)}), reasons=reasons)


def read_conversion(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    """From `time_to`, which counts from the sample. An `entry` is the time at the sample, such as the age."""
    read = read_time_to(cohort, outcome, question)
    [(column, wanted)] = outcome["time_to"].items()
    read = replace(read, event_name=str(read.table.columns[1]).removeprefix("reached "))
    if rivals := as_list(outcome.get("competing")):
        _refuse_both([] if isinstance(wanted, Mapping) else as_list(wanted), rivals)
        read = _with_competing_state(read, read_time_to(cohort, {**outcome, "time_to": {column: rivals}}, question))
    elif "competing" in outcome:
        read = replace(read, table=read.table.assign(**{COMPETING: 0.0}))
    if "entry" not in outcome:
        return read
    entries = _read_times(cohort, outcome["entry"], question, _calendar_of(cohort, outcome, question))
    if entries.dated:
        raise InputError(f"with `time_to`, `entry` takes numbers in the unit of '{outcome['over']}', such as an age.")
    entry, time, notes = entries.values, read.table.columns[0], list(read.notes)
    if _SHORT_UNITS & set(words_of(outcome["over"])) != _SHORT_UNITS & set(words_of(entries.name)):
        text = (
            f"The time in '{outcome['over']}' is added to '{entries.name}', but by their names they differ in their "
            "unit. Give `over` a column in the unit of `entry`."
        )
        notes.append(Note("outcome", text, warning=True, code="entry_unit"))
    table = read.table.copy()
    table[time] = (table[time] + entry).round(TIME_DIGITS)
    table = table.rename(columns={time: f"{time}, as {entries.name}"})
    return _with_entry(replace(read, table=table, variables=list(entries.variables), notes=notes), entry)

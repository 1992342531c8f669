"""A further cohort, pooled or for replication, and an analysis's question put to it in its own column names.

The first cohort's terms count. The config's `columns` and `values` say how a further cohort's differ.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.long_tables import pick_rows
from sdaflow.cohort.sliced import OutcomeDescription
from sdaflow.cohort.survival import is_event, speaks_for_itself
from sdaflow.cohort.values import as_text, case_matters, categories, comparison_key, known_text, value_key
from sdaflow.cohort.variables import CLASS_TYPES, levels_of
from sdaflow.cohort.visits import visit_tables
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, TooLittleDataError, examples
from sdaflow.io.grid import is_number, to_number
from sdaflow.io.header import find_column, require_column
from sdaflow.stats.scores import MIN_SLICE

TOPIC = "replication"
VALUE_KEYS = ("event_value", "competing")  # of an outcome
# A column with more values than this is a quantity, and `values` gives its unit, as {1: 365.25}.
MANY_VALUES = 10
# Or its scale, as {ln: linear}. Each has its log's base.
LINEAR = "linear"
SCALES = {LINEAR: 0.0, "ln": math.e, "log2": 2.0, "log10": 10.0}
# Marks a value that `values` does not list, though it gives that same spelling to another.
DISPLACED = " (this cohort's own)"


class FirstCohort(NamedTuple):
    """The cohort in which the discoveries are made."""

    samples: Cohort  # with at least those that are analysed
    variables: pd.DataFrame  # the outcome and the covariates as they were read
    described: OutcomeDescription
    question: Question

    @property
    def outcome(self) -> pd.DataFrame:
        return self.variables[self.described["columns"]]

    @property
    def transform(self) -> str:
        """The scale on which discoveries are carried to other samples. The published method's are ranked."""
        return self.described.get("transform", "ranks").replace("values", "ranks")

    @property
    def batch(self) -> str | None:
        return self.described.get("batch") or self.samples.batch

    @property
    def within(self) -> str | None:
        """The column of `variables` that has the matched sets or the strata."""
        return self.described.get("matched_by") or self.described.get("strata")

    @property
    def covariates(self) -> list[str]:
        """But for the batch, the sets and the strata, whose labels are each cohort's own."""
        return [name for name in self.described["covariates"] if name not in (self.batch, self.within)]

    @property
    def classes(self) -> list[str]:
        """In their order. An outcome of plain numbers has none."""
        column = self.outcome.iloc[:, 0]
        named = self.described["type"] in CLASS_TYPES or column.dtype == "category"
        return list(as_text(levels_of(column).to_series())) if named else []

    def written(self, name: str) -> "pd.Series | None":
        """The analysed samples' cells, if the column is one of the sheet's."""
        found = find_column(name, list(self.samples.obs))
        picked, _ = pick_rows(self.samples, self.question.subset, self.question.missing_values)
        return picked.obs.loc[self.variables.index, found] if found else None


@dataclass(frozen=True)
class FurtherCohort:
    """A normalized cohort, and what the config says of how it differs from the first.

    The methods take a column by the first cohort's name for it.
    """

    name: str
    data: Cohort
    columns: Mapping[str, str] = field(default_factory=dict)  # the first cohort's name: this one's
    values: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)  # by column, likewise
    same_people_as: str = ""  # an earlier cohort, where a scan has found that once for all its outcomes

    @classmethod
    def of(cls, name: str, data: Cohort, keys: Mapping[str, Any]) -> "FurtherCohort":
        return cls(name, data, keys.get("columns", {}), keys.get("values", {}))

    def column(self, name: str) -> str:
        listed = find_column(name, list(self.columns))
        return self.columns[listed] if listed else name

    def has(self, name: str) -> bool:
        found = find_column(self.column(name), list(self.data.obs))
        return found is not None and bool(categories(self.data.obs[found]).notna().any())

    def has_at_visits(self, name: str) -> bool:
        return any(find_column(self.column(name), list(table.columns)) for table in visit_tables(self.data))

    def cells(self, name: str) -> "pd.Series":
        return self.data.obs[require_column(self.column(name), list(self.data.obs), "its samples")]

    def spellings(self, name: str) -> dict[str, list[str]]:
        """For each of the first cohort's values that `values` lists, this cohort's."""
        listed = find_column(name, list(self.values))
        given = self.values[listed] if listed else {}
        return {str(first): list(map(str, as_list(own))) for first, own in given.items()}

    def attributed(self, notes: list[Note]) -> list[Note]:
        """Marked as this cohort's. Its losses are not the first cohort's, so they do not count as such."""
        return [
            note
            if note.cohort
            else replace(note, topic=TOPIC, text=f"In '{self.name}': {note.text}", lost=None, cohort=self.name)
            for note in notes
        ]


def warned(text: str, code: str) -> list[Note]:
    return [Note(TOPIC, text, warning=True, code=code)]


def values_line(name: str, pairs: Mapping[Any, Any]) -> str:
    """The config line for a message. Each pair is the first cohort's value, and this one's."""
    return f"`values: {{{name}: {{{', '.join(f'{first}: {own}' for first, own in pairs.items())}}}}}`"


def stated_factor(cohort: FurtherCohort, name: str) -> float | None:
    """How many of this cohort's units make one of the first's."""
    spellings = cohort.spellings(name)
    if [to_number(first) for first in spellings] != [1] or not cohort.has(name):
        return None
    ((own, *_),) = spellings.values()
    return (to_number(own) or None) if known_text(cohort.cells(name)).nunique() > MANY_VALUES else None


def stated_scales(cohort: FurtherCohort, name: str) -> tuple[str, str] | None:
    """This cohort's scale and the first's, of `SCALES`."""
    pairs = [(own, first) for first, owns in cohort.spellings(name).items() for own in owns]
    return pairs[0] if len(pairs) == 1 and set(pairs[0]) <= set(SCALES) else None


def _respelt(cells: "pd.Series", spellings: dict[str, list[str]]) -> "pd.Series":
    text = as_text(cells)
    listed = [own for owns in spellings.values() for own in owns]
    # AA and aa beside `het` are genotypes once that is spelt Aa.
    after = [*set(text.unique()).difference(listed), *spellings]
    key = comparison_key(after if case_matters(after) else text.unique(), listed)
    first_of = {key(first): first + DISPLACED for first in spellings}
    first_of |= {key(own): first for first, owns in spellings.items() for own in owns}
    return text.map(lambda cell: first_of.get(key(cell), cell))


def with_picked_rows(question: Question, cohort: FurtherCohort) -> FurtherCohort:
    """With the rows of its long tables that the analysis's `subset` asks for, such as one drug's."""
    subset = {}
    for name, wanted in question.subset.items():
        spellings = cohort.spellings(name)
        own = [it for value in as_list(wanted) for it in spellings.get(str(value), [value])]
        subset[cohort.column(name)] = wanted if isinstance(wanted, Mapping) else own
    try:
        return replace(cohort, data=pick_rows(cohort.data, subset, question.missing_values)[0])
    except InputError as error:
        asked = " and ".join(f"{examples(as_list(wanted))} in '{name}'" for name, wanted in subset.items())
        raise TooLittleDataError(f"no row has {asked}. If that is spelt otherwise there, see `values`.") from error


def respelt(cohort: FurtherCohort) -> FurtherCohort:
    """The same cohort without its matrix, and with `values` applied to its samples' columns."""
    obs = cohort.data.obs.copy()
    for name in cohort.values:
        if cohort.has(name) and not (stated_factor(cohort, name) or stated_scales(cohort, name)):
            cells = cohort.cells(name)
            obs[cells.name] = _respelt(cells, cohort.spellings(name))
    return replace(cohort, data=replace(cohort.data.with_sheet(obs), var=pd.DataFrame()))


def _competing_values(cohort: FurtherCohort, asked: Mapping[str, Any]) -> tuple[list[str], list[Note]]:
    """Those of the outcome's `competing` that occur in this cohort."""
    wanted = as_list(asked["competing"])
    if "time_to" in asked:
        return _at_visits(cohort, next(iter(asked["time_to"])), wanted), []
    present = _present(cohort, asked["event"], wanted)
    text = (
        f"'{cohort.column(asked['event'])}' has no {examples(wanted)}, so nobody has a competing event. If that is "
        f"spelt otherwise there, write {values_line(asked['event'], {wanted[0]: 'its word'})}."
    )
    return present, [] if present else warned(text, "competing_lacking")


def _event_keys(
    first: FirstCohort, cohort: FurtherCohort, asked: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Note]]:
    """The outcome's `event_value` for this cohort. With none, its own words are recognised as the first's were."""
    name, written = asked["event"], first.written(asked["event"])
    assert written is not None
    happened = first.outcome.iloc[:, 1] == 1
    events = list(dict.fromkeys([*as_list(asked.get("event_value")), *as_text(written[happened])]))
    censored = list(as_text(written[~happened]).value_counts().index)  # commonest first
    rivals = set(map(value_key, as_list(asked.get("competing"))))
    own = list(categories(cohort.cells(name), first.question.missing_values, events).cat.categories)
    own, censored = ([value for value in values if value_key(value) not in rivals] for values in (own, censored))
    stated = bool(cohort.spellings(name))
    shared = [value for value in own if value_key(value) in map(value_key, events)]
    unknown = [value for value in own if value not in shared and value_key(value) not in map(value_key, censored)]
    unknown = [value for value in unknown if not value.endswith(DISPLACED)]
    line = values_line(name, {events[0]: "its value for the event"})
    if not shared or not (stated or "event_value" in asked):
        # Beside a competing event, a word such as `dead` does not say which of the two happened.
        if any(is_event(value) is None for value in own) or (rivals and not shared):
            raise InputError(
                f"'{cohort.column(name)}' has {examples(own)}, where the first cohort has {examples(events)} for the "
                f"event and {examples(censored)} for none. Say which is the event: {line}."
            )
        return {}, []

    if unclear := [value for value in unknown if not (speaks_for_itself(value) and not is_event(value))]:
        absent = [value for value in events if value_key(value) not in map(value_key, own)]
        pair = {absent[0]: unclear[0]} if absent else {events[0]: f"[{events[0]}, {unclear[0]}]"}
        text = (
            f"The first cohort has no {examples(unclear)} in '{name}', so that counts as censored. If it is an event, "
            f"write {values_line(name, pair)}."
        )
    elif (
        not stated
        and censored
        and is_number(censored[0])
        and len(own) > 1
        and value_key(censored[0]) not in map(value_key, own)
    ):
        text = (
            f"The codes of '{cohort.column(name)}' differ: it has {examples(own)}, but no '{censored[0]}', the first "
            f"cohort's usual code for no event. {examples(shared)} is taken for the event. If that is wrong, "
            f"write {line}."
        )
    elif not stated and cohort.column(name) != name and not all(map(speaks_for_itself, shared)):
        text = (
            f"{examples(shared)} in '{cohort.column(name)}' is taken for the event, as it is in the first cohort's "
            f"'{name}'. Confirm or correct this with {line}."
        )
    else:
        return {"event_value": shared}, []
    return {"event_value": shared}, warned(text, "event_codes_differ")


def named_columns(part: Any) -> Iterator[str]:
    """Every text in an outcome names a column, but for the values under `VALUE_KEYS`."""
    if isinstance(part, str):
        yield part
    elif isinstance(part, list):
        for entry in part:
            yield from named_columns(entry)
    elif isinstance(part, Mapping):
        for key, entry in part.items():
            if key not in VALUE_KEYS:
                yield from named_columns(list(entry) if key == "time_to" else entry)


def _at_visits(cohort: FurtherCohort, name: str, wanted: Any) -> Any:
    """Tables of visits keep their own spelling."""
    if isinstance(wanted, Mapping):
        return wanted
    spellings = cohort.spellings(name)
    return [
        own for first in as_list(wanted) for own in spellings.get(find_column(first, list(spellings)) or "", [first])
    ]


def _renamed(part: Any, cohort: FurtherCohort) -> Any:
    if isinstance(part, str):
        return cohort.column(part)
    if isinstance(part, list):
        return [_renamed(entry, cohort) for entry in part]
    if not isinstance(part, Mapping):
        return part
    renamed = {key: _renamed(entry, cohort) for key, entry in part.items() if key not in VALUE_KEYS}
    if "time_to" in part:
        renamed["time_to"] = {cohort.column(name): _at_visits(cohort, name, it) for name, it in part["time_to"].items()}
    return renamed


def _outcome(first: FirstCohort, cohort: FurtherCohort) -> tuple[Any, list[Note]]:
    asked = first.question.outcome
    over_visits = isinstance(asked, Mapping) and "over" in asked
    lacking = [
        name for name in named_columns(asked) if not (cohort.has(name) or (over_visits and cohort.has_at_visits(name)))
    ]
    if lacking:
        raise TooLittleDataError(
            f"it has no {examples(map(cohort.column, lacking))}. If that has another name there, give it in "
            f"`columns: {{{lacking[0]}: its name}}`."
        )
    own, notes = _renamed(asked, cohort), list[Note]()
    if isinstance(asked, Mapping) and "competing" in asked:
        own["competing"], notes = _competing_values(cohort, asked)
    if isinstance(asked, Mapping) and "event" in asked:
        keys, event_notes = _event_keys(first, cohort, asked)
        return own | keys, notes + event_notes
    return own, notes


def _present(cohort: FurtherCohort, name: str, wanted: list[str]) -> list[str]:
    cells = as_text(cohort.cells(name)).unique()
    key = comparison_key(cells, wanted)
    return [value for value in wanted if key(value) in set(map(key, cells))]


def subset_of(question: Question, cohort: FurtherCohort) -> tuple[dict[str, Any], list[Note]]:
    """The analysis's `subset`, as far as the cohort has its columns."""
    subset, notes = {}, []
    for name, wanted in question.subset.items():
        if not cohort.has(name):
            text = f"There is no column '{cohort.column(name)}', so the analysis's `subset` on it was not applied."
            notes += warned(text, "subset_not_applied")
            continue
        kept = wanted if isinstance(wanted, Mapping) else _present(cohort, name, as_list(wanted))
        if not kept:
            raise TooLittleDataError(
                f"no sample has {examples(as_list(wanted))} in '{cohort.column(name)}', as the analysis's `subset` "
                f"asks. If that is spelt otherwise there, write {values_line(name, {as_list(wanted)[0]: 'its word'})}."
            )
        subset[cohort.cells(name).name] = kept
    return subset, notes


def _shared_classes(name: str, classes: list[str], cohort: FurtherCohort) -> tuple[list[str], list[Note]]:
    """Classes are matched by name, never by their order."""
    sizes = categories(cohort.cells(name), named=classes).value_counts()
    key = comparison_key(sizes.index, classes)
    known = [str(own) for own in sizes.index if key(own) in map(key, classes)]
    shared, unknown = (
        [own for own in known if sizes[own] >= MIN_SLICE],
        [own for own in sizes.index if own not in known],
    )
    absent = [first for first in classes if key(first) not in map(key, known)]
    line = values_line(name, dict.fromkeys(absent or classes[:1], "its word"))
    if len(shared) < 2:
        counts = ", ".join(f"'{own}' (n = {size})" for own, size in sizes.iloc[:5].items())
        text = (
            f"'{cohort.column(name)}' has {counts}, but the analysis has {examples(classes)}. At least two must occur "
            f"in both, in {MIN_SLICE} samples or more."
        )
        raise InputError(f"{text} Say which is which: {line}.") if unknown and absent else TooLittleDataError(text)
    others = [own for own in sizes.index if own not in shared]
    text = f"Samples with {examples(others)} are left out: they are too few, or no class of the analysis."
    text += f" If one is only spelt otherwise, write {line}." if unknown and absent else ""
    return shared, warned(text, "classes_left_out") if others else []


def covariates_of(first: FirstCohort, cohort: FurtherCohort) -> tuple[Question, list[Note]]:
    """With the covariates that the cohort has, each to be read as the first cohort's was."""
    present = [name for name in first.covariates if cohort.has(name)]
    lacking = [name for name in first.covariates if name not in present]
    coded = list(first.variables.select_dtypes("category"))
    asked = replace(
        first.question,
        covariates=[cohort.column(name) for name in present],
        categorical=[cohort.column(name) for name in present if name in coded],
        numeric=[cohort.column(name) for name in present if name not in coded],
    )
    text = (
        f"There is no column {examples(map(cohort.column, lacking))}, so it cannot be allowed for. If it has another "
        f"name there, give it in `columns: {{{''.join(lacking[:1])}: its name}}`."
    )
    return asked, [Note(TOPIC, text, warning=True, items=lacking, code="covariate_lacking")] if lacking else []


def _design_keys(first: FirstCohort, cohort: FurtherCohort) -> tuple[dict[str, list[str]], list[Note]]:
    """`matched_by` and `strata`, with the columns that the cohort has. The first may have found its sets by itself."""
    asked, keys, notes = first.question, {}, []
    sets = as_list(asked.matched_by or first.described.get("matched_by"))
    for key, names, code in (("matched_by", sets, "sets_lacking"), ("strata", asked.strata, "strata_lacking")):
        keys[key] = [cohort.column(name) for name in names if cohort.has(name)]
        if lacking := [name for name in names if not cohort.has(name)]:
            rest = f"compared within {examples(keys[key])} alone" if keys[key] else f"not divided as `{key}` asks"
            rest = "taken as unmatched" if key == "matched_by" and not keys[key] else rest
            text = (
                f"There is no column {examples(map(cohort.column, lacking))}, so its samples are {rest}. See `columns`."
            )
            notes.append(Note(TOPIC, text, warning=True, items=lacking, code=code))
    return keys, notes


def translated(first: FirstCohort, cohort: FurtherCohort) -> tuple[Question, list[Note]]:
    """The analysis's question in a cohort's own column names.

    Parameters
    ----------
    first : FirstCohort
    cohort : FurtherCohort
        Already `respelt`.

    Returns
    -------
    question : Question
        Without the covariates, the sets and the conditions that the cohort has no column for.
    notes : list of Note
        A warning for each of those, and for each code that was guessed.

    Raises
    ------
    TooLittleDataError
        If the cohort lacks the outcome, or the samples that the analysis is about.
    """
    question, classes = first.question, first.classes
    outcome, notes = _outcome(first, cohort)
    subset, subset_notes = subset_of(question, cohort)
    asked, covariate_notes = covariates_of(first, cohort)
    notes += subset_notes + covariate_notes
    levels = classes if isinstance(question.outcome, str) else []
    if levels:
        shared, class_notes = _shared_classes(str(question.outcome), classes, cohort)
        column = cohort.cells(str(question.outcome)).name
        notes += [] if column in subset else class_notes  # the analysis's own subset leaves the others out
        subset[column] = shared
    design, design_notes = _design_keys(first, cohort)
    forced = [
        cohort.column(name) for name in question.numeric if find_column(name, list(named_columns(question.outcome)))
    ]
    own = replace(
        asked,
        outcome=outcome,
        outcome_type="continuous" if isinstance(outcome, str) and not levels else "auto",
        levels=levels,
        numeric=[*asked.numeric, *forced],
        subset=subset,
        visit=question.visit if cohort.data.person else None,
        matched_by=design["matched_by"] or None,
        strata=design["strata"],
    )
    return own if own.matched_by else unmatched(own, cohort), notes + design_notes


def unmatched(question: Question, cohort: FurtherCohort) -> Question:
    """Without sets, a person's first sample stands for them unless `visit` chooses."""
    return replace(question, matched_by=None, visit=(question.visit or "first") if cohort.data.person else None)

"""From a scan's columns, patterns and named mappings to its outcomes, and how each is read."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sdaflow.cohort.checks.sheet import NOT_FROM_THE_SHEET
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import named_columns
from sdaflow.cohort.long_tables import values_for_each
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.config.study import WILDCARD, NamedOutcome, Scan
from sdaflow.errors import InputError, Problems, examples, suggest
from sdaflow.io.header import find_column
from sdaflow.pipeline.slice_outcome import slice_outcome

OwnKeys = dict[str, Any]


def columns_of(own: OwnKeys, cohort: Cohort) -> list[str]:
    """Those of the sheet that an outcome names."""
    columns = list(cohort.obs)
    named = [*named_columns(own["outcome"]), *own.get("subset", {})]
    return list(filter(None, (find_column(name, columns) for name in named)))


def _in_other_roles(scan: Scan, cohort: Cohort) -> set[str | None]:
    question = scan.base.question
    design = [*as_list(question.matched_by), *question.strata, *question.subgroups, question.modified_by]
    named = [*question.covariates, *design, cohort.batch, cohort.person, cohort.order]
    return {*NOT_FROM_THE_SHEET, *(find_column(name, list(cohort.obs)) for name in named if name)}


def _matches(entry: str, columns: list[str], passed_over: set[str | None]) -> list[str]:
    """A column's own name comes first, as it may hold brackets or an asterisk."""
    if found := find_column(entry, columns):
        return [found]
    matched = [name for name in columns if fnmatchcase(name.casefold(), entry.casefold())]
    if not matched:
        raise InputError(
            f"`outcomes` lists '{entry}', which matches no column of the samples. {suggest(entry, columns)}"
        )
    if passed_over.issuperset(matched):
        raise InputError(f"`outcomes` lists '{entry}', which matches only covariates and the like.")
    return [name for name in matched if name not in passed_over]


def _filled(keys: Any, stem: str, columns: list[str]) -> Any:
    """With `stem` for the asterisk, in every text but a column's own name."""
    if isinstance(keys, Mapping):
        return {_filled(key, stem, columns): _filled(value, stem, columns) for key, value in keys.items()}
    if isinstance(keys, list):
        return [_filled(item, stem, columns) for item in keys]
    return keys.replace(WILDCARD, stem) if isinstance(keys, str) and keys not in columns else keys


def _expanded(entry: NamedOutcome, columns: list[str]) -> list[NamedOutcome]:
    """One outcome for each text that the asterisk stands for in any of the outcome's columns.

    So one that lacks its partner is listed with that problem, and not passed over.
    """
    patterns = [it for it in named_columns(entry.keys["outcome"]) if WILDCARD in it and not find_column(it, columns)]
    if not patterns:
        return [entry]
    if any(pattern.count(WILDCARD) > 1 for pattern in patterns) or WILDCARD not in entry.name:
        raise InputError(
            f"the outcome '{entry.name}' has the patterns {examples(patterns)}. Each needs one *, and so does its "
            'name, as in `"*": {time: t_*, event: e_*}`.'
        )
    stems = dict[str, str]()
    # A lone asterisk would match every column, so it only follows the others.
    for pattern in [it for it in patterns if it != WILDCARD] or patterns:
        regex = "(.+)".join(map(re.escape, pattern.split(WILDCARD)))
        found = [match[1] for column in columns if (match := re.fullmatch(regex, column, re.IGNORECASE))]
        if not found:
            raise InputError(f"`outcomes` has '{pattern}', which matches no column. {suggest(pattern, columns)}")
        stems = {stem.casefold(): stem for stem in found} | stems
    return [
        NamedOutcome(entry.name.replace(WILDCARD, stem), _filled(entry.keys, stem, columns)) for stem in stems.values()
    ]


def _refuse_subset_twice(scan: Scan, name: str, keys: OwnKeys) -> None:
    """An outcome's own `subset` narrows the scan's."""
    if twice := [column for column in keys.get("subset", {}) if find_column(column, list(scan.base.question.subset))]:
        raise InputError(f"the outcome '{name}' and its scan both have {examples(twice)} in `subset`. Keep one.")


def _with_numeric(scan: Scan, outcomes: dict[str, OwnKeys]) -> dict[str, OwnKeys]:
    """An analysis refuses `numeric` for a column that it does not use, so each outcome gets its own part."""
    of_covariates = scan.base.question.numeric
    listed = [name for name in as_list(scan.keys.get("numeric")) if name not in of_covariates]
    own = {
        name: [it for it in listed if find_column(it, list(named_columns(keys["outcome"])))]
        for name, keys in outcomes.items()
    }
    if unused := [name for name in listed if not any(name in names for names in own.values())]:
        raise InputError(*(f"`numeric` lists '{name}', which is no covariate and no outcome." for name in unused))
    return {name: keys | ({"numeric": of_covariates + own[name]} if listed else {}) for name, keys in outcomes.items()}


def _for_each(scan: Scan, cohort: Cohort, outcomes: dict[str, OwnKeys]) -> dict[str, OwnKeys]:
    """An outcome for each value of the column in `each`, such as the drug, and named after it."""
    if not scan.each:
        return outcomes
    question = scan.base.question
    column = next((name for name in question.subset if find_column(name, [scan.each])), scan.each)
    outcomes = {name: keys for name, keys in outcomes.items() if not find_column(name, [scan.each])}
    return {
        value if len(outcomes) == 1 else f"{value}: {name}": keys | {"subset": keys.get("subset", {}) | {column: value}}
        for value in values_for_each(cohort, scan.each, question.subset, question.missing_values)
        for name, keys in outcomes.items()
    }


def outcomes_of(scan: Scan, cohort: Cohort) -> dict[str, OwnKeys]:
    """Each one's own keys, by its name. A named mapping takes the place of a column with that name."""
    columns, passed_over, problems = list(cohort.obs), _in_other_roles(scan, cohort), Problems()
    plain, named = dict[str, OwnKeys](), dict[str, OwnKeys]()
    for entry in scan.entries:
        with problems.collect():
            if not isinstance(entry, NamedOutcome):
                plain |= {name: {"outcome": name} for name in _matches(entry, columns, passed_over)}
                continue
            for name, keys in _expanded(entry, columns):
                _refuse_subset_twice(scan, name, keys)
                if named.setdefault(name, keys) != keys:
                    raise InputError(f"two entries of `outcomes` are called '{name}'. Rename one.")
    problems.raise_any()
    return _with_numeric(scan, dict(sorted(_for_each(scan, cohort, plain | named).items())))


class Reading(NamedTuple):
    """What an outcome was taken for, or why it cannot be analysed."""

    outcome_type: str = ""
    samples: int = 0
    slices: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()
    problem: str = ""

    @classmethod
    def of(cls, sliced: SlicedOutcome) -> "Reading":
        described, warnings = sliced.description, (it for it in sliced.notes if it.warning)
        return cls(described["type"], len(sliced.samples), tuple(described["slices"]), tuple(warnings))


def slice_outcomes(
    cohort: Cohort, questions: Mapping[str, Question]
) -> tuple[dict[str, SlicedOutcome], dict[str, Reading]]:
    """Those that can be analysed, and how each of all was read."""
    slices, readings = {}, {}
    for name, question in questions.items():
        try:
            slices[name] = slice_outcome(cohort, question)
            readings[name] = Reading.of(slices[name])
        except InputError as error:
            readings[name] = Reading(problem=" ".join(error.problems))
    return slices, readings


def refuse_if_none(readings: Mapping[str, Reading]) -> None:
    if all(reading.problem for reading in readings.values()):
        name, reading = next(iter(readings.items()))
        raise InputError(f"none of the scan's outcomes can be analysed. For '{name}': {reading.problem}")


def merged_warnings(notes: Mapping[str, list[Note]]) -> list[Note]:
    """One note for each kind of warning, in its first outcome's words. Its `items` are all of its outcomes."""
    alike = defaultdict[tuple[str, ...], dict[str, Note]](dict)
    for name, own in notes.items():
        for note in own:
            # A warning about one column is another than the same about the next.
            about = note.items[:1] if note.topic == "design" else []
            alike[note.code, note.cohort, *about].setdefault(name, note)
    merged = []
    for by_outcome in alike.values():
        (name, first), *others = by_outcome.items()
        likewise = f" Likewise for {examples((other for other, _ in others), 3)}." if others else ""
        if len(by_outcome) == len(notes) > 1 and all(note.text == first.text for _, note in others):
            text = f"For every outcome: {first.text}"
        else:
            text = f"For '{name}': {first.text}{likewise}"
        merged.append(replace(first, text=text, items=list(by_outcome), lost=None))
    return merged

"""Read an analysis's outcome, in whichever form the config gives it, and tell its type."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import FEW_LEVELS, is_listed, sample_column, words_of
from sdaflow.cohort.survival import read_conversion, read_survival
from sdaflow.cohort.values import as_text, categories, comparison_key, holds_numbers, known_text
from sdaflow.cohort.variable import OutcomeColumns, Variable
from sdaflow.cohort.visits import read_slope
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.study import STAND_IN
from sdaflow.errors import InputError, examples
from sdaflow.io.grid import to_number
from sdaflow.io.ids import patient_of
from sdaflow.outcomes.classes import MAX_CLASSES
from sdaflow.stats.scores import MIN_SLICE

NAME = "any outcome"  # as messages about the base call it


def read_stand_in(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    """The outcome of a scan's base: normal noise, which follows from the sample's id.

    In TCGA it is the patient's, so that normal tissue is left out as usual.
    """
    ids = [name if question.matched_by else patient_of(name) or name for name in cohort.obs_names]
    noise = [np.random.default_rng([outcome[STAND_IN], *name.encode()]).standard_normal() for name in ids]
    return OutcomeColumns(pd.DataFrame({NAME: noise}, cohort.obs_names))


MAX_ORDINAL_LEVELS = 20
# Each way to write an outcome as a mapping: the keys that it needs, those that it may have, and its type.
_FORMS = [
    (read_survival, {"time", "event"}, {"event_value", "entry", "competing"}, "survival"),
    (read_slope, {"slope_of", "over"}, {"within"}, "continuous"),
    (read_conversion, {"time_to", "over"}, {"within", "entry", "competing"}, "survival"),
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
    if len(sizes) == 2:  # as numbers they would be two classes too, but with the lower as the reference
        first, second = map(
            to_number, as_text(column[known_text(column, missing_values).notna()].sort_values()).unique()
        )
        return first is not None and second is not None and first > second
    return 2 < len(sizes) <= FEW_LEVELS and bool(sizes.min() >= MIN_SLICE)


_NEGATION = re.compile(r"no|non|not|without|never|free|neg|negative")
_NEGATED = re.compile(r"(non|un|no|not|in)(.{3,})")
_REFERENCE_WORD = re.compile(
    r"controls?|ctrls?|ctl|ctr|normals?|healthy|hc|cn|nc|untreated|unaffected|uninfected|placebo|vehicle|dmso|mock|sham"
    r"|wt|wild|wildtype|benign|adjacent|baseline|pre|before|false|absent|none|low|alive|living|survivors?|reference|ref"
)
_CASE_WORD = re.compile(
    r"cases?|patients?|yes|true|pos|positive|present|tumou?rs?|cancer|malignant|diseased?|mut|mutant|mutated|affected"
    r"|treated|infected|dead|died|deceased|high|post|after"
)
# These state an order of categories. AnnData and pandas sort any text into one, whatever it means.
_STATES_ITS_ORDER = re.compile(r"\.(rds|rda|rdata|z?sav|por|dta)\b", re.IGNORECASE)


def _case_likeness(name: str, others: Sequence[str]) -> int:
    """-1 for a class that reads as the reference, 1 for one that reads as the case, and otherwise 0."""
    words = words_of(name)
    plain = {"".join(words_of(other)): other for other in others if other != name}
    if (negated := _NEGATED.fullmatch("".join(words))) and negated[2] in plain:  # nonresponder, unhealthy
        return 1 if any(map(_REFERENCE_WORD.fullmatch, words_of(plain[negated[2]]))) else -1
    is_reference = any(map(_REFERENCE_WORD.fullmatch, words))
    if any(map(_NEGATION.fullmatch, words)) or re.search(r"[-\u2212]\)?$", name):
        return 1 if is_reference and _NEGATION.fullmatch(words[0]) and words[0][:2] == "no" else -1
    return -1 if is_reference else int(any(map(_CASE_WORD.fullmatch, words)) or name.endswith("+"))


def _order_in_file(column: "pd.Series", classes: list[str], files: str) -> list[str] | None:
    if column.dtype != "category":
        return None
    key = comparison_key(classes)
    written = list(map(key, as_text(column.cat.categories.to_series())))
    order = sorted(classes, key=lambda name: written.index(key(name)) if key(name) in written else len(written))
    merely_sorted = order in (classes, sorted(classes))
    return None if merely_sorted and not _STATES_ITS_ORDER.search(files) else order


def reference_first(variable: Variable, files: str) -> tuple[Variable, str]:
    """The classes in the file's order, or else by their words' meaning and then the alphabet. Also which decided."""
    classes = list(variable.values.cat.categories)
    order, reason = _order_in_file(variable.written, classes, files), "the order in the file"
    if order is None:
        likeness = {name: _case_likeness(name, classes) if len(classes) <= MAX_CLASSES else 0 for name in classes}
        order = sorted(classes, key=likeness.__getitem__)
        reason = "the words' meaning" if len(set(likeness.values())) > 1 else "their sorted order"
    return replace(variable, values=variable.values.cat.reorder_categories(order)), reason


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
    """For every sample of the cohort, with NaN where it is missing."""
    if isinstance(question.outcome, Mapping):
        return _read_mapping(cohort, question.outcome, question)
    if question.outcome_type == "survival":
        raise InputError("a survival outcome is written `outcome: {time: ..., event: ...}`.")
    variable = _read_column(sample_column(cohort, question.outcome), question)
    if variable.measured is not None or variable.declared:
        return OutcomeColumns(variable.values.to_frame(), [variable])
    variable, reason = reference_first(variable, cohort.sample_files)

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        classes = table.iloc[:, 0].sort_values().unique()
        text = f"The reference class is '{classes[0]}', by {reason}. `levels` can set another."
        return table, [Note("outcome", text, code="reference_class")] if len(classes) == 2 else []

    return OutcomeColumns(variable.values.to_frame(), [variable], settle=settle)


def outcome_type(outcome: pd.DataFrame, stated: str) -> str:
    """Of the analysed samples' outcome, where `stated` is the config's `outcome_type`."""
    column = outcome.iloc[:, 0]
    distinct = column.nunique()
    if distinct < 2:
        raise InputError(f"the outcome '{column.name}' is constant: every sample has '{column.iloc[0]}'.")
    if outcome.shape[1] > 1:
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

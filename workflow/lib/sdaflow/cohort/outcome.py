"""Read an analysis's outcome, in whichever form the config gives it, and tell its type."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import FEW_LEVELS, is_listed, sample_column
from sdaflow.cohort.survival import is_event as is_event
from sdaflow.cohort.survival import read_conversion, read_survival
from sdaflow.cohort.survival import speaks_for_itself as speaks_for_itself
from sdaflow.cohort.values import categories, comparison_key, holds_numbers, known_text
from sdaflow.cohort.variable import OutcomeColumns, Variable
from sdaflow.cohort.visits import read_slope
from sdaflow.config.question import Question
from sdaflow.config.scan import STAND_IN
from sdaflow.errors import InputError, examples
from sdaflow.io.ids import patient_of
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
    """For every sample of the cohort, with NaN where it is missing."""
    if isinstance(question.outcome, Mapping):
        return _read_mapping(cohort, question.outcome, question)
    if question.outcome_type == "survival":
        raise InputError("a survival outcome is written `outcome: {time: ..., event: ...}`.")
    variable = _read_column(sample_column(cohort, question.outcome), question)
    return OutcomeColumns(variable.values.to_frame(), [variable])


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

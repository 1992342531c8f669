"""Read an analysis's outcome, and tell its type."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from sdaflow.cohort.sample_choice import sample_column
from sdaflow.cohort.variables import categories, holds_numbers, numbers, value_key
from sdaflow.config.cohort import Question
from sdaflow.config.fields import as_list
from sdaflow.errors import InputError, examples, suggest

_EVENT = re.compile(r"1(\.0)?|true|t|yes|y|event|dead|died|death|deceased|1:.*")
_CENSORED = re.compile(r"0(\.0)?|false|f|no|n|censored|censor|alive|living|0:.*")
MAX_ORDINAL_LEVELS = 20


def _events(column: "pd.Series", outcome: Mapping[str, Any], question: Question) -> "pd.Series":
    values = categories(column, question.missing_values)
    known = list(values.cat.categories)
    named = as_list(outcome.get("event_value"))
    for value in named:
        if value_key(value) not in map(value_key, known):
            raise InputError(f"no sample has the `event_value` '{value}' in '{column.name}'. {suggest(value, known)}")
    keys = {value: value_key(value) for value in known}
    if not named and not all(_EVENT.fullmatch(key) or _CENSORED.fullmatch(key) for key in keys.values()):
        raise InputError(
            f"it is unclear which of {examples(known)} in '{column.name}' means that the event happened. "
            "Name it in `outcome.event_value`."
        )
    if (
        not named
        and re.search("cens|alive", str(column.name), re.IGNORECASE)
        and not {"censored", "alive"} & {*keys.values()}
    ):
        raise InputError(
            f"by its name, '{column.name}' may mark those who had no event. "
            f"Say in `outcome.event_value` which of {examples(known)} means that the event happened."
        )
    happened = {v: key in map(value_key, named) if named else bool(_EVENT.fullmatch(key)) for v, key in keys.items()}
    return values.astype(object).map(happened).astype(float)


def _with_levels(values: "pd.Series", levels: list[str]) -> "pd.Series":
    spelling = {value_key(level): level for level in levels}
    unlisted = [value for value in values.cat.categories if value_key(value) not in spelling]
    if unlisted:
        raise InputError(f"'{values.name}' has {examples(unlisted)}, which `levels` does not list.")
    relabelled = values.astype(object).map(lambda value: spelling[value_key(value)], na_action="ignore")
    return relabelled.astype(pd.CategoricalDtype(list(spelling.values()), ordered=True))


def read_outcome(cohort: AnnData, question: Question) -> pd.DataFrame:
    """One column of numbers or categories; for survival, the time and the event (1 or 0)."""
    outcome, kind, missing = question.outcome, question.outcome_type, question.missing_values
    if (kind == "survival") != isinstance(outcome, Mapping) and kind != "auto":
        raise InputError("a survival outcome, and no other, is written `outcome: {time: ..., event: ...}`.")
    if isinstance(outcome, Mapping):
        time, event = (sample_column(cohort, outcome[role]) for role in ("time", "event"))
        if time.name == event.name:
            raise InputError(f"'{time.name}' cannot be both the time and the event.")
        return pd.concat([numbers(time, missing), _events(event, outcome, question)], axis=1)

    column, levels = sample_column(cohort, outcome), question.levels
    if not levels and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        levels = [str(level) for level in column.cat.categories]
    if levels:
        return _with_levels(categories(column, missing), levels).to_frame()
    if kind == "continuous" or (kind in ("auto", "ordinal") and holds_numbers(column, missing)):
        return numbers(column, missing, " If they are classes, set `outcome_type: multiclass`.").to_frame()
    values = categories(column, missing)
    if kind == "ordinal":
        raise InputError(f"give the order of {examples(values.cat.categories)} in `levels`, lowest first.")
    return values.to_frame()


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

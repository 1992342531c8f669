"""Which samples an analysis uses: its subset, and one sample for each person."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.variables import as_text, holds_numbers, numbers, value_key
from sdaflow.common.account import Note, loss
from sdaflow.config.cohort import Question
from sdaflow.config.fields import as_list
from sdaflow.errors import InputError, examples, suggest
from sdaflow.readers.columns import find_column, require_column

_PERSON = re.compile(r"(person|subject|patient|participant|donor|individual).?(id)?|ptid|rid", re.IGNORECASE)
_INDEPENDENCE = "The method takes every sample for a different person"


def sample_column(cohort: AnnData, name: str) -> "pd.Series":
    if not find_column(name, list(cohort.obs)) and name in cohort.var_names:
        raise InputError(
            f"'{name}' stands among the probes of {cohort.uns.get('source', 'the matrix')}. If it describes "
            "the samples, list it and all others that do in `expression.sample_columns`."
        )
    if cohort.obs.columns.empty:
        raise InputError(f"there is no column '{name}', as nothing describes the samples. Give a sheet in `samples`.")
    return cohort.obs[require_column(name, list(cohort.obs), cohort.uns.get("sample_files", "the samples"))]


def _matches(column: "pd.Series", wanted: Any, question: Question) -> "pd.Series":
    if isinstance(wanted, Mapping):
        return numbers(column, question.missing_values).between(wanted.get("min", -np.inf), wanted.get("max", np.inf))
    text = as_text(column)
    keys = text.map(value_key)
    for value in as_list(wanted):
        if value_key(value) not in set(keys):
            known = sorted(set(text) - {""})
            raise InputError(
                f"`subset` asks for '{value}' in '{column.name}', but no sample has it. {suggest(value, known)}"
            )
    return keys.isin(list(map(value_key, as_list(wanted))))


def choose_subset(cohort: AnnData, question: Question) -> tuple[AnnData, list[Note]]:
    notes = []
    kept = np.ones(cohort.n_obs, bool)
    for name, wanted in question.subset.items():
        inside = _matches(sample_column(cohort, name), wanted, question).to_numpy()
        notes += loss("samples", cohort.obs_names[kept & ~inside], f"outside the subset on {name}")
        kept &= inside
    return cohort[kept], notes


def _natural_order(value: str) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", value.casefold())]


def _visit_ranks(column: "pd.Series") -> "pd.Series":
    if holds_numbers(column):
        return numbers(column)
    text = as_text(column)
    dates = text[text.str.fullmatch(r"\d\d?[/.-]\d\d?[/.-]\d{2,4}")]
    if len(dates):
        raise InputError(
            f"the order of dates like '{dates.iloc[0]}' in '{column.name}' is unclear. Write them as 2020-01-31."
        )
    return text.map({value: at for at, value in enumerate(sorted(set(text) - {""}, key=_natural_order))})


def _repeats(people: "pd.Series") -> list[str]:
    return list(people[people.duplicated() & (people != "")].unique())


def one_sample_a_person(obs: pd.DataFrame, uns: Mapping[str, Any], rule: str | None) -> tuple[pd.Index, list[Note]]:
    if "person" not in uns or uns["person"] not in obs:
        if rule:
            raise InputError(
                "`visit` needs to know who is who. Name the columns in `visits: {person: ..., order: ...}`."
            )
        suspects = {name: _repeats(as_text(obs[name])) for name in obs if _PERSON.fullmatch(name)}
        return obs.index, [
            Note(
                "samples",
                f"The column '{name}' repeats {examples(twice, 3)}. {_INDEPENDENCE}. If these are repeated visits, "
                "set `visits: {person: ..., order: ...}` and `visit: first` or `last`.",
                warning=True,
            )
            for name, twice in suspects.items()
            if twice
        ]
    people = as_text(obs[uns["person"]])
    if not _repeats(people):
        return obs.index, []
    if rule is None or "order" not in uns:
        raise InputError(
            f"{len(_repeats(people)):,} people have several samples: {examples(_repeats(people), 3)}. {_INDEPENDENCE}. "
            "Choose one each with `visit: first` or `last` (by the column in `visits.order`), or with `subset`."
        )
    order = _visit_ranks(obs[uns["order"]]).sort_values(ascending=rule == "first", kind="stable").index
    surplus = (people[order].duplicated() & (people[order] != "")).reindex(obs.index)
    return obs.index[~surplus], loss("samples", obs.index[surplus], f"not the person's {rule} visit")

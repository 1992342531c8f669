"""Who was studied: each cohort's outcome, covariates, age and sex, in all of its samples and by outcome."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import AlignedCohort
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.covariates import read_covariates
from sdaflow.cohort.variables import COHORT, levels_of
from sdaflow.config.analysis import Question
from sdaflow.errors import InputError
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.results import empty_table

ALL = "all"
# Whole numbers with this few values are counted like categories. Of more categories, only their number is given.
FEW_VALUES, MOST_CATEGORIES = 4, 12
# Readers ask for these, whether or not the analysis allows for them.
_DEMOGRAPHICS = (["age"], ["age", "years"], ["sex"], ["gender"], ["ptgender"])


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _levels(column: "pd.Series") -> list[Any] | None:
    """None for a quantity."""
    known = column.dropna()
    if column.dtype == "category" or (known.nunique() <= FEW_VALUES and (known % 1 == 0).all()):
        return list(levels_of(known))
    return None


def _summaries(column: "pd.Series", levels: list[Any] | None) -> Iterator[dict[str, Any]]:
    """Shares are of the samples that have a value."""
    known = column.dropna()
    if levels is None:
        low, median, high = known.quantile([0.25, 0.5, 0.75])
        text = f"{_number(median)} ({_number(low)} to {_number(high)})" if len(known) else ""
        yield {"summary": text, "count": len(known), "median": median, "lower_quartile": low, "upper_quartile": high}
    elif len(levels) > MOST_CATEGORIES:
        yield {"summary": f"{known.nunique():,} categories", "count": len(known)}
    else:
        for level in levels:
            count = int((known == level).sum())
            text = f"{count:,} ({count / len(known):.0%})" if len(known) else ""
            yield {"level": level if isinstance(level, str) else f"{level:g}", "summary": text, "count": count}


def _demographics(results: FittedAnalysis, obs: pd.DataFrame, taken: pd.Index) -> dict[str, "pd.Series"]:
    found, missing = {}, results.first.question.missing_values
    for name in obs:
        if words_of(name) in _DEMOGRAPHICS and words_of(name) not in map(words_of, taken):
            with suppress(InputError):  # the analysis does not use it, so it need not be readable
                question = Question("", missing_values=missing, covariates=[name])
                found[name] = read_covariates(Cohort(obs=obs[[name]]), question)[name].values
    return found


def _rows(
    results: FittedAnalysis, name: str, variables: pd.DataFrame, outcome: Outcome, obs: pd.DataFrame
) -> pd.DataFrame:
    """Of one cohort. The outcome's classes and events are the groups, and matched sets describe nobody."""
    grouping, sets = results.observed.unmodified.group_columns, results.outcome.get("matched_by")
    table = variables.drop(columns=[*grouping, COHORT, sets], errors="ignore")
    table = table.assign(**_demographics(results, obs, variables.columns)).dropna(axis=1, how="all")
    levels = {variable: _levels(column) for variable, column in table.items()}
    groups = {ALL: np.ones(len(table), bool)}
    if outcome.groups:
        codes, names = outcome.groups
        groups |= {
            outcome.class_name(it) if it != ALL else f"{results.outcome['columns'][0]} = {it}": codes == at
            for at, it in enumerate(names)
        }
    rows = []
    for group, inside in groups.items():
        if size := int(inside.sum()):
            own = {"cohort": name, "group": group, "samples": size, "level": ""}
            rows.append(own | {"variable": "samples", "summary": f"{size:,}", "count": size})
            for variable, column in table[inside].items():
                rows += [own | {"variable": variable} | it for it in _summaries(column, levels[variable])]
    empty = empty_table("characteristics")
    return pd.DataFrame(rows, columns=empty.columns).astype(empty.dtypes)


def add_characteristics(results: FittedAnalysis) -> None:
    """The rows of the study's own cohort, or of each one of its pool."""
    variables, obs, outcome = results.variables, results.adata.obs, results.observed.unmodified
    cohorts = variables.get(COHORT, pd.Series(results.name, variables.index)).to_numpy(object)
    for name in dict.fromkeys(cohorts):
        inside = cohorts == name
        results.append("characteristics", _rows(results, name, variables[inside], outcome.take(inside), obs[inside]))


def add_characteristics_of(results: FittedAnalysis, second: AlignedCohort) -> None:
    """The rows of a replication cohort."""
    rows = _rows(results, second.name, second.variables.table, second.outcome.unmodified, second.samples.obs)
    results.append("characteristics", rows)

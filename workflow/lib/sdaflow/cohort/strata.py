"""Matched sets and strata: samples that are compared only with each other."""

import re
from typing import NamedTuple

import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import sample_column, words_of
from sdaflow.cohort.covariates import is_batch_like
from sdaflow.cohort.values import categories
from sdaflow.cohort.variable import Variable
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import as_list
from sdaflow.config.question import Question
from sdaflow.errors import InputError, TooLittleDataError

MIN_SETS = 6
# Matched sets show as so many groups, of at most this mean size, in most of which the outcome varies.
MANY_SETS, LARGEST_MEAN_SIZE, MOST = 10, 4, 0.8
_SET_WORD = re.compile(r"pairs?|sets?|match(ed|ing)?|strat(um|a)|twins?|patient|subject|donor|person|family")
_PLACE_WORDS = frozenset(
    {
        "hospital",
        "clinic",
        "institution",
        "country",
        "cohort",
        "study",
        "trial",
        "dataset",
        "project",
        "lab",
        "experiment",
    }
)
_PERSON_WORDS = frozenset({"sex", "gender", "age", "birth"})
# Leaving out more than this share of the samples, for want of a partner, draws a warning.
MANY_ALONE = 0.1


class StrataColumn(NamedTuple):
    """Several columns are crossed into one, named as in "centre and patient"."""

    variable: Variable
    matched: bool  # by `matched_by`, and not by `strata`

    @property
    def name(self) -> str:
        return str(self.variable.values.name)


def _looks_like_sets(values: "pd.Series", outcome: pd.DataFrame) -> bool:
    """A measurement can have as many values, but they do not all repeat, and about equally often."""
    known = values.notna() & outcome.notna().all(axis=1)
    by_set = outcome[known].groupby(values[known], observed=True)
    sizes = by_set.size()
    if len(sizes) < MANY_SETS or sizes.mean() > LARGEST_MEAN_SIZE:
        return False
    named = any(map(_SET_WORD.fullmatch, words_of(values.name)))
    regular = (sizes == sizes.mode()[0]).mean() >= MOST and sizes.mode()[0] > 1
    return bool((named or regular) and (by_set.nunique() > 1).any(axis=1).mean() >= MOST)


def _crossed(columns: list["pd.Series"], missing_values: list[str]) -> Variable:
    """A label for each combination of the columns' values. It is missing where any of them is."""
    parts = [categories(column, missing_values) for column in columns]
    if len(parts) == 1:
        return Variable(columns[0], parts[0], declared=True)
    table = pd.concat(parts, axis=1).dropna()
    labels = pd.Series([" / ".join(cell.replace("/", "//") for cell in row) for row in table.to_numpy()], table.index)
    values = labels.reindex(columns[0].index).astype("category").rename(" and ".join(map(str, table)))
    return Variable(values, values, declared=True)


def _splits_into_sets(sets: "pd.Series", other: "pd.Series", outcome: pd.DataFrame) -> float:
    """Into how many whole sets another column cuts a typical one, within each of which the outcome still varies."""
    by_both = outcome.groupby([sets, other], observed=True)
    parts = by_both.size().groupby(level=0, observed=True).size()
    varies = (by_both.nunique() > 1).any(axis=1)
    return float(parts.median()) if len(parts) and varies.mean() >= MOST else 1.0


def _restarting_numbers(cohort: Cohort, sets: "pd.Series", outcome: pd.DataFrame, named: list[str]) -> list[Note]:
    """Each centre numbers its own patients. Repeated samples of one patient split a set too, but not by place."""
    known = outcome.notna().all(axis=1) & sets.notna()
    if known.sum() < 2 * 2 * sets[known].nunique():
        return []
    for name in sorted(cohort.obs.columns.difference([*named, *outcome]), key=lambda it: not is_batch_like(it)):
        words = set(words_of(name))
        if not (is_batch_like(name) or words & _PLACE_WORDS or words & _PERSON_WORDS):
            continue
        parts = _splits_into_sets(sets[known], categories(cohort.obs[name])[known], outcome[known])
        if parts >= 2:
            text = (
                f"A typical set of '{sets.name}' spans {parts:.0f} values of '{name}', and each part is a whole set by "
                "itself, as if the numbers were used again for other people. If so, name all the columns that tell "
                f"the sets apart: `matched_by: [{', '.join([name, *named])}]`."
            )
            return [Note("covariates", text, warning=True, items=[name], code="sets_span_groups")]
    return []


def _among_covariates(
    cohort: Cohort, covariates: dict[str, Variable], outcome: pd.DataFrame
) -> tuple[StrataColumn | None, list[Note]]:
    for name, variable in covariates.items():
        if name != cohort.batch and _looks_like_sets(variable.values, outcome):
            labels = variable.measured is None
            text = (
                f"The covariate '{name}' looks like the id of {variable.values.nunique():,} pairs or matched sets, "
                + ("and is taken for that." if labels else "but enters as one slope.")
                + f" Write `matched_by: {name}`, and leave it out of `covariates`."
            )
            if labels or not variable.declared:
                sets = StrataColumn(Variable(variable.written, variable.values, declared=True), True)
                return sets if labels else None, [Note("covariates", text, warning=True, code="covariate_is_set")]
    return None, []


def read_strata(
    cohort: Cohort, question: Question, covariates: dict[str, Variable], outcome: pd.DataFrame
) -> tuple[StrataColumn | None, list[Note]]:
    """From `strata` and `matched_by`, whose sets then lie within the strata; or from a covariate that names sets."""
    columns, matched = {}, bool(question.matched_by)
    for key, what in (("strata", "sites or other strata"), ("matched_by", "pairs or sets")):
        for name in as_list(getattr(question, key)):
            column = sample_column(cohort, name)
            if column.name in outcome:
                raise InputError(f"`{key}` names the outcome '{column.name}'. It takes the column of the {what}.")
            columns[str(column.name)] = column
    if not columns:
        return _among_covariates(cohort, covariates, outcome)
    variable = _crossed(list(columns.values()), question.missing_values)
    notes = _restarting_numbers(cohort, variable.values, outcome, list(columns)) if matched else []
    return StrataColumn(variable, matched), notes


def whole_sets(stands_for: "pd.Series", strata: StrataColumn | None) -> tuple["pd.Series", list[Note]]:
    """Without the samples that have nobody left to be compared with."""
    if strata is None:
        return stands_for, []
    column = strata.variable.values[stands_for.unique()]
    alone = stands_for.isin(column.index[~column.duplicated(keep=False)])
    count = column[column.duplicated()].nunique()
    if strata.matched and count < MIN_SETS:
        raise TooLittleDataError(
            f"`matched_by` names '{column.name}', which has {count} sets of two samples or more. At least {MIN_SETS} "
            "are needed. A few large groups, such as sites, belong in `covariates` or `strata`."
        )
    noun, code = ("sets", "matched_sets") if strata.matched else ("strata", "strata")
    note = Note("covariates", f"Samples are compared within the {count:,} {noun} of '{column.name}'.", code=code)
    lost = loss("samples", stands_for.index[alone], f"alone in its {column.name}", bool(alone.mean() > MANY_ALONE))
    return stands_for[~alone], [*lost, note]

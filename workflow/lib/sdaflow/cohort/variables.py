"""An analysis's samples in one cohort, with their outcome, covariates and strata; and the `Outcome` of those."""

import re
from typing import Any, NamedTuple

import pandas as pd

from sdaflow.cohort.checks.matrix import sex_mismatches
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import sample_column, words_of
from sdaflow.cohort.covariates import describe_covariates, is_batch_like, read_covariates
from sdaflow.cohort.outcome import read_outcome
from sdaflow.cohort.people import choose_subset, mean_outcome, one_sample_a_person, person_means, without_normals
from sdaflow.cohort.values import categories
from sdaflow.cohort.variable import OutcomeColumns, Variable
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, loss
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, Problems, TooLittleDataError
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.outcome import Outcome
from sdaflow.outcomes.survival import COMPETING, ENTRY, Survival
from sdaflow.stats.design import Strata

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


MIN_SAMPLES = 12
COHORT = "pooled_cohort"  # the column that names each sample's cohort in a pool
CLASS_TYPES = ("binary", "multiclass")
# So many strata, of a mean size under this, are too small for a scale or a fold each, and are treated as matched sets.
MANY_STRATA, SMALL_STRATUM = 10, 15


class Variables(NamedTuple):
    outcome: pd.DataFrame  # a row for each person
    covariates: pd.DataFrame  # a row for each sample that is used; a batch whose means were removed comes first
    stands_for: "pd.Series"  # for each of those samples, its row of `outcome`
    strata: pd.DataFrame  # for each person: the pooled cohort, the matched set or stratum, both or neither
    batch: str | None
    limits: dict[float, str]  # the outcome's numbers that stand for values beyond an assay's range
    choice_notes: list[Note]  # of the samples that are not used
    notes: list[Note]
    matched: bool = True  # False where the last of `strata` comes from the key `strata`
    event_name: str = ""

    @property
    def table(self) -> pd.DataFrame:
        """Everything, with a row for each person."""
        averaged = len(self.covariates) > len(self.outcome)
        covariates = person_means(self.covariates, self.stands_for) if averaged else self.covariates
        strata = self.strata.drop(columns=list(covariates), errors="ignore")
        return pd.concat([self.outcome, covariates, strata], axis=1)


def _complete_samples(outcome: OutcomeColumns, covariates: dict[str, Variable]) -> tuple[pd.Index, list[Note]]:
    """Those with the outcome and every covariate. A sample is counted under the first thing that it lacks."""
    ids, notes = outcome.table.index, []
    for variable in (*outcome.variables, *covariates.values()):
        notes += variable.why_missing(ids)
    if outcome.reasons is not None:
        for reason in outcome.reasons.dropna().unique():
            notes += loss("samples", ids[outcome.reasons == reason], reason, reason == outcome.warned_of)
        ids = ids[outcome.reasons.isna()]
    for name, column in (*outcome.table.items(), *((name, known.values) for name, known in covariates.items())):
        notes += loss("samples", ids[column[ids].isna()], f"no {name}")
        ids = ids[column[ids].notna()]
    return ids, notes


def read_variables(cohort: Cohort, question: Question, fewest: int = MIN_SAMPLES) -> Variables:
    """Choose the samples and read their variables. With fewer people than `fewest`, raises TooLittleDataError."""
    problems = Problems()
    cohort, notes = choose_subset(cohort.with_sheet(cohort.obs), question)
    with problems.collect():
        read = read_outcome(cohort, question)
    with problems.collect():
        covariates = read_covariates(cohort, question)
    problems.raise_any()
    within, set_notes = read_strata(cohort, question, covariates, read.table)
    sets = {within.name: within.variable} if within else {}
    covariates |= {name: variable for name, variable in sets.items() if name in covariates}
    complete, missing_notes = _complete_samples(read, covariates | sets)
    tumours, type_notes = without_normals(read.table.loc[complete], question)
    matched = [within.name] if within and within.matched else []
    usable = cohort.with_sheet(cohort.obs.assign(**{name: sets[name].written for name in matched}).loc[tumours])
    stands_for, visit_notes = one_sample_a_person(usable, question, matched)
    strata = pd.DataFrame({name: variable.values for name, variable in sets.items()}, cohort.obs_names)
    stands_for, lone_notes = whole_sets(stands_for, within)
    notes += missing_notes + type_notes + visit_notes + lone_notes
    used, people = stands_for.index, pd.Index(stands_for.unique())
    if len(people) < fewest:
        reasons = " ".join(note.text for note in notes + read.notes if note.lost or note.warning)
        raise TooLittleDataError(
            f"only {len(people)} samples can be analysed for '{read.table.columns[0]}', too few: "
            f"at least {fewest} are needed. {reasons}".strip()
        )
    outcome, settled_notes = read.settle(read.table.loc[used])
    return Variables(
        mean_outcome(outcome, stands_for) if len(people) < len(used) else outcome,
        pd.DataFrame({name: variable.values[used] for name, variable in covariates.items()}, index=used),
        stands_for,
        strata.loc[outcome.index if len(people) == len(used) else people],
        cohort.batch,
        read.limits,
        notes,
        [
            *settled_notes,
            *read.notes,
            *read.warnings(used),
            *describe_covariates(covariates, used, people),
            *set_notes,
            *sex_mismatches(cohort, used),
        ],
        within is None or within.matched,
        read.event_name,
    )


def levels_of(column: "pd.Series") -> pd.Index:
    """The values that occur, in their order."""
    return pd.Index(column.drop_duplicates().sort_values().astype(object))


def cohort_labels(table: pd.DataFrame) -> Array | None:
    """Of a pool's samples: 0 for the first cohort, and so on."""
    return pd.factorize(table[COHORT], sort=True)[0] if COHORT in table else None


def _strata_of(table: pd.DataFrame | None, matched: bool) -> Strata | None:
    """The last column lies within the others."""
    if table is None or table.columns.empty:
        return None
    labels, names = pd.factorize(table.iloc[:, -1], sort=True)
    small = len(names) >= MANY_STRATA and len(labels) < SMALL_STRATUM * len(names)
    return Strata(labels, table.columns[-1] != COHORT and (matched or small))


def outcome_of(
    columns: pd.DataFrame,
    kind: str,
    transform: str = "ranks",
    strata: pd.DataFrame | None = None,
    first: pd.DataFrame | None = None,
    *,
    matched: bool = True,
    event_name: str = "",
) -> Outcome:
    """The `Outcome` of a type, from its columns.

    Parameters
    ----------
    columns, strata, matched, event_name
        As the fields of `Variables`.
    kind : str
        One of the config's values of `outcome_type`.
    first : DataFrame, optional
        The first cohort's columns, where these are another's. Classes and levels are numbered as they are there.
    """
    column = columns.iloc[:, 0]
    shared: dict[str, Any] = {"strata": _strata_of(strata, matched), "columns": tuple(columns)}
    if kind == "survival":
        time, event = columns.iloc[:, :2].to_numpy(float).T.copy()
        entry, competing = (columns[name].to_numpy(float) if name in columns else None for name in (ENTRY, COMPETING))
        return Survival(time, event, entry, competing, event_name or columns.columns[1], **shared)
    if kind not in CLASS_TYPES and column.dtype != "category":
        return Ordered(column.to_numpy(float), transform, **shared)
    levels = levels_of(column if first is None else first.iloc[:, 0])
    places = levels.get_indexer(column.astype(object)).astype(float)
    names = tuple(level if isinstance(level, str) else f"{level:.10g}" for level in levels)
    if kind in CLASS_TYPES:
        return Classes(places, len(levels), levels=names, **shared)
    return Ordered(places, levels=names, **shared)

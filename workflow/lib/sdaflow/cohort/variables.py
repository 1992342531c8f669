"""An analysis's samples in one cohort, with their outcome, covariates and strata; and the `Outcome` of those."""

from typing import Any, NamedTuple

import pandas as pd

from sdaflow.cohort.checks.matrix import sex_mismatches
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.covariates import describe_covariates, read_covariates
from sdaflow.cohort.outcome import read_outcome
from sdaflow.cohort.people import choose_subset, mean_outcome, one_sample_a_person, person_means, without_normals
from sdaflow.cohort.strata import read_strata, whole_sets
from sdaflow.cohort.variable import OutcomeColumns, Variable
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, loss
from sdaflow.config.question import Question
from sdaflow.errors import Problems, TooLittleDataError
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.outcome import Outcome
from sdaflow.outcomes.survival import COMPETING, ENTRY, Survival
from sdaflow.stats.design import Strata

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

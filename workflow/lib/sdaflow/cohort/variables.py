"""From an outcome's columns to the `Outcome` of its type.

An analysis's samples in one cohort, with their outcome and covariates as they were read.
"""

from typing import NamedTuple

import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.covariates import describe_covariates, read_covariates, read_sets, whole_sets
from sdaflow.cohort.outcome import read_outcome
from sdaflow.cohort.people import choose_subset, mean_outcome, one_sample_a_person, person_means, without_normals
from sdaflow.cohort.variable import OutcomeColumns, Variable
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, loss
from sdaflow.config.question import Question
from sdaflow.errors import Problems, TooLittleDataError
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.outcome import Outcome
from sdaflow.outcomes.survival import Survival
from sdaflow.stats.design import Strata

MIN_SAMPLES = 12
COHORT = "pooled_cohort"  # the column that names each sample's cohort in a pool


class Variables(NamedTuple):
    outcome: pd.DataFrame  # a row for each person
    covariates: pd.DataFrame  # a row for each sample that is used; a batch whose means were removed comes first
    stands_for: "pd.Series"  # for each of those samples, its row of `outcome`
    strata: pd.DataFrame  # for each person: the pooled cohort, the matched set, both or neither
    batch: str | None
    limits: dict[float, str]  # the outcome's numbers that stand for values beyond an assay's range
    choice_notes: list[Note]  # of the samples that are not used
    notes: list[Note]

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
            notes += loss("samples", ids[outcome.reasons == reason], reason)
        ids = ids[outcome.reasons.isna()]
    for name, column in (*outcome.table.items(), *((name, known.values) for name, known in covariates.items())):
        notes += loss("samples", ids[column[ids].isna()], f"no {name}")
        ids = ids[column[ids].notna()]
    return ids, notes


def read_variables(cohort: Cohort, question: Question, fewest: int = MIN_SAMPLES) -> Variables:
    """Of `cohort`, the matrix is not needed."""
    problems = Problems()
    cohort, notes = choose_subset(cohort.with_sheet(cohort.obs), question)
    with problems.collect():
        read = read_outcome(cohort, question)
    with problems.collect():
        covariates = read_covariates(cohort, question)
    problems.raise_any()
    sets, set_notes = read_sets(cohort, question, covariates, read.table)
    covariates |= {name: variable for name, variable in sets.items() if name in covariates}
    complete, missing_notes = _complete_samples(read, covariates | sets)
    tumours, type_notes = without_normals(read.table.loc[complete], question)
    usable = cohort.with_sheet(cohort.obs.loc[tumours])
    stands_for, visit_notes = one_sample_a_person(usable, question, list(sets))
    strata = pd.DataFrame({name: variable.values for name, variable in sets.items()}, cohort.obs_names)
    stands_for, lone_notes = whole_sets(stands_for, strata)
    notes += missing_notes + type_notes + visit_notes + lone_notes
    used, people = stands_for.index, pd.Index(stands_for.unique())
    if len(people) < fewest:
        told = " ".join(note.text for note in notes + read.notes if note.lost or note.warning)
        raise TooLittleDataError(
            f"only {len(people)} samples can be analysed for '{read.table.columns[0]}', too few: "
            f"at least {fewest} are needed. {told}".strip()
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
        [*settled_notes, *read.notes, *read.doubts(used), *describe_covariates(covariates, used, people), *set_notes],
    )


CLASS_TYPES = ("binary", "multiclass")


def levels_of(column: "pd.Series") -> pd.Index:
    """The values that occur, in their order."""
    return pd.Index(column.drop_duplicates().sort_values().astype(object))


def cohort_labels(table: pd.DataFrame) -> Array | None:
    """Of a pool's samples: 0 for the first cohort, and so on."""
    return pd.factorize(table[COHORT], sort=True)[0] if COHORT in table else None


def outcome_of(
    columns: pd.DataFrame,
    kind: str,
    transform: str = "ranks",
    strata: pd.DataFrame | None = None,
    first: pd.DataFrame | None = None,
) -> Outcome:
    """Classes and levels are numbered as in the `first` cohort's columns, where these are another cohort's."""
    within = None
    if strata is not None and not strata.columns.empty:
        within = Strata(pd.factorize(strata.iloc[:, -1], sort=True)[0], matched=strata.columns[-1] != COHORT)
    column = columns.iloc[:, 0]
    if kind == "survival":
        return Survival(column.to_numpy(float), columns.iloc[:, 1].to_numpy(float), strata=within)
    if kind not in CLASS_TYPES and column.dtype != "category":
        return Ordered(column.to_numpy(float), transform, strata=within)
    levels = levels_of(column if first is None else first.iloc[:, 0])
    places = levels.get_indexer(column.astype(object)).astype(float)
    return Classes(places, len(levels), strata=within) if kind in CLASS_TYPES else Ordered(places, strata=within)

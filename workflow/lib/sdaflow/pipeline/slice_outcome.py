"""Choose an analysis's samples, slice and score its outcome, and encode its covariates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.matrix import levels_follow_outcome
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import CovariateEncoder, covariate_matrix
from sdaflow.cohort.people import averaged_samples
from sdaflow.cohort.pooling import pooled_variables
from sdaflow.cohort.sliced import MIN_EVENTS, SlicedOutcome, described
from sdaflow.cohort.variables import CLASS_TYPES, Variables, outcome_of, read_variables
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, sample_flow
from sdaflow.config.question import Question
from sdaflow.errors import InputError, Problems, examples
from sdaflow.outcomes.survival import Survival
from sdaflow.stats.scores import MIN_SLICE, Scores, event_periods

FEW_SAMPLES, MAX_CLASSES = 50, 20
# With fewer in a class, or fewer events, a single odd sample can make a discovery.
FEW_CASES = 8
SAMPLES_A_SLICE = 6  # at least, on average
FOLLOWS_CENSORING = (
    "The published method slices censored times too, so it can select a probe that only tracks the length of "
    "follow-up, such as storage time. The default method does not."
)


class Slicing(NamedTuple):
    labels: Array
    names: list[str]
    scores: Scores
    basis_names: list[str]
    notes: list[Note]


def _slice_name(rows: pd.DataFrame, limits: Mapping[float, str] | None = None) -> str:
    column = rows.iloc[:, 0].sort_values()
    ends = [
        end if column.dtype == "category" else (limits or {}).get(end, f"{end:.4g}") for end in column.iloc[[0, -1]]
    ]
    span = " to ".join(dict.fromkeys(ends))
    return span if rows.shape[1] == 1 else f"{'event' if rows.iloc[:, 1].mean() > 0.5 else 'censored'} {span}"


def _check_slices(name: str, names: list[str], sizes: Array, kind: str) -> None:
    if kind == "multiclass" and len(names) > MAX_CLASSES:
        raise InputError(
            f"the outcome '{name}' has {len(names)} classes ({examples(names, 3)}), over the {MAX_CLASSES} allowed."
        )
    if len(names) < 2:
        raise InputError(
            f"the outcome '{name}' falls into a single slice, {names[0]}. It varies too little for these `slices`."
        )
    small = [label for label, size in zip(names, sizes, strict=True) if size < MIN_SLICE]
    if small:
        advice = "Leave them out by `subset`." if kind in CLASS_TYPES else "Choose other `slices`."
        raise InputError(f"under {MIN_SLICE} samples have {examples(small)} in the outcome '{name}'. {advice}")


def _few_cases(outcome: pd.DataFrame, kind: str, names: list[str], sizes: Array) -> list[Note]:
    if kind == "survival":
        count, what = int(outcome.iloc[:, 1].sum()), "the event"
    elif kind in CLASS_TYPES:
        count, what = int(sizes.min()), f"'{names[sizes.argmin()]}'"
    else:
        return []
    text = (
        f"Only {count} samples have {what}. With under {FEW_CASES}, few probes can be found, "
        "and a finding may rest on one odd sample."
    )
    return [Note("outcome", text, warning=True, code="few_cases")] if count < FEW_CASES else []


def _outcome_notes(outcome: pd.DataFrame, kind: str, names: list[str], sizes: Array) -> list[Note]:
    n, title = len(outcome), " and ".join(f"'{name}'" for name in outcome)
    events = f", with {int(outcome.iloc[:, 1].sum()):,} events" if kind == "survival" else ""
    notes = [Note("outcome", f"The outcome {title} is {kind}, in {n:,} samples{events}.", code="outcome_type")]
    early = list(outcome.index[outcome.iloc[:, 0] <= 0]) if kind == "survival" else []
    if early:
        text = f"The time is zero or less for {examples(early)}. These are kept as the earliest; only the order counts."
        notes.append(Note("outcome", text, warning=True, items=early, code="time_not_positive"))
    if n < FEW_SAMPLES:
        notes.append(
            Note(
                "outcome", f"With {n} samples, only a very strong probe can be found.", warning=True, code="few_samples"
            )
        )
    return notes + _few_cases(outcome, kind, names, sizes)


def _refuse_unfit_keys(columns: pd.DataFrame, kind: str, question: Question) -> None:
    if isinstance(question.slices, list) and columns.iloc[:, 0].dtype == "category":
        raise InputError(f"'{columns.columns[0]}' holds categories, so `slices` cannot give boundaries.")
    if kind in CLASS_TYPES and question.basis != "slices":
        raise InputError(f"`basis: {question.basis}` needs an ordered outcome, and this one is {kind}.")
    if kind == "survival" and (events := int(columns.iloc[:, 1].sum())) < MIN_EVENTS:
        raise InputError(f"'{columns.columns[1]}' has only {events} events. At least {MIN_EVENTS} are needed.")


def slicing_of(variables: Variables, kind: str, question: Question) -> Slicing:
    columns, slices, basis = variables.outcome, question.slices, question.basis
    _refuse_unfit_keys(columns, kind, question)
    outcome = outcome_of(columns, kind, question.transform, variables.strata)
    most = slices if isinstance(slices, list) else min(slices, len(columns) // SAMPLES_A_SLICE)
    _, labels, sizes = np.unique(outcome.slice_labels(most), return_inverse=True, return_counts=True)
    names = basis_names = [_slice_name(columns[labels == label], variables.limits) for label in range(len(sizes))]
    _check_slices(columns.columns[0], names, sizes, kind)
    notes = _outcome_notes(columns, kind, names, sizes)
    if isinstance(outcome, Survival) and question.published:
        scores = outcome.published_scores(labels, slices, basis)
        notes.append(Note("outcome", FOLLOWS_CENSORING, warning=True, code="follows_censoring"))
    else:
        scores = outcome.scores(labels, slices, basis)
    if basis != "slices":
        basis_names = [f"{basis} {number}" for number in range(1, len(scores.basis) + 1)]
    elif scores.survival is not None:
        events = columns[columns.iloc[:, 1] == 1]
        periods = event_periods(events.iloc[:, 0].to_numpy(float), slices)
        basis_names = [_slice_name(events[periods == period]) for period in np.unique(periods)]
    sized = [f"{name} (n = {size})" for name, size in zip(names, sizes, strict=True)]
    notes.append(
        Note("outcome", f"Slices: {'; '.join(sized if scores.survival is None else basis_names)}.", code="slices")
    )
    return Slicing(labels, names, scores, basis_names, notes)


def _level_notes(cohort: Cohort, variables: Variables, scores: Scores, covariates: Array) -> list[Note]:
    if not cohort.overall_levels:
        return []
    levels = pd.Series(cohort.overall_levels).reindex(variables.stands_for.index).fillna(0)
    by_person = levels.groupby(variables.stands_for, sort=False).mean().to_numpy()
    return levels_follow_outcome(by_person, scores.leading, covariates, variables.outcome.columns[0])


def slice_outcome(cohort: Cohort, question: Question) -> SlicedOutcome:
    """Put an analysis's question to a cohort.

    Parameters
    ----------
    cohort : Cohort
        Normalized, and perhaps pooled. Its matrix is not needed.
    question : Question
        The outcome, the covariates and the choice of samples.

    Returns
    -------
    SlicedOutcome
    """
    variables = (pooled_variables if cohort.pool else read_variables)(cohort, question)
    description, problems = described(variables, question), Problems()
    with problems.collect():
        slicing = slicing_of(variables, description["type"], question)
    with problems.collect():
        covariates, covariate_notes = covariate_matrix(variables)
    problems.raise_any()
    table, scores = variables.table, Scores.from_obsm(slicing.scores.as_obsm())  # laid out as if read from its file
    terms = CovariateEncoder(table[description["covariates"]]).terms(variables.covariates, variables.stands_for)
    description["slices"], description["basis"] = slicing.names, slicing.basis_names
    notes = [
        *variables.choice_notes,
        sample_flow([*cohort.notes, *variables.choice_notes], len(table)),
        *sorted([*slicing.notes, *covariate_notes, *variables.notes], key=lambda note: note.topic != "outcome"),
        *_level_notes(cohort, variables, scores, covariates),
    ]
    averaged = averaged_samples(variables.stands_for)
    return SlicedOutcome(
        table, description, scores, slicing.labels, np.asfortranarray(covariates), terms, averaged, notes
    )

"""An analysis's samples as an AnnData without probes: its variables, its outcome's scores, and its covariates' rows.

An outcome's slices and scores, with their names, and what a reader should know of them.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.checks.matrix import LEVELS, levels_follow_outcome
from sdaflow.cohort.encoding import CovariateEncoder, covariate_matrix
from sdaflow.cohort.outcome import outcome_type
from sdaflow.cohort.people import AVERAGED, averaged_samples
from sdaflow.cohort.variables import CLASS_TYPES, COHORT, Variables, outcome_of
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, add_notes, notes_of, sample_flow
from sdaflow.config.question import Question
from sdaflow.errors import InputError, Problems, examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.outcomes.survival import Survival
from sdaflow.stats.scores import MIN_SLICE, Scores, event_periods

MIN_EVENTS, FEW_SAMPLES, MAX_CLASSES = 5, 50, 20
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


def described(variables: Variables, question: Question) -> dict[str, Any]:
    """Which columns of the variables' table are what. It is stored as uns["outcome"]."""
    return {
        "columns": list(variables.outcome),
        "type": outcome_type(variables.outcome, question.outcome_type),
        "covariates": list(variables.covariates),
        "batch": variables.batch,
        "matched_by": next((name for name in variables.strata if name != COHORT), None),
        "transform": "values" if question.published else question.transform,
    }


def stored_outcome(table: pd.DataFrame, description: Mapping[str, Any]) -> Outcome:
    """From a table of variables and what `described` said of it, in this release or an earlier one."""
    strata = table[[name for name in (COHORT, description.get("matched_by")) if name in table]]
    return outcome_of(table[description["columns"]], description["type"], transform_of(description), strata)


def transform_of(description: Mapping[str, Any]) -> str:
    return str(description.get("transform", "ranks"))


def _level_notes(cohort: AnnData, stands_for: "pd.Series", sliced: AnnData, scores: Scores) -> list[Note]:
    if LEVELS not in cohort.uns:
        return []
    levels = pd.Series(json.loads(cohort.uns[LEVELS])).reindex(stands_for.index).fillna(0)
    by_person = levels.groupby(stands_for, sort=False).mean().to_numpy()
    return levels_follow_outcome(by_person, scores.leading, sliced.obsm["covariates"].T, sliced.obs.columns[0])


def sliced_of(cohort: AnnData, variables: Variables, question: Question) -> AnnData:
    description, problems = described(variables, question), Problems()
    with problems.collect():
        slicing = slicing_of(variables, description["type"], question)
    with problems.collect():
        model, covariate_notes = covariate_matrix(variables)
    problems.raise_any()
    table = variables.table
    terms = CovariateEncoder(table[description["covariates"]]).terms(variables.covariates, variables.stands_for)
    sliced = AnnData(
        obs=table,
        obsm={
            **slicing.scores.as_obsm(),
            "covariates": model.T.copy(),
            "terms": terms.T.copy(),
            "slice": slicing.labels[:, None],
        },
        uns={"outcome": json.dumps(description | {"slices": slicing.names, "basis": slicing.basis_names})},
    )
    if averaged := averaged_samples(variables.stands_for):
        sliced.uns[AVERAGED] = json.dumps(averaged)
    flow = sample_flow([*notes_of(cohort), *variables.choice_notes], len(table))
    level_notes = _level_notes(cohort, variables.stands_for, sliced, slicing.scores)
    notes = sorted([*slicing.notes, *covariate_notes, *variables.notes], key=lambda note: note.topic != "outcome")
    add_notes(sliced, [*variables.choice_notes, flow, *notes, *level_notes])
    return sliced

"""Choose an analysis's samples, slice and score its outcome, and encode its covariates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.matrix import levels_follow_outcome
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import CovariateEncoder, covariate_matrix
from sdaflow.cohort.people import averaged_samples
from sdaflow.cohort.pooling import pooled_variables, with_own_slopes
from sdaflow.cohort.signatures import own_scores, with_gene_covariates
from sdaflow.cohort.sliced import SlicedOutcome, described, described_outcome
from sdaflow.cohort.variables import Variables, read_variables
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, sample_flow
from sdaflow.config.analysis import Question
from sdaflow.errors import InputError, Problems, examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.subgroups import read_subgroups
from sdaflow.stats.scores import MIN_SLICE, Scores

FEW_SAMPLES = 50
SAMPLES_A_SLICE = 6  # at least, on average


class _Slicing(NamedTuple):
    labels: Array
    names: list[str]
    scores: Scores
    basis_names: list[str]
    note: Note


def _check_slices(outcome: Outcome, names: list[str], sizes: Array) -> None:
    name = outcome.columns[0]
    if len(names) < 2:
        raise InputError(
            f"the outcome '{name}' falls into a single slice, {names[0]}. It varies too little for these `slices`."
        )
    small = [label for label, size in zip(names, sizes, strict=True) if size < MIN_SLICE]
    if small:
        advice = outcome.slices_advice
        raise InputError(f"under {MIN_SLICE} samples have {examples(small)} in the outcome '{name}'. {advice}")


def _slicing(outcome: Outcome, variables: Variables, question: Question) -> _Slicing:
    slices, basis = question.slices, question.basis
    if isinstance(slices, list) and variables.outcome.iloc[:, 0].dtype == "category":
        raise InputError(f"'{outcome.title}' holds categories, so `slices` cannot give boundaries.")
    outcome.refuse_unfit(basis, question.published)
    most = slices if isinstance(slices, list) else min(slices, len(outcome.values) // SAMPLES_A_SLICE)
    _, labels, sizes = np.unique(outcome.slice_labels(most), return_inverse=True, return_counts=True)
    names = [outcome.slice_name(labels == label, variables.limits) for label in range(len(sizes))]
    _check_slices(outcome, names, sizes)
    scores = (outcome.published_scores if question.published else outcome.scores)(labels, slices, basis)
    periods = None if question.published else outcome.period_names(slices)
    basis_names = periods or names
    if basis != "slices":
        basis_names = [f"{basis} {number}" for number in range(1, len(scores.basis) + 1)]
    shown = basis_names if periods else [f"{name} (n = {size})" for name, size in zip(names, sizes, strict=True)]
    return _Slicing(labels, names, scores, basis_names, Note("outcome", f"Slices: {'; '.join(shown)}.", code="slices"))


def _outcome_notes(outcome: Outcome, kind: str, samples: pd.Index, published: bool) -> list[Note]:
    n, title = len(samples), " and ".join(f"'{name}'" for name in outcome.columns[:2])
    events = f", with {outcome.counts_text}" if outcome.is_survival else ""
    notes = [Note("outcome", f"The outcome {title} is {kind}, in {n:,} samples{events}.", code="outcome_type")]
    if n < FEW_SAMPLES:
        text = f"With {n} samples, only a very strong probe can be found."
        notes.append(Note("outcome", text, warning=True, code="few_samples"))
    return notes + outcome.warnings(list(samples), published)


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
        Normalized, and perhaps pooled. Its matrix is needed only for `modified_by`, and for genes as covariates.
    question : Question
        The outcome, the covariates and the choice of samples.

    Returns
    -------
    SlicedOutcome
    """
    cohort, genes, gene_notes = with_gene_covariates(cohort, question)
    variables = (pooled_variables if cohort.pool else read_variables)(cohort, question)
    description, problems = described(variables, question), Problems()
    table = variables.table
    with problems.collect():
        # A covariate may be the outcome again, which is refused below.
        outcome = described_outcome(table.loc[:, ~table.columns.duplicated()], description)
        slicing = _slicing(outcome, variables, question)
    with problems.collect():
        covariates, covariate_notes = covariate_matrix(variables)
    problems.raise_any()
    covariates, slope_notes = with_own_slopes(variables, covariates)
    scores = Scores.from_obsm(slicing.scores.as_obsm())  # laid out as if read from its file
    terms = CovariateEncoder(table[description["covariates"]]).terms(variables.covariates, variables.stands_for)
    description["slices"], description["basis"] = slicing.names, slicing.basis_names
    outcome_notes = [*_outcome_notes(outcome, description["type"], table.index, question.published), slicing.note]
    notes = [
        *variables.choice_notes,
        sample_flow([*cohort.notes, *variables.choice_notes], len(table)),
        *sorted(
            [*outcome_notes, *covariate_notes, *gene_notes, *slope_notes, *variables.notes],
            key=lambda note: note.topic != "outcome",
        ),
        *_level_notes(cohort, variables, scores, covariates),
    ]
    averaged = averaged_samples(variables.stands_for)
    if genes:
        description["genes"] = genes
    sliced = SlicedOutcome(table, description, scores, slicing.labels, covariates, terms, averaged, notes)
    sliced = replace(sliced, covariates=np.asfortranarray(np.vstack([covariates, own_scores(cohort, sliced)])))
    if question.modified_by:
        from sdaflow.pipeline.subgroups import with_modifier  # it loads the compiled loops

        sliced = with_modifier(cohort, sliced, question.modified_by)
    sliced.notes.extend(read_subgroups(cohort, sliced, question)[1])
    return sliced

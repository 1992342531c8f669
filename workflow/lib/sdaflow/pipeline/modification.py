"""`modified_by`: turn an outcome into the one whose analysis lists the probes with an effect that differs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import AlignedCohort
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import CovariateEncoder
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.subgroups import in_order
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Procedure
from sdaflow.errors import InputError, TooLittleDataError, examples
from sdaflow.io.header import find_column
from sdaflow.outcomes.modified import Modified
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.discovery import Prepared, fit_sure_probes, outcome_set_of
from sdaflow.stats.design import CLIP, Design, centred_within, make_design, name_keys, new_axes, project_off, unit_rows
from sdaflow.stats.interactions import FEW_VALUES, modified_outcome, modifier_groups, null_residuals
from sdaflow.stats.ridge import left_out_prediction
from sdaflow.stats.scores import indicators

# In each group: of samples, of each class, or of events.
FEWEST = 10
# The shared effects take at most one term for so many samples, cases or events.
SAMPLES_A_TERM = 5
LEAST_WEIGHT = 1e-3


def _refuse_unfit(outcome: Modified, column: "pd.Series") -> None:
    base, name = outcome.base, outcome.name
    if len(base.targets()) > 1:
        raise InputError(
            f"`modified_by` needs an outcome of numbers, two classes or survival: among the {len(base.levels)} classes "
            f"of '{base.title}' an effect has no one size to compare. Keep two by `subset`, or use `subgroups`."
        )
    if column.dtype == "category" and not column.cat.ordered and column.nunique() > 2:
        raise InputError(
            f"`modified_by` compares two groups, or follows numbers, but '{name}' has {column.nunique()} without an "
            f"order ({examples(column.drop_duplicates().sort_values().astype(str))}). Keep two by `subset`, in an "
            "analysis for each pair, or use `subgroups`."
        )
    if base.sets is not None and centred_within(base.sets, outcome.modifier).round(9).any():
        raise InputError(
            f"`modified_by` cannot test '{name}', which differs within the matched sets: a comparison within a set "
            "cancels the difference that it looks for. Leave out `matched_by`, or use `subgroups`."
        )
    what = base.informative_name
    # Numbers that are nearly all the same are two groups too.
    common = outcome.modifier == pd.Series(outcome.modifier).mode()[0]
    for inside in (~common, common) if outcome.pair else (~common,):
        if (count := base.take(inside).informative) < FEWEST:
            where = f"is {'' if inside is common else 'not '}{column[common].iloc[0]}"
            raise TooLittleDataError(
                f"`modified_by` needs at least {FEWEST} {what} in each group, and there are {count} where '{name}' "
                f"{where}. With fewer, one odd sample can make a finding."
            )


def _shared_effects(design: Design, keys: Array, outcome: Outcome) -> Array:
    """Rows for what explains the outcome in all groups alike.

    They are the trend's part of the outcome set, and last the broad background that those probes leave.
    """
    scores = outcome.scores(outcome.slice_labels(5))
    prepared = Prepared.of_design(design, keys, scores)
    outcome_set = outcome_set_of(prepared, Procedure(), fit_sure_probes(prepared, Procedure()))
    assert outcome_set is not None and prepared.spectrum is not None
    probes = outcome_set.parts[0]
    rows = np.asarray(design.x[probes[: outcome.informative // SAMPLES_A_TERM]], float)
    rest = project_off(scores.leading, np.vstack([design.covariates, new_axes(rows, design.covariates)]))
    return np.vstack([rows, unit_rows(left_out_prediction(prepared.spectrum, rest, design.covariates))])


def _modified(outcome: Modified, design: Design, keys: Array, table: pd.DataFrame) -> tuple[Modified, int]:
    """With its values, and the number of probes with a shared effect. `table` has the covariates.

    The modifier is centred on what the other covariates and the shared probes predict of it, so that the shape of
    their effects need not be right. All probes would not do: sex, for one, is predicted without error.
    """
    base, modifier = outcome.base, np.clip(unit_rows(outcome.modifier), -CLIP, CLIP)
    shared = _shared_effects(design, keys, base)
    given = np.vstack([design.covariates[1:], shared])
    has_groups = len(np.unique(outcome.modifier)) <= FEW_VALUES
    residuals, weights = null_residuals(base, given, outcome.modifier if has_groups else None)
    others = table.drop(columns=outcome.name)
    rows = [CovariateEncoder(others).terms(others), shared]
    if base.stratum is not None and centred_within(base.stratum, modifier).round(9).any():
        rows.append(indicators(base.stratum))
    product = modified_outcome(residuals, weights, modifier, np.vstack(rows))
    groups = modifier_groups(outcome.modifier)
    weights = np.sqrt(np.maximum(np.bincount(groups, product**2) / np.bincount(groups), LEAST_WEIGHT**2))[groups]
    return replace(outcome, values=product / weights, weights=weights), len(shared) - 1


def with_modifier(cohort: Cohort, sliced: SlicedOutcome, modified_by: str) -> SlicedOutcome:
    """Replace the outcome's scores by those of the modified outcome.

    Parameters
    ----------
    cohort : Cohort
        With its matrix, in which the shared effects are found.
    sliced : SlicedOutcome
        Its covariates include the modifier.
    modified_by : str

    Returns
    -------
    SlicedOutcome
        Its `outcome` is `Modified`.
    """
    name = find_column(modified_by, sliced.description["covariates"])
    assert name is not None and cohort.X.size, "the modifier is a covariate, and the matrix is needed"
    sliced = replace(
        sliced,
        variables=sliced.variables.assign(**{name: in_order(sliced.variables[name], cohort)}),
        description=sliced.description | {"modified_by": name, "basis": ["modified outcome"]},
    )
    outcome = sliced.outcome
    assert isinstance(outcome, Modified)
    _refuse_unfit(outcome, sliced.variables[name])
    values = sliced.values_in(cohort).T
    design = make_design(values, sliced.covariates, transform=sliced.transform, cohorts=sliced.cohorts)
    table = sliced.variables[sliced.description["covariates"]]
    outcome, shared = _modified(outcome, design, name_keys(cohort.var_names), table)
    text = (
        f"The findings are those whose effect on {outcome.base.title} differs by '{name}' ({outcome.contrast}). "
        f"Probes with an effect that all share ({shared}), and the broad background, were allowed for first."
    )
    spreads = pd.Series(outcome.weights).groupby(modifier_groups(outcome.modifier)).first().tolist()
    return replace(
        sliced,
        description=sliced.description | {"modifier_weights": spreads},
        scores=outcome.scores(),
        notes=[*sliced.notes, Note("outcome", text, code="modified_by")],
    )


def modified_in(outcome: Outcome, second: AlignedCohort) -> AlignedCohort:
    """A replication cohort with a modified outcome of its own, for the first cohort's `outcome`. Any other stays."""
    if not isinstance(outcome, Modified):
        return second
    table = second.variables.table[list(second.variables.covariates)]
    if outcome.name not in table:
        raise TooLittleDataError(f"it has no '{outcome.name}', which `modified_by` names.")
    column, first = table[outcome.name], second.first.variables[outcome.name]
    if first.dtype == "category":
        if len(others := column[~column.isin(first.unique())].unique()):
            raise TooLittleDataError(
                f"its '{outcome.name}' has {examples(others)}, which the first cohort lacks. `values` can respell them."
            )
        column = column.astype(object).astype(first.dtype)
    own = Modified.of(second.outcome, second.outcome.values, column, first=first)
    _refuse_unfit(own, column)
    design = make_design(second.x, second.covariates[1:], transform="values")
    return replace(second, outcome=_modified(own, design, name_keys(second.first.samples.var_names), table)[0])

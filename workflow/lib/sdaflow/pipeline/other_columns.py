"""The sheet's other columns: how each is tied to the outcome and to expression, and which could explain the result."""

import numpy as np

from sdaflow.cohort.checks.confounders import Target, weigh_columns
from sdaflow.cohort.checks.sheet import other_columns_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.scores import Stored
from sdaflow.stats.design import spectrum_of
from sdaflow.stats.ridge import left_out_prediction


def add_other_columns(results: Stored, cohort: Cohort, prepared: Prepared) -> None:
    """other_columns.tsv, and a warning for each column that could explain the result."""
    columns = other_columns_of(cohort, results.variables, results.first.question.missing_values)
    if not columns:
        return
    target = Target.of(results.sliced)
    if "expression" in results.predictors:
        predicted = np.asarray(results.predictors["expression"].held_out, float).T
    else:
        design = prepared.design
        predicted = left_out_prediction(prepared.spectrum or spectrum_of(design), target.rows, design.covariates)
    results.other_columns, notes = weigh_columns(columns, target, predicted)
    results.other_columns_predicted = predicted.T.copy()
    results.add_notes(notes)

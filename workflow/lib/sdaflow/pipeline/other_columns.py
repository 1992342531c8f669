"""The sheet's other columns: how each is tied to the outcome and to expression, and which could explain the result."""

import numpy as np
from anndata import AnnData

from sdaflow.cohort.checks.confounders import Target, weigh_columns
from sdaflow.cohort.checks.sheet import other_columns_of
from sdaflow.common.arrays import Array
from sdaflow.common.notes import add_notes
from sdaflow.pipeline.answers import Gathered
from sdaflow.pipeline.discovery import Prepared
from sdaflow.stats.confounding import left_out_prediction
from sdaflow.stats.design import spectrum_of

PREDICTED = "other_columns_predicted"  # in `obsm`: the prediction that the columns were set against


def _predicted(results: AnnData, prepared: Prepared, target: Target) -> Array:
    if "predicted_expression" in results.obsm:
        return np.asarray(results.obsm["predicted_expression"], float).T
    return left_out_prediction(prepared.spectrum or spectrum_of(prepared.design), target.rows)


def store(results: AnnData, gathered: Gathered) -> None:
    given = gathered.given
    columns = other_columns_of(given.normalized, given.sliced, gathered.analysis.question.missing_values)
    if not columns:
        return
    target = Target.of(given.sliced)
    predicted = _predicted(results, given.prepared, target)
    results.uns["other_columns"], notes = weigh_columns(columns, target, predicted)
    results.obsm[PREDICTED] = predicted.T.copy()
    add_notes(results, notes)

"""Each finding's effect for one standard deviation, in the outcome's own terms and given the covariates."""

import numpy as np
import pandas as pd

from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.config.tables import EFFECTS
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.meta_analysis import summarise_pool
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.results import empty_table
from sdaflow.stats.design import covariate_axes, project_off

_NOT_IN_FINDINGS = ["finding_id", "cohort", "samples", "separated", "p_value", "standard_error", "penalised"]


def own_values(results: FittedAnalysis) -> Array:
    """Findings x the analysed samples, whose rows come first in the scores."""
    return np.asarray(results.scores[results.findings["finding_id"]][: results.adata.n_obs], float).T


def _targets(results: FittedAnalysis) -> Array:
    """Among three classes or more, each finding is measured for the class that it marks best in the first cohort."""
    rest = project_off(results.observed.targets(), covariate_axes(results.covariate_rows))
    closeness = np.nan_to_num(own_values(results)) @ rest.T / np.maximum(np.linalg.norm(rest, axis=1), 1e-12)
    return np.asarray(np.abs(closeness).argmax(axis=1))


def cohort_effects(
    results: FittedAnalysis, cohort: str, outcome: Outcome, covariates: Array, values: Array
) -> pd.DataFrame:
    """One cohort's rows of effects.tsv.

    Parameters
    ----------
    results : FittedAnalysis
        With findings, and their values in `scores`.
    cohort : str
    outcome : Outcome
    covariates : ndarray of shape (n_covariates, n_samples)
    values : ndarray of shape (n_findings, n_samples)
        NaN for a finding that the cohort does not measure.
    """
    targets, named, parts = _targets(results), results.observed, []
    for target in np.unique(targets):
        rows = np.flatnonzero(targets == target)
        effect = outcome.effects_of_each(values[rows], covariates, target)
        columns = {
            "finding_id": results.findings["finding_id"].to_numpy()[rows],
            "cohort": cohort,
            "samples": values.shape[1],
            **outcome.reported(effect),
            "unit": named.unit(target),
            "separated": effect.separated,
            "p_value": effect.p_value,
            "class": named.target_names[target],
            "standard_error": effect.error,
            "penalised": effect.penalised,
        }
        parts.append(pd.DataFrame(columns | outcome.further_effects(values[rows], covariates), rows))
    table = pd.concat(parts).sort_index().reset_index(drop=True)
    return table.astype({name: kind for name, kind in EFFECTS.columns.items() if name in table})


def add_effects(results: FittedAnalysis) -> None:
    """Give each finding its effect in all analysed samples, and write the study's own rows of effects.tsv."""
    results.effects = empty_table("effects")
    if results.findings.empty:
        return
    outcome, covariates, values = results.observed, results.covariate_rows, own_values(results)
    results.effects = cohort_effects(results, results.name, outcome, covariates, values)
    results.findings = results.findings.assign(**results.effects.drop(columns=_NOT_IN_FINDINGS))
    if results.pooled is not None:
        cohorts, tables = results.variables[COHORT], []
        for name in cohorts.cat.categories:
            own = (cohorts == name).to_numpy()
            tables.append(cohort_effects(results, name, outcome.take(own), covariates[:, own], values[:, own]))
        results.effects = pd.concat(tables, ignore_index=True)
    summarise_pool(results)

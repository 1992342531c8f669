"""Each finding's effect for one standard deviation, in the outcome's own terms and given the covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.config.study import FIRST
from sdaflow.config.tables import EFFECTS
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.scores import Stored
from sdaflow.results import empty_table
from sdaflow.stats.design import covariate_axes, project_off
from sdaflow.stats.effects import UNKNOWN, Effect, heterogeneity
from sdaflow.stats.measures import Z_95

HETEROGENEOUS = 0.05


def _own_values(results: Stored) -> Array:
    """The first cohort's rows come first in the scores."""
    return np.asarray(results.scores[results.findings["finding_id"]][: results.adata.n_obs], float).T


def _targets(results: Stored) -> list[int]:
    """Among three classes or more, each finding is measured for the class that it marks best in the first cohort."""
    rest = project_off(results.observed.targets(), covariate_axes(results.covariate_rows))
    closeness = np.nan_to_num(_own_values(results)) @ rest.T / np.maximum(np.linalg.norm(rest, axis=1), 1e-12)
    return list(np.abs(closeness).argmax(axis=1))


def _estimate(results: Stored, effect: Effect, target: int) -> dict[str, Any]:
    return results.observed.reported(effect) | {"unit": results.observed.unit(target)}


def fitted_effects(results: Stored, outcome: Outcome, covariates: Array, values: Array) -> list[Effect]:
    return [
        outcome.effect(value, covariates, target) if np.nan_to_num(value).any() else UNKNOWN
        for value, target in zip(values, _targets(results), strict=True)
    ]


def effects_table(results: Stored, cohort: str, samples: int, effects: Sequence[Effect]) -> pd.DataFrame:
    rows = [
        {
            "finding_id": name,
            "cohort": cohort,
            "samples": samples,
            **_estimate(results, effect, target),
            "separated": effect.separated,
        }
        for name, effect, target in zip(results.findings["finding_id"], effects, _targets(results), strict=True)
    ]
    return pd.DataFrame(rows).astype(EFFECTS.columns) if rows else empty_table("effects")


def _carrier(effects: dict[str, Effect], pooled: Effect) -> str:
    """The cohort without which the others, alone or weighed by their precision, show nothing in that direction."""
    known = {name: effect for name, effect in effects.items() if effect.error > 0}
    if not heterogeneity(list(known.values())) < HETEROGENEOUS:
        return ""
    sign = np.sign(pooled.estimate)
    strongest = max(known, key=lambda name: sign * known[name].estimate / known[name].error)
    estimates, errors = np.array([(it.estimate, it.error) for name, it in known.items() if name != strongest]).T
    if (sign * estimates >= Z_95 * errors).any():  # another cohort shows it by itself
        return ""
    return strongest if sign * np.sum(estimates / errors**2) < Z_95 * np.sqrt(np.sum(errors**-2)) else ""


def add_effects(results: Stored) -> None:
    findings = results.findings
    results.effects = empty_table("effects")
    if findings.empty:
        return
    outcome, covariates, values = results.observed, results.covariate_rows, _own_values(results)
    overall = fitted_effects(results, outcome, covariates, values)
    estimates = pd.DataFrame([_estimate(results, *pair) for pair in zip(overall, _targets(results), strict=True)])
    findings = findings.assign(**estimates.astype({"unit": object}))
    tables = [effects_table(results, FIRST, results.adata.n_obs, overall)]
    if results.pooled is not None:
        by_cohort, tables = {}, []
        for name in results.variables[COHORT].cat.categories:
            inside = (results.variables[COHORT] == name).to_numpy()
            by_cohort[name] = fitted_effects(results, outcome.take(inside), covariates[:, inside], values[:, inside])
            tables.append(effects_table(results, name, int(inside.sum()), by_cohort[name]))
        of_finding = [dict(zip(by_cohort, own, strict=True)) for own in zip(*by_cohort.values(), strict=True)]
        findings["heterogeneity_p_value"] = [heterogeneity(list(own.values())) for own in of_finding]
        findings["carried_by"] = np.array(list(map(_carrier, of_finding, overall)), object)
    results.findings, results.effects = findings, pd.concat(tables, ignore_index=True)

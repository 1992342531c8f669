"""Each finding's effect for one standard deviation, in the outcome's own terms and given the covariates.

Then each finding across cohorts: a summary of the pooled ones, and whether it holds in those for replication.
All is worked out from the cohorts' rows of effects.tsv, so a verdict is always that of the estimate beside it.
"""

from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import AlignedCohort
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.config.tables import EFFECTS, TABLES
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.results import empty_table
from sdaflow.stats.design import covariate_axes, project_off
from sdaflow.stats.effects import Effect
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.pooling import DIFFER, Z_95, MetaAnalysis, heterogeneity, lone_carrier, random_effects
from sdaflow.stats.replication import COHORTS_DIFFER, HOLDS, TOO_SMALL, combined_test, verdict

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


# The `cohort` of the replication cohorts combined: the second where one of them has taken the first.
COMBINED = ("replication", "replication (combined)")
STUDY, POOLED, REPLICATION, SUMMARY = "study", "pooled", "replication", "combined"  # the `role` of a row
_ENDS = ["estimate", "low", "high"]
_UNKNOWN = {object: "", float: np.nan, bool: False}


def _completed(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """With every column, and no gap in texts or flags. An earlier release's rows lack some."""
    columns = TABLES[name].columns
    table = table.reindex(columns=[*columns, *table.columns.difference(list(columns), sort=False)])
    gaps = {it: kind for it, kind in columns.items() if kind in (object, bool) and table[it].hasnans}
    return table.assign(
        **{
            it: table[it].astype(object).where(table[it].notna(), _UNKNOWN[kind]).astype(kind)
            for it, kind in gaps.items()
        }
    )


def _linear(results: FittedAnalysis, rows: pd.DataFrame) -> Array:
    """Rows x (estimate, low, high), with a ratio as its log."""
    ends = rows[_ENDS].to_numpy(float)
    with np.errstate(divide="ignore"):
        return np.log(ends) if results.observed.ratio_name else ends


def _errors(results: FittedAnalysis, rows: pd.DataFrame) -> Array:
    """An earlier release's rows have only their interval."""
    _, low, high = _linear(results, rows).T
    return np.asarray(np.where(rows["standard_error"].isna(), (high - low) / (2 * Z_95), rows["standard_error"]))


def _of_findings(results: FittedAnalysis, spreads: Array) -> Array:
    """From each probe's standard deviation, or NaN: the mean over each finding's probes."""
    own = [spreads[finding.main.probes] for finding in results.finding_list[: len(results.findings)]]
    return np.array([np.nanmean(it) if np.isfinite(it).any() else np.nan for it in own])


def _own_spreads(results: FittedAnalysis) -> Array:
    """In the order of the study's own rows of effects.tsv: cohort by cohort, and finding by finding."""
    used = np.unique(np.concatenate([finding.main.probes for finding in results.finding_list]))
    cohort, values = results.cohort, results.values(used)
    spreads, found = np.full(cohort.n_vars, np.nan), []
    if results.pooled is None:
        spreads[used] = values.std(axis=0, dtype=float)
        return _of_findings(results, spreads)
    assert cohort.scales is not None
    for label, name in enumerate(results.variables[COHORT].cat.categories):
        scales = cohort.scales[cohort.pool_names.index(name), used]
        spreads[used] = values[results.pooled == label].std(axis=0, dtype=float) * scales
        found.append(_of_findings(results, spreads))
    return np.concatenate(found)


def spreads_in(results: FittedAnalysis, second: AlignedCohort) -> Array:
    """The `probe_sd` of each finding in a replication cohort."""
    spreads = np.full(results.adata.n_vars, np.nan)
    for probe in {probe for finding in results.finding_list for probe in finding.main.probes}:
        if len(matches := second.matches.row(probe)):
            spreads[probe] = second.samples.X[:, matches].std(axis=0, dtype=float).mean()
    return _of_findings(results, spreads)


def _summarised(results: FittedAnalysis, rows: pd.DataFrame, errors: Array) -> tuple[MetaAnalysis, dict[str, Any]]:
    """One finding's cohorts: their random-effects summary, and the columns that say how much they differ."""
    estimates = _linear(results, rows)[:, 0]
    p_value, i_squared, for_a_unit = heterogeneity(estimates, errors, rows["probe_sd"].to_numpy(float))
    scale = "" if np.isnan(p_value) else "unit" if for_a_unit else "standard deviation"
    columns = {"heterogeneity_p_value": p_value, "i_squared": i_squared, "heterogeneity_for": scale}
    return random_effects(estimates, errors), columns


def summarise_pool(results: FittedAnalysis) -> None:
    """Complete the study's own rows of effects.tsv. In a pool, give each finding its summary over the cohorts."""
    if results.findings.empty:
        return
    role = STUDY if results.pooled is None else POOLED
    effects = _completed(results.effects, "effects").assign(role=role, probe_sd=_own_spreads(results))
    findings, summaries = results.findings, []
    if results.pooled is not None:
        for name, direction in zip(findings["finding_id"], np.sign(_linear(results, findings)[:, 0]), strict=True):
            rows = effects[effects["finding_id"] == name]
            errors = _errors(results, rows)
            summary, columns = _summarised(results, rows, errors)
            effects.loc[rows.index, "weight"] = summary.weights
            differ = columns["heterogeneity_p_value"] < DIFFER
            carrier = lone_carrier(_linear(results, rows)[:, 0], errors, direction) if differ else None
            columns["carried_by"] = "" if carrier is None else rows["cohort"].iloc[carrier]
            summaries.append(columns | results.observed.reported(Effect(*summary[:4]), "summary_"))
        findings = findings.assign(**pd.DataFrame(summaries))
    results.findings, results.effects = _completed(findings, "findings"), effects


def _counted_once(known: Array, people: list[str]) -> Array:
    """Of cohorts that hold the same people, only the first that is `known` counts."""
    repeated = pd.Series(people).where(known).duplicated().to_numpy()
    return np.asarray(known & ~repeated)


def _combined_tests(tests: pd.DataFrame, people: dict[str, str]) -> pd.DataFrame:
    """replication.tsv over all cohorts, by kind and id. Each kind keeps a false discovery rate of its own."""
    tested = tests[tests["p_value"].notna()]
    tested = tested[~tested.assign(cohort=tested["cohort"].map(people)).duplicated(["cohort", "kind", "id"])]
    rows = [
        (*key, *combined_test(*own[["replication_effect", "p_value", "df"]].to_numpy(float).T))
        for key, own in tested.groupby(["kind", "id"], sort=False)
    ]
    table = pd.DataFrame(rows, columns=["kind", "id", "replication_effect", "p_value"])
    table["q_value"] = table.groupby("kind")["p_value"].transform(lambda it: benjamini_hochberg(it.to_numpy()))
    return table


def _with_tests(results: FittedAnalysis, rows: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """One cohort's rows, with the test of whether each finding adds to the other discoveries of its kind."""
    keys = pd.MultiIndex.from_frame(results.findings[["kind", "source"]])
    own = tests.set_index(["kind", "id"]).reindex(keys)[["replication_effect", "q_value"]].to_numpy(float)
    return rows.assign(
        partial_correlation=own[:, 0], adds_q_value=own[:, 1], adds=own[:, 1] <= results.settings["fdr"][0]
    )


def _with_verdicts(results: FittedAnalysis, rows: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    verdicts = list(map(verdict, _linear(results, results.findings), _linear(results, rows)))
    return _with_tests(results, rows, tests).assign(verdict=verdicts)


def _combined_rows(
    results: FittedAnalysis, rows: pd.DataFrame, people: dict[str, str]
) -> tuple[pd.DataFrame, "pd.Series"]:
    """A row for each finding, and the weight of each of the given rows."""
    name, combined, weights = COMBINED[COMBINED[0] in {*people, *results.cohort.pool_names, results.name}], [], []
    for _, own in rows.groupby("finding_id", sort=False):
        errors = _errors(results, own)
        counted = _counted_once(np.isfinite(errors), [people[cohort] for cohort in own["cohort"]])
        summary, columns = _summarised(results, own, np.where(counted, errors, np.nan))
        weights.append(pd.Series(summary.weights, own.index))
        columns |= {"samples": own["samples"][counted].sum(), **own[counted].filter(["separated", "penalised"]).any()}
        columns |= {"standard_error": summary.error, "p_value": summary.p_value, "cohort": name, "role": SUMMARY}
        columns |= results.observed.reported(Effect(*summary[:4]))
        combined.append(dict(own.iloc[-1].filter(["finding_id", "unit", "class"])) | columns)
    return pd.DataFrame(combined), pd.concat(weights)


def _names(rows: pd.DataFrame, column: "pd.Series", people: dict[str, str]) -> list[str]:
    """For each finding, the cohorts in which `column` is true."""
    return [
        ";".join(own["cohort"][_counted_once(column[own.index].to_numpy(), [people[it] for it in own["cohort"]])])
        for _, own in rows.groupby("finding_id", sort=False)
    ]


def summarise_replication(results: FittedAnalysis) -> None:
    """Give the replication cohorts' rows of effects.tsv their verdicts, combine them, and tell findings.tsv."""
    findings, tests = results.findings, results.replication
    if findings.empty:
        return
    people = {it["name"]: it.get("same_people_as") or it["name"] for it in results.cohorts}
    effects = _completed(results.effects, "effects")
    effects = effects[effects["role"] != SUMMARY].reset_index(drop=True)
    start = len(effects) - len(people) * len(findings)
    own = effects[:start].assign(role=STUDY if results.pooled is None else POOLED)
    parts = [
        _with_verdicts(results, rows.assign(role=REPLICATION), tests[tests["cohort"] == name])
        for name, rows in effects[start:].groupby("cohort", sort=False)
    ]
    rows, overall = pd.concat(parts), parts[0]
    if len(parts) > 1:
        overall, rows["weight"] = _combined_rows(results, rows, people)
        overall = _with_verdicts(results, overall, _combined_tests(tests, people))
        overall.loc[(overall["verdict"] == TOO_SMALL) & (overall["heterogeneity_p_value"] < DIFFER), "verdict"] = (
            COHORTS_DIFFER
        )
    results.effects = _completed(pd.concat([own, rows, *[overall] * (len(parts) > 1)], ignore_index=True), "effects")
    results.findings = _completed(findings, "findings").assign(
        **{f"replication_{name}": overall[name].to_numpy() for name in (*_ENDS, "verdict", "adds")},
        replicated_in=_names(rows, rows["adds"], people),
        holds_in=_names(rows, rows["verdict"] == HOLDS, people),
    )

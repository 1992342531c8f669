"""The overall test, the cross-validated measures, and the models fitted to all samples."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.encoding import CovariateEncoder
from sdaflow.cohort.further import values_line
from sdaflow.cohort.people import analysed_samples
from sdaflow.cohort.pooling import POOL_TOPIC
from sdaflow.cohort.slicing import stored_outcome
from sdaflow.cohort.variables import COHORT, cohort_labels
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, add_notes
from sdaflow.errors import examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.answers import Gathered, Given
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT
from sdaflow.stats.design import Purpose, centred_within, make_design, similarity
from sdaflow.stats.measures import CHANCE, FOLD_DEPENDENCE, estimates_of, mean_of
from sdaflow.stats.permutations import PERMUTATIONS, Overall, overall_test
from sdaflow.stats.prediction import Features, cross_validate, leave_cohorts_out
from sdaflow.stats.scores import indicators

ESTIMATES = ["value", "low", "high", "gain", "gain_low", "gain_high"]


def _features(given: Given, outcome: Outcome, described: dict[str, Any]) -> Features:
    """The design has the covariates projected out, but a model of expression alone loses only the strata."""
    prepared, normalized, sliced, threads, _ = given
    x = prepared.design.x
    if described["covariates"]:
        values, strata = np.asarray(analysed_samples(normalized, sliced).X).T, outcome.stratum
        rows, cohorts = None if strata is None else indicators(strata), cohort_labels(sliced.obs)
        x = make_design(values, rows, transform=described["transform"], cohorts=cohorts, threads=threads).x
    terms = centred_within(outcome.stratum, np.ascontiguousarray(sliced.obsm["terms"].T))
    batch_terms = CovariateEncoder(sliced.obs).width(described["batch"])
    return Features(x, similarity(x, threads), terms, batch_terms)


def _left_out(features: Features, outcome: Outcome, cohorts: Array, rng: np.random.Generator, threads: int) -> Array:
    """The estimates of the mean over the cohorts, and then of each."""
    each = leave_cohorts_out(features, outcome, cohorts, rng, threads)
    mean = {model: mean_of([measures[model] for measures in each]) for model in each[0]}
    return np.array([estimates_of(measures, outcome.measure_name) for measures in (mean, *each)])


def compute(given: Given, seed: int) -> dict[str, Array]:
    prepared, _, sliced, threads, _ = given
    assert prepared.spectrum is not None  # `published` has none, and no answers
    described = json.loads(sliced.uns["outcome"])
    outcome, cohorts = stored_outcome(sliced.obs, described), cohort_labels(sliced.obs)
    test_rng, folds_rng, cohorts_rng = np.random.default_rng([seed, Purpose.PREDICTION]).spawn(3)
    overall = overall_test(prepared.design, prepared.spectrum, outcome.targets(), test_rng, threads, outcome.stratum)

    features = _features(given, outcome, described)
    validated = cross_validate(features, outcome, folds_rng, threads)
    models = validated.models.values()
    return {
        "overall": np.array(overall),
        "measure": np.array(outcome.measure_name),
        "repeats": np.array(validated.repeats),
        "left_out": np.empty(0) if cohorts is None else _left_out(features, outcome, cohorts, cohorts_rng, threads),
        # The rest have a row for each model.
        "models": np.array(list(validated.models)),
        "estimates": estimates_of(validated.measures, outcome.measure_name, FOLD_DEPENDENCE),
        "ridge_share": np.array([model.probes.ridge_share for model in models]),
        "held_out": np.array(list(validated.held_out.values())),
        "probe_weights": np.array([model.probes.of_all_probes(features.x) for model in models]),
        "term_weights": np.array([model.term_weights for model in models]),
    }


def prediction_table(cohort: str, models: Sequence[str], measure: str, estimates: Array) -> pd.DataFrame:
    table = pd.DataFrame(estimates, columns=ESTIMATES)
    table.insert(ESTIMATES.index("gain"), "cohort", cohort)
    return pd.concat([pd.DataFrame({"model": list(models), "measure": measure}), table], axis=1)


def _signature(weights: Array, annotation: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Largest weight first. With three classes or more, a row is a probe's weight for one class."""
    probes, targets = np.nonzero(weights)
    order = np.lexsort([-np.abs(weights[probes, targets]), targets])
    probes, targets = probes[order], targets[order]
    clashing = {name: f"annotation_{name}" for name in ("probe_id", "weight", "class")}
    table = annotation.iloc[probes].rename(columns=clashing).rename_axis("probe_id").reset_index()
    table["weight"] = weights[probes, targets].astype(float)
    if weights.shape[1] > 1:
        table["class"] = np.array(classes, object)[targets]
    return table


def _reversed_cohorts(table: pd.DataFrame, outcome: str) -> list[Note]:
    """Pooled cohorts that the others predict the wrong way round."""
    rows = table[(table["model"] == "expression") & (table["high"] < table["measure"].map(CHANCE))]
    names = [name.removeprefix(f"{LEFT_OUT}:") for name in rows["cohort"] if name.startswith(f"{LEFT_OUT}:")]
    text = (
        f"In {examples(names)} the result points clearly the other way. Is the outcome coded as in the rest of the "
        f"pool? If not, write {values_line(outcome, {'a value of the first cohort': 'the same in that one'})}."
    )
    return [Note(POOL_TOPIC, text, warning=True, items=names, code="result_reversed")] if names else []


def store(results: AnnData, gathered: Gathered) -> None:
    add_prediction(results, gathered.computed["prediction"], gathered.given.normalized.var, gathered.given.sliced)


def add_prediction(
    results: AnnData, prediction: Mapping[str, Array], annotation: pd.DataFrame, sliced: AnnData
) -> None:
    models = prediction["models"].tolist()
    classes = json.loads(results.uns["outcome"])["slices"]
    estimates = {CROSS_VALIDATION: prediction["estimates"]}
    if len(prediction["left_out"]):
        names = [LEFT_OUT, *(f"{LEFT_OUT}:{name}" for name in sliced.obs[COHORT].cat.categories)]
        estimates |= zip(names, prediction["left_out"], strict=True)
    tables = [prediction_table(name, models, str(prediction["measure"]), rows) for name, rows in estimates.items()]
    results.uns["prediction"] = pd.concat(tables, ignore_index=True)
    add_notes(results, _reversed_cohorts(results.uns["prediction"], sliced.obs.columns[0]))
    results.uns["signature"] = _signature(prediction["probe_weights"][models.index("signature")], annotation, classes)
    overall = dict(zip(Overall._fields, prediction["overall"].tolist(), strict=True))
    results.uns["overall_test"] = json.dumps(overall | {"permutations": PERMUTATIONS})
    results.uns["predictors"] = {"repeats": int(prediction["repeats"]), "models": {}}
    for at, model in enumerate(models):
        results.obsm[f"predicted_{model}"] = prediction["held_out"][at].T.copy()
        results.varm[f"weights_{model}"] = prediction["probe_weights"][at]
        results.uns["predictors"]["models"][model] = {
            "ridge_share": float(prediction["ridge_share"][at]),
            "term_weights": prediction["term_weights"][at],
        }

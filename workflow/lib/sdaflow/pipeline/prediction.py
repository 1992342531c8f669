"""The overall test, the cross-validated measures, and the models fitted to all samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import CovariateEncoder
from sdaflow.cohort.further import values_line
from sdaflow.cohort.pooling import POOL_TOPIC
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT, Predictor, ResultsFile
from sdaflow.stats.design import Purpose, centred_within, make_design
from sdaflow.stats.measures import CHANCE, FOLD_DEPENDENCE, estimates_of, mean_of
from sdaflow.stats.permutations import PERMUTATIONS, Overall, overall_test
from sdaflow.stats.prediction import Features, cross_validate, leave_cohorts_out, measure_outside
from sdaflow.stats.scores import indicators

ESTIMATES = ["value", "low", "high", "gain", "gain_low", "gain_high"]


class Prediction(NamedTuple):
    """In plain arrays. A target is the outcome's trend, or one class among three or more."""

    overall: Array  # the fields of `Overall`
    measure: Array  # its name
    repeats: Array
    left_out: Array  # in a pool: the mean, and then each cohort, x models x `ESTIMATES`
    # The rest have a row for each model.
    models: Array
    estimates: Array
    ridge_share: Array
    held_out: Array  # targets x samples
    probe_weights: Array  # probes x targets
    term_weights: Array  # terms x targets


def _features(prepared: Prepared, cohort: Cohort, sliced: SlicedOutcome, threads: int) -> Features:
    """The design has the covariates projected out, but a model of expression alone loses only the strata."""
    x, outcome, described = prepared.design.x, sliced.outcome, sliced.description
    if described["covariates"]:
        values, strata = sliced.values_in(cohort).T, outcome.stratum
        rows = None if strata is None else indicators(strata)
        x = make_design(values, rows, transform=sliced.transform, cohorts=sliced.cohorts, threads=threads).x
    terms = centred_within(outcome.stratum, sliced.terms)
    batch_terms = CovariateEncoder(sliced.variables).width(described.get("batch"))
    return Features.of(x, terms, batch_terms, threads)


def _left_out(features: Features, outcome: Outcome, cohorts: Array, rng: np.random.Generator, threads: int) -> Array:
    """The estimates of the mean over the cohorts, and then of each."""
    each = [
        {name: measure_outside(fit, outcome, model.predicted) for name, model in fit.models.items()}
        for fit in leave_cohorts_out(features, outcome, cohorts, rng, threads)
    ]
    mean = {model: mean_of([measures[model] for measures in each]) for model in each[0]}
    return np.array([estimates_of(measures, outcome.measure_name) for measures in (mean, *each)])


def predict(prepared: Prepared, cohort: Cohort, sliced: SlicedOutcome, seed: int, threads: int = 1) -> Prediction:
    """Test whether expression tells anything, and cross-validate each model."""
    assert prepared.spectrum is not None  # `published` has none, and no answers
    outcome, cohorts = sliced.outcome, sliced.cohorts
    test_rng, folds_rng, cohorts_rng = np.random.default_rng([seed, Purpose.PREDICTION]).spawn(3)
    overall = overall_test(prepared.design, prepared.spectrum, outcome.targets(), test_rng, threads, outcome.stratum)

    features = _features(prepared, cohort, sliced, threads)
    validated = cross_validate(features, outcome, folds_rng, threads)
    models = validated.models.values()
    return Prediction(
        overall=np.array(overall),
        measure=np.array(outcome.measure_name),
        repeats=np.array(len(validated.splits)),
        left_out=np.empty(0) if cohorts is None else _left_out(features, outcome, cohorts, cohorts_rng, threads),
        models=np.array(list(validated.models)),
        estimates=estimates_of(validated.measures, outcome.measure_name, FOLD_DEPENDENCE),
        ridge_share=np.array([model.probes.ridge_share for model in models]),
        held_out=np.array([validated.predicted(name).mean(axis=0) for name in validated.models]),
        probe_weights=np.array([model.probes.of_all_probes(features.x) for model in models]),
        term_weights=np.array([model.term_weights for model in models]),
    )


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


def add_prediction(results: ResultsFile, prediction: Prediction, annotation: pd.DataFrame) -> None:
    """prediction.tsv and signature.tsv, the overall test, and the models for other cohorts."""
    models, variables = prediction.models.tolist(), results.variables
    estimates = {CROSS_VALIDATION: prediction.estimates}
    if len(prediction.left_out):
        names = [LEFT_OUT, *(f"{LEFT_OUT}:{name}" for name in variables[COHORT].cat.categories)]
        estimates |= zip(names, prediction.left_out, strict=True)
    tables = [prediction_table(name, models, str(prediction.measure), rows) for name, rows in estimates.items()]
    results.prediction = pd.concat(tables, ignore_index=True)
    results.add_notes(_reversed_cohorts(results.prediction, variables.columns[0]))
    weights = prediction.probe_weights[models.index("signature")]
    results.signature = _signature(weights, annotation, results.outcome["slices"])
    overall = dict(zip(Overall._fields, prediction.overall.tolist(), strict=True))
    results.overall_test = overall | {"permutations": PERMUTATIONS}
    predictors = {
        model: Predictor(
            prediction.held_out[at].T.copy(),
            prediction.probe_weights[at],
            prediction.term_weights[at],
            float(prediction.ridge_share[at]),
        )
        for at, model in enumerate(models)
    }
    results.set_predictors(predictors, int(prediction.repeats))

"""The overall test, the cross-validated measures, and the models fitted to all samples."""

import json
from collections.abc import Mapping, Sequence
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
from sdaflow.config.analysis import PanelSettings
from sdaflow.errors import examples
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.panel import PANEL, WITH_COVARIATES, build_panel, with_annotation
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT, Predictor, ResultsFile
from sdaflow.stats.design import Purpose, centred_within, make_design
from sdaflow.stats.measures import CHANCE, FOLD_DEPENDENCE, Measure, estimates_of, gain, mean_of
from sdaflow.stats.permutations import PERMUTATIONS, Overall, overall_test
from sdaflow.stats.prediction import Features, cross_validate, leave_cohorts_out, measure_outside
from sdaflow.stats.scores import indicators

ESTIMATES = ["value", "low", "high", "gain", "gain_low", "gain_high"]
DIFFERENCES = ["difference", "difference_low", "difference_high"]  # a fixed signature's measure, less the panel's
FITTED = ("covariates", "expression", "both", "signature", PANEL, WITH_COVARIATES)


class Prediction(NamedTuple):
    """In plain arrays. A target is the outcome's trend, or one class among three or more."""

    overall: Array  # the fields of `Overall`
    measure: Array  # its name
    repeats: Array
    left_out: Array  # in a pool: the mean, and then each cohort, x models x `ESTIMATES`
    models: Array
    estimates: Array  # models x `ESTIMATES`
    # These have a row for each model but the panel and the fixed signatures, which come last.
    ridge_share: Array
    held_out: Array  # targets x samples
    probe_weights: Array  # probes x targets
    term_weights: Array  # terms x targets
    panel: Array = np.array("")  # as JSON, for `add_panel`


def _features(prepared: Prepared, cohort: Cohort, sliced: SlicedOutcome, threads: int) -> Features:
    """The design has the covariates projected out, but a model of expression alone loses only the strata."""
    outcome, described = sliced.outcome, sliced.description
    if not described["covariates"]:
        x = prepared.design.x[:]  # as an array, also in a tall scan
    else:
        values, strata = sliced.values_in(cohort).T, outcome.stratum
        rows = None if strata is None else indicators(strata)
        x = make_design(values, rows, transform=sliced.transform, cohorts=sliced.cohorts, threads=threads).x
    terms = centred_within(outcome.stratum, sliced.terms)
    batch_terms = CovariateEncoder(sliced.variables).width(described.get("batch"))
    return Features.of(x, terms, batch_terms, threads)


def estimates_with_differences(measures: Mapping[str, Measure], measure_name: str, dependence: float = 1) -> Array:
    """Models x `ESTIMATES`; and `DIFFERENCES`, paired on the samples, where a panel has signatures beside it."""
    estimates = estimates_of(measures, measure_name, dependence)
    if PANEL not in measures or set(measures) <= set(FITTED):
        return estimates
    differences = [
        [np.nan] * len(DIFFERENCES) if name in FITTED else gain(found, measures[PANEL], dependence)
        for name, found in measures.items()
    ]
    return np.hstack([estimates, differences])


def predict(
    prepared: Prepared,
    cohort: Cohort,
    sliced: SlicedOutcome,
    seed: int,
    threads: int = 1,
    panel: PanelSettings | None = None,
) -> Prediction:
    """Test whether expression tells anything, and cross-validate each model.

    Parameters
    ----------
    prepared, cohort, sliced
        What the earlier steps returned.
    seed, threads : int
    panel : PanelSettings, optional
        A panel and fixed signatures are measured on the same folds. They change no other model.
    """
    outcome, cohorts, name = sliced.outcome, sliced.cohorts, sliced.outcome.measure_name
    test_rng, folds_rng, cohorts_rng = np.random.default_rng([seed, Purpose.PREDICTION]).spawn(3)
    overall = overall_test(prepared.design, outcome.targets(), test_rng, threads, outcome.stratum)

    features = _features(prepared, cohort, sliced, threads)
    validation = cross_validate(features, outcome, folds_rng, threads)
    without_cohorts = [] if cohorts is None else leave_cohorts_out(features, outcome, cohorts, cohorts_rng, threads)
    predicted = [{key: it.predicted for key, it in fit.models.items()} for fit in (*validation.fits, *without_cohorts)]
    built = build_panel(cohort, sliced, panel, features, validation, without_cohorts, threads) if panel else None
    if built:
        predicted = [own | more for own, more in zip(predicted, built.predicted, strict=True)]
    in_folds, in_cohorts = predicted[: len(validation.fits)], predicted[len(validation.fits) :]

    held_out = {model: validation.out_of_fold([own[model] for own in in_folds]) for model in predicted[0]}
    measures = {model: validation.measure(rows) for model, rows in held_out.items()}
    left_out = [
        {model: measure_outside(fit, outcome, rows) for model, rows in own.items()}
        for fit, own in zip(without_cohorts, in_cohorts, strict=True)
    ]
    if left_out:
        left_out.insert(0, {model: mean_of([own[model] for own in left_out]) for model in measures})
    final = validation.models.values()
    return Prediction(
        overall=np.array(overall),
        measure=np.array(name),
        repeats=np.array(len(validation.splits)),
        left_out=np.array([estimates_with_differences(own, name) for own in left_out]),
        models=np.array(list(measures)),
        estimates=estimates_with_differences(measures, name, FOLD_DEPENDENCE),
        ridge_share=np.array([model.probes.ridge_share for model in final]),
        held_out=np.array([held_out[model].mean(axis=0) for model in validation.models]),
        probe_weights=np.array([model.probes.of_all_probes(features.x) for model in final]),
        term_weights=np.array([model.term_weights for model in final]),
        panel=np.array(json.dumps(built.stored) if built else ""),
    )


def prediction_table(cohort: str, models: Sequence[str], measure: str, estimates: Array) -> pd.DataFrame:
    """One cohort's rows of prediction.tsv."""
    table = pd.DataFrame(estimates, columns=[*ESTIMATES, *DIFFERENCES][: estimates.shape[1]])
    table.insert(ESTIMATES.index("gain"), "cohort", cohort)
    return pd.concat([pd.DataFrame({"model": list(models), "measure": measure}), table], axis=1)


def _signature(weights: Array, annotation: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Largest weight first. With three classes or more, a row is a probe's weight for one class."""
    probes, targets = np.nonzero(weights)
    order = np.lexsort([-np.abs(weights[probes, targets]), targets])
    probes, targets = probes[order], targets[order]
    table = with_annotation(annotation.iloc[probes], {"weight": weights[probes, targets].astype(float)}, "class")
    return table.assign(**{"class": np.array(classes, object)[targets]}) if weights.shape[1] > 1 else table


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
        for at, model in enumerate(models[: len(prediction.held_out)])
    }
    results.set_predictors(predictors, int(prediction.repeats))

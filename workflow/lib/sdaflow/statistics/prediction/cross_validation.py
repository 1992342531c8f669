"""Repeated cross-validation of the models."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.parallel import thread_map
from sdaflow.statistics.observed import Observed
from sdaflow.statistics.prediction.measures import Measure, averaged, measure
from sdaflow.statistics.prediction.models import FOLDS, Features, Model, draw_folds, fit_models

# The luck of the split matters less in a large cohort, where a repeat costs most.
MAX_REPEATS, SAMPLES_OVER_REPEATS = 5, 1500


class Validated(NamedTuple):
    measures: dict[str, Measure]
    held_out: dict[str, Array]  # targets x samples: the mean prediction of the models that did not see the sample
    models: dict[str, Model]  # fitted to all samples
    repeats: int


def repeats_for(n: int) -> int:
    return int(np.clip(SAMPLES_OVER_REPEATS // n, 1, MAX_REPEATS))


def cross_validate(
    features: Features, observed: Observed, rng: np.random.Generator, threads: int = 1, repeats: int | None = None
) -> Validated:
    n = len(observed.values)
    splits = [draw_folds(observed, rng) for _ in range(repeats or repeats_for(n))]
    trainings = [np.arange(n), *(np.flatnonzero(folds != fold) for folds in splits for fold in range(FOLDS))]

    def fit(task: tuple[Array, np.random.Generator]) -> dict[str, Model]:
        samples, own_rng = task
        return fit_models(features, samples, observed.take(samples), own_rng)

    final, *fits = thread_map(fit, zip(trainings, rng.spawn(len(trainings)), strict=True), threads)
    measures, held_out = {}, {}
    for name in final:
        by_fold = np.reshape([one[name].predicted for one in fits], (len(splits), FOLDS, -1, n))
        predicted = [rows[folds, :, np.arange(n)].T for rows, folds in zip(by_fold, splits, strict=True)]
        measures[name] = averaged([measure(observed, *pair) for pair in zip(predicted, splits, strict=True)])
        held_out[name] = np.mean(predicted, axis=0)
    return Validated(measures, held_out, final, len(splits))

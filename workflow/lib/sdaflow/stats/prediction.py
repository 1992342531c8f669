"""Repeated cross-validation of the models (Stone 1974).

    estimate = mean over the repeats of measure(outcome, prediction by the model that did not see the sample's fold)

Screening and tuning are redone in every training set. So this estimates how the procedure does on four fifths of such
a cohort, not how the one final model does (Bates, Hastie and Tibshirani 2024).

The four models, fitted to some of the samples. No other sample's outcome is ever looked at.

    prediction = (s w_ridge + (1 - s) w_lasso)' x + b' terms

The lasso's penalty and the share s are those of least squared error in folds within the training samples (stacking;
Breiman 1996). The signature is the lasso alone.

The lasso on the probes most correlated with the target, with the screening inside every fold.

weights = argmin |y - x'w|^2 / (2 n) + penalty |w|_1       (Tibshirani 1996; the screening is Fan and Lv's, 2008)
"""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.kernels.lasso import lasso_path, new_gram
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import covariate_axes, crossed, project_off
from sdaflow.stats.measures import Measure, averaged
from sdaflow.stats.ridge import Ridge, shrunk_weights

CANDIDATES = 500
# Shares of the penalty at which the first probe enters.
PENALTIES = np.geomspace(1, 0.02, 30)
SAMPLES_PER_PROBE, MIN_ACTIVE, MAX_ACTIVE = 4, 25, 200


class Training(NamedTuple):
    """The samples that a model may learn from."""

    samples: Array
    covariates: Array  # orthonormal rows over these samples
    residuals: Array  # what the covariates leave of each target


class Path(NamedTuple):
    probes: Array
    weights: Array  # penalties x probes


def _path(x: Array, training: Training, products: Array, penalties: Array) -> Path:
    size, count = len(training.samples), min(CANDIDATES, len(x))
    candidates = np.sort(np.argpartition(-np.abs(products), count - 1)[:count])
    rows, covariates = x[candidates].take(training.samples, axis=1), training.covariates.astype(np.float32)
    rows -= (rows @ covariates.T) @ covariates
    most = min(int(np.clip(size // SAMPLES_PER_PROBE, MIN_ACTIVE, MAX_ACTIVE)), max(size - len(covariates) - 1, 1))
    gram = new_gram(rows, np.arange(count, dtype=np.int32), most)
    no_fold, nobody = (np.empty((0, 0)), np.empty(0)), np.empty(0, np.int32)
    xty = products[candidates].astype(float)
    entered, weights = lasso_path(gram, *no_fold, xty, 0.0, nobody, size * penalties, 0.0, most)
    return Path(candidates[entered], weights)


def lasso_paths(x: Array, trainings: list[Training]) -> list[list[Path]]:
    """For each set of samples, a path for each target. All share the penalties of the first set."""
    residuals = np.zeros((len(trainings), len(trainings[0].residuals), x.shape[1]), np.float32)
    for padded, training in zip(residuals, trainings, strict=True):
        padded[:, training.samples] = training.residuals
    # One pass over the matrix screens for every set: a sample outside a set has a residual of zero.
    products = (x @ residuals.reshape(-1, x.shape[1]).T).T.reshape(len(trainings), -1, len(x))
    entries = np.abs(products[0]).max(axis=1).astype(float) / len(trainings[0].samples)
    return [
        [_path(x, training, row, entry * PENALTIES) for row, entry in zip(rows, entries, strict=True)]
        for training, rows in zip(trainings, products, strict=True)
    ]


FOLDS, SIGNATURE_SIZE = 5, 25
# Covariates that are collinear to this precision in a fold share their weight.
COLLINEAR = 1e-6


class Features(NamedTuple):
    x: Array  # probes x samples: transformed, with the covariates left in
    similarity: Array  # x'x / p
    terms: Array  # a row for each number or category among the covariates
    batch_terms: int = 0  # the first of those rows are a batch whose means were removed from x


class ProbeWeights(NamedTuple):
    """With a row for each target. The lasso weighs a few probes, and ridge all, by way of the samples."""

    probes: Array
    weights: Array
    duals: Array | None = None
    ridge_share: float = 0.0

    def scores(self, features: Features) -> Array:
        scores = self.weights @ features.x[self.probes]
        return np.asarray(scores if self.duals is None else scores + self.duals @ features.similarity)

    def of_all_probes(self, x: Array) -> Array:
        weights = np.zeros((len(x), len(self.weights)), np.float32)
        weights[self.probes] = self.weights.T
        return weights if self.duals is None else weights + x @ self.duals.T.astype(np.float32) / len(x)


class Model(NamedTuple):
    probes: ProbeWeights
    term_weights: Array  # terms x targets
    predicted: Array  # targets x all samples


def draw_folds(outcome: Outcome, rng: np.random.Generator) -> Array:
    """Each class, or the events, are dealt evenly, within each pooled cohort. A matched set stays whole."""
    if outcome.sets is not None:
        sets, place = np.unique(outcome.sets, return_inverse=True)
        return np.asarray(rng.permutation(len(sets))[place] % FOLDS)
    n = len(outcome.values)
    folds = np.empty(n, np.int64)
    folds[np.lexsort([rng.permutation(n), crossed(outcome.balanced, outcome.cohorts)])] = np.arange(n) % FOLDS
    return folds


def _with_terms(probes: ProbeWeights, features: Features, samples: Array, targets: Array, noise: float) -> Model:
    """The covariates and the intercept get what the probes leave. `noise` is the squared error of a new sample."""
    scores = probes.scores(features)
    terms = features.terms - features.terms[:, samples].mean(axis=1, keepdims=True)
    rest = targets - scores[:, samples]
    term_weights = shrunk_weights(terms[:, samples], rest, noise)
    return Model(probes, term_weights, scores + term_weights.T @ terms + rest.mean(axis=1, keepdims=True))


def _training(terms: Array, samples: Array, targets: Array) -> Training:
    covariates = covariate_axes(terms[:, samples])
    return Training(samples, covariates, project_off(targets, covariates))


def _lasso_residuals(
    features: Features, samples: Array, targets: Array, folds: Array, paths: list[list[Path]]
) -> Array:
    """Penalties x targets x samples: what the fit without each inner fold leaves of it."""
    residuals = np.empty((len(PENALTIES), *targets.shape))
    for fold, fold_paths in enumerate(paths):
        held = folds == fold
        terms = features.terms[:, samples]
        terms = np.vstack([terms - terms[:, ~held].mean(axis=1, keepdims=True), np.ones(len(samples))])
        fit_of_terms = np.linalg.pinv(terms[:, ~held], rcond=COLLINEAR)
        for at, path in enumerate(fold_paths):
            rest = targets[at] - path.weights @ features.x[path.probes][:, samples]
            residuals[:, at, held] = rest[:, held] - rest[:, ~held] @ fit_of_terms @ terms[:, held]
    return residuals


def _ridge_share(of_ridge: Array, of_lasso: Array) -> float:
    """In the blend of the two that has the least squared error, from their residuals."""
    gap = of_lasso - of_ridge
    return float(np.clip(np.vdot(of_lasso, gap) / np.vdot(gap, gap), 0, 1)) if gap.any() else 0.0


def _at_penalty(paths: list[Path], point: int) -> ProbeWeights:
    probes = np.unique(np.concatenate([path.probes for path in paths]))
    weights = np.zeros((len(paths), len(probes)))
    for row, path in zip(weights, paths, strict=True):
        row[np.searchsorted(probes, path.probes)] = path.weights[point]
    used = weights.any(axis=0)
    return ProbeWeights(probes[used], weights[:, used])


def _signature(paths: list[Path], errors: Array) -> ProbeWeights:
    """At the best of the penalties that keep it short. The first penalty keeps no probe."""
    choices = (_at_penalty(paths, point) for point in np.argsort(errors, kind="stable"))
    return next(choice for choice in choices if len(choice.probes) <= SIGNATURE_SIZE)


def _best_and_signature(features: Features, samples: Array, targets: Array, folds: Array) -> tuple[Model, Model]:
    """Ridge suits a broad signal and the lasso a narrow one. Folds within the training samples blend them."""
    whole = _training(features.terms, samples, targets)
    inner = [_training(features.terms, samples[folds != fold], targets[:, folds != fold]) for fold in range(FOLDS)]
    paths, *inner_paths = lasso_paths(features.x, [whole, *inner])
    residuals = _lasso_residuals(features, samples, targets, folds, inner_paths)
    errors = (residuals**2).sum(axis=(1, 2))
    point = int(np.argmin(errors))
    lasso = _at_penalty(paths, point)

    ridge = Ridge(features.similarity[np.ix_(samples, samples)], whole.covariates, targets)
    share = _ridge_share(ridge.held_out_residuals(folds), residuals[point])
    duals = np.zeros((len(targets), features.x.shape[1]))
    duals[:, samples] = share * ridge.duals
    best = ProbeWeights(lasso.probes, (1 - share) * lasso.weights, duals, share)
    noise = errors[point] / len(samples)
    signature = _signature(paths, errors)
    return _with_terms(best, features, samples, targets, noise), _with_terms(
        signature, features, samples, targets, noise
    )


def fit_models(features: Features, samples: Array, outcome: Outcome, rng: np.random.Generator) -> dict[str, Model]:
    """`outcome` is the outcome of `samples` alone. Without covariates there are only two models."""
    targets, folds = outcome.targets(), draw_folds(outcome, rng)
    # Batch means come from all samples, so a held-out one mirrors the rest of its batch. Allowing for the batch in
    # the fit keeps a model of expression alone from learning that.
    batch_only = features._replace(terms=features.terms[: features.batch_terms])
    alone, signature = _best_and_signature(batch_only, samples, targets, folds)
    if features.batch_terms:
        alone = _with_terms(alone.probes, features._replace(terms=features.terms[:0]), samples, targets, 0.0)
    if not len(features.terms):
        return {"expression": alone, "signature": signature}
    no_probes = ProbeWeights(np.empty(0, int), np.empty((len(targets), 0)))
    both, signature = _best_and_signature(features, samples, targets, folds)
    _, covariates, residuals = _training(features.terms, samples, targets)
    noise = (residuals**2).sum() / max(len(samples) - len(covariates), 1)
    return {
        "covariates": _with_terms(no_probes, features, samples, targets, noise),
        "expression": alone._replace(term_weights=np.zeros_like(both.term_weights)),
        "both": both,
        "signature": signature,
    }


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
    features: Features, outcome: Outcome, rng: np.random.Generator, threads: int = 1, repeats: int | None = None
) -> Validated:
    n = len(outcome.values)
    splits = [draw_folds(outcome, rng) for _ in range(repeats or repeats_for(n))]
    trainings = [np.arange(n), *(np.flatnonzero(folds != fold) for folds in splits for fold in range(FOLDS))]

    def fit(task: tuple[Array, np.random.Generator]) -> dict[str, Model]:
        samples, own_rng = task
        return fit_models(features, samples, outcome.take(samples), own_rng)

    final, *fits = thread_map(fit, zip(trainings, rng.spawn(len(trainings)), strict=True), threads)
    measures, held_out = {}, {}
    for name in final:
        by_fold = np.reshape([one[name].predicted for one in fits], (len(splits), FOLDS, -1, n))
        predicted = [rows[folds, :, np.arange(n)].T for rows, folds in zip(by_fold, splits, strict=True)]
        measures[name] = averaged([outcome.measure(*pair) for pair in zip(predicted, splits, strict=True)])
        held_out[name] = np.mean(predicted, axis=0)
    return Validated(measures, held_out, final, len(splits))


def leave_cohorts_out(
    features: Features, outcome: Outcome, cohorts: Array, rng: np.random.Generator, threads: int = 1
) -> list[dict[str, Measure]]:
    """For each cohort, the measures in it of the models fitted to all the others."""

    def measures_in(task: tuple[int, np.random.Generator]) -> dict[str, Measure]:
        inside, others = cohorts == task[0], np.flatnonzero(cohorts != task[0])
        measures = {}
        for name, model in fit_models(features, others, outcome.take(others), task[1]).items():
            found, influence = outcome.take(inside).measure(model.predicted[:, inside]), np.zeros(len(cohorts))
            influence[inside] = found.influence
            measures[name] = found._replace(influence=influence)
        return measures

    labels = np.unique(cohorts).tolist()
    return thread_map(measures_in, zip(labels, rng.spawn(len(labels)), strict=True), threads)

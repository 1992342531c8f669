"""Models that predict the outcome, and their repeated cross-validation (Stone 1974).

    lasso weights = argmin |y - x'w|^2 / (2 n) + penalty |w|_1        (Tibshirani 1996)
    prediction = (s w_ridge + (1 - s) w_lasso)' x + b' terms

The lasso sees the probes that are most correlated with the target (Fan and Lv 2008). Its penalty and the share s are
those of least squared error in folds within the training samples (stacking; Breiman 1996). The signature is the lasso
alone.

Screening and tuning are redone in every training set. So the measures tell how the procedure does on four fifths of
such a cohort, not how the one final model does (Bates, Hastie and Tibshirani 2024).
"""

from typing import NamedTuple, Self

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.kernels.lasso import lasso_path, new_gram
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import LARGE, covariate_axes, crossed, project_off, similarity
from sdaflow.stats.measures import Measure, averaged
from sdaflow.stats.ridge import COLLINEAR, RidgeFit, cp_weights, fit_ridge

FOLDS, SIGNATURE_SIZE, CANDIDATES = 5, 25, 500
# The luck of the split matters less in a large cohort, where a repeat costs most.
MAX_REPEATS, SAMPLES_OVER_REPEATS = 5, 1500
# Shares of the penalty at which the first probe enters.
PENALTIES = np.geomspace(1, 0.02, 30)
# Of ridge in what a panel aims at, so that there is something where the lasso keeps no probe.
LEAST_SHARE = 0.05
SAMPLES_PER_PROBE, MIN_ACTIVE, MAX_ACTIVE = 4, 25, 200


class Features(NamedTuple):
    """What the models may use of every sample."""

    x: Array  # probes x samples: transformed, with the covariates left in
    similarity: Array | None  # x'x / p; None with many samples
    terms: Array  # a row for each number or category among the covariates
    batch_terms: int = 0  # the first of those rows are a batch whose means were removed from x

    @classmethod
    def of(cls, x: Array, terms: Array, batch_terms: int = 0, threads: int = 1) -> Self:
        return cls(x, similarity(x, threads) if x.shape[1] <= LARGE else None, terms, batch_terms)


class Training(NamedTuple):
    """The samples that a model may learn from."""

    samples: Array
    covariates: Array  # orthonormal rows over these samples
    residuals: Array  # what the covariates leave of each target

    @classmethod
    def of(cls, terms: Array, samples: Array, targets: Array) -> Self:
        """`terms` are those of all samples, and `targets` those of `samples` alone."""
        covariates = covariate_axes(terms[:, samples])
        return cls(samples, covariates, project_off(targets, covariates))


def products_with(x: Array, trainings: list[Training]) -> Array:
    """Trainings x targets x probes, in one pass over the matrix: a sample outside a set has a residual of zero."""
    residuals = np.zeros((len(trainings), len(trainings[0].residuals), x.shape[1]), np.float32)
    for padded, training in zip(residuals, trainings, strict=True):
        padded[:, training.samples] = training.residuals
    return np.asarray((x @ residuals.reshape(-1, x.shape[1]).T).T.reshape(len(trainings), -1, len(x)))


def strongest(products: Array, count: int = CANDIDATES) -> Array:
    """The positions of the products that are largest in size, in rising order of position."""
    count = min(count, len(products))
    return np.sort(np.argpartition(-np.abs(products), count - 1)[:count])


class Path(NamedTuple):
    probes: Array
    weights: Array  # penalties x probes


def _path(x: Array, training: Training, products: Array, penalties: Array) -> Path:
    size, candidates = len(training.samples), strongest(products)
    rows, covariates = x[candidates].take(training.samples, axis=1), training.covariates.astype(np.float32)
    rows -= (rows @ covariates.T) @ covariates
    if size > LARGE:  # the path asks only for the rows' products, which a square root of them has too
        values, vectors = np.linalg.eigh((rows @ rows.T).astype(float))
        rows = np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0)), np.float32)
    most = min(int(np.clip(size // SAMPLES_PER_PROBE, MIN_ACTIVE, MAX_ACTIVE)), max(size - len(covariates) - 1, 1))
    gram = new_gram(rows, np.arange(len(rows), dtype=np.int32), most)
    no_fold, nobody = (np.empty((0, 0)), np.empty(0)), np.empty(0, np.int32)
    xty = products[candidates].astype(float)
    entered, weights = lasso_path(gram, *no_fold, xty, 0.0, nobody, size * penalties, 0.0, most)
    return Path(candidates[entered], weights)


def lasso_paths(x: Array, trainings: list[Training]) -> list[list[Path]]:
    """For each set of samples, a path for each target. All share the penalties of the first set."""
    products = products_with(x, trainings)
    entries = np.abs(products[0]).max(axis=1).astype(float) / len(trainings[0].samples)
    return [
        [_path(x, training, row, entry * PENALTIES) for row, entry in zip(rows, entries, strict=True)]
        for training, rows in zip(trainings, products, strict=True)
    ]


class FittedScores(NamedTuple):
    """What the probes predict of all samples, by a fit to some and by those without each fold of them."""

    scores: Array  # targets x all samples
    folds: Array  # of the training samples
    fold_scores: Array  # folds x targets x all samples


class ProbeWeights(NamedTuple):
    """With a row for each target. The lasso weighs a few probes, and ridge all, by way of the samples."""

    probes: Array
    weights: Array
    ridge: RidgeFit | None = None
    ridge_share: float = 0.0
    fitted: FittedScores | None = None  # what a panel aims at

    def scores(self, x: Array) -> Array:
        scores = self.weights @ x[self.probes]
        return np.asarray(scores if self.ridge is None else scores + self.ridge_share * self.ridge.scores)

    def of_all_probes(self, x: Array) -> Array:
        weights = np.zeros((len(x), len(self.weights)), np.float32)
        weights[self.probes] = self.weights.T
        if self.ridge is None:
            return weights
        return np.asarray(weights + x @ (self.ridge_share * self.ridge.duals).T.astype(np.float32) / len(x))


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
    scores = probes.scores(features.x)
    terms = features.terms - features.terms[:, samples].mean(axis=1, keepdims=True)
    rest = targets - scores[:, samples]
    term_weights = cp_weights(terms[:, samples], rest, noise)
    return Model(probes, term_weights, scores + term_weights.T @ terms + rest.mean(axis=1, keepdims=True))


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
    whole = Training.of(features.terms, samples, targets)
    inner = [Training.of(features.terms, samples[folds != fold], targets[:, folds != fold]) for fold in range(FOLDS)]
    paths, *inner_paths = lasso_paths(features.x, [whole, *inner])
    residuals = _lasso_residuals(features, samples, targets, folds, inner_paths)
    errors = (residuals**2).sum(axis=(1, 2))
    point = int(np.argmin(errors))
    lasso = _at_penalty(paths, point)

    ridge = fit_ridge(features.x, features.similarity, samples, whole.covariates, targets, folds)
    share = _ridge_share(ridge.held_out_residuals, residuals[point])
    of_lasso = np.array([_at_penalty(own, point).scores(features.x) for own in (paths, *inner_paths)])
    blend = (1 - share) * of_lasso + max(share, LEAST_SHARE) * np.array([ridge.scores, *ridge.fold_scores])
    best = ProbeWeights(
        lasso.probes, (1 - share) * lasso.weights, ridge, share, FittedScores(blend[0], folds, blend[1:])
    )
    noise = errors[point] / len(samples)
    signature = _with_terms(_signature(paths, errors), features, samples, targets, noise)
    return _with_terms(best, features, samples, targets, noise), signature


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
    _, covariates, residuals = Training.of(features.terms, samples, targets)
    noise = (residuals**2).sum() / max(len(samples) - len(covariates), 1)
    return {
        "covariates": _with_terms(no_probes, features, samples, targets, noise),
        "expression": alone._replace(term_weights=np.zeros_like(both.term_weights)),
        "both": both,
        "signature": signature,
    }


class Fit(NamedTuple):
    """The models of one set of training samples."""

    samples: Array
    models: dict[str, Model]

    @property
    def fitted(self) -> FittedScores:
        """Of the full model, given the covariates."""
        fitted = self.models.get("both", self.models["expression"]).probes.fitted
        assert fitted is not None
        return fitted


def _fit_each(
    features: Features, outcome: Outcome, trainings: list[Array], rng: np.random.Generator, threads: int
) -> list[Fit]:
    def fit(task: tuple[Array, np.random.Generator]) -> Fit:
        samples, own_rng = task
        return Fit(samples, fit_models(features, samples, outcome.take(samples), own_rng))

    return thread_map(fit, zip(trainings, rng.spawn(len(trainings)), strict=True), threads)


class CrossValidation(NamedTuple):
    outcome: Outcome
    splits: Array  # repeats x samples: each sample's fold
    final: Fit  # to all samples
    fits: list[Fit]  # without each fold of each repeat

    @property
    def models(self) -> dict[str, Model]:
        return self.final.models

    def out_of_fold(self, by_fit: list[Array]) -> Array:
        """From each fit's rows x samples to repeats x rows x samples, each sample from the fit that did not see it."""
        repeats, n = self.splits.shape
        by_fold = np.reshape(by_fit, (repeats, FOLDS, -1, n))
        return np.array([rows[folds, :, np.arange(n)].T for rows, folds in zip(by_fold, self.splits, strict=True)])

    def predicted(self, model: str) -> Array:
        return self.out_of_fold([fit.models[model].predicted for fit in self.fits])

    def measure(self, predicted: Array) -> Measure:
        """Of repeats x targets x samples."""
        return averaged([self.outcome.measure(*pair) for pair in zip(predicted, self.splits, strict=True)])

    @property
    def measures(self) -> dict[str, Measure]:
        return {model: self.measure(self.predicted(model)) for model in self.models}


def cross_validate(
    features: Features, outcome: Outcome, rng: np.random.Generator, threads: int = 1, repeats: int | None = None
) -> CrossValidation:
    """Fit the models to all samples, and without each fold. By default a small cohort gets more `repeats`."""
    n = len(outcome.values)
    repeats = repeats or int(np.clip(SAMPLES_OVER_REPEATS // n, 1, MAX_REPEATS))
    splits = np.array([draw_folds(outcome, rng) for _ in range(repeats)])
    trainings = [np.arange(n), *(np.flatnonzero(folds != fold) for folds in splits for fold in range(FOLDS))]
    final, *fits = _fit_each(features, outcome, trainings, rng, threads)
    return CrossValidation(outcome, splits, final, fits)


def leave_cohorts_out(
    features: Features, outcome: Outcome, cohorts: Array, rng: np.random.Generator, threads: int = 1
) -> list[Fit]:
    """For each pooled cohort, the models fitted to all the others."""
    return _fit_each(features, outcome, [np.flatnonzero(cohorts != it) for it in np.unique(cohorts)], rng, threads)


def measure_outside(fit: Fit, outcome: Outcome, predicted: Array) -> Measure:
    """Of targets x all samples, in those that the fit did not see."""
    outside, influence = np.ones(len(outcome.values), bool), np.zeros(len(outcome.values))
    outside[fit.samples] = False
    found = outcome.take(outside).measure(predicted[:, outside])
    influence[outside] = found.influence
    return found._replace(influence=influence)

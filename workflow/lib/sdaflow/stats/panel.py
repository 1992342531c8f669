"""The choice of a small panel, with its size, link and cut-off.

    score = sum of weight x clip((value - centre) / scale, -4, 4)

The target is what the full model fits, the blend of ridge regression and the lasso, as that has less noise than the
outcome (projection predictive selection: Piironen, Paasiniemi and Vehtari 2020). With c the probes' covariances with
it, R their correlations and S = t R + (1 - t) I, all given the covariates, each step adds the probe of the largest
c^2 / S_jj after sweeping out those chosen. The weights are S^-1 c. A small study does best with nearly equal weights
on the strongest probes, and a large one can afford to avoid redundant ones: t = n / (n + 1200), and at least 0.2.

The size, the link and the cut-off come from out-of-fold scores. So a panel that is to be measured in a fold has folds
of its own within its training samples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import DEFAULT_SENSITIVITY, PanelSettings
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import centred_within, unit_rows
from sdaflow.stats.prediction import CrossValidation, Features, Fit, Training, products_with, strongest
from sdaflow.stats.risk import Link, RiskOutcome, cut_off_for, fit_link

HALF_TRUSTED, LEAST_TRUST = 1200, 0.2
LARGEST_AUTO = 20
KEPT_GAIN = 0.9  # `auto` takes the smallest size that has this share of the best model's gain over chance
# A probe that the covariates all but determine would otherwise get a huge weight for the little that is left of it.
LEAST_SPREAD = 0.25


class PanelData(NamedTuple):
    """All that a panel is made from, for all samples."""

    features: Features
    standardised: Callable[[Array], Array]  # from probes to their clipped z-scores, probes x samples
    outcome: Outcome
    observed: RiskOutcome
    terms: Array  # the covariates of the link
    allowed: Array  # the probes that may be chosen
    keep: list[Array]  # one probe of each must be
    settings: PanelSettings

    @property
    def sizes(self) -> range:
        largest = min(max(LARGEST_AUTO, self.settings.size or 0, len(self.keep)), len(self.allowed))
        return range(max(len(self.keep), 1), largest + 1)


def _trust(outcome: Outcome) -> float:
    """A study is worth at most four times its rarer class, or its events."""
    worth = min(len(outcome.values), 4 * int(np.unique(outcome.balanced, return_counts=True)[1].min()))
    return max(worth / (worth + HALF_TRUSTED), LEAST_TRUST)


def forward_selection(rows: Array, target: Array, size: int, keep: list[Array], trust: float) -> tuple[Array, Array]:
    """Choose rows one by one, under the shrunk correlations.

    Parameters
    ----------
    rows : ndarray of shape (n_candidates, n_samples)
        Standardised.
    target : ndarray of shape (n_samples,)
    size : int
    keep : list of ndarray
        The first steps each choose among one of these.
    trust : float
        The correlations' share t in S.

    Returns
    -------
    chosen : ndarray of shape (size,)
    weights : ndarray of shape (size, size)
        Row k has those of the first k + 1 rows chosen.
    """
    n = rows.shape[1]
    covariances = (rows @ target.astype(rows.dtype)).astype(float) / n
    variances = trust * np.einsum("ij,ij->i", rows, rows, dtype=float) / n + 1 - trust
    # The rows of `factor` build up S's Cholesky factor, and `along` is c in its coordinates.
    chosen, factor, along = np.empty(size, int), np.zeros((size, len(rows))), np.empty(size)
    for step in range(size):
        gains = covariances**2 / variances
        if step < len(keep):
            gains[keep[step]] += gains.max() + 1
        gains[chosen[:step]] = -1
        best = chosen[step] = np.argmax(gains)
        column = trust * (rows @ rows[best]) / n - factor[:step, best] @ factor[:step]
        column[best] = variances[best]
        factor[step], along[step] = column / np.sqrt(variances[best]), covariances[best] / np.sqrt(variances[best])
        covariances -= factor[step] * along[step]
        variances -= factor[step] ** 2
        variances[best] = 1
    return chosen, np.cumsum(np.linalg.inv(np.triu(factor[:, chosen])) * along, axis=1).T


class PanelsBySize(NamedTuple):
    """The panels of every size that one set of samples gives."""

    probes: Array  # in the order chosen
    weights: Array  # sizes x probes: each score has the standard deviation 1 in those samples
    means: Array  # of each score there

    def scores(self, data: PanelData) -> Array:
        """Sizes x all samples, from size 1."""
        return np.asarray(self.weights @ data.standardised(self.probes) - self.means[:, None])


def _select(data: PanelData, fit: Fit, in_folds: bool) -> list[PanelsBySize]:
    """From a fit's samples, and perhaps from those without each of its inner folds."""
    full = fit.fitted
    fitted = [(fit.samples, full.scores)]
    fitted += [(fit.samples[full.folds != fold], it) for fold, it in enumerate(full.fold_scores) if in_folds]
    trainings = [Training.of(data.features.terms, samples, scores[:, samples]) for samples, scores in fitted]
    screened = [
        np.unique(np.concatenate([data.allowed[strongest(products[data.allowed])], *data.keep]))
        for (products,) in products_with(data.features.x, trainings)
    ]
    needed = np.unique(np.concatenate(screened))
    values = data.standardised(needed)
    compared, selections = centred_within(data.outcome.stratum, values), []
    for (samples, covariates, (target,)), candidates in zip(trainings, screened, strict=True):
        places, axes = np.searchsorted(needed, candidates), covariates.astype(np.float32)
        rows = compared[places].take(samples, axis=1)
        rows -= (rows @ axes.T) @ axes
        spread = np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows) / len(samples)), LEAST_SPREAD)
        rows /= spread[:, None]
        keep = [np.searchsorted(candidates, probes) for probes in data.keep]
        chosen, weights = forward_selection(
            rows, unit_rows(target), data.sizes[-1], keep, _trust(data.outcome.take(samples))
        )
        weights /= spread[chosen]
        scores = weights @ values[places[chosen]].take(samples, axis=1)
        sd = np.where(np.ptp(scores, axis=1) > 0, scores.std(axis=1), 1)
        selections.append(PanelsBySize(candidates[chosen], weights / sd[:, None], scores.mean(axis=1) / sd))
    return selections


class Panel(NamedTuple):
    probes: Array
    weights: Array
    link: Link
    cut_off: float
    by_size: Array  # the score of every size, in all samples

    @property
    def scores(self) -> Array:
        return np.asarray(self.by_size[len(self.probes) - 1])


def _auto_size(data: PanelData, samples: Array, held_out: Array) -> int:
    """By the correlation with the trend, given the covariates. `held_out` ends with the full model's."""
    outcome = data.outcome.take(samples)
    _, covariates, (target,) = Training.of(data.features.terms, samples, outcome.targets())
    rows = centred_within(outcome.stratum, held_out)
    gains = (unit_rows(rows - (rows @ covariates.T) @ covariates) @ target).mean(axis=0)
    sizes = np.array(data.sizes)
    own = gains[sizes - 1]
    return int(sizes[np.argmax(own >= min(KEPT_GAIN * max(own.max(), gains[-1]), own.max()))])


def _lock(data: PanelData, samples: Array, selection: PanelsBySize, held_out: Array) -> Panel:
    """`held_out` is repeats x (sizes + 1) x `samples`: the out-of-fold scores of each size, and the full model's."""
    settings, observed = data.settings, data.observed.take(samples)
    size = settings.size or _auto_size(data, samples, held_out)
    scores = held_out[:, size - 1]
    return Panel(
        selection.probes[:size],
        selection.weights[size - 1, :size],
        fit_link(observed, scores, data.terms[:, samples]),
        cut_off_for(observed, scores, settings.sensitivity or DEFAULT_SENSITIVITY, settings.specificity),
        selection.scores(data),
    )


def _with_full_model(by_size: Array, full_scores: Array, samples: Array) -> Array:
    own = full_scores[:, samples]
    return np.vstack([by_size, (full_scores - own.mean()) / (own.std() or 1)])


def panel_of(data: PanelData, fit: Fit) -> Panel:
    """The panel of a fit's training samples. No other sample's outcome is looked at."""
    whole, *inner = _select(data, fit, in_folds=True)
    held_out = np.empty((data.sizes[-1] + 1, len(fit.samples)))
    for fold, (selection, full_scores) in enumerate(zip(inner, fit.fitted.fold_scores, strict=True)):
        held = fit.fitted.folds == fold
        held_out[:, held] = _with_full_model(selection.scores(data), full_scores, fit.samples[~held])[
            :, fit.samples[held]
        ]
    return _lock(data, fit.samples, whole, held_out[None])


def cross_validate_panel(data: PanelData, validation: CrossValidation, threads: int = 1) -> tuple[Panel, list[Panel]]:
    """The panel of all samples, and that of each of `validation.fits`."""
    panels = thread_map(lambda fit: panel_of(data, fit), validation.fits, threads)
    rows = [
        _with_full_model(panel.by_size, fit.fitted.scores, fit.samples)
        for panel, fit in zip(panels, validation.fits, strict=True)
    ]
    (selection,) = _select(data, validation.final, in_folds=False)
    return _lock(data, validation.final.samples, selection, validation.out_of_fold(rows)), panels

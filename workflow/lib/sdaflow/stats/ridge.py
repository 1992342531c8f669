"""Ridge regression (Hoerl and Kennard 1970), on a few rows or on all probes.

With x and y projected off the covariates, which are not penalised, K = x'x / p and P = (K + penalty I)^-1:

    duals = P y,  weights = x duals / p
    residual of sample i, left out = (P y)_i / P_ii       (Allen 1974)
    residuals of a fold F, left out = (P_FF)^-1 (P y)_F

Decomposing K takes the cube of the samples. With many of them K is never formed: Lanczos's iteration finds P y for
every penalty at once, at one pass over x for each step (Frommer and Maass 1999).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, spans
from sdaflow.stats.design import Spectrum, project_off

# Multiples of K's mean eigenvalue, from nearly an exact fit to nearly none.
PENALTIES = np.geomspace(1e-2, 1e3, 16)
LEFT_OUT_PENALTIES = np.geomspace(1e-2, 1e2, 9)
# For standardised rows, in multiples of the number of samples.
GCV_PENALTIES, CP_PENALTIES = np.logspace(-4, 2, 37), np.geomspace(1e-4, 30, 23)
TINY = 1e-9
# Covariates that are collinear to this precision in a fold share their weight.
COLLINEAR = 1e-6
MAX_STEPS, STEPS_BETWEEN_CHECKS, TOLERANCE = 60, 3, 3e-3
CELLS_A_BLOCK, LEAST_BLOCK = 2**19, 32


def _weights(rows: Array, targets: Array, penalties: Array, risk: Callable[[Array, Array], Array]) -> Array:
    """At the penalty of least `risk`, a function of each penalty's residual sum of squares and degrees of freedom."""
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    coordinates, penalties = right @ targets.T, rows.shape[1] * penalties
    kept, squares = singular**2 / (singular**2 + penalties[:, None]), (coordinates**2).sum(axis=1)
    rss = max((targets**2).sum() - squares.sum(), 0) + (1 - kept) ** 2 @ squares
    penalty = penalties[np.argmin(risk(rss, kept.sum(axis=1)))]
    return np.asarray(left * (singular / (singular**2 + penalty)) @ coordinates)


def gcv_weights(rows: Array, target: Array, df: int) -> Array:
    """At the penalty of least generalised cross-validation error, RSS / (df - df of the fit)^2 (Golub et al. 1979).

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_samples)
    target : ndarray of shape (n_samples,)
    df : int
        The degrees of freedom that the covariates leave.

    Returns
    -------
    ndarray of shape (n_rows,)
    """
    return _weights(rows, target[None], GCV_PENALTIES, lambda rss, used: rss / np.maximum(df - used, TINY) ** 2)[:, 0]


def cp_weights(rows: Array, targets: Array, noise: float) -> Array:
    """At the penalty of least Cp = RSS + 2 noise df (Mallows 1973).

    Least squares would let the noise in many categories, such as plates, drown a small cohort's predictions.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_samples)
        Centred.
    targets : ndarray of shape (n_targets, n_samples)
    noise : float
        The variance of the errors, summed over the targets.

    Returns
    -------
    ndarray of shape (n_rows, n_targets)
    """
    return _weights(rows, targets, CP_PENALTIES, lambda rss, used: rss + 2 * noise * used)


def _left_out(spectrum: Spectrum, targets: Array, penalties: Array, covariates: Array | None) -> tuple[Array, Array]:
    """For each penalty, P's eigenvalues and the left-out residuals. An infinite one leaves the covariates alone."""
    values, vectors, rest = spectrum.values, spectrum.vectors, spectrum.rest
    df = len(values) if covariates is None else targets.shape[1] - len(covariates)
    penalties = penalties[:, None] * max((values.sum() + rest * (df - len(values))) / df, TINY)
    # In units of 1 / (rest + penalty), so that the directions which the spectrum lacks have the eigenvalue 1.
    shrinkages = (1 + rest / penalties) / (1 + values / penalties)
    factors = (shrinkages if covariates is None else shrinkages - 1).astype(vectors.dtype)
    duals = (factors[:, None] * (targets.astype(vectors.dtype) @ vectors.T)) @ vectors
    diagonals = sum(factors[:, span] @ vectors[span] ** 2 for span in spans(len(values), 256))
    if covariates is not None:
        duals, diagonals = duals + project_off(targets, covariates), diagonals + 1 - (covariates**2).sum(axis=0)
    return shrinkages, duals / (diagonals + TINY * np.max(diagonals, axis=1, keepdims=True))[:, None]


def left_out_prediction(spectrum: Spectrum, targets: Array, covariates: Array | None = None) -> Array:
    """What ridge regression on all probes adds to the covariates, for each sample from all the others.

    Parameters
    ----------
    spectrum : Spectrum
    targets : ndarray of shape (n_targets, n_samples)
    covariates : ndarray of shape (n_rows, n_samples), optional
        The design's orthonormal rows. They are needed where the spectrum has fewer vectors than the design has
        degrees of freedom.

    Returns
    -------
    ndarray of shape (n_targets, n_samples)
    """
    *residuals, without_probes = _left_out(spectrum, targets, np.append(LEFT_OUT_PENALTIES, np.inf), covariates)[1]
    return np.asarray(without_probes - min(residuals, key=np.linalg.norm))


class RidgeFit(NamedTuple):
    """A fit to some training samples, and the fits without each fold of them. Scores leave the covariates out."""

    duals: Array  # targets x all samples; zero outside the training samples
    scores: Array  # targets x all samples
    fold_scores: Array  # folds x targets x all samples
    held_out_residuals: Array  # targets x training samples


def fit_ridge(
    x: Array, similarity: Array | None, samples: Array, covariates: Array, targets: Array, folds: Array
) -> RidgeFit:
    """Ridge on all probes, at the penalty that predicts held-out samples best.

    Parameters
    ----------
    x : ndarray of shape (n_probes, n_samples)
        Rows of variance 1.
    similarity : ndarray of shape (n_samples, n_samples), or None
        K. Without it the fit is iterative, and linear in the samples.
    samples : ndarray of shape (n_training,)
        The positions of the samples to learn from.
    covariates : ndarray of shape (n_rows, n_training)
        Orthonormal rows, with the intercept.
    targets : ndarray of shape (n_targets, n_training)
    folds : ndarray of shape (n_training,)
        Labels from 0.

    Returns
    -------
    RidgeFit
    """
    if similarity is None:
        return _by_iteration(x, samples, covariates, targets, folds)
    return _by_decomposition(similarity, samples, covariates, targets, folds)


def _by_decomposition(similarity: Array, samples: Array, covariates: Array, targets: Array, folds: Array) -> RidgeFit:
    own = similarity[np.ix_(samples, samples)]
    # K projected off the covariates, whose own axes get the eigenvalue -1 and so come first.
    on_covariates = covariates @ own
    inner = on_covariates @ covariates.T - np.eye(len(covariates))
    half = covariates.T @ (on_covariates - inner @ covariates / 2)
    values, columns = np.linalg.eigh(own - half - half.T)
    values, vectors = np.maximum(values[len(covariates) :], 0), columns[:, len(covariates) :].T

    shrinkages, left_out = _left_out(Spectrum(values, vectors), targets, PENALTIES, None)
    best = int(np.argmin((left_out**2).sum(axis=(1, 2))))
    inverse = shrinkages[best] / (PENALTIES[best] * max(values.mean(), TINY))
    duals = np.zeros((folds.max() + 2, len(targets), len(similarity)))
    duals[..., samples] = whole = (targets @ vectors.T * inverse) @ vectors
    residuals = np.empty(targets.shape)
    for fold in np.unique(folds):
        held = folds == fold
        scaled = vectors[:, held].T * inverse
        block = scaled @ vectors[:, held] + TINY * inverse.max() * np.eye(len(scaled))
        residuals[:, held] = np.linalg.solve(block, whole[:, held].T).T
        duals[fold + 1][:, samples] -= residuals[:, held] @ scaled @ vectors
    scores = duals @ similarity
    return RidgeFit(duals[0], scores[0], scores[1:], residuals)


def _times_similarity(rows: Array, x: Array) -> Array:
    """rows K. A block of probes is used twice while it is in the cache."""
    product, rows = np.zeros(rows.shape), rows.astype(np.float32)
    for span in spans(len(x), max(CELLS_A_BLOCK // x.shape[1], LEAST_BLOCK)):
        product += (rows @ x[span].T) @ x[span]
    return product / len(x)


def _by_iteration(x: Array, samples: Array, covariates: Array, targets: Array, folds: Array) -> RidgeFit:
    """With Q an orthonormal basis of y, K y, K^2 y, ..., the duals are Q' (Q K Q' + penalty I)^-1 Q y.

    The whole fit and those without each fold run side by side: arrays are fits x targets x steps x samples.
    """
    kept = np.vstack([np.ones(len(samples), bool), folds != np.arange(folds.max() + 1)[:, None]])[:, None]
    fits_of_covariates = np.linalg.pinv(covariates * kept, rcond=COLLINEAR)

    def adjusted(rows: Array) -> Array:
        """What the covariates leave in all training samples, when they are fitted to each fit's own."""
        return np.asarray(rows - rows @ fits_of_covariates @ covariates)

    rest = adjusted(targets)
    start = rest * kept
    basis = np.zeros((*start.shape[:2], MAX_STEPS, len(samples)), np.float32)
    images = np.zeros((*start.shape[:2], MAX_STEPS, x.shape[1]), np.float32)  # K times the basis, in all samples
    adjusted_images, direction, padded = np.zeros_like(basis), start, np.zeros((*start.shape[:2], x.shape[1]))
    for step in range(MAX_STEPS):
        length = np.linalg.norm(direction, axis=-1, keepdims=True)
        # What is left once the basis spans all probes is rounding.
        basis[:, :, step] = padded[..., samples] = direction / np.where(length > 1e-4, length, np.inf)
        images[:, :, step] = _times_similarity(padded.reshape(-1, x.shape[1]), x).reshape(padded.shape)
        adjusted_images[:, :, step] = adjusted(images[:, :, step][..., samples])
        known, known_images = basis[:, :, : step + 1], adjusted_images[:, :, : step + 1]
        direction = known_images[:, :, -1] * kept
        for _ in range(2):
            direction = direction - (direction[:, :, None] @ known.swapaxes(2, 3) @ known)[:, :, 0]
        if (step + 1) % STEPS_BETWEEN_CHECKS:
            continue
        shifted = (known @ known_images.swapaxes(2, 3))[:, :, None] + PENALTIES[:, None, None] * np.eye(step + 1)
        solutions = np.linalg.inv(shifted)[..., 0] * np.linalg.norm(start, axis=-1)[..., None, None]
        errors = (rest[:, :, None] - solutions.astype(np.float32) @ known_images) * ~kept[:, :, None]
        best = int(np.argmin((errors**2).sum(axis=(0, 1, 3))))
        unsolved = np.abs(solutions[:, :, best, -1]) * np.linalg.norm(direction, axis=-1)
        if np.all(unsolved <= TOLERANCE * np.linalg.norm(start, axis=-1)):
            break
    solution = solutions[:, :, best, None]
    duals, scores = np.zeros(padded.shape[1:]), (solution @ images[:, :, : step + 1])[:, :, 0]
    duals[:, samples] = (solution[0] @ known[0])[:, 0]
    return RidgeFit(duals, scores[0], scores[1:], errors[:, :, best].sum(axis=0))

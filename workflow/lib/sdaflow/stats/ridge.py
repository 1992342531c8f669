"""Ridge regression on all probes, from the samples' similarity K alone. The covariates are not penalised.

With x and y projected off the covariates, K = x'x / p and P = (K + penalty I)^-1:

    weights = x P y / p                                   (Hoerl and Kennard 1970, in its dual form)
    residual of sample i, left out = (P y)_i / P_ii       (Allen 1974)
    residuals of a fold F, left out = (P_FF)^-1 (P y)_F
"""

import numpy as np

from sdaflow.common.arrays import Array

# Multiples of K's mean eigenvalue, from nearly an exact fit to nearly none.
PENALTIES = np.geomspace(1e-2, 1e3, 16)
# For standardised covariates, in multiples of the number of samples.
TERM_PENALTIES = np.geomspace(1e-4, 30, 23)
TINY = 1e-9


class Ridge:
    def __init__(self, similarity: Array, covariates: Array, targets: Array) -> None:
        """Takes the penalty of least leave-one-out error. `covariates` are orthonormal rows."""
        on_covariates = covariates @ similarity
        # K projected off the covariates, whose own axes get the eigenvalue -1 and so come first.
        inner = on_covariates @ covariates.T - np.eye(len(covariates))
        half = covariates.T @ (on_covariates - inner @ covariates / 2)
        values, vectors = np.linalg.eigh(similarity - half - half.T)
        values, self._vectors = np.maximum(values[len(covariates) :], 0), vectors[:, len(covariates) :]

        shrinkages = 1 / (values + PENALTIES[:, None] * max(values.mean(), TINY))
        duals = (shrinkages[:, None] * (targets @ self._vectors)) @ self._vectors.T
        diagonals = shrinkages @ (self._vectors**2).T
        left_out = duals / (diagonals + TINY * diagonals.max(axis=1, keepdims=True))[:, None]
        best = int(np.argmin((left_out**2).sum(axis=(1, 2))))
        self._shrinkage, self.duals = shrinkages[best], duals[best]

    def held_out_residuals(self, folds: Array) -> Array:
        """What a fit without each fold leaves of it, with no refit: the fold's block of P, solved for P y."""
        residuals = np.empty(self.duals.shape)
        for fold in np.unique(folds):
            inside = folds == fold
            block = (self._vectors[inside] * self._shrinkage) @ self._vectors[inside].T
            block += TINY * self._shrinkage.max() * np.eye(len(block))
            residuals[:, inside] = np.linalg.solve(block, self.duals[:, inside].T).T
        return residuals


def shrunk_weights(terms: Array, targets: Array, noise: float) -> Array:
    """Ridge on a few centred rows, at the penalty of least Cp = RSS + 2 noise df (Mallows 1973).

    `noise` is summed over the targets. Least squares would let the noise in many categories, such as plates,
    drown a small cohort's predictions.
    """
    left, singular, right = np.linalg.svd(terms, full_matrices=False)
    coordinates = right @ targets.T
    kept = singular**2 / (singular**2 + terms.shape[1] * TERM_PENALTIES[:, None])
    risks = (1 - kept) ** 2 @ (coordinates**2).sum(axis=1) + 2 * noise * kept.sum(axis=1)
    penalty = terms.shape[1] * TERM_PENALTIES[np.argmin(risks)]
    return np.asarray(left * (singular / (singular**2 + penalty)) @ coordinates)

"""Regressions of each unit on its candidate neighbours."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.kernels.lasso import fit_cross_validated, fit_scaled
from sdaflow.kernels.linear import COLLINEAR
from sdaflow.statistics.design import Design

RIDGE_PENALTIES = np.logspace(-4, 2, 37)
# A neighbourhood takes at most one in so many degrees of freedom; the outcome set and the test have the rest.
DF_PER_NEIGHBOUR = 3
# Single-precision rows cannot tell smaller singular values from zero.
LEAST_SINGULAR_VALUE = 1e-6
TINY = 1e-300


def max_neighbours(design: Design) -> int:
    return max(design.df // DF_PER_NEIGHBOUR, 1)


def ridge(rows: Array, target: Array, df: int) -> Array:
    """Ridge coefficients, at the penalty with the least generalised cross-validation error."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    along = right @ target
    shrink = values**2 / (values**2 + len(target) * RIDGE_PENALTIES[:, None])
    rss = max(target @ target - along @ along, 0) + (((1 - shrink) * along) ** 2).sum(axis=1)
    residual_df = np.maximum(df - shrink.sum(axis=1), COLLINEAR)
    penalty = len(target) * RIDGE_PENALTIES[np.argmin(rss / residual_df**2)]
    return np.asarray(left @ (values / (values**2 + penalty) * along))


def least_squares(rows: Array, target: Array, limit: int) -> Array:
    """Past `limit` neighbours, the most correlated are used."""
    weights = np.zeros(len(rows))
    used = np.argsort(-np.abs(rows @ target), kind="stable")[:limit]
    weights[used] = np.linalg.lstsq(rows[used].T, target, rcond=LEAST_SINGULAR_VALUE)[0]
    return weights


def _lasso(design: Design, x: Array, targets: Array, candidates: Ragged, folds: Array | None) -> Array:
    if folds is None:
        return fit_scaled(x, targets, *candidates, design.lambda0, max_neighbours(design))
    return fit_cross_validated(x, targets, *candidates, folds)


def _adaptive_lasso(design: Design, rows: Array, target: Array, folds: Array | None) -> Array:
    """Zou (2006): each penalty is inversely proportional to a first, ridge, estimate."""
    scale = np.abs(ridge(rows, target, design.df))
    scale /= max(scale.mean(), TINY)
    scaled = (rows * scale[:, None]).astype(np.float32)
    everyone = Ragged.from_lists([np.arange(len(rows))])
    return np.asarray(scale * _lasso(design, scaled, target[None].astype(np.float32), everyone, folds))


def fit_nodewise(design: Design, targets: Array, candidates: Ragged, fit: str, folds: Array | None) -> Array:
    """One coefficient a candidate. A lasso is cross-validated if given streams for `folds`, else scaled."""
    if fit == "lasso":
        return _lasso(design, design.x, targets, candidates, folds)
    weights = np.zeros(len(candidates.values))
    for unit in np.flatnonzero(candidates.sizes):
        rows, target = design.x[candidates.row(unit)].astype(float), targets[unit].astype(float)
        own = slice(candidates.offsets[unit], candidates.offsets[unit + 1])
        if fit == "adaptive_lasso":
            weights[own] = _adaptive_lasso(design, rows, target, None if folds is None else folds[[unit]])
        elif fit == "ridge":
            weights[own] = ridge(rows, target, design.df)
        else:
            weights[own] = least_squares(rows, target, max_neighbours(design))
    return weights

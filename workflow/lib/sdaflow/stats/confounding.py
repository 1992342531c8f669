"""How one more column of the samples is tied to an outcome, and to what expression predicts of it.

Everything comes from two matrices of sums of squares and products of the outcome's and the prediction's rows: what the
covariates leave, and what the covariates and the column leave.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri, stdtr

from sdaflow.common.arrays import Array
from sdaflow.stats.design import normal_scores, project_off

VANISHED = 1e-9  # of the squared length of a row that had length 1
MIN_DF = 5


class ColumnLink(NamedTuple):
    """All given the covariates, in the samples that have the column. NaN where the samples cannot tell."""

    outcome_p_value: float = np.nan
    explained: float = np.nan  # the column's share of the outcome's variance, adjusted for its degrees of freedom
    expression_p_value: float = np.nan  # of the column against the prediction, given the outcome too
    prediction_p_value: float = np.nan  # one-sided, of the prediction against the outcome
    share_left: float = np.nan  # of their covariance, once the column is a covariate


def unit_length(rows: Array) -> Array:
    """Centred, and of length 1. A constant row becomes zeros."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(lengths > VANISHED * np.abs(rows).max(initial=0), lengths, np.inf))


def _whitening(products: Array) -> Array:
    """W with W products W' = I, and a row for each dimension that has not vanished."""
    values, vectors = np.linalg.eigh(products)
    kept = values > VANISHED
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)


def axes_of(rows: Array) -> Array:
    """Orthonormal rows with the span of `rows`, which are of length 1 at most."""
    return np.asarray(_whitening(rows @ rows.T) @ rows)


def z_values(rows: Array, outcome: Array, axes: Array) -> Array:
    """Each row's F-test against the outcome's rows, given the orthonormal axes, as the size of a normal deviate."""
    rest, outcome = project_off(unit_length(rows), axes), axes_of(project_off(unit_length(outcome), axes))
    df = rows.shape[1] - len(axes) - len(outcome)
    if not len(outcome) or df < 1:
        return np.zeros(len(rows))
    explained = ((rest @ outcome.T) ** 2).sum(axis=1)
    left = np.maximum((rest**2).sum(axis=1) - explained, VANISHED)
    p_values = fdtrc(len(outcome), df, explained / len(outcome) / (left / df))
    return np.asarray(-ndtri(np.maximum(p_values, np.finfo(float).tiny) / 2))


def group_sums(rows: Array, groups: Array) -> Array:
    """A column for each of the groups 0, 1, ..., none of which may be empty."""
    order = np.argsort(groups, kind="stable")
    return np.asarray(np.add.reduceat(rows[:, order], np.flatnonzero(np.diff(groups[order], prepend=-1)), axis=1))


def _off_column(rows: Array, axes: Array, values: Array, labels: bool) -> tuple[Array, int]:
    """What a column leaves of rows that are off the axes already, and the degrees of freedom that it takes."""
    if not labels:
        added = axes_of(project_off(unit_length(normal_scores(values)[None]), axes))
        return project_off(rows, added), len(added)
    # Taking out the groups' means spares an indicator for each group (Frisch, Waugh and Lovell).
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    both = np.vstack([rows, axes])
    both -= (group_sums(both, groups) / sizes)[:, groups]
    within = axes_of(both[len(rows) :])
    return project_off(both[: len(rows)], within), len(sizes) + len(within) - len(axes)


def _wilks_p_value(before: Array, after: Array, taken: int, left: int) -> float:
    """Rao's F for Wilks's L = det(after) / det(before). With one or two rows it is the exact F-test.

    F = (L^(-1/s) - 1) d2 / d1, with d1 = r taken, s^2 = (d1^2 - 4) / (r^2 + taken^2 - 5) for r rows, and
    d2 = s (left + (taken - r - 1) / 2) - d1 / 2 + 1.
    """
    whitening = _whitening(before)
    rank = len(whitening)
    if not rank or taken < 1 or left - rank < MIN_DF:
        return np.nan
    log_ratio = np.log(np.clip(np.linalg.eigvalsh(whitening @ after @ whitening.T), VANISHED, 1)).sum()
    numerator_df, squares = rank * taken, rank**2 + taken**2 - 5
    s = np.sqrt((numerator_df**2 - 4) / squares) if squares > 0 else 1
    denominator_df = s * (left + (taken - rank - 1) / 2) - numerator_df / 2 + 1
    return float(fdtrc(numerator_df, denominator_df, np.expm1(-log_ratio / s) * denominator_df / numerator_df))


def _given_first(products: Array, count: int) -> tuple[Array, int]:
    """What the first rows leave of the products of the others, and their rank."""
    shared = _whitening(products[:count, :count]) @ products[:count, count:]
    return products[count:, count:] - shared.T @ shared, len(shared)


def link_of(values: Array, labels: bool, outcome: Array, axes: Array, predicted: Array | None = None) -> ColumnLink:
    """Test a column against the outcome, and against what expression predicts of it.

    Parameters
    ----------
    values : ndarray of shape (n_samples,)
        NaN is unknown.
    labels : bool
        Whether the values are labels. Numbers enter as normal scores.
    outcome : ndarray of shape (n_rows, n_samples)
        The trend as one row, or a row for each class.
    axes : ndarray of shape (n_axes, n_samples)
        Orthonormal rows that span the intercept and the covariates.
    predicted : ndarray of shape (n_rows, n_samples), optional
        Each sample's, from a fit without it.

    Returns
    -------
    ColumnLink
    """
    rows, count = outcome if predicted is None else np.vstack([outcome, predicted]), len(outcome)
    if not (known := ~np.isnan(values)).all():
        values, rows, axes = values[known], rows[:, known], axes_of(axes[:, known])
    df = len(values) - len(axes)
    if df <= MIN_DF:
        return ColumnLink()
    rows = project_off(unit_length(rows), axes)
    rest, taken = _off_column(rows, axes, values, labels)
    before, after, left = rows @ rows.T, rest @ rest.T, df - taken
    own = np.s_[:count, :count]
    p_value = _wilks_p_value(before[own], after[own], taken, left)
    if np.isnan(p_value):
        return ColumnLink()
    link = ColumnLink(p_value, 1 - np.trace(after[own]) / left / (np.trace(before[own]) / df))
    if predicted is None or np.trace(before[count:, count:]) < VANISHED:
        return link

    (without, rank), (with_column, rank_left) = _given_first(before, count), _given_first(after, count)
    covariance = np.trace(before, count)
    correlation = covariance / np.sqrt(np.trace(before[own]) * np.trace(before[count:, count:]))
    t = correlation * np.sqrt((df - 1) / max(1 - correlation**2, VANISHED))
    return link._replace(
        expression_p_value=_wilks_p_value(without, with_column, taken - rank + rank_left, left - rank_left),
        prediction_p_value=float(stdtr(df - 1, -t)),
        share_left=max(np.trace(after, count) / left / (covariance / df), 0) if covariance > 0 else np.nan,
    )

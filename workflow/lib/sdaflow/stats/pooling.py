"""Several cohorts in one answer: covariates with a slope in each, and a meta-analysis of their effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from sdaflow.common.arrays import Array
from sdaflow.stats.design import covariate_axes, new_axes

# A cohort's own slopes leave it at least this many degrees of freedom, and this share of those it had.
FEWEST_LEFT, SHARE_LEFT = 5, 1 / 3
Z_95 = float(ndtri(0.975))
DIFFER = 0.05  # the level of Cochran's Q


def slopes_by_cohort(rows: Array, strata: int, cohorts: Array) -> tuple[Array, list[int]]:
    """Give each pooled cohort its own slope for each covariate.

    Probes are scaled within cohorts, so one slope cannot fit two cohorts in which a covariate's spread differs, and
    what it leaves of the covariate would tie the probes to the outcome.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_samples)
        The strata's rows, which tell the cohorts apart, and then the covariates'.
    strata : int
        How many of the rows are the strata's.
    cohorts : ndarray of shape (n_samples,)
        0 for the first cohort, and so on.

    Returns
    -------
    rows : ndarray of shape (n_rows + n_slopes, n_samples)
        The given rows, and one for each slope that a cohort other than the largest has of its own.
    shared : list of int
        The cohorts that are too small for all of theirs. They get their own for the covariates with most values, whose
        spread can differ most, and share the rest with the largest cohort.
    """
    covariates = rows[strata:]
    if not len(covariates):
        return rows, []
    covariates = covariates[np.argsort([-len(np.unique(row)) for row in covariates], kind="stable")]
    sizes, axes, slopes, shared = np.bincount(cohorts), covariate_axes(rows), list[Array](), []
    for cohort in np.flatnonzero(sizes).tolist():
        if cohort == sizes.argmax():
            continue
        inside, size = cohorts == cohort, sizes[cohort]
        intercept = np.full((1, size), size**-0.5)
        fixed = np.vstack([intercept, new_axes(rows[:strata, inside], intercept)])
        own, df = new_axes(covariates[:, inside], fixed), size - len(fixed)
        room = max(int(df - max(FEWEST_LEFT, SHARE_LEFT * df)), 0)
        shared += [cohort] * (len(own) > room)
        block = np.zeros((min(len(own), room), len(cohorts)))
        block[:, inside] = own[:room]
        for slope in block:  # a cohort's own batches are among the rows already
            if len(added := new_axes(slope[None], axes)):
                axes, slopes = np.vstack([axes, added]), [*slopes, slope]
    return np.vstack([rows, *slopes]), shared


class MetaAnalysis(NamedTuple):
    """Estimates are on the scale that they were given on. All is NaN that too few cohorts cannot tell."""

    estimate: float
    low: float
    high: float
    error: float
    p_value: float
    weights: Array  # each cohort's share; 0 where its effect is unknown
    tau_squared: float
    i_squared: float  # from 0 to 1
    heterogeneity_p_value: float


def random_effects(estimates: Sequence[float] | Array, errors: Sequence[float] | Array) -> MetaAnalysis:
    """Combine independent cohorts' effects by the method of DerSimonian and Laird (1986).

    With k cohorts and w = 1 / error^2, Cochran's Q = sum w (b - the w-weighted mean of b)^2 is chi-squared on k - 1
    degrees of freedom. Then tau^2 = (Q - k + 1) / (sum w - sum w^2 / sum w) and I^2 = (Q - k + 1) / Q (Higgins and
    Thompson 2002), both at least zero, and the summary weighs each cohort by 1 / (error^2 + tau^2).

    Parameters
    ----------
    estimates, errors : array_like of shape (n_cohorts,)
        NaN where a cohort's effect is unknown.
    """
    estimates, errors = np.asarray(estimates, float), np.asarray(errors, float)
    known, shares = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0), np.zeros(len(errors))
    if not known.any():
        return MetaAnalysis(np.nan, np.nan, np.nan, np.nan, np.nan, shares, np.nan, np.nan, np.nan)
    estimates, variances, df = estimates[known], errors[known] ** 2, int(known.sum()) - 1
    fixed = 1 / variances
    q = float(fixed @ (estimates - np.average(estimates, weights=fixed)) ** 2)
    excess = max(q - df, 0) if df else 0
    tau_squared = excess and excess / (fixed.sum() - fixed @ fixed / fixed.sum())
    weights = 1 / (variances + tau_squared)
    shares[known] = weights / weights.sum()
    estimate, error = float(shares[known] @ estimates), float(weights.sum() ** -0.5)
    spread = (float(tau_squared), excess and excess / q, float(chdtrc(df, q))) if df else (np.nan, np.nan, np.nan)
    p_value = float(2 * ndtr(-abs(estimate) / error))
    return MetaAnalysis(estimate, estimate - Z_95 * error, estimate + Z_95 * error, error, p_value, shares, *spread)


def heterogeneity(estimates: Array, errors: Array, spreads: Array) -> tuple[float, float, bool]:
    """The p-value of Cochran's Q and I^2, for effects of one standard deviation of a probe in each cohort.

    One effect can show in two ways. Across platforms it is the same for a standard deviation. On one platform it is
    the same for a unit of the values, whatever their spread in each cohort. So effects that differ for a standard
    deviation are compared again for a unit, and that comparison counts if it does not reject.

    Parameters
    ----------
    estimates, errors : ndarray of shape (n_cohorts,)
    spreads : ndarray of shape (n_cohorts,)
        The probe's standard deviation in each cohort.

    Returns
    -------
    p_value, i_squared : float
    for_a_unit : bool
        Whether these are of the second comparison.
    """
    found = random_effects(estimates, errors)
    if found.heterogeneity_p_value < DIFFER and (spreads[errors > 0] > 0).all():
        spreads = np.where(spreads > 0, spreads, np.nan)
        again = random_effects(estimates / spreads, errors / spreads)
        if again.heterogeneity_p_value >= DIFFER:
            return again.heterogeneity_p_value, again.i_squared, True
    return found.heterogeneity_p_value, found.i_squared, False


def lone_carrier(estimates: Array, errors: Array, direction: float) -> int | None:
    """The cohort without which the others, alone or weighed by their precision, show nothing in that direction."""
    known = np.flatnonzero(errors > 0)
    z = direction * estimates[known] / errors[known]
    others = np.arange(len(z)) != z.argmax()
    precisions = 1 / errors[known][others]
    together = precisions @ z[others] / np.linalg.norm(precisions)
    return None if max(together, *z[others]) >= Z_95 else int(known[z.argmax()])

"""Effects that differ between groups: the estimates in each group, the test of a difference, and the modified outcome.

Estimates and tests come from the outcome's own regression with product terms, in which the covariates have one slope
for all groups. Groups often differ in the spread of an outcome of numbers, so least squares gets robust errors.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, stdtr, stdtrit

from sdaflow.common.arrays import SMALLEST_P, Array, spans
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import (
    BLOCK,
    CLIP,
    VANISHED,
    Design,
    covariate_axes,
    new_axes,
    project_off,
    standardise,
    unit_rows,
    within,
)
from sdaflow.stats.effects import UNKNOWN, Effect
from sdaflow.stats.scores import equal_slices

FEW_VALUES = 5  # numbers with no more distinct values form groups


class _Robust(NamedTuple):
    estimates: Array
    covariance: Array
    df: Array


def _robust_fit(terms: Array, y: Array, covariates: Array) -> _Robust:
    """Least squares with HC2 errors (MacKinnon and White 1985). With b = A y, residuals e and leverages h,

        cov(b) = A diag(e^2 / (1 - h)) A',      df = (sum of a^2)^2 / sum of a^4 for each row a of A.

    That is Satterthwaite's df, as in Bell and McCaffrey (2002) but without the residuals' correlations.
    """
    axes = covariate_axes(covariates)
    rest = project_off(terms, axes)
    axes = np.vstack([axes, new_axes(terms, axes)])
    weights = np.linalg.solve(rest @ rest.T, rest)
    scaled = weights * project_off(y, axes) / np.sqrt(np.maximum(1 - (axes**2).sum(axis=0), VANISHED))
    df = (weights**2).sum(axis=1) ** 2 / (weights**4).sum(axis=1)
    return _Robust(weights @ y, scaled @ scaled.T, np.minimum(df, len(y) - len(axes)))


def _estimable(terms: Array, covariates: Array) -> Array:
    """The positions of the terms that add to the covariates and to those before them."""
    axes, kept = covariate_axes(covariates), list[int]()
    for at, term in enumerate(terms):
        if len(added := new_axes(term[None], axes)) and len(axes) + 1 < len(term):
            axes, kept = np.vstack([axes, added]), [*kept, at]
    return np.array(kept, int)


def effect_of_term(outcome: Outcome, term: Array, covariates: Array, target: int = 0) -> Effect:
    """As `Outcome.effect`, but with a robust error for an outcome of numbers."""
    if outcome.ratio_name:
        return outcome.effect(term, covariates, target)
    if not len(_estimable(term[None], covariates)):
        return UNKNOWN
    (estimate,), ((variance,),), (df,) = _robust_fit(term[None], outcome.values, covariates)
    if not variance > 0:
        return UNKNOWN
    error = np.sqrt(variance)
    reach, p_value = stdtrit(df, 0.975) * error, 2 * stdtr(df, -abs(estimate) / error)
    return Effect(estimate, estimate - reach, estimate + reach, error, p_value=p_value)


def group_effects(outcome: Outcome, value: Array, members: Array, covariates: Array, target: int = 0) -> list[Effect]:
    """The effect of one more in `value` in each group, from one model with a slope and an intercept for each.

    Parameters
    ----------
    outcome : Outcome
    value : ndarray of shape (n_samples,)
    members : ndarray of shape (n_groups, n_samples)
        Each group's indicator.
    covariates : ndarray of shape (n_covariates, n_samples)
    target : int
        As in `Outcome.effect`.

    Returns
    -------
    list of Effect
    """
    outcome, slopes = outcome.with_own_baselines(members), members * value
    return [
        effect_of_term(outcome, slope, np.vstack([covariates, members, np.delete(slopes, at, axis=0)]), target)
        for at, slope in enumerate(slopes)
    ]


def interaction_p_value(outcome: Outcome, value: Array, modifiers: Array, covariates: Array, target: int = 0) -> float:
    """The joint test of the products of `value` with some modifiers, given both and the covariates.

    For ratios, each product is tested given those before it. These tests are independent, so their chi-squared
    statistics add up. For numbers it is Wald's F-test with robust errors.

    Parameters
    ----------
    modifiers : ndarray of shape (n_modifiers, n_samples)
        One row of numbers, or the indicators of all groups but one. The rest are as in `group_effects`.

    Returns
    -------
    float
        NaN if no product can be estimated.
    """
    outcome, given = outcome.with_own_baselines(modifiers), np.vstack([covariates, modifiers, value])
    products = unit_rows(modifiers) * value
    if not len(products := products[_estimable(products, given)]):
        return np.nan
    if not outcome.ratio_name:
        estimates, covariance, df = _robust_fit(products, outcome.values, given)
        statistic = estimates @ np.linalg.pinv(covariance, hermitian=True) @ estimates / len(products)
        return float(fdtrc(len(products), df.min(), statistic))
    each = [outcome.effect(term, np.vstack([given, products[:at]]), target).p_value for at, term in enumerate(products)]
    known = np.array(each)[~np.isnan(each)]
    return float(chdtrc(len(known), chdtri(1, np.maximum(known, SMALLEST_P)).sum())) if len(known) else np.nan


def null_residuals(outcome: Outcome, given: Array, groups: Array | None = None) -> tuple[Array, Array]:
    """What the outcome's own regression on the rows `given` leaves of it, and each sample's weight in that fit.

    A gross error in an outcome of numbers counts as far as a probe's does, in the spread of its own group.
    """
    residuals = (outcome if groups is None else outcome.with_own_baselines(groups[None])).residuals(given)
    if not outcome.ratio_name:
        limits = CLIP * within(groups, lambda own: np.full(len(own), np.sqrt(np.mean(own**2))), residuals)
        residuals = project_off(np.clip(residuals, -limits, limits), covariate_axes(given))
    return residuals, outcome.fit_weights(residuals)


def slope_differences(
    blocks: Iterable[tuple[slice, Array]], residuals: Array, weights: Array, groupings: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """A quick screen: Cochran's Q of each probe's slopes in some groups, each one Newton step from no effect.

    Parameters
    ----------
    blocks : iterable of (slice, ndarray of shape (n_block, n_probes))
        Runs of samples, and their standardised values, which are overwritten.
    residuals, weights : ndarray of shape (n_samples,)
        From `null_residuals`, given the groups.
    groupings : sequence of ndarray of shape (n_groups, n_samples)
        Each group's indicator.

    Returns
    -------
    scores : ndarray of shape (n_probes,)
        Of an effect that all samples share.
    q : list of ndarray of shape (n_probes,)
        For each grouping.
    """
    members = np.concatenate(groupings)
    count, rows = len(members), np.vstack([members * weights, members * residuals, residuals]).astype(np.float32)
    sums, squares = np.zeros((len(rows), 1)), np.zeros((count, 1))
    for samples, x in blocks:
        sums = sums + rows[:, samples] @ x
        squares = squares + rows[:count, samples] @ np.square(x, out=x)
    totals = np.maximum(members @ weights, VANISHED)[:, None]
    information = np.maximum(squares - sums[:count] ** 2 / totals, 1e-4 * totals)
    slopes = sums[count:-1] / information
    precisions = information * totals / np.maximum(members @ residuals**2, VANISHED)[:, None]
    ends = np.cumsum([len(own) for own in groupings])[:-1]
    return sums[-1], [
        (precision * (own - np.average(own, axis=0, weights=precision)) ** 2).sum(axis=0)
        for own, precision in zip(np.split(slopes, ends), np.split(precisions, ends), strict=True)
    ]


def modified_outcome(residuals: Array, weights: Array, modifier: Array, centred_on: Array) -> Array:
    """z = r (g - e), for the residuals r, the modifier g, and its weighted least-squares fit e on some rows.

    A probe's covariance with z is the score of its product with g (after Tian, Alizadeh, Gentles and Tibshirani 2014).
    With the weights of the outcome's fit, a shared effect that the fit missed cancels between the groups.

    Parameters
    ----------
    residuals, weights, modifier : ndarray of shape (n_samples,)
    centred_on : ndarray of shape (n_rows, n_samples)

    Returns
    -------
    ndarray of shape (n_samples,)
        Of mean 0 and variance 1.
    """
    axes = covariate_axes(centred_on)
    slopes = np.linalg.lstsq((axes * weights) @ axes.T, axes @ (weights * modifier), rcond=1e-8)[0]
    return unit_rows(residuals * (modifier - slopes @ axes))


def modifier_groups(modifier: Array) -> Array:
    """Each sample's place among the modifier's few values, or else its fifth."""
    few = len(np.unique(modifier)) <= FEW_VALUES
    return np.asarray(np.unique(modifier if few else equal_slices(modifier, FEW_VALUES), return_inverse=True)[1])


def weighted(design: Design, weights: Array | None) -> Design:
    """The design with each sample's values times its weight. It is changed in place.

    The modified outcome varies most in the smaller or noisier group, whose samples therefore count for more. Probes
    must be conditioned on each other with the same weights, or one that stands in for a modifier in that group alone
    would be found. The outcome, divided by the weights, is left with the one variance that the F-tests assume.
    """
    if weights is not None:
        for span in spans(len(design.x), BLOCK):
            design.x[span] = standardise(design.x[span] * weights, design.covariates)
    return design

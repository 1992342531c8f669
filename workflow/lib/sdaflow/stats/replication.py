"""Whether a discovery of the first cohort shows in another.

It holds on its own if its effect there, given only the covariates, has an interval on the first cohort's side.

It adds to the others by a one-sided test in the direction that the first cohort gave:

    t = direction * r * sqrt(df / (1 - r^2))

where r is the partial correlation with the outcome there, given the covariates and the other discoveries of its kind.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from sdaflow.common.arrays import LARGEST_P, SMALLEST_P, Array
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import new_axes, project_off

# A discovery is tested given at most one other for this many of the second cohort's degrees of freedom.
DF_PER_CONDITION = 3
# Two discoveries this alike in the second cohort, such as two probes of one gene, are one variable there.
TWINS = 0.99
# Under this many standard errors the trend's sign says little, and a clearer curvature is tested in its place.
CLEAR_TREND = 2

HOLDS, CONTRADICTED, TOO_SMALL = "holds", "contradicted", "too small to say"
COHORTS_DIFFER, NOT_CLAIMED, NOT_MEASURED = "cohorts differ", "not claimed", "not measured"


def verdict(first: Array, second: Array) -> str:
    """Whether an effect holds on its own, as read off two 95% intervals.

    Parameters
    ----------
    first, second : ndarray of shape (3,)
        The estimate and its interval's ends in the study and in the replication, on a scale where no effect is zero.

    Returns
    -------
    str
        `holds` if the second interval lies wholly on the side of the first estimate. Otherwise `not claimed` if the
        first interval includes zero, `contradicted` if the second lies wholly short of it, and else `too small to say`.
        The first interval's near end is the yardstick because a selected estimate is too large on average.
    """
    if np.isnan(second).any() or np.isnan(first).any():
        return NOT_MEASURED
    claimed, (near, far) = min(np.sign(first[0]) * first[1:]), sorted(np.sign(first[0]) * second[1:])
    if near > 0:
        return HOLDS
    if claimed <= 0:
        return NOT_CLAIMED
    return CONTRADICTED if far < claimed else TOO_SMALL


class CohortValues(NamedTuple):
    """One cohort."""

    values: Array  # a row for each discovery of a kind, best first; all zero for one that cannot be measured
    covariates: Array  # orthonormal rows, with the intercept
    outcome: Outcome


class ReplicationTest(NamedTuple):
    effect: float  # the partial correlation in the first cohort
    replication_effect: float
    p_value: float
    score: str  # what the discovery was correlated with
    df: int


class ReportedEffect(NamedTuple):
    """A discovery's effect given all other probes, which can be the opposite of its effect given a few."""

    effect: float
    # Gives the rows of the probes most like it, best first, in each of the two cohorts.
    neighbours: Callable[[], tuple[Array, Array]]


UNTESTED = ReplicationTest(np.nan, np.nan, np.nan, "", 0)


def _partial_correlation(variable: Array, score: Array, given: Array) -> float:
    one, other = new_axes(variable[None], given), new_axes(score[None], given)
    return float(np.clip(one[0] @ other[0], -1, 1)) if len(one) and len(other) else np.nan


def _scores(first: CohortValues, second: CohortValues, variable: Array, given: Array) -> tuple[str, Array, Array]:
    """The function of the outcome to test, in both cohorts. Only the first cohort chooses it."""
    targets, second_targets = first.outcome.targets(), second.outcome.targets()
    if len(targets) > 1:
        # Classes have no order, so each is scored by the discovery's level in it.
        levels = np.linalg.lstsq(project_off(targets, given).T, variable, rcond=1e-8)[0]
        return "classes", levels @ targets, levels @ second_targets
    if (curvature := first.outcome.curvature()).any():
        along_trend, along_curve = (abs(_partial_correlation(variable, row, given)) for row in (targets[0], curvature))
        if along_trend < CLEAR_TREND / np.sqrt(len(variable) - len(given)) < along_curve:
            return "curvature", curvature, second.outcome.curvature()
    return "trend", targets[0], second_targets[0]


def _conditioning(side: CohortValues, rows: Array) -> Array:
    return np.concatenate([side.covariates, new_axes(rows, side.covariates)])


def _replicate_one(
    first: CohortValues, second: CohortValues, at: int, others: Array, reported: ReportedEffect | None, room: int
) -> ReplicationTest:
    given, second_given = (_conditioning(side, side.values[others]) for side in (first, second))
    name, score, second_score = _scores(first, second, first.values[at], given)
    effect = _partial_correlation(first.values[at], score, given)
    direction = np.sign(effect)
    if reported and name != "classes" and abs(reported.effect) * np.sqrt(given.shape[1]) > CLEAR_TREND:
        direction = np.sign(reported.effect)
        if name != "trend" or np.sign(effect) != direction:
            # Its neighbours hide its own effect, so they are allowed for here too.
            given, second_given = (
                _conditioning(side, np.concatenate([rows, side.values[others]])[: max(room, 1)])
                for side, rows in zip((first, second), reported.neighbours(), strict=True)
            )
            name, (score,), (second_score,) = "trend", first.outcome.targets(), second.outcome.targets()
            effect = _partial_correlation(first.values[at], score, given)
    again = _partial_correlation(second.values[at], second_score, second_given)
    df = second_given.shape[1] - len(second_given) - 1
    t = direction * again * np.sqrt(df / max(1 - again**2, np.finfo(float).eps))
    return ReplicationTest(effect, again, float(stdtr(df, -t)), name, df)


def replication_tests(
    first: CohortValues, second: CohortValues, reported: Sequence[ReportedEffect | None] = ()
) -> list[ReplicationTest]:
    """Test each discovery given the covariates and the others, in both cohorts alike so that the effects compare.

    Parameters
    ----------
    first, second : CohortValues
        With `values` of shape (n_discoveries, n_samples).
    reported : sequence of Reported or None
        For each discovery. Without it, the direction is that of the first cohort's partial correlation.

    Returns
    -------
    list of Replicated
    """
    lengths = np.linalg.norm(second.values, axis=1)
    measured = np.flatnonzero(lengths > 0)
    room = min(side.covariates.shape[1] - len(side.covariates) for side in (first, second)) // DF_PER_CONDITION
    found = [UNTESTED] * len(lengths)
    for at in measured.tolist():
        correlations = second.values[measured] @ second.values[at] / (lengths[measured] * lengths[at])
        others = measured[np.abs(correlations) < TWINS][:room]
        found[at] = _replicate_one(first, second, at, others, reported[at] if reported else None, room)
    return found


def combined_test(correlations: Array, p_values: Array, df: Array) -> tuple[float, float]:
    """One discovery's partial correlation and one-sided p-value over independent cohorts.

    The correlations are averaged on Fisher's scale, weighted by df. The p-value is Stouffer's, with Liptak's weights:
    z = sum sqrt(df) z / sqrt(sum df). All arguments have the shape (n_cohorts,).
    """
    z = -ndtri(np.clip(p_values, SMALLEST_P, LARGEST_P))
    mean = np.average(np.arctanh(np.clip(correlations, -LARGEST_P, LARGEST_P)), weights=df)
    return float(np.tanh(mean)), float(ndtr(-np.sqrt(df) @ z / np.sqrt(df.sum())))

"""SDA's F-tests of each program, given the covariates and the other programs."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from sdaflow.common.arrays import Array
from sdaflow.statistics.design import new_axes, project_off
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.sda.omnibus import cauchy_statistic, component_weights


class Association(NamedTuple):
    effect: Array  # the partial correlation with the trend; NaN for three classes or more
    p_value: Array


def _f_test(axis: Array, scores: Array, given: Array) -> float:
    """Of a unit vector, orthogonal to the orthonormal rows `given`, on what the scores add to those."""
    score_axes = new_axes(scores, given)
    df = given.shape[1] - len(given) - len(score_axes)
    if not len(score_axes) or df < 1:
        return np.nan
    explained = min(((score_axes @ axis) ** 2).sum(), 1)
    return float(betainc(df / 2, len(score_axes) / 2, 1 - explained))


def association(values: Array, covariates: Array, scores: Scores) -> Association:
    """`values` has a row for each program, and `covariates` the design's orthonormal axes."""
    axes = values / np.linalg.norm(values, axis=1, keepdims=True)
    tests = (scores.trend[None], np.array([scores.trend, scores.curvature]), scores.basis)
    weights = component_weights(scores, Procedure())
    effect, p_values = np.full(len(axes), np.nan), np.full((len(axes), len(tests)), np.nan)
    for at, axis in enumerate(axes):
        given = np.concatenate([covariates, np.delete(axes, at, axis=0)])
        for test in np.flatnonzero(weights):
            p_values[at, test] = _f_test(axis, tests[test], given)
        if scores.trend.any():
            trend = project_off(scores.trend, given)
            effect[at] = axis @ trend / np.linalg.norm(trend)
    return Association(effect, np.arctan2(1, cauchy_statistic(p_values, weights)) / np.pi)

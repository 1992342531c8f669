"""A unit and the outcome after conditioning, sample by sample, for showing a discovery."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.design import Design, Units, new_axes, project_off
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.sda.outcome_set import NOBODY, OutcomeSet


class Conditioned(NamedTuple):
    residual: Array
    trend: Array
    outcome_set: Array


def condition(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
) -> list[Conditioned]:
    residuals = neighbourhoods.residuals(design.x, units.targets)
    if outcome_set is None:
        return [Conditioned(residual, scores.trend, NOBODY) for residual in residuals]
    found = []
    for unit, residual in enumerate(residuals):
        parts = outcome_set.without(units.members.row(unit))
        axes = np.concatenate([design.covariates, outcome_set.axes(parts)])
        if procedure.neighbour_fit != "ridge":
            axes = np.concatenate([axes, new_axes(design.x[neighbourhoods.probes.row(unit)], axes)])
        given = np.unique(np.concatenate(parts))
        found.append(Conditioned(project_off(residual, axes), project_off(scores.trend, axes), given))
    return found

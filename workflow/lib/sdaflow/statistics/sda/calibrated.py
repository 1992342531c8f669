"""The calibrated test: F-tests of each unit given its neighbourhood and the outcome set."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.parallel import thread_map
from sdaflow.kernels.linear import products
from sdaflow.kernels.projection import Frame, Results, project_and_test
from sdaflow.statistics.design import Design, Units, new_axes
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.sda.evidence import Evidence
from sdaflow.statistics.sda.omnibus import component_weights
from sdaflow.statistics.sda.outcome_set import OutcomeSet
from sdaflow.statistics.streams import Purpose, streams


def _frame(design: Design, conditioned: Array, scores: Scores) -> tuple[Array, Frame]:
    """The axes that units are expressed in, and the scores in their terms."""
    rows = np.vstack([scores.trend, scores.curvature, scores.basis])
    rows = rows - rows.mean(axis=1, keepdims=True)
    score_axes = new_axes(rows, np.concatenate([design.covariates, conditioned]))
    floors = 1e-8 * (rows**2).sum(axis=1)
    frame = Frame(len(conditioned), design.df - len(conditioned), rows @ score_axes.T, floors)
    return np.concatenate([conditioned, score_axes]), frame


def gather(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet,
    threads: int = 1,
) -> Evidence:
    """Units that are not `fitted` are drawn their knockoffs all the same: they count as losses."""
    x, targets, neighbours = design.x, units.targets, neighbourhoods.probes
    count, slices = len(targets), len(scores.basis)
    if procedure.neighbour_fit == "ridge":
        # Ridge is for more neighbours than least squares can project off, so its residual is tested.
        targets = neighbourhoods.residuals(x, targets).astype(np.float32)
        neighbours = Ragged.from_sizes(np.zeros(count, np.int64), np.empty(0))
    sda, sda_se, direction = np.zeros((3, count, slices))
    out = Results(np.full((count, 3), np.nan), np.zeros(count), sda, sda_se, direction, np.ones(count))
    weights = component_weights(scores, procedure)
    seeds = streams(units.keys, procedure.seed, Purpose.KNOCKOFFS)

    def test(span: slice, pool: Array, on_axes: Array, given: Ragged, axes: Array, frame: Frame) -> None:
        own = Results(*(values[span] for values in out))
        block = targets[span]
        project_and_test(
            pool, on_axes, block, products(block, axes), *given, frame, weights, procedure.knockoffs, seeds[span], own
        )

    shared = _frame(design, outcome_set.axes(outcome_set.parts), scores)
    on_shared = products(x, shared[0])

    def test_block(span: slice) -> None:
        given = Ragged(neighbours.offsets[span.start : span.stop + 1], neighbours.values)
        test(span, x, on_shared, given, *shared)

    thread_map(test_block, spans(count, 1024), threads)

    in_outcome_set = np.zeros(count, bool)
    in_outcome_set[units.members.owners[np.isin(units.members.values, outcome_set.probes)]] = True
    for unit in np.flatnonzero(in_outcome_set & fitted):
        axes, frame = _frame(design, outcome_set.axes(outcome_set.without(units.members.row(unit))), scores)
        pool = x[neighbours.row(unit)]
        out.component_p[unit] = np.nan
        for values in (out.effect, out.sda, out.sda_se, out.direction):
            values[unit] = 0
        test(slice(unit, unit + 1), pool, products(pool, axes), Ragged.from_lists([np.arange(len(pool))]), axes, frame)
    return out._asdict()

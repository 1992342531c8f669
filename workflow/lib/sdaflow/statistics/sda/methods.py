"""One entry to both methods."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.statistics.design import Design, Units
from sdaflow.statistics.marginal import Screen
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.sda import calibrated, omnibus, published
from sdaflow.statistics.sda.evidence import Evidence, Verdict


def gather(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    threads: int = 1,
) -> Evidence:
    """Test some units. Any split of the units gives the same evidence."""
    test = calibrated.gather if procedure.calibrated else published.gather
    return test(design, units, neighbourhoods, fitted, scores, procedure, threads)


def decide(
    design: Design,
    evidence: Evidence,
    screen: Screen,
    scores: Scores,
    procedure: Procedure,
    probes: Verdict | None = None,
) -> Verdict:
    """Weigh all units of one kind together. Groups too few for a genomic control take that of the `probes`."""
    if procedure.calibrated:
        return omnibus.decide(design, evidence, screen, scores, procedure, probes)
    return published.decide(evidence, procedure)


def run(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    screen: Screen,
    scores: Scores,
    procedure: Procedure,
    probes: Verdict | None = None,
) -> Verdict:
    """Test and decide in one piece, for one of many outcomes that share the neighbourhoods."""
    if not screen.fitted.all():
        neighbourhoods = neighbourhoods.take(np.flatnonzero(screen.fitted)).spread(screen.fitted)
    evidence = gather(design, units, neighbourhoods, screen.fitted, scores, procedure)
    return decide(design, evidence, screen, scores, procedure, probes)

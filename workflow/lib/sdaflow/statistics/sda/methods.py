"""One entry to both methods."""

from sdaflow.common.arrays import Array
from sdaflow.statistics.design import Design, Units
from sdaflow.statistics.marginal import Screen
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.sda import calibrated, omnibus, published
from sdaflow.statistics.sda.evidence import Evidence, Verdict
from sdaflow.statistics.sda.outcome_set import OutcomeSet


def gather(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
    threads: int = 1,
    knockoffs_below: float = 1.0,
) -> Evidence:
    """Test some units. Any split of them gives the same evidence. The published method has no outcome set."""
    if outcome_set is None:
        return published.gather(design, units, neighbourhoods, fitted, scores, procedure, threads)
    return calibrated.gather(
        design, units, neighbourhoods, fitted, scores, procedure, outcome_set, threads, knockoffs_below
    )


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

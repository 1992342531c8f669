"""One entry to both methods."""

from sdaflow.arrays import Array
from sdaflow.statistics import calibrated, combination, published
from sdaflow.statistics.design import Design, Units
from sdaflow.statistics.evidence import Evidence, Verdict
from sdaflow.statistics.parameters import Procedure
from sdaflow.statistics.marginal import Screen
from sdaflow.statistics.neighbourhoods import Neighbourhoods
from sdaflow.statistics.scores import Scores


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
    method = calibrated if procedure.calibrated else published
    return method.gather(design, units, neighbourhoods, fitted, scores, procedure, threads)  # type: ignore[no-any-return]


def decide(design: Design, evidence: Evidence, screen: Screen, scores: Scores, procedure: Procedure) -> Verdict:
    """Weigh the evidence on all units of one kind together."""
    if procedure.calibrated:
        return combination.decide(design, evidence, screen, scores, procedure)
    return published.decide(evidence, procedure)

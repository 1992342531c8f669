"""Stage 5: one shard's neighbourhoods and tests. Any number of shards gives the same numbers."""

from typing import NamedTuple

import numpy as np

from sdaflow.stages.prepared import Level, Prepared
from sdaflow.statistics import methods
from sdaflow.statistics.evidence import Evidence
from sdaflow.statistics.neighbourhoods import Neighbourhoods, fit_neighbourhoods
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

WHOLE = Part()


class Tested(NamedTuple):
    """All shards of one level."""

    level: Level
    neighbourhoods: Neighbourhoods
    evidence: Evidence


def fit_shard(
    prepared: Prepared, level: Level, estimator: Estimator, part: Part = WHOLE, threads: int = 1
) -> Neighbourhoods:
    """A neighbourhood for each unit of the shard; an empty one where the prefilter dropped it."""
    span, wanted = part.of(len(level.fitted)), np.flatnonzero(level.fitted)
    own = slice(*np.searchsorted(wanted, [span.start, span.stop]))
    found = fit_neighbourhoods(prepared.design, level.units.take(wanted), estimator, own, prepared.network, threads)
    return found.spread(level.fitted[span])


def run_tests(
    prepared: Prepared,
    level: Level,
    neighbourhoods: Neighbourhoods,
    procedure: Procedure,
    part: Part = WHOLE,
    threads: int = 1,
) -> Evidence:
    rows = np.arange(len(level.fitted))[part.of(len(level.fitted))]
    return methods.gather(
        prepared.design, level.units.take(rows), neighbourhoods, level.fitted[rows], prepared.scores, procedure, threads
    )

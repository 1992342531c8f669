"""How much work an analysis is, and so its shards and threads. Light to import.

The constants are rough core-seconds on a 2021 server; they only need to be right within a small factor.
"""

import math
from dataclasses import dataclass

from sdaflow.config.analysis import Analysis
from sdaflow.runtime.resources import FLOPS, MOST_SQUARED_SAMPLES

SECONDS_PER_SHARD, MAX_SHARDS, MAX_THREADS = 90, 256, 4
# Files of up to this size make a study whose steps take seconds. A job on still less data is not worth threads.
SMALL_STUDY_MB, THREADED_FROM_MB = 10, 2
# Seconds for each value of a regression's candidates, in each of its steps.
LASSO_STEP, CROSS_VALIDATED_STEP, REFIT_STEP = 1e-9, 1.5e-9, 3e-9
ITERATED_ROUNDS = 3
# Seconds for each value of the matrix, in each outcome of the self-check.
CHECK_PER_VALUE, SIGNALS_PER_VALUE, PUBLISHED_CHECK_PER_VALUE = 4e-8, 1.5e-8, 1e-7
# Seconds for an outcome of a scan, and for each value of its matrix.
SCAN_PER_OUTCOME, SCAN_PER_VALUE, MB_PER_VALUE = 0.2, 2e-7, 4e-6
# The same for either, where each probe is tested given all the others; and about where that begins.
ALL_OTHERS_PER_VALUE, TALL_RATIO = 1e-8, 5
ANSWER_SECONDS_PER_MB = {"signals": 5, "prediction": 2}


@dataclass(frozen=True)
class Plan:
    """What the prefilter found out. The keys name the shared files."""

    design: str
    probes: str
    n: int
    p: int
    fitted: int
    all_others: bool = False  # each probe is tested given all the others, so no neighbourhood is fitted
    content: str = ""  # names all that the tests read, which leaves out the sheet's other columns

    def fit_seconds(self, analysis: Analysis, units: int, pairs: float = 1) -> float:
        """`pairs` is the share of the units' correlations that are computed."""
        if self.all_others:
            return 0
        estimator = analysis.estimator
        candidates = estimator.candidates(self.n, self.p)
        values = candidates * self.n
        if estimator.cross_validated:
            fit = CROSS_VALIDATED_STEP * values * min(candidates, self.n / 2)
        else:
            fit = LASSO_STEP * values * math.sqrt(candidates)
        if estimator.neighbour_fit != "lasso":
            fit += REFIT_STEP * values * min(candidates, self.n)
        correlations = pairs * 2 * self.n * self.p / FLOPS
        rounds = ITERATED_ROUNDS if estimator.neighbour_screen == "iterated" else 1
        return units * rounds * (correlations + fit)

    def check_seconds(self, analysis: Analysis) -> float:
        outcomes = 2 * analysis.self_check_runs
        newly_fitted = min(outcomes * self.fitted, self.p - self.fitted)
        if self.all_others:
            each = self.n * self.p * ALL_OTHERS_PER_VALUE
        elif analysis.procedure.calibrated:
            each = self.n * self.p * (CHECK_PER_VALUE + SIGNALS_PER_VALUE * ("signals" in analysis.answers))
        else:
            each = self.n * self.fitted * PUBLISHED_CHECK_PER_VALUE
        return outcomes * each + self.fit_seconds(analysis, newly_fitted)

    def check_shards(self, analysis: Analysis) -> int:
        """On little data the self-check is the longest step, and threads would not share it."""
        least = 2 if threads_for(self.n * self.p * MB_PER_VALUE) == 1 else 1
        return max(shards_for(self.check_seconds(analysis)), least)

    def seconds(self, analysis: Analysis) -> float:
        return self.fit_seconds(analysis, self.fitted)

    def shards(self, analysis: Analysis) -> int:
        """One job has several threads and meets each pair of probes once, where shards meet it twice."""
        alone = self.fit_seconds(analysis, self.fitted, pairs=1 / 2 if self.fitted == self.p else 1)
        return 1 if alone <= MAX_THREADS * SECONDS_PER_SHARD else shards_for(self.seconds(analysis))


def outcome_seconds(n: int, p: int, analysis: Analysis) -> float:
    """For one outcome of a scan."""
    dear = sum(ANSWER_SECONDS_PER_MB.get(name, 0) for name in analysis.answers)
    if analysis.preparation.all_others and n > max(MOST_SQUARED_SAMPLES, TALL_RATIO * p):
        return SCAN_PER_OUTCOME + n * p * ALL_OTHERS_PER_VALUE * (1 + dear)
    return SCAN_PER_OUTCOME + n * p * (SCAN_PER_VALUE + dear * MB_PER_VALUE)


def shards_for(seconds: float) -> int:
    return min(max(math.ceil(seconds / SECONDS_PER_SHARD), 1), MAX_SHARDS)


def shard_seconds(n: int, p: int, shards: int) -> float:
    """Shards are cut to a fixed amount of work, unless there are too many or the config sets their number."""
    return SECONDS_PER_SHARD + ITERATED_ROUNDS * 2 * n * p**2 / FLOPS / shards


def threads_for(data_mb: float) -> int:
    """A job on little data leaves the other cores to other jobs."""
    return MAX_THREADS if data_mb > THREADED_FROM_MB else 1

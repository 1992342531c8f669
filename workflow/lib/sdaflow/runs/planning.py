"""How much work an analysis is, and so its shards, threads, memory and time. Light to import.

The constants are rough core-seconds on a 2021 server; they only need to be right within a small factor.
"""

import math
from dataclasses import dataclass

from sdaflow.config.settings import Analysis

SECONDS_PER_SHARD, MAX_SHARDS, MAX_THREADS = 90, 256, 4
BASE_MEMORY_MB = 700
FLOPS = 6e10


@dataclass(frozen=True)
class Plan:
    """What the prefilter found out. The keys name the shared files."""

    design: str
    probes: str
    n: int
    p: int
    fitted: int

    def fit_seconds(self, analysis: Analysis, units: int) -> float:
        estimator = analysis.estimator
        k = estimator.candidates(self.n, self.p)
        fit = k * self.n * (min(k, self.n / 2) * 1.5e-9 if estimator.cross_validated else math.sqrt(k) * 1e-9)
        if estimator.neighbour_fit != "lasso":
            fit += k * self.n * min(k, self.n) * 3e-9
        rounds = 3 if estimator.neighbour_screen == "iterated" else 1
        return units * rounds * (2 * self.n * self.p / FLOPS + fit)

    def check_seconds(self, analysis: Analysis) -> float:
        rounds = 2 * analysis.self_check_runs
        tests = rounds * (self.p if analysis.procedure.calibrated else self.fitted) * (1e-5 + self.n * 6e-8)
        return tests + self.fit_seconds(analysis, min(rounds * self.fitted, self.p - self.fitted))

    def seconds(self, analysis: Analysis) -> float:
        return self.fit_seconds(analysis, self.fitted)


def shards_for(seconds: float) -> int:
    return min(max(math.ceil(seconds / SECONDS_PER_SHARD), 1), MAX_SHARDS)


def threads_for(data_mb: float) -> int:
    """A job on little data is mostly start-up, so it leaves the other cores to other jobs."""
    return MAX_THREADS if data_mb > 20 else 1


def memory_mb(data_mb: float, copies: float, attempt: int) -> int:
    return math.ceil((BASE_MEMORY_MB + copies * data_mb) * attempt)


def minutes(seconds: float, attempt: int) -> int:
    """With room for a slow node, and for compiling the kernels."""
    return math.ceil((10 + seconds / 10) * attempt)

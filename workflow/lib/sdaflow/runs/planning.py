"""How much work an analysis is, and so its shards, threads, memory and time. Light to import.

The constants are rough core-seconds on a 2021 server; they only need to be right within a small factor.
"""

import math
from dataclasses import dataclass

from sdaflow.config.settings import Analysis

SECONDS_PER_SHARD, MAX_SHARDS, MAX_THREADS = 90, 256, 4
BASE_MEMORY_MB = 700
# Files of up to this size make a study whose steps take seconds. A job on still less data is not worth threads.
SMALL_STUDY_MB, THREADED_FROM_MB = 10, 2
PACKED_SUFFIXES, PACKING_RATIO = (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".rds", ".rda", ".rdata", ".parquet"), 4
# A time limit leaves room for compiling the kernels, and for a slow node.
BASE_MINUTES, SLOWEST_NODE = 10, 6
SQUARED_MB_PER_SECOND = 50  # the pace of the pass over all pairs of probes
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


def shard_seconds(data_mb: float, shards: int) -> float:
    """Shards are cut to a fixed amount of work, unless there are too many or the config sets their number."""
    return SECONDS_PER_SHARD + data_mb**2 / SQUARED_MB_PER_SECOND / shards


def unpacked_mb(suffix: str, size: int) -> float:
    return size / 1e6 * (PACKING_RATIO if suffix.casefold() in PACKED_SUFFIXES else 1)


def square_mb(samples: int) -> float:
    """Of a matrix of samples x samples, in double precision."""
    return 8 * samples**2 / 1e6


def threads_for(data_mb: float) -> int:
    """A job on little data leaves the other cores to other jobs."""
    return MAX_THREADS if data_mb > THREADED_FROM_MB else 1


def memory_mb(held_mb: float, attempt: int) -> int:
    return math.ceil((BASE_MEMORY_MB + held_mb) * attempt)


def minutes(seconds: float, attempt: int) -> int:
    return math.ceil((BASE_MINUTES + SLOWEST_NODE * seconds / 60) * attempt)

"""The memory, time, threads and shards that each step needs, and the refusal of work that cannot fit. Light to import.

The constants are rough core-seconds on a 2021 server; they only need to be right within a small factor.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sdaflow.config.analysis import Analysis
from sdaflow.errors import InputError
from sdaflow.io.files import PathLike, read_json, write_json

# A job with its libraries loaded, and one that also compiles its kernels.
IDLE_MB, COMPILING_MB = 300, 500
# Requests leave room for other data of the same shape, for compiling the kernels and for a slow node.
MEMORY_MARGIN, BASE_MINUTES, SLOWEST_NODE = 1.4, 10, 6
MOST_SQUARED_SAMPLES = 1500  # with more, no step holds a matrix of samples x samples
FLOPS = 6e10  # of one core, in single precision
PACKED_SUFFIXES, PACKING_RATIO = (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".rds", ".rda", ".rdata", ".parquet"), 4


class Shape(NamedTuple):
    """Of a matrix. It is kept in a small file beside it, as the Snakefile cannot read HDF5."""

    samples: int = 0
    probes: int = 0

    @classmethod
    def of(cls, matrix: PathLike) -> "Shape":
        """Empty for a matrix that is yet to be made."""
        path = Path(matrix).with_suffix(".json")
        return cls(*read_json(path)) if path.exists() else cls()

    def write_beside(self, matrix: PathLike) -> Path:
        write_json(path := Path(matrix).with_suffix(".json"), self)
        return path

    @property
    def mb(self) -> float:
        return 4 * self.samples * self.probes / 1e6

    @property
    def square_mb(self) -> float:
        """Of a matrix of samples x samples, in double precision."""
        return 8 * min(self.samples, MOST_SQUARED_SAMPLES) ** 2 / 1e6

    @property
    def gram_seconds(self) -> float:
        return 2 * self.samples * self.probes * min(self) / FLOPS


class Cost(NamedTuple):
    """What a step holds at its peak, and how long it takes on one core."""

    copies: float  # of its data
    squares: float = 0  # matrices of samples x samples
    seconds_per_mb: float = 0
    products: float = 0  # its linear algebra, in units of the smaller Gram matrix
    kb_per_sample: float = 3  # for scores, eigenvectors and permutations, however few the probes are

    def held_mb(self, data_mb: float, shape: Shape) -> float:
        return self.copies * data_mb + self.squares * shape.square_mb + self.kb_per_sample * shape.samples / 1000

    def seconds(self, data_mb: float, shape: Shape) -> float:
        return self.seconds_per_mb * data_mb + self.products * shape.gram_seconds


# By rule. Each job's log ends with its time and peak memory, from which these were set.
COSTS = {
    "import_cohort": Cost(4, 0, 0.2),
    "normalize": Cost(3, 0, 0.1),
    "pool_cohorts": Cost(4, 0, 0.2),
    "slice_outcome": Cost(1.5),
    "plan_scan": Cost(1.5),
    "prefilter": Cost(3, 5, 0.1, 4, 6),
    "define_groups": Cost(2.5, 2, 0.3, 2),
    "fit_neighbourhoods": Cost(2.5, 2, 0.3, 2),
    "fit_outcome_model": Cost(2.5, 4, 0.1),
    "test_shard": Cost(2.5, 2, 0.2, 1),
    "self_check": Cost(4.5, 4, 0.5, 4, 9),
    "find_signals": Cost(3.5, 4, 1),
    "find_programs": Cost(1.5, 2, 0.1, 0, 2),
    "predict": Cost(4.3, 12, 0.5, 8, 9),
    "aggregate": Cost(3, 2, 0.3, 1, 6),
    "write_tables": Cost(2, 0, 0.1),
    "replicate": Cost(3, 0, 0.3),
    "write_report": Cost(3, 0, 0.1),
    "scan_outcomes": Cost(5, 8),
    "summarise_scan": Cost(5, 8),
    "write_scan_report": Cost(4, 0, 1),
}
ANSWER_STEPS = {"signals": "find_signals", "programs": "find_programs", "prediction": "predict"}


def file_mb(path: PathLike) -> float:
    """About its size unpacked. 0 for a file yet to be made: a job's needs are worked out again when it is ready."""
    path = Path(path)
    ratio = PACKING_RATIO if path.suffix.casefold() in PACKED_SUFFIXES else 1
    return ratio * path.stat().st_size / 1e6 if path.exists() else 0


def requested_mb(held_mb: float, attempt: int) -> int:
    return math.ceil(MEMORY_MARGIN * (COMPILING_MB + held_mb) * attempt)


def requested_minutes(seconds: float, attempt: int) -> int:
    return math.ceil((BASE_MINUTES + SLOWEST_NODE * seconds / 60) * attempt)


def steps_of(analysis: Analysis) -> list[str]:
    """Those that hold the matrix."""
    always = ["prefilter", "fit_neighbourhoods", "test_shard", "aggregate"]
    answers = [step for answer, step in ANSWER_STEPS.items() if answer in analysis.answers]
    return always + answers + ["self_check"] * bool(analysis.self_check_runs)


def require_memory(shape: Shape, steps: Iterable[str], limit_mb: int, in_workflow: bool = True) -> None:
    """Raise if the largest of these steps cannot fit, on a matrix of the analysed samples."""
    needed, step = max((IDLE_MB + COSTS[step].held_mb(shape.mb, shape), step) for step in steps)
    if needed > limit_mb:
        raise InputError(
            f"{shape.samples:,} samples and {shape.probes:,} probes need about {needed / 1000:.1f} GB of memory, in "
            f"the step {step}, and there are {limit_mb / 1000:.1f} GB. Use a larger machine or a cluster, or keep "
            "fewer probes or samples."
            + f" To try all the same, add `--resources mem_mb={math.ceil(needed)}` to the run."
            * in_workflow
        )


SECONDS_PER_SHARD, MAX_SHARDS, MAX_THREADS = 90, 256, 4
# Files of up to this size make a study whose steps take seconds. A job on still less data is not worth threads.
SMALL_STUDY_MB, THREADED_FROM_MB = 10, 2
# Up to this, a step of a few passes over the matrix takes one thread, and so fits in beside the long steps.
SHORT_UP_TO_MB = 200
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
        # With many samples, each shard spends long on what all outcomes share.
        longer = MAX_THREADS if self.n > MOST_SQUARED_SAMPLES else 1
        return max(shards_for(self.check_seconds(analysis) / longer), least)

    def seconds(self, analysis: Analysis) -> float:
        return self.fit_seconds(analysis, self.fitted)

    def shards(self, analysis: Analysis) -> int:
        """One job has several threads and meets each pair of probes once, where shards meet it twice."""
        alone = self.fit_seconds(analysis, self.fitted, pairs=1 / 2 if self.fitted == self.p else 1)
        return 1 if alone <= MAX_THREADS * SECONDS_PER_SHARD else shards_for(self.seconds(analysis))


def seconds_per_outcome(n: int, p: int, analysis: Analysis) -> float:
    """For one outcome of a scan."""
    dear = sum(ANSWER_SECONDS_PER_MB.get(name, 0) for name in analysis.answers)
    if analysis.preparation.all_others and n > max(MOST_SQUARED_SAMPLES, TALL_RATIO * p):
        return SCAN_PER_OUTCOME + n * p * ALL_OTHERS_PER_VALUE * (1 + dear)
    return SCAN_PER_OUTCOME + n * p * (SCAN_PER_VALUE + dear * MB_PER_VALUE)


def shards_for(seconds: float) -> int:
    return min(max(math.ceil(seconds / SECONDS_PER_SHARD), 1), MAX_SHARDS)


def seconds_per_shard(n: int, p: int, shards: int) -> float:
    """Shards are cut to a fixed amount of work, unless there are too many or the config sets their number."""
    return SECONDS_PER_SHARD + ITERATED_ROUNDS * 2 * n * p**2 / FLOPS / shards


def threads_for(data_mb: float) -> int:
    """A job on little data leaves the other cores to other jobs."""
    return MAX_THREADS if data_mb > THREADED_FROM_MB else 1

"""The memory and time that each step needs, and the refusal of work that cannot fit. Light to import."""

import math
from collections.abc import Iterable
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

    def held_mb(self, data_mb: float, shape: Shape) -> float:
        return self.copies * data_mb + self.squares * shape.square_mb

    def seconds(self, data_mb: float, shape: Shape) -> float:
        return self.seconds_per_mb * data_mb + self.products * shape.gram_seconds


# By rule. Each job's log ends with its time and peak memory, from which these were set.
COSTS = {
    "import_cohort": Cost(4, 0, 0.2),
    "normalize": Cost(3, 0, 0.1),
    "pool_cohorts": Cost(4, 0, 0.2),
    "slice_outcome": Cost(0.5),
    "plan_scan": Cost(0.5),
    "prefilter": Cost(3, 5, 0.1, 4),
    "define_groups": Cost(2.5, 2, 0.3, 2),
    "fit_neighbourhoods": Cost(2.5, 2, 0.3, 2),
    "fit_outcome_model": Cost(2, 4, 0.1),
    "test_shard": Cost(2.5, 2, 0.2, 1),
    "self_check": Cost(4.5, 4, 0.5, 4),
    "find_signals": Cost(3.5, 4, 1),
    "find_programs": Cost(1.5, 2, 0.1),
    "predict": Cost(4.3, 12, 0.5, 8),
    "aggregate": Cost(3, 2, 0.3, 1),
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

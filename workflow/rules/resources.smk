# Where a job runs, and its threads, memory and time. Most follow the size of its first input.

from sdaflow.common.machine import available_cores
from sdaflow.config.study import is_toy_file

# A mistake in a file should show before the long steps start.
EARLY = 10


def megabytes(path):
    """0 for a file that is yet to be made; resources are worked out again when the job is ready."""
    path = Path(path)
    return planning.unpacked_mb(path.suffix, path.stat().st_size) if path.exists() else 0


def is_small_study():
    """Its short steps would wait in a cluster's queue for longer than they take, so they stay on this machine."""
    files = [Path(path) for cohort in (STUDY.cohort, *STUDY.further.values()) for path in cohort.files]
    is_known = all(path.exists() or is_toy_file(path) for path in files)
    return is_known and sum(map(megabytes, files)) <= planning.SMALL_STUDY_MB


IS_SMALL = is_small_study()


def samples_in(wildcards):
    plan = LAYOUT.plan(wildcards.analysis)
    return read_json(plan)["n"] if plan.exists() else 0


def memory(copies, sample_squares=0):
    """For a job that holds so many copies of its first input, and so many matrices of samples x samples."""

    def needed(wildcards, input, attempt):
        squares_mb = sample_squares and sample_squares * planning.square_mb(samples_in(wildcards))
        return planning.memory_mb(copies * megabytes(input[0]) + squares_mb, attempt)

    return needed


def memory_for_all_inputs(copies):
    return lambda wildcards, input, attempt: planning.memory_mb(copies * sum(map(megabytes, input)), attempt)


def runtime(seconds_per_mb):
    return lambda wildcards, input, attempt: planning.minutes(seconds_per_mb * sum(map(megabytes, input)), attempt)


def threads_by_size(wildcards, input):
    """No more than this machine has, as a job that asks for more than any node has waits for ever."""
    return min(planning.threads_for(sum(map(megabytes, input))), available_cores())


def shard_threads(wildcards, input):
    """Many shards fill the cores by themselves."""
    return threads_by_size(wildcards, input) if wildcards.part.endswith("-of-1") else 1


def shard_runtime(wildcards, input, attempt):
    shards = int(wildcards.part.split("-")[-1])
    return planning.minutes(planning.shard_seconds(megabytes(input[0]), shards), attempt)

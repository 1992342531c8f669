# Where a job runs, and its threads, memory and time.

from sdaflow.common.machine import available_cores, machine_mb
from sdaflow.config.study import is_toy_file
from sdaflow.runtime.resources import COSTS, SMALL_STUDY_MB, Shape, file_mb, requested_mb, requested_minutes
from sdaflow.runtime.resources import SHORT_UP_TO_MB, seconds_per_shard, steps_of, threads_for

# Priorities. A mistake in a file should show before the long steps start, and the longest chain of steps goes first.
EARLY, AWAITED = 10, 5


def total_mb(paths):
    return sum(map(file_mb, paths))


def is_small_study():
    """Its short steps would wait in a cluster's queue for longer than they take, so they stay on this machine."""
    files = [Path(path) for cohort in (STUDY.cohort, *STUDY.further.values()) for path in cohort.files]
    is_known = all(path.exists() or is_toy_file(path) for path in files)
    return is_known and total_mb(files) <= SMALL_STUDY_MB


IS_SMALL = is_small_study()


def all_inputs(input):
    return total_mb(input)


def the_matrix(input):
    return file_mb(MATRIX)


def all_cohorts(input):
    return total_mb([MATRIX, *further_files(STUDY.replication)])


def memory(step, data=the_matrix):
    return lambda wildcards, input, attempt: requested_mb(COSTS[step].held_mb(data(input), Shape.of(MATRIX)), attempt)


def runtime(step, data=the_matrix, more=lambda wildcards: 0):
    """`more` gives the seconds that do not follow from the size of the data."""

    def minutes(wildcards, input, attempt):
        return requested_minutes(COSTS[step].seconds(data(input), Shape.of(MATRIX)) + more(wildcards), attempt)

    return minutes


def slicing(resource):
    """With `modified_by`, slicing makes a design matrix too."""

    def needed(wildcards, input, attempt):
        step = "prefilter" if analysis_of(wildcards).question.modified_by else "slice_outcome"
        return resource(step)(wildcards, input, attempt)

    return needed


def shard_seconds(wildcards):
    return seconds_per_shard(*Shape.of(MATRIX), int(wildcards.part.split("-")[-1]))


def memory_here(wildcards):
    """What jobs on this machine may use. 0 where they run elsewhere."""
    return INTERNALS.local_memory_mb(machine_mb())


def long_steps(wildcards):
    return " ".join(steps_of(analysis_of(wildcards)) + ["scan_outcomes"] * (wildcards.analysis in STUDY.scans))


def threads_by_size(wildcards, input):
    """No more than this machine has, as a job that asks for more than any node has waits for ever."""
    return min(threads_for(total_mb(input)), available_cores())


def short_threads(wildcards, input):
    return threads_by_size(wildcards, input) if the_matrix(input) > SHORT_UP_TO_MB else 1


def signal_threads(wildcards, input):
    """On two cores, one thread fills the gaps that the longer self-check leaves."""
    is_beside = available_cores() == 2 and analysis_of(wildcards).self_check_runs
    return (short_threads if is_beside else threads_by_size)(wildcards, input)


def shard_threads(wildcards, input):
    """Many shards fill the cores by themselves."""
    return threads_by_size(wildcards, input) if wildcards.part.endswith("-of-1") else 1

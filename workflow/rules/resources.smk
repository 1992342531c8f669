# Threads, memory and time, from the size of a job's first input.


def megabytes(path):
    """0 for a file that is yet to be made; resources are worked out again when the job is ready."""
    path = Path(path)
    unpacked = 4 if path.suffix in (".gz", ".bz2", ".xz", ".xlsx") else 1
    return unpacked * path.stat().st_size / 1e6 if path.exists() else 0


def memory(copies):
    """For a job that holds so many copies of its first input."""
    return lambda wildcards, input, attempt: planning.memory_mb(megabytes(input[0]), copies, attempt)


def runtime(seconds_per_mb):
    return lambda wildcards, input, attempt: planning.minutes(seconds_per_mb * megabytes(input[0]), attempt)


def threads_by_size(wildcards, input):
    return planning.threads_for(megabytes(input[0]))


def shard_threads(wildcards):
    """Many shards fill the cores by themselves."""
    return planning.MAX_THREADS if wildcards.part.endswith("-of-1") else 1


def shard_runtime(wildcards, input, attempt):
    """Shards are cut to a fixed amount of work, unless there are too many or the config sets their number."""
    all_pairs = megabytes(input[0]) ** 2 / 50 / int(wildcards.part.split("-")[-1])
    return planning.minutes(planning.SECONDS_PER_SHARD + all_pairs, attempt)

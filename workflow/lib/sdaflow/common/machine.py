"""The machine: its threads, its memory, and what it may lack.

Threads take fixed blocks of work, and BLAS runs on one, so results do not depend on the number of cores.
"""

import errno
import os
import pickle
import re
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, TypeVar

# Libraries that cannot get memory seldom raise a MemoryError.
_NO_MEMORY = re.compile(
    r"out of memory|cannot allocate|(unable|failed) to allocate|allocation failed|bad_alloc"
    r"|failed to map segment|can't start new thread",
    re.IGNORECASE,
)
CONTROL_GROUPS = Path("/sys/fs/cgroup")
LOOP_WATCHERS: list[Callable[[int, int], None]] = []  # each takes the items done, and their number
LONG_LOOP_SECONDS = 2.0
_OUTERMOST = threading.Lock()


def require_unix() -> None:
    if sys.platform == "win32":
        sys.exit(
            "sdaflow runs on Linux and macOS. On Windows, use WSL: run `wsl --install` in PowerShell, and then "
            "install and run sdaflow in the Linux terminal that it gives you."
        )


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also if that is what caused the error."""
    if error is None:
        return False
    if isinstance(error, OSError) and error.errno:  # whose text holds a file's name
        return error.errno == errno.ENOMEM
    is_named = isinstance(error, MemoryError) or bool(_NO_MEMORY.search(str(error)))
    return is_named or is_out_of_memory(error.__cause__ or error.__context__)


Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _control_group_limits() -> Iterator[int]:
    """Those of a container or of a cluster's allocation, in either version of Linux's control groups."""
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(name.lstrip("/"))
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        file = "memory.limit_in_bytes" if controllers else "memory.max"
                        yield int((CONTROL_GROUPS / controllers / folder / file).read_text(encoding="utf-8"))


def machine_mb() -> int:
    """All the memory that this process may use."""
    import resource  # not above: Windows lacks it, and is told so by `require_unix`

    import psutil

    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    limits = psutil.virtual_memory().total, address_space, *_control_group_limits()
    return min(limit for limit in limits if limit > 0) // 10**6


@contextmanager
def serial_blas() -> Iterator[None]:
    from threadpoolctl import threadpool_limits  # not above: the Snakefile must parse with Snakemake alone

    with threadpool_limits(1, user_api="blas"):
        yield


def _map(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    if threads <= 1:
        return [function(item) for item in items]
    # pandas and anndata silence warnings for a moment, and two threads that do so at once can leave them silenced.
    with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def thread_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """The results, in order. The outermost such loop, once it proves long, shows its progress to `LOOP_WATCHERS`."""
    items = list(items)
    if not (LOOP_WATCHERS and len(items) > 1 and _OUTERMOST.acquire(blocking=False)):
        return _map(function, items, threads)
    start, finished = time.monotonic(), count(1)

    def watched(item: Item) -> Result:
        result, done = function(item), next(finished)
        if time.monotonic() - start >= LONG_LOOP_SECONDS:
            for watcher in LOOP_WATCHERS:
                watcher(done, len(items))
        return result

    try:
        return _map(watched, items, threads)
    finally:
        _OUTERMOST.release()


def forked_map(function: Callable[[Item], Result], items: Iterable[Item], processes: int) -> list[Result]:
    """As `thread_map`, for a job whose work is mostly Python's own, which threads cannot share.

    The share of a process that fails is done again here, so that its error is raised as usual.
    """
    import multiprocessing  # not above: few jobs need it

    items = list(items)
    count = min(processes, len(items))
    if count <= 1 or sys.platform != "linux":  # elsewhere, system libraries do not survive a fork
        return thread_map(function, items, processes)

    def share(number: int) -> list[Result]:
        return [function(item) for item in items[number::count]]

    def store(number: int, file: IO[bytes]) -> None:
        pickle.dump(share(number), file)
        file.flush()

    with ExitStack() as held:
        files = {number: held.enter_context(tempfile.TemporaryFile()) for number in range(1, count)}
        forks = [multiprocessing.get_context("fork").Process(target=store, args=own) for own in files.items()]
        for fork in forks:
            fork.start()
            held.callback(fork.kill)
        shares = [share(0)]
        for fork, (number, file) in zip(forks, files.items(), strict=True):
            fork.join()
            file.seek(0)
            shares.append(share(number) if fork.exitcode else pickle.load(file))
    return [shares[at % count][at // count] for at in range(len(items))]

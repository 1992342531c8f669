"""The machine: its threads, its memory, and what it may lack.

Threads take fixed blocks of work, and BLAS runs on one, so results do not depend on the number of cores.
"""

import errno
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

# Libraries that cannot get memory seldom raise a MemoryError.
_NO_MEMORY = re.compile(
    r"out of memory|cannot allocate|(unable|failed) to allocate|allocation failed|bad_alloc"
    r"|failed to map segment|can't start new thread",
    re.IGNORECASE,
)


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


@contextmanager
def serial_blas() -> Iterator[None]:
    from threadpoolctl import threadpool_limits  # not above: the Snakefile must parse with Snakemake alone

    with threadpool_limits(1, user_api="blas"):
        yield


def thread_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))

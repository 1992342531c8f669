"""All that leans on parts of numba that it does not document. They only save time, and change no result.

Where a release of numba lacks any of them, `AVAILABLE` is false, and jit.py compiles with plain `njit`.
"""

import gc
import getpass
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, cast

import numba

OPTIONS = ("no_cpython_wrapper", "no_cfunc_wrapper", "no_rewrites", "forceinline", "_nrt")
# For another job that is compiling the same kernel, and may have been suspended.
LONGEST_WAIT_SECONDS, SECONDS_BETWEEN_LOOKS = 60, 0.005

try:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.cpu import CPUTargetOptions
    from numba.core.dispatcher import Dispatcher
    from numba.core.types import unliteral
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = (
        all(hasattr(CPUTargetOptions, option) for option in OPTIONS)
        and all(hasattr(Dispatcher, name) for name in ("compile", "_numba_type_"))
        and not cast(Any, numba.config).DISABLE_JIT
    )


@contextmanager
def _turn(kernel: str) -> Iterator[None]:
    """Of this machine's jobs that want a kernel, one compiles it, and the others then find it in the cache.

    It only saves work, so it is done without wherever it cannot be had.
    """
    with ExitStack() as held:
        with suppress(ImportError, KeyError, OSError):
            import fcntl

            folder = Path(tempfile.gettempdir()) / f"sdaflow-turns-{getpass.getuser()}"
            folder.mkdir(exist_ok=True, mode=0o700)
            lock = os.open(folder / kernel, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            held.callback(os.close, lock)
            deadline = time.monotonic() + LONGEST_WAIT_SECONDS
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(SECONDS_BETWEEN_LOOKS)
        yield


@contextmanager
def _no_collection() -> Iterator[None]:
    """numba makes millions of objects, and a tenth of its time would go on looking through them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def quick_dispatcher(function: Callable[..., object], options: dict[str, object]) -> Any:
    """As `njit` makes it, but without two passes that are unused here, and compiled by one job at a time."""
    dispatcher = cast(Any, numba.njit)(no_cfunc_wrapper=True, no_rewrites=True, **options)(function)
    compile_for = dispatcher.compile

    def compile_once(arguments: tuple[Any, ...]) -> Any:
        """numba would compile anew for each constant that a caller passes."""
        with global_compiler_lock, _turn(f"{function.__module__}.{function.__name__}"), _no_collection():
            return compile_for(tuple(map(unliteral, arguments)))

    dispatcher.compile = compile_once
    return dispatcher


class Inner:
    """A kernel for other kernels. The code that lets Python call it is made only if Python does."""

    def __init__(self, function: Callable[..., object], make: Callable[..., Any], options: dict[str, object]) -> None:
        update_wrapper(self, function)
        self._make = lambda **more: make(function, **options, **more)
        self._for_kernels = self._make(no_cpython_wrapper=True)
        self._numba_type_ = self._for_kernels._numba_type_

    @cached_property
    def _for_python(self) -> Any:
        with global_compiler_lock:  # numba's config is changed for a moment
            return self._make()

    def __call__(self, *arguments: object) -> Any:
        return self._for_python(*arguments)


def load_if_cached(kernel: Any) -> None:
    """For a process that others are forked from. It compiles nothing, as they would have to wait for that."""
    with suppress(AttributeError, OSError, TypeError, ValueError):
        for signature, *_ in kernel._cache._cache_file._load_index():
            kernel.compile(signature)

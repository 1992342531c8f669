"""Compilation, cached outside the package so that a read-only install compiles only once."""

import getpass
import hashlib
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from numba.core import event

from sdaflow.kernels import COMPILING
from sdaflow.kernels import numba_internals as internals

PACKAGE = Path(__file__).parents[1]

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_roots() -> list[Callable[[], Path]]:
    return [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"),
        lambda: Path(tempfile.gettempdir()) / f"cache-{getpass.getuser()}",
    ]


@cache
def _sources(module: str) -> frozenset[bytes]:
    """A module's source, with that of every module of the package that it uses."""
    source = (PACKAGE / f"{module.replace('.', '/')}.py").read_bytes()
    used = re.findall(rb"^from sdaflow\.(\w+\.[\w.]+) import", source, re.MULTILINE)
    return frozenset([source]).union(*(_sources(name.decode()) for name in used))


@cache
def processor() -> str:
    """Names what numba compiles for. Unlike nodes that share a home folder must not write to one index."""
    config = cast(Any, numba.config)
    features = f"{config.CPU_FEATURES} {config.ENABLE_AVX}"
    with suppress(RuntimeError):  # LLVM cannot tell on some systems
        features += get_host_cpu_features().flatten()
    digest = hashlib.sha256(features.encode()).hexdigest()[:8]
    return f"{platform.machine()}-{config.CPU_NAME or get_host_cpu_name()}-{digest}"


@cache
def cache_folder(module: str) -> Path | None:
    """Named for the sources: numba alone would miss a change in a kernel that another one calls."""
    digest = hashlib.sha256(b"".join(sorted(_sources(f"kernels.{module}")))).hexdigest()[:16]
    for root in _cache_roots():
        try:
            folder = root() / "sdaflow" / processor() / f"{module}-{digest}"
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except (KeyError, OSError, RuntimeError):
            continue
        # The cache is code, so another user's folder will not do.
        mine = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
        if mine and os.access(folder, os.W_OK):
            return folder
    return None


class _Announcer(event.Listener):
    """Says once what the wait is for, past any redirection to a job's log."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if not self.has_spoken and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.has_spoken = True
            with suppress(OSError, ValueError):
                print(COMPILING, file=sys.__stderr__, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _dispatcher(function: Callable[..., object], **options: object) -> Any:
    config, njit = cast(Any, numba.config), cast(Any, numba.njit)
    folder, previous = cache_folder(function.__module__.rpartition(".")[2]), config.CACHE_DIR
    config.CACHE_DIR = str(folder / "inner" if folder and "no_cpython_wrapper" in options else folder or "")
    # Reassociation lets sums vectorise; NaN and infinity keep their meaning.
    options |= {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy", "cache": folder is not None}
    try:
        return internals.quick_dispatcher(function, options) if internals.AVAILABLE else njit(**options)(function)
    finally:
        config.CACHE_DIR = previous


def _for_kernels(function: Function, **options: object) -> Function:
    made = internals.Inner(function, _dispatcher, options) if internals.AVAILABLE else _dispatcher(function)
    return cast(Function, made)


def jit(function: Function) -> Function:
    """For a kernel that Python calls."""
    return cast(Function, _dispatcher(function))


def inner(function: Function) -> Function:
    """For a function that only kernels call."""
    return _for_kernels(function)


def pasted(function: Function) -> Function:
    """For a step between two large kernels. Compiled apart, it would hold one more copy of all that it calls."""
    return cast(Function, _dispatcher(function, inline="always"))


def leaf(function: Function) -> Function:
    """For a small function that allocates nothing: it is inlined, and spared reference counting."""
    return _for_kernels(function, forceinline=True, _nrt=False)

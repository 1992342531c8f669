"""Compilation, cached outside the package so that a read-only install compiles only once."""

import getpass
import hashlib
import os
import platform
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_roots() -> list[Callable[[], Path]]:
    return [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"),
        lambda: Path(tempfile.gettempdir()) / f"cache-{getpass.getuser()}",
    ]


@cache
def _sources(module: str) -> frozenset[bytes]:
    """A kernel module's source, with that of every kernel module that it uses."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    used = re.findall(rb"^from sdaflow\.kernels\.(\w+) import", source, re.MULTILINE)
    return frozenset([source]).union(*(_sources(name.decode()) for name in used))


@cache
def processor() -> str:
    """Names what numba compiles for. Unlike nodes that share a home folder must not write to one index."""
    config = cast(Any, numba.config)
    features = config.CPU_FEATURES if config.CPU_FEATURES is not None else get_host_cpu_features()
    digest = hashlib.sha256(features.encode()).hexdigest()[:8]
    return f"{platform.machine()}-{config.CPU_NAME or get_host_cpu_name()}-{digest}"


@cache
def cache_folder(module: str) -> Path | None:
    """Named for the sources: numba alone would miss a change in a kernel that another one calls."""
    digest = hashlib.sha256(b"".join(sorted(_sources(module)))).hexdigest()[:16]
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


def _compile(function: Function, **options: object) -> Function:
    config, njit = cast(Any, numba.config), cast(Any, numba.njit)
    folder, previous = cache_folder(function.__module__.rpartition(".")[2]), config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")
    # Reassociation lets sums vectorise; NaN and infinity keep their meaning.
    options |= {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=folder is not None, **options)(function))
    finally:
        config.CACHE_DIR = previous


def jit(function: Function) -> Function:
    return _compile(function)


def leaf(function: Function) -> Function:
    """For a small function that allocates nothing: it is inlined, and spared reference counting."""
    return _compile(function, forceinline=True, _nrt=False)

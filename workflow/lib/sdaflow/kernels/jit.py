"""Compilation, cached outside the package so that a read-only install compiles only once."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_roots() -> list[Callable[[], Path]]:
    return [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"),
        lambda: Path(tempfile.gettempdir()) / f"cache-{getpass.getuser()}",
    ]


@cache
def cache_folder() -> Path | None:
    """Named for all the kernels' source: numba alone would miss a change in a kernel that another calls."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    for root in _cache_roots():
        try:
            folder = root() / "sdaflow" / hashlib.sha256(sources).hexdigest()[:16]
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
    folder, previous = cache_folder(), config.CACHE_DIR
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

"""Snakemake as `sdaflow run` starts it: the same arguments and files, but local jobs are forked from a server.

A job's imports take a second or two, which is longer than most jobs' work. The server does them once, while
Snakemake is starting and whenever no job is waiting. Each job is still a process of its own.
"""

import atexit
import ctypes
import gc
import json
import multiprocessing
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NoReturn, TextIO

from sdaflow.runtime.job import one_blas_thread_from_now
from sdaflow.runtime.snakemake_internals import EVENTS_WANTED, snakemake_main, start_scripts_by

CAN_FORK = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork
REQUEST_BYTES = 65536
# By default glibc hands freed arrays back to the system, and fetching them again takes a tenth of a run.
# By the variable with which a user can set it: each option's number in malloc.h, and its value.
MALLOC_OPTIONS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 256 * 2**20),
    "MALLOC_TOP_PAD_": (-2, 64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": (-3, 32 * 2**20),  # the most that glibc allows
}


def keep_freed_memory() -> None:
    with suppress(AttributeError):  # another C library
        for variable, option in MALLOC_OPTIONS.items():
            if variable not in os.environ:
                ctypes.CDLL(None).mallopt(*option)


def _flush() -> None:
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()


def _leave(status: int) -> NoReturn:
    """Without taking apart the imported modules, which is slow."""
    _flush()
    os._exit(status)


def _run_script(script: str, folder: str, temporary: str | None) -> int:
    status = 1
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gc.freeze()  # the server's objects are no garbage, and looking at them would copy their pages
        gc.enable()
        os.chdir(folder)
        if temporary:
            os.environ["TMPDIR"], tempfile.tempdir = temporary, None
        runpy.run_path(script, run_name="__main__")
        status = 0
    except SystemExit as stop:
        status = 1 if stop.code else 0
    except Exception:
        traceback.print_exc()
    return status


def _supervise(request: bytes, reply: int) -> NoReturn:
    """In a process of its own, so that a job's end is told at once, even while the server is importing."""
    status = 1
    try:
        # The worker replies itself, as giving its memory back takes a while. If it was killed, only this one can.
        worker = os.fork()
        status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]) if worker else _run_script(*json.loads(request))
        _flush()
        os.write(reply, f"{status}\n".encode())
    finally:
        _leave(status)


def _reap(options: int) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _prepare_one(pending: Iterator[Callable[[], object]]) -> bool:
    """False once none is left."""
    with suppress(Exception):  # the job that needs it will fail, and say why
        if (prepare := next(pending, None)) is None:
            return False
        prepare()
    return True


def _serve(requests: socket.socket, preparations: Iterable[Callable[[], object]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and the jobs
    pending = iter(preparations)
    while True:
        if not select.select([requests], [], [], 0)[0] and _prepare_one(pending):
            continue
        request, replies, _, _ = socket.recv_fds(requests, REQUEST_BYTES, 1)
        if not request:
            return
        if os.fork() == 0:
            requests.close()
            _supervise(request, replies[0])
        os.close(replies[0])
        _reap(os.WNOHANG)


class JobServer:
    """Make it before any thread is started. It ends with the process that made it."""

    def __init__(self, preparations: Iterable[Callable[[], object]]) -> None:
        self._requests, served = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._pid = os.fork()
        if self._pid == 0:
            try:
                self._requests.close()
                _serve(served, preparations)
                _reap(0)
                atexit._run_exitfuncs()  # libraries remove their temporary folders there
            finally:
                _leave(0)
        served.close()

    def run(self, script: str, temporary: str | None = None) -> int | None:
        """A script's exit status, or None if the server is gone. Threads may call this side by side."""
        request = json.dumps([script, str(Path.cwd()), temporary]).encode()
        answers, reply = os.pipe()
        with os.fdopen(answers, "rb") as answer:
            try:
                socket.send_fds(self._requests, [request], [reply])
            except OSError:
                return None
            finally:
                os.close(reply)
            status = answer.readline()
        return int(status) if status else None

    def close(self) -> None:
        self._requests.close()
        os.waitpid(self._pid, 0)


# What the first jobs need, in that order. The other stages follow.
FIRST_IMPORTS = (
    "pandas sdaflow.io.h5ad snakemake.io snakemake.logging sdaflow.pipeline.import_cohort "
    "sdaflow.cohort.normalization sdaflow.pipeline.slice_outcome numba sdaflow.pipeline.prefilter "
    "sdaflow.runtime.shard_files"
)
# Those that several jobs load.
SHARED_KERNELS = {
    "linear": "products padded_copy",
    "outcome_model": "grid_log_likelihoods step_latent step_members",
    "lasso": "new_gram lasso_path fit_scaled extend_forward",
    "projection": "unit_grams project_and_test",
}
LAST_IMPORTS = "sdaflow.report.page reportlab.pdfgen.canvas"


def _modules_in(package: str) -> list[str]:
    return [module.name for module in pkgutil.iter_modules(import_module(package).__path__, f"{package}.")]


def _imports(*modules: str) -> list[Callable[[], object]]:
    return [partial(import_module, name) for name in modules]


def _preparations() -> Iterator[Callable[[], object]]:
    yield keep_freed_memory
    yield one_blas_thread_from_now
    yield from _imports(*FIRST_IMPORTS.split())
    # What numba does before it loads its first kernel.
    yield lambda: import_module("numba.core.registry").cpu_target.target_context.refresh()
    yield from _imports("numba.core.boxing", "numba.core.runtime.context")
    yield from _imports(*_modules_in("sdaflow.pipeline"))
    from sdaflow.kernels.numba_internals import load_if_cached

    for module, names in SHARED_KERNELS.items():
        for name in names.split():
            yield partial(load_if_cached, getattr(import_module(f"sdaflow.kernels.{module}"), name))
    yield from _imports(*LAST_IMPORTS.split())


def _run_snakemake(words: list[str], folder: Path, is_local: bool, pipe: tuple[Connection, Connection] | None) -> None:
    gc.disable()  # imports make many objects, and no garbage
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.chdir(folder)
    sys.argv = ["snakemake", *words]
    if pipe:
        os.environ[EVENTS_WANTED] = "1"
        for stream in (sys.stdout, sys.stderr):
            os.dup2(pipe[1].fileno(), stream.fileno())
        for end in pipe:
            end.close()
        if CAN_FORK:
            server = JobServer(_preparations())
            atexit.register(server.close)
            start_scripts_by(server.run)
    main = snakemake_main(is_local=is_local)
    gc.freeze()
    gc.enable()
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing leaves without them


def start_snakemake(words: list[str], folder: Path, *, is_local: bool, quietly: bool) -> tuple[BaseProcess, TextIO]:
    """Start it in `folder`, before any thread. If `quietly`, its output and events go to the returned file."""
    context = multiprocessing.get_context("fork") if CAN_FORK else multiprocessing.get_context("spawn")
    reader, writer = pipe = context.Pipe(duplex=False)
    process = context.Process(target=_run_snakemake, args=(words, folder, is_local, pipe if quietly else None))
    with reader, writer:
        process.start()
        return process, os.fdopen(os.dup(reader.fileno()), errors="replace")

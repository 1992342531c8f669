"""Run a command in a process of its own. Most are forked from one that has done the imports, which saves seconds."""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

PRELOADED = (
    "pytest snakemake.cli smart_open nbformat sdaflow.cli.main sdaflow.cli.check sdaflow.api sdaflow.report.page"
)
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(PRELOADED.split())


def _run_module(words, cwd, environment, streams):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = words
    atexit._clear()  # the server's
    try:
        runpy.run_module(words[0], run_name="__main__")
    finally:
        atexit._run_exitfuncs()


def _forked(words, cwd):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        process = FORKS.Process(target=_run_module, args=(words, Path(cwd or "").resolve(), dict(os.environ), streams))
        process.start()
        process.join()
        return subprocess.CompletedProcess(words, process.exitcode, *(path.read_text() for path in streams))


def command(module, *arguments, cwd=None, ok=True, env=None):
    """`python -m module ...`, which must succeed or, without `ok`, fail. With `env` it starts afresh."""
    words = [module, *map(str, arguments)]
    if env is None and sys.platform == "linux":
        done = _forked(words, cwd)
    else:
        done = subprocess.run([sys.executable, "-m", *words], cwd=cwd, capture_output=True, text=True, env=env)
    done.text = done.stdout + done.stderr
    assert (done.returncode == 0) == ok, done.text
    return done

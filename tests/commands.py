"""Run a command in a process of its own. Most are forked from one that has done the imports, which saves seconds."""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PRELOADED = (
    "pytest snakemake.cli smart_open nbformat sdaflow.cli.main sdaflow.cli.check sdaflow.api sdaflow.report.page"
)
FORKS = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
FORKS.set_forkserver_preload(PRELOADED.split())


def _run_module(words, cwd, environment, streams):
    os.setsid()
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


class Started:
    """A command that is under way, in a process group of its own."""

    def __init__(self, *words, cwd=None):
        self._folder, self.words = tempfile.TemporaryDirectory(), list(map(str, words))
        self._streams = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        where = Path(cwd or "").resolve()
        self.process = FORKS.Process(target=_run_module, args=(self.words, where, dict(os.environ), self._streams))
        self.process.start()

    def finish(self):
        self.process.join()
        with self._folder:
            texts = [path.read_text() for path in self._streams]
        done = subprocess.CompletedProcess(self.words, self.process.exitcode, *texts)
        done.text = done.stdout + done.stderr
        return done

    def wait_for(self, condition):
        while not condition():
            assert self.process.is_alive(), self.finish().text
            time.sleep(0.01)


def command(module, *arguments, cwd=None, ok=True, env=None):
    """`python -m module ...`, which must succeed or, without `ok`, fail. With `env` it starts afresh."""
    if env is None:
        done = Started(module, *arguments, cwd=cwd).finish()
    else:
        words = [sys.executable, "-m", module, *map(str, arguments)]
        done = subprocess.run(words, cwd=cwd, capture_output=True, text=True, env=env)
        done.text = done.stdout + done.stderr
    assert (done.returncode == 0) == ok, done.text
    return done

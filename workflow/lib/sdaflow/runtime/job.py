"""Run one step as a job: log it, record what it made, and leave a user's mistake as a short message."""

import gc
import os
import resource
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from sdaflow.common.machine import LOOP_WATCHERS, is_out_of_memory
from sdaflow.errors import DamagedShardError, InputError
from sdaflow.runtime.layout import PROBLEM, RETRY, RUNNING, Layout
from sdaflow.runtime.records import Records

# A job is short, and would spend a tenth of its start-up looking for garbage among its imports.
ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000
gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)

THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
SECONDS_BETWEEN_REPORTS = 0.5
# The inputs that the param `content` stands for. Where they came from is then no reason to run again.
BY_CONTENT = ("design", "normalized", "outcome")
_SUBJECTS = {"analysis": "Analysis", "scan": "Scan", "cohort": "Replication cohort"}


@cache
def one_blas_thread_from_now() -> None:
    """So that results do not depend on the core count. The variables serve a BLAS that is yet to be loaded."""
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    if "numpy" in sys.modules:
        threadpool_limits(1, user_api="blas")


@dataclass
class Step:
    """What a script can tell the run."""

    running: Path
    side_files: list[Path] = field(default_factory=list)  # the job runs again if one of these goes missing
    reported_at: float = 0.0

    def progress(self, done: float, total: float) -> None:
        """For a step that knows better than its longest loops how far it has come."""
        LOOP_WATCHERS.clear()
        self.show(done, total)

    def show(self, done: float, total: float) -> None:
        """Through a file, which also reaches the display from a cluster's node."""
        if time.monotonic() - self.reported_at >= SECONDS_BETWEEN_REPORTS:
            self.reported_at = time.monotonic()
            with suppress(OSError):
                self.running.write_text(f"{done / total:.3f}", encoding="utf-8")


def _fail(log: Path, message: str, suffix: str = PROBLEM) -> SystemExit:
    with suppress(OSError):  # the disk may be full
        log.with_suffix(suffix).write_text(message, encoding="utf-8")
    for line in message.splitlines():
        print(f"sdaflow: {line}", file=sys.stderr)
    return SystemExit(1)


@contextmanager
def _explained(log: Path, subject: str) -> Iterator[None]:
    try:
        for suffix in (PROBLEM, RETRY):  # an earlier attempt's
            log.with_suffix(suffix).unlink(missing_ok=True)
        yield
    except DamagedShardError as error:
        raise _fail(log, "\n".join(error.problems), RETRY) from None
    except InputError as error:
        raise _fail(log, "\n".join(subject + problem for problem in error.problems)) from None
    except Exception as error:
        if is_out_of_memory(error):
            raise _fail(log, "A step ran out of memory. Use a larger machine, or set `screen`.") from None
        if isinstance(error, OSError):
            raise _fail(log, f"{error.strerror or error}: {error.filename or log.parent}.") from None
        raise _fail(log, f"This is a fault in sdaflow: {error!r}. Please report it, with {log}.") from None


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@contextmanager
def _logged(log: Path) -> Iterator[Step]:
    step, start = Step(log.with_suffix(RUNNING)), time.perf_counter()
    with log.open("w", encoding="utf-8") as file, redirect_stdout(file), redirect_stderr(file):
        step.running.write_bytes(b"")
        try:
            yield step
        except Exception:
            traceback.print_exc()
            raise
        finally:
            step.running.unlink(missing_ok=True)
        seconds, cpu = time.perf_counter() - start, sum(os.times()[:4])
        print(f"Done in {seconds:.2f} s. CPU time: {cpu:.2f} s. Peak memory: {_peak_mb():.0f} MB.")


@contextmanager
def _recorded(snakemake: Any, step: Step) -> Iterator[None]:
    """rules/records.smk gives a rule the param `output_folder`. Without it, no record is kept."""
    settings = dict(snakemake.params.items())
    if "output_folder" not in settings:
        yield
        return
    records = Records(Layout(Path(settings.pop("output_folder"))))
    records.forget(snakemake.output)
    covered = [snakemake.input.get(name) for name in BY_CONTENT] if "content" in settings else []
    recipe = records.recipe(settings, [path for path in snakemake.input if path not in covered])
    yield
    records.write(snakemake.output, recipe, step.side_files)


@contextmanager
def job(snakemake: Any) -> Iterator[Step]:
    """Wraps the body of a rule's script, whose `snakemake` object it takes."""
    log = Path(snakemake.log[0])
    subject = "".join(
        f"{_SUBJECTS[kind]} '{name}': " for kind, name in snakemake.wildcards.items() if kind in _SUBJECTS
    )
    one_blas_thread_from_now()
    with _explained(log, subject), _logged(log) as step, _recorded(snakemake, step):
        LOOP_WATCHERS.append(step.show)
        yield step
    gc.freeze()  # or the interpreter looks for garbage once more on its way out

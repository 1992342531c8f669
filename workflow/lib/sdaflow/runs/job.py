"""Run one stage as a job: log it, and leave a user's mistake as a short message in place of a traceback."""

import gc
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from sdaflow.common.parallel import serial_blas
from sdaflow.errors import DamagedShardError, InputError
from sdaflow.runs.layout import PROBLEM, RETRY

# A job is short, and would spend a tenth of its start-up looking for garbage among its imports.
gc.set_threshold(200_000)


def _fail(log: Path, message: str, suffix: str = PROBLEM) -> SystemExit:
    with suppress(OSError):  # the disk may be full
        log.with_suffix(suffix).write_text(message, encoding="utf-8")
    for line in message.splitlines():
        print(f"sdaflow: {line}", file=sys.stderr)
    return SystemExit(1)


@contextmanager
def job(log_path: str, where: str = "") -> Iterator[None]:
    log, start = Path(log_path), time.perf_counter()
    try:
        with log.open("w", encoding="utf-8") as file, redirect_stdout(file), redirect_stderr(file), serial_blas():
            try:
                yield
            except Exception:
                traceback.print_exc()
                raise
            print(f"Done in {time.perf_counter() - start:.1f} s.")
            gc.freeze()  # and again on the way out
    except InputError as error:
        message = "\n".join(f"{where}: {problem}" if where else problem for problem in error.problems)
        raise _fail(log, message, RETRY if isinstance(error, DamagedShardError) else PROBLEM) from None
    except MemoryError:
        raise _fail(log, "A step ran out of memory. Use a larger machine, or set `screen`.") from None
    except OSError as error:
        raise _fail(log, f"{error.strerror or error}: {error.filename or log.parent}.") from None
    except Exception as error:
        raise _fail(log, f"This is a fault in sdaflow: {error!r}. Please report it, with {log}.") from None

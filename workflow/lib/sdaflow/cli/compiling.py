"""On a first run, cores that the jobs leave idle compile what later jobs will need."""

import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress

from sdaflow.config.analysis import Analysis, has_modules, runs_chains


def parts_needed(analyses: Collection[Analysis]) -> list[str]:
    """Of `analysis.rehearsal`, the slowest first, but for the method that is seldom used."""
    needed = {
        "calibrated": any(one.procedure.calibrated for one in analyses),
        "model": any(runs_chains(one.procedure, one.answers) for one in analyses),
        "modules": any(has_modules(one.groups) for one in analyses),
        "published": any(not one.procedure.calibrated for one in analyses),
    }
    return [part for part, is_needed in needed.items() if is_needed]


class Rehearsals:
    """They only save time, so one that fails is not missed, and none outlasts the run."""

    def __init__(self, python: Sequence[str], analyses: Collection[Analysis], spare_cores: int) -> None:
        parts = parts_needed(analyses)
        shares = [parts[first::spare_cores] for first in range(min(spare_cores, len(parts)))]
        self._commands = [[*python, "sdaflow.cli.rehearsal", *share] for share in shares]
        self._started: list[subprocess.Popen[bytes]] = []

    def start(self) -> None:
        """Only the first call does anything."""
        while self._commands:
            with suppress(OSError):
                silent = subprocess.DEVNULL
                self._started.append(subprocess.Popen(self._commands.pop(), stdout=silent, stderr=silent))

    def close(self) -> None:
        for process in self._started:
            process.kill()  # numba writes its cache by renaming
            process.wait()

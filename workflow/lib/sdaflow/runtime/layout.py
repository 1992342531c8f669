"""The output folder: where a study's files go, and the lock that lets one run at a time write them. Light to import."""

import os
import random
import shutil
import socket
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from sdaflow.errors import InputError
from sdaflow.io.files import PARTIAL, PathLike, fingerprint, read_json, write_json
from sdaflow.runtime.snakemake_internals import OWN_FOLDER

# A job keeps a file beside its log while it runs, and a failed one leaves its message there.
RUNNING, PROBLEM, RETRY = ".running", ".problem", ".retry"


@dataclass(frozen=True)
class Layout:
    """An analysis's name cannot start with an underscore, so these folders never clash with one."""

    output: Path

    @property
    def work(self) -> Path:
        return self.output / "_work"

    @property
    def logs(self) -> Path:
        return self.output / "_logs"

    @property
    def records(self) -> Path:
        """Outside `work`, so that the results can still be vouched for once that is deleted."""
        return self.output / "_records"

    @property
    def shared(self) -> Path:
        """One folder a design matrix, named for its content, with what analyses compute from it alone."""
        return self.work / "_shared"

    @property
    def index(self) -> Path:
        return self.output / "index.html"

    def summary(self, analysis: str) -> Path:
        return self.work / analysis / "summary.json"

    def plan(self, analysis: str) -> Path:
        return self.work / analysis / "plan.json"

    def holds(self, path: Path) -> bool:
        """Whether a job of this study writes there. Another study's output folder may lie deeper inside this one."""
        return path.is_relative_to(self.work) or self.output in (path.parent, path.parent.parent)

    def orphans(self, analyses: Collection[str]) -> list[str]:
        """A sentence for each folder of results that belongs to none of these analyses."""
        folders = sorted(path.parent for path in self.output.glob("*/results.h5ad"))
        return [
            f"{folder.resolve()} holds the results of an analysis that the config no longer has. It was left as it is."
            for folder in folders
            if folder.name not in analyses
        ]

    def messages(self, *suffixes: str) -> list[Path]:
        return sorted(path for suffix in suffixes for path in self.logs.rglob(f"*{suffix}"))

    def problems(self) -> list[str]:
        """Of a run that has ended. A job that still seems to be running had no chance to say why it stopped."""
        texts = [path.read_text(encoding="utf-8") for path in self.messages(PROBLEM, RETRY)]
        texts += [
            f"The step {path.relative_to(self.logs).with_suffix('')} was killed, most likely for want of memory (on a "
            "cluster, perhaps of time). Give it more, run fewer steps at once with --cores, or set `screen`. "
            "Finished steps are kept."
            for path in self.messages(RUNNING)
        ]
        return list(dict.fromkeys(line for text in texts for line in text.splitlines()))

    def forget_problems(self) -> None:
        for path in self.messages(RUNNING, PROBLEM, RETRY):
            path.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove the designs that no analysis uses any more, and what killed jobs left half-written."""
        used = {read_json(plan)["design"] for plan in self.work.glob("*/plan.json")}
        for folder in self.shared.glob("*"):
            if folder.name not in used:
                shutil.rmtree(folder, ignore_errors=True)
                shutil.rmtree(self.records / folder.relative_to(self.output), ignore_errors=True)
        for partial in self.output.rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)


ALIASES = OWN_FOLDER / "aliases"
PLACEHOLDER_MARKS = "{}<>"
_WITHOUT_MARKS = str.maketrans(dict.fromkeys(PLACEHOLDER_MARKS, "_"))


def plain_path(path: PathLike, *, folder: bool = False) -> Path:
    """The path itself, or a symbolic link to it: Snakemake takes {name} and <name> for placeholders, with no escape."""
    path = Path(path)
    if not any(mark in str(path) for mark in PLACEHOLDER_MARKS):
        return path
    if folder:
        path.mkdir(parents=True, exist_ok=True)
    target = path.absolute()
    link = ALIASES / f"{fingerprint(str(target))}-{path.name.translate(_WITHOUT_MARKS)}"
    ALIASES.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(target)
    return link


# Two runs that see each other both step back, and try again after a random pause.
ATTEMPTS, LONGEST_PAUSE_SECONDS = 5, 0.2
# A process's start time tells a reused process id, but a change of the clock shifts it.
CLOCK_SHIFT_SECONDS = 30


def _folder(layout: Layout) -> Path:
    return layout.work / "_owners"


def register_owner(layout: Layout, pid: int) -> Path:
    host, started = socket.gethostname(), psutil.Process(pid).create_time()
    record = _folder(layout) / f"{host}-{pid}.json"
    write_json(record, {"host": host, "pid": pid, "started": started, "output": str(layout.output.resolve())})
    return record


def _is_writing(owner: dict[str, Any], layout: Layout) -> bool:
    """Of an owner on this machine. A folder that was copied during a run names one that writes elsewhere."""
    try:
        process = psutil.Process(owner["pid"])
        same_process = abs(process.create_time() - owner["started"]) < CLOCK_SHIFT_SECONDS
        alive = same_process and process.status() != psutil.STATUS_ZOMBIE
        return alive and layout.output.samefile(owner.get("output", layout.output))
    except (psutil.NoSuchProcess, FileNotFoundError):
        return False


def _objection(layout: Layout) -> str | None:
    """Why this process may not write. `sdaflow run` holds the lock for the Snakemake that it starts."""
    ours = {os.getpid(), os.getppid()}
    for record in _folder(layout).glob("*.json"):
        try:
            owner = read_json(record)
        except FileNotFoundError:
            continue
        if owner["host"] != socket.gethostname():
            return (
                f"{layout.output} is locked by a run on the machine {owner['host']} (process {owner['pid']}). "
                "If that run has ended, repeat this command with --unlock, and then without."
            )
        if not _is_writing(owner, layout):
            record.unlink(missing_ok=True)
        elif owner["pid"] not in ours:
            return f"Process {owner['pid']} is already writing to {layout.output}. Wait for it, or stop it."
    return None


def take_lock(layout: Layout) -> Path:
    """Return the file to remove at the end. Raise if the study is being run, or may be.

    A run first leaves its name and then looks for others', so of two that start together at least one sees the other.
    That needs nothing of the file system but files: NFS and Lustre are often mounted without locks.
    """
    for _ in range(ATTEMPTS):
        record = register_owner(layout, os.getpid())
        objection = _objection(layout)
        if objection is None:
            return record
        record.unlink()
        time.sleep(random.uniform(0, LONGEST_PAUSE_SECONDS))
    raise InputError(str(objection))


def forget_other_machines(layout: Layout) -> None:
    """On the user's word that their runs have ended. This machine's runs can be asked."""
    for record in _folder(layout).glob("*.json"):
        if read_json(record)["host"] != socket.gethostname():
            record.unlink()

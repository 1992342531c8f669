"""One run at a time in an output folder.

A run first leaves its name, and then looks for others', so of two that start together at least one sees the other.
That needs nothing of the file system but files: NFS and Lustre are often mounted without locks.
"""

import os
import random
import socket
import time
from pathlib import Path
from typing import Any

import psutil

from sdaflow.errors import InputError
from sdaflow.runs.layout import Layout
from sdaflow.storage.files import read_json, write_json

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
    """Returns the file to remove at the end. Raises if the study is being run, or may be."""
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


def clear_snakemakes_locks(layout: Layout, folder: Path) -> None:
    """For the holder of the lock, to whom any on its output are a dead run's. Each is a pair of lists of files."""

    def is_ours(path: Path) -> bool:
        return path.is_relative_to(layout.work) or layout.output in (path.parent, path.parent.parent)

    for lock in list(folder.glob("*.output.lock")):
        if any(is_ours(Path(line)) for line in lock.read_text(encoding="utf-8").splitlines() if line):
            lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)
            lock.unlink(missing_ok=True)

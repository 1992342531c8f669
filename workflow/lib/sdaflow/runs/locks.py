"""Which processes run a study, so that a dead run's lock can be told from a live one's."""

import socket
from pathlib import Path
from typing import Any

import psutil

from sdaflow.errors import InputError
from sdaflow.runs.layout import Layout
from sdaflow.storage.files import read_json, write_json


def _folder(layout: Layout) -> Path:
    return layout.work / "_owners"


def register_owner(layout: Layout, pid: int) -> Path:
    host = socket.gethostname()
    record = _folder(layout) / f"{host}-{pid}.json"
    write_json(record, {"host": host, "pid": pid, "started": psutil.Process(pid).create_time()})
    return record


def _is_alive(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        # The start time tells a reused process id; a change of the clock can shift it a little.
        return abs(process.create_time() - owner["started"]) < 30 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _locks_on(layout: Layout, folder: Path) -> list[Path]:
    """A lock is a pair of files that list a run's inputs and outputs."""

    def is_ours(path: Path) -> bool:
        return path.is_relative_to(layout.work) or layout.output in (path.parent, path.parent.parent)

    listed = {lock: lock.read_text(encoding="utf-8").splitlines() for lock in folder.glob("*.output.lock")}
    ours = [lock for lock, lines in listed.items() if any(is_ours(Path(line)) for line in lines if line)]
    return [*ours, *(lock.with_name(lock.name.replace("output", "input")) for lock in ours)]


def clear_dead_locks(layout: Layout, lock_folder: Path) -> None:
    """Raises if the study is being run, or may be. A lock that no known process took is left alone."""
    owners = {record: read_json(record) for record in _folder(layout).glob("*.json")}
    locks = _locks_on(layout, lock_folder)
    for owner in owners.values():
        if owner["host"] != socket.gethostname():
            if locks:
                raise InputError(
                    f"{layout.output} is locked by a run on the machine {owner['host']} (process {owner['pid']}). "
                    "If that run has ended, repeat this command with --unlock, and then without."
                )
        elif _is_alive(owner):
            raise InputError(f"Process {owner['pid']} is already writing to {layout.output}. Wait for it, or stop it.")
    for path in [*locks, *owners] if owners else []:
        path.unlink(missing_ok=True)

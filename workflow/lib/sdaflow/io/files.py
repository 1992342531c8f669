"""Atomic writes and fingerprints."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sdaflow.errors import InputError

PathLike = str | Path
PARTIAL = ".partial"


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move into place only once everything is on the disk."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Mend that and run again; finished steps are kept."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode())


def write_json(path: PathLike, value: object) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def read_json(path: PathLike) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def copy_file(source: PathLike, target: PathLike) -> None:
    with Path(source).open("rb") as original, whole_file(target) as copy:
        shutil.copyfileobj(original, copy)


def link_once(source: PathLike, target: Path) -> None:
    """Give a file a second name, unless that name, which stands for its content, is there already."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        if not target.exists():
            copy_file(source, target)


def checksum(path: PathLike) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: Any) -> str:
    """Of C-ordered arrays and of anything that JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        is_array = hasattr(part, "dtype")
        digest.update(json.dumps(part.shape if is_array else part, sort_keys=True, default=repr).encode())
        if is_array and part.size:
            digest.update(part.data)
    return digest.hexdigest()[:16]

"""Snakemake reads {name} and <name> in a path as placeholders, and has no escape for them. Light to import."""

from contextlib import suppress
from pathlib import Path

from sdaflow.storage.files import PathLike, fingerprint

ALIASES = Path(".snakemake/aliases")
PLACEHOLDER_MARKS = "{}<>"
_WITHOUT_MARKS = str.maketrans(dict.fromkeys(PLACEHOLDER_MARKS, "_"))


def plain_path(path: PathLike, *, folder: bool = False) -> Path:
    """The path itself or, if it has such marks, a symbolic link to it that has none."""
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

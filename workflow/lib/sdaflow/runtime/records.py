"""The output folder's own record of what each file in it was made from. Light to import.

Snakemake's record lies in the working directory, and goes by times. This one travels with the results, and goes by
content. A job writes it once its outputs are whole, and a file whose record no longer holds is made again.
"""

import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sdaflow.errors import InputError
from sdaflow.io.files import PathLike, checksum, fingerprint, read_json, write_json
from sdaflow.runtime.layout import Layout
from sdaflow.runtime.snakemake_internals import is_cluster_job

CANNOT_COMPARE = "With this release of Snakemake, sdaflow cannot tell which of the earlier results still hold."


@dataclass(frozen=True)
class Recipe:
    """All that decides a job's outputs."""

    settings: dict[str, Any]  # the rule's params, with sdaflow's version
    files: dict[str, str]  # the checksum of each of the user's files, however many steps back it was read
    steps: dict[str, str]  # the recipe's fingerprint for each input that another job made

    @property
    def key(self) -> str:
        return fingerprint(asdict(self))


class Record(NamedTuple):
    recipe: Recipe
    checksum: str | None  # of a result; intermediate files are not read just to be checked
    side_files: list[str]  # what the job made besides the rule's outputs


@cache
def _checksum_of_state(path: Path, *state: int) -> str:
    return checksum(path)


def _checksum(path: PathLike) -> str:
    """Read once in a process, unless the file changes meanwhile."""
    status = Path(path).stat()
    return _checksum_of_state(Path(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _as_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(dict(settings), default=str)))


@dataclass(frozen=True)
class Records:
    """Files of the output folder are named relative to it, so that it can be moved."""

    layout: Layout

    def _name(self, path: PathLike) -> str:
        return Path(path).relative_to(self.layout.output).as_posix()

    def _place(self, name: str) -> Path:
        return self.layout.records / f"{name}.json"

    def _read(self, name: str) -> Record | None:
        try:
            stored = read_json(self._place(name))
            return Record(Recipe(**stored["recipe"]), stored["checksum"], stored["side_files"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def recipe(self, settings: Mapping[str, Any], inputs: Iterable[PathLike]) -> Recipe:
        """Of a job that is about to start."""
        files, steps = dict[str, str](), {}
        for path in map(Path, inputs):
            record = self._read(self._name(path)) if path.is_relative_to(self.layout.output) else None
            if record:
                steps[self._name(path)] = record.recipe.key
                files = record.recipe.files | files
            elif not path.is_relative_to(self.layout.work):  # a side file there is named for its content
                files[str(path)] = _checksum(path)
        return Recipe(_as_stored(settings), files, steps)

    def forget(self, outputs: Iterable[PathLike]) -> None:
        for path in outputs:
            self._place(self._name(path)).unlink(missing_ok=True)

    def write(self, outputs: Iterable[PathLike], recipe: Recipe, side_files: Iterable[PathLike] = ()) -> None:
        shared = {"recipe": asdict(recipe), "side_files": list(map(self._name, side_files))}
        for path in map(Path, outputs):
            is_result = path.is_file() and not path.is_relative_to(self.layout.work)
            write_json(self._place(self._name(path)), shared | {"checksum": _checksum(path) if is_result else None})

    def _recipe_holds(self, recipe: Recipe, settings: Mapping[str, Any]) -> bool:
        if recipe.settings != _as_stored(settings):
            return False
        for name, key in recipe.steps.items():
            earlier = self._read(name)
            if earlier is None or earlier.recipe.key != key:
                return False
        # A missing file is Snakemake's to make or to complain of.
        return all(_checksum(path) == digest for path, digest in recipe.files.items() if Path(path).is_file())

    def _is_outdated(self, path: Path, settings: Mapping[str, Any]) -> bool:
        record = self._read(self._name(path))
        if record is None:
            return path.exists()
        if not self._recipe_holds(record.recipe, settings):
            return True
        if not path.exists():
            return False
        replaced = record.checksum is not None and record.checksum != _checksum(path)
        return replaced or not all((self.layout.output / name).exists() for name in record.side_files)

    def outdated(self, outputs: Sequence[PathLike], settings: Mapping[str, Any]) -> bool:
        """Whether a job with these outputs must run, whatever the files' times say."""
        return any(self._is_outdated(Path(path), settings) for path in outputs)

    def do_without(self, arguments: Sequence[str]) -> None:
        """For a Snakemake, run with these arguments, that cannot be told which jobs are outdated."""
        if is_cluster_job(arguments):  # its run has decided
            return
        if any(re.fullmatch(r"--forceall|-[pqkr]*F[pqkr]*", word) for word in arguments):
            if not {"-n", "--dry-run", "--dryrun"} & set(arguments):  # they may not be kept up
                shutil.rmtree(self.layout.records, ignore_errors=True)
        elif any(self.layout.output.rglob("*.h5ad")):
            raise InputError(f"{CANNOT_COMPARE} Add --forceall to compute them all again, or upgrade sdaflow.")

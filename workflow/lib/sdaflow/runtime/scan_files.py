"""A scan's files between its jobs: batches of outcomes, and each outcome's tests.

Both are named for their content, so a new outcome, other shards or a killed run leave every finished outcome's file to
be found again.
"""

import json
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pandas.util import hash_pandas_object

from sdaflow import __version__
from sdaflow.cohort.checks.sheet import read_column
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.notes import notes_as_json, notes_from_json
from sdaflow.config.analysis import Analysis
from sdaflow.config.study import Scan
from sdaflow.errors import DamagedShardError, examples
from sdaflow.io.files import PathLike, fingerprint, read_json, write_json
from sdaflow.io.stored import read_shard, write_shard
from sdaflow.pipeline.plan_scan import OwnKeys, Reading, columns_of, outcomes_of
from sdaflow.pipeline.scan_outcomes import OutcomeTests, ScanBase, design_key
from sdaflow.runtime.resources import MAX_SHARDS, SECONDS_PER_SHARD, seconds_per_outcome


def share_batch(folder: Path, batch: Mapping[str, Any]) -> Path:
    """One that is there keeps its time, or Snakemake would run its job again."""
    path = folder / f"{fingerprint(batch)}.json"
    try:
        is_there = read_json(path) == json.loads(json.dumps(batch))
    except (OSError, ValueError):
        is_there = False
    if not is_there:
        write_json(path, batch)
    return path


def shared_key(base: ScanBase, cohort: Cohort, analysis: Analysis) -> str:
    """Of all that an outcome's tests depend on, besides the outcome."""
    values, levels = np.asarray(cohort.X), [fitted.family.key for fitted in (base.probes, base.groups) if fitted]
    settings = analysis.preparation, analysis.estimator, analysis.procedure, analysis.answers, analysis.fdr[0]
    matrix = values.T if values.flags.f_contiguous else np.ascontiguousarray(values)
    return fingerprint(__version__, matrix, list(cohort.obs_names), levels, settings)


def outcome_stamp(shared: str, sliced: SlicedOutcome) -> str:
    arrays, described = sliced.slots()
    rows = (np.ascontiguousarray(arrays[name]) for name in sorted(arrays))
    variables = hash_pandas_object(sliced.variables, index=False).to_numpy()
    return fingerprint(shared, design_key(sliced), described, variables, *rows)


@dataclass(frozen=True)
class OutcomeFiles:
    folder: Path

    @classmethod
    def beside(cls, design: PathLike) -> "OutcomeFiles":
        return cls(Path(design).with_name("outcomes"))

    def path(self, stamp: str) -> Path:
        return self.folder / f"{stamp}.npz"

    def write(self, stamp: str, tests: OutcomeTests) -> None:
        write_shard(self.path(stamp), stamp, tests.as_arrays())

    def read(self, stamp: str) -> OutcomeTests:
        return OutcomeTests.of_arrays(read_shard(self.path(stamp), stamp))

    def gates(self, stamps: Mapping[str, str]) -> dict[str, float | None]:
        """By name. Every bad file is set aside at once, so that one more run mends them all."""
        gates = {}
        for name, stamp in stamps.items():
            with suppress(DamagedShardError):
                gates[name] = self.read(stamp).candidates.gate
        if faults := [name for name in stamps if name not in gates]:
            raise DamagedShardError(f"The tests of {examples(faults)} are damaged. Run again to compute them afresh.")
        return gates

    def has(self, stamp: str) -> bool:
        try:
            self.read(stamp)
        except DamagedShardError:
            return False
        return True

    def keep_only(self, stamps: Collection[str]) -> None:
        for path in self.folder.glob("*.npz"):
            if path.stem not in stamps:
                path.unlink(missing_ok=True)


def write_batch(path: PathLike, readings: Mapping[str, Reading], stamps: Mapping[str, str]) -> None:
    plain = {name: it._asdict() | {"warnings": notes_as_json(it.warnings)} for name, it in readings.items()}
    text = json.dumps({"readings": plain, "stamps": stamps})
    write_shard(path, Path(path).stem, {"text": text.encode()})


def read_batches(paths: Iterable[PathLike]) -> tuple[dict[str, Reading], dict[str, str]]:
    """How each outcome was read, and the stamps of those that were tested."""
    readings, stamps = {}, dict[str, str]()
    for path in paths:
        stored = json.loads(read_shard(path, Path(path).stem)["text"].item())
        stamps |= stored["stamps"]
        for name, fields in stored["readings"].items():
            readings[name] = Reading(**fields | {"warnings": tuple(notes_from_json(fields["warnings"]))})
    return readings, stamps


Batch = dict[str, dict[str, Any]]  # the fields of each outcome's question, by its name


def _power_of_two(least: float) -> int:
    """Such a count seldom changes as outcomes are added."""
    return 1 << max(math.ceil(math.log2(least)), 0)


def _gaps(own: OwnKeys, cohort: Cohort) -> int:
    """A hash of the cells that are empty: a quick guess at which outcomes have the same samples."""
    return zlib.crc32(b"".join(read_column(cohort.obs[name]).known.tobytes() for name in columns_of(own, cohort)))


def plan_scan(scan: Scan, cohort: Cohort, shards: int | None) -> list[Batch]:
    """Largest first. Outcomes with the same samples stay together as far as they fit, as they share half their work.

    An outcome's batch follows from its own gaps and name, so a new one usually leaves the other batches as they are.
    """
    outcomes, batches = outcomes_of(scan, cohort), defaultdict[int, Batch](dict)
    seconds = len(outcomes) * seconds_per_outcome(cohort.n_obs, cohort.n_vars, scan.analysis({}))
    # Halves of a shard's work even out the cores.
    count = shards or min(_power_of_two(2 * seconds / SECONDS_PER_SHARD), MAX_SHARDS)
    gaps = {name: _gaps(own, cohort) for name, own in outcomes.items()}
    alike = Counter(gaps.values())
    for name, own in outcomes.items():
        pieces = _power_of_two(alike[gaps[name]] * count / len(outcomes))
        place = gaps[name] + zlib.crc32(name.encode()) % pieces
        batches[place % count][name] = asdict(scan.analysis(own).question)
    return sorted(batches.values(), key=len, reverse=True)

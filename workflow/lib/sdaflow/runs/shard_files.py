"""The stages' shards on disk, under stamps that name everything they depend on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sdaflow.analysis.discovery import Tested
from sdaflow.analysis.prepared import Level, Prepared
from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.settings import Analysis
from sdaflow.errors import DamagedShardError
from sdaflow.runs.planning import Plan
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Estimator
from sdaflow.statistics.sda.evidence import Evidence, join_evidence
from sdaflow.storage.files import PathLike, fingerprint, link_once
from sdaflow.storage.shards import Part, parts, read_shard, write_shard


@dataclass(frozen=True)
class ShardFiles:
    sources: tuple[object, ...]

    def write(self, path: PathLike, part: Part, arrays: dict[str, Array]) -> None:
        write_shard(path, fingerprint(self.sources, part), arrays)

    def read(self, path: PathLike, part: Part) -> dict[str, Array]:
        return read_shard(path, fingerprint(self.sources, part))

    def read_all(self, paths: Sequence[PathLike]) -> list[dict[str, Array]]:
        """The stamps hold the shard's place and count, so a list with a gap is refused too."""
        found, faults = [], list[str]()
        for path, part in zip(paths, parts(len(paths)), strict=True):
            try:
                found.append(self.read(path, part))
            except DamagedShardError as error:
                faults += error.problems
        if faults:
            raise DamagedShardError(*faults)
        return found


def neighbourhood_files(level: Level, estimator: Estimator) -> ShardFiles:
    return ShardFiles((level.key, estimator))


def result_files(prepared: Prepared, level: Level, *settings: object) -> ShardFiles:
    """For tests and self-checks, which also depend on the outcome."""
    return ShardFiles((prepared.tests_key, level.key, *settings))


def packed(neighbourhoods: Neighbourhoods) -> dict[str, Array]:
    probes, weights = neighbourhoods
    return {"sizes": probes.sizes, "probes": probes.values, "weights": weights}


def unpacked(shards: Sequence[dict[str, Array]]) -> Neighbourhoods:
    arrays = join_evidence(shards)
    return Neighbourhoods(Ragged.from_sizes(arrays["sizes"], arrays["probes"]), arrays["weights"])


def share_design(prepared: Prepared, path: PathLike, shared: Path) -> tuple[Plan, list[Path]]:
    """File the design and the probes to fit under their content's name, where other analyses find them."""
    probes = prepared.probes()
    folder = shared / prepared.design_key
    (p, n) = prepared.design.x.shape
    design, mask = folder / "design.h5ad", folder / f"probes-{probes.key}.npz"
    link_once(path, design)
    if not mask.exists():
        write_shard(mask, prepared.design_key, probes.definition)
    return Plan(prepared.design_key, probes.key, n, p, int(probes.fitted.sum())), [design, mask]


def read_level(prepared: Prepared, path: PathLike) -> Level:
    return prepared.level(read_shard(path, prepared.design_key))


def read_tested(
    prepared: Prepared, level: Level, analysis: Analysis, fits: Sequence[PathLike], tests: Sequence[PathLike]
) -> Tested:
    neighbourhoods = unpacked(neighbourhood_files(level, analysis.estimator).read_all(fits))
    evidence = result_files(prepared, level, analysis.estimator, analysis.procedure).read_all(tests)
    return Tested(level, neighbourhoods, join_evidence(evidence))


def read_self_check(prepared: Prepared, analysis: Analysis, paths: Sequence[PathLike]) -> Evidence:
    settings = analysis.estimator, analysis.procedure, analysis.self_check_runs
    return join_evidence(result_files(prepared, prepared.probes(), *settings).read_all(paths))

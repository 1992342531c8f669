"""The stages' shards on disk, under stamps that name everything they depend on."""

from collections.abc import Sequence
from dataclasses import dataclass

from sdaflow.arrays import Array, Ragged
from sdaflow.errors import DamagedShardError
from sdaflow.stages.prepared import Level, Prepared
from sdaflow.statistics.evidence import Evidence, join_evidence
from sdaflow.statistics.neighbourhoods import Neighbourhoods
from sdaflow.storage.files import PathLike, fingerprint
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

    def read_joined(self, paths: Sequence[PathLike]) -> Evidence:
        return join_evidence(self.read_all(paths))


def read_level(prepared: Prepared, path: PathLike) -> tuple[Level, dict[str, Array]]:
    definition = read_shard(path, prepared.design_key)
    return prepared.level(definition), definition


def neighbourhood_files(level: Level, estimator: object) -> ShardFiles:
    return ShardFiles((level.key, estimator))


def result_files(prepared: Prepared, level: Level, *settings: object) -> ShardFiles:
    """For tests and self-checks, which also depend on the outcome."""
    return ShardFiles((prepared.tests_key, level.key, *settings))


def packed(neighbourhoods: Neighbourhoods) -> dict[str, Array]:
    probes, weights = neighbourhoods
    return {"sizes": probes.sizes, "probes": probes.values, "weights": weights}


def unpacked(arrays: dict[str, Array]) -> Neighbourhoods:
    return Neighbourhoods(Ragged.from_sizes(arrays["sizes"], arrays["probes"]), arrays["weights"])

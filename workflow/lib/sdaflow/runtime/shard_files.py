"""One shard's tests and knockoffs.

The short chain of the outcome model, whose probes every shard of tests is conditioned on.

One shard's neighbourhoods.

One answer's job: signals, programs or prediction.

The tables of a finished analysis, as a rule's outputs.

The stages' shards on disk, under stamps that name everything they depend on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Analysis, Estimator, Procedure, SelfCheck
from sdaflow.config.tables import TABLES
from sdaflow.errors import DamagedShardError
from sdaflow.io.files import PathLike, fingerprint, link_once
from sdaflow.io.h5ad import write_table
from sdaflow.io.stored import Part, parts, read_shard, write_shard
from sdaflow.pipeline.discovery import Fitted, Level, Prepared, Tested, fit_cores, fit_level, outcome_set_of, run_tests
from sdaflow.results import Results
from sdaflow.runtime.planning import Plan
from sdaflow.stats.calibrated import Evidence, join_evidence
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.stats.outcome_set import NO_CORES, OutcomeSet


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


def write_answer(path: PathLike, prepared: Prepared, arrays: Mapping[str, Array]) -> None:
    """For a step that is never cut into shards. Its file's name tells it from the others."""
    write_shard(path, fingerprint(prepared.tests_key, Path(path).name), arrays)


def read_answer(path: PathLike, prepared: Prepared) -> dict[str, Array]:
    return read_shard(path, fingerprint(prepared.tests_key, Path(path).name))


def neighbourhood_arrays(neighbourhoods: Neighbourhoods) -> dict[str, Array]:
    probes, edges = neighbourhoods.probes, neighbourhoods.edges
    arrays = {"sizes": probes.sizes, "probes": probes.values, "weights": neighbourhoods.weights}
    return arrays if edges is None else arrays | {"edges": edges}


def neighbourhoods_in(shards: Sequence[dict[str, Array]]) -> Neighbourhoods:
    arrays = join_evidence([{name: shard[name] for name in ("sizes", "probes", "weights")} for shard in shards])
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


def read_fitted(level: Level, estimator: Estimator, paths: Sequence[PathLike]) -> Fitted:
    return Fitted(level, neighbourhoods_in(neighbourhood_files(level, estimator).read_all(paths)))


def read_module_edges(prepared: Prepared, estimator: Mapping[str, Any], paths: Sequence[PathLike]) -> Array | None:
    """The modules' edges, if each of these shards of all probes' neighbourhoods has kept its own."""
    everyone = prepared.probes(np.ones(len(prepared.keys), bool))
    shards = neighbourhood_files(everyone, Estimator(**estimator)).read_all(paths)
    if not shards or not all("edges" in shard for shard in shards):
        return None
    return np.concatenate([shard["edges"] for shard in shards])


def read_tested(
    prepared: Prepared, level: Level, analysis: Analysis, fits: Sequence[PathLike], tests: Sequence[PathLike]
) -> Tested:
    evidence = result_files(prepared, level, analysis.estimator, analysis.procedure).read_all(tests)
    return Tested(level, read_fitted(level, analysis.estimator, fits).neighbourhoods, join_evidence(evidence))


def self_check_files(prepared: Prepared, groups: Level | None, settings: SelfCheck) -> ShardFiles:
    return result_files(prepared, prepared.probes(), groups and groups.key, settings)


def read_self_check(
    prepared: Prepared, groups: Level | None, analysis: Analysis, paths: Sequence[PathLike]
) -> Evidence:
    return join_evidence(self_check_files(prepared, groups, analysis.self_check).read_all(paths))


def _core_files(prepared: Prepared, procedure: Procedure) -> ShardFiles:
    return ShardFiles((prepared.tests_key, procedure.seed, procedure.uses_model))


def write_cores(prepared: Prepared, procedure: Procedure, path: PathLike, cores: Ragged) -> None:
    _core_files(prepared, procedure).write(path, Part(), cores._asdict())


def read_outcome_set(prepared: Prepared, procedure: Procedure, path: PathLike) -> OutcomeSet | None:
    """`path` is not read where the procedure does without the outcome model."""
    cores = Ragged(**_core_files(prepared, procedure).read(path, Part())) if procedure.uses_model else NO_CORES
    return outcome_set_of(prepared, procedure, cores)


def write_tables(outputs: Any, results: Results) -> None:
    """Each of a job's named outputs that is a table."""
    for name, path in outputs.items():
        if name in TABLES:
            write_table(path, results.table(name))


def fit_neighbourhoods(
    prepared: Prepared,
    level: Level,
    estimator: Estimator,
    part: Part,
    output: PathLike,
    threads: int,
    for_modules: bool = False,
) -> None:
    fitted = fit_level(prepared, level, estimator, part, threads, for_modules)
    neighbourhood_files(level, estimator).write(output, part, neighbourhood_arrays(fitted.neighbourhoods))


def fit_outcome_model(prepared: Prepared, procedure: Procedure, output: PathLike, threads: int) -> None:
    write_cores(prepared, procedure, output, fit_cores(prepared, procedure, threads))


def test_shard(
    prepared: Prepared,
    level: Level,
    estimator: Estimator,
    procedure: Procedure,
    part: Part,
    neighbourhoods: PathLike,
    outcome_model: PathLike,
    output: PathLike,
    threads: int,
) -> None:
    fitted = Fitted(level, neighbourhoods_in([neighbourhood_files(level, estimator).read(neighbourhoods, part)]))
    outcome_set = read_outcome_set(prepared, procedure, outcome_model)
    tested = run_tests(prepared, fitted, procedure, outcome_set, part, threads)
    result_files(prepared, level, estimator, procedure).write(output, part, tested.evidence)

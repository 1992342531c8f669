"""The files between an analysis's jobs, under stamps that name everything they depend on, and the jobs of one shard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Analysis, Estimator, Procedure, SelfCheck
from sdaflow.errors import DamagedShardError
from sdaflow.io.files import PathLike, fingerprint, link_once
from sdaflow.io.stored import Part, parts, read_shard, write_shard
from sdaflow.pipeline.discovery import (
    Family,
    Fitted,
    Prepared,
    Tested,
    fit_family,
    fit_sure_probes,
    outcome_set_of,
    run_tests,
)
from sdaflow.runtime.resources import Plan
from sdaflow.stats.calibrated import Evidence, join_evidence
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.stats.outcome_set import NO_SURE_PROBES, OutcomeSet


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


def _neighbourhood_files(family: Family, estimator: Estimator) -> ShardFiles:
    return ShardFiles((family.key, estimator))


def _result_files(prepared: Prepared, family: Family, *settings: object) -> ShardFiles:
    """For tests and self-checks, which also depend on the outcome."""
    return ShardFiles((prepared.tests_key, family.key, *settings))


def write_answer(path: PathLike, prepared: Prepared, arrays: Mapping[str, Array]) -> None:
    """For a step that is never cut into shards. Its file's name tells it from the others."""
    write_shard(path, fingerprint(prepared.tests_key, Path(path).name), arrays)


def read_answer(path: PathLike, prepared: Prepared) -> dict[str, Array]:
    return read_shard(path, fingerprint(prepared.tests_key, Path(path).name))


def _neighbourhoods_in(shards: Sequence[dict[str, Array]]) -> Neighbourhoods:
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


def read_family(prepared: Prepared, path: PathLike) -> Family:
    return prepared.family(read_shard(path, prepared.design_key))


def read_fitted(family: Family, estimator: Estimator, paths: Sequence[PathLike]) -> Fitted:
    return Fitted(family, _neighbourhoods_in(_neighbourhood_files(family, estimator).read_all(paths)))


def read_module_edges(prepared: Prepared, estimator: Mapping[str, Any], paths: Sequence[PathLike]) -> Array | None:
    """The modules' edges, if each of these shards of all probes' neighbourhoods has kept its own."""
    everyone = prepared.probes(np.ones(len(prepared.keys), bool))
    shards = _neighbourhood_files(everyone, Estimator(**estimator)).read_all(paths)
    if not shards or not all("edges" in shard for shard in shards):
        return None
    return np.concatenate([shard["edges"] for shard in shards])


def read_tested(
    prepared: Prepared, family: Family, analysis: Analysis, fits: Sequence[PathLike], tests: Sequence[PathLike]
) -> Tested:
    evidence = _result_files(prepared, family, analysis.estimator, analysis.procedure).read_all(tests)
    return Tested(family, read_fitted(family, analysis.estimator, fits).neighbourhoods, join_evidence(evidence))


def self_check_files(prepared: Prepared, groups: Family | None, settings: SelfCheck) -> ShardFiles:
    return _result_files(prepared, prepared.probes(), groups and groups.key, settings)


def read_self_check(
    prepared: Prepared, groups: Family | None, analysis: Analysis, paths: Sequence[PathLike]
) -> Evidence:
    return join_evidence(self_check_files(prepared, groups, analysis.self_check).read_all(paths))


def _model_files(prepared: Prepared, procedure: Procedure) -> ShardFiles:
    return ShardFiles((prepared.tests_key, procedure.seed, procedure.uses_model))


def read_outcome_set(prepared: Prepared, procedure: Procedure, path: PathLike) -> OutcomeSet | None:
    """`path` is not read where the procedure does without the outcome model."""
    sure = Ragged(**_model_files(prepared, procedure).read(path, Part())) if procedure.uses_model else NO_SURE_PROBES
    return outcome_set_of(prepared, procedure, sure)


def fit_neighbourhoods(
    prepared: Prepared,
    family: Family,
    estimator: Estimator,
    part: Part,
    output: PathLike,
    threads: int,
    for_modules: bool = False,
) -> None:
    probes, weights, _, edges = fit_family(prepared, family, estimator, part, threads, for_modules).neighbourhoods
    arrays = {"sizes": probes.sizes, "probes": probes.values, "weights": weights}
    _neighbourhood_files(family, estimator).write(output, part, arrays if edges is None else arrays | {"edges": edges})


def fit_outcome_model(prepared: Prepared, procedure: Procedure, output: PathLike, threads: int) -> None:
    _model_files(prepared, procedure).write(output, Part(), fit_sure_probes(prepared, procedure, threads)._asdict())


def test_shard(
    prepared: Prepared,
    family: Family,
    estimator: Estimator,
    procedure: Procedure,
    part: Part,
    neighbourhoods: PathLike,
    outcome_model: PathLike,
    output: PathLike,
    threads: int,
) -> None:
    fitted = Fitted(family, _neighbourhoods_in([_neighbourhood_files(family, estimator).read(neighbourhoods, part)]))
    outcome_set = read_outcome_set(prepared, procedure, outcome_model)
    tested = run_tests(prepared, fitted, procedure, outcome_set, part, threads)
    _result_files(prepared, family, estimator, procedure).write(output, part, tested.evidence)

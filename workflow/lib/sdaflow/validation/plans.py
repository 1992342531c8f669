"""A validation config as a list of jobs. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from sdaflow.config.schema import schema, validated
from sdaflow.errors import InputError, suggest

DESIGNS = ("plain", "matched", "strata", "pooled", "replicated", "scanned")  # of the grid


@dataclass(frozen=True)
class Simulation:
    """Some matrices of one design of the paper, each with many outcomes."""

    study: str
    signal: str
    design: str
    distribution: str
    n: int
    p: int
    matrices: list[int]
    models: list[int]
    slices: list[int]  # empty for the paper's ceil(n ** 0.25)
    methods: list[str]
    tested: int
    outcomes: int
    seed: int


@dataclass(frozen=True)
class Planting:
    """Outcomes of one scenario on one real matrix, by one method."""

    study: str
    cohort: str
    path: str
    scenario: str
    method: str
    outcomes: int
    seed: int = 1
    probes: int | None = None
    samples: int | None = None
    screen: float | None = None
    neighbours: int | str = "auto"
    transform: str = "tempered"  # the published method keeps its own
    modules: bool = False
    signals: bool = False
    programs: bool = False
    quick: bool = False  # signals from the self-check's short chains


@dataclass(frozen=True)
class ValidationPlan:
    output: Path
    simulations: dict[str, Simulation]
    plantings: dict[str, Planting]
    grid: dict[str, dict[str, Any]]  # for each design, the arguments of `grid.null_rates`


def _simulations(study: str, keys: Mapping[str, Any], seed: int) -> dict[str, Simulation]:
    jobs, size, total = {}, keys.get("matrices_per_job", 10), keys["matrices"]
    cells = product(keys["designs"], keys.get("distributions", ["normal"]), keys["n"], keys.get("p", [1000]))
    for (design, distribution, n, p), start in product(cells, range(0, total, size)):
        if keys["signal"] == "dense" and design == "small_world":
            raise InputError(f"The study '{study}' has the signal dense, which needs a block design.")
        jobs[f"{study}-{design}-{distribution}-{n}-{p}-{start}"] = Simulation(
            study=study,
            signal=keys["signal"],
            design=design,
            distribution=distribution,
            n=n,
            p=p,
            matrices=list(range(start, min(start + size, total))),
            models=keys["models"],
            slices=keys.get("slices", []),
            methods=keys["methods"],
            tested=p if keys["signal"] == "fdr" else min(keys.get("tested", 100), p),
            outcomes=keys["outcomes"],
            seed=seed,
        )
    return jobs


def _plantings(study: str, keys: Mapping[str, Any], paths: Mapping[str, str], seed: int) -> dict[str, Planting]:
    jobs, options = {}, {key: value for key, value in keys.items() if key not in ("cohorts", "scenarios", "methods")}
    for cohort, scenario, method in product(keys["cohorts"], keys["scenarios"], keys.get("methods", ["calibrated"])):
        if cohort not in paths:
            raise InputError(
                f"The study '{study}' names the cohort '{cohort}', which `cohorts` lacks. "
                f"{suggest(cohort, list(paths))}"
            )
        cell = study, cohort, paths[cohort], scenario, method
        jobs[f"{study}-{cohort}-{scenario}-{method}"] = Planting(*cell, seed=seed, **options)
    return jobs


def plan_validation(given: Mapping[str, Any]) -> ValidationPlan:
    config = validated(given, schema("validation"), "The validation config")
    seed = config.get("seed", 1)
    plan = ValidationPlan(Path(config.get("output", "results/validation")), {}, {}, {})
    for study, keys in config.get("simulations", {}).items():
        plan.simulations.update(_simulations(study, keys, seed))
    for study, keys in config.get("planted", {}).items():
        plan.plantings.update(_plantings(study, keys, config.get("cohorts", {}), seed))
    for design in config["grid"].get("designs", DESIGNS) if "grid" in config else []:
        plan.grid[design] = {"design": design, "runs": config["grid"]["runs"], "seed": seed}
    if not (plan.simulations or plan.plantings or plan.grid):
        raise InputError("The validation config has no `simulations`, `planted` or `grid`. See config/validation.")
    return plan

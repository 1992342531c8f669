"""Checked settings with their defaults. Each class holds what one stage needs, and no more."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from sdaflow.errors import InputError
from sdaflow.statistics.parameters import Estimator, Procedure

Settings = TypeVar("Settings")


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _fill(kind: type[Settings], values: Mapping[str, Any], /, **overrides: Any) -> Settings:
    """Build `kind` from the keys that it has a field for. One value serves as a list of one."""
    lists = {entry.name: entry.default_factory is list for entry in fields(kind)}  # type: ignore[arg-type]
    given = {key: as_list(value) if lists[key] else value for key, value in values.items() if key in lists}
    return kind(**given | overrides)


@dataclass(frozen=True)
class Source:
    """An input file, and whatever the user says about it in place of detection."""

    path: str
    key: str = "expression"  # where the config names it, for messages
    format: str = "auto"
    id_column: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    samples_in: str | None = None
    gene_column: str | None = None
    annotation_columns: list[str] = field(default_factory=list)
    sample_columns: list[str] = field(default_factory=list)
    keys: dict[str, str] = field(default_factory=dict)  # a column so far: this table's column

    @classmethod
    def of(cls, entry: str | Mapping[str, Any], key: str) -> "Source":
        values = {"path": entry} if isinstance(entry, str) else entry
        keys = values.get("keys")
        pairs = dict(keys) if isinstance(keys, Mapping) else {name: name for name in as_list(keys)}
        return _fill(cls, values, key=key, keys=pairs, path=str(Path(values["path"]).expanduser()))


@dataclass(frozen=True)
class Inputs:
    expression: Source
    samples: list[Source] = field(default_factory=list)
    annotation: Source | None = None
    person: str | None = None
    order: str | None = None
    pair_screening: bool = False
    min_rin: float | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Inputs":
        return cls(
            Source.of(config["expression"], "expression"),
            [Source.of(entry, "samples") for entry in as_list(config.get("samples"))],
            Source.of(config["annotation"], "annotation") if "annotation" in config else None,
            **config.get("visits", {}),
            **config.get("adni", {}),
        )

    @property
    def sources(self) -> list[Source]:
        return [self.expression, *self.samples, *as_list(self.annotation)]


@dataclass(frozen=True)
class Normalization:
    scale: str = "auto"
    quantile: bool = False
    batch: str | None = None
    drop_controls: bool = True
    drop_unannotated: bool = False
    max_missing: float = 0.2
    min_expression: float | None = None
    min_count: float = 10
    min_share: float = 0.1


@dataclass(frozen=True)
class Question:
    """The outcome, the covariates and the samples of an analysis."""

    outcome: str | dict[str, Any]
    outcome_type: str = "auto"
    levels: list[str] = field(default_factory=list)
    missing_values: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    subset: dict[str, Any] = field(default_factory=dict)
    visit: str | None = None
    slices: int | list[float] = 5
    basis: str = "slices"


@dataclass(frozen=True)
class Preparation:
    calibrated: bool = True
    screen: int | None = None
    seed: int = 0  # draws the reference probes
    network: str | None = None


METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "calibrated": {"screen": "all", "statistic": "omnibus", "groups": ["auto"]},
    "published": {"screen": 2000, "statistic": "cvm", "groups": []},
}
BUILT_IN_GROUPS = ("auto", "modules", "genes")


@dataclass(frozen=True)
class Analysis:
    question: Question
    preparation: Preparation
    estimator: Estimator
    procedure: Procedure
    groups: list[str]
    self_check_runs: int  # 0 when the self-check is off
    fdr: list[float]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Analysis":
        """From an analysis's keys, already checked against the schema."""
        values = METHOD_DEFAULTS[given.get("method", "calibrated")] | dict(given)
        if "network" in values:
            values = {"neighbour_fit": "least_squares"} | values | {"network": _expanded(values["network"])}
        procedure = _fill(Procedure, values)
        calibrated = procedure.calibrated
        screen = None if values["screen"] == "all" else values["screen"]
        _refuse_conflicts(values, procedure)
        # A seed is passed only where it is used, so that analyses can share the rest.
        reference_seed = procedure.seed if calibrated and screen else 0
        return cls(
            _fill(Question, values),
            Preparation(calibrated, screen, reference_seed, values.get("network")),
            _fill(Estimator, values, cross_validated=not calibrated, seed=0 if calibrated else procedure.seed),
            procedure,
            list(dict.fromkeys(map(_expanded, as_list(values["groups"])))),
            values.get("self_check_runs", 20) if values.get("self_check", True) else 0,
            list(dict.fromkeys(as_list(values.get("fdr", [0.1, 0.2])))),
        )

    @property
    def group_files(self) -> list[str]:
        return [entry for entry in self.groups if entry not in BUILT_IN_GROUPS]

    @property
    def files(self) -> list[str]:
        return [*self.group_files, *as_list(self.preparation.network)]


def _expanded(entry: str) -> str:
    return entry.casefold() if entry.casefold() in BUILT_IN_GROUPS else str(Path(entry).expanduser())


def _refuse_conflicts(values: Mapping[str, Any], procedure: Procedure) -> None:
    problems = []
    foreign = ("feature_statistic", "bootstrap", "alpha") if procedure.calibrated else ("knockoffs",)
    problems += [f"`{key}` does not apply to `method: {procedure.method}`." for key in foreign if key in values]
    if not procedure.calibrated and procedure.statistic == "omnibus":
        problems.append("`method: published` has no omnibus statistic. Choose chi2, ks or cvm.")
    if "network" in values and ("neighbours" in values or "neighbour_screen" in values):
        problems.append("`network` gives the neighbours, so leave out `neighbours` and `neighbour_screen`.")
    if isinstance(values.get("slices"), list) and values.get("basis", "slices") != "slices":
        problems.append(f"`basis: {values['basis']}` takes a number in `slices`, not boundaries.")
    if problems:
        raise InputError(*problems)

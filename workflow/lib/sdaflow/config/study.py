"""A whole config, checked: the cohorts, the analyses and the scans of a study."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from sdaflow.config.analysis import BLOOD, BUILT_IN_GROUPS, Analysis, blood_problems
from sdaflow.config.cohort import Inputs, Normalization, as_list
from sdaflow.config.schema import CONFIGS, read_yaml, schema, validated
from sdaflow.errors import InputError, Problems, examples, suggest

STAND_IN = "stand_in"  # the one key of the base's outcome. No config can give it.
# What a named outcome can have of its own. The rest is the scan's, as all outcomes share the base.
OWN_KEYS = ("outcome", "outcome_type", "levels", "slices", "basis", "missing_values", "subset")
POSSIBLE_NAMES = {"entry", "competing", "subset"}  # keys that mean nothing alone, and so may name an outcome
WILDCARD = "*"
# `<scan>/<name>.tsv`, each an attribute of `ScanResults`.
SCAN_TABLES = {
    "outcomes": "Every outcome, strongest first, and whether it was selected.",
    "findings": "The findings of each selected outcome.",
    "genes": "The genes that are findings, by the number of their outcomes.",
    "associations": "The probes that follow each selected outcome on their own, and the finding behind each.",
    "effects": "Each finding's effect in each cohort, for one standard deviation.",
    "replication": "Each finding's one-sided test in each further cohort.",
    "prediction": "Each outcome's measures, where `answers` asks for them.",
    "other_columns": "The columns that could explain the selected outcomes' results.",
    "subgroups": "Each finding's effect in each subgroup, and a test of the difference.",
}


class NamedOutcome(NamedTuple):
    name: str
    keys: dict[str, Any]  # among `OWN_KEYS`


def _own_keys(entry: Any) -> Mapping[str, Any]:
    """An outcome's mapping may stand beside its other keys, as in `{time: t, event: e, subset: ...}`."""
    if not isinstance(entry, Mapping):
        return {"outcome": entry}
    if "outcome" in entry:
        return entry
    beside = {key: value for key, value in entry.items() if key in OWN_KEYS}
    return {"outcome": {key: value for key, value in entry.items() if key not in beside}} | beside


def _entries(given: Any) -> Iterator[str | NamedOutcome]:
    known = schema("question")["properties"]
    rules = {"properties": {key: known[key] for key in OWN_KEYS}, "additionalProperties": False}
    for entry in as_list(given):
        if isinstance(entry, str):
            yield entry
            continue
        if entry.keys() <= {*known["outcome"]["properties"], *OWN_KEYS} and entry.keys() - POSSIBLE_NAMES:
            raise InputError(
                f"an entry of `outcomes` has the keys {examples(entry)}, but no name. Write it as "
                "`{its name: {" + ", ".join(f"{key}: ..." for key in entry) + "}}`."
            )
        for name, value in entry.items():
            yield NamedOutcome(name, validated(_own_keys(value), rules, f"the outcome '{name}'"))


@dataclass(frozen=True)
class Scan:
    entries: list[str | NamedOutcome]  # a text is a column or a pattern
    keys: dict[str, Any]  # as they were given, without `outcomes`
    gene_sets: list[str]  # the study's
    each: str | None = None  # a column, for each value of which every entry is an outcome of its own

    @classmethod
    def of(cls, given: Mapping[str, Any], config: Mapping[str, Any] | None = None) -> "Scan":
        """From a scan's keys, already checked against the schema."""
        if "outcome" in given:
            raise InputError("a scan has no `outcome`. List them all in `outcomes`.")
        if given.get("method") == "published":
            raise InputError(
                "`method: published` gives an outcome no p-value, so a scan could not select among them. "
                "Use it in an analysis."
            )
        keys = {key: value for key, value in given.items() if key not in ("outcomes", "each")}
        scan = cls(
            list(_entries(given.get("outcomes"))), keys, as_list((config or {}).get("gene_sets")), given.get("each")
        )
        scan.analysis({})  # refuses keys that conflict
        return scan

    def analysis(self, own: Mapping[str, Any]) -> Analysis:
        """With one outcome's own keys. Signals and prediction are dear, and so must be asked for."""
        defaults = {"outcome": {STAND_IN: 0}, "answers": ["programs"], "gene_sets": self.gene_sets}
        subset = {"subset": self.keys.get("subset", {}) | own.get("subset", {})}
        return Analysis.of(defaults | self.keys | dict(own) | subset)

    @cached_property
    def base(self) -> Analysis:
        """The analysis of noise, on every sample that has the covariates.

        Its neighbourhoods, modules and programs look at no outcome, and so serve all. Its self-check is the scan's.
        """
        covariates = [name.casefold() for name in as_list(self.keys.get("covariates"))]
        numeric = [name for name in as_list(self.keys.get("numeric")) if name.casefold() in covariates]
        plain = {"outcome_type": "auto", "levels": [], "slices": 5, "basis": "slices", "screen": "all"}
        analysis = self.analysis(plain | {"numeric": numeric})
        return replace(analysis, answers=[name for name in analysis.answers if name != "prediction"])

    @property
    def test_keys(self) -> dict[str, Any]:
        """Those that bear on the tests, given each outcome's question."""
        idle = {*schema("question")["properties"], "gene_sets", "self_check", "self_check_runs"} - {"transform"}
        return {key: value for key, value in self.keys.items() if key not in idle}


def scan_of(keys: Mapping[str, Any], source: str) -> tuple[Scan, dict[str, Any]]:
    """One scan from keyword arguments, and those arguments as a config would hold them."""
    checked = validated(keys, schema()["properties"]["scans"]["additionalProperties"], source)
    return Scan.of(checked), checked


TOY_FOLDER = Path("results/toy_cohort")
TOY_FILES = {
    "expression": "ADNI_Gene_Expression_Profile.csv",
    "mmse": "MMSE.csv",
    "merge": "ADNIMERGE.csv",
    "truth": "planted_probes.tsv",
    "second_expression": "second_expression.tsv",
    "second_samples": "second_samples.tsv",
}


INPUT_KEYS = ("expression", "samples", "annotation", "visits", "adni")
RESERVED_ANALYSES = ("index.html",)
FIRST = "first"  # the tables' name for the study's own cohort
RESERVED_COHORTS = ("cross-validation", "left-out")  # prediction.tsv's names for it


@dataclass(frozen=True)
class CohortSettings:
    """The study's own cohort, or one under `replication` or `pool`."""

    input_keys: dict[str, Any]
    inputs: Inputs
    normalization: Normalization

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "CohortSettings":
        return cls(
            {key: value for key, value in keys.items() if key in INPUT_KEYS},
            Inputs.of(keys),
            Normalization(**keys.get("normalize", {})),
        )

    @cached_property
    def files(self) -> list[str]:
        """Every file that is read, the matrix's first."""
        return [path for source in self.inputs.sources for path in source.files()]


def is_toy_file(path: Path) -> bool:
    return path.parent == TOY_FOLDER and path.name in TOY_FILES.values()


def _refuse_clash(name: str, names: list[str]) -> None:
    """Some file systems do not tell upper from lower case."""
    if [other.casefold() for other in names].count(name.casefold()) > 1:
        raise InputError("its name would clash with another. Rename it.")


@dataclass(frozen=True)
class Study:
    config: dict[str, Any]
    cohort: CohortSettings
    replication: dict[str, CohortSettings]
    analyses: dict[str, Analysis]
    output: Path
    shards: int | None
    pool: dict[str, CohortSettings] = field(default_factory=dict)
    scans: dict[str, Scan] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any], source: str = "The config") -> "Study":
        config, problems = validated(given, schema(), source), Problems()
        analyses, further = {}, {"replication": dict[str, CohortSettings](), "pool": {}}
        scans, folders = {}, [*config.get("analyses", {}), *config.get("scans", {}), *RESERVED_ANALYSES]
        for name, keys in config.get("scans", {}).items():
            with problems.collect(f"{source}, scan '{name}'"):
                _refuse_clash(name, folders)
                scans[name] = Scan.of(keys, config)
        for name, keys in config.get("analyses", {}).items():
            with problems.collect(f"{source}, analysis '{name}'"):
                _refuse_clash(name, folders)
                analyses[name] = Analysis.within(config, keys)
        # A replication cohort could be called "first" before there were pools.
        names = [
            *config.get("replication", {}),
            *config.get("pool", {}),
            *RESERVED_COHORTS,
            *[config.get("name", FIRST)] * ("pool" in config or "name" in config),
        ]
        if "name" in config:
            with problems.collect(f"{source}, `name`"):
                _refuse_clash(config["name"], names)
        for key, cohorts in further.items():
            for name, keys in config.get(key, {}).items():
                with problems.collect(f"{source}, {key} cohort '{name}'"):
                    _refuse_clash(name, names)
                    cohorts[name] = CohortSettings.of(keys)
        problems.raise_any()
        output, shards = Path(config.get("output", "results")).expanduser(), config.get("shards", "auto")
        return cls(
            config,
            CohortSettings.of(config),
            further["replication"],
            analyses,
            output,
            None if shards == "auto" else shards,
            further["pool"],
            scans,
        )

    @classmethod
    def read(cls, path: Path) -> "Study":
        return cls.of(read_yaml(path), str(path))

    @property
    def name(self) -> str:
        """What the tables call the study's own cohort."""
        return str(self.config.get("name", FIRST))

    @property
    def with_bases(self) -> dict[str, Analysis]:
        """The analyses, and each scan's base under the scan's name."""
        return self.analyses | {name: scan.base for name, scan in self.scans.items()}

    @property
    def further(self) -> dict[str, CohortSettings]:
        return self.pool | self.replication

    @property
    def inputs(self) -> Inputs:
        return self.cohort.inputs

    @property
    def normalization(self) -> Normalization:
        return self.cohort.normalization

    def named_files(self) -> dict[str, str]:
        """Each file, and the key that names it."""
        named: dict[str, str] = {}
        cohorts = {"": self.cohort} | {
            f"{'pool' if name in self.pool else 'replication'}.{name}.": cohort for name, cohort in self.further.items()
        }
        for prefix, cohort in cohorts.items():
            for source in cohort.inputs.sources:
                named |= dict.fromkeys(source.files(), f"{prefix}{source.key}.transcripts")
                named |= dict.fromkeys(source.tables(), prefix + source.key)
        for analysis in self.with_bases.values():
            named |= dict.fromkeys(analysis.files, "network") | dict.fromkeys(analysis.naming_files, "gene_sets")
            named |= dict.fromkeys(analysis.group_files, "groups") | dict.fromkeys(analysis.panel.files, "panel")
        return named

    def missing_files(self, is_made: Callable[[Path], bool] = is_toy_file) -> list[str]:
        """A problem for each, but for those that a rule makes."""
        named = {Path(path): key for path, key in self.named_files().items()}
        missing = [_not_found(path, key) for path, key in named.items() if not path.is_file() and not is_made(path)]
        return missing + (blood_problems() if any(BLOOD in one.gene_sets for one in self.with_bases.values()) else [])


def _where_paths_start() -> str:
    return f"Paths are relative to the working directory, {Path.cwd()}."


def _not_found(path: Path, key: str) -> str:
    may_be_many = key.endswith("expression")
    if path.is_dir():
        return f"`{key}` names {path}, which is a folder" + (" without files." if may_be_many else ", not a file.")
    if may_be_many and any(mark in str(path) for mark in "*?"):
        return f"`{key}` names {path}, which matches no file. {_where_paths_start()}"
    try:
        nearby = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except OSError:
        nearby = []
    hint = suggest(path.name, [*{"groups": BUILT_IN_GROUPS, "gene_sets": (BLOOD,)}.get(key, ()), *nearby])
    hint = hint if hint.startswith("Did") else _where_paths_start()
    return f"`{key}` names {path}, which does not exist. {hint}"


def analysis_of(keys: Mapping[str, Any], source: str) -> tuple[Analysis, dict[str, Any]]:
    """One analysis from keyword arguments, and those arguments as a config would hold them."""
    checked = validated(keys, schema()["properties"]["analyses"]["additionalProperties"], source)
    return Analysis.of(checked), checked


def _as_typed(parsed: Any, plain: Any, typed: Any) -> Any:
    """`parsed`, with the file's own text wherever its value came from that file."""
    if not all(isinstance(value, Mapping) for value in (parsed, plain, typed)):
        return typed if parsed == plain else parsed
    spelling = dict(zip(plain, typed, strict=False))
    return {
        spelling.get(key, key): _as_typed(value, plain[key], typed[spelling[key]]) if key in spelling else value
        for key, value in parsed.items()
    }


def study_given(parsed: Mapping[str, Any], files: Iterable[str | Path]) -> Study:
    """Plain YAML turns 0012 into 10 and no into False, so the files are read again. With no study, the toy."""
    config, source = dict(parsed), "The config"
    for path in map(Path, files):
        if path.is_file():
            typed = read_yaml(path)
            config = _as_typed(config, yaml.safe_load(path.read_bytes()), typed)
            source = str(path)
    if config.keys() <= {"output", "shards"}:
        config = read_yaml(CONFIGS / "config.yaml") | config
    return Study.of(config, source)

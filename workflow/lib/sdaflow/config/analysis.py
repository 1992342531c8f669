"""An analysis's settings with their defaults. Each class holds what one step needs, and no more."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sdaflow.config.cohort import as_list, fill
from sdaflow.errors import InputError, suggest

DEFAULT_SENSITIVITY = 0.9
_OFF = ("false", "no", "off")
# A signature's name is a `model` in prediction.tsv and a column of scores.tsv.
_TAKEN = re.compile(
    r"covariates|expression|both|signature|panel(_with_covariates)?|risk(_low|_high)?|above_cut_off|warning|scored_as"
    r"|cohort|sample_id|F\d+"
)
_FILE_NAME = re.compile(r".*[/\\].*\.\w+|.*\.(txt|text|tsv|csv|tab|list|lst|grp|gmt|xlsx?|gz)", re.IGNORECASE)

# Genes or probes: the path of a file that lists them, a list, or a mapping to their weights.
Genes = str | list[str] | dict[str, float]


def _genes(given: Any) -> Genes:
    """One text is a file if it exists or is named like one, and otherwise a single gene."""
    if isinstance(given, str):
        path = Path(given).expanduser()
        return str(path) if _FILE_NAME.fullmatch(given) or path.is_file() else [given]
    return dict(given) if isinstance(given, Mapping) else as_list(given)


@dataclass(frozen=True)
class PanelSettings:
    """An analysis's keys `panel` and `compare`. It is false where neither is given."""

    wanted: bool = False  # a panel is to be built
    size: int | None = None  # None for `auto`
    sensitivity: float | None = None
    specificity: float | None = None
    prevalence: float | None = None
    horizon: float | None = None
    keep: Genes = field(default_factory=list)
    among: Genes = field(default_factory=list)
    compare: dict[str, Genes] = field(default_factory=dict)
    # The analysis's columns that a risk depends on, besides its covariates.
    strata: list[str] = field(default_factory=list)
    entry: str | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "PanelSettings":
        """From an analysis's keys, already checked against the schema."""
        given = keys.get("panel", "off")
        panel = dict(given) if isinstance(given, Mapping) else {"size": given}
        size = panel.pop("size", "auto")
        panel |= {key: _genes(panel[key]) for key in ("keep", "among") if key in panel}
        compare = {name: _genes(genes) for name, genes in keys.get("compare", {}).items()}
        problems = [
            f"`compare` cannot call a signature '{name}', which the result tables use already. Give it another name."
            for name in compare
            if _TAKEN.fullmatch(name)
        ]
        if "sensitivity" in panel and "specificity" in panel:
            problems.append("`panel` has one cut-off, so give either its `sensitivity` or its `specificity`.")
        if problems:
            raise InputError(*problems)
        if wanted := size not in _OFF:
            entry = outcome.get("entry") if isinstance(outcome := keys.get("outcome"), Mapping) else None
            panel |= {"strata": as_list(keys.get("strata")), "entry": entry if isinstance(entry, str) else None}
        return cls(wanted, size if isinstance(size, int) else None, compare=compare, **panel)

    def __bool__(self) -> bool:
        return self.wanted or bool(self.compare)

    @property
    def files(self) -> list[str]:
        return [genes for genes in (self.keep, self.among, *self.compare.values()) if isinstance(genes, str)]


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
    published: bool = False  # the paper slices censored times too
    numeric: list[str] = field(default_factory=list)
    matched_by: str | list[str] | None = None
    transform: str = "ranks"  # what results from before this key were made with
    strata: list[str] = field(default_factory=list)
    subgroups: list[str] = field(default_factory=list)
    modified_by: str | None = None
    # Those under `compare` that are covariates too: a file's path, genes, or genes with their weights.
    signatures: dict[str, Any] = field(default_factory=dict)


# The default method's bound, reached at about 650 samples. Without it, time grows with the square of the samples.
MAX_CANDIDATES = 100
# The least q-value that 100 knockoffs can give a lone discovery.
KNOCKOFF_FLOOR = 0.01
OPTIONAL_ANSWERS = ["signals", "programs", "prediction"]


@dataclass(frozen=True)
class Estimator:
    cross_validated: bool = False  # the published penalty; else the scaled lasso's
    neighbours: int | str = "auto"
    neighbour_fit: str = "lasso"
    neighbour_screen: str = "correlation"
    seed: int = 0  # draws the folds

    def candidates(self, n: int, p: int) -> int:
        usual = int(n / math.log(n))
        named = {"auto": usual if self.cross_validated else min(usual, MAX_CANDIDATES), "all": p}
        return min(named[self.neighbours] if isinstance(self.neighbours, str) else self.neighbours, p)


@dataclass(frozen=True)
class Procedure:
    method: str = "calibrated"
    statistic: str = "omnibus"
    feature_statistic: str = "sign_max"
    knockoffs: int = 100
    bootstrap: int = 1000
    alpha: float = 0.05
    seed: int = 1
    neighbour_fit: str = "lasso"
    outcome_set: str = "model"
    fine_q_values: bool = False  # for an FDR under KNOCKOFF_FLOOR

    @property
    def calibrated(self) -> bool:
        return self.method == "calibrated"

    @property
    def uses_model(self) -> bool:
        return self.calibrated and self.outcome_set == "model"


@dataclass(frozen=True)
class Preparation:
    calibrated: bool = True
    screen: int | None = None
    seed: int = 0  # draws the reference probes
    network: str | None = None
    transform: str = "tempered"
    all_others: bool = True  # with far more samples than probes; false where the neighbours are chosen otherwise


@dataclass(frozen=True)
class SelfCheck:
    """All that the self-check repeats of an analysis."""

    preparation: Preparation
    estimator: Estimator
    procedure: Procedure
    runs: int
    answers: list[str]  # those that the list draws on
    level: float

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "SelfCheck":
        """From what `dataclasses.asdict` made of one."""
        parts = Preparation(**fields["preparation"]), Estimator(**fields["estimator"]), Procedure(**fields["procedure"])
        return cls(*parts, fields["runs"], fields["answers"], fields["level"])


METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "calibrated": {
        "screen": "all",
        "statistic": "omnibus",
        "groups": ["auto"],
        "answers": OPTIONAL_ANSWERS,
        "transform": "tempered",
    },
    "published": {"screen": 2000, "statistic": "cvm", "groups": [], "answers": [], "transform": "ranks"},
}
BUILT_IN_GROUPS = ("auto", "modules", "genes")
BLOOD = "blood"  # the one built-in entry of `gene_sets`


@dataclass(frozen=True)
class Analysis:
    question: Question
    preparation: Preparation
    estimator: Estimator
    procedure: Procedure
    groups: list[str]
    self_check_runs: int  # 0 when the self-check is off
    fdr: list[float]
    answers: list[str]
    gene_sets: list[str]
    panel: PanelSettings = field(default_factory=PanelSettings)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Analysis":
        """From an analysis's keys, already checked against the schema."""
        values = METHOD_DEFAULTS[given.get("method", "calibrated")] | dict(given)
        if "network" in values:
            values = {"neighbour_fit": "least_squares"} | values | {"network": _expanded(values["network"])}
        procedure = fill(Procedure, values, fine_q_values=min(as_list(values.get("fdr", 1))) < KNOCKOFF_FLOOR)
        calibrated = procedure.calibrated
        screen = None if values["screen"] == "all" else values["screen"]
        _refuse_conflicts(values, procedure)
        _refuse_with_modifier(given)
        # A seed is passed only where it is used, so that analyses can share the rest.
        reference_seed = procedure.seed if calibrated and screen else 0
        panel, covariates = PanelSettings.of(values), as_list(values.get("covariates"))
        signatures = {name: genes for name, genes in panel.compare.items() if name in covariates}
        answers = [*as_list(values["answers"]), *["prediction"] * bool(panel)]
        if modifier := values.get("modified_by"):
            values["covariates"] = covariates + [modifier] * (modifier.casefold() not in map(str.casefold, covariates))
            answers = [answer for answer in answers if answer != "prediction"]
        return cls(
            fill(Question, values, published=not calibrated, signatures=signatures),
            Preparation(
                calibrated,
                screen,
                reference_seed,
                values.get("network"),
                values["transform"] if calibrated else "values",
                values.get("neighbours", "auto") in ("auto", "all")
                and values.get("neighbour_screen", "correlation") == "correlation"
                and procedure.neighbour_fit == "lasso"
                and "network" not in values,
            ),
            fill(Estimator, values, cross_validated=not calibrated, seed=0 if calibrated else procedure.seed),
            procedure,
            list(dict.fromkeys(_expanded(entry, *BUILT_IN_GROUPS) for entry in as_list(values["groups"]))),
            values.get("self_check_runs", 20) if values.get("self_check", True) else 0,
            list(dict.fromkeys(as_list(values.get("fdr", [0.1, 0.2])))),
            [answer for answer in OPTIONAL_ANSWERS if answer in answers],
            list(dict.fromkeys(_expanded(entry, BLOOD) for entry in as_list(values.get("gene_sets")))),
            panel,
        )

    @classmethod
    def within(cls, config: Mapping[str, Any], keys: Mapping[str, Any]) -> "Analysis":
        """With the study's `gene_sets`, unless it has its own."""
        return cls.of({"gene_sets": config.get("gene_sets", []), **keys})

    @property
    def self_check(self) -> SelfCheck:
        checked = [answer for answer in self.answers if answer != "prediction"]
        return SelfCheck(self.preparation, self.estimator, self.procedure, self.self_check_runs, checked, self.fdr[0])

    @property
    def group_files(self) -> list[str]:
        return [entry for entry in self.groups if entry not in BUILT_IN_GROUPS]

    @property
    def naming_files(self) -> list[str]:
        return [*self.group_files, *(entry for entry in self.gene_sets if entry != BLOOD)]

    @property
    def files(self) -> list[str]:
        return [*self.naming_files, *as_list(self.preparation.network), *self.panel.files]


def has_modules(groups: list[str]) -> bool:
    return "auto" in groups or "modules" in groups


def blood_problems() -> list[str]:
    advice = "Install it with `pip install BTM`, or install sdaflow with its extra `blood`."
    return [] if find_spec("BTM") else [f"`gene_sets: blood` needs the package BTM. {advice}"]


def _expanded(entry: str, *built_in: str) -> str:
    return entry.casefold() if entry.casefold() in built_in else str(Path(entry).expanduser())


def _refuse_with_modifier(given: Mapping[str, Any]) -> None:
    if not given.get("modified_by"):
        return
    panel = PanelSettings.of(given)
    unfit = ["`panel`"] * panel.wanted + ["`compare`"] * bool(panel.compare)
    unfit += ["`answers: prediction`"] * ("prediction" in as_list(given.get("answers")))
    problems = [
        f"{key} predicts the outcome, but `modified_by` lists effects that differ, and no sample shows its own "
        "difference to measure a prediction by. Ask for it in an analysis of its own."
        for key in unfit
    ]
    if given.get("method") == "published" or given.get("basis", "slices") != "slices":
        problems.append(
            "`modified_by` tests a difference in the trend alone, as slices and curves also follow the effects that "
            "the groups share. Leave out `method: published` and `basis`."
        )
    if problems:
        raise InputError(*problems)


def _refuse_conflicts(values: Mapping[str, Any], procedure: Procedure) -> None:
    problems = []
    foreign = ("feature_statistic", "bootstrap", "alpha") if procedure.calibrated else ("knockoffs", "outcome_set")
    problems += [f"`{key}` does not apply to `method: {procedure.method}`." for key in foreign if key in values]
    if not procedure.calibrated and values["transform"] != "ranks":
        problems.append("`transform` does not apply to `method: published`, which takes the values as they are.")
    if not procedure.calibrated and procedure.statistic == "omnibus":
        problems.append("`method: published` has no omnibus statistic. Choose chi2, ks or cvm.")
    if not procedure.calibrated and values["answers"]:
        problems.append(
            "`answers` need the transformed values of the default method. Ask for them in an analysis of its own."
        )
    if PanelSettings.of(values) and not procedure.calibrated:
        problems.append("`panel` and `compare` need the default method. Ask for them in an analysis of its own.")
    unknown = [name for name in as_list(values["answers"]) if name not in OPTIONAL_ANSWERS]
    problems += [f"`answers` has no '{name}'. {suggest(name, OPTIONAL_ANSWERS)}" for name in unknown]
    if "network" in values and ("neighbours" in values or "neighbour_screen" in values):
        problems.append("`network` gives the neighbours, so leave out `neighbours` and `neighbour_screen`.")
    if isinstance(values.get("slices"), list) and values.get("basis", "slices") != "slices":
        problems.append(f"`basis: {values['basis']}` takes a number in `slices`, not boundaries.")
    if problems:
        raise InputError(*problems)

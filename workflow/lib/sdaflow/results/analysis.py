"""A finished analysis, and the keys under which results.h5ad holds it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import FOR_MATCHING, GENE
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note, notes_as_json, notes_from_json
from sdaflow.config.study import SCAN_TABLES
from sdaflow.config.tables import PROBES, TABLES
from sdaflow.stats.fdr import Discovery, Finding, benjamini_hochberg


class Associations(NamedTuple):
    """associations.tsv as it is stored. The arrays have the matrix's probes along their last axis."""

    mean: Array
    log_fold_change: Array  # one row or, among three classes or more, a row for each
    estimate: Array
    low: Array
    high: Array
    p_value: Array
    target: Array  # the place in `units` and `classes` of what the estimate is for
    explained_by: Array  # the finding's row, or -1
    units: list[str]
    classes: list[str]

    def direction(self, probe: int) -> float:
        """Above zero for a probe that rises with the outcome or the hazard, and below for one that falls."""
        change = self.log_fold_change[self.target[probe], probe]
        return float(self.estimate[probe] - 1 if np.isnan(change) else change)

    def stored(self, compact: bool = False) -> dict[str, Any]:
        """`compact` keeps seven digits, of all but the p-values, which can lie beyond that type's range."""
        halved = {name: getattr(self, name).astype(np.float32) for name in self._fields[:5] if compact}
        return self._asdict() | halved | {"units": json.dumps(self.units), "classes": json.dumps(self.classes)}

    @classmethod
    def of_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "units": json.loads(stored["units"]), "classes": json.loads(stored["classes"])})

    def table(self, annotation: pd.DataFrame) -> pd.DataFrame:
        """Strongest first. `annotation` is indexed by probe id."""
        findings = np.array([*(f"F{row + 1}" for row in range(self.explained_by.max() + 1)), ""], object)
        columns = {
            "mean": self.mean,
            "log_fold_change": self.log_fold_change[self.target, np.arange(len(self.target))],
            "estimate": self.estimate,
            "low": self.low,
            "high": self.high,
            "unit": np.array(self.units, object)[self.target],
            "p_value": self.p_value,
            "q_value": benjamini_hochberg(self.p_value),
            "explained_by": findings[self.explained_by],
            "class": np.array(self.classes, object)[self.target],
        }
        if len(self.classes) > 1:
            columns |= zip((f"log_fold_change:{name}" for name in self.classes), self.log_fold_change, strict=True)
        own = annotation.rename(columns={name: f"annotation_{name}" for name in (*columns, "probe_id")})
        table = own.assign(**columns).rename_axis("probe_id").reset_index()
        return table.sort_values("p_value", kind="stable", ignore_index=True)


FORMAT_VERSION = 4
CROSS_VALIDATION = "cross-validation"  # the `cohort` of the first cohort's own rows of the prediction table
LEFT_OUT = "left-out"  # likewise, of the mean over a pool's cohorts when each is left out in turn
Value = TypeVar("Value")


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in TABLES[name].columns.items()})


def is_results(adata: AnnData) -> bool:
    return "format_version" in adata.uns


def annotation_of(probes: pd.DataFrame) -> pd.DataFrame:
    """The user's own columns of probes.tsv."""
    return probes[
        [
            name
            for name in probes
            if name not in (*PROBES.columns, *FOR_MATCHING) and not name.startswith("selected_at_")
        ]
    ]


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    keys = [-table["statistic"].fillna(-np.inf), table["p_value"].fillna(2), table["q_value"]]
    return table.iloc[np.lexsort([table.get("marginal_q_value", keys[0]), *keys])]


class Slot(Generic[Value]):
    """An attribute that lies in `uns`, under its own name unless `key` is given. An older file gives the default."""

    def __init__(
        self,
        read: Callable[[Any], Value],
        default: Callable[[], Value],
        write: Callable[[Value], object] = lambda value: value,
        doc: str = "",
        key: str = "",
    ) -> None:
        self.read, self.default, self.write, self.key, self.__doc__ = read, default, write, key, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.key = name, self.key or name

    def __get__(self, results: "Results | None", owner: type) -> Value:
        if results is None:
            return cast(Value, self)
        if self.name not in vars(results):
            stored = results.adata.uns
            vars(results)[self.name] = self.read(stored[self.key]) if self.key in stored else self.default()
        return cast(Value, vars(results)[self.name])

    def __set__(self, results: "Results", value: Value) -> None:
        results.adata.uns[self.key] = self.write(value)
        vars(results).pop(self.name, None)


def table_slot(name: str) -> Slot[pd.DataFrame]:
    doc = f"{name}.tsv. {(TABLES[name].holds if name in TABLES else SCAN_TABLES[name])}"
    return Slot(lambda table: table.reset_index(drop=True), lambda: empty_table(name), doc=doc)


def json_slot(doc: str = "", key: str = "") -> Slot[dict[str, Any]]:
    return Slot(json.loads, dict, json.dumps, doc, key)


def _arrays() -> Slot[dict[str, Any]]:
    return Slot(dict, dict)


def _lists() -> Slot[Ragged]:
    """Of probes, by their positions in the matrix."""
    return Slot(
        lambda stored: Ragged(stored["offsets"], stored["probes"]),
        lambda: Ragged.from_lists([]),
        lambda lists: {"offsets": lists.offsets, "probes": lists.values},
    )


@dataclass(frozen=True)
class Results:
    """A finished analysis: its tables, and how they came about.

    You get one from `sdaflow.analyse`, `sdaflow.replicate` or `sdaflow.read_results`. A table that was not computed
    is empty, but has its columns.

    Parameters
    ----------
    adata : AnnData
        The content of a results.h5ad.

    Attributes
    ----------
    findings : DataFrame
        The one list to act on, strongest first, with its false discovery rate.
    associations : DataFrame
        Every probe on its own: its fold change, effect and q-value, and the finding that accounts for it.
    panel, panel_sizes, calibration : DataFrame
        With `panel`, its members, its measure at each size, and how its risks hold.
    subgroups, characteristics : DataFrame
        Each finding's effect in each of the `subgroups`; and each cohort's covariates, by outcome.
    effects, scores : DataFrame
        Each finding's effect in each cohort; and each sample's predictions and values of the findings.
    prediction, signature : DataFrame
        How well the outcome can be predicted, and the weights of at most 25 probes that do so.
    programs, groups, signals, probes : DataFrame
        Where the information lies, from broad to narrow. Each is best first, and has a column `selected`.
    other_columns : DataFrame
        How each unused column of the samples is tied to the outcome and to expression, and if it is `warned` of.
    replication : DataFrame
        Each discovery's test in each further cohort.
    locked_panel : dict
        With `panel`, the content of panel.json.
    overall_test : dict
        Whether expression tells anything beyond the covariates.
    self_check : dict
        The error rates that were measured on this cohort, and whether they `passed`.
    account : list of Note
        What was read and left out. A note has a `topic`, a `text` for people, a `code` for programs, a
        `warning` flag, the ids in `items`, and the further `cohort` that it speaks of, if any.
    variables : DataFrame
        The outcome and the covariates as they were read.
    cohorts : list of dict
        The further cohorts that were tested.
    outcome, settings, config, versions, checksums : dict
        The record of the run.
    adata : AnnData
        All of the above, with the normalized values of the analysed samples.

    Examples
    --------
    >>> results = sdaflow.read_results("results/memory/results.h5ad")
    >>> results.prediction[["cohort", "model", "value", "low", "high"]]
    >>> results.findings
    >>> results.adata.obsm["programs"]["P1"]  # each sample's value of a program
    """

    adata: AnnData

    @cached_property
    def probes(self) -> pd.DataFrame:
        """probes.tsv, indexed by probe id."""
        return best_first(self.adata.var).drop(columns=list(FOR_MATCHING), errors="ignore")

    findings = table_slot("findings")
    effects = table_slot("effects")
    scores = table_slot("scores")
    groups = table_slot("groups")
    signals = table_slot("signals")
    programs = table_slot("programs")
    prediction = table_slot("prediction")
    signature = table_slot("signature")
    other_columns = table_slot("other_columns")
    replication = table_slot("replication")
    subgroups = table_slot("subgroups")
    characteristics = table_slot("characteristics")
    panel = table_slot("panel")
    panel_sizes = table_slot("panel_sizes")
    calibration = table_slot("calibration")

    locked_panel = json_slot("The content of panel.json. Empty without `panel`.")
    overall_test = json_slot("Its `p_value`, and those of its broad and narrow parts. Empty without `prediction`.")
    self_check = json_slot("Empty if it was not run.")
    outcome = json_slot("Its columns, type, slices and covariates.")
    settings = json_slot("The analysis's settings, defaults included.")
    config = json_slot("The config, as far as it bears on this analysis.")
    versions = json_slot("Of sdaflow, Python and the main libraries.")
    checksums = json_slot("The SHA-256 of each input file.")
    account = Slot[list[Note]](notes_from_json, list, notes_as_json, "What was read and left out, and the warnings.")
    cohorts = Slot[list[dict[str, Any]]](
        json.loads,
        list,
        json.dumps,
        "The `name`, `samples` and `matched` probes of each further cohort that was tested.",
    )
    _listed = json_slot(key="finding_list")

    probe_associations = Slot["Associations | None"](
        Associations.of_stored, lambda: None, lambda found: found and found.stored(), "`associations`, as arrays."
    )

    @cached_property
    def associations(self) -> pd.DataFrame:
        """associations.tsv. Every probe on its own, given only the covariates, and the finding that accounts for it."""
        found = self.probe_associations
        return found.table(annotation_of(self.adata.var)) if found else empty_table("associations")

    def table(self, name: str) -> pd.DataFrame:
        """Any of the tables, with the columns of its file."""
        return self.probes.reset_index() if name == "probes" else getattr(self, name)

    @property
    def gate_p_value(self) -> float | None:
        """Of there being anything to find. The published method and older files have none."""
        return self._listed.get("gate_p_value")

    @property
    def variables(self) -> pd.DataFrame:
        """The outcome and the covariates as the analysis read them. An event is 1, and a censoring 0."""
        if "variables" in self.adata.obsm:
            return pd.DataFrame(self.adata.obsm["variables"])
        # Format 1 stored them over the user's own columns.
        return self.adata.obs[[*self.outcome["columns"], *self.outcome["covariates"]]]


class Details(NamedTuple):
    """What the report shows of the best discoveries. The arrays are discoveries x samples."""

    rows: Array  # their places in the matrix, or in groups.tsv
    tested: Array
    residual: Array  # of the tested variable, given all that its test allows for
    trend_residual: Array
    conditioned_on: list[dict[str, Any]]  # the `neighbours` and the `outcome_set` of each


def _details() -> Slot[Details]:
    return Slot(
        lambda stored: Details(**{**stored, "conditioned_on": json.loads(stored["conditioned_on"])}),
        lambda: Details(np.empty(0, int), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)), []),
        lambda details: details._asdict() | {"conditioned_on": json.dumps(details.conditioned_on)},
    )


class Predictor(NamedTuple):
    """One model of prediction.tsv. A target is the outcome's trend, or one class among three or more."""

    held_out: Array  # samples x targets
    probe_weights: Array  # probes x targets
    term_weights: Array  # the covariates' terms x targets
    ridge_share: float


class ResultsFile(Results):
    """All that a results.h5ad holds, to read and to write. For the pipeline and the report, and no public interface."""

    format_version = Slot[int](int, lambda: FORMAT_VERSION)
    inflation = _arrays()  # the genomic control's ratio for each test
    adjusted_q_value = Slot[Array](np.asarray, lambda: np.empty(0))  # each probe's, given only the covariates
    neighbourhoods = _lists()
    probe_details, group_details = _details(), _details()
    group_members = _lists()  # this and the next two in the order of groups.tsv
    group_sda, group_sda_se = (Slot[Array](np.asarray, lambda: np.empty((0, 0))) for _ in range(2))
    signal_members = _arrays()  # `offsets`, `probes`, and each one's `probability` and `correlation` with its lead
    signal_chains = json_slot()  # whether they `agreed`, and the `chains`, `rounds` and `gap`
    cohort_digests = json_slot()  # by which a further cohort's samples are known again
    panel_evidence = json_slot()  # the `compared` signatures, and each cohort's calibration and decision `curves`
    _predictors = Slot[dict[str, Any]](dict, lambda: {"repeats": 0, "models": {}}, key="predictors")

    @classmethod
    def of(cls, cohort: Cohort, sliced: SlicedOutcome, probes: pd.DataFrame) -> Self:
        """The start of an analysis's results: its samples, their values and outcome, and a table of the probes."""
        own = sliced.samples_of(cohort).for_results()
        (cohort_obsm, cohort_uns), (outcome_obsm, outcome_uns) = own.slots(), sliced.slots()
        obs = own.obs.assign(**{name: column for name, column in sliced.variables.items() if name not in own.obs})
        obsm = {**cohort_obsm, **outcome_obsm, "variables": sliced.variables}
        return cls(AnnData(own.X if own.X.size else None, obs, probes, cohort_uns | outcome_uns, obsm=obsm))

    def copy(self) -> Self:
        """One to add to, in the present format. It shares the matrix."""
        slots = {name: dict(getattr(self.adata, name)) for name in ("obsm", "varm", "uns")}
        copied = type(self)(AnnData(self.adata.X, self.adata.obs, self.adata.var, **slots))
        copied.format_version, copied.adata.obsm["variables"] = FORMAT_VERSION, self.variables
        return copied

    def has(self, table: str) -> bool:
        """Whether it was computed, even if it has no rows."""
        return table in self.adata.uns

    def add_notes(self, notes: Iterable[Note]) -> None:
        self.account = [*self.account, *notes]

    def append(self, table: str, rows: pd.DataFrame) -> None:
        if len(rows):
            known = self.table(table)
            setattr(self, table, pd.concat([known, rows], ignore_index=True) if len(known) else rows)

    @cached_property
    def cohort(self) -> Cohort:
        """With the analysed samples alone."""
        return Cohort.from_adata(self.adata)

    @cached_property
    def probe_ids(self) -> Array:
        return self.adata.var_names.to_numpy(object)

    @cached_property
    def probe_genes(self) -> Array:
        """Empty where a probe has none."""
        var = self.adata.var
        return var[GENE].to_numpy(object) if GENE in var else np.full(len(var), "", object)

    @cached_property
    def probe_names(self) -> Array:
        """Each probe's gene, or else its id."""
        return np.where(self.probe_genes != "", self.probe_genes, self.probe_ids)

    @cached_property
    def sliced(self) -> SlicedOutcome:
        return SlicedOutcome.from_adata(self.adata, self.variables)

    @property
    def probe_sda(self) -> tuple[Array, Array]:
        """Each probe's covariance with each slice, and the standard errors: both probes x slices."""
        return self.adata.varm["sda"], self.adata.varm["sda_se"]

    @probe_sda.setter
    def probe_sda(self, both: tuple[Array, Array]) -> None:
        self.adata.varm["sda"], self.adata.varm["sda_se"] = both

    @property
    def program_values(self) -> pd.DataFrame:
        """Samples x programs, with the covariates taken out."""
        return cast(pd.DataFrame, self.adata.obsm["programs"])

    @property
    def program_loadings(self) -> pd.DataFrame:
        """Probes x programs."""
        return cast(pd.DataFrame, self.adata.varm["program_loadings"])

    def set_programs(self, ids: list[str], loadings: Array, values: Array | None = None) -> None:
        self.adata.varm["program_loadings"] = pd.DataFrame(loadings, self.adata.var_names, ids)
        if values is not None:
            self.adata.obsm["programs"] = pd.DataFrame(values.T, self.adata.obs_names, ids)

    @property
    def predictors(self) -> dict[str, Predictor]:
        """By the model's name, in the order of prediction.tsv."""
        models, obsm, varm = self._predictors["models"], self.adata.obsm, self.adata.varm
        return {
            name: Predictor(obsm[f"predicted_{name}"], varm[f"weights_{name}"], **models[name])
            for name in dict.fromkeys(self.prediction["model"])
            if name in models
        }

    @property
    def prediction_repeats(self) -> int:
        return int(self._predictors["repeats"])

    def set_predictors(self, predictors: Mapping[str, Predictor], repeats: int) -> None:
        models = {}
        for name, (held_out, probe_weights, term_weights, ridge_share) in predictors.items():
            self.adata.obsm[f"predicted_{name}"], self.adata.varm[f"weights_{name}"] = held_out, probe_weights
            models[name] = {"ridge_share": ridge_share, "term_weights": term_weights}
        self._predictors = {"repeats": repeats, "models": models}

    @property
    def other_columns_predicted(self) -> Array:
        """Samples x targets: the prediction that the other columns were set against."""
        return np.asarray(self.adata.obsm["other_columns_predicted"])

    @other_columns_predicted.setter
    def other_columns_predicted(self, predicted: Array) -> None:
        self.adata.obsm["other_columns_predicted"] = predicted

    @property
    def listed_findings(self) -> list[Finding] | None:
        """The rows of `findings`, with their probes' positions. None in a file from before that list."""
        if not self._listed:
            return None
        rows = self._listed["findings"]
        return [Finding(Discovery(*main), [Discovery(*one) for one in support], q) for main, support, q in rows]

    def set_listed_findings(self, findings: Sequence[Finding], gate: float | None) -> None:
        self._listed = {"gate_p_value": gate, "findings": findings}

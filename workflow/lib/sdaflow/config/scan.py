"""A scan: many outcomes, each with the same settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from sdaflow.config.analysis import Analysis
from sdaflow.config.cohort import as_list
from sdaflow.config.schema import schema, validated
from sdaflow.errors import InputError, examples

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

"""The small table of what each kind of discovery claims and assumes, with how many there are.

A finished analysis in the words and shapes that the page's parts share.

The page templates. Everything that they print is escaped.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from scipy.special import chdtri

from sdaflow.cohort.genes import GENE
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.pipeline.scores import Stored
from sdaflow.stats.normalization import Distances, sample_distances
from sdaflow.stats.replication import CLEAR_TREND

SMALLEST_SHOWN_Q = 0.001
JSON_STYLE: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}


def percent(share: float) -> str:
    return f"{round(100 * share, 1 if share >= 0.01 else 3):g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def probability(share: float) -> str:
    """Never quite certain: it comes from a finite number of draws."""
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def q_value(value: float) -> str:
    return f"= {value:.2g}" if value >= SMALLEST_SHOWN_Q else f"< {SMALLEST_SHOWN_Q}"


def estimate(value: float, low: float, high: float) -> str:
    return "" if math.isnan(value) else f"{value:z.2f} ({low:z.2f} to {high:z.2f})"


def as_json(content: Any) -> str:
    """For a script element, as the filter `tojson` gives it."""
    return htmlsafe_json_dumps(content, **JSON_STYLE)


def render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("sdaflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        wording.__name__: wording for wording in (percent, counted, listed, probability, q_value, estimate)
    }
    environment.filters |= {"number": "{:,}".format, "brief": "{:.3g}".format}
    environment.policies["json.dumps_kwargs"] = JSON_STYLE
    return environment.get_template(template).render(context)


_BARE_CLASS = re.compile(r"yes|no|y|n|true|false|pos(itive)?|neg(ative)?|high|low|[-\d.]+", re.IGNORECASE)


def kind_noun(kind: str) -> str:
    return "module" if kind.startswith("modules_") else "gene" if kind == "genes" else "set"


def kind_title(kind: str) -> str:
    titles = {"module": f"Modules at correlation {kind.removeprefix('modules_')}", "gene": "Genes"}
    return titles.get(kind_noun(kind), f"Sets of {kind}")


@dataclass(frozen=True)
class View(Stored):
    @cached_property
    def levels(self) -> list[float]:
        return list(self.settings["fdr"])

    @property
    def calibrated(self) -> bool:
        return bool(self.settings["procedure"]["method"] == "calibrated")

    @cached_property
    def outcome_name(self) -> str:
        columns = self.outcome["columns"]
        if not self.is_survival:
            return str(columns[0])
        if columns[0].startswith("time to "):
            return str(columns[0])
        plain = [name.casefold() for name in columns] == ["time", "event"]
        return "survival" if plain else f"survival ({listed(columns)})"

    @property
    def outcome_column(self) -> "pd.Series":
        return self.variables[self.outcome["columns"][0]]

    @property
    def has_classes(self) -> bool:
        return self.outcome["type"] in ("binary", "multiclass")

    @property
    def is_survival(self) -> bool:
        return bool(self.outcome["type"] == "survival")

    @property
    def survival(self) -> Array:
        """The times and the events."""
        return np.asarray(self.variables[self.outcome["columns"]], float).T

    @cached_property
    def pool(self) -> list[str]:
        """The pooled cohorts' names."""
        return [] if self.pooled is None else list(self.variables[COHORT].cat.categories)

    @property
    def matched_by(self) -> str | None:
        return self.outcome.get("matched_by")

    @property
    def is_adjusted(self) -> bool:
        return bool(self.outcome["covariates"] or self.pool or self.matched_by)

    @property
    def score_name(self) -> str:
        """Of the scale that the probes were put on."""
        return "tempered score" if self.transform == "tempered" else "normal score"

    @cached_property
    def table_rows(self) -> dict[tuple[str, str], int]:
        """By kind and id, the row of each selected program, signal and group in its own table."""
        tables = {"program_id": self.programs.assign(kind="programs"), "signal_id": self.signals.assign(kind="signals")}
        return {
            (kind, name): row
            for ids, table in (tables | {"group_id": self.groups}).items()
            for row, kind, name in table.loc[table["selected"], ["kind", ids]].itertuples()
        }

    @property
    def has_signals(self) -> bool:
        """Whether they were looked for."""
        return "signals" in self.adata.uns

    @property
    def at_a_glance(self) -> list[Note]:
        """What a reader who knows the cohort would notice if it were wrong."""
        topics = {note.topic for note in self.account}
        shown = ("flow" if "flow" in topics else "samples", "outcome", "covariates")
        plain = [note for note in self.account if not note.warning and note.code != "slices"]
        return [note for topic in shown for note in plain if note.topic == topic]

    @property
    def trend(self) -> Array:
        return np.asarray(self.adata.obsm["scores"][:, 0])

    @property
    def trend_name(self) -> str:
        return (
            "Excess events (martingale residual)"
            if self.outcome["type"] == "survival"
            else f"{self.outcome_name}, as a score"
        )

    @property
    def slices(self) -> Array:
        return np.asarray(self.adata.obsm["slice"][:, 0])

    @cached_property
    def genes(self) -> Array:
        var = self.adata.var
        return np.asarray(var[GENE] if GENE in var else [""] * len(var), dtype=object)

    @cached_property
    def names(self) -> Array:
        """Each probe's gene, or else its id."""
        return np.where(self.genes != "", self.genes, self.adata.var_names.to_numpy(object))

    @cached_property
    def labels(self) -> list[str]:
        return [
            f"{gene} ({probe})" if gene not in ("", probe) else probe
            for probe, gene in zip(self.adata.var_names, self.genes, strict=True)
        ]

    @cached_property
    def signal_probes(self) -> Ragged:
        stored = self.signal_members
        return Ragged(stored["offsets"], stored["probes"]) if stored else Ragged.from_lists([])

    @cached_property
    def associated(self) -> Array:
        """The probes associated on their own, given the covariates, strongest first."""
        alone = self.adata.var["marginal_q_value"].to_numpy()
        q_values = self.adata.uns["adjusted_q_value"] if self.is_adjusted else alone
        order = np.lexsort([-self.adata.var["spearman_rho"].abs().fillna(0), q_values])
        return np.asarray(order[q_values[order] <= self.levels[0]])

    def class_name(self, name: str) -> str:
        """A class such as "yes" or "2" means nothing without its column."""
        return f"{self.outcome_name} = {name}" if _BARE_CLASS.fullmatch(name) else name

    def in_class(self, name: str) -> str:
        return f"where {self.outcome_name} is {name}" if _BARE_CLASS.fullmatch(name) else f"in {name}"

    @property
    def direction_names(self) -> list[str]:
        """For a falling trend, no clear trend, and a rising one."""
        kind, slices = self.outcome["type"], self.outcome["slices"]
        if kind == "binary":
            return [f"lower {self.in_class(slices[1])}", "no clear direction", f"higher {self.in_class(slices[1])}"]
        if kind == "survival":
            return ["lower hazard", "no clear trend", "higher hazard"]
        if kind == "multiclass":
            return ["", "differs between classes", ""]
        return [f"falls with {self.outcome_name}", "no clear trend", f"rises with {self.outcome_name}"]

    def directions(self, effects: Array) -> Array:
        """Indices into `direction_names`."""
        z = np.nan_to_num(effects) * np.sqrt(self.adata.n_obs)
        return np.asarray(1 + np.sign(z) * (np.abs(z) > CLEAR_TREND), int)

    @cached_property
    def distances(self) -> Distances:
        """Of the samples from the typical one."""
        return sample_distances(self.adata.X)

    @property
    def median_inflation(self) -> float:
        """Of the final p-values, on the scale of one degree of freedom."""
        return float(chdtri(1, self.adata.var["p_value"].median()) / chdtri(1, 0.5))


NO_MODEL = "No model of the outcome."
CLAIMS = {
    "alone": ("The probe moves with the outcome. It may only echo another probe, or a batch.", NO_MODEL),
    "program": ("A broad pattern that many probes follow tells something that the other programs do not.", NO_MODEL),
    "group": (
        "A gene, a set or a module (probes that move together) tells something that no probes outside it do.",
        "Its first component stands for it.",
    ),
    "signal": (
        "At least one of a few similar probes has an effect of its own.",
        "A model: a few probes add up, on a broad background.",
    ),
    "probe": (
        "The probe tells something that no other probe does.",
        "No model of the outcome; probes relate to each other linearly.",
    ),
}


def _counts(view: View, title: str, q_values: "pd.Series", tested: int | None = None) -> dict[str, Any]:
    found = [int((q_values <= level).sum()) for level in view.levels]
    return {"title": title, "tested": len(q_values) if tested is None else tested, "found": found}


def counts(view: View) -> list[dict[str, Any]]:
    """One row for each way of being selected, from broad to narrow, with the count at each FDR level."""
    probes = view.adata.var
    rows = [_counts(view, "Probes, on their own", probes["marginal_q_value"]) | {"level": "alone"}]
    if len(view.programs):
        rows.append(_counts(view, "Programs", view.programs["q_value"]) | {"level": "program"})
    for kind, part in view.groups.groupby("kind", sort=False):
        rows.append(_counts(view, kind_title(str(kind)), part["q_value"]) | {"level": "group"})
    if view.has_signals:
        rows.append(_counts(view, "Signals", view.signals["q_value"]) | {"level": "signal"})
    tested = int(probes["tested"].sum())
    return [*rows, _counts(view, "Probes, given all others", probes["q_value"], tested) | {"level": "probe"}]


def claims(view: View) -> list[dict[str, Any]]:
    """One row for each level that was run. The kinds of groups share theirs."""
    titles = {"alone": "Probe on its own", "probe": "Single probe"}
    levels = dict.fromkeys(row["level"] for row in counts(view))
    return [
        {"title": titles.get(level, level.capitalize()), "claims": CLAIMS[level][0], "assumes": CLAIMS[level][1]}
        for level in levels
    ]

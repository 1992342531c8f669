"""The analysis's list of findings, with the words that the page and the terminal tell it in.

An effect in the outcome's own terms, as numbers and as words.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.confounders import config_line
from sdaflow.cohort.gene_sets import is_cell_type
from sdaflow.config.study import FIRST
from sdaflow.pipeline.effects import HETEROGENEOUS
from sdaflow.pipeline.findings import genes_named
from sdaflow.report.view import View, counted, kind_noun
from sdaflow.stats.findings import Discovery

ODDS, HAZARD = "odds ratio", "hazard ratio"
_REFERENCE_CLASS = re.compile(r"controls?|ctrl?|normal|healthy|untreated|placebo|wt|wild.?type", re.IGNORECASE)


class Size(NamedTuple):
    """For one standard deviation, given the covariates."""

    estimate: float
    low: float
    high: float
    unit: str
    is_ratio: bool
    separated: bool
    samples: int

    @property
    def sign(self) -> int:
        """0 if the interval holds no effect."""
        return int(self.low > self.is_ratio) - int(self.high < self.is_ratio)

    @property
    def is_up(self) -> bool:
        return self.estimate > self.is_ratio

    def _number(self, value: float) -> str:
        """A ratio to about three digits; a difference to the second digit of the interval's reach."""
        if not 1e-4 < abs(value) + (not self.is_ratio) * (self.high - self.low) < 1e7:
            return f"{value:.2g}"
        if self.is_ratio:
            decimals = 2 if self.estimate < 3 or value < 1 else 1 if value < 100 else 0
            return f"{value:.2g}" if value < 0.01 else f"{value:,.{decimals}f}"
        reach = (self.high - self.low) / 2 or abs(value)
        return f"{value:+z,.{min(max(1 - math.floor(math.log10(reach)), 0), 6)}f}"

    def numbers(self, interval: str = "") -> str:
        """Where the outcome is separated, the data set only the end towards no effect."""
        if self.separated and self.sign:
            return f"over {self._number(self.low)}" if self.sign > 0 else f"under {self._number(self.high)}"
        return f"{self._number(self.estimate)} ({interval}{self._number(self.low)} to {self._number(self.high)})"


def unit_title(view: View, unit: str) -> str:
    """Such as "odds ratio for PTB" or "change in MMSE"."""
    if unit == ODDS and view.outcome["type"] == "binary":
        return f"{ODDS} for {view.class_name(view.outcome['slices'][1])}"
    return unit if view.observed.ratio_name else f"change in {unit}"


def reversal_advice(view: View) -> str:
    """Classes are in alphabetical order unless the user says otherwise, which puts "control" after "case"."""
    names, question = view.outcome["slices"], view.settings["question"]
    if view.outcome["type"] != "binary" or question.get("levels") or not _REFERENCE_CLASS.fullmatch(names[1]):
        return ""
    return f"To have the odds for {names[0]} instead, set {config_line({'levels': names[::-1]})}."


def sizes_of(view: View) -> dict[str, dict[str | None, Size]]:
    """By finding and cohort, where they are known. Under None is that of all the analysed samples."""
    if view.findings.empty:
        return {}
    is_ratio = bool(view.observed.ratio_name)
    sizes: dict[str, dict[str | None, Size]] = {name: {} for name in view.findings["finding_id"]}

    def size(row: Any, separated: bool, samples: int) -> Size:
        return Size(row.estimate, row.low, row.high, row.unit, is_ratio, separated, samples)

    for row in view.effects.dropna(subset="estimate").itertuples():
        sizes[row.finding_id][row.cohort] = size(row, row.separated, row.samples)
    for row in view.findings.dropna(subset="estimate").itertuples():
        own = sizes[row.finding_id]
        parts = [own[name] for name in view.pool or [FIRST] if name in own]
        own[None] = size(row, bool(parts) and all(part.separated for part in parts), view.adata.n_obs)
    return sizes


LISTED_NARROW, LISTED_PROGRAMS = 15, 8


def noun_of(discovery: Discovery) -> str:
    return kind_noun(discovery.kind) if discovery.level == "group" else discovery.level


def genes_of(view: View, discovery: Discovery) -> str:
    return genes_named(discovery, view.names)


def row_of(view: View, discovery: Discovery) -> int:
    """In its own table; for a probe, in the matrix."""
    return discovery.lead if discovery.level == "probe" else view.table_rows[discovery.kind, discovery.id]


@dataclass(frozen=True)
class Told:
    """A finding. It is named, measured and replicated by its `main` discovery, and the others support it."""

    view: View
    id: str
    main: Discovery
    support: list[Discovery]
    q_value: float
    sizes: dict[str | None, Size]
    heterogeneity: float
    carried_by: str

    @cached_property
    def row(self) -> int:
        return row_of(self.view, self.main)

    @property
    def anchor(self) -> str:
        return f"{self.main.level}-{self.row}"

    @property
    def noun(self) -> str:
        return noun_of(self.main)

    @property
    def is_program(self) -> bool:
        return self.main.level == "program"

    def at(self, level: str) -> list[Discovery]:
        return [one for one in (self.main, *self.support) if one.level == level]

    @cached_property
    def set_name(self) -> str:
        """What the gene sets call a program or a module. Release 0.2.0 gave a program only its sets."""
        if self.noun not in ("program", "module"):
            return ""
        row = (self.view.programs if self.is_program else self.view.groups).loc[self.row]
        return str(row["name"] if "name" in row else row.get("enriched_sets", "").split(";")[0])

    @property
    def is_cell_type(self) -> bool:
        return is_cell_type(self.main.id if self.noun == "set" else self.set_name)

    @property
    def name(self) -> str:
        """Short, for a sentence."""
        if self.noun in ("gene", "set"):
            return self.main.id
        genes = genes_of(self.view, self.main)
        if self.noun in ("program", "module"):
            return self.set_name or f"{self.noun} of {genes}"
        return genes

    @property
    def label(self) -> str:
        """Shorter still, for an axis."""
        return self.name.removeprefix(f"{self.noun} of ")

    @property
    def title(self) -> str:
        """With its id and its genes."""
        main, genes = self.main, genes_of(self.view, self.main)
        if len(main.probes) == 1 and self.noun in ("probe", "signal", "gene"):
            return self.view.labels[main.lead]
        if self.noun in ("signal", "gene"):
            return f"{self.name} ({counted(len(main.probes), 'probe')})"
        own = f"{self.noun} {main.id}: {genes}"
        return f"{self.set_name} ({own})" if self.set_name else own[0].upper() + own[1:]

    @property
    def size(self) -> Size | None:
        return self.sizes.get(None)

    def effect(self) -> str:
        if not self.size:
            return ""
        title = unit_title(self.view, self.size.unit)
        return f"{title}{':' * title[-1].isdigit()} {self.size.numbers()}"  # or two numbers would run together

    @property
    def _tested_sign(self) -> int:
        """Of its trend given the other probes, if that is clear."""
        return int(self.view.directions(np.array([self.main.effect]))[0]) - 1

    @property
    def direction(self) -> str:
        view = self.view
        if view.outcome["type"] != "multiclass":
            return view.direction_names[1 + ((self.size and self.size.sign) or self._tested_sign)]
        if self.main.level == "signal" and (own := view.signals.at[self.row, "class"]):
            return f"{'higher' if self.main.effect > 0 else 'lower'} {view.in_class(own)}"
        return view.direction_names[1]

    @property
    def remarks(self) -> list[str]:
        """What its effect alone would mislead about."""
        size, remarks = self.size, []
        others = "programs" if self.is_program else "probes"
        if size and self.view.outcome["type"] != "multiclass":
            if size.sign * self._tested_sign < 0:
                remarks.append(f"given the other {others}, its direction is the reverse")
            elif not size.sign:
                tested = f"only given the other {others} is its direction clear ({self.direction})"
                remarks.append(tested if self._tested_sign else "its link may be a curve, which one slope misses")
        if size and size.separated:
            remarks.append("it separates the outcome fully, so its size cannot be estimated")
        if self.carried_by:
            remarks.append(f"one cohort alone carries it: {self.carried_by}")
        elif self.heterogeneity < HETEROGENEOUS:
            remarks.append("its size differs between the cohorts")
        return remarks + ["it may be that cell type's share of the sample"] * self.is_cell_type

    @cached_property
    def _tests(self) -> pd.DataFrame:
        rows = self.view.replication
        return rows[(rows["kind"] == self.main.kind) & (rows["id"] == self.main.id)]

    @property
    def replication(self) -> dict[str, str]:
        """In each further cohort: yes, no, or not measured."""
        rows = self._tests
        words = np.select([rows["replicated"].astype(bool), rows["p_value"].notna()], ["yes", "no"], "not measured")
        return dict(zip(rows["cohort"], words.tolist(), strict=True))

    @property
    def matched(self) -> dict[str, str]:
        """In each further cohort, how many of its probes were matched. Of a single probe there is nothing to count."""
        rows = self._tests[["cohort", "matched", "size"]].to_numpy()
        return {name: f"{matched:,} of {size:,} probes matched" if size > 1 else "" for name, matched, size in rows}


def findings_of(view: View) -> list[Told]:
    """The narrow findings and then the programs, each strongest first."""
    sizes, told = sizes_of(view), []
    rows: list[dict[str, Any]] = view.findings.to_dict("records") or [{} for _ in view.finding_list]
    for number, (finding, row) in enumerate(zip(view.finding_list, rows, strict=True), 1):
        pooled = row.get("heterogeneity_p_value", np.nan), row.get("carried_by", "")
        told.append(Told(view, f"F{number}", *finding, sizes.get(f"F{number}", {}), *pooled))
    return told


def leading(findings: list[Told], narrow: int = LISTED_NARROW, programs: int = LISTED_PROGRAMS) -> list[Told]:
    """The best of each list. Where one list is short, the other has its room."""
    broad, others = [one for one in findings if one.is_program], [one for one in findings if not one.is_program]
    others = others[: narrow + max(programs - len(broad), 0)]
    return others + broad[: narrow + programs - len(others)]

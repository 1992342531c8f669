"""Each finding in words: its names, its effect in each cohort, and what that effect alone would mislead about."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdaflow.cohort.gene_sets import is_cell_type
from sdaflow.outcomes.survival import NOT_PROPORTIONAL
from sdaflow.pipeline.effects import SUMMARY
from sdaflow.pipeline.findings import genes_named
from sdaflow.report.charts import FINDING_COLOURS
from sdaflow.report.view import View, kind_noun
from sdaflow.report.wording import Estimate, capital, counted
from sdaflow.stats.fdr import Discovery
from sdaflow.stats.pooling import DIFFER

LISTED_NARROW, LISTED_PROGRAMS = 15, 8
COMBINED = "the replication cohorts together"
Record = dict[str, Any]  # a row of a table


def estimate_in(view: View, row: Record, prefix: str = "", separated: bool = False) -> Estimate | None:
    """From a row's columns `estimate`, `low` and `high`, each after the prefix. None where it is unknown."""
    value, low, high = (row.get(prefix + name, np.nan) for name in ("estimate", "low", "high"))
    return None if np.isnan(value) else Estimate(value, low, high, view.is_ratio, separated)


class InCohort(NamedTuple):
    """A finding's row of effects.tsv. The verdict is read off that very estimate."""

    estimate: Estimate | None
    samples: int
    weight: float  # in its random-effects summary
    verdict: str  # in a replication cohort: whether it holds on its own
    row: Record


def noun_of(discovery: Discovery) -> str:
    return kind_noun(discovery.kind) if discovery.level == "group" else discovery.level


def row_of(view: View, discovery: Discovery) -> int:
    """In its own table; for a probe, in the matrix."""
    if discovery.level == "probe":
        return discovery.lead
    table = getattr(view, f"{discovery.level}s")
    return int(
        (
            (table[f"{discovery.level}_id"] == discovery.id) & (table.get("kind", discovery.kind) == discovery.kind)
        ).argmax()
    )


@dataclass(frozen=True)
class ListedFinding:
    """It is named, measured and replicated by its `main` discovery, and the others support it."""

    view: View
    id: str
    main: Discovery
    support: list[Discovery]
    q_value: float
    record: Record  # its row of findings.tsv, which the oldest files lack
    cohorts: dict[str, InCohort]
    colour: str  # wherever the page tells findings apart; empty if the colours have run out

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

    @cached_property
    def _own_row(self) -> Record:
        """Of a program or a module, in its own table."""
        if self.noun not in ("program", "module"):
            return {}
        return dict((self.view.programs if self.is_program else self.view.groups).loc[self.row])

    @property
    def is_diffuse(self) -> bool:
        """A program whose leading genes keep under half of its effect, and so do not name it."""
        return bool(self._own_row.get("diffuse", False))

    @property
    def set_name(self) -> str:
        """What the gene sets call a program or a module. Release 0.2.0 gave a program only its sets."""
        row = self._own_row
        name = str(row["name"] if "name" in row else row.get("enriched_sets", "").split(";")[0])
        first = name.partition(", ")[0].removesuffix(" (up)").removesuffix(" (down)")
        return "" if first.startswith("diffuse program") or first in row.get("leading_genes", "").split(";") else name

    @property
    def genes(self) -> str:
        """The first few. Those that name a program say which end they are at, where it has two."""
        if self._own_row.get("leading_genes") and not (self.set_name or self.is_diffuse):
            return str(self._own_row["name"])
        high = self.ends[0] if self.is_program and "(up)" not in self.set_name else self.main.probes
        return genes_named(self.main._replace(probes=high), self.view.probe_names)

    @property
    def ends(self) -> tuple[list[int], list[int]]:
        """A program's leading probes: those that rise with it, and those that fall."""
        loadings = self.view.program_loadings[self.main.id].to_numpy()
        return [it for it in self.main.probes if loadings[it] > 0], [it for it in self.main.probes if loadings[it] <= 0]

    @property
    def name(self) -> str:
        """Short, for a sentence."""
        if self.noun in ("gene", "set"):
            return self.main.id
        if self.noun in ("program", "module"):
            return self.set_name or (
                f"diffuse program {self.main.id}" if self.is_diffuse else f"{self.noun} of {self.genes}"
            )
        return self.genes

    @property
    def label(self) -> str:
        """Shorter still, for a figure."""
        return f"{self.id}: {self.name.removeprefix(f'{self.noun} of ')}"

    @property
    def title(self) -> str:
        """With its id and its genes."""
        main = self.main
        if len(main.probes) == 1 and self.noun in ("probe", "signal", "gene"):
            return self.view.labels[main.lead]
        if self.noun in ("signal", "gene"):
            return f"{self.name} ({counted(len(main.probes), 'probe')})"
        own = f"diffuse program {main.id}" if self.is_diffuse else f"{self.noun} {main.id}: {self.genes}"
        return f"{self.set_name} ({own})" if self.set_name else capital(own)

    @cached_property
    def own_cohorts(self) -> dict[str, InCohort]:
        """Those that took part in the discovery."""
        return {name: own for name, own in self.cohorts.items() if name not in (*self.view.further, COMBINED)}

    @cached_property
    def estimate(self) -> Estimate | None:
        """In all the analysed samples."""
        parts = [own.estimate for own in self.own_cohorts.values() if own.estimate]
        return estimate_in(self.view, self.record, separated=bool(parts) and all(part.separated for part in parts))

    @property
    def unit(self) -> str:
        """Such as "odds ratio for PTB" or "change in MMSE"."""
        return self.view.observed.effect_title(0) if self.view.has_trend else str(self.record["unit"])

    @property
    def effect(self) -> str:
        # Without the colon, two numbers would run together.
        return f"{self.unit}{':' * self.unit[-1].isdigit()} {self.estimate.text()}" if self.estimate else ""

    @property
    def accounts_for(self) -> int:
        return int(np.nan_to_num(self.record.get("accounts_for", 0)))

    @property
    def heterogeneity(self) -> float:
        """The p-value of Cochran's Q, over the pooled cohorts."""
        return float(self.record.get("heterogeneity_p_value", np.nan))

    @property
    def carried_by(self) -> str:
        return str(self.record.get("carried_by", ""))

    @property
    def _tested_sign(self) -> int:
        """Of its trend given the other probes, if that is clear."""
        return int(self.view.clear_signs(np.array([self.main.effect]))[0])

    @property
    def given_others(self) -> bool:
        """Whether it shows only given the others: on its own it has no clear effect, or the opposite one."""
        if "given_others" in self.record or not self.estimate:
            return bool(self.record.get("given_others", False))
        return self._tested_sign not in (0, self.estimate.sign)  # for results of release 0.3.0

    @property
    def direction(self) -> str:
        view = self.view
        if view.has_trend:
            return view.direction_names[1 + ((self.estimate and self.estimate.sign) or self._tested_sign)]
        if self.main.level == "signal" and (own := view.signals.at[self.row, "class"]):
            return f"{'higher' if self.main.effect > 0 else 'lower'} {view.observed.in_class(own)}"
        return view.direction_names[1]

    @cached_property
    def remarks(self) -> list[str]:
        remarks, others = [], "programs" if self.is_program else "probes"
        if self.given_others and self.estimate and self.estimate.sign:
            remarks.append(f"given the other {others}, its direction is the reverse")
        elif self.given_others:
            remarks.append(f"it shows only given the other {others}" + f" ({self.direction})" * bool(self._tested_sign))
        elif self.estimate and not self.estimate.sign:
            remarks.append("its link may be a curve, which one slope misses")
        if self.estimate and self.estimate.separated:
            remarks.append("it separates the outcome fully or nearly, so its size cannot be estimated")
        if self.carried_by:
            remarks.append(f"one cohort alone carries it: {self.carried_by}")
        elif self.heterogeneity < DIFFER:
            remarks.append("its size differs between the cohorts")
        if self.record.get("proportional_p_value", 1) < NOT_PROPORTIONAL:
            remarks.append("its hazard ratio changes with time")
        if is_cell_type(self.main.id if self.noun == "set" else self.set_name):
            remarks.append("it may be that cell type's share of the sample")
        return remarks

    @cached_property
    def tests(self) -> dict[str, Record]:
        """By cohort, its row of replication.tsv: whether it adds to the other discoveries there."""
        rows = self.view.replication
        rows = rows[(rows["kind"] == self.main.kind) & (rows["id"] == self.main.id)]
        return {row["cohort"]: row for row in rows.to_dict("records")}

    def addition(self, cohort: str) -> tuple[bool, float] | None:
        """Whether it adds to the other discoveries there, and the partial correlation that was tested."""
        if cohort == COMBINED:
            row, keys = self.cohorts[cohort].row, ("adds", "partial_correlation")
        else:
            row, keys = self.tests.get(cohort, {}), ("replicated", "replication_effect")
        return None if np.isnan(row.get(keys[1], np.nan)) else (bool(row[keys[0]]), row[keys[1]])

    def adds(self, cohort: str) -> bool:
        return bool((tested := self.addition(cohort)) and tested[0])

    @property
    def replicated(self) -> InCohort | None:
        """In the replication cohorts together, or in the only one."""
        return self.cohorts.get(replication_name(self.view))


def replication_name(view: View) -> str:
    """The cohort whose verdicts stand for all of the replication. Empty if the results hold no verdicts."""
    if not (view.further and any(view.effects.get("verdict", []))):
        return ""
    return COMBINED if view.further[1:] else view.further[0]


def findings_of(view: View) -> list[ListedFinding]:
    """In the order of findings.tsv."""
    ids = [f"F{number}" for number in range(1, len(view.finding_list) + 1)]
    records: list[Record] = view.findings.to_dict("records") or [{} for _ in ids]
    cohorts: dict[str, dict[str, InCohort]] = {name: {} for name in ids}
    for row in view.effects.to_dict("records"):
        estimate = estimate_in(view, row, separated=row["separated"])
        cohorts[row["finding_id"]][COMBINED if row.get("role") == SUMMARY else row["cohort"]] = InCohort(
            estimate, row["samples"], row.get("weight", np.nan), row.get("verdict", ""), row
        )
    # The colours go to the findings that account for most probes.
    counts = view.associations["explained_by"].value_counts()
    colours = dict(zip((name for name in counts.index if name), FINDING_COLOURS, strict=False))
    return [
        ListedFinding(view, name, *finding, record, cohorts[name], colours.get(name, ""))
        for name, finding, record in zip(ids, view.finding_list, records, strict=True)
    ]


def leading(
    findings: list[ListedFinding], narrow: int = LISTED_NARROW, programs: int = LISTED_PROGRAMS
) -> list[ListedFinding]:
    """The best of each list. Where one list is short, the other has its room."""
    broad, others = [one for one in findings if one.is_program], [one for one in findings if not one.is_program]
    others = others[: narrow + max(programs - len(broad), 0)]
    kept = {one.id for one in others + broad[: narrow + programs - len(others)]}
    return [one for one in findings if one.id in kept]

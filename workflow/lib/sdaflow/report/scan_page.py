"""Put a scan's report together.

The page's sortable tables, and what it shows of one outcome.

A scan in brief, with the keys of an analysis's summary.

A scan's methods paragraph. It tells what a scan adds to an analysis, and cites the rest.

The commonest findings by their outcomes, each clustered. Cells of a shade are one SVG path, however many.

A finished scan in the shapes that its page's parts share.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml
from scipy.cluster.hierarchy import leaves_list, linkage

from sdaflow.common.arrays import Array
from sdaflow.io.files import write_text
from sdaflow.pipeline.scan_tables import gene_of
from sdaflow.report import self_check as self_check_text
from sdaflow.report.methods import sources
from sdaflow.report.questions import GRAVE
from sdaflow.report.self_check import power_sentence, rows, verdict
from sdaflow.report.tables import column, joined_cells, rounded
from sdaflow.report.view import View, counted, listed, percent, render
from sdaflow.results import CROSS_VALIDATION, ScanResults


@dataclass(frozen=True)
class ScanView(ScanResults):
    @property
    def fdr(self) -> float:
        return float(self.settings["fdr"][0])

    @property
    def covariates(self) -> list[str]:
        return list(self.settings["question"]["covariates"])

    @property
    def matched_by(self) -> str | None:
        return self.settings["question"]["matched_by"] or None

    @property
    def pool(self) -> list[str]:
        return list(self._scan["pool"])

    @property
    def cases(self) -> dict[str, str]:
        """For each outcome of two classes, the one that its odds ratios are for."""
        return dict(self._scan["cases"])

    @cached_property
    def tested(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["problem"] == ""]

    @cached_property
    def selected(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["selected"]]

    @property
    def samples(self) -> str:
        """Such as "225 to 951"."""
        sizes = self.tested["samples"]
        return " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes.min(), sizes.max())))

    @cached_property
    def keyed(self) -> pd.DataFrame:
        """The findings, with a `title` that the same finding has for every outcome."""
        rows, genes = self.findings, gene_of(self.findings, self.adata.var)
        sets = rows["name"].where(rows["name"] == rows["source"], rows["source"] + ": " + rows["name"])
        # A module is named after its lead, which differs between outcomes, and two cuts may give the same one.
        sets = sets.groupby([rows["level"], rows["members"]]).transform("first")
        return rows.assign(title=genes.where(genes != "", sets), is_program=rows["level"] == "program")

    @property
    def base(self) -> View:
        """Only for the words of the self-check, which is the base's."""
        return View(self.adata)


NARROW_ROWS, PROGRAM_ROWS = 36, 10
# The best order of the leaves takes cubic time.
BEST_ORDER_UP_TO = 400
# By the size of the partial correlation: below each bound, and then above all.
BOUNDS = (0.15, 0.25, 0.4)
FALLING = ("#9ecae9", "#4fa0d5", "#0072b2", "#003f66")
RISING = ("#f7c29b", "#ee9150", "#d55e00", "#7d3400")
UNDIRECTED = "#7b8794"


class Block(NamedTuple):
    title: str
    rows: list[tuple[str, int]]  # a finding, and its number of outcomes
    paths: dict[str, str]  # by colour


class HeatMap(NamedTuple):
    outcomes: list[str]
    blocks: list[Block]
    left_out: int  # rarer findings


def clustered(rows: Array) -> Array:
    """An order in which alike rows are neighbours: Ward's linkage of their directions."""
    if len(rows) < 3:
        return np.arange(len(rows))
    directions = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    return np.asarray(leaves_list(linkage(directions, "ward", optimal_ordering=len(rows) <= BEST_ORDER_UP_TO)))


def colour(effect: float) -> str:
    if np.isnan(effect):
        return UNDIRECTED
    return (RISING if effect > 0 else FALLING)[int(np.searchsorted(BOUNDS, abs(effect), side="right"))]


def _commonest(cells: pd.DataFrame, limit: int) -> pd.DataFrame:
    counts = cells.groupby("title", sort=False).size().sort_values(ascending=False, kind="stable")
    return cells[cells["title"].isin(counts.index[:limit])]


def _matrix(cells: pd.DataFrame, outcomes: pd.Index) -> pd.DataFrame:
    """A finding without a direction still counts as found."""
    found = cells.assign(effect=cells["effect"].fillna(BOUNDS[0]))
    return found.pivot_table("effect", "title", "outcome").reindex(columns=outcomes).fillna(0)


def _block(title: str, cells: pd.DataFrame, outcomes: pd.Index) -> Block:
    matrix = _matrix(cells, outcomes)
    rows = matrix.index[clustered(matrix.to_numpy())]
    places = zip(outcomes.get_indexer(cells["outcome"]), rows.get_indexer(cells["title"]), strict=True)
    squares = pd.Series([f"M{x} {y}h1v.9h-1z" for x, y in places]).groupby([*map(colour, cells["effect"])]).sum()
    return Block(title, list(cells["title"].value_counts()[rows].items()), dict(squares))


def heat_map(findings: pd.DataFrame) -> HeatMap | None:
    """From `ScanView.keyed`. Where an outcome has a gene twice, the stronger finding counts."""
    cells = findings.drop_duplicates(["outcome", "title"])
    parts = {
        "Genes and groups": _commonest(cells[~cells["is_program"]], NARROW_ROWS),
        "Programs": _commonest(cells[cells["is_program"]], PROGRAM_ROWS),
    }
    parts = {title: part for title, part in parts.items() if len(part)}
    if not parts:
        return None
    shown = pd.concat(parts.values())
    outcomes = pd.Index(shown["outcome"].unique())
    # Each block has an equal say, or the programs, which most outcomes have, would set the order alone.
    profiles = [_matrix(part, outcomes).to_numpy().T for part in parts.values()]
    profiles = [rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12) for rows in profiles]
    outcomes = outcomes[clustered(np.hstack(profiles))]
    blocks = [_block(title, part, outcomes) for title, part in parts.items()]
    return HeatMap(list(outcomes), blocks, cells["title"].nunique() - shown["title"].nunique())


def _data(view: ScanView) -> str:
    given = ["all other probes", *view.covariates, *(["the cohort"] if view.pool else [])]
    matched = f", within sets matched by {view.matched_by}" if view.matched_by else ""
    return (
        f"For each of {counted(len(view.tested), 'outcome')} ({view.samples} samples), we tested which of "
        f"{view.adata.n_vars:,} probes were associated with it given {listed(given)}{matched}, by sufficient "
        f"dimension association (Ye, Rakshe and Liang), with the calibrated method of sdaflow "
        f"{view.versions['sdaflow']} (seed {view.settings['procedure']['seed']})."
    )


def _shared(view: ScanView) -> str:
    shared = ["the probes' neighbours", *(["the groups"] if view.settings["groups"] else [])]
    shared += ["the programs' loadings"] if "programs" in view.settings["answers"] else []
    return (
        f"Without regard to any outcome, {listed(shared)} were chosen once, on all {view.adata.n_obs:,} samples; "
        "each outcome was then tested on its own samples."
    )


def _selection(view: ScanView) -> str:
    text = (
        "An outcome's p-value was the Simes combination of all its tests (Simes 1986). At a false discovery rate of "
        f"{percent(view.fdr)} (Benjamini and Hochberg 1995), {len(view.selected):,} of the outcomes were selected."
    )
    if view.selected.empty:
        return text
    return (
        f"{text} Their findings were listed at a rate of {percent(view.level)}, which holds the mean rate over the "
        f"selected outcomes at {percent(view.fdr)} (Benjamini and Bogomolov 2014)."
    )


def _self_check(view: ScanView) -> str:
    if not (check := view.self_check):
        return ""
    result = "compatible with" if check["passed"] else "above"
    return (
        f"The error rate of one outcome's list was checked on {check['runs']} outcomes of noise and {check['runs']} "
        f"planted ones on the same matrix, and was {result} the nominal level."
    )


def _replication_method(view: ScanView) -> str:
    if not (names := [cohort["name"] for cohort in view.cohorts if cohort["outcomes"]]):
        return ""
    return f"In {listed(names)}, findings were tested one-sidedly, with a false discovery rate for each outcome."


def methods_paragraph(view: ScanView) -> str:
    return " ".join(
        filter(None, (part(view) for part in (_data, _shared, _selection, _self_check, _replication_method)))
    )


NAMED = 5


def _answer(question: str, verdict: str, detail: str) -> dict[str, str]:
    return {"question": question, "verdict": verdict, "detail": detail}


def _outcomes(view: ScanView) -> dict[str, str]:
    question, tested = "For which outcomes does expression tell anything?", counted(len(view.tested), "outcome")
    if view.selected.empty:
        best = view.tested.iloc[0]
        detail = f"The least p-value is {best['p_value']:.2g}, for {best['outcome']}, which chance could give"
        detail += f" among {tested}." if len(view.tested) > 1 else "."
        return _answer(question, "None stands out.", f"{detail} That does not show that there is nothing to find.")
    first = view.selected.head(NAMED)
    named = [
        f"{name} ({best})" if best else name for name, best in zip(first["outcome"], first["best_finding"], strict=True)
    ]
    return _answer(question, f"For {len(view.selected):,} of {tested}.", f"The strongest: {'; '.join(named)}.")


def _genes(view: ScanView) -> list[dict[str, str]]:
    if view.findings.empty:
        return []
    question, recurring = "Which genes recur?", view.genes[view.genes["outcomes"] > 1]
    if recurring.empty:
        return [_answer(question, "No gene is a finding for more than one outcome.", "")]
    first = recurring.head(NAMED)
    named = [f"{gene} ({count:,})" for gene, count in zip(first["gene"], first["outcomes"], strict=True)]
    verdict = f"{counted(len(recurring), 'gene')} {'is' if len(recurring) == 1 else 'are'} found for several outcomes."
    return [_answer(question, verdict, f"By their number of outcomes: {listed(named)}.")]


def _replication(view: ScanView) -> list[dict[str, str]]:
    if view.findings.empty or not view.cohorts:
        return []
    told = []
    for name in (cohort["name"] for cohort in view.cohorts):
        asked = view.replication[(view.replication["cohort"] == name) & (view.replication["matched"] > 0)]
        if asked.empty:
            told.append(f"None could be tested in {name}.")
        else:
            outcomes, held = counted(asked["outcome"].nunique(), "outcome"), asked["replicated"].sum()
            told.append(f"In {name}, {held:,} of {counted(len(asked), 'finding')} replicated, for {outcomes}.")
            if rest := len(view.findings) - len(asked):
                told.append(f"{counted(rest, 'other finding')} could not be tested there.")
    return [_answer("Does it hold in another cohort?", told[0], " ".join(told[1:]))]


def _problems(view: ScanView) -> list[str]:
    rows = view.outcomes[view.outcomes["problem"] != ""]
    if rows.empty:
        return []
    (name, problem), count = rows[["outcome", "problem"]].iloc[0], counted(len(rows), "outcome")
    rest = " outcomes.tsv has the others' reasons." if len(rows) > 1 else ""
    return [f"{count} could not be analysed. For '{name}': {problem}{rest}"]


def _caveat(view: ScanView) -> str:
    if view.findings.empty:
        return ""
    return (
        "A finding is a link, not a cause, and these samples chose it, so its estimate tends to be too large. Outcomes "
        "that resemble each other share their findings, false ones included: recurrence is no replication."
    )


def summary_of(view: ScanView, name: str) -> dict[str, Any]:
    answers, check = [_outcomes(view), *_genes(view), *_replication(view)], view.self_check
    warnings = [note for note in view.account if note.warning]
    grave = [note.text for note in warnings if note.code in GRAVE and note.cohort in ("", *view.pool)]
    grave += [self_check_text.verdict(view.base)] if check and not check["passed"] else []
    programs, tested = int(view.keyed["is_program"].sum()), counted(len(view.tested), "outcome")
    found = f", with {counted(len(view.findings), 'finding')}" if len(view.findings) else ""
    return {
        "name": name,
        "headline": f"{len(view.selected):,} of {tested} selected at an FDR of {percent(view.fdr)}{found}.",
        "answers": answers,
        "sentences": [f"{answer['question']} {answer['verdict']} {answer['detail']}".strip() for answer in answers],
        "comparison": None,
        "grave": grave,
        "warnings": [*grave, *_problems(view), *(note.text for note in warnings if note.text not in grave)],
        "caveat": _caveat(view),
        "findings": [],
        "has_sizes": False,
        "narrow": len(view.findings) - programs,
        "programs": programs,
        "outcome": tested,
        "covariates": view.covariates,
        "method": "scan",
        "samples": int(view.tested["samples"].max()),
        "levels": [view.fdr],
        "prediction": "",
        "self_check": ("passed" if check["passed"] else "failed") if check else "not run",
        "selected": [],
    }


MAX_FINDINGS, LISTED_OUTCOMES, NAME_LENGTH = 60_000, 6, 90


def _predictions(view: ScanView) -> list[dict[str, Any]]:
    rows = view.prediction[(view.prediction["cohort"] == CROSS_VALIDATION) & (view.prediction["model"] == "expression")]
    if rows.empty:
        return []
    rows = rows.set_index("outcome").reindex(view.outcomes["outcome"])
    return [column("Measure", rows["measure"].fillna("").tolist(), "text"), column("Predicted", rounded(rows["value"]))]


def _outcome_table(view: ScanView) -> dict[str, Any]:
    rows = view.outcomes
    best = rows["best_finding"].where(rows["problem"] == "", "Not analysed: " + rows["problem"])
    columns = [
        column("Outcome", rows["outcome"].tolist(), "text"),
        column("Type", rows["outcome_type"].tolist(), "text"),
        column("Samples", [count or None for count in rows["samples"].tolist()]),
        column("p", rounded(rows["p_value"])),
        column("q", rounded(rows["q_value"])),
        column("Selected", rows["selected"].astype(int).tolist(), "choice", names=["no", "yes"]),
        column("Findings", rows["findings"].tolist()),
        *_predictions(view),
        column("Best finding", best.tolist(), "text"),
        column("Warning", (rows["warnings"] != "").astype(int).tolist(), "choice", names=["", "yes"]),
    ]
    return {"title": "Outcomes", "columns": columns, "left_out": 0}


def _units(view: ScanView, rows: pd.DataFrame) -> list[str]:
    def unit(outcome: str, text: str) -> str:
        if outcome in cases:
            return f"{text} for {cases[outcome]}"
        if types[outcome] in ("multiclass", "survival"):
            return text
        return "change" if text == outcome else f"change in {text}"

    cases, types = view.cases, dict(zip(view.outcomes["outcome"], view.outcomes["outcome_type"], strict=True))
    return list(map(unit, rows["outcome"], rows["unit"]))


def _findings(view: ScanView) -> dict[str, Any]:
    rows = view.keyed.head(MAX_FINDINGS)
    columns = [
        column("Outcome", rows["outcome"].tolist(), "text"),
        column("Finding", rows["title"].tolist(), "text"),
        column("Level", rows["level"].tolist(), "text"),
        column("Effect", rounded(rows["effect"].round(3))),
        column("q", rounded(rows["q_value"])),
        *(column(name.capitalize(), rounded(rows[name].where(np.isfinite))) for name in ("estimate", "low", "high")),
        column("Unit", _units(view, rows), "text"),
        *([column("Replicated in", joined_cells(rows["replicated_in"]), "text")] if view.cohorts else []),
    ]
    return {"title": "Findings", "columns": columns, "left_out": len(view.findings) - len(rows)}


def _gene_table(view: ScanView) -> dict[str, Any]:
    rows = view.genes
    columns = [
        column("Gene", rows["gene"].tolist(), "text"),
        *(column(name.capitalize(), rows[name].tolist()) for name in ("outcomes", "rising", "falling")),
        column("Strongest for", joined_cells(rows["found_for"], LISTED_OUTCOMES), "text"),
    ]
    return {"title": "Genes", "columns": columns, "left_out": 0}


def tables(view: ScanView) -> list[dict[str, Any]]:
    return [_outcome_table(view), _findings(view), _gene_table(view)]


def config_lines(view: ScanView, scan: str, outcome: str) -> str:
    """An analysis of one outcome, under a name that can be a folder's and is not the scan's."""
    name = re.sub(r"\W+", "_", outcome)[:NAME_LENGTH].strip("_")
    name = name if name.casefold() not in ("", scan.casefold()) else f"{name}_analysis".lstrip("_")
    keys = {"analyses": {name: view.keys_for(outcome)}}
    return yaml.safe_dump(keys, default_flow_style=None, sort_keys=False, allow_unicode=True, width=100)


def outcome_details(view: ScanView, scan: str) -> dict[str, list[str]]:
    """In the order of the table of outcomes."""
    rows = view.outcomes
    return {
        "warnings": (rows["problem"] + rows["warnings"]).tolist(),
        "configs": [config_lines(view, scan, name) for name in rows["outcome"]],
    }


SHOWN_GENES = 15


def write_scan_report(results: ScanResults, name: str, page: Path) -> dict[str, Any]:
    """Returns a summary."""
    view = ScanView(results.adata)
    summary, methods = summary_of(view, name), methods_paragraph(view)
    html = render(
        "scan.html",
        summary=summary,
        view=view,
        tables=tables(view),
        details=outcome_details(view, name),
        heat=heat_map(view.keyed),
        shades={"FALLING": FALLING, "RISING": RISING, "BOUNDS": BOUNDS, "UNDIRECTED": UNDIRECTED},
        genes=view.genes[view.genes["outcomes"] > 1].head(SHOWN_GENES).to_dict("records"),
        columns=view.other_columns.to_dict("records"),
        verdict=verdict(view.base),
        checked=rows(view.base),
        power=power_sentence(view.base) if view.self_check else "",
        methods=methods,
        sources=sources(methods),
        config=yaml.safe_dump(view.config, sort_keys=False, allow_unicode=True),
    )
    write_text(page, html)
    return summary

"""The findings' effects by cohort and by subgroup: forest plots with their numbers, and who is in each cohort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.report.canvas import INK, Mark, Picture
from sdaflow.report.charts import REPLICATION, Axis, Row, forest, short
from sdaflow.report.findings import COMBINED, InCohort, ListedFinding, estimate_in, leading, replication_name
from sdaflow.report.view import Section, View
from sdaflow.report.wording import Estimate, capital, listed, p_value
from sdaflow.stats.pooling import DIFFER

NARROW_ROWS, PROGRAM_ROWS = 7, 3
# The axis of a ratio ends here, unless an estimate lies beyond.
WIDEST_RATIO = 100


def effects_forest(rows: Sequence[Row], title: str, is_ratio: bool, headings: Sequence[str]) -> list[Mark]:
    """`forest`, on an axis that suits effects and always shows the line of no effect."""
    places = np.array([row.numbers for row in rows if row.numbers], float)
    if not is_ratio:
        return forest(rows, Axis.over(capital(title), 0, places, most=4), headings)
    widest = max(np.log(WIDEST_RATIO), 1.1 * np.abs(places[:, 0]).max())
    return forest(rows, Axis.of_ratios(capital(title), np.clip(places, -widest, widest)), headings)


def _numbers(estimate: Estimate | None) -> tuple[float, float, float] | None:
    return estimate.on_axis if estimate else None


def _text(estimate: Estimate | None) -> str:
    return estimate.text() if estimate else "\N{EN DASH}"


def overview(view: View, findings: list[ListedFinding]) -> Picture | None:
    """The first screen's figure."""
    shown = leading([one for one in findings if one.estimate], NARROW_ROWS, PROGRAM_ROWS)
    if not shown:
        return None
    rows = []
    for one in shown:
        marked = "" if view.has_trend else short(one.record.get("class", ""), 16)
        if again := one.replicated:
            rows += [
                Row(one.label + f" ({marked})" * bool(marked)),
                Row("discovery", _numbers(one.estimate), [_text(one.estimate)]),
                Row("replication", _numbers(again.estimate), [_text(again.estimate), again.verdict], REPLICATION),
            ]
        else:
            rows.append(Row(short(one.label, 34), _numbers(one.estimate), [_text(one.estimate), marked]))
    title = shown[0].unit if view.has_trend else "odds ratio, one class against the rest"
    caption = f"For one standard deviation more{view.given}."
    caption += " The replication cohorts are combined." * (replication_name(view) == COMBINED)
    caption += f" {len(shown)} of the {len(findings):,} findings are drawn." * (len(findings) > len(shown))
    marks = effects_forest(rows, title, view.is_ratio, ["Estimate (95% interval)", ""])
    return Picture("effects", "The size of each finding", caption, marks)


def _cohort_row(label: str, own: InCohort, colour: str, is_summary: bool = False) -> Row:
    weight = "" if np.isnan(own.weight) or is_summary else f"{own.weight:.0%}"
    cells = [f"{own.samples:,}", _text(own.estimate), weight, own.verdict]
    return Row(label, _numbers(own.estimate), cells, colour, own.weight, is_summary)


def _spread(i_squared: float, heterogeneity: float) -> str:
    return "" if np.isnan(i_squared) else f" (I² = {i_squared:.0%}, {p_value(heterogeneity, 'p')})"


def by_cohort(finding: ListedFinding, name: str) -> Picture | None:
    """One finding in each pooled cohort and in each replication cohort, each kind with its summary."""
    view, record = finding.view, finding.record
    if not finding.estimate or len(finding.cohorts) < 2:
        return None
    rows = [Row("Discovery")] if view.further else []
    rows += [_cohort_row(short(cohort, 24), own, INK) for cohort, own in finding.own_cohorts.items()]
    caption = ""
    if view.pool:
        size = f"{view.adata.n_obs:,}"
        rows.append(Row("One model of all", finding.estimate.on_axis, [size, finding.estimate.text()], is_summary=True))
        if summary := estimate_in(view, record, "summary_"):
            label = f"Random effects{_spread(record['i_squared'], finding.heterogeneity)}"
            rows.append(Row(label, summary.on_axis, [size, summary.text()], is_summary=True))
            caption = "The list of findings gives the one model; random effects let the cohorts differ."
            if record.get("heterogeneity_for") == "unit":
                caption += " I² compares the effects for one unit, as the values' spread differs between the cohorts."
    further = [(cohort, finding.cohorts[cohort]) for cohort in view.further if cohort in finding.cohorts]
    if further:
        rows += [Row("Replication"), *(_cohort_row(short(cohort, 24), own, REPLICATION) for cohort, own in further)]
    if both := finding.cohorts.get(COMBINED):
        spread = _spread(both.row["i_squared"], both.row["heterogeneity_p_value"])
        rows.append(_cohort_row(f"Together{spread}", both, REPLICATION, is_summary=True))
    headings = ["Samples", "Estimate (95% interval)", "Weight", "On its own"]
    title = "By cohort" + ": they differ" * (finding.heterogeneity < DIFFER)
    return Picture(name, title, caption, effects_forest(rows, finding.unit, view.is_ratio, headings))


MOST_PICTURES = 8


def _subgroup_picture(view: View, finding: ListedFinding, table: pd.DataFrame) -> Picture | None:
    outcome, rows = view.sliced.outcome.unmodified, list[Row]()
    is_ratio = bool(outcome.ratio_name)
    for column, own in table.groupby("column", sort=False):
        tested = own["interaction_p_value"].iloc[0]
        rows.append(Row(short(str(column), 24)))
        test = "" if pd.isna(tested) else p_value(tested)  # beside the first group
        for label, samples, *numbers in own[["value", "samples", "estimate", "low", "high"]].to_numpy().tolist():
            estimate = None if pd.isna(numbers[0]) else Estimate(numbers[0], numbers[1], numbers[2], is_ratio)
            cells, test = [f"{samples:,}", estimate.text() if estimate else "too few", test], ""
            rows.append(Row(short(label, 24), estimate.on_axis if estimate else None, cells))
    if not any(row.numbers for row in rows):
        return None
    title = outcome.effect_title(outcome.target_names.index(table["class"].iloc[0]))
    marks = effects_forest(rows, title, is_ratio, ["Samples", "Estimate (95% interval)", "Difference (p)"])
    return Picture(f"subgroups_{finding.id}", f"{finding.label}, by group", "", marks)


def _subgroup_methods(view: View, columns: list[str]) -> str:
    errors = "" if view.sliced.outcome.ratio_name else " Standard errors were robust (MacKinnon and White 1985)."
    return (
        f"Each finding's effect was estimated in the groups of {listed(columns)}, with the same weights and scale as "
        "in all samples, by one model with a slope and a baseline for each group. Differences were tested by product "
        "terms, with numbers as they are, and adjusted over all findings and columns by Benjamini and Hochberg's "
        f"method.{errors}"
    )


def subgroups_section(view: View, findings: list[ListedFinding]) -> Section | None:
    table, modifier = view.subgroups, view.outcome.get("modified_by")
    if table.empty:
        return None
    by_id, fdr = {finding.id: finding for finding in findings}, view.settings["fdr"][0]
    tests = table[table["column"] != modifier].drop_duplicates(["finding_id", "column"])
    tests = tests.dropna(subset="interaction_q_value")
    differing = tests[tests["interaction_q_value"] <= fdr].sort_values("interaction_p_value", kind="stable")
    shown = list(dict.fromkeys([*differing["finding_id"], *table["finding_id"]]))
    pictures = [
        _subgroup_picture(view, by_id[name], table[table["finding_id"] == name]) for name in shown[:MOST_PICTURES]
    ]
    content: dict[str, Any] = {
        "modifier": modifier,
        "compared": list(tests["column"].unique()),
        "differing": [f"{by_id[it.finding_id].label} by {it.column}" for it in differing.itertuples()],
        "fdr": fdr,
        "left_out": len(shown[MOST_PICTURES:]),
    }
    title = "The effects in each group" if modifier else "Subgroups"
    methods = _subgroup_methods(view, list(table["column"].unique()))
    return Section("subgroups", title, content, list(filter(None, pictures)), methods, urgent=bool(modifier))


MOST_CHARACTERISTICS = 40


def _characteristics_of(rows: pd.DataFrame) -> dict[str, Any]:
    """One cohort's table: a column for each group, and a row for each variable or level."""
    sizes = rows.groupby("group", sort=False)["samples"].max()
    rows = rows[rows["variable"] != "samples"]
    lines = [
        {
            "title": f"{variable}: {level}" if level else variable,
            "cells": dict(zip(own["group"], own["summary"], strict=True)),
        }
        for (variable, level), own in rows.groupby(["variable", "level"], sort=False)
    ]
    return {
        "sizes": sizes.to_dict(),
        "lines": lines[:MOST_CHARACTERISTICS],
        "left_out": len(lines[MOST_CHARACTERISTICS:]),
    }


def characteristics_section(view: View) -> Section | None:
    """A paper's first table. With nothing but the groups' sizes, the cohorts share one."""
    rows = view.characteristics
    if rows.empty:
        return None
    tables = {str(name): _characteristics_of(own) for name, own in rows.groupby("cohort", sort=False)}
    content = {"tables": tables, "groups": list(rows["group"].unique())}
    return Section("characteristics", "Cohorts" if len(tables) > 1 else "The cohort", content)


def replication_section(view: View, findings: list[ListedFinding]) -> Section | None:
    if not view.further:
        return None
    content = {
        "findings": leading(findings),
        "names": view.further + [COMBINED] * (replication_name(view) == COMBINED),
        "has_verdicts": bool(replication_name(view)),
        "notes": [note for note in view.account if note.topic == "replication" and note.cohort not in view.pool],
    }
    return Section("replication", "Replication", content)

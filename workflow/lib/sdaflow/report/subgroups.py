"""The page's section on subgroups: each finding's effect in each group, and whether the groups differ."""

from typing import Any

import pandas as pd

from sdaflow.report.canvas import Picture
from sdaflow.report.charts import Row, short
from sdaflow.report.findings import ListedFinding
from sdaflow.report.forests import effects_forest
from sdaflow.report.view import Section, View
from sdaflow.report.wording import Estimate, listed, p_value

MOST_PICTURES = 8


def _picture(view: View, finding: ListedFinding, table: pd.DataFrame) -> Picture | None:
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


def _methods(view: View, columns: list[str]) -> str:
    errors = "" if view.sliced.outcome.ratio_name else " Standard errors were robust (MacKinnon and White 1985)."
    return (
        f"Each finding's effect was estimated in the groups of {listed(columns)}, with the same weights and scale as "
        "in all samples, by one model with a slope and a baseline for each group. Differences were tested by product "
        "terms, with numbers as they are, and adjusted over all findings and columns by Benjamini and Hochberg's "
        f"method.{errors}"
    )


def section(view: View, findings: list[ListedFinding]) -> Section | None:
    table, modifier = view.subgroups, view.outcome.get("modified_by")
    if table.empty:
        return None
    by_id, fdr = {finding.id: finding for finding in findings}, view.settings["fdr"][0]
    tests = table[table["column"] != modifier].drop_duplicates(["finding_id", "column"])
    tests = tests.dropna(subset="interaction_q_value")
    differing = tests[tests["interaction_q_value"] <= fdr].sort_values("interaction_p_value", kind="stable")
    shown = list(dict.fromkeys([*differing["finding_id"], *table["finding_id"]]))
    pictures = [_picture(view, by_id[name], table[table["finding_id"] == name]) for name in shown[:MOST_PICTURES]]
    content: dict[str, Any] = {
        "modifier": modifier,
        "compared": list(tests["column"].unique()),
        "differing": [f"{by_id[it.finding_id].label} by {it.column}" for it in differing.itertuples()],
        "fdr": fdr,
        "left_out": len(shown[MOST_PICTURES:]),
    }
    title = "The effects in each group" if modifier else "Subgroups"
    methods = _methods(view, list(table["column"].unique()))
    return Section("subgroups", title, content, list(filter(None, pictures)), methods, urgent=bool(modifier))

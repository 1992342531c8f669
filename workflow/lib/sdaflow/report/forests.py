"""Forest plots of the findings' effects, with the numbers printed beside them."""

from collections.abc import Sequence

import numpy as np

from sdaflow.report.canvas import INK, Mark, Picture
from sdaflow.report.charts import REPLICATION, Axis, Row, forest, short
from sdaflow.report.findings import COMBINED, InCohort, ListedFinding, estimate_in, leading, replication_name
from sdaflow.report.view import View
from sdaflow.report.wording import Estimate, capital, p_value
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

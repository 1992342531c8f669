"""The locked panel and the signatures that it is compared with: members, size, calibration and net benefit."""

from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.locked_panel import NOTICE, LockedPanel
from sdaflow.config.analysis import DEFAULT_SENSITIVITY
from sdaflow.pipeline.panel import PANEL, WITH_COVARIATES
from sdaflow.report.canvas import INK, Picture
from sdaflow.report.charts import GREY, REPLICATION, Axis, Chart, short
from sdaflow.report.prediction import estimates_in, gain_texts, leading_cohort, measure_scale
from sdaflow.report.view import Section, View
from sdaflow.report.wording import capital, interval, listed, percent
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT
from sdaflow.stats.design import CLIP
from sdaflow.stats.panel import KEPT_GAIN, LARGEST_AUTO

STAND_INS_SHOWN = 3
LINKS = {"logistic": "Logistic regression", "cox": "Cox's model, up to the horizon,", "linear": "Linear regression"}


def _where(cohort: str) -> str:
    names = {CROSS_VALIDATION: "cross-validation", LEFT_OUT: "left-out cohorts"}
    return names.get(cohort, cohort.removeprefix(f"{LEFT_OUT}:"))


def _size_plot(view: View, size: int) -> Picture:
    table, scale = view.panel_sizes, measure_scale(view)
    estimates = estimates_in(view, CROSS_VALIDATION)
    full, left_out = estimates.loc["expression", "value"], table.get("left_out", [])
    y = Axis.over(capital(scale.name), scale.chance, full, table["low"], table["high"], left_out)
    x = Axis.over("Probes in the panel", 0, table["size"])
    chart = Chart(x._replace(ticks={at: text for at, text in x.ticks.items() if at % 1 == 0}), y)
    chart.guide(y=scale.chance)
    chart.band(table["size"], table["low"], table["high"])
    chart.line([x.low, x.high], full, GREY, "all probes")
    chart.line(table["size"], table["value"], INK, "cross-validation")
    if len(left_out):
        chart.line(table["size"], left_out, INK, "left-out cohorts", dashed=True)
    chart.points([size], table["value"][table["size"] == size], INK, size=6, opacity=1)
    caption = "With 95% intervals. The dot is this panel's size."
    if view.settings["panel"]["size"] is None:
        caption += " The table's figure can differ from it, as there each fold chose its own size."
    else:
        caption += " A size that is picked from this plot looks better here than it is; the size auto allows for that."
    return chart.picture("panel_sizes", "Performance against size", caption)


def _calibration_plot(panel: LockedPanel, cohort: str, curves: dict[str, list[float]], number: int) -> Picture:
    is_risk, colour = panel.cut_off is not None, INK if cohort == CROSS_VALIDATION else REPLICATION
    ends = [*curves["predicted"], *curves["low"], *curves["high"], *[0.0] * is_risk]
    across, up = ("Predicted risk", "Observed risk") if is_risk else ("Predicted value", "Observed mean")
    chart = Chart(Axis.over(across, ends, percent=is_risk), Axis.over(up, ends, percent=is_risk))
    chart.guide()
    chart.segments(curves["predicted"], curves["low"], curves["predicted"], curves["high"], colour, 0.8)
    chart.points(curves["predicted"], curves["observed"], colour, size=4.5, opacity=1)
    caption = "Groups of equal size, with 95% intervals. On the dashed line, the prediction is right."
    return chart.picture(f"panel_calibration_{number}", f"Calibration in {short(_where(cohort), 24)}", caption)


def _decision_plot(cohort: str, curves: dict[str, list[float]], number: int) -> Picture:
    threshold, everyone = np.array(curves["threshold"]), np.array(curves["treat_all"])
    top = max(*curves["net_benefit"], *everyone)
    y = Axis.over("Net benefit", top, min(-top / 5, *curves["net_benefit"]))
    chart = Chart(Axis.over("Risk at which one would act", 0, threshold, percent=True), y)
    chart.line(threshold, curves["net_benefit"], INK if cohort == CROSS_VALIDATION else REPLICATION, "the model")
    chart.line(threshold[everyone >= y.low], everyone[everyone >= y.low], GREY, "act on all")
    chart.line([0, threshold[-1]], 0, GREY, "on none", dashed=True)
    caption = "Cases found, less false alarms weighed by the threshold's odds. It helps where it lies above both lines."
    return chart.picture(f"panel_decision_{number}", f"Decision curve in {short(_where(cohort), 24)}", caption)


def _members(view: View, panel: LockedPanel) -> list[dict[str, Any]]:
    def label(probe: str) -> str:
        return view.labels[view.adata.var_names.get_loc(probe)]

    rows: list[Any] = view.panel.to_dict("records")
    for row in rows:
        alike = zip(panel.stand_ins[row["probe_id"]], row["stand_in_correlations"].split(";"), strict=False)
        row["stand_ins"] = ", ".join([f"{label(probe)} ({r})" for probe, r in alike][:STAND_INS_SHOWN])
        row["label"] = label(row["probe_id"])
    return rows


def _measures(view: View, size: int) -> list[dict[str, Any]]:
    """A pool's left-out cohorts come first, as its answer quotes them."""
    titles = {PANEL: f"The panel of {size}", WITH_COVARIATES: "The panel + covariates"}
    titles |= {name: name for name in view.panel_evidence["compared"]}
    rows = view.prediction[view.prediction["model"].isin(list(titles))]
    rows = rows.sort_values("cohort", key=lambda names: names != LEFT_OUT, kind="stable")
    return [
        {
            "heading": f"In {_where(row['cohort'])}",
            "folded": row["cohort"].startswith(f"{LEFT_OUT}:"),
            "title": titles[row["model"]],
            "value": interval(row["value"], row["low"], row["high"]),
            "gain": gain,
            "difference": interval(*(row.get(f"difference{end}", np.nan) for end in ("", "_low", "_high"))),
        }
        for row, gain in zip(rows.to_dict("records"), gain_texts(view, rows), strict=True)
    ]


def _aim(view: View) -> str:
    settings = view.settings["panel"]
    if settings["specificity"]:
        return f"a specificity of {percent(settings['specificity'])}"
    return f"a sensitivity of {percent(settings['sensitivity'] or DEFAULT_SENSITIVITY)}"


def _methods(view: View, panel: LockedPanel | None) -> str:
    sentences, settings = [], view.settings["panel"]
    if panel:
        sentences += [
            f"A panel of {len(panel.weights)} was chosen by forward selection under shrunk correlations, towards the "
            "fitted values of the model of all probes. Its score is the weighted sum of the members' "
            f"standardised values, clipped at {CLIP} standard deviations.",
            f"The size was the smallest up to {LARGEST_AUTO} that kept {percent(KEPT_GAIN)} of the best model's "
            "out-of-fold correlation with the outcome." * (settings["size"] is None),
            f"{LINKS[panel.link['name']]} on the out-of-fold scores{' and the covariates' * bool(panel.covariates)} "
            f"gave {panel.predicts}." * panel.gives_risks,
            f"The cut-off was set on the out-of-fold scores for {_aim(view)}." * (panel.cut_off is not None),
            "All of this was repeated within each training fold of the cross-validation.",
            "Calibration at the horizon was weighted by the inverse probability of censoring." * bool(panel.horizon),
            "Nothing was refitted in the replication cohorts." * bool(view.further),
        ]
    if names := list(view.panel_evidence["compared"]):
        sentences.append(
            f"Fixed signatures ({listed(names)}) were weighted sums of normalized values, measured on the same folds"
            f"{', with paired intervals for their difference from the panel' * bool(panel)}."
        )
    return " ".join(filter(None, sentences))


def summary_sentence(view: View) -> str:
    """For the first screen. Empty without a panel."""
    if not view.locked_panel:
        return ""
    cohort, members = leading_cohort(view), view.adata.var_names.get_indexer(view.panel["probe_id"])
    value, low, high = estimates_in(view, cohort).loc[PANEL, ["value", "low", "high"]]
    names = listed([view.probe_names[at] for at in members], 5)
    return (
        f"A locked panel of {len(members)} ({names}) has, in {_where(cohort)}, "
        f"the {measure_scale(view).name} {interval(value, low, high)}."
    )


def section(view: View) -> Section | None:
    if not view.panel_evidence:
        return None
    panel, scale = LockedPanel.from_dict(view.locked_panel) if view.locked_panel else None, measure_scale(view)
    content: dict[str, Any] = {
        "panel": panel,
        "scale": scale,
        "measures": _measures(view, len(view.panel)),
        "compared": view.panel_evidence["compared"],
    }
    if not panel:
        return Section("panel", "Fixed signatures", content, [], _methods(view, None))
    pictures = [_size_plot(view, len(panel.weights))]
    for number, (cohort, curves) in enumerate(view.panel_evidence["curves"].items(), 1):
        pictures += [_calibration_plot(panel, cohort, curves, number)] if curves else []
        pictures += [_decision_plot(cohort, curves, number)] if "threshold" in curves else []
    calibration = view.calibration.assign(cohort=view.calibration["cohort"].map(_where))
    content |= {
        "members": _members(view, panel),
        "calibration": calibration.astype(object).where(pd.notna(calibration), None).to_dict("records"),
        "at_chance": estimates_in(view, leading_cohort(view)).loc[PANEL, "low"] <= scale.chance,
        "aim": _aim(view),
        "clip": CLIP,
        "notice": NOTICE,
    }
    return Section("panel", "The panel", content, pictures, _methods(view, panel))

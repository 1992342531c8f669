"""Figures of prediction and replication."""

import numpy as np
from matplotlib.axes import Axes

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.drawing import BLUE, GREY, RED, Picture
from sdaflow.report.findings import Finding, title_of
from sdaflow.report.outcome_plots import against_outcome
from sdaflow.report.questions import estimates_in, fullest, scale_of
from sdaflow.report.view import View
from sdaflow.results import CROSS_VALIDATION
from sdaflow.statistics.prediction.measures import Z_95

FOREST_ROWS = 24
COHORT_COLOURS = (BLUE, RED, drawing.GREEN, drawing.PURPLE, drawing.ORANGE, drawing.SKY)


def model_titles(view: View) -> dict[str, str]:
    size = view.signature["probe_id"].nunique()
    also = " + covariates" if view.outcome["covariates"] else ""
    return {
        "covariates": "Covariates alone",
        "expression": "Expression alone" if also else "All probes",
        "both": "Expression + covariates",
        "signature": f"{size}-probe signature{also}",
    }


def _intervals(axes: Axes, rows: Array, estimates: Array, number: int, label: str, filled: bool = True) -> None:
    """`estimates` has the columns value, low and high."""
    colour, marker = COHORT_COLOURS[number % len(COHORT_COLOURS)], drawing.MARKERS[number % len(drawing.MARKERS)]
    axes.hlines(rows, estimates[:, 1], estimates[:, 2], colour, linewidth=1.6)
    face = colour if filled else "white"
    axes.plot(estimates[:, 0], rows, marker, color=colour, markerfacecolor=face, markersize=5.5, label=label)


def overview(view: View) -> Picture:
    """The first screen's one figure."""
    scale, titles = scale_of(view), model_titles(view)
    models, cohorts = (list(dict.fromkeys(view.prediction[name])) for name in ("model", "cohort"))
    labels = [titles[model].replace(" + ", "\n+ ") for model in models]
    axes = drawing.rows_panel(labels, f"{scale.name[0].upper()}{scale.name[1:]}, with 95% interval", 4.6, 1.45, 0.45)
    axes.axvline(scale.chance, color=GREY, linewidth=1, linestyle="--")
    for number, cohort in enumerate(cohorts):
        estimates = estimates_in(view, cohort)
        rows = np.array([models.index(model) for model in estimates.index])
        offset = 0.6 * ((number + 0.5) / len(cohorts) - 0.5)
        label = "held-out samples" if cohort == CROSS_VALIDATION else drawing.short(cohort, 20)
        _intervals(axes, rows + offset, estimates[["value", "low", "high"]].to_numpy(), number, label)
    margin = 0.05 * (1 - scale.chance)
    axes.set_xlim(min(scale.chance, view.prediction["low"].min()) - margin, 1 + margin / 2)
    drawing.legend_above(axes)
    return drawing.finish(axes, "prediction", "How well the outcome is predicted", f"{scale.meaning}.")


def _roc(axes: Axes, positive: Array, scores: Array, colour: str, label: str) -> None:
    _, place = np.unique(-scores, return_inverse=True)
    hits, alarms = (np.cumsum([0, *np.bincount(place, weights=kind)]) / kind.sum() for kind in (positive, ~positive))
    axes.plot(alarms, hits, color=colour, label=drawing.short(label, 24))


def _roc_curves(view: View, model: str) -> Picture:
    axes, classes = drawing.panel("1 - specificity", "Sensitivity"), view.outcome["slices"]
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--")
    if len(classes) == 2:
        titles = model_titles(view)
        for name, colour in zip((model, "signature", "covariates"), drawing.COLOURS, strict=False):
            if f"predicted_{name}" in view.adata.obsm:
                title = titles[name].removesuffix(" + covariates") if name == "signature" else titles[name]
                _roc(axes, view.slices == 1, view.adata.obsm[f"predicted_{name}"][:, 0], colour, title)
        caption = f"For telling “{classes[1]}” from “{classes[0]}”."
    else:
        for at, (name, colour) in enumerate(zip(classes, drawing.COLOURS, strict=False)):
            _roc(axes, view.slices == at, view.adata.obsm[f"predicted_{model}"][:, at], colour, name)
        caption = "Each class against the rest." + (
            " Only the first are drawn." if len(classes) > len(drawing.COLOURS) else ""
        )
    drawing.legend(axes, 2)
    return drawing.finish(axes, "prediction_held_out", "ROC curves in held-out samples", caption)


def held_out(view: View) -> Picture:
    model = fullest(estimates_in(view, CROSS_VALIDATION))
    if view.has_classes:
        return _roc_curves(view, model)
    predicted = view.adata.obsm[f"predicted_{model}"][:, 0]
    label, title = "Predicted (normal score)", "Observed against predicted"
    if view.is_survival:
        label, title = "Predicted risk", "Kaplan-Meier curves by predicted risk"
    caption = "Each sample is predicted by models that did not see its outcome."
    return drawing.finish(against_outcome(view, predicted, label), "prediction_held_out", title, caption)


def _fisher(correlations: Array, df: Array) -> Array:
    centre = np.arctanh(np.clip(correlations, -0.9999, 0.9999))[:, None]
    return np.asarray(np.tanh(centre + np.outer(Z_95 / np.sqrt(df - 1), [0, -1, 1])))


def forest(view: View, findings: list[Finding], number: int) -> Picture | None:
    """Of the `number`th further cohort, counted from 1."""
    cohort = view.cohorts[number - 1]["name"]
    rows = view.replication[view.replication["cohort"] == cohort].dropna(subset="p_value").set_index(["kind", "id"])
    tested = [finding.main for finding in findings if (finding.main.kind, finding.main.id) in rows.index]
    if not tested:
        return None
    shown = tested[:FOREST_ROWS]
    rows, at = rows.loc[[(one.kind, one.id) for one in shown]], np.arange(len(shown))
    labels = [drawing.short(title_of(view, one).removeprefix("Program "), 27) for one in shown]
    axes = drawing.rows_panel(labels, "Partial correlation, with 95% interval", 5.4, 2.25, 0.25)
    axes.axvline(0, color=GREY, linewidth=1, linestyle="--")
    axes.plot(rows["effect"], at, "x", color=drawing.INK, markersize=5, label="first cohort")
    estimates, replicated = (
        _fisher(rows["replication_effect"].to_numpy(), rows["df"].to_numpy()),
        rows["replicated"].to_numpy(),
    )
    for chosen, label in ((replicated, "replicated"), (~replicated, "did not")):
        if chosen.any():
            _intervals(axes, at[chosen], estimates[chosen], number, label, filled=label == "replicated")
    drawing.legend_above(axes)
    caption = "The first cohort's effects were selected for being large, so smaller ones are to be expected."
    caption += f" The first {len(shown)} of {len(tested)} findings are drawn." if len(tested) > len(shown) else ""
    return drawing.finish(axes, f"replication_{number}", f"The findings in {cohort}", caption)

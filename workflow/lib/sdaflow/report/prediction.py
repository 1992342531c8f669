"""Figures of prediction."""

import numpy as np
from matplotlib.axes import Axes

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.drawing import GREY, Picture
from sdaflow.report.outcome_plots import against_outcome
from sdaflow.report.questions import COVERS, CROSS_VALIDATED, estimates_in, fullest, measure_scale
from sdaflow.report.view import View
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT


def model_titles(view: View) -> dict[str, str]:
    size = view.signature["probe_id"].nunique()
    also = " + covariates" if view.outcome["covariates"] else ""
    return {
        "covariates": "Covariates alone",
        "expression": "Expression alone" if also else "All probes",
        "both": "Expression + covariates",
        "signature": f"{size}-probe signature{also}",
    }


def overview(view: View) -> Picture:
    scale, titles = measure_scale(view), model_titles(view)
    models, cohorts = (list(dict.fromkeys(view.prediction[name])) for name in ("model", "cohort"))
    cohorts = [cohort for cohort in cohorts if not cohort.startswith(f"{LEFT_OUT}:")]
    labels = [titles[model].replace(" + ", "\n+ ") for model in models]
    axes = drawing.rows_panel(labels, f"{scale.name[0].upper()}{scale.name[1:]}, with 95% interval", 4.6, 1.45, 0.45)
    axes.axvline(scale.chance, color=GREY, linewidth=1, linestyle="--")
    for number, cohort in enumerate(cohorts):
        estimates = estimates_in(view, cohort)
        rows = np.array([models.index(model) for model in estimates.index])
        offset = 0.6 * ((number + 0.5) / len(cohorts) - 0.5)
        label = "left-out cohorts" if cohort == LEFT_OUT else drawing.short(cohort, 20)
        drawing.intervals(axes, rows + offset, estimates[["value", "low", "high"]].to_numpy(), number, label)
    margin = 0.05 * (1 - scale.chance)
    axes.set_xlim(min(scale.chance, view.prediction["low"].min()) - margin, 1 + margin / 2)
    drawing.legend_above(axes, 2)
    caption = f"{scale.meaning}. Cross-validation's interval is {CROSS_VALIDATED}."
    caption += f" The left-out cohorts' is {COVERS[LEFT_OUT]}." if LEFT_OUT in cohorts else ""
    return drawing.finish(axes, "prediction", "How well the outcome is predicted", caption)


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
        caption = f"For telling “{view.class_name(classes[1])}” from “{view.class_name(classes[0])}”."
    else:
        for at, (name, colour) in enumerate(zip(classes, drawing.COLOURS, strict=False)):
            _roc(axes, view.slices == at, view.adata.obsm[f"predicted_{model}"][:, at], colour, name)
        caption = "Each class against the rest." + (
            " Only the first are drawn." if len(classes) > len(drawing.COLOURS) else ""
        )
    drawing.legend(axes, 2)
    if view.pool or view.matched_by:
        caption += (
            f" The curves compare all samples, but the AUC only those of one {'set' if view.matched_by else 'cohort'}."
        )
    return drawing.finish(axes, "prediction_held_out", "ROC curves in cross-validation", caption)


def held_out(view: View) -> Picture:
    model = fullest(estimates_in(view, CROSS_VALIDATION))
    if view.has_classes:
        return _roc_curves(view, model)
    predicted = view.adata.obsm[f"predicted_{model}"][:, 0]
    label, title = "Predicted score", "Observed against predicted"
    if view.is_survival:
        label, title = "Predicted risk", "Kaplan-Meier curves by predicted risk"
    caption = "In cross-validation: each sample is predicted by models that did not see its outcome."
    return drawing.finish(against_outcome(view, predicted, label), "prediction_held_out", title, caption)

"""How well expression predicts the outcome: the answer in a sentence, and the page's section."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.report.canvas import INK, Picture
from sdaflow.report.charts import GREY, REPLICATION, Axis, Chart, Row, forest, short
from sdaflow.report.outcome_plots import against_outcome, in_colours
from sdaflow.report.view import Answer, Section, View
from sdaflow.report.wording import capital, counted, interval
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT
from sdaflow.stats.prediction import FOLDS, SIGNATURE_SIZE

ALPHA = 0.05
# Cross-validation's interval misses the final model's value in up to a quarter of studies.
CROSS_VALIDATED = "for the procedure's average over training sets, not for the final model"
# The left-out cohorts' interval takes no account of how cohorts differ.
COVERS = {CROSS_VALIDATION: CROSS_VALIDATED, LEFT_OUT: "for these cohorts, not for a new one"}


class Scale(NamedTuple):
    name: str
    chance: float
    meaning: str


SCALES = {
    "spearman_rho": Scale("rank correlation", 0, "0 is chance and 1 is perfect"),
    "auc": Scale("AUC", 0.5, "0.5 is chance and 1 is perfect"),
    "c_index": Scale("C-index", 0.5, "0.5 is chance and 1 is perfect"),
}


def measure_scale(view: View) -> Scale:
    return SCALES[view.prediction["measure"].iloc[0]]


def estimates_in(view: View, cohort: str) -> pd.DataFrame:
    """By model."""
    return view.prediction[view.prediction["cohort"] == cohort].set_index("model")


def fullest(estimates: pd.DataFrame) -> str:
    return "both" if "both" in estimates.index else "expression"


def best_in(view: View, cohort: str) -> Any:
    estimates = estimates_in(view, cohort)
    return estimates.loc[fullest(estimates)]


def leading_cohort(view: View) -> str:
    """Cross-validation flatters a pool, as it trains on each cohort's own samples."""
    return LEFT_OUT if estimates_in(view, LEFT_OUT)["value"].notna().any() else CROSS_VALIDATION


def performance(view: View, cohort: str) -> str:
    best, estimates = best_in(view, cohort), estimates_in(view, cohort)
    text = f"the {measure_scale(view).name} is {best['value']:z.2f}"
    text += f" (95% interval {best['low']:z.2f} to {best['high']:z.2f})"
    if "covariates" not in estimates.index:
        return text
    alone = estimates.loc["covariates", "value"]
    useless = " (no better than chance)" * bool(alone <= measure_scale(view).chance)
    return f"{text}, against {alone:z.2f} from the covariates alone{useless}"


def _beats_chance(view: View, cohort: str) -> bool:
    """Or the covariates, where there are any."""
    best = best_in(view, cohort)
    return bool(best["gain_low"] > 0 if best.name == "both" else best["low"] > measure_scale(view).chance)


def tells(view: View) -> bool:
    return bool(view.overall_test and view.overall_test["p_value"] <= ALPHA)


def _overall(view: View) -> str:
    p_value, permutations = view.overall_test["p_value"], view.overall_test["permutations"]
    return f"p {'=' if p_value > 1 / permutations else '≤'} {p_value:.2g}"


def how_well(view: View, has_grave_warning: bool) -> Answer:
    question = "Does expression predict the outcome?"
    if view.prediction.empty:
        return Answer(question, "This was not measured.", "To measure it, add `prediction` to `answers`.")
    cohort, scale = leading_cohort(view), measure_scale(view)
    beyond = " better than the covariates do" if view.covariates else ""
    if _beats_chance(view, cohort) and tells(view):
        yes = "Apparently, but see the warning" if has_grave_warning else f"Yes{beyond and ',' + beyond}"
        verdict = (
            f"{yes}: {scale.name} {best_in(view, cohort)['value']:.2f}{' in left-out cohorts' * (cohort == LEFT_OUT)}."
        )
    elif _beats_chance(view, cohort):
        verdict = "Perhaps, but the overall test is not significant."
    elif tells(view):
        verdict = (
            f"It {'seems' if has_grave_warning else 'is'} linked to the outcome, but does not clearly "
            f"predict it{beyond}."
        )
    else:
        verdict = f"There is no clear sign that it does{beyond.removesuffix(' do')}."
    if cohort == LEFT_OUT:
        each = pd.Series([best_in(view, f"{LEFT_OUT}:{name}")["value"] for name in view.pool])
        detail = f"In a cohort left out of the training, {performance(view, cohort)}."
        detail += f" That is the mean of {each.count()}, from {each.min():z.2f} to {each.max():z.2f}; {scale.meaning}."
    else:
        detail = f"In held-out samples {performance(view, cohort)}; {scale.meaning}."
    detail += f" The interval is {COVERS[cohort]}."
    plain = tells(view) and _beats_chance(view, cohort)
    return Answer(question, verdict, detail if plain else f"{detail} The overall test gives {_overall(view)}.")


def model_titles(view: View) -> dict[str, str]:
    """Of the models that this section shows. A panel, and what is compared with it, have their own."""
    size, also = view.signature["probe_id"].nunique(), " + covariates" * bool(view.covariates)
    return {
        "covariates": "Covariates alone",
        "expression": "Expression alone" if also else "All probes",
        "both": "Expression + covariates",
        "signature": f"{size}-probe signature{also}",
    }


def _own_rows(view: View) -> pd.DataFrame:
    """A pool's left-out cohorts come first, as its answer quotes them."""
    rows = view.prediction[view.prediction["model"].isin(list(model_titles(view)))]
    return rows.sort_values("cohort", key=lambda names: names != LEFT_OUT, kind="stable")


def overview(view: View) -> Picture:
    """The first screen's figure where there is no finding."""
    scale, titles, rows = measure_scale(view), model_titles(view), []
    for cohort, own in _own_rows(view).groupby("cohort", sort=False):
        if not str(cohort).startswith(f"{LEFT_OUT}:"):
            rows.append(Row("In left-out cohorts" if cohort == LEFT_OUT else f"In {cohort}"))
            for model, value, low, high in own[["model", "value", "low", "high"]].to_numpy():
                colour = REPLICATION if cohort in view.further else INK
                rows.append(Row(titles[model], (value, low, high), [interval(value, low, high)], colour))
    axis = Axis.over(capital(scale.name), scale.chance, 1, view.prediction["low"], most=5)
    marks = forest(rows, axis, ["With 95% interval"], scale.chance)
    return Picture("prediction", "How well the outcome is predicted", f"{scale.meaning}.", marks)


def roc_curve(positive: Array, scores: Array) -> tuple[Array, Array]:
    """The false and the true positive rates, from the highest cut-off down. Both inputs have an entry a sample."""
    _, place = np.unique(-scores, return_inverse=True)
    alarms, hits = (np.cumsum([0, *np.bincount(place, weights=kind)]) / kind.sum() for kind in (~positive, positive))
    return alarms, hits


def _roc_plot(view: View, model: str) -> Picture:
    outcome, predictors, titles = view.observed, view.predictors, model_titles(view)
    chart = Chart(Axis.over("1 - specificity", 0, 1, pad=0.02), Axis.over("Sensitivity", 0, 1, pad=0.02))
    chart.guide()
    if view.has_trend:
        for name, colour, dashed in ((model, INK, False), ("signature", INK, True), ("covariates", GREY, False)):
            if name in predictors:
                curve = roc_curve(outcome.values == 1, predictors[name].held_out[:, 0])
                chart.line(*curve, colour, titles[name], dashed)
        caption = "For telling “{1}” from “{0}”.".format(*map(outcome.class_name, outcome.levels))
    else:
        for at, (name, colour) in enumerate(zip(outcome.levels, in_colours(len(outcome.levels)), strict=True)):
            chart.line(*roc_curve(outcome.values == at, predictors[model].held_out[:, at]), colour, short(name, 20))
        caption = "Each class against the rest."
    if outcome.stratum is not None:
        within = "set" if view.matched_by else "stratum" if view.strata else "cohort"
        caption += f" The curves compare all samples, but the AUC only those of one {within}."
    return chart.picture("prediction_held_out", "ROC curves in cross-validation", caption)


def _held_out(view: View) -> Picture:
    model = fullest(estimates_in(view, CROSS_VALIDATION))
    if view.observed.has_classes:
        return _roc_plot(view, model)
    label, title = view.observed.prediction_titles
    caption = "In cross-validation: each sample is predicted by models that did not see its outcome."
    chart = against_outcome(view, view.predictors[model].held_out[:, 0], label)
    return chart.picture("prediction_held_out", title, caption)


def _methods(view: View) -> str:
    within = "matched sets and " if view.matched_by else "cohorts and " if view.pool else ""
    compared = " The covariates were fitted alone and with expression." if view.covariates else ""
    return (
        "An overall test combined the outcome's quadratic form in the samples' similarity with its strongest "
        f"correlation with one probe, over {view.overall_test['permutations']} permutations (Freedman and Lane 1983). "
        f"Prediction by a blend of ridge regression and the lasso, and by a lasso of at most {SIGNATURE_SIZE} probes, "
        f"was measured by the {measure_scale(view).name} within {within}the folds of {FOLDS}-fold cross-validation "
        f"({counted(view.prediction_repeats, 'repeat')}), with all screening and tuning redone in each training "
        f"fold.{compared} The intervals are {CROSS_VALIDATED} (Bates, Hastie and Tibshirani 2024)."
    ) + (" Each cohort was also left out in turn, and predicted from the others." if view.pool else "")


def _heading(cohort: str) -> str:
    if cohort == CROSS_VALIDATION:
        return f"In cross-validation. The intervals are {CROSS_VALIDATED}."
    if cohort == LEFT_OUT:
        return f"Mean over the cohorts, each left out of the training. The intervals are {COVERS[LEFT_OUT]}."
    return f"In {cohort.removeprefix(f'{LEFT_OUT}:')}"


def gain_texts(view: View, rows: pd.DataFrame) -> list[str]:
    """For rows of prediction.tsv. A gain is over the covariates, or over chance where they score below it."""
    chance, alone = (
        measure_scale(view).chance,
        view.prediction.query("model == 'covariates'").set_index("cohort")["value"],
    )
    over = dict.fromkeys(alone.index[alone < chance], f"chance ({chance:.2f})")
    return [
        "" if np.isnan(gain) else f"{interval(gain, low, high)} over {over.get(cohort, 'the covariates')}"
        for cohort, gain, low, high in rows[["cohort", "gain", "gain_low", "gain_high"]].to_numpy()
    ]


def section(view: View) -> Section | None:
    if view.prediction.empty:
        return None
    probes = view.adata.var_names.get_indexer(view.signature["probe_id"])
    rows = _own_rows(view)
    rows = rows.assign(heading=rows["cohort"].map(_heading), gain_text=gain_texts(view, rows))
    each = rows["cohort"].str.startswith(f"{LEFT_OUT}:")
    content = {
        "scale": measure_scale(view),
        "titles": model_titles(view),
        "rows": rows[~each].to_dict("records"),
        "left_out": rows[each].to_dict("records"),
        "signature": view.signature.assign(label=[view.labels[probe] for probe in probes]).to_dict("records"),
    }
    return Section("prediction", "Prediction", content, [_held_out(view)], _methods(view))

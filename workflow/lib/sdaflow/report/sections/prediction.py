"""Prediction in the report."""

from sdaflow.report.prediction import held_out, model_titles
from sdaflow.report.questions import COVERS, CROSS_VALIDATED, measure_scale
from sdaflow.report.sections import Page, Section
from sdaflow.report.view import View, counted
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT
from sdaflow.stats.prediction import FOLDS, SIGNATURE_SIZE


def _methods(view: View) -> str:
    repeats = view.adata.uns["predictors"]["repeats"]
    within = "matched sets and " if view.matched_by else "cohorts and " if view.pool else ""
    compared = " The covariates were fitted alone and with expression." if view.outcome["covariates"] else ""
    return (
        "An overall test combined the outcome's quadratic form in the samples' similarity with its strongest "
        f"correlation with one probe, over {view.overall_test['permutations']} permutations (Freedman and Lane 1983). "
        f"Prediction by a blend of ridge regression and the lasso, and by a lasso of at most {SIGNATURE_SIZE} probes, "
        f"was measured by the {measure_scale(view).name} within {within}the folds of {FOLDS}-fold cross-validation "
        f"({counted(int(repeats), 'repeat')}), with all screening and tuning redone in each training fold.{compared} "
        f"The intervals are {CROSS_VALIDATED} (Bates, Hastie and Tibshirani 2024)."
    ) + (" Each cohort was also left out in turn, and predicted from the others." if view.pool else "")


def _heading(cohort: str) -> str:
    if cohort == CROSS_VALIDATION:
        return f"In cross-validation. The intervals are {CROSS_VALIDATED}."
    if cohort == LEFT_OUT:
        return f"Mean over the cohorts, each left out of the training. The intervals are {COVERS[LEFT_OUT]}."
    return f"In {cohort.removeprefix(f'{LEFT_OUT}:')}"


def _page(view: View) -> Page:
    probes = view.adata.var_names.get_indexer(view.signature["probe_id"])
    rows = view.prediction.assign(heading=view.prediction["cohort"].map(_heading))
    each = rows["cohort"].str.startswith(f"{LEFT_OUT}:")
    content = {
        "scale": measure_scale(view),
        "titles": model_titles(view),
        "rows": rows[~each]
        .sort_values("cohort", key=lambda names: names != LEFT_OUT, kind="stable")
        .to_dict("records"),
        "left_out": rows[each].to_dict("records"),
        "signature": view.signature.assign(label=[view.labels[probe] for probe in probes]).to_dict("records"),
    }
    pictures = {"held_out": held_out(view)}
    return Page("Prediction", pictures, content)


SECTION = Section(_methods, page=_page)

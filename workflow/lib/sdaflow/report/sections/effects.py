"""The effects in the methods. The page shows each beside its finding."""

from sdaflow.report.sections import Section
from sdaflow.report.view import View
from sdaflow.stats.effects import PRIOR_SD


def _model(view: View) -> str:
    if view.is_survival:
        stratified = "stratified " if view.pool or view.matched_by else ""
        return f"{stratified}Cox regression (Cox 1972; ties as in Efron 1977)"
    if not view.has_classes:
        return "linear regression"
    model = "conditional logistic regression (Breslow and Day 1980)" if view.matched_by else "logistic regression"
    return model + (" of one class against the rest" if view.outcome["type"] == "multiclass" else "")


def _methods(view: View) -> str:
    if view.effects.empty:
        return ""
    within = " within matched sets" if view.matched_by else " within cohorts" if view.pool else ""
    sentences = [
        f"Each finding's effect for one standard deviation was estimated by {_model(view)}{within}"
        f"{', given the covariates' if view.outcome['covariates'] else ''}, without correction for its selection"
        f"{', and again in each replication cohort' if view.cohorts else ''}."
    ]
    if view.effects["separated"].any():
        sentences.append(
            f"Where a finding separated the outcome, its log ratio had a normal prior (standard deviation {PRIOR_SD}) "
            "and a profile likelihood interval."
        )
    if view.findings["heterogeneity_p_value"].notna().any():
        sentences.append("The pooled cohorts' effects were compared by Cochran's Q (Cochran 1954).")
    return " ".join(sentences)


SECTION = Section(_methods)

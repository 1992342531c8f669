"""An analysis in brief, for the terminal and the index page."""

from typing import Any

from sdaflow.report import questions
from sdaflow.report.findings import Told, leading
from sdaflow.report.questions import caveats, grave_warnings
from sdaflow.report.view import View, counted, percent
from sdaflow.results import LEFT_OUT

COMPARED = 200
SHOWN_NARROW, SHOWN_PROGRAMS = 7, 3


def _prediction(view: View) -> str:
    if view.prediction.empty:
        return ""
    cohort = questions.leading_cohort(view)
    measure = f"{questions.measure_scale(view).name} {questions.best_in(view, cohort)['value']:z.2f}"
    return f"{measure} in left-out cohorts" if cohort == LEFT_OUT else measure


def headline(view: View, findings: list[Told]) -> str:
    found = counted(len(findings), "finding") if findings else "No finding"
    pooled = f" of {len(view.pool)} cohorts" if view.pool else ""
    rate = (
        "at an FDR"
        if view.gate_p_value is not None
        else "each kind at an FDR"
        if view.calibrated
        else "at a nominal FDR"
    )
    text = (
        f"{found} for {view.outcome_name} in {view.adata.n_obs:,} samples{pooled}, {rate} of {percent(view.levels[0])}."
    )
    text += " The evidence is thin." if questions.is_thin(view, findings) else ""
    text += " A warning puts this in doubt." if findings and grave_warnings(view) else ""
    if questions.leading_cohort(view) == LEFT_OUT:
        measure = _prediction(view)
        return f"{measure[0].upper()}{measure[1:]}. {text}"
    return text


def comparison(view: View) -> str | None:
    """Why an analysis by the published procedure is not the one to read."""
    if view.calibrated:
        return None
    text = "For comparison only: this is the paper's own procedure, whose false discovery rate is not assured."
    if view.self_check and not view.self_check["passed"]:
        text += " Here its self-check finds too many false discoveries, which the default method is built to avoid."
    return text


def _line(finding: Told) -> dict[str, str]:
    words = {"yes": "replicated", "no": "not replicated"}
    held = [f"{words.get(word, word)} in {cohort}" for cohort, word in finding.replication.items()]
    return {
        "id": finding.id,
        "title": finding.title,
        "effect": finding.effect() or finding.direction,
        "remarks": "; ".join([*held, *finding.remarks]),
    }


def summary_of(view: View, name: str, findings: list[Told]) -> dict[str, Any]:
    answers, cautions, check = questions.three_answers(view, findings), caveats(view, findings), view.self_check
    narrow = [one for one in findings if not one.is_program]
    return {
        "name": name,
        "headline": headline(view, findings),
        "answers": [answer._asdict() for answer in answers],
        "sentences": [" ".join(filter(None, answer)) for answer in answers],
        "comparison": comparison(view),
        "grave": cautions.grave,
        "warnings": [*cautions.grave, *cautions.others],
        "caveat": cautions.standing,
        "findings": list(map(_line, leading(findings, SHOWN_NARROW, SHOWN_PROGRAMS))),
        "has_sizes": any(one.size for one in findings),
        "narrow": len(narrow),
        "programs": len(findings) - len(narrow),
        "outcome": view.outcome_name,
        "covariates": view.outcome["covariates"],
        "method": view.settings["procedure"]["method"],
        "samples": view.adata.n_obs,
        "levels": view.levels,
        "prediction": _prediction(view),
        "self_check": ("passed" if check["passed"] else "failed") if check else "not run",
        # By their leads, as two analyses seldom find the very same set.
        "selected": [view.labels[one.main.lead] for one in narrow[:COMPARED]],
    }

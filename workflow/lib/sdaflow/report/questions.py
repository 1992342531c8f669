"""The reader's three questions, answered in a few sentences: how much, where, and does it hold?"""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from sdaflow.report.findings import Finding, genes_of, replication_of, title_of
from sdaflow.report.rendering import counted, listed, percent
from sdaflow.report.view import View
from sdaflow.results import CROSS_VALIDATION

ALPHA = 0.05
NAMED = 3


class Scale(NamedTuple):
    name: str
    chance: float
    meaning: str


SCALES = {
    "spearman_rho": Scale("rank correlation", 0, "0 is chance and 1 is perfect"),
    "auc": Scale("AUC", 0.5, "0.5 is chance and 1 is perfect"),
    "c_index": Scale("C-index", 0.5, "0.5 is chance and 1 is perfect"),
}


class Answer(NamedTuple):
    question: str
    verdict: str
    detail: str


def scale_of(view: View) -> Scale:
    return SCALES[view.prediction["measure"].iloc[0]]


def estimates_in(view: View, cohort: str) -> pd.DataFrame:
    """By model."""
    return view.prediction[view.prediction["cohort"] == cohort].set_index("model")


def fullest(estimates: pd.DataFrame) -> str:
    return "both" if "both" in estimates.index else "expression"


def _with_interval(row: Any) -> str:
    return f"{row['value']:z.2f} (95% interval {row['low']:z.2f} to {row['high']:z.2f})"


def _performance(view: View, estimates: pd.DataFrame) -> str:
    best = estimates.loc[fullest(estimates)]
    text = f"the {scale_of(view).name} is {_with_interval(best)}"
    if "covariates" not in estimates.index:
        return text
    return f"{text}, against {estimates.loc['covariates', 'value']:z.2f} from the covariates alone"


def _beats_chance(view: View, estimates: pd.DataFrame) -> bool:
    """Or the covariates, where there are any."""
    best = estimates.loc[fullest(estimates)]
    return bool(best["gain_low"] > 0 if "both" in estimates.index else best["low"] > scale_of(view).chance)


def tells(view: View) -> bool:
    return bool(view.overall_test and view.overall_test["p_value"] <= ALPHA)


def rests_on_programs_alone(view: View) -> bool:
    """Nothing else speaks for a link to the outcome, and one run in ten selects a program for pure noise."""
    narrow = any(table["selected"].any() for table in (view.groups, view.signals, view.adata.var))
    return bool(view.overall_test) and not (tells(view) or narrow or len(view.associated))


def _overall(view: View) -> str:
    p_value, permutations = view.overall_test["p_value"], view.overall_test["permutations"]
    return f"p {'=' if p_value > 1 / permutations else '≤'} {p_value:.2g}"


def how_much(view: View) -> Answer:
    question = "How much does expression tell?"
    if view.prediction.empty:
        verdict = f"{counted(len(view.associated), 'probe')} can be linked to the outcome, each on its own."
        return Answer(question, verdict, "Prediction was not measured in this analysis.")
    estimates, adjusted = estimates_in(view, CROSS_VALIDATION), bool(view.outcome["covariates"])
    beyond = " better than the covariates do" if adjusted else ""
    if _beats_chance(view, estimates) and tells(view):
        verdict = f"It predicts the outcome{beyond}."
    elif tells(view):
        verdict = f"It is linked to the outcome, but does not clearly predict it{beyond}."
    elif _beats_chance(view, estimates):
        verdict = f"It may predict the outcome{beyond}, but the overall test is not significant."
    else:
        verdict = f"There is no clear sign that it predicts the outcome{beyond}."
    performance, overall = _performance(view, estimates), _overall(view)
    return Answer(question, verdict, f"In held-out samples {performance}. The overall test gives {overall}.")


def _best(noun: str, findings: list[Finding]) -> str:
    return f"clearest {noun}" if len(findings) > 1 else noun


def where(view: View, findings: list[Finding]) -> Answer:
    question = "Where is that information?"
    programs, probes = ([one for one in findings if one.main.level == level] for level in ("program", "probe"))
    others = [one for one in findings if one.main.level in ("group", "signal")]
    lone = [one for one in others if one.main.level == "signal" and len(one.main.probes) == 1]
    sets = [one for one in others if not any(one is other for other in lone)]
    if not findings:
        spread = tells(view) or len(view.associated) > 0
        verdict = "It could not be pinned down." if spread else "Nothing was found."
        return Answer(question, verdict, f"Nothing is selected at an FDR of {percent(view.levels[0])}.")
    counts = [(programs, "broad program"), (sets, "set"), ([*lone, *probes], "single probe")]
    parts = [counted(len(some), noun) + (" of probes" if some is sets else "") for some, noun in counts if some]
    details = []
    if programs:
        leaders = listed(genes_of(view, programs[0].main).split(", "))
        details.append(f"The {_best('program', programs)} is led by {leaders}.")
    if sets:
        clearest = max(sets, key=lambda one: (one.main.level == "signal", -one.main.q_value))
        details.append(f"The {_best('set', sets)} is {title_of(view, clearest.main).removeprefix('Set ')}.")
    if lone:
        more = f" and {len(lone) - 1} more" if len(lone) > 1 else ""
        details.append(f"By the outcome model, {genes_of(view, lone[0].main)}{more} can be singled out.")
    names = list(dict.fromkeys(genes_of(view, one.main) for one in probes))
    if len(names) > NAMED + 1:
        names = [*names[:NAMED], f"{len(names) - NAMED} more"]
    if names:
        details.append(f"{listed(names)} {'is' if len(names) == 1 else 'are each'} needed given all other probes.")
    else:
        details.append(f"{'Without a model, no' if lone else 'No'} single probe is needed given all other probes.")
    if rests_on_programs_alone(view):
        details.append("As the overall test is not significant, this may well be chance.")
        return Answer(question, f"Perhaps in {listed(parts)}.", " ".join(details))
    return Answer(question, f"In {listed(parts)}.", " ".join(details))


def holds(view: View, findings: list[Finding]) -> Answer:
    question = "Does it hold in another cohort?"
    if not view.cohorts:
        advice = "To test it, name a cohort that has this outcome under `replication`."
        skipped = [note.text for note in view.account if note.topic == "replication"]
        return Answer(question, "This was not tested.", " ".join(skipped) or advice)
    verdicts, details = [], []
    for cohort in view.cohorts:
        name = cohort["name"]
        words = Counter(replication_of(view, finding.main).get(name) for finding in findings)
        tested, unmeasured = words["yes"] + words["no"], words["not measured"]
        verdict = (
            f"{words['yes']} of {counted(tested, 'finding')} replicated" if tested else "no finding could be tested"
        )
        verdicts.append(f"In {name}, {verdict}.")
        estimates = estimates_in(view, name)
        if len(estimates):
            place = f"its {cohort['samples']:,} samples" if len(view.cohorts) == 1 else name
            details.append(f"In {place} {_performance(view, estimates)}.")
        if unmeasured:
            details.append(f"{counted(unmeasured, 'other finding')} could not be measured there.")
    return Answer(question, " ".join(verdicts), " ".join(details))


def three_answers(view: View, findings: list[Finding]) -> list[Answer]:
    return [how_much(view), where(view, findings), holds(view, findings)]

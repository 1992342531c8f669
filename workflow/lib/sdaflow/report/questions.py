"""Why no single probe is a finding, and what to try.

The reader's three questions, answered in a few sentences: what was found, how well it predicts, and does it hold?

What a reader must know before acting on the answer, the gravest first.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.notes import Note
from sdaflow.report.findings import HETEROGENEOUS, Told, unit_title
from sdaflow.report.self_check import power_sentence, verdict
from sdaflow.report.view import View, counted, kind_noun, listed, percent, q_value
from sdaflow.results import CROSS_VALIDATION, LEFT_OUT

NOT_ASSURED = (
    "This analysis uses the published procedure, whose false discovery rate is not assured on real expression data."
)
# The codes of warnings that can void the whole answer, and so stand above it.
GRAVE = (
    "inseparable_column",
    "confounding_column",
    "more_confounding_columns",
    "single_cells",
    "dependent_samples",
    "repeated_people",
    "copied_samples",
    "probe_is_outcome",
    "clinical_among_probes",
    "preselected_probes",
    "rests_on_outliers",
    "result_reversed",
)


class Caveats(NamedTuple):
    grave: list[str]
    others: list[str]  # the rest of the warnings
    standing: str  # what holds for any list of findings


def _rank(note: Note) -> tuple[int, bool, bool]:
    return GRAVE.index(note.code) if note.code in GRAVE else len(GRAVE), bool(note.cohort), note.topic != "design"


def grave_warnings(view: View) -> list[str]:
    """A replication cohort's own fault voids only its replication."""
    notes = [note for note in view.account if note.warning and note.code in GRAVE and note.cohort in ("", *view.pool)]
    return [note.text for note in sorted(notes, key=_rank)]


def _standing(view: View, findings: list[Told]) -> str:
    if not findings:
        return ""
    text = "A finding is a link, not a cause"
    text += "." if view.is_adjusted else ", and no covariate was allowed for."
    if any(one.size for one in findings):
        chosen = "These cohorts chose the findings, so their" if view.pool else "This cohort chose the findings, so its"
        text += (
            f" {chosen} estimates tend to be too large{': go by those of a further cohort' if view.cohorts else ''}."
        )
    return text


def caveats(view: View, findings: list[Told]) -> Caveats:
    notes = sorted((note for note in view.account if note.warning), key=_rank)
    grave = grave_warnings(view)
    failed = [verdict(view)] if view.self_check and not view.self_check["passed"] else []
    others = [note.text for note in notes if note.text not in grave]
    return Caveats([*grave, *failed], [*([] if view.calibrated else [NOT_ASSURED]), *others], _standing(view, findings))


ALPHA = 0.05
# Evidence is thin unless the gate or the overall test reaches this, or a finding replicates.
CONVINCING = 0.01
NAMED = 3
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


class Reply(NamedTuple):
    question: str
    verdict: str
    detail: str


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


def _performance(view: View, cohort: str) -> str:
    best, estimates = best_in(view, cohort), estimates_in(view, cohort)
    text = f"the {measure_scale(view).name} is {best['value']:z.2f}"
    text += f" (95% interval {best['low']:z.2f} to {best['high']:z.2f})"
    if "covariates" not in estimates.index:
        return text
    return f"{text}, against {estimates.loc['covariates', 'value']:z.2f} from the covariates alone"


def _beats_chance(view: View, cohort: str) -> bool:
    """Or the covariates, where there are any."""
    best = best_in(view, cohort)
    return bool(best["gain_low"] > 0 if best.name == "both" else best["low"] > measure_scale(view).chance)


def tells(view: View) -> bool:
    return bool(view.overall_test and view.overall_test["p_value"] <= ALPHA)


def is_thin(view: View, findings: list[Told]) -> bool:
    """One study in ten finds something in pure noise, and nearly always with such evidence."""
    p_values = [p for p in (view.gate_p_value, view.overall_test.get("p_value")) if p is not None]
    replicated = any("yes" in one.replication.values() for one in findings)
    return bool(findings and p_values) and min(p_values) > CONVINCING and not replicated


def _nothing(view: View) -> tuple[str, str]:
    spread = tells(view)
    verdict = "Nothing could be pinned down, though there is a link." if spread else "Nothing was found."
    detail = f"No finding reaches a false discovery rate of {percent(view.levels[0])}."
    if view.self_check:
        return verdict, f"{detail} {power_sentence(view)}"
    return verdict, f"{detail} That is no proof of absence: `self_check: true` tells what size would have been found."


def _others(findings: list[Told]) -> list[str]:
    """After the strongest."""
    narrow, programs = ([one.name for one in findings[1:] if one.is_program == broad] for broad in (False, True))
    sentences = []
    if narrow:
        names = narrow if len(narrow) <= NAMED + 1 else [*narrow[:NAMED], f"{len(narrow) - NAMED} more"]
        sentences.append(f"Next {'comes' if len(narrow) == 1 else 'come'} {listed(names)}.")
    if programs:
        named = [one.set_name for one in findings[1:] if one.is_program and one.set_name][:NAMED]
        more = "more " if findings[0].is_program else ""
        among = f"{':' if len(named) == len(programs) else ', among them'} {'; '.join(named)}" if named else ""
        verb = "adds" if len(programs) == 1 else "add"
        sentences.append(f"{counted(len(programs), f'{more}broad program')} {verb} to that{among}.")
    return sentences


def what(view: View, findings: list[Told]) -> Reply:
    question = "What was found?"
    if not findings:
        return Reply(question, *_nothing(view))
    best, thin = findings[0], is_thin(view, findings)
    name = best.name if best.noun not in ("program", "module") else f"the {best.name}"
    name = f"a {best.noun}: {best.name}" if best.set_name else name
    verdict = f"{len(findings):,} findings, led by {name}" if len(findings) > 1 else f"1 finding, {name}"
    if best.size:
        size = f"the {unit_title(view, best.size.unit)} is {best.size.numbers('95% interval ')}"
        details = [f"For one standard deviation more of it, {size}."]
    else:
        details = [f"Its direction: {best.direction}."]
    details += [f"{remark[0].upper()}{remark[1:]}." for remark in best.remarks]
    details += ["A program is a broad pattern that many genes follow."] * best.is_program + _others(findings)
    if thin:
        p_value = view.overall_test["p_value"] if view.gate_p_value is None else view.gate_p_value
        details.insert(
            0, f"This may well be chance: the evidence for any finding at all is thin (p {q_value(p_value)})."
        )
    hedge = "Perhaps " if thin else "In doubt: " if grave_warnings(view) else ""
    return Reply(question, f"{hedge}{verdict.removesuffix(' …')}.", " ".join(details))


def _overall(view: View) -> str:
    p_value, permutations = view.overall_test["p_value"], view.overall_test["permutations"]
    return f"p {'=' if p_value > 1 / permutations else '≤'} {p_value:.2g}"


def how_well(view: View) -> Reply:
    question = "Does expression predict the outcome?"
    if view.prediction.empty:
        alone = f"On their own, {counted(len(view.associated), 'probe')} can be linked to the outcome."
        return Reply(question, "This was not measured.", alone)
    cohort, scale, doubted = leading_cohort(view), measure_scale(view), grave_warnings(view)
    beyond = " better than the covariates do" if view.outcome["covariates"] else ""
    if _beats_chance(view, cohort) and tells(view):
        yes = "Apparently, but see the warning" if doubted else f"Yes{beyond and ',' + beyond}"
        verdict = (
            f"{yes}: {scale.name} {best_in(view, cohort)['value']:.2f}{' in left-out cohorts' * (cohort == LEFT_OUT)}."
        )
    elif _beats_chance(view, cohort):
        verdict = "Perhaps, but the overall test is not significant."
    elif tells(view):
        verdict = f"It {'seems' if doubted else 'is'} linked to the outcome, but does not clearly predict it{beyond}."
    else:
        verdict = f"There is no clear sign that it does{beyond.removesuffix(' do')}."
    if cohort == LEFT_OUT:
        each = pd.Series([best_in(view, f"{LEFT_OUT}:{name}")["value"] for name in view.pool])
        detail = f"In a cohort left out of the training, {_performance(view, cohort)}."
        detail += f" That is the mean of {each.count()}, from {each.min():z.2f} to {each.max():z.2f}; {scale.meaning}."
    else:
        detail = f"In held-out samples {_performance(view, cohort)}; {scale.meaning}."
    detail += f" The interval is {COVERS[cohort]}."
    plain = tells(view) and _beats_chance(view, cohort)
    return Reply(question, verdict, detail if plain else f"{detail} The overall test gives {_overall(view)}.")


def _across_the_pool(view: View, findings: list[Told]) -> tuple[str, str]:
    """A small cohort often points the other way by chance, so the cohorts are counted and need not all agree."""
    best, verdict = findings[0], "It was not tested outside the pool."
    own = [best.sizes[name].is_up for name in view.pool if name in best.sizes]
    if best.size and len(own) > 1:
        which = "The strongest finding" if findings[1:] else "The finding"
        verdict = f"{which} points the same way in {own.count(best.size.is_up)} of {len(own)} pooled cohorts."
    differing = sum(one.heterogeneity < HETEROGENEOUS for one in findings)
    details = [f"The size differs between the cohorts for {differing} of {counted(len(findings), 'finding')}."]
    if carried := [f"{one.id} ({one.carried_by})" for one in findings if one.carried_by]:
        more = [f"{len(carried) - NAMED} more"] if carried[NAMED:] else []
        details.append(f"One cohort alone carries {listed([*carried[:NAMED], *more])}.")
    details.append("These cohorts chose the findings, so that is no replication.")
    return verdict, " ".join(details)


def holds(view: View, findings: list[Told]) -> Reply:
    question, verdicts, details = "Does it hold in another cohort?", [], []
    for cohort in view.cohorts:
        name = cohort["name"]
        words = Counter(finding.replication.get(name) for finding in findings)
        tested, unmeasured = words["yes"] + words["no"], words["not measured"]
        none = "no finding could be tested" if findings else "there was no finding to test"
        verdicts.append(
            f"In {name}, {words['yes']} of {counted(tested, 'finding')} replicated."
            if tested
            else f"In {name}, {none}."
        )
        if len(estimates_in(view, name)):
            place = f"its {cohort['samples']:,} samples" if len(view.cohorts) == 1 else name
            details.append(f"In {place} {_performance(view, name)}.")
        if unmeasured:
            details.append(f"{counted(unmeasured, 'other finding')} could not be measured there.")
    if view.pool and findings:
        verdict, detail = _across_the_pool(view, findings)
        details += [verdict, detail] if verdicts else [detail]
        verdicts = verdicts or [verdict]
    if not verdicts:
        advice = "To test it, name a cohort that has this outcome under `replication`."
        skipped = [note.text for note in view.account if note.topic == "replication" and note.warning]
        return Reply(question, "This was not tested.", " ".join(skipped) or advice)
    return Reply(question, " ".join(verdicts), " ".join(details))


def three_answers(view: View, findings: list[Told]) -> list[Reply]:
    """A pool's figure from the cohorts that were left out comes first."""
    first = [what(view, findings), how_well(view)]
    return [*(first[::-1] if leading_cohort(view) == LEFT_OUT else first), holds(view, findings)]


# This many probes associated on their own make a shared signal, not a few weak ones.
MANY = 10
# The shared pattern is sought in at most this many of them.
STRONGEST = 2000


def _shared_signal(view: View, groups: list[Told]) -> str:
    top = view.associated[:STRONGEST]
    values = view.adata.X[:, top].astype(float)
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    variances = np.linalg.eigvalsh(scores @ scores.T if len(scores) < len(top) else scores.T @ scores)
    strongest = view.adata.var["spearman_rho"].iloc[top].abs().max()
    reach = "" if np.isnan(strongest) else f", with correlations up to {strongest:.2f}"
    allowing = " once the covariates are allowed for" if view.outcome["covariates"] else ""
    grouped = " The groups that were found add to what is shared; they are not all of it."
    return (
        f"The information is shared by many interchangeable probes. {len(view.associated):,} are associated with "
        f"{view.outcome_name} on their own{allowing}{reach}, and one pattern accounts for "
        f"{100 * variances[-1] / variances.sum():.0f}% of their variation. Leave any one out, "
        "and the others tell nearly as much. So expression does carry information on the outcome, but this cohort "
        "cannot pin it on one probe."
    ) + (grouped if groups else "")


def _groups_hold_the_signal(view: View, groups: list[Told]) -> bool:
    """Whether the listed groups and signals account for the probes that are associated on their own."""
    members = [probe for one in groups for part in (one.main, *one.support) for probe in part.probes]
    outside = len(np.setdiff1d(view.associated, members))
    return len(members) > 0 and outside < max(MANY, len(view.associated) / 2)


def explanation(view: View, findings: list[Told]) -> dict[str, Any] | None:
    if any(len(one.main.probes) == 1 for one in findings):
        return None
    more_samples = "Add samples, for example other cohorts under `pool`."
    associated, groups = len(view.associated), [one for one in findings if not one.is_program]
    pathways = "Test pathways or cell-type signatures, by naming a GMT file in `groups`."
    if _groups_hold_the_signal(view, groups):
        why = (
            "The information is carried by a group of probes that stand in for one another. None of them is needed "
            "given the rest, so none is selected alone; the group as a whole is."
        )
        tries = []
    elif associated >= MANY:
        why = _shared_signal(view, groups)
        tries = [
            "For markers, use the probes associated on their own. The table of probes lists them first.",
            pathways,
            "Name whatever may drive many probes at once, such as cell composition or batch, in `covariates`.",
            more_samples,
        ]
    elif associated:
        why = (
            f"There are too few samples for effects of this size. {counted(associated, 'probe')} reached the FDR level "
            "alone, but being needed given all others takes more evidence."
        )
        tries = [more_samples, pathways]
    elif tells(view) or (findings and not is_thin(view, findings)):
        why = "The information is spread thinly over many probes, none of which stands out even on its own."
        tries = [pathways, more_samples]
    else:
        explained = view.outcome["covariates"] and (view.adata.var["marginal_q_value"] <= view.levels[0]).any()
        why = "There is no sign of a link: no probe is associated with the outcome even on its own"
        why += ", once the covariates are allowed for." if explained else "."
        if view.self_check and view.self_check["detectable_share"] is None:
            why += " That is no proof of absence, as there are too few samples for all but very large effects."
        tries = ["Check under Data quality that the right samples and outcome were read.", pathways, more_samples]
    if "set" in map(kind_noun, view.groups["kind"].unique()):
        tries = [advice for advice in tries if advice != pathways]
    if groups:
        tries.insert(0, "Follow up a group's members together. These data cannot say which of them matters.")
    if not view.settings["groups"]:
        tries.insert(0, "Test modules of co-expressed probes, with `groups: [modules]`.")
    if not view.adata.var["tested"].all():
        tries.insert(0, "Test every probe, with `screen: all`; the prefilter can drop the ones that matter.")
    return {"why": why, "tries": tries}

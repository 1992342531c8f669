"""An analysis in brief, for the first screen, the index and the terminal.

It answers three questions: what was found, how well does expression predict, and does it hold? A warning that could
void the answers comes before them. Where no single probe is a finding, it says why, and what to try.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdaflow.common.notes import Note
from sdaflow.report import panel, prediction, self_check
from sdaflow.report.associations import accounting
from sdaflow.report.findings import ListedFinding, leading, replication_name
from sdaflow.report.outcome_plots import drawn_samples
from sdaflow.report.prediction import tells
from sdaflow.report.view import Answer, View, kind_noun
from sdaflow.report.wording import capital, counted, listed, p_value, percent
from sdaflow.results import LEFT_OUT, Results
from sdaflow.stats.pooling import DIFFER
from sdaflow.stats.replication import COHORTS_DIFFER, HOLDS, NOT_MEASURED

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
# Evidence is thin unless the gate or the overall test reaches this, or a finding replicates.
CONVINCING = 0.01
NAMED, COMPARED, SHOWN_NARROW, SHOWN_PROGRAMS = 3, 200, 7, 3


def _rank(note: Note) -> tuple[int, bool, bool]:
    return GRAVE.index(note.code) if note.code in GRAVE else len(GRAVE), bool(note.cohort), note.topic != "design"


def warnings_of(results: Results, pool: Sequence[str]) -> tuple[list[str], list[str]]:
    """The grave ones, and the others. A replication cohort's own fault voids only its replication."""
    notes = sorted((note for note in results.account if note.warning), key=_rank)
    grave = [note.text for note in notes if note.code in GRAVE and note.cohort in ("", *pool)]
    return grave, [note.text for note in notes if note.text not in grave]


def _caveat(view: View, findings: list[ListedFinding]) -> str:
    """What holds for any list of findings."""
    if not findings:
        return ""
    text = "A finding is a link, not a cause" + ("." if view.given else ", and no covariate was allowed for.")
    if any(one.estimate for one in findings):
        chosen = "These cohorts chose the findings, so their" if view.pool else "This cohort chose the findings, so its"
        text += f" {chosen} estimates tend to be too large{': go by the replication' * bool(view.further)}."
    return text


def is_thin(view: View, findings: list[ListedFinding]) -> bool:
    """One study in ten finds something in pure noise, and nearly always with such evidence."""
    p_values = [p for p in (view.gate_p_value, view.overall_test.get("p_value")) if p is not None]
    replicated = any(one.adds(cohort) for one in findings for cohort in view.further)
    return bool(findings and p_values) and min(p_values) > CONVINCING and not replicated


def _nothing(view: View) -> tuple[str, str]:
    verdict = (
        "Nothing could be pinned down, though there is a link." if prediction.tells(view) else "Nothing was found."
    )
    no_proof = "That is no proof of absence: `self_check: true` tells what size would have been found."
    sentences = [
        f"No finding reaches a false discovery rate of {percent(view.fdr)}.",
        accounting(view, []),
        self_check.power_sentence(view) if view.self_check else no_proof,
    ]
    return verdict, " ".join(filter(None, sentences))


def _others(best: ListedFinding, others: list[ListedFinding]) -> list[str]:
    hidden, others = sum(one.given_others for one in others), [one for one in others if not one.given_others]
    sentences, programs = [], [one for one in others if one.is_program]
    if narrow := [one.name.removesuffix(" …") for one in others if not one.is_program]:
        sentences.append(f"Next {'comes' if len(narrow) == 1 else 'come'} {listed(narrow, NAMED)}.")
    if programs:
        named = [one.set_name for one in programs if one.set_name][:NAMED]
        among = f"{':' if len(named) == len(programs) else ', among them'} {'; '.join(named)}" if named else ""
        noun, verb = "more " * best.is_program + "broad program", "adds" if len(programs) == 1 else "add"
        sentences.append(f"{counted(len(programs), noun)} {verb} to that{among}.")
    if hidden:
        sentences.append(f"{hidden:,} more {'shows' if hidden == 1 else 'show'} only given the others.")
    return sentences


def what(view: View, findings: list[ListedFinding], has_grave_warning: bool) -> Answer:
    """If another will do, it leads neither with a finding that shows only given the others nor with a diffuse one."""
    question = "What was found?"
    if not findings:
        return Answer(question, *_nothing(view))
    best, thin = min(findings, key=lambda one: (one.given_others, one.is_diffuse)), is_thin(view, findings)
    name = best.name if best.noun not in ("program", "module") else f"the {best.name}"
    name = f"a {best.noun}: {best.name}" if best.set_name else name
    verdict = f"{len(findings):,} findings, led by {name}" if len(findings) > 1 else f"1 finding, {name}"
    details = [f"Its direction: {best.direction}."]
    if best.estimate:
        details = [f"For one standard deviation more of it, the {best.unit} is {best.estimate.text('95% interval ')}."]
    details += [f"A finding is listed here because its effect differs by {view.modifier}."] * bool(view.modifier)
    details += [f"{capital(remark)}." for remark in best.remarks]
    details += ["A program is a broad pattern that many genes follow."] * best.is_program
    details += [*_others(best, [one for one in findings if one is not best]), accounting(view, findings)]
    if thin:
        evidence = p_value(view.overall_test["p_value"] if view.gate_p_value is None else view.gate_p_value, "p")
        details.insert(0, f"This may well be chance: the evidence for any finding at all is thin ({evidence}).")
    hedge = "Perhaps " if thin else "In doubt: " if has_grave_warning else ""
    return Answer(question, f"{hedge}{verdict.removesuffix(' …')}.", " ".join(filter(None, details)))


def _across_the_pool(view: View, findings: list[ListedFinding]) -> tuple[str, str]:
    """A small cohort often points the other way by chance, so the cohorts are counted and need not all agree."""
    best, verdict = findings[0], "It was not tested outside the pool."
    own = [it.estimate.is_up for it in best.own_cohorts.values() if it.estimate]
    if best.estimate and len(own) > 1:
        which = "The strongest finding" if findings[1:] else "The finding"
        verdict = f"{which} points the same way in {own.count(best.estimate.is_up)} of {len(own)} pooled cohorts."
    differing = sum(one.heterogeneity < DIFFER for one in findings)
    details = [f"The size differs between the cohorts for {differing} of {counted(len(findings), 'finding')}."]
    if carried := [f"{one.id} ({one.carried_by})" for one in findings if one.carried_by]:
        details.append(f"One cohort alone carries {listed(carried, NAMED)}.")
    return verdict, " ".join([*details, "These cohorts chose the findings, so that is no replication."])


def _replicated(view: View, findings: list[ListedFinding]) -> tuple[str, list[str]]:
    """From the verdicts that the list of findings shows beside their estimates."""
    place = f"the {len(view.further)} replication cohorts together" if view.further[1:] else view.further[0]
    if not findings:
        return f"There was no finding to test in {place.removesuffix(' together')}.", []
    if not (name := replication_name(view)):  # older results have only the test given the other discoveries
        held = {cohort: sum(one.adds(cohort) for one in findings) for cohort in view.further}
        return " ".join(
            f"In {it}, {count} of {counted(len(findings), 'finding')} replicated." for it, count in held.items()
        ), []
    verdicts = Counter(one.replicated.verdict if one.replicated else NOT_MEASURED for one in findings)
    held_alone, adding = verdicts.pop(HOLDS, 0), sum(one.adds(name) for one in findings)
    verb = "holds on its own" if held_alone == 1 else "hold on their own"
    others = [f"{count} “{verdict}”" for verdict, count in verdicts.most_common()]
    details = [f"The {'other verdicts' if held_alone else 'verdicts'}: {listed(others)}."] * bool(others)
    for one in [one for one in findings if one.replicated and one.replicated.verdict == COHORTS_DIFFER][:NAMED]:
        count = sum(one.cohorts[cohort].verdict == HOLDS for cohort in view.further)
        details += [f"{one.id} holds in {count} of the {len(view.further)}."] * bool(count)
    if findings[1:] and (held_alone or adding):
        details.append(f"By a separate test, {adding} {'adds' if adding == 1 else 'add'} to the other findings there.")
    return f"In {place}, {held_alone} of {counted(len(findings), 'finding')} {verb}.", details


def holds(view: View, findings: list[ListedFinding]) -> Answer:
    question = "Does it hold in another cohort?"
    if view.further:
        verdict, details = _replicated(view, findings)
        measured = [name for name in view.further if len(prediction.estimates_in(view, name))]
        if len(measured) == 1:
            details.append(f"For prediction in {measured[0]}, {prediction.performance(view, measured[0])}.")
        elif measured:
            values = [f"{prediction.best_in(view, name)['value']:z.2f} in {name}" for name in measured]
            details.append(f"Prediction's {prediction.measure_scale(view).name} is {listed(values)}.")
        return Answer(question, verdict, " ".join(details))
    if view.pool and findings:
        return Answer(question, *_across_the_pool(view, findings))
    advice = "To test it, name a cohort that has this outcome under `replication`."
    skipped = [note.text for note in view.account if note.topic == "replication" and note.warning]
    return Answer(question, "This was not tested.", " ".join(skipped) or advice)


def _measure(view: View) -> str:
    if view.prediction.empty:
        return ""
    cohort = prediction.leading_cohort(view)
    measure = f"{prediction.measure_scale(view).name} {prediction.best_in(view, cohort)['value']:z.2f}"
    return measure + " in left-out cohorts" * (cohort == LEFT_OUT)


def _headline(view: View, findings: list[ListedFinding], has_grave_warning: bool) -> str:
    found = counted(len(findings), "finding") if findings else "No finding"
    samples = f"{view.adata.n_obs:,} samples" + f" of {len(view.pool)} cohorts" * bool(view.pool)
    rate = "each kind at an FDR" if view.calibrated else "at a nominal FDR"
    text = (
        f"{found} for {view.outcome_name} in {samples}, {rate if view.gate_p_value is None else 'at an FDR'} "
        f"of {percent(view.fdr)}."
    )
    text += " The evidence is thin." * is_thin(view, findings)
    text += " A warning puts this in doubt." * bool(findings and has_grave_warning)
    return f"{capital(_measure(view))}. {text}" if prediction.leading_cohort(view) == LEFT_OUT else text


def _comparison(view: View) -> str | None:
    """Why an analysis by the published procedure is not the one to read."""
    if view.calibrated:
        return None
    text = "For comparison only: this is the paper's own procedure, whose false discovery rate is not assured."
    if view.self_check and not view.self_check["passed"]:
        text += " Here its self-check finds too many false discoveries, which the default method is built to avoid."
    return text


def _line(finding: ListedFinding) -> dict[str, str]:
    again = finding.replicated
    held = [f"replication: {again.verdict}" + (f", {again.estimate.text()}" if again.estimate else "")] if again else []
    return {
        "id": finding.id,
        "title": finding.title,
        "effect": finding.effect or finding.direction,
        "remarks": "; ".join([*finding.remarks, *held]),
    }


def shared_summary(results: Results, answers: Sequence[Answer], grave: list[str], others: list[str]) -> dict[str, Any]:
    """The keys that an analysis and a scan fill alike. A failed self-check is a grave warning."""
    check = results.self_check
    grave = [*grave, self_check.verdict(results)] if check and not check["passed"] else grave
    return {
        "answers": [answer._asdict() for answer in answers],
        "sentences": [" ".join(filter(None, answer)) for answer in answers],
        "grave": grave,
        "warnings": [*grave, *others],
        "levels": list(results.settings["fdr"]),
        "self_check": ("passed" if check["passed"] else "failed") if check else "not run",
    }


def summary_of(view: View, name: str, findings: list[ListedFinding]) -> dict[str, Any]:
    """In plain values, for a JSON file. A pool's figure from the cohorts that were left out comes first."""
    grave, others = warnings_of(view, view.pool)
    answers, predicted = (
        [what(view, findings, bool(grave)), holds(view, findings)],
        prediction.how_well(view, bool(grave)),
    )
    predicted = predicted._replace(detail=f"{predicted.detail} {panel.summary_sentence(view)}".strip())
    if not view.modifier:
        answers.insert(int(prediction.leading_cohort(view) != LEFT_OUT), predicted)
    narrow = [one for one in findings if not one.is_program]
    return shared_summary(view, answers, grave, others if view.calibrated else [NOT_ASSURED, *others]) | {
        "name": name,
        "headline": _headline(view, findings, bool(grave)),
        "comparison": _comparison(view),
        "caveat": _caveat(view, findings),
        "findings": list(map(_line, leading(findings, SHOWN_NARROW, SHOWN_PROGRAMS))),
        "has_sizes": any(one.estimate for one in findings),
        "narrow": len(narrow),
        "programs": len(findings) - len(narrow),
        "outcome": view.outcome_name,
        "covariates": view.covariates,
        "method": view.settings["procedure"]["method"],
        "samples": view.adata.n_obs,
        "prediction": _measure(view),
        # By their leads, as two analyses seldom find the very same set.
        "selected": [view.labels[one.main.lead] for one in narrow[:COMPARED]],
    }


# This many probes associated on their own make a shared signal, not a few weak ones.
MANY = 10
# The shared pattern is sought in at most this many of them.
STRONGEST = 2000


def _shared_signal(view: View, groups: list[ListedFinding]) -> str:
    top = view.associated[:STRONGEST]
    values = view.adata.X[np.ix_(drawn_samples(np.zeros(view.adata.n_obs)), top)].astype(float)
    scores = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
    variances = np.linalg.eigvalsh(scores @ scores.T if len(scores) < len(top) else scores.T @ scores)
    strongest = view.adata.var["spearman_rho"].iloc[top].abs().max()
    reach = "" if np.isnan(strongest) else f", with correlations up to {strongest:.2f}"
    allowing = " once the covariates are allowed for" if view.covariates else ""
    grouped = " The groups that were found add to what is shared; they are not all of it."
    return (
        f"The information is shared by many interchangeable probes. {len(view.associated):,} are associated with "
        f"{view.outcome_name} on their own{allowing}{reach}, and one pattern accounts for "
        f"{100 * variances[-1] / variances.sum():.0f}% of their variation. Leave any one out, "
        "and the others tell nearly as much. So expression does carry information on the outcome, but this cohort "
        "cannot pin it on one probe."
    ) + (grouped if groups else "")


def _groups_hold_the_signal(view: View, groups: list[ListedFinding]) -> bool:
    """Whether the listed groups and signals account for the probes that are associated on their own."""
    members = [probe for one in groups for part in (one.main, *one.support) for probe in part.probes]
    outside = len(np.setdiff1d(view.associated, members))
    return len(members) > 0 and outside < max(MANY, len(view.associated) / 2)


def explanation(view: View, findings: list[ListedFinding]) -> dict[str, Any] | None:
    if view.modifier or any(len(one.main.probes) == 1 for one in findings):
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
            "For markers, use the probes associated on their own. associations.tsv lists them.",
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
        explained = view.covariates and (view.adata.var["marginal_q_value"] <= view.fdr).any()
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

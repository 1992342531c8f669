"""The answer in plain sentences."""

from collections import Counter
from typing import Any

import numpy as np

from sdaflow.report.rendering import counted, listed, percent
from sdaflow.report.view import View, kind_noun, kind_title

# This many probes associated on their own make a shared signal, not a few weak ones.
MANY = 10
NOT_ASSURED = (
    "This analysis uses the published procedure, whose false discovery rate is not assured on real expression data."
)


def counts(view: View) -> list[dict[str, Any]]:
    """One row for each way of being selected, with the count at each FDR level."""
    probes = view.adata.var

    def row(title: str, q_values: Any, tested: int) -> dict[str, Any]:
        return {"title": title, "tested": tested, "found": [int((q_values <= level).sum()) for level in view.levels]}

    rows = [row("Probes, on their own", probes["marginal_q_value"], len(probes))]
    rows += [
        row(kind_title(str(kind)), part["q_value"], len(part)) for kind, part in view.groups.groupby("kind", sort=False)
    ]
    return [*rows, row("Probes, given all others", probes["q_value"], int(probes["tested"].sum()))]


def selected_groups(view: View) -> list[str]:
    """Counted by noun. A module found at both resolutions counts once."""
    selected = view.groups[view.groups["selected"]]
    distinct = {
        (kind_noun(kind), members if kind_noun(kind) == "module" else (kind, name))
        for kind, name, members in selected[["kind", "group_id", "members"]].to_numpy()
    }
    found = Counter(noun for noun, _ in distinct)
    return [counted(found[noun], noun) for noun in dict.fromkeys(map(kind_noun, view.groups["kind"].unique()))]


def headline(view: View) -> str:
    found = listed([counted(int(view.adata.var["selected"].sum()), "probe"), *selected_groups(view)])
    return (
        f"{found} selected for {view.outcome_name} at an FDR of {percent(view.levels[0])}, in "
        f"{view.adata.n_obs:,} samples."
    )


def _interval(estimate: dict[str, float]) -> str:
    return f"95% interval {estimate['low']:.0%} to {estimate['high']:.0%}"


def self_check_sentences(view: View) -> list[str]:
    check = view.self_check
    if not check:
        return ["The self-check was not run, so the error rate was not measured on this cohort."]
    runs, alarm, fdr = check["runs"], check["false_alarm"], check["fdr"]
    verdict = (
        "The self-check passed: it found no sign that the error rate is too high on this cohort."
        if check["passed"]
        else "The self-check FAILED: on this cohort the analysis makes more false discoveries than it should. "
        "Do not rely on its selections."
    )
    return [
        verdict,
        f"With the outcome shuffled, {round(alarm['value'] * runs)} of {runs} runs gave a discovery "
        f"({_interval(alarm)}); at most {percent(check['level'])} should.",
        f"With probes planted, the false discovery rate was {fdr['value']:.0%} ({_interval(fdr)}).",
        power_sentence(view),
        *(["The check is of single probes, not of groups."] if len(view.groups) else []),
    ]


def power_sentence(view: View) -> str:
    check = view.self_check
    if check["detectable_share"] is None:
        strongest = check["power"][-1]
        found = f"found only {percent(strongest['value'])} of the time" if strongest["value"] else "never found"
        return (
            f"This cohort is small for the task: even a planted probe that explained {percent(strongest['share'])} of "
            f"the outcome's variance was {found}."
        )
    return (
        f"To be found half of the time here, a probe must explain about {100 * check['detectable_share']:.2g}% of the "
        f"outcome's variance, as one of {check['planted_probes']} such probes."
    )


def _shared_signal(view: View) -> str:
    top = view.associated[:2000]
    values = view.adata.X[:, top].astype(float)
    singular = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0), compute_uv=False)
    strongest = view.adata.var["spearman_rho"].iloc[top].abs().max()
    reach = "" if np.isnan(strongest) else f", with correlations up to {strongest:.2f}"
    allowing = " once the covariates are allowed for" if view.outcome["covariates"] else ""
    grouped = " The selected groups add to that shared signal; they are not all of it."
    return (
        f"The signal is shared by many interchangeable probes. {len(view.associated):,} are associated with "
        f"{view.outcome_name} on their own{allowing}{reach}, and one pattern accounts for "
        f"{100 * singular[0] ** 2 / (singular**2).sum():.0f}% of their variation. Leave any one out, "
        "and the others tell nearly as much. So expression does carry information on the outcome, but this cohort "
        "cannot pin it on one probe."
    ) + (grouped if view.groups["selected"].any() else "")


def _groups_hold_the_signal(view: View) -> bool:
    """Whether the selected groups account for the probes that are associated on their own."""
    members = view.members.take(np.flatnonzero(view.groups["selected"])).values
    outside = len(np.setdiff1d(view.associated, members))
    return len(members) > 0 and outside < max(MANY, len(view.associated) / 2)


def explanation(view: View) -> dict[str, Any] | None:
    """Why no single probe was selected, and what to try."""
    if view.adata.var["selected"].any():
        return None
    more_samples = "Add samples, for example by pooling cohorts with the cohort as a covariate."
    associated = len(view.associated)
    pathways = "Test pathways or cell-type signatures, by naming a GMT file in `groups`."
    if _groups_hold_the_signal(view):
        why = (
            "The signal is carried by a group of probes that stand in for one another. None of them is needed "
            "given the rest, so none is selected alone; the group as a whole is."
        )
        tries = []
    elif associated >= MANY:
        why = _shared_signal(view)
        tries = [
            "For markers or prediction, use the probes associated on their own. The table of probes lists them first.",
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
    else:
        explained = view.outcome["covariates"] and (view.adata.var["marginal_q_value"] <= view.levels[0]).any()
        why = "There is no sign of a signal: no probe is associated with the outcome even on its own"
        why += ", once the covariates are allowed for." if explained else "."
        if view.self_check and view.self_check["detectable_share"] is None:
            why += " That is no proof of absence, as there are too few samples for all but very large effects."
        tries = ["Check under Data quality that the right samples and outcome were read.", pathways, more_samples]
    if view.groups["selected"].any():
        tries.insert(0, "Follow up a selected group's members together. These data cannot say which of them matters.")
    if not view.settings["groups"]:
        tries.insert(0, "Test modules of co-expressed probes, with `groups: [modules]`.")
    if not view.adata.var["tested"].all():
        tries.insert(0, "Test every probe, with `screen: all`; the prefilter can drop the ones that matter.")
    return {"why": why, "tries": tries}


def warnings(view: View) -> list[str]:
    failed = self_check_sentences(view)[:1] if view.self_check and not view.self_check["passed"] else []
    return [*failed, *([] if view.calibrated else [NOT_ASSURED]), *(note.text for note in view.account if note.warning)]

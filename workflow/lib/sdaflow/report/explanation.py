"""Why no single probe is a finding, and what to try."""

from typing import Any

import numpy as np

from sdaflow.report.answers import is_thin
from sdaflow.report.findings import ListedFinding
from sdaflow.report.outcome_plots import drawn_samples
from sdaflow.report.prediction import tells
from sdaflow.report.view import View, kind_noun
from sdaflow.report.wording import counted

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

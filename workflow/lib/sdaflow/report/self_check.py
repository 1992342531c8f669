"""What the self-check measured, in words."""

from typing import Any

from sdaflow.pipeline.self_check import LIST
from sdaflow.report.view import View, kind_title, listed, percent


def _kind_name(kind: str) -> str:
    if name := {LIST: "the list of findings", "probes": "single probes", "signals": "signals"}.get(kind):
        return name
    return kind_title(kind)[0].lower() + kind_title(kind)[1:]


def _interval(estimate: dict[str, float]) -> str:
    return f"{estimate['value']:.0%} ({estimate['low']:.0%} to {estimate['high']:.0%})"


def checks_the_list(view: View) -> bool:
    """Before format 3, each kind passed or failed on its own."""
    return view.self_check.get("of") == LIST


def _kinds(view: View) -> dict[str, dict[str, Any]]:
    """Format 1 checked the probes alone."""
    return dict(view.self_check.get("kinds") or {"probes": view.self_check})


def verdict(view: View) -> str:
    check = view.self_check
    if not check:
        return "The self-check was not run, so the error rate was not measured on this cohort."
    failed = [_kind_name(kind) for kind, rates in _kinds(view).items() if not rates["passed"]]
    if check["passed"]:
        text = "The self-check passed: on this cohort it saw no sign that too many findings are false."
        return text + (f" But the table of {listed(failed)} has too many false selections." if failed else "")
    if checks_the_list(view) or len(failed) == len(_kinds(view)):
        return "The self-check FAILED: on this cohort too many findings are false. Do not rely on them."
    return (
        f"The self-check FAILED for {listed(failed)}: on this cohort too many of them are false, so do not rely on "
        "them. The other kinds passed."
    )


def rows(view: View) -> list[dict[str, Any]]:
    if not view.self_check:
        return []
    of_list = {LIST: view.self_check} if checks_the_list(view) else {}
    return [
        {
            "title": _kind_name(kind)[0].upper() + _kind_name(kind)[1:],
            "runs": rates["runs"],
            "false_alarm": _interval(rates["false_alarm"]),
            "fdr": _interval(rates["fdr"]),
            "result": "passed" if rates["passed"] else "failed",
        }
        for kind, rates in (of_list | _kinds(view)).items()
    ]


def power_sentence(view: View) -> str:
    check = view.self_check
    if check["detectable_share"] is None:
        strongest = check["power"][-1]
        found = f"found only {percent(strongest['value'])} of the time" if strongest["value"] else "never found"
        return (
            f"This cohort is too small to say much: even a planted probe that explained {percent(strongest['share'])} "
            f"of the outcome's variance was {found}."
        )
    return (
        f"To be found half of the time here, a probe must explain about {100 * check['detectable_share']:.2g}% of the "
        f"outcome's variance (a correlation of {check['detectable_share'] ** 0.5:.2f}), as one of "
        f"{check['planted_probes']} such probes. Weaker effects may well have been missed."
    )


def scope(view: View) -> list[str]:
    """What the check did, and what it left out."""
    check, kinds = view.self_check, _kinds(view)
    sentences = [f"Neither rate should be clearly above {percent(check['level'])}; 95% intervals are in brackets."]
    if check.get("background_runs"):
        sentences.append(f"{check['background_runs']} of the planted outcomes also had a broad background.")
    if "signals" in kinds:
        sentences.append(
            f"To save time, signals were checked on {kinds['signals']['runs']} outcomes of each sort, with shorter "
            f"chains of {check['signal_rounds']} rounds."
        )
    if len(view.groups) and len(kinds) == 1:
        sentences.append("The check is of single probes, not of groups.")
    if checks_the_list(view):
        sentences.append("The list decides whether the check passes; the other rows are for each kind's own table.")
    if checks_the_list(view) and len(view.programs):
        sentences.append("A program counts for a shuffled outcome, but is neither true nor false for a planted one.")
    elif len(view.programs):
        sentences.append("Programs are not part of the check: their p-values are calibrated by permutation.")
    return sentences

"""What the self-check of an analysis or a scan measured, in words and in figures."""

from typing import Any

from sdaflow.pipeline.self_check import LIST
from sdaflow.report.canvas import INK, Picture
from sdaflow.report.charts import GREY, Axis, Chart
from sdaflow.report.view import kind_title
from sdaflow.report.wording import capital, listed, percent
from sdaflow.results import Results


def _kind_name(kind: str) -> str:
    if name := {LIST: "the list of findings", "probes": "single probes", "signals": "signals"}.get(kind):
        return name
    return kind_title(kind)[0].lower() + kind_title(kind)[1:]


def _interval(estimate: dict[str, float]) -> str:
    return f"{estimate['value']:.0%} ({estimate['low']:.0%} to {estimate['high']:.0%})"


def checks_the_list(results: Results) -> bool:
    """Before format 3, each kind passed or failed on its own."""
    return results.self_check.get("of") == LIST


def _kinds(results: Results) -> dict[str, dict[str, Any]]:
    """Format 1 checked the probes alone."""
    return dict(results.self_check.get("kinds") or {"probes": results.self_check})


def verdict(results: Results) -> str:
    check = results.self_check
    if not check:
        return "The self-check was not run, so the error rate was not measured on this cohort."
    failed = [_kind_name(kind) for kind, rates in _kinds(results).items() if not rates["passed"]]
    if check["passed"]:
        text = "The self-check passed: on this cohort it saw no sign that too many findings are false."
        return text + (f" But the table of {listed(failed)} has too many false selections." if failed else "")
    if checks_the_list(results) or len(failed) == len(_kinds(results)):
        return "The self-check FAILED: on this cohort too many findings are false. Do not rely on them."
    return (
        f"The self-check FAILED for {listed(failed)}: on this cohort too many of them are false, so do not rely on "
        "them. The other kinds passed."
    )


def self_check_method(results: Results, of: str = "the list of findings", null: str = "permuted") -> str:
    """The methods' sentence."""
    if not (check := results.self_check):
        return ""
    signals, of_list = check.get("kinds", {}).get("signals"), checks_the_list(results)
    fewer = f" ({signals['runs']} of each for signals, with shorter chains)" if signals else ""
    above = "above the nominal level" + ("" if of_list else " for at least one kind")
    result = "compatible with the nominal level" if check["passed"] else above
    return (
        f"The error rate{f' of {of}' * of_list} was checked on {check['runs']} {null} and {check['runs']} planted "
        f"outcomes on the same matrix{fewer}, and was {result}."
    )


def rows(results: Results) -> list[dict[str, Any]]:
    if not results.self_check:
        return []
    of_list = {LIST: results.self_check} if checks_the_list(results) else {}
    return [
        {
            "title": capital(_kind_name(kind)),
            "runs": rates["runs"],
            "false_alarm": _interval(rates["false_alarm"]),
            "fdr": _interval(rates["fdr"]),
            "result": "passed" if rates["passed"] else "failed",
        }
        for kind, rates in (of_list | _kinds(results)).items()
    ]


def power_sentence(results: Results) -> str:
    check = results.self_check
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


def scope(results: Results) -> list[str]:
    """What the check did, and what it left out."""
    check, kinds = results.self_check, _kinds(results)
    sentences = [f"Neither rate should be clearly above {percent(check['level'])}; 95% intervals are in brackets."]
    if check.get("background_runs"):
        sentences.append(f"{check['background_runs']} of the planted outcomes also had a broad background.")
    if "signals" in kinds:
        sentences.append(
            f"To save time, signals were checked on {kinds['signals']['runs']} outcomes of each sort, with shorter "
            f"chains of {check['signal_rounds']} rounds."
        )
    if len(results.groups) and len(kinds) == 1:
        sentences.append("The check is of single probes, not of groups.")
    if checks_the_list(results):
        sentences.append("The list decides whether the check passes; the other rows are for each kind's own table.")
    if check.get("judges_programs") and len(results.programs):
        sentences.append(
            "A listed program is false unless it adds to the planted signal that the other findings explain."
        )
    elif checks_the_list(results) and len(results.programs):
        sentences.append("A program counts for a shuffled outcome, but is neither true nor false for a planted one.")
    elif len(results.programs):
        sentences.append("Programs are not part of the check: their p-values are calibrated by permutation.")
    return sentences


def _band(
    chart: Chart, x: list[float], estimates: list[dict[str, float]], label: str = "", dashed: bool = False
) -> None:
    value, low, high = ([estimate[part] for estimate in estimates] for part in ("value", "low", "high"))
    chart.band(x, low, high, GREY)
    chart.line(x, value, INK, label, dashed)


def pictures(results: Results) -> list[Picture]:
    if not (check := results.self_check):
        return []
    levels, shares = [row["level"] for row in check["curve"]], [row["share"] for row in check["power"]]
    errors = Chart(
        Axis.over("FDR level asked for", 0, levels, percent=True), Axis.over("Rate measured", 0, 1, percent=True)
    )
    errors.guide()
    _band(errors, levels, [row["false_alarm"] for row in check["curve"]], "shuffled: any discovery", dashed=True)
    _band(errors, levels, [row["fdr"] for row in check["curve"]], "planted: FDR")
    across = Axis.over("Outcome variance explained by the probe", shares, percent=True)
    power = Chart(across, Axis.over("Planted probes found", 0, 1, percent=True))
    _band(power, shares, check["power"])
    title = f"Self-check: errors of {'the findings' if checks_the_list(results) else 'single probes'}"
    return [
        errors.picture("self_check_errors", title, "Both 95% bands should reach the grey line or lie below it."),
        power.picture(
            "self_check_power", "Self-check: power", f"At an FDR of {percent(check['level'])}, with a 95% band."
        ),
    ]

"""What the commands print. Users' text is never read as markup or as terminal codes."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from sdaflow.common.notes import Note

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str, style: str = "", *, error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text(_CONTROL.sub("\ufffd", text), style))


def show_problems(problems: Iterable[str]) -> None:
    for problem in problems:
        say(f"Error: {problem}", "red", error=True)


def show_findings(sections: Mapping[str, list[Note]]) -> None:
    for title, notes in sections.items():
        say(title, "bold")
        for note in notes:
            say(f"  Warning: {note.text}" if note.warning else f"  {note.text}", "yellow" if note.warning else "")


def _show_list(summary: Mapping[str, Any]) -> None:
    shown = summary.get("findings", [])
    if len(shown) > 1:  # the sentences have told the first
        say(
            "  Findings"
            + (", with their effect for one standard deviation (95% interval):" if summary["has_sizes"] else ":")
        )
        for finding in shown:
            remarks = f"; {finding['remarks']}" if finding["remarks"] else ""
            say(f"    {finding['id']:<4}{finding['title']}: {finding['effect']}{remarks}")
        if more := summary["narrow"] + summary["programs"] - len(shown):
            say(f"    and {more:,} more in findings.tsv")
    if summary.get("caveat"):
        say(f"  {summary['caveat']}")


def _show_summary(summary: Mapping[str, Any], report: Path) -> None:
    """A warning that can void the answer comes before it."""
    grave = summary.get("grave", [])
    say(f"{summary['name']}: {summary['headline']}", "bold")
    for warning in grave:
        say(f"  Warning: {warning}", "bold yellow")
    for sentence in summary.get("sentences", []):
        say(f"  {sentence}")
    _show_list(summary)
    for warning in summary["warnings"][len(grave) :]:
        say(f"  Warning: {warning}", "yellow")
    say(f"  Report: {report}")


def show_summaries(summaries: Mapping[Path, Mapping[str, Any]]) -> None:
    """By the path of the report. Analyses that are there only for comparison come last, and in short."""
    comparisons = {report: summary for report, summary in summaries.items() if summary.get("comparison")}
    if len(comparisons) == len(summaries):  # there is nothing to compare them with
        comparisons = {}
    for report, summary in summaries.items():
        if report not in comparisons:
            _show_summary(summary, report)
    for report, summary in comparisons.items():
        say(f"{summary['name']}: {summary['headline']}\n  {summary['comparison']}\n  Report: {report}", "dim")

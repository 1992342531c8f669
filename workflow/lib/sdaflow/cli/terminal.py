"""What the commands print. Users' text is never read as markup or as terminal codes.

A run's progress is a live row for each analysis on a terminal, and elsewhere a line for each step.
It is worked out from Snakemake's jobs: those to do, and each one's start and end. A rule is shown by the first clause
of its docstring, and counts for as much as its resource `effort`.
"""

import re
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sdaflow.common.notes import Note
from sdaflow.runtime.layout import RUNNING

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


# The pace of the first few steps says little, unless they are long.
EFFORT_BEFORE_ESTIMATE, SECONDS_BEFORE_ESTIMATE = 10, 20
MOST_BEFORE_THE_END = 0.9  # of a job, as more may follow its loop


@dataclass
class ShownJob:
    number: int
    rule: str
    docstring: str
    wildcards: dict[str, str]
    log: str
    effort: float  # of all its shards together
    unplanned: float  # for a checkpoint, the effort of the jobs that it may bring
    rows: list[str]  # the analyses that wait for it
    done: float = 0  # never falls
    latest: float = 0  # starts again with each of a step's long loops
    started: bool = False
    finished: bool = False

    @property
    def label(self) -> str:
        clause = re.split(r"[.,:;](?:\s|$)", self.docstring)[0]
        return clause or self.rule.replace("_", " ").capitalize()

    @property
    def parts(self) -> int:
        shard = re.fullmatch(r"\d+-of-(\d+)", self.wildcards.get("part", ""))
        return int(shard[1]) if shard else 1

    def look(self) -> None:
        """A job reports its own progress in a file beside its log."""
        with suppress(OSError, ValueError):
            self.latest = float(Path(self.log).with_suffix(RUNNING).read_text(encoding="utf-8"))
            self.done = max(self.done, min(self.latest, MOST_BEFORE_THE_END))


def _worked(jobs: list[ShownJob]) -> float:
    return sum(job.effort * job.done / job.parts for job in jobs)


@dataclass
class ProgressRow:
    jobs: list[ShownJob] = field(default_factory=list)
    share: float = 0  # never falls

    @property
    def unplanned(self) -> float:
        return max((job.unplanned for job in self.jobs), default=0)

    @property
    def effort_left(self) -> float:
        return sum(job.effort * (1 - job.done) / job.parts for job in self.jobs) + self.unplanned

    def advance(self) -> None:
        if worked := _worked(self.jobs):
            self.share = max(self.share, worked / (worked + self.effort_left))

    def describe(self, job: ShownJob) -> str:
        if job.parts > 1 or "batch" in job.wildcards:
            shards = [other.finished for other in self.jobs if other.rule == job.rule]
            return f"{job.label}, {sum(shards)} of {len(shards)} shards done"
        return f"{job.label}, {job.latest:.0%}" if 0 < job.latest < 1 else job.label

    @property
    def activity(self) -> str:
        if running := [job for job in self.jobs if job.started and not job.finished]:
            return self.describe(max(running, key=lambda job: job.effort))
        return "Waiting" if self.effort_left > 0 else "Done"


class RunState:
    def __init__(self) -> None:
        self.started: float | None = None
        self.jobs: dict[int, ShownJob] = {}
        self.rows: dict[str, ProgressRow] = {}
        self._new_plan: list[ShownJob] = []

    def _take_up_plan(self) -> None:
        """Jobs that have begun stay, so a second attempt keeps the place that the first had reached."""
        begun = {number: job for number, job in self.jobs.items() if job.started}
        for job in begun.values():
            if job.finished:  # a checkpoint's jobs are in this plan
                job.unplanned = 0
        for job in self._new_plan:
            if job.number in begun:  # more analyses may now be known to share it
                begun[job.number].rows = job.rows
        self.jobs, self._new_plan = {job.number: job for job in self._new_plan} | begun, []
        for name in sorted({name for job in self.jobs.values() for name in job.rows}):
            self.rows.setdefault(name, ProgressRow()).jobs = [job for job in self.jobs.values() if name in job.rows]

    def read(self, event: Mapping[str, Any]) -> ShownJob | None:
        """Returns the job that has started or ended, if it is known."""
        if "planned" in event:
            self._new_plan.append(ShownJob(**event["planned"]))
            return None
        self.started = self.started or time.monotonic()
        if self._new_plan:
            self._take_up_plan()
        job = self.jobs.get(event["started"] if "started" in event else event["finished"])
        if job:
            job.started = True
            if "finished" in event:
                job.done, job.finished = 1, True
            for name in job.rows:
                self.rows[name].advance()
        return job

    def look(self) -> None:
        for job in self.jobs.values():
            if job.started and not job.finished:
                job.look()
        for row in self.rows.values():
            row.advance()

    def seconds_left(self, name: str) -> float | None:
        """At the run's pace so far. Analyses share the cores, so each also waits for a like part of the others."""
        worked = _worked(list(self.jobs.values()))
        if not (self.started and worked) or self.rows[name].unplanned:
            return None
        elapsed, own = time.monotonic() - self.started, self.rows[name].effort_left
        if worked < EFFORT_BEFORE_ESTIMATE and elapsed < SECONDS_BEFORE_ESTIMATE:
            return None
        return elapsed * sum(min(row.effort_left, own) for row in self.rows.values()) / worked


BAR_WIDTH, TIME_WIDTH, FRAMES_PER_SECOND = 12, 17, 3
ROUNDED_SECONDS = 5


def time_left(seconds: float | None) -> str:
    if not seconds:
        return ""
    if seconds < 60:
        return f"about {max(round(seconds / ROUNDED_SECONDS), 1) * ROUNDED_SECONDS} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 2 * 3600 else f"about {seconds / 3600:.0f} h left"


class Display:
    def __init__(self) -> None:
        self.state, self.said = RunState(), set[str]()
        self.changing = threading.Lock()  # the live rows are drawn by a thread of their own
        console = Console(stderr=True)
        self.live = None
        if console.is_terminal:
            self.live = Live(
                console=console, get_renderable=self.rows, refresh_per_second=FRAMES_PER_SECOND, transient=True
            )

    def __enter__(self) -> "Display":
        if self.live:
            self.live.start()
        return self

    def __exit__(self, *failure: object) -> None:
        if self.live:
            self.live.stop()

    def rows(self) -> Table | Text:
        table = Table.grid(padding=(0, 2))
        with self.changing:
            self.state.look()
            for name, row in self.state.rows.items():
                if any(job.started for job in row.jobs):
                    bar, left = ProgressBar(1, row.share, BAR_WIDTH), time_left(self.state.seconds_left(name))
                    figures = f"{row.share:4.0%}", Text(left.ljust(TIME_WIDTH), "dim")
                    table.add_row(Text(name, "bold"), bar, *figures, row.activity)
        return table if table.rows else Text("Running" if self.state.started else "Planning")

    def read(self, event: Mapping[str, Any]) -> None:
        with self.changing:
            job = self.state.read(event)
        if self.live or not job or not job.rows:
            return
        last = min(job.rows, key=lambda name: self.state.rows[name].share)
        share, left = self.state.rows[last].share, time_left(self.state.seconds_left(last))
        self.say_once(f"{', '.join(job.rows)}: {job.label}", f" ({share:.0%}{left and ', '}{left})")

    def say_once(self, line: str, figures: str = "") -> None:
        if line not in self.said:
            self.said.add(line)
            if self.live:  # above the rows
                self.live.console.print(Text(line + figures))
            else:
                say(line + figures, error=True)

"""One progress display, fed by the lines of Snakemake's log."""

import re
from collections import Counter
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from sdaflow.cli.terminal import say

STAGES = {
    "simulate_toy": "Making the toy cohort",
    "import_cohort": "Reading the files",
    "normalize": "Normalizing",
    "slice_outcome": "Slicing the outcome",
    "prefilter": "Ranking the probes",
    "define_groups": "Finding the groups",
    "fit_neighbourhoods": "Fitting neighbourhoods",
    "test_shard": "Testing",
    "self_check": "Self-check",
    "aggregate": "Aggregating knockoffs",
    "write_report": "Writing the report",
}
_STARTED = re.compile(r"(?:local)?(?:rule|checkpoint) (\w+):$")
_SHARD = re.compile(r"\s+output: (.*)/\d+-of-(\d+)\.npz$")
_FINISHED = re.compile(r"Finished jobid: \d+ \(Rule: (\w+)\)")
_STEPS = re.compile(r"(\d+) of (\d+) steps")


class RunState:
    """The stage that started last, and its shards."""

    def __init__(self) -> None:
        self.rule, self.steps = "", (0, 1)
        self.finished: Counter[str] = Counter()
        self.shards: dict[str, dict[str, int]] = {}

    def read(self, line: str) -> None:
        if (found := _STARTED.match(line)) and found[1] in STAGES:
            self.rule = found[1]
        elif found := _SHARD.match(line):
            self.shards.setdefault(self.rule, {})[found[1]] = int(found[2])
        elif found := _FINISHED.match(line):
            self.finished[found[1]] += 1
        elif found := _STEPS.match(line):
            self.steps = int(found[1]), int(found[2])

    def describe(self) -> str:
        total = sum(self.shards.get(self.rule, {}).values())
        shards = f": {self.finished[self.rule]} of {total} shards done" if total else ""
        return STAGES.get(self.rule, "Planning") + shards


class Display:
    """A live line on a terminal; elsewhere, a line for each change."""

    def __init__(self) -> None:
        self.state, self.shown = RunState(), ""
        console = Console(stderr=True)
        columns = SpinnerColumn(), TextColumn("{task.description:<48}"), BarColumn(20), TimeElapsedColumn()
        self.bar = Progress(*columns, console=console, transient=True) if console.is_terminal else None

    def __enter__(self) -> "Display":
        if self.bar:
            self.bar.add_task(self.state.describe())
            self.bar.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self.bar:
            self.bar.stop()

    def read(self, line: str) -> None:
        self.state.read(line)
        text, (done, total) = self.state.describe(), self.state.steps
        if self.bar:
            self.bar.update(self.bar.task_ids[0], description=text, completed=done, total=total + 1)
        elif text != self.shown and line.startswith(("    jobid", "Finished")):
            self.shown = text
            say(text, error=True)

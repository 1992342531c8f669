"""How far each analysis has come, from the starts and ends of Snakemake's jobs.

Snakemake's own count of jobs changes at every checkpoint. The stages of an analysis are known from the config.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sdaflow.config.settings import Analysis
from sdaflow.config.study import Study
from sdaflow.runs.layout import RUNNING, Layout
from sdaflow.storage.files import fingerprint, read_json


class Stage(NamedTuple):
    label: str
    weight: float  # its seconds in a genome-wide study; only the proportions count
    after: tuple[str, ...] = ()


# By rule, and by level where a rule serves both.
STAGES = {
    "simulate_toy": Stage("Making the toy cohort", 1),
    "import_cohort": Stage("Reading the files", 3, ("simulate_toy",)),
    "normalize": Stage("Normalizing", 1, ("import_cohort",)),
    "slice_outcome": Stage("Slicing the outcome", 0.2, ("normalize",)),
    "prefilter": Stage("Ranking the probes", 1.5, ("slice_outcome",)),
    "define_groups": Stage("Finding the groups", 8, ("prefilter",)),
    "fit_neighbourhoods probes": Stage("Fitting the probes' neighbourhoods", 6, ("prefilter",)),
    "fit_neighbourhoods groups": Stage("Fitting the groups' neighbourhoods", 4, ("define_groups",)),
    "fit_outcome_model": Stage("Fitting the outcome model", 1, ("prefilter",)),
    "test_shard probes": Stage("Testing the probes", 2, ("fit_outcome_model",)),
    "test_shard groups": Stage("Testing the groups", 1, ("fit_outcome_model", "define_groups")),
    "self_check": Stage("Self-check", 15, ("fit_neighbourhoods probes",)),
    "find_signals": Stage("Finding signals", 3, ("prefilter",)),
    "find_programs": Stage("Finding programs", 1, ("prefilter",)),
    "predict": Stage("Cross-validating the prediction", 3, ("prefilter",)),
}
STAGES["aggregate"] = Stage("Aggregating knockoffs", 3, tuple(STAGES))
STAGES["replicate"] = Stage("Writing the results", 0.5, ("aggregate",))
STAGES["write_report"] = Stage("Writing the report", 3, ("replicate",))
# The pace of the first few steps says little, unless they are long.
WEIGHT_BEFORE_ESTIMATE, SECONDS_BEFORE_ESTIMATE = 10, 20


def _stages_of(analysis: Analysis) -> list[str]:
    wanted = {
        "simulate_toy": False,
        **dict.fromkeys(("define_groups", "fit_neighbourhoods groups", "test_shard groups"), bool(analysis.groups)),
        "self_check": analysis.self_check_runs > 0,
        "find_signals": "signals" in analysis.answers,
        "find_programs": "programs" in analysis.answers,
        "predict": "prediction" in analysis.answers,
    }
    return [name for name in STAGES if wanted.get(name, True)]


def _earlier(stage: str) -> set[str]:
    return {name for before in STAGES[stage].after for name in (before, *_earlier(before))}


@dataclass
class Job:
    stage: str
    part: str  # such as 2-of-5
    marker: Path  # where it reports its own progress
    done: float = 0
    finished: bool = False

    @property
    def parts(self) -> int:
        return int(self.part.rpartition("-")[2])

    def look(self) -> None:
        try:
            self.done = max(self.done, float(self.marker.read_text(encoding="utf-8")))
        except (OSError, ValueError):
            return


@dataclass
class Track:
    """One analysis. Its share never falls."""

    stages: list[str]
    jobs: dict[tuple[str, str], Job] = field(default_factory=dict)
    passed: set[str] = field(default_factory=set)  # stages that must be over, as a later one has begun

    def add(self, job: Job) -> None:
        self.jobs[job.stage, job.part] = job
        self.passed |= _earlier(job.stage)

    def _worked(self, stage: str) -> float:
        return sum(job.done / job.parts for job in self.jobs.values() if job.stage == stage)

    @property
    def weight_left(self) -> float:
        return sum(STAGES[name].weight * (1 - self._worked(name)) for name in self.stages if name not in self.passed)

    @property
    def share(self) -> float:
        return 1 - self.weight_left / sum(STAGES[name].weight for name in self.stages)

    def describe(self, job: Job) -> str:
        label = STAGES[job.stage].label
        if job.parts > 1:
            finished = sum(other.finished for other in self.jobs.values() if other.stage == job.stage)
            return f"{label}, {finished} of {job.parts} shards done"
        return f"{label}, {job.done:.0%}" if 0 < job.done < 1 else label

    @property
    def activity(self) -> str:
        running = [job for job in self.jobs.values() if not job.finished]
        if running:
            return self.describe(max(running, key=lambda job: STAGES[job.stage].weight))
        return "Waiting" if self.weight_left > 0 else "Done"


class RunState:
    def __init__(self, study: Study, layout: Layout) -> None:
        self.study, self.layout, self.started = study, layout, time.monotonic()
        self.tracks = {name: Track(_stages_of(analysis)) for name, analysis in study.analyses.items()}
        self.jobs: dict[int, tuple[Job, list[str]]] = {}

    def _served_by(self, wildcards: Mapping[str, str]) -> Iterator[str]:
        """The analyses that need a job. A shared one is named for their design and settings."""
        for name, analysis in self.study.analyses.items():
            own = {"analysis": name, "estimator": fingerprint(analysis.estimator)}
            own["grouping"] = fingerprint(analysis.groups)
            if "design" in wildcards:
                try:
                    plan = read_json(self.layout.plan(name))
                except OSError:
                    continue
                own["design"] = plan["design"]
                if wildcards.get("units") not in (None, f"probes-{plan['probes']}", f"groups-{own['grouping']}"):
                    continue
            if all(wildcards.get(key, value) == value for key, value in own.items()):
                yield name

    def read(self, event: Mapping[str, Any]) -> tuple[Job, list[str]] | None:
        """Take in the start or the end of a job. Returns it with its analyses, if it is one that is shown."""
        if "rule" in event:
            wildcards = event["wildcards"]
            level = wildcards.get("level") or wildcards.get("units", "").partition("-")[0]
            stage = f"{event['rule']} {level}".strip()
            if stage in STAGES:
                self.started = self.started if self.jobs else time.monotonic()
                job = Job(stage, wildcards.get("part", "1-of-1"), Path(event["log"]).with_suffix(RUNNING))
                # A second attempt keeps the place that the first had reached.
                job, names = self.jobs.setdefault(event["job"], (job, list(self._served_by(wildcards))))
                for name in names:
                    self.tracks[name].add(job)
        elif event["job"] in self.jobs:
            job, _ = self.jobs[event["job"]]
            job.done, job.finished = 1, True
        return self.jobs.get(event["job"])

    def look(self) -> None:
        for job, _ in self.jobs.values():
            if not job.finished:
                job.look()

    def seconds_left(self, name: str) -> float | None:
        """At the run's pace so far. Analyses share the cores, so each also waits for a like part of the others."""
        elapsed = time.monotonic() - self.started
        worked = sum(STAGES[job.stage].weight * job.done / job.parts for job, _ in self.jobs.values())
        if not worked or (worked < WEIGHT_BEFORE_ESTIMATE and elapsed < SECONDS_BEFORE_ESTIMATE):
            return None
        own = self.tracks[name].weight_left
        ahead = sum(min(track.weight_left, own) for track in self.tracks.values() if track.jobs)
        return elapsed * ahead / worked

"""Read and match a study's inputs, and gather every problem, without testing anything."""

from pathlib import Path
from typing import NamedTuple

from sdaflow.cli.terminal import say, show_findings
from sdaflow.cohort.relations import named_groups, read_network
from sdaflow.common.account import Note, notes_of
from sdaflow.config.study import Study
from sdaflow.errors import InputError, Problems
from sdaflow.stages.import_cohort import import_cohort
from sdaflow.stages.normalize import normalize
from sdaflow.stages.slice_outcome import slice_outcome


class Findings(NamedTuple):
    sections: dict[str, list[Note]]
    problems: list[str]


def check_study(study: Study) -> Findings:
    problems, cohort = Problems(), None
    sections: dict[str, list[Note]] = {}
    with problems.collect():
        cohort = import_cohort(study.inputs)
        cohort = normalize(cohort, study.normalization)
        size = Note("probes", f"{cohort.n_vars:,} probes and {cohort.n_obs:,} samples go on to the analyses.")
        sections["Cohort"] = [*notes_of(cohort), size]
    if cohort is None:
        return Findings(sections, problems.found)
    sections.setdefault("Cohort", notes_of(cohort))
    for name, analysis in study.analyses.items():
        title = f"Analysis '{name}'"
        notes = sections[title] = []
        with problems.collect(title):
            notes += notes_of(slice_outcome(cohort, analysis.question))
        with problems.collect(title):
            notes += named_groups(analysis.groups, cohort.var)[1]
        if analysis.preparation.network:
            with problems.collect(title):
                notes.append(read_network(analysis.preparation.network, cohort.var)[1])
        screen = analysis.preparation.screen
        tested = (
            f"the {screen:,} probes that the prefilter keeps" if screen and screen < cohort.n_vars else "all probes"
        )
        notes.append(Note("method", f"The {analysis.procedure.method} method will test {tested}."))
    return Findings(sections, problems.found)


def run_check(config: Path) -> None:
    """The `check` command. Warnings do not stop a run, so only problems make it fail."""
    study = Study.read(config)
    if missing := study.missing_files():
        raise InputError(*missing)
    findings = check_study(study)
    show_findings(findings.sections)
    if findings.problems:
        raise InputError(*findings.problems)
    warnings = {note.text for notes in findings.sections.values() for note in notes if note.warning}
    if not warnings:
        say(f"No problems found. Next: sdaflow run {config}")
    else:
        counted = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        say(f"Read the {counted} above, as the answer may depend on it. Then: sdaflow run {config}", "yellow")

"""Read and match a study's inputs, and gather every problem, without testing anything."""

from pathlib import Path
from typing import NamedTuple

from sdaflow.cli.terminal import say, show_findings
from sdaflow.cohort.checks.confounders import sheet_warnings
from sdaflow.cohort.checks.design import design_warnings
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.gene_sets import Names, named_groups, read_network
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.cohort.variables import CLASS_TYPES
from sdaflow.common.machine import machine_mb
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Analysis
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.config.study import Scan, Study
from sdaflow.errors import InputError, Problems, examples
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.pipeline.panel import plan_panel
from sdaflow.pipeline.plan_scan import Reading, merged_warnings, outcomes_of, refuse_if_none, slice_outcomes
from sdaflow.pipeline.replicate import check_cohort
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.pipeline.summarise_scan import REPEATED, base_notes, check_outcomes, usable_cohorts
from sdaflow.runtime.resources import Shape, require_memory, steps_of


class CheckResult(NamedTuple):
    sections: dict[str, list[Note]]
    problems: list[str]


def _read_cohort(
    title: str, inputs: Inputs, normalization: Normalization, findings: CheckResult, where: str = ""
) -> Cohort | None:
    """As far as it can be read: a cohort that cannot be normalized still shows whether the analyses fit it."""
    problems, cohort, size = Problems(), None, []
    with problems.collect(where):
        cohort = import_cohort(inputs)
        cohort = normalize(cohort, normalization)
        size = [
            Note(
                "probes",
                f"{cohort.n_vars:,} probes and {cohort.n_obs:,} samples go on to the analyses.",
                code="cohort_size",
            )
        ]
    findings.problems.extend(problems.found)
    if cohort is not None:
        findings.sections[title] = cohort.notes + size
    return cohort


def _further_cohorts(study: Study, key: str, findings: CheckResult) -> list[FurtherCohort]:
    found = []
    for name, settings in getattr(study, key).items():
        title, keys, known = f"{key.capitalize()} cohort '{name}'", study.config[key][name], len(findings.problems)
        cohort = _read_cohort(title, settings.inputs, settings.normalization, findings, title)
        if cohort is not None and len(findings.problems) == known:
            found.append(FurtherCohort.of(name, cohort, keys))
    return found


def _pooled(first: Cohort, others: list[FurtherCohort], name: str | None, findings: CheckResult) -> Cohort:
    try:
        pooled = pool_cohorts(first, others, name)
    except InputError as error:
        findings.problems.extend(error.problems)
        return first
    shown = {note.text for cohort in others for note in cohort.attributed(cohort.data.notes)}
    findings.sections["Pool"] = [note for note in pooled.notes[len(first.notes) :] if note.text not in shown]
    return pooled


def _file_notes(title: str, analysis: Analysis, cohort: Cohort, problems: Problems) -> list[Note]:
    notes = []
    with problems.collect(title):
        notes += named_groups(analysis.groups, cohort.var)[1]
    with problems.collect(title):
        notes += Names(analysis.gene_sets, cohort.var).notes
    if analysis.preparation.network:
        with problems.collect(title):
            notes.append(read_network(analysis.preparation.network, cohort.var)[1])
    return notes


def _memory_notes(shape: Shape, steps: list[str]) -> list[Note]:
    """Only a warning, as the study may be run elsewhere."""
    try:
        require_memory(shape, steps, machine_mb())
    except InputError as error:
        return [Note("method", f"On this machine, {error}", warning=True, code="too_large")]
    return []


def _check_analysis(
    title: str, analysis: Analysis, cohort: Cohort, further: list[FurtherCohort], findings: CheckResult
) -> None:
    problems, sliced = Problems(), None
    notes = findings.sections[title] = []
    with problems.collect(title):
        sliced = slice_outcome(cohort, analysis.question)
        notes += sliced.notes
        notes += design_warnings(cohort, sliced) + sheet_warnings(cohort, sliced, analysis.question.missing_values)
        notes += _memory_notes(Shape(len(sliced.variables), cohort.n_vars), steps_of(analysis))
        notes += plan_panel(cohort, sliced, analysis.panel).notes if analysis.panel else []
    notes += _file_notes(title, analysis, cohort, problems)
    screen = analysis.preparation.screen
    tested = f"the {screen:,} probes that the prefilter keeps" if screen and screen < cohort.n_vars else "all probes"
    notes.append(Note("method", f"The {analysis.procedure.method} method will test {tested}.", code="method"))
    for at, other in enumerate(further if sliced is not None else []):
        with problems.collect(title):
            found = check_cohort(cohort, sliced, analysis.question, other, further[:at])
            findings.sections[f"{title} in '{other.name}'"] = found
    findings.problems.extend(problems.found)


def _reading_note(name: str, reading: Reading) -> Note:
    if reading.problem:
        return Note("outcome", f"{name} cannot be analysed: {reading.problem}", warning=True, code="outcome_problem")
    classes = f" ({examples(reading.slices, 6)})" if reading.outcome_type in CLASS_TYPES else ""
    return Note("outcome", f"{name}: {reading.outcome_type}{classes}, {reading.samples:,} samples.", code="outcome")


def _check_scan(title: str, scan: Scan, cohort: Cohort, further: list[FurtherCohort], findings: CheckResult) -> None:
    problems, base = Problems(), None
    notes = findings.sections[title] = []
    with problems.collect(title):
        base = slice_outcome(cohort, scan.base.question)
        notes += base_notes(base)
        notes += _memory_notes(Shape(len(base.variables), cohort.n_vars), [*steps_of(scan.base), "scan_outcomes"])
    with problems.collect(title):
        questions = {name: scan.analysis(own).question for name, own in outcomes_of(scan, cohort).items()}
        if base is not None:  # or its problem would be every outcome's
            readings = slice_outcomes(cohort, questions)[1]
            notes += [_reading_note(name, reading) for name, reading in readings.items()]
            notes += merged_warnings({name: list(it.warnings) for name, it in readings.items() if not it.problem})
            refuse_if_none(readings)
            usable, repeated = usable_cohorts(scan, cohort, base, further)
            notes += [note for note in repeated if note.code in REPEATED]
            tested = {name: question for name, question in questions.items() if not readings[name].problem}
            for other in usable:
                findings.sections[f"{title} in '{other.name}'"] = check_outcomes(cohort, tested, other)
    notes += _file_notes(title, scan.base, cohort, problems)
    findings.problems.extend(problems.found)


def check_study(study: Study) -> CheckResult:
    findings = CheckResult({}, [])
    cohort = _read_cohort("Cohort", study.inputs, study.normalization, findings)
    pooled = _further_cohorts(study, "pool", findings)
    if cohort is not None and pooled and not findings.problems:
        cohort = _pooled(cohort, pooled, study.config.get("name"), findings)
    is_whole = not findings.problems
    further = _further_cohorts(study, "replication", findings)
    if cohort is not None:
        for name, analysis in study.analyses.items():
            _check_analysis(f"Analysis '{name}'", analysis, cohort, further if is_whole else [], findings)
        for name, scan in study.scans.items():
            _check_scan(f"Scan '{name}'", scan, cohort, further if is_whole else [], findings)
    return findings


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
        say(f"The study can run, but read the {counted} above first. Then: sdaflow run {config}", "yellow")

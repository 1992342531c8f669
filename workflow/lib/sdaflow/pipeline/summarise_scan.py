"""Select among a scan's outcomes, and gather their findings: the content of its results.h5ad."""

import gc
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.alignment import align
from sdaflow.cohort.checks.sheet import read_sheet_columns
from sdaflow.cohort.further import TOPIC, FurtherCohort
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.common.notes import Note, add_notes, notes_of
from sdaflow.config.question import Question
from sdaflow.config.scan import Scan
from sdaflow.config.study import RESERVED_COHORTS
from sdaflow.errors import InputError
from sdaflow.io.files import checksum
from sdaflow.pipeline.aggregate import library_versions
from sdaflow.pipeline.findings import program_ids
from sdaflow.pipeline.replicate import check_cohort, first_of
from sdaflow.pipeline.scan_outcomes import (
    STACKED,
    Examined,
    Finished,
    Finisher,
    OwnKeys,
    Reading,
    columns_of,
    columns_table,
    genes_table,
    merged_warnings,
    outcomes_table,
    refuse_if_none,
    stacked,
    untested,
)
from sdaflow.pipeline.self_check import check_summary
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.results import FORMAT_VERSION, SCAN
from sdaflow.stats.calibrated import Evidence
from sdaflow.stats.fdr import select_outcomes

# Of the base's notes, these say nothing of its stand-in.
BASE_CODES = ("covariate_range", "covariates", "matched_sets", "pooled", "samples_left_out")
UNTESTED = ("cohort_skipped", "cohort_unreadable")
REPEATED = ("cohort_skipped", "shared_sample_ids")


class Scanned(NamedTuple):
    """What the summary is made from."""

    cohort: AnnData
    base: AnnData  # its sliced stand-in
    loadings: Array | None
    outcomes: Mapping[str, OwnKeys]
    readings: Mapping[str, Reading]
    examined: Mapping[str, Examined]  # the outcomes without a problem
    sliced: Callable[[str], AnnData]  # asked only for those with something to tell
    self_check: Evidence | None


def base_notes(base: AnnData) -> list[Note]:
    return [note for note in notes_of(base) if note.code in BASE_CODES]


def check_outcomes(cohort: AnnData, questions: Mapping[str, Question], other: FurtherCohort) -> list[Note]:
    """How a further cohort fits each outcome, before any is tested."""
    warnings = {}
    for name, question in questions.items():
        try:
            first = first_of(cohort, slice_outcome(cohort, question), question)
            notes = align(first, other, compare_samples=False).notes
        except InputError as error:
            notes = [untested(other, error)]
        warnings[name] = [note for note in other.told(notes) if note.warning]
    fitting = sum(not any(note.code in UNTESTED for note in notes) for notes in warnings.values())
    text = f"{fitting:,} of the {len(questions):,} outcomes can be tested there."
    return [Note(TOPIC, text, code="outcomes_in_cohort", cohort=other.name), *merged_warnings(warnings)]


def usable_cohorts(
    scan: Scan, cohort: AnnData, base: AnnData, further: Sequence[FurtherCohort]
) -> tuple[list[FurtherCohort], list[Note]]:
    """Each further cohort's samples are compared once, with all that the scan may use."""
    usable, notes = list[FurtherCohort](), []
    for other in further:
        if other.name in (*RESERVED_COHORTS, *base.obs.get(COHORT, [])):
            raise InputError(f"the name '{other.name}' is taken. Give this replication cohort another.")
        found = [it for it in check_cohort(cohort, base, scan.base.question, other, usable) if it.code in REPEATED]
        usable += [] if any(note.code == "cohort_skipped" for note in found) else [other]
        notes += [*other.told(notes_of(other.adata)), *found]
    return usable, notes


def _other_columns(scanned: Scanned) -> pd.DataFrame:
    used = {name for own in scanned.outcomes.values() for name in columns_of(own, scanned.cohort)}
    return scanned.cohort.obs.drop(columns=list(used))


def _record(scan: Scan, scanned: Scanned, config: Mapping[str, Any], further: Sequence[FurtherCohort]) -> AnnData:
    cohort, analysis = scanned.cohort, scan.analysis({})
    checksums = {path: checksum(path) for path in analysis.files}
    for adata in (cohort, *(other.adata for other in further)):
        checksums |= json.loads(adata.uns.get("checksums", "{}"))
    results = AnnData(obs=scanned.base.obs.iloc[:, 1:], var=cohort.var.filter([GENE]))
    results.uns = {
        "format_version": FORMAT_VERSION,
        "config": json.dumps(config),
        "settings": json.dumps(analysis, default=vars),
        "versions": json.dumps(library_versions()),
        "checksums": json.dumps(checksums),
    }
    if scanned.loadings is not None:
        ids = program_ids(scanned.loadings.shape[1])
        results.varm["program_loadings"] = pd.DataFrame(scanned.loadings, results.var_names, ids)
    if scanned.self_check is not None:
        summary = check_summary(scanned.self_check, analysis.self_check_runs, results.shape, analysis.fdr[0])
        results.uns["self_check"] = json.dumps(summary)
    add_notes(results, [*notes_of(cohort), *base_notes(scanned.base)])
    return results


def _described(scan: Scan, scanned: Scanned) -> dict[str, Any]:
    cases = {name: it.slices[1] for name, it in sorted(scanned.readings.items()) if it.outcome_type == "binary"}
    pool = list(scanned.base.obs[COHORT].cat.categories) if COHORT in scanned.base.obs else []
    return {"keys": scan.keys, "outcomes": scanned.outcomes, "cases": cases, "pool": pool}


def summarise_scan(
    scan: Scan,
    scanned: Scanned,
    further: Sequence[FurtherCohort],
    config: Mapping[str, Any],
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> AnnData:
    refuse_if_none(scanned.readings)
    cohort, gates = scanned.cohort, pd.Series({name: it.candidates.gate for name, it in scanned.examined.items()})
    gates = gates.sort_index().sort_values(kind="stable")
    q_values, selected, level = select_outcomes(gates.to_numpy(), scan.base.fdr[0])
    verdicts = pd.DataFrame({"p_value": gates, "q_value": q_values, "selected": selected})

    names, (usable, cohort_notes) = Names.of(scan.base, cohort.var), usable_cohorts(scan, cohort, scanned.base, further)
    columns = read_sheet_columns(_other_columns(scanned), scan.base.question.missing_values)
    finisher = Finisher(cohort, scanned.loadings, names, columns, usable)

    def finish(name: str) -> Finished:
        gc.collect(1)  # an AnnData refers to itself, so the earlier outcomes' matrices would pile up
        if progress:
            progress(wanted.index(name), len(wanted))
        sliced, examined = scanned.sliced(name), scanned.examined[name]
        own_level = level if verdicts.loc[name, "selected"] else None
        return finisher.finish(sliced, scan.analysis(scanned.outcomes[name]), examined, own_level)

    wanted = list(verdicts.index if "prediction" in scan.analysis({}).answers else verdicts.index[selected])
    finished = dict(zip(wanted, thread_map(finish, wanted, threads), strict=True))
    warnings = {name: list(reading.warnings) for name, reading in sorted(scanned.readings.items())}
    for name, one in finished.items():
        warnings[name] += [note for note in one.notes if note.warning]

    results = _record(scan, scanned, config, further)
    results.uns |= {name: stacked(finished, name) for name in STACKED}
    findings = results.uns["findings"]
    results.uns["outcomes"] = outcomes_table(dict(sorted(scanned.readings.items())), verdicts, findings, warnings)
    results.uns["genes"] = genes_table(findings, results.var)
    results.uns["other_columns"] = columns_table(results.uns["other_columns"])
    tested_in = {other.name: int(np.sum([other.name in one.cohorts for one in finished.values()])) for other in usable}
    results.uns["cohorts"] = json.dumps([{"name": name, "outcomes": count} for name, count in tested_in.items()])
    results.uns[SCAN] = json.dumps(_described(scan, scanned) | {"level": level})
    add_notes(results, [*names.notes, *cohort_notes, *merged_warnings({it: warnings[it] for it in gates.index})])
    return results

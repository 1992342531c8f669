from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.config.study import SCAN_TABLES, Scan
from sdaflow.io.h5ad import write_adata, write_table
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.plan_scan import outcomes_of
from sdaflow.pipeline.scan_outcomes import OutcomeTests
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.pipeline.summarise_scan import TestedScan, summarise_scan
from sdaflow.runtime.job import job
from sdaflow.runtime.scan_files import OutcomeFiles, read_batches
from sdaflow.runtime.shard_files import read_answer, read_family, read_self_check

snakemake: Any

with job(snakemake) as step:
    files, config = snakemake.input, snakemake.params.config
    scan = Scan.of(config["scans"][snakemake.wildcards.scan], config)
    prepared, cohort = Prepared.mapped(files.design), Cohort.read(files.normalized)
    family = read_family(prepared, files.groups) if files.groups else None
    checked = read_self_check(prepared, family, scan.base, files.self_checks) if files.self_checks else None
    loadings = read_answer(files.programs, prepared)["loadings"] if files.programs else None
    outcomes, (readings, stamps) = outcomes_of(scan, cohort), read_batches(files.batches)
    store = OutcomeFiles.beside(files.design)
    further = [
        FurtherCohort.of(name, Cohort.read(path), config["replication"][name])
        for name, path in zip(snakemake.params.names, files.cohorts, strict=True)
    ]

    def sliced(name: str) -> SlicedOutcome:
        return slice_outcome(cohort, scan.analysis(outcomes[name]).question)

    def tests(name: str) -> OutcomeTests:
        return store.read(stamps[name])

    base, gates = SlicedOutcome.read(files.outcome), store.gates(stamps)
    scanned = TestedScan(cohort, base, loadings, outcomes, readings, gates, tests, sliced, checked, prepared)
    results = summarise_scan(scan, scanned, further, config, snakemake.threads, step.progress, may_fork=True)
    write_adata(snakemake.output.results, results.adata)
    for name in SCAN_TABLES:
        write_table(snakemake.output[name], getattr(results, name))
    store.keep_only(set(stamps.values()))

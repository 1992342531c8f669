from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.config.analysis import Question
from sdaflow.config.study import Scan
from sdaflow.io.files import read_json
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.plan_scan import slice_outcomes
from sdaflow.pipeline.scan_outcomes import OutcomeTests, ScanBase, scan_outcomes
from sdaflow.runtime.job import job
from sdaflow.runtime.scan_files import OutcomeFiles, outcome_stamp, shared_key, write_batch
from sdaflow.runtime.shard_files import read_answer, read_family, read_fitted

snakemake: Any

with job(snakemake) as step:
    files, analysis = snakemake.input, Scan.of(snakemake.params.settings).analysis({})
    prepared, cohort = Prepared.mapped(files.design), Cohort.read(files.normalized)
    probes = read_fitted(prepared.probes(), analysis.estimator, files.probe_neighbourhoods)
    family = read_family(prepared, files.groups) if files.groups else None
    groups = read_fitted(family, analysis.estimator, files.group_neighbourhoods) if family else None
    base = ScanBase(
        probes, groups, read_answer(files.programs, prepared)["loadings"] if files.programs else None, prepared
    )

    slices, readings = slice_outcomes(cohort, {name: Question(**it) for name, it in read_json(files.batch).items()})
    shared, store = shared_key(base, cohort, analysis), OutcomeFiles.beside(files.design)
    stamps = {name: outcome_stamp(shared, sliced) for name, sliced in slices.items()}
    waiting = {name: sliced for name, sliced in slices.items() if not store.has(stamps[name])}

    def keep(name: str, tests: OutcomeTests) -> None:
        store.write(stamps[name], tests)
        print(f"Tested '{name}'.", flush=True)
        step.progress(sum(store.path(stamp).exists() for stamp in stamps.values()), len(stamps))

    scan_outcomes(base, cohort, waiting, analysis, keep, snakemake.threads)
    step.side_files = list(map(store.path, stamps.values()))
    write_batch(snakemake.output[0], readings, stamps)

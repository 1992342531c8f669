from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.config.analysis import Analysis
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.aggregate import Answers, aggregate
from sdaflow.pipeline.discovery import weigh
from sdaflow.pipeline.prediction import Prediction
from sdaflow.pipeline.prefilter import Prefiltered
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.signals import FoundSignals
from sdaflow.results import Results
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import (
    read_answer,
    read_family,
    read_outcome_set,
    read_self_check,
    read_tested,
)

snakemake: Any


def results_of(files: Any, config: dict[str, Any]) -> Results:
    """A function, so that the design is out of memory before the matrix is written."""
    analysis = Analysis.within(config, config["analyses"][snakemake.wildcards.analysis])
    prefiltered = Prefiltered.read(files.design)
    prepared = prefiltered.prepared
    probes = read_tested(prepared, prepared.probes(), analysis, files.probe_neighbourhoods, files.probe_tests)
    groups, family = None, None
    if files.groups:
        family = read_family(prepared, files.groups)
        groups = read_tested(prepared, family, analysis, files.group_neighbourhoods, files.group_tests)
    checked = read_self_check(prepared, family, analysis, files.self_checks) if files.self_checks else None
    outcome_set = read_outcome_set(prepared, analysis.procedure, files.outcome_model)
    found = weigh(prepared, probes, groups, analysis.procedure, outcome_set)
    answers = Answers(
        FoundSignals(**read_answer(files.signals, prepared)) if files.signals else None,
        TestedPrograms(**read_answer(files.programs, prepared)) if files.programs else None,
        Prediction(**read_answer(files.prediction, prepared)) if files.prediction else None,
        checked,
    )
    cohort, sliced = Cohort.read(files.normalized), SlicedOutcome.read(files.outcome)
    return aggregate(cohort, sliced, prefiltered, found, answers, analysis, config, snakemake.threads)


with job(snakemake):
    results = results_of(snakemake.input, snakemake.params.config)
    write_adata(snakemake.output.discovered, results.adata)

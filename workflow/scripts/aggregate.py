from typing import Any

from sdaflow.cohort.gene_sets import Names
from sdaflow.config.analysis import Analysis
from sdaflow.io.h5ad import map_adata, read_adata, read_annotation, write_adata
from sdaflow.pipeline.aggregate import aggregate
from sdaflow.pipeline.answers import Gathered, Given
from sdaflow.pipeline.discovery import Prepared, weigh
from sdaflow.results import Results
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import (
    read_answer,
    read_level,
    read_outcome_set,
    read_self_check,
    read_tested,
    write_tables,
)

snakemake: Any


def results_of(files: Any, config: dict[str, Any]) -> Results:
    """A function, so that the design is out of memory before the matrix is written."""
    analysis = Analysis.within(config, config["analyses"][snakemake.wildcards.analysis])
    prepared = Prepared.mapped(files.design)
    probes = read_tested(prepared, prepared.probes(), analysis, files.probe_neighbourhoods, files.probe_tests)
    groups, level = None, None
    if files.groups:
        level = read_level(prepared, files.groups)
        groups = read_tested(prepared, level, analysis, files.group_neighbourhoods, files.group_tests)
    checked = read_self_check(prepared, level, analysis, files.self_checks) if files.self_checks else None
    given = Given(prepared, map_adata(files.normalized), read_adata(files.outcome))
    outcome_set = read_outcome_set(prepared, analysis.procedure, files.outcome_model)
    found = weigh(prepared, probes, groups, analysis.procedure, outcome_set)
    computed = {name: read_answer(path, prepared) for name, path in zip(analysis.jobs, files.answers, strict=True)}
    gathered = Gathered(given, analysis, found, computed, Names.of(analysis, given.normalized.var))
    return Results(aggregate(gathered, read_annotation(files.design), config, checked))


with job(snakemake):
    results = results_of(snakemake.input, snakemake.params.config)
    write_adata(snakemake.output.discovered, results.adata)
    write_tables(snakemake.output, results)

from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.io.files import copy_file
from sdaflow.io.h5ad import map_adata, write_adata
from sdaflow.pipeline.replicate import replicate
from sdaflow.results import Results
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import write_tables

snakemake: Any

with job(snakemake):
    files, written, given = snakemake.input, snakemake.output, snakemake.params.cohorts
    cohorts = [
        FurtherCohort.of(name, Cohort.read(path), given[name])
        for name, path in zip(snakemake.params.names, files.cohorts, strict=True)
    ]
    results = replicate(Results(map_adata(files.discovered)), cohorts, given)
    if cohorts:
        write_adata(written.results, results.adata)
    else:
        copy_file(files.discovered, written.results)
    write_tables(written, results)

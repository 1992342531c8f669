from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.config.tables import TABLES
from sdaflow.io.files import copy_file
from sdaflow.io.h5ad import map_adata, write_adata, write_table
from sdaflow.pipeline.replicate import replicate
from sdaflow.results import Results
from sdaflow.runtime.job import job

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
    for name in TABLES.keys() & written.keys():
        write_table(written[name], results.table(name))

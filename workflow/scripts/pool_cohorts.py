from typing import Any

from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.io.h5ad import map_adata, write_adata
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    named = zip(snakemake.params.names, snakemake.input.cohorts, strict=True)
    others = [FurtherCohort.of(name, map_adata(path), snakemake.params.cohorts[name]) for name, path in named]
    write_adata(snakemake.output[0], pool_cohorts(map_adata(snakemake.input.first), others))

from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.io.h5ad import write_adata
from sdaflow.runtime.job import job
from sdaflow.runtime.resources import Shape

snakemake: Any

with job(snakemake) as step:
    named = zip(snakemake.params.names, snakemake.input.cohorts, strict=True)
    others = [FurtherCohort.of(name, Cohort.read(path), snakemake.params.cohorts[name]) for name, path in named]
    pool = pool_cohorts(Cohort.read(snakemake.input.first), others)
    write_adata(snakemake.output[0], pool.to_adata())
    step.side_files = [Shape(pool.n_obs, pool.n_vars).write_beside(snakemake.output[0])]

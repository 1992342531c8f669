from dataclasses import replace
from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization
from sdaflow.io.h5ad import read_adata, write_adata
from sdaflow.runtime.job import job
from sdaflow.runtime.resources import Shape

snakemake: Any

with job(snakemake) as step:
    imported = Cohort.from_adata(read_adata(snakemake.input[0]))
    normalized = normalize(imported, Normalization(**snakemake.params.settings), in_place=True)
    del imported  # its matrix, unless it was changed in place
    cohort = replace(normalized, name=snakemake.params.name)
    write_adata(snakemake.output[0], cohort.to_adata())
    step.side_files = [Shape(cohort.n_obs, cohort.n_vars).write_beside(snakemake.output[0])]

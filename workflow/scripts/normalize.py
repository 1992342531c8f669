from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization
from sdaflow.io.h5ad import read_adata, write_adata
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    normalized = normalize(
        Cohort.from_adata(read_adata(snakemake.input[0])), Normalization(**snakemake.params.settings)
    )
    write_adata(snakemake.output[0], normalized.to_adata())

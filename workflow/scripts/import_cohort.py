from typing import Any

from sdaflow.config.cohort import Inputs
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    write_adata(snakemake.output[0], import_cohort(Inputs.of(snakemake.params.inputs)).to_adata())

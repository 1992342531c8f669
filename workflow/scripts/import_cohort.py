from typing import Any

from sdaflow.config.cohort import Inputs
from sdaflow.runs.job import job
from sdaflow.stages.import_cohort import import_cohort
from sdaflow.storage.annotated import write_adata

snakemake: Any

with job(snakemake):
    write_adata(snakemake.output[0], import_cohort(Inputs.of(snakemake.params.inputs)))

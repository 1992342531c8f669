from typing import Any

from sdaflow.config.settings import Inputs
from sdaflow.jobs import job
from sdaflow.stages.importing import import_cohort
from sdaflow.storage.annotated import write_adata

snakemake: Any

with job(snakemake.log[0]):
    write_adata(snakemake.output[0], import_cohort(Inputs.of(snakemake.params.inputs)))

from typing import Any

from sdaflow.config.cohort import Normalization
from sdaflow.runs.job import job
from sdaflow.stages.normalize import normalize
from sdaflow.storage.annotated import read_adata, write_adata

snakemake: Any

with job(snakemake):
    normalized = normalize(read_adata(snakemake.input[0]), Normalization(**snakemake.params.settings))
    write_adata(snakemake.output[0], normalized)

from typing import Any

from sdaflow.config.settings import Normalization
from sdaflow.jobs import job
from sdaflow.stages.normalizing import normalize
from sdaflow.storage.annotated import read_adata, write_adata

snakemake: Any

with job(snakemake.log[0]):
    normalized = normalize(read_adata(snakemake.input[0]), Normalization(**snakemake.params.settings))
    write_adata(snakemake.output[0], normalized)

from typing import Any

from sdaflow.io.h5ad import map_adata, read_adata
from sdaflow.pipeline.answers import Given
from sdaflow.pipeline.discovery import Prepared
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import answer

snakemake: Any

with job(snakemake) as step:
    files = snakemake.input
    stages = Prepared.mapped(files.design), map_adata(files.normalized), read_adata(files.outcome)
    given = Given(*stages, snakemake.threads, step.progress)
    answer(snakemake.params.answer, given, snakemake.params.settings, snakemake.output[0])

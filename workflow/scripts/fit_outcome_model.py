from typing import Any

from sdaflow.config.analysis import Procedure
from sdaflow.pipeline.discovery import Prepared
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import fit_outcome_model

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    fit_outcome_model(prepared, Procedure(**snakemake.params.procedure), snakemake.output[0], snakemake.threads)

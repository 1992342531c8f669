from typing import Any

from sdaflow.config.analysis import Estimator, Procedure
from sdaflow.io.stored import Part
from sdaflow.pipeline.discovery import Prepared
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import read_family, test_shard

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    family = read_family(prepared, snakemake.input.units)
    estimator = Estimator(**snakemake.params.estimator)
    procedure = Procedure(**snakemake.params.procedure)
    files = snakemake.input.neighbourhoods, snakemake.input.outcome_model, snakemake.output[0]
    test_shard(prepared, family, estimator, procedure, part, *files, snakemake.threads)

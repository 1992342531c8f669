from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import read_level
from sdaflow.stages.test_shard import test_shard
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    level = read_level(prepared, snakemake.input.units)
    estimator = Estimator(**snakemake.params.estimator)
    procedure = Procedure(**snakemake.params.procedure)
    files = snakemake.input.neighbourhoods, snakemake.input.outcome_model, snakemake.output[0]
    test_shard(prepared, level, estimator, procedure, part, *files, snakemake.threads)

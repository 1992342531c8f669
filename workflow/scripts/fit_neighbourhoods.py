from typing import Any

from sdaflow.jobs import job
from sdaflow.stages.prepared import Prepared
from sdaflow.stages.shard_files import neighbourhood_files, packed, read_level
from sdaflow.stages.testing import fit_shard
from sdaflow.statistics.parameters import Estimator
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake.log[0]):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    level = read_level(prepared, snakemake.input.units)
    estimator = Estimator(**snakemake.params.estimator)
    neighbourhoods = fit_shard(prepared, level, estimator, part, snakemake.threads)
    neighbourhood_files(level, estimator).write(snakemake.output[0], part, packed(neighbourhoods))

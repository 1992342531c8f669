from typing import Any

from sdaflow.config.settings import Preparation
from sdaflow.jobs import job
from sdaflow.stages.prepared import Prepared
from sdaflow.stages.self_checking import check_shard
from sdaflow.stages.shard_files import neighbourhood_files, result_files, unpacked
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake.log[0]):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    given, probes = snakemake.params, prepared.probes()
    estimator, procedure = Estimator(**given.estimator), Procedure(**given.procedure)
    neighbourhoods = unpacked(neighbourhood_files(probes, estimator).read_all(snakemake.input.neighbourhoods))
    settings = Preparation(**given.preparation), estimator, procedure, given.runs
    found = check_shard(prepared, neighbourhoods, *settings, part, snakemake.threads)
    result_files(prepared, probes, estimator, procedure, given.runs).write(snakemake.output[0], part, found)

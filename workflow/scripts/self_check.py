from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.config.settings import Preparation
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import neighbourhood_files, result_files, unpacked
from sdaflow.stages.self_check import self_check
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    given, probes = snakemake.params, prepared.probes()
    estimator, procedure = Estimator(**given.estimator), Procedure(**given.procedure)
    neighbourhoods = unpacked(neighbourhood_files(probes, estimator).read_all(snakemake.input.neighbourhoods))
    settings = Preparation(**given.preparation), estimator, procedure, given.runs
    found = self_check(prepared, neighbourhoods, *settings, part, snakemake.threads)
    result_files(prepared, probes, estimator, procedure, given.runs).write(snakemake.output[0], part, found)

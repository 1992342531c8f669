from typing import Any

from sdaflow.jobs import job
from sdaflow.stages.prepared import Prepared
from sdaflow.stages.shard_files import neighbourhood_files, read_level, result_files, unpacked
from sdaflow.stages.testing import run_tests
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake.log[0]):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    level = read_level(prepared, snakemake.input.units)
    estimator = Estimator(**snakemake.params.estimator)
    procedure = Procedure(**snakemake.params.procedure)
    neighbourhoods = unpacked([neighbourhood_files(level, estimator).read(snakemake.input.neighbourhoods, part)])
    evidence = run_tests(prepared, level, neighbourhoods, procedure, part, snakemake.threads)
    result_files(prepared, level, estimator, procedure).write(snakemake.output[0], part, evidence)

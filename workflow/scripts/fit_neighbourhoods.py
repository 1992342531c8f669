from typing import Any

from sdaflow.config.analysis import Estimator
from sdaflow.io.stored import Part
from sdaflow.pipeline.discovery import Prepared
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import fit_neighbourhoods, read_family

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    part = Part.named(snakemake.wildcards.part)
    family = read_family(prepared, snakemake.input.units)
    estimator = Estimator(**snakemake.params.estimator)
    for_modules = bool(snakemake.resources.for_modules)
    fit_neighbourhoods(prepared, family, estimator, part, snakemake.output[0], snakemake.threads, for_modules)

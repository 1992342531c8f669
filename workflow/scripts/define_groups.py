from typing import Any

from sdaflow.io.h5ad import read_annotation
from sdaflow.io.stored import write_shard
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.groups import define_groups
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import read_module_edges

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    var = read_annotation(snakemake.input.design).var
    edges = read_module_edges(prepared, snakemake.params.estimator, snakemake.input.neighbourhoods)
    groups = define_groups(prepared.design, var, snakemake.params.groups, snakemake.threads, edges, prepared.gram)
    write_shard(snakemake.output[0], prepared.design_key, groups)

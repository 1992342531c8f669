from pathlib import Path
from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.config.settings import Preparation
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import share_design
from sdaflow.stages.prefilter import prefilter
from sdaflow.storage.annotated import read_adata, write_adata
from sdaflow.storage.files import write_json

snakemake: Any

with job(snakemake.log[0], f"Analysis '{snakemake.wildcards.analysis}'"):
    design = prefilter(
        read_adata(snakemake.input.normalized),
        read_adata(snakemake.input.outcome),
        Preparation(**snakemake.params.settings),
        snakemake.threads,
    )
    write_adata(snakemake.output.design, design)
    plan = share_design(Prepared.of(design), snakemake.output.design, Path(snakemake.params.shared))
    write_json(snakemake.output.plan, vars(plan))

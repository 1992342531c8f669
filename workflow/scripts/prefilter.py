from pathlib import Path
from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.config.settings import Preparation
from sdaflow.runs.job import job
from sdaflow.runs.layout import Layout
from sdaflow.runs.shard_files import share_design
from sdaflow.stages.prefilter import prefilter
from sdaflow.storage.annotated import map_adata, read_adata, write_adata
from sdaflow.storage.files import write_json

snakemake: Any

with job(snakemake) as step:
    design = prefilter(
        map_adata(snakemake.input.normalized),
        read_adata(snakemake.input.outcome),
        Preparation(**snakemake.params.settings),
        snakemake.threads,
    )
    write_adata(snakemake.output.design, design)
    shared = Layout(Path(snakemake.params.output_folder)).shared
    plan, step.side_files = share_design(Prepared.of(design), snakemake.output.design, shared)
    write_json(snakemake.output.plan, vars(plan))

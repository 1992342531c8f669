from pathlib import Path
from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.config.analysis import Preparation
from sdaflow.io.files import checksum, fingerprint, write_json
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.runtime.job import job
from sdaflow.runtime.layout import Layout
from sdaflow.runtime.shard_files import share_design

snakemake: Any

with job(snakemake) as step:
    cohort, sliced = Cohort.read(snakemake.input.normalized), SlicedOutcome.read(snakemake.input.outcome)
    design = prefilter(cohort, sliced, Preparation(**snakemake.params.settings), snakemake.threads)
    write_adata(snakemake.output.design, design.to_adata())
    shared = Layout(Path(snakemake.params.output_folder)).shared
    plan, step.side_files = share_design(design.prepared, snakemake.output.design, shared)
    values = cohort.X.T if cohort.X.flags.f_contiguous else cohort.X
    content = fingerprint(design.prepared.tests_key, checksum(snakemake.input.outcome), values)
    write_json(snakemake.output.plan, vars(plan) | {"all_others": design.prepared.gram is not None, "content": content})

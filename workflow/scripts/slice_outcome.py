from typing import Any

from sdaflow.config.question import Question
from sdaflow.io.h5ad import read_annotation, write_adata
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    sliced = slice_outcome(read_annotation(snakemake.input[0]), Question(**snakemake.params.question))
    write_adata(snakemake.output[0], sliced)

from typing import Any

from sdaflow.config.cohort import Question
from sdaflow.runs.job import job
from sdaflow.stages.slice_outcome import slice_outcome
from sdaflow.storage.annotated import read_annotation, write_adata

snakemake: Any

with job(snakemake):
    sliced = slice_outcome(read_annotation(snakemake.input[0]), Question(**snakemake.params.question))
    write_adata(snakemake.output[0], sliced)

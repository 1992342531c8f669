from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.config.question import Question
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    sliced = slice_outcome(Cohort.read(snakemake.input[0], matrix=False), Question(**snakemake.params.question))
    write_adata(snakemake.output[0], sliced.to_adata())

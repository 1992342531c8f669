from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.config.analysis import Question
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.runtime.job import job
from sdaflow.runtime.resources import Shape, require_memory

snakemake: Any

with job(snakemake):
    cohort = Cohort.read(snakemake.input[0])
    sliced = slice_outcome(cohort, Question(**snakemake.params.question))
    if limit := snakemake.resources.memory_here:
        require_memory(Shape(len(sliced.variables), cohort.n_vars), snakemake.resources.long_steps.split(), limit)
    write_adata(snakemake.output[0], sliced.to_adata())

from typing import Any

from sdaflow.runs.job import job
from sdaflow.stages.write_index import write_index

snakemake: Any

with job(snakemake):
    write_index(snakemake.input, snakemake.output[0])

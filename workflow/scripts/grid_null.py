from typing import Any

from sdaflow.io.h5ad import write_table
from sdaflow.runtime.job import job
from sdaflow.validation.grid import null_rates

snakemake: Any

with job(snakemake):
    write_table(snakemake.output[0], null_rates(**snakemake.params.job))

from typing import Any

from sdaflow.report.page import write_index
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    write_index(snakemake.input, snakemake.output[0])

from typing import Any

from sdaflow.io.h5ad import write_table
from sdaflow.runtime.job import job
from sdaflow.validation.plans import Planting
from sdaflow.validation.planted import run_planting

snakemake: Any

with job(snakemake):
    write_table(snakemake.output[0], run_planting(Planting(**snakemake.params.job)))

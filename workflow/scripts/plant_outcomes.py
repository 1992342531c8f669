from typing import Any

from sdaflow.runs.job import job
from sdaflow.storage.tables import write_table
from sdaflow.validation.plans import Planting
from sdaflow.validation.planted import run_planting

snakemake: Any

with job(snakemake):
    write_table(snakemake.output[0], run_planting(Planting(**snakemake.params.job)))

from pathlib import Path
from typing import Any

from sdaflow.runtime.job import job
from sdaflow.validation.summary import summarise

snakemake: Any

with job(snakemake):
    files = snakemake.input
    summarise(files.simulations, files.plantings, files.grid, Path(snakemake.output.tables))

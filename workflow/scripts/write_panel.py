from typing import Any

from sdaflow.cohort.locked_panel import LockedPanel
from sdaflow.io.h5ad import map_adata
from sdaflow.results import Results
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    LockedPanel.from_dict(Results(map_adata(snakemake.input[0])).locked_panel).write(snakemake.output[0])

from typing import Any

from sdaflow.io.h5ad import write_table
from sdaflow.runtime.job import job
from sdaflow.validation.plans import Simulation
from sdaflow.validation.simulations import simulate

snakemake: Any

with job(snakemake):
    write_table(snakemake.output[0], simulate(Simulation(**snakemake.params.job)))

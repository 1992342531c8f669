from pathlib import Path
from typing import Any

from sdaflow.demo import simulate_toy
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    simulate_toy(Path(snakemake.output[0]).parent)

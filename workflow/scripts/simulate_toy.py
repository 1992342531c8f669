from pathlib import Path
from typing import Any

from sdaflow.runs.job import job
from sdaflow.stages.simulate_toy import simulate_toy

snakemake: Any

with job(snakemake):
    simulate_toy(Path(snakemake.output[0]).parent)

from pathlib import Path
from typing import Any

from sdaflow.jobs import job
from sdaflow.simulate.adni_files import write_adni_files
from sdaflow.simulate.cohort import simulate_cohort

snakemake: Any

with job(snakemake.log[0]):
    write_adni_files(simulate_cohort(), Path(snakemake.output[0]).parent)

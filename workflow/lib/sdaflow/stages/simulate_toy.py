"""The toy study's input files."""

from pathlib import Path

from sdaflow.simulate.adni_files import write_adni_files
from sdaflow.simulate.cohort import simulate_cohort


def simulate_toy(folder: Path) -> None:
    write_adni_files(simulate_cohort(), folder)

"""The toy study's input files."""

from pathlib import Path

from sdaflow.common.toy_files import TOY_FILES
from sdaflow.simulate.adni_files import write_adni_files
from sdaflow.simulate.toy import toy_cohorts
from sdaflow.storage.tables import write_table


def simulate_toy(folder: Path) -> None:
    first, expression, samples = toy_cohorts()
    write_adni_files(first, folder)
    write_table(folder / TOY_FILES["second_expression"], expression)
    write_table(folder / TOY_FILES["second_samples"], samples)

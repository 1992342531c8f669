from pathlib import Path
from typing import Any

from sdaflow.runs.job import job
from sdaflow.storage.files import write_text
from sdaflow.storage.tables import write_table
from sdaflow.validation.estimates import planted_estimates, simulation_estimates
from sdaflow.validation.figures import validation_pictures
from sdaflow.validation.tables import markdown_tables

snakemake: Any

with job(snakemake):
    files, folder = snakemake.input, Path(snakemake.output.tables).parent
    simulations = simulation_estimates(files.simulations) if files.simulations else None
    planted = planted_estimates(files.plantings) if files.plantings else None
    for name, table in (("simulations", simulations), ("planted", planted)):
        if table is not None:
            write_table(folder / f"{name}.tsv", table)
    for picture in validation_pictures(simulations, planted):
        write_text(folder / f"{picture.name}.svg", picture.svg.decode())
    write_text(snakemake.output.tables, markdown_tables(simulations, planted))

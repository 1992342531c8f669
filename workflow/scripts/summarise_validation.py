from pathlib import Path
from typing import Any

from sdaflow.io.files import write_text
from sdaflow.io.h5ad import write_table
from sdaflow.runtime.job import job
from sdaflow.validation.summary import markdown_tables, planted_estimates, simulation_estimates, validation_pictures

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

from pathlib import Path
from typing import Any

from sdaflow.io.h5ad import map_adata, write_table
from sdaflow.results import Results
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    results = Results(map_adata(snakemake.input[0]))
    for name, path in snakemake.output.items():
        write_table(path, results.table(name))
    if not results.locked_panel:  # an earlier run's would pass for this one's
        Path(snakemake.output.panel).with_suffix(".json").unlink(missing_ok=True)

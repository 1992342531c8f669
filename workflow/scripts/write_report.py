from pathlib import Path
from typing import Any

from sdaflow.results import read_results
from sdaflow.runs.job import job
from sdaflow.stages.write_report import write_report
from sdaflow.storage.files import write_json

snakemake: Any

with job(snakemake):
    results, written = read_results(snakemake.input[0]), snakemake.output
    summary = write_report(results, snakemake.wildcards.analysis, Path(written.page), Path(written.figures))
    write_json(written.summary, summary)

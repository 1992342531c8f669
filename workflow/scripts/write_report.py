from pathlib import Path
from typing import Any

from sdaflow.io.files import write_json
from sdaflow.report.page import write_report
from sdaflow.results import read_results
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    results, written = read_results(snakemake.input[0]), snakemake.output
    summary = write_report(results, snakemake.wildcards.analysis, Path(written.page), Path(written.figures))
    write_json(written.summary, summary)

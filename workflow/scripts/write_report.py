from pathlib import Path
from typing import Any

from sdaflow.io.files import write_json
from sdaflow.report.page import write_report
from sdaflow.results import read_results
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    results, written = read_results(snakemake.input[0]), snakemake.output
    name, has_index = snakemake.wildcards.analysis, snakemake.params.has_index
    summary = write_report(results, name, Path(written.page), Path(written.figures), has_index)
    write_json(written.summary, summary)

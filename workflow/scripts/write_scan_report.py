from pathlib import Path
from typing import Any

from sdaflow.io.files import write_json
from sdaflow.io.h5ad import read_adata
from sdaflow.report.scan_page import write_scan_report
from sdaflow.results import ScanResults
from sdaflow.runtime.job import job

snakemake: Any

with job(snakemake):
    results, written = ScanResults(read_adata(snakemake.input[0])), snakemake.output
    summary = write_scan_report(results, snakemake.wildcards.scan, Path(written.page), snakemake.params.has_index)
    write_json(written.summary, summary)

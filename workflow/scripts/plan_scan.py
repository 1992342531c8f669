from pathlib import Path
from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.config.study import Scan
from sdaflow.io.files import write_json
from sdaflow.runtime.job import job
from sdaflow.runtime.scan_files import plan_scan, share_batch

snakemake: Any

with job(snakemake) as step:
    batches = plan_scan(Scan.of(snakemake.params.scan), Cohort.read(snakemake.input[0]), snakemake.params.shards)
    step.side_files = [share_batch(Path(snakemake.output[0]).with_suffix(""), batch) for batch in batches]
    write_json(snakemake.output[0], {path.stem: len(it) for path, it in zip(step.side_files, batches, strict=True)})

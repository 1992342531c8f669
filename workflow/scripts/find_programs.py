from typing import Any

from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.programs import find_programs
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import write_answer

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    write_answer(snakemake.output[0], prepared, find_programs(prepared, snakemake.threads)._asdict())

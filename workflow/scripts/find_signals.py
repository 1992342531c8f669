from typing import Any

from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.signals import find_signals
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import write_answer

snakemake: Any

with job(snakemake) as step:
    prepared = Prepared.mapped(snakemake.input.design)
    signals = find_signals(prepared, snakemake.params.seed, snakemake.threads, step.progress)
    write_answer(snakemake.output[0], prepared, signals._asdict())

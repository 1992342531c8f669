from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import write_answer
from sdaflow.stages.find_signals import find_signals

snakemake: Any

with job(snakemake) as step:
    prepared = Prepared.mapped(snakemake.input.design)
    signals = find_signals(prepared, snakemake.params.seed, snakemake.threads, step.progress)
    write_answer(snakemake.output[0], prepared, signals)

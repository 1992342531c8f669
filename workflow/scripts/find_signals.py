from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import signal_files
from sdaflow.stages.find_signals import find_signals
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake):
    prepared, seed = Prepared.mapped(snakemake.input.design), snakemake.params.seed
    signal_files(prepared, seed).write(snakemake.output[0], Part(), find_signals(prepared, seed, snakemake.threads))

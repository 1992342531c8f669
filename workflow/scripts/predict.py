from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.config.analysis import PanelSettings
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.prediction import predict
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import write_answer

snakemake: Any

with job(snakemake):
    files = snakemake.input
    prepared, cohort, sliced = (
        Prepared.mapped(files.design),
        Cohort.read(files.normalized),
        SlicedOutcome.read(files.outcome),
    )
    panel = PanelSettings(**snakemake.params.panel)
    prediction = predict(prepared, cohort, sliced, snakemake.params.seed, snakemake.threads, panel)
    write_answer(snakemake.output[0], prepared, prediction._asdict())

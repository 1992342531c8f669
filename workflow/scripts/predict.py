from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import write_answer
from sdaflow.stages.predict import predict
from sdaflow.storage.annotated import map_adata, read_adata

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    normalized, sliced = map_adata(snakemake.input.normalized), read_adata(snakemake.input.outcome)
    prediction = predict(prepared, normalized, sliced, snakemake.params.seed, snakemake.threads)
    write_answer(snakemake.output[0], prepared, prediction)

from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.stages.fit_outcome_model import fit_outcome_model
from sdaflow.statistics.parameters import Procedure

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    fit_outcome_model(prepared, Procedure(**snakemake.params.procedure), snakemake.output[0], snakemake.threads)

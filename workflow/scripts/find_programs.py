from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import write_answer
from sdaflow.stages.find_programs import find_programs
from sdaflow.storage.annotated import read_annotation

snakemake: Any

with job(snakemake):
    prepared = Prepared.mapped(snakemake.input.design)
    var = read_annotation(snakemake.input.design).var
    programs = find_programs(prepared, var, snakemake.params.sets, snakemake.threads)
    write_answer(snakemake.output[0], prepared, programs)

from typing import Any

from sdaflow.config.analysis import SelfCheck
from sdaflow.io.h5ad import map_adata, read_adata
from sdaflow.io.stored import Part
from sdaflow.pipeline.answers import Given
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.self_check import self_check
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import read_answer, read_fitted, read_level, self_check_files

snakemake: Any

with job(snakemake):
    files, settings = snakemake.input, SelfCheck.of(snakemake.params.settings)
    prepared, part = Prepared.mapped(files.design), Part.named(snakemake.wildcards.part)
    probes = read_fitted(prepared.probes(), settings.estimator, files.probe_neighbourhoods)
    level = read_level(prepared, files.groups) if files.groups else None
    groups = read_fitted(level, settings.estimator, files.group_neighbourhoods) if level else None
    given = Given(prepared, map_adata(files.normalized), read_adata(files.outcome), snakemake.threads)
    programs = read_answer(files.programs, prepared) if files.programs else None
    found = self_check(given, probes, groups, programs, settings, part)
    self_check_files(prepared, level, settings).write(snakemake.output[0], part, found)

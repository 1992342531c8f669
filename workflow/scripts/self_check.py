from typing import Any

from sdaflow.analysis.prepared import Prepared
from sdaflow.config.settings import SelfCheck
from sdaflow.runs.job import job
from sdaflow.runs.shard_files import read_fitted, read_level, self_check_files
from sdaflow.stages.self_check import self_check
from sdaflow.storage.shards import Part

snakemake: Any

with job(snakemake):
    files, settings = snakemake.input, SelfCheck.of(snakemake.params.settings)
    prepared, part = Prepared.mapped(files.design), Part.named(snakemake.wildcards.part)
    probes = read_fitted(prepared.probes(), settings.estimator, files.probe_neighbourhoods)
    level = read_level(prepared, files.groups) if files.groups else None
    groups = read_fitted(level, settings.estimator, files.group_neighbourhoods) if level else None
    found = self_check(prepared, probes, groups, settings, part, snakemake.threads)
    self_check_files(prepared, level, settings).write(snakemake.output[0], part, found)

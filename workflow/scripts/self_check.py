from typing import Any

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.config.analysis import SelfCheck
from sdaflow.io.stored import Part
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.self_check import self_check, values_to_plant_on
from sdaflow.runtime.job import job
from sdaflow.runtime.shard_files import read_answer, read_family, read_fitted, self_check_files

snakemake: Any

with job(snakemake):
    files, settings = snakemake.input, SelfCheck.of(snakemake.params.settings)
    prepared, part = Prepared.mapped(files.design), Part.named(snakemake.wildcards.part)
    probes = read_fitted(prepared.probes(), settings.estimator, files.probe_neighbourhoods)
    family = read_family(prepared, files.groups) if files.groups else None
    groups = read_fitted(family, settings.estimator, files.group_neighbourhoods) if family else None
    programs = TestedPrograms(**read_answer(files.programs, prepared)) if files.programs else None
    sliced = SlicedOutcome.read(files.outcome)
    found = self_check(
        prepared,
        values_to_plant_on(Cohort.read(files.normalized), sliced, prepared),  # no name here, so that it can let go
        probes,
        groups,
        programs,
        settings,
        part,
        snakemake.threads,
    )
    self_check_files(prepared, family, settings).write(snakemake.output[0], part, found)

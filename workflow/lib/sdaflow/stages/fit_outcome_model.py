"""The short chain of the outcome model, whose probes every shard of tests is conditioned on."""

from sdaflow.analysis.discovery import fit_cores
from sdaflow.analysis.prepared import Prepared
from sdaflow.runs.shard_files import write_cores
from sdaflow.statistics.parameters import Procedure
from sdaflow.storage.files import PathLike


def fit_outcome_model(prepared: Prepared, procedure: Procedure, output: PathLike, threads: int) -> None:
    write_cores(prepared, procedure, output, fit_cores(prepared, procedure, threads))

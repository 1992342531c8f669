"""One module for each answer of config/answers.py, under its name.

Each has `store(results, gathered)`, which adds the answer to the content of results.h5ad. One with a job also has
`compute(given, **settings)`, which returns named arrays.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from anndata import AnnData

from sdaflow.cohort.gene_sets import Names
from sdaflow.common.arrays import Array
from sdaflow.config.analysis import Analysis
from sdaflow.pipeline.discovery import Discoveries, Prepared


class Given(NamedTuple):
    """What an answer is computed from."""

    prepared: Prepared
    normalized: AnnData
    sliced: AnnData
    threads: int = 1
    progress: Callable[[int, int], None] | None = None


class Gathered(NamedTuple):
    """What an answer is stored from."""

    given: Given
    analysis: Analysis
    discoveries: Discoveries
    computed: Mapping[str, Mapping[str, Array]]  # by answer
    names: Names


def compute_answer(name: str, given: Given, settings: Mapping[str, Any]) -> dict[str, Array]:
    return dict(import_module(f"{__package__}.{name}").compute(given, **settings))


def store_answers(results: AnnData, gathered: Gathered) -> None:
    for answer in gathered.analysis.all_answers:
        import_module(f"{__package__}.{answer.name}").store(results, gathered)

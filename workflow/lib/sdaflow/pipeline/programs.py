"""The programs of an analysis, their tests, and the gene sets that they are enriched for."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from sdaflow.cohort.gene_sets import Names
from sdaflow.common.arrays import Array
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import ResultsFile
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.programs import Programs, association, leading_probes, programs_of


class TestedPrograms(NamedTuple):
    """Largest first."""

    values: Array  # programs x samples
    loadings: Array  # probes x programs
    effect: Array
    p_value: Array

    @classmethod
    def of(cls, programs: Programs, prepared: Prepared, permuted: Array | None = None) -> "TestedPrograms":
        """Against the outcome of `prepared`. Outcomes that are the same values in another order share `permuted`."""
        return cls(*programs, *association(programs.values, prepared.design.covariates, prepared.scores, permuted))

    @property
    def untested(self) -> Programs:
        return Programs(self.values, self.loadings)


def program_ids(count: int) -> list[str]:
    return [f"P{number}" for number in range(1, count + 1)]


def find_programs(prepared: Prepared, threads: int = 1) -> TestedPrograms:
    """The broad patterns of expression, each tested given the covariates and the others."""
    assert prepared.spectrum is not None  # `published` has none, and no programs
    return TestedPrograms.of(programs_of(prepared.design, prepared.spectrum, threads), prepared)


def add_programs(results: ResultsFile, programs: TestedPrograms, levels: Sequence[float], sets: Names) -> None:
    """programs.tsv at these FDR levels."""
    ids = program_ids(len(programs.values))
    leading = [leading_probes(column) for column in programs.loadings.T]
    genes = results.probe_genes
    q_values = benjamini_hochberg(programs.p_value)
    names = [sets.of_program(column) for column in programs.loadings.T]
    table = pd.DataFrame(
        {
            "program_id": ids,
            "variance_share": programs.untested.variance_shares,
            "top_probes": [";".join(results.probe_ids[probes]) for probes in leading],
            "top_genes": [";".join(dict.fromkeys(filter(None, genes[probes]))) for probes in leading],
            "effect": programs.effect,
            "p_value": programs.p_value,
            "q_value": q_values,
            "selected": q_values <= levels[0],
            **{f"selected_at_{level:g}": q_values <= level for level in levels[1:]},
            "enriched_sets": [";".join(name.sets) for name in names],
            "name": [name.text for name in names],
            "low_end_sets": [";".join(name.low_sets) for name in names],
        }
    )
    results.programs = table.sort_values("p_value", kind="stable").reset_index(drop=True)
    results.set_programs(ids, programs.loadings, programs.values)

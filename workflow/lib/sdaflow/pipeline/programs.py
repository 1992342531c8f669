"""The programs of an analysis, their tests, the genes that lead them, and their names."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.gene_sets import Name, Names
from sdaflow.common.arrays import Array
from sdaflow.config.tables import PROGRAMS
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import ResultsFile
from sdaflow.stats.associations import NAMED_GENES, program_leaders
from sdaflow.stats.design import Design, project_off, unit_rows
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.findings import Discovery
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


def first_genes(probes: Sequence[int] | Array, names: Array) -> list[str]:
    """The first few distinct ones. `names` has one for every probe."""
    return list(dict.fromkeys(names[probes]))[:NAMED_GENES]


def _name_in_outcomes_terms(sets: Name, genes: Sequence[str], at_high_end: Sequence[bool], rises: bool) -> str:
    """Such as "B cells" or, with two ends, "monocytes (up), T cells (down)". The end that it rises with comes first."""
    high, low = (", ".join(compress(genes, own)) for own in (at_high_end, np.logical_not(at_high_end)))
    high, low = (sets.high, sets.low) if sets.high else (high, sets.low or low)
    first, second = ("up", "down") if rises else ("down", "up")
    return f"{high} ({first}), {low} ({second})" if low else high


def _described(results: ResultsFile, loadings: Array, sets: Name) -> dict[str, Any]:
    """The columns that say what a program is, without the outcome."""
    top = leading_probes(loadings)
    return {
        "top_probes": ";".join(results.probe_ids[top]),
        "top_genes": ";".join(dict.fromkeys(filter(None, results.probe_genes[top]))),
        "enriched_sets": ";".join(sets.sets),
        "name": " against ".join(filter(None, (sets.high, sets.low))) + " (low end)" * bool(sets.low and not sets.high),
        "low_end_sets": ";".join(sets.low_sets),
        "leading_genes": "",
        "diffuse": False,
    }


def _led_by(
    results: ResultsFile, program: str, leaders: Array, diffuse: bool, loadings: Array, sets: Name, rises: bool
) -> dict[str, Any]:
    """Those that say how a selected one follows the outcome."""
    names = results.probe_names[leaders].tolist()
    genes = first_genes(leaders, results.probe_names)
    at_high_end = [loadings[leaders[names.index(gene)]] > 0 for gene in genes]
    if diffuse:
        genes, at_high_end = [f"diffuse program {program}"], [True]
    name = _name_in_outcomes_terms(sets, genes, at_high_end, rises)
    return {"name": name, "leading_genes": ";".join(dict.fromkeys(names)), "diffuse": diffuse}


def add_programs(
    results: ResultsFile, programs: TestedPrograms, fdrs: Sequence[float], design: Design, sets: Names
) -> dict[str, Discovery]:
    """Write programs.tsv at these FDR levels.

    A program that any level selects is led by its probes that follow the outcome, and signed to rise with the first.

    Returns
    -------
    dict of Discovery
        Those programs, by their ids.
    """
    ids, q_values = program_ids(len(programs.values)), benjamini_hochberg(programs.p_value)
    trends = unit_rows(project_off(results.sliced.outcome.targets(), design.covariates))
    signs, rows, selected = np.ones(len(ids), np.float32), [], {}
    for at, (values, loadings) in enumerate(zip(programs.values, programs.loadings.T, strict=True)):
        if q_values[at] > max(fdrs):
            rows.append(_described(results, loadings, sets.of_program(loadings)))
            continue
        trend = trends[np.abs(trends @ values).argmax()]  # among three classes or more, the one that it marks best
        leaders, diffuse = program_leaders(design.x, loadings, values, trend)
        signs[at] = sign = -1 if loadings[leaders[0]] < 0 else 1
        loadings, rises = sign * loadings, sign * values @ trend > 0
        named = sets.of_program(loadings)
        led_by = _led_by(results, ids[at], leaders, diffuse, loadings, named, rises)
        rows.append(_described(results, loadings, named) | led_by)
        numbers = map(float, (sign * programs.effect[at], q_values[at], programs.p_value[at]))
        selected[ids[at]] = Discovery("program", "programs", ids[at], leaders.tolist(), int(leaders[0]), *numbers)
    further = {f"selected_at_{fdr:g}": q_values <= fdr for fdr in fdrs[1:]}
    table = pd.DataFrame(rows).assign(
        program_id=ids,
        variance_share=programs.untested.variance_shares,
        effect=signs * programs.effect,
        p_value=programs.p_value,
        q_value=q_values,
        selected=q_values <= fdrs[0],
        **further,
    )
    columns, after = list(PROGRAMS.columns), list(PROGRAMS.columns).index("selected") + 1
    table = table[[*columns[:after], *further, *columns[after:]]]
    results.programs = table.sort_values("p_value", kind="stable", ignore_index=True)
    results.set_programs(ids, programs.loadings * signs, programs.values * signs[:, None])
    return selected

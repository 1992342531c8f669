"""The programs of an analysis, their tests, the genes that lead them, and their names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.gene_sets import Name, Names
from sdaflow.common.arrays import Array
from sdaflow.config.tables import PROGRAMS
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import ResultsFile
from sdaflow.stats.design import Design, project_off, single_products, unit_rows
from sdaflow.stats.fdr import Discovery, benjamini_hochberg
from sdaflow.stats.marginal import NAMED_GENES, program_leaders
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


def _named_ends(results: ResultsFile, leaders: Array, loadings: Array, sets: Name, otherwise: str) -> tuple[str, str]:
    """What a program's high and low ends are called: by gene sets, or else by `otherwise` or its leading genes."""
    if sets.high or otherwise:
        return sets.high or otherwise, sets.low
    names, genes = results.probe_names[leaders].tolist(), first_genes(leaders, results.probe_names)
    is_high = {gene: loadings[leaders[names.index(gene)]] > 0 for gene in genes}
    high, low = (", ".join(gene for gene in genes if is_high[gene] == end) for end in (True, False))
    return high, sets.low or low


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


def add_programs(
    results: ResultsFile, programs: TestedPrograms, fdrs: Sequence[float], design: Design, sets: Names
) -> dict[str, Discovery]:
    """Write programs.tsv at these FDR levels.

    A program that any level selects is led by its probes that follow the outcome, and is signed so that its name and
    its effect read alike: "B cells" rises with B cells, and "monocytes (up), T cells (down)" with the outcome.

    Returns
    -------
    dict of Discovery
        Those programs, by their ids.
    """
    ids, q_values = program_ids(len(programs.values)), benjamini_hochberg(programs.p_value)
    trends = unit_rows(project_off(results.sliced.outcome.targets(), design.covariates))
    with_trends = single_products(design.x, trends).T
    signs, rows, selected = np.ones(len(ids), np.float32), [], {}
    for at, (values, loadings) in enumerate(zip(programs.values, programs.loadings.T, strict=True)):
        if q_values[at] > max(fdrs):
            rows.append(_described(results, loadings, sets.of_program(loadings)))
            continue
        target = np.abs(trends @ values).argmax()  # among three classes or more, the one that it marks best
        trend = trends[target]
        leaders, diffuse = program_leaders(design.x, loadings, values, trend, with_trends[target])
        sign = -1 if loadings[leaders[0]] < 0 else 1
        unnamed = f"diffuse program {ids[at]}" if diffuse else ""
        high, low = _named_ends(results, leaders, sign * loadings, sets.of_program(sign * loadings), unnamed)
        if low and sign * values @ trend < 0:
            sign, high, low = -sign, low, high
        signs[at], leading = sign, ";".join(dict.fromkeys(results.probe_names[leaders]))
        led = {"name": f"{high} (up), {low} (down)" if low else high, "leading_genes": leading, "diffuse": diffuse}
        rows.append(_described(results, sign * loadings, sets.of_program(sign * loadings)) | led)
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

"""The programs of an analysis, their tests, and the gene sets that they are enriched for."""

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.genes import GENE
from sdaflow.common.arrays import Array
from sdaflow.pipeline.answers import Gathered, Given
from sdaflow.pipeline.findings import program_ids
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.programs import association, leading_probes, programs_of


def compute(given: Given) -> dict[str, Array]:
    prepared = given.prepared
    assert prepared.spectrum is not None  # `published` has none, and no answers
    programs = programs_of(prepared.design, prepared.spectrum, given.threads)
    return {
        **programs._asdict(),
        **association(programs.values, prepared.design.covariates, prepared.scores)._asdict(),
        "variance_share": programs.variance_shares,
    }


def store(results: AnnData, gathered: Gathered) -> None:
    programs, levels = gathered.computed["programs"], gathered.analysis.fdr
    ids = program_ids(len(programs["values"]))
    leading = [leading_probes(column) for column in programs["loadings"].T]
    genes = np.asarray(results.var[GENE] if GENE in results.var else [""] * results.n_vars, object)
    q_values = benjamini_hochberg(programs["p_value"])
    names = [gathered.names.of_program(column) for column in programs["loadings"].T]
    table = pd.DataFrame(
        {
            "program_id": ids,
            "variance_share": programs["variance_share"],
            "top_probes": [";".join(results.var_names[probes]) for probes in leading],
            "top_genes": [";".join(dict.fromkeys(filter(None, genes[probes]))) for probes in leading],
            "effect": programs["effect"],
            "p_value": programs["p_value"],
            "q_value": q_values,
            "selected": q_values <= levels[0],
            **{f"selected_at_{level:g}": q_values <= level for level in levels[1:]},
            "enriched_sets": [";".join(name.sets) for name in names],
            "name": [name.text for name in names],
            "low_end_sets": [";".join(name.low_sets) for name in names],
        }
    )
    results.uns["programs"] = table.sort_values("p_value", kind="stable").reset_index(drop=True)
    results.obsm["programs"] = pd.DataFrame(programs["values"].T, results.obs_names, ids)
    results.varm["program_loadings"] = pd.DataFrame(programs["loadings"], results.var_names, ids)

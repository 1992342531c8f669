"""The groups of an analysis, each with the variable that is tested for it."""

import numpy as np
import pandas as pd

from sdaflow.cohort.gene_sets import named_groups
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note, notes_as_json
from sdaflow.config.analysis import Analysis, has_modules
from sdaflow.pipeline.discovery import Fitted, Prepared, fit_family
from sdaflow.stats.all_others import compressed
from sdaflow.stats.design import Design, name_keys
from sdaflow.stats.groups import MODULE_CUTS, first_component_weights, group_targets, module_labels, modules_of


def define_groups(
    design: Design,
    var: pd.DataFrame,
    entries: list[str],
    threads: int = 1,
    edges: Array | None = None,
    gram: Array | None = None,
) -> dict[str, Array]:
    """Find the modules, and gather the genes and sets.

    Parameters
    ----------
    design : Design
    var : DataFrame
        The probes' genes.
    entries : list of str
        The analysis's `groups`.
    threads : int
    edges : ndarray of shape (n_probes, n_nearest), optional
        From the probes' neighbourhoods. Without them, the modules make their own pass over all pairs.
    gram : ndarray of shape (n_probes, n_probes), optional
        `Prepared.gram`. The samples are then not looked at, and a group has weights in place of its values.

    Returns
    -------
    dict of ndarray
        What `Prepared.family` takes.
    """
    kinds, notes = named_groups(entries, var)
    if has_modules(entries):
        modules, linked = {}, design if gram is None else compressed(gram, design.x.shape[1])
        for cut, labels in zip(MODULE_CUTS, module_labels(linked, threads, edges), strict=True):
            found = modules_of(labels)
            modules[f"modules_{cut}"] = {f"M{cut}_{at + 1}": list(found.row(at)) for at in range(len(found.sizes))}
            text = f"At a mean correlation of {cut}, {len(found.values):,} probes form {len(found.sizes):,} modules."
            notes.append(Note("groups", text, code="modules"))
        kinds = modules | kinds
    labelled = [(kind, name) for kind, sets in kinds.items() for name in sets]
    members = Ragged.from_lists(probes for sets in kinds.values() for probes in sets.values())
    if gram is None:
        variables = {"targets": group_targets(design, members)}
    else:
        variables = {"weights": first_component_weights(gram, members, design.x.shape[1])}
    return variables | {
        "kind": np.array([kind for kind, _ in labelled], dtype=str),
        "name": np.array([name for _, name in labelled], dtype=str),
        "keys": name_keys(f"{kind}\t{name}" for kind, name in labelled),
        "offsets": members.offsets,
        "members": members.values,
        "account": np.array(notes_as_json(notes)),
    }


def fit_probes_and_groups(
    prepared: Prepared, var: pd.DataFrame, analysis: Analysis, threads: int
) -> tuple[Fitted, Fitted | None]:
    """In memory, what this rule and `fit_neighbourhoods` do in shards."""
    for_modules = has_modules(analysis.groups)
    probes = fit_family(prepared, prepared.probes(), analysis.estimator, threads=threads, for_modules=for_modules)
    if not analysis.groups:
        return probes, None
    definition = define_groups(
        prepared.design, var, analysis.groups, threads, probes.neighbourhoods.edges, prepared.gram
    )
    return probes, fit_family(prepared, prepared.family(definition), analysis.estimator, threads=threads)

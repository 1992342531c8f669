"""Genes that the user names: a fixed signature with its weights, or a plain list.

A gene or a signature can be a covariate, to ask what is new beyond it. It then becomes a column of the samples: the
weighted sum of its probes' normalized values, standardised within each cohort, so that other platforms agree on its
scale.
"""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import GENE, GeneIndex, match_probes
from sdaflow.cohort.sliced import GeneCovariate, SlicedOutcome
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Genes, Question
from sdaflow.errors import InputError, examples
from sdaflow.io.gene_files import read_gene_list
from sdaflow.io.header import find_column
from sdaflow.stats.design import transformed, unit_rows, within


class Signature(NamedTuple):
    """The sum of weight x normalized value. A gene that has several probes is their mean."""

    name: str
    probes: Array  # positions in the matrix
    weights: Array
    found: list[str]  # the genes, as the user wrote them
    missing: list[str]

    def values(self, matrix: Array) -> Array:
        """From samples x probes to one value for each sample."""
        return np.asarray(np.asarray(matrix[:, self.probes], float) @ self.weights)

    @property
    def notes(self) -> list[Note]:
        text = (
            f"The signature '{self.name}' is computed without {examples(self.missing, 12)}: "
            f"{len(self.missing):,} of its {len(self.found) + len(self.missing):,} genes were not found."
        )
        note = Note("panel", text, warning=True, items=self.missing, code="signature_genes_missing")
        return [note] if self.missing else []


def weights_of(genes: Genes, key: str) -> dict[str, float]:
    """By name. Those of a list are all 1."""
    if isinstance(genes, str):
        return read_gene_list(genes, key)
    pairs = genes.items() if isinstance(genes, dict) else dict.fromkeys(genes, 1).items()
    return {str(name): float(weight) for name, weight in pairs}


def not_in_matrix(key: str, names: list[str], index: GeneIndex) -> InputError:
    advice = "" if GENE in index.var else " For gene symbols, give the platform's table as `annotation`."
    return InputError(
        f"`{key}` names {examples(names)}, which the normalized matrix does not have. Its probes are named like "
        f"{examples(index.var.index[:2])}.{advice}"
    )


def signature_of(name: str, genes: Genes, index: GeneIndex) -> Signature:
    """Find a signature's genes among a matrix's probes.

    Parameters
    ----------
    name : str
    genes : str, list or dict
        A file's path, names, or names with their weights.
    index : GeneIndex

    Raises
    ------
    InputError
        If no gene with a weight is found.
    """
    key, weights = f"compare.{name}", np.zeros(len(index.var))
    listed = weights_of(genes, key)
    found = index.find_all(listed)
    for gene, probes in found.items():
        weights[probes] += listed[gene] / max(len(probes), 1)
    missing = [gene for gene, probes in found.items() if not probes]
    if not np.isfinite(weights).all() or not (weights.any() or missing):
        raise InputError(f"`{key}` needs weights that are finite numbers, and not all zero.")
    if not weights.any():
        raise not_in_matrix(key, missing, index)
    weighted = np.flatnonzero(weights)
    return Signature(name, weighted, weights[weighted], [gene for gene in found if found[gene]], missing)


CLOSE_NAME = 0.75  # of difflib's ratio


def _sums(cohort: Cohort, probes: Array, weights: Array) -> list[tuple[Array, Array]]:
    """For each of a pool's cohorts, or for the only one: its samples, and their weighted sums."""
    values = np.asarray(cohort.X[:, probes], float)
    if not cohort.pool or cohort.scales is None:
        return [(np.arange(cohort.n_obs), values @ weights)]
    assert cohort.centres is not None
    insides = (np.flatnonzero(cohort.obs[COHORT] == member.name) for member in cohort.pool)
    return [
        (inside, (values[inside] * scales[probes] + centres[probes]) @ weights)
        for inside, scales, centres in zip(insides, cohort.scales, cohort.centres, strict=True)
    ]


def _with_column(cohort: Cohort, name: str, sums: list[tuple[Array, Array]]) -> Cohort:
    column, pool = np.empty(cohort.n_obs), list(cohort.pool)
    for at, (inside, values) in enumerate(sums):
        column[inside] = unit_rows(values)
        if pool:
            data = replace(pool[at].data, obs=pool[at].data.obs.assign(**{name: column[inside]}))
            columns = {first: its for first, its in pool[at].columns.items() if not find_column(first, [name])}
            pool[at] = pool[at]._replace(data=data, columns=columns)
    return replace(cohort, obs=cohort.obs.assign(**{name: column}), pool=pool)


def _note(name: str, probes: list[str], is_signature: bool, columns: list[str]) -> Note:
    what = f"the signature of {len(probes):,} probes" if is_signature else f"the expression of {examples(probes, 3)}"
    text = f"The covariate '{name}' is {what}, in standard deviations."
    by_folded = {column.casefold(): column for column in columns}
    similar = [
        column for key, column in by_folded.items() if key.startswith(tuple(name.casefold() + it for it in " _.-"))
    ]
    similar += [by_folded[key] for key in get_close_matches(name.casefold(), by_folded, 1, CLOSE_NAME)]
    if similar and not is_signature:
        text += f" No column of the samples has that name. If '{similar[0]}' is meant, write that."
    return Note("covariates", text, warning=bool(similar) and not is_signature, items=probes, code="gene_covariate")


def with_gene_covariates(cohort: Cohort, question: Question) -> tuple[Cohort, dict[str, GeneCovariate], list[Note]]:
    """Add a column for each covariate that is a signature, or that is no column of the samples but a gene or probe.

    Returns
    -------
    cohort : Cohort
    genes : dict
        By the covariate's name, how it is computed.
    notes : list of Note
    """
    columns = list(cohort.pool[0].data.obs if cohort.pool else cohort.obs)
    if clashing := [name for name in question.signatures if find_column(name, columns)]:
        raise InputError(f"{examples(clashing)} is both a column of the samples and under `compare`. Rename one.")
    names = [name for name in question.covariates if not find_column(name, columns)]
    names = [name for name in dict.fromkeys(names) if not find_column(name, cohort.suspect_probes)]
    if not names:
        return cohort, {}, []
    index, genes, notes = GeneIndex(cohort.var), dict[str, GeneCovariate](), []
    for name in (name for name in names if name in question.signatures or index.find(name)):
        signature = signature_of(name, question.signatures.get(name, [name]), index)
        sums, ids = _sums(cohort, signature.probes, signature.weights), list(cohort.var_names[signature.probes])
        genes[name] = {
            "probes": ids,
            "weights": signature.weights.tolist(),
            "centre": float(sums[0][1].mean()),
            "scale": float(sums[0][1].std()),
            "is_signature": name in question.signatures,
        }
        cohort = _with_column(cohort, name, sums)
        notes += [_note(name, ids, name in question.signatures, columns), *signature.notes]
    return cohort, genes, [replace(note, topic="covariates") for note in notes]


def with_genes_of(first: pd.DataFrame, genes: Mapping[str, GeneCovariate], cohort: Cohort) -> tuple[Cohort, list[Note]]:
    """A further cohort with the first cohort's gene covariates, as far as it measures them.

    Parameters
    ----------
    first : DataFrame
        The first cohort's `var`.
    genes : mapping
        From its outcome's description.
    cohort : Cohort
        Normalized, with its matrix.
    """
    if not genes:
        return cohort, []
    matches, notes = match_probes(first, cohort.var)[0], []
    for name, gene in genes.items():
        own, ids = matches.take(first.index.get_indexer(gene["probes"])), np.array(gene["probes"])
        if not own.sizes.any():  # a column of that name is something else
            cohort = replace(cohort, obs=cohort.obs.drop(columns=find_column(name, list(cohort.obs)) or []))
            continue
        weights = (gene["weights"] / np.maximum(own.sizes, 1))[own.owners]
        cohort = _with_column(cohort, name, _sums(cohort, own.values, weights))
        if lacking := ids[own.sizes == 0].tolist():
            text = f"The covariate '{name}' is computed without {examples(lacking)}, which this cohort lacks."
            notes.append(Note("covariates", text, warning=True, items=lacking, code="signature_genes_missing"))
    return cohort, notes


def own_scores(cohort: Cohort, sliced: SlicedOutcome) -> Array:
    """The probes of the single genes among the covariates, as the tests see them: (n_probes, n_samples).

    They are allowed for too. Otherwise the bend between a probe's values and its scores could be a finding.
    """
    genes = sliced.description.get("genes", {}).values()
    probes = cohort.var_names.get_indexer([it for gene in genes if not gene["is_signature"] for it in gene["probes"]])
    if not len(probes):
        return np.empty((0, len(sliced.samples)))
    values = sliced.values_in(Cohort(np.array(cohort.X[:, probes]), cohort.obs[[]])).T
    rows = within(sliced.cohorts, lambda own: unit_rows(transformed(own, sliced.transform)), values)
    return np.asarray(rows / np.sqrt(rows.shape[1]))

"""Genes that the user names: a fixed signature with its weights, or a plain list."""

from typing import NamedTuple

import numpy as np

from sdaflow.cohort.genes import GENE, GeneIndex
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.panel import Genes
from sdaflow.errors import InputError, examples
from sdaflow.io.gene_files import read_gene_list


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

"""Names for programs and modules, from the gene sets that their genes fall into. The outcome plays no part.

The gene sets that name programs and modules, in terms of probe indices.

The groups and networks that the annotation and the user's files define, in terms of probe indices.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE, probes_by_gene
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.config.analysis import BLOOD, BUILT_IN_GROUPS, Analysis, blood_problems
from sdaflow.errors import InputError, Problems, examples
from sdaflow.io.gene_files import read_edges, read_gmt
from sdaflow.io.header import distinct
from sdaflow.io.ids import without_version
from sdaflow.stats.programs import enriched_sets, leading_genes

Sets = dict[str, list[int]]


def _finder(var: pd.DataFrame) -> Callable[[str], list[int]]:
    """From a probe id, or else a gene symbol in any letter case or an Ensembl id of any version, to its probes."""
    exact = probes_by_gene(var) | {name: [probe] for probe, name in enumerate(var.index)}
    folded = {name.casefold(): probes for name, probes in exact.items()}
    unversioned: dict[str, list[int]] = defaultdict(list)
    for name, probes in exact.items():
        if name.startswith("ENS"):
            unversioned[without_version(name)] += probes
    return lambda name: exact.get(name) or folded.get(name.casefold()) or unversioned.get(without_version(name), [])


def _nothing_matches(path: str, names: list[str], var: pd.DataFrame) -> InputError:
    return InputError(
        f"No name in {path} is a probe id or a gene symbol of the matrix. The file has {examples(names, 3)}; "
        f"the matrix has {examples(var.index, 3)}. Gene symbols can be given in `annotation`."
    )


def read_network(path: str, var: pd.DataFrame) -> tuple[Ragged, Note]:
    find, edges, used = _finder(var), read_edges(path), 0
    linked: dict[int, set[int]] = defaultdict(set)
    for one, other in edges:
        used += bool(find(one) and find(other))
        # The probes of one gene are neighbours of each other too.
        for probe in (*find(one), *find(other)):
            linked[probe].update(find(one), find(other))
    if not used:
        raise _nothing_matches(path, [name for edge in edges for name in edge], var)
    network = Ragged.from_lists(sorted(linked[probe] - {probe}) for probe in range(len(var)))
    alone = int((network.sizes == 0).sum())
    text = (
        f"{used:,} of the {len(edges):,} lines of {path} link probes of the matrix; {alone:,} probes have no neighbour."
    )
    return network, Note("groups", text, warning=2 * alone > len(var), code="network")


def probes_of_sets(listed: dict[str, list[str]], var: pd.DataFrame) -> Sets:
    find = _finder(var)
    return {name: sorted({probe for member in members for probe in find(member)}) for name, members in listed.items()}


def _read_sets(path: str, var: pd.DataFrame) -> tuple[Sets, Note]:
    listed = read_gmt(path)
    sets = probes_of_sets(listed, var)
    empty = [name for name, probes in sets.items() if not probes]
    if len(empty) == len(sets):
        raise _nothing_matches(path, [name for members in listed.values() for name in members], var)
    text = f"{len(sets) - len(empty):,} of the {len(sets):,} sets in {path} have probes in the matrix."
    note = Note("groups", text, items=empty, code="gene_sets")
    return {name: probes for name, probes in sets.items() if probes}, note


def named_groups(entries: list[str], var: pd.DataFrame) -> tuple[dict[str, Sets], list[Note]]:
    """Every kind of group but the modules, which take computing."""
    kinds, notes, problems = {}, [], Problems()
    genes = probes_by_gene(var) if {"auto", "genes"} & set(entries) else {}
    if genes:
        kinds["genes"] = genes
        notes.append(Note("groups", f"The annotation names {len(genes):,} genes.", code="genes"))
    elif "genes" in entries:
        problems.found.append(
            "`groups: genes` needs gene symbols. Give a table in `annotation`, or name its `gene_column`."
        )
    paths = [entry for entry in entries if entry not in BUILT_IN_GROUPS]
    stems = [Path(path).name.removesuffix(".gz").removesuffix(".gmt") for path in paths]
    stems = [f"gmt_{stem}" if stem.startswith(("genes", "modules")) else stem for stem in stems]
    for path, kind in zip(paths, distinct(stems), strict=True):
        with problems.collect():
            kinds[kind], note = _read_sets(path, var)
            notes.append(note)
    problems.raise_any()
    return kinds, notes


# Blood modules without a title, or with one that would tell a reader nothing.
_UNTITLED = re.compile(r"^TBA|generic cluster|localization|membrane proteins|motif|putative targets")
_NUMBERING = re.compile(r"^enriched (in|for) | \(([IVX]+|GO|[MS][\d.]+)\)")
_MARKERS = re.compile(r"(?<=cell|cyte) surface signature$")


class GeneSet(NamedTuple):
    id: str  # as its source has it
    title: str
    probes: list[int]


def _blood_modules() -> dict[str, list[str]]:
    """The blood transcription modules of Li et al. (2014)."""
    if problems := blood_problems():
        raise InputError(*problems)
    from BTM.btm2013 import ModuleDict

    return {name: genes for name, genes in sorted(ModuleDict.items()) if not _UNTITLED.search(name)}


def _title(name: str, entry: str) -> str:
    """The blood module "enriched in B cells (I) (M47.0)" is "B cells"."""
    if entry != BLOOD:
        return name
    return re.sub(r"^[A-Z][a-z]", lambda start: start[0].lower(), _MARKERS.sub("s", _NUMBERING.sub("", name)))


def _note(entry: str, listed: dict[str, list[str]], found: int, var: pd.DataFrame) -> Note:
    what = "blood transcription modules" if entry == BLOOD else f"sets in {entry}"
    if found:
        text = f"{found:,} of the {len(listed):,} {what} have probes in the matrix, and can name programs and modules."
        return Note("groups", text, code="naming_sets")
    genes = [gene for members in listed.values() for gene in members]
    text = (
        f"The {what} name nothing, as none of their genes ({examples(genes, 3)}) is a probe id or a gene symbol of the "
        f"matrix ({examples(var.index, 3)}). Gene symbols can be given in `annotation`."
    )
    return Note("groups", text, warning=True, items=[entry], code="naming_sets_unmatched")


def read_gene_sets(entries: Iterable[str], var: pd.DataFrame) -> tuple[list[GeneSet], dict[str, Note]]:
    """The sets that have probes, and a note for each entry."""
    sets, notes, problems = [], {}, Problems()
    for entry in entries:
        with problems.collect():
            listed = _blood_modules() if entry == BLOOD else read_gmt(entry, "gene_sets")
            # A semicolon parts the sets in a cell of a table.
            found = [(name.replace(";", ","), probes) for name, probes in probes_of_sets(listed, var).items() if probes]
            sets += [GeneSet(name, _title(name, entry), probes) for name, probes in found]
            notes[entry] = _note(entry, listed, len(found), var)
    problems.raise_any()
    return sets, notes


# A program's low end enters its name if its loadings are at least this share of the high end's.
LOW_END_SHARE = 0.5
# A set's genes move together, so they can crowd the end of a program that they hardly follow. That names nothing.
LEAST_LOADING = 0.3
_CELL_TYPE = re.compile(
    r"(?<![a-z])((t|b|nk|killer|plasma|dendritic|mast|myeloid|stromal|endothelial|epithelial) cell|dc|platelet|neuron"
    r"|microglia|macrophage|fibroblast|(neutro|eosino|baso)phil|[a-z]+cyte)s?(?![a-z])"
)
_DIVIDING = re.compile(r"cell (cycle|division)")


class Name(NamedTuple):
    text: str  # empty if no set fits
    sets: Sequence[str] = ()  # the best few; of a program, at its high end
    low_sets: Sequence[str] = ()
    high: str = ""  # of a program, the title of each end that enters `text`
    low: str = ""

    @property
    def is_cell_type(self) -> bool:
        return is_cell_type(self.text)


class _End(NamedTuple):
    title: str
    sets: list[str]
    strength: float  # its genes' mean loading


def is_cell_type(name: str) -> bool:
    """By its words, so that it also works for a user's sets and for a stored table."""
    words = re.sub(r"[_-]", " ", name.casefold())
    return bool(_CELL_TYPE.search(words)) and not _DIVIDING.search(words)


class Names:
    """`entries` are GMT files and "blood". Those in `quiet` were accounted for elsewhere, and get no note."""

    def __init__(self, entries: Sequence[str], var: pd.DataFrame, quiet: Sequence[str] = ()) -> None:
        self.sets, notes = read_gene_sets(entries, var)
        self.notes = [note for entry, note in notes.items() if entry not in quiet]
        if not self.sets:
            return
        # Sets are counted in genes, so that a gene with many probes counts once.
        symbols = np.asarray(var.get(GENE, var.index), object)
        self._gene_of_probe, distinct = pd.factorize(np.where(symbols == "", var.index, symbols))
        genes = Ragged.from_lists(np.unique(self._gene_of_probe[one.probes]) for one in self.sets)
        owners = genes.owners[np.argsort(genes.values, kind="stable")]
        self._sets_of_gene = Ragged.from_sizes(np.bincount(genes.values, minlength=len(distinct)), owners)
        self._sizes = genes.sizes

    @classmethod
    def of(cls, analysis: Analysis, var: pd.DataFrame) -> "Names":
        return cls(list(dict.fromkeys([*analysis.group_files, *analysis.gene_sets])), var, analysis.group_files)

    def _enriched(self, genes: Array) -> list[GeneSet]:
        return [self.sets[at] for at in enriched_sets(genes, self._sets_of_gene, self._sizes)]

    def of_module(self, probes: Array) -> Name:
        found = self._enriched(np.unique(self._gene_of_probe[probes])) if self.sets else []
        return Name(found[0].title if found else "", [one.id for one in found])

    def _end(self, loadings: Array) -> _End:
        genes, own = leading_genes(loadings, self._gene_of_probe)
        found = self._enriched(genes) if own.mean() > 0 else []
        follows = found and own[np.isin(genes, self._gene_of_probe[found[0].probes])].mean() >= LEAST_LOADING
        return _End(found[0].title if follows else "", [one.id for one in found], own.mean())

    def of_program(self, loadings: Array) -> Name:
        """Such as "B cells", or "T cells (up), monocytes (down)" for one that sets two things against each other."""
        if not self.sets:
            return Name("")
        high, low = self._end(loadings), self._end(-loadings)
        if low.title in ("", high.title) or low.strength < LOW_END_SHARE * high.strength:
            return Name(high.title, high.sets, low.sets, high.title)
        text = f"{high.title} (up), {low.title} (down)" if high.title else f"{low.title} (down)"
        return Name(text, high.sets, low.sets, high.title, low.title)

"""Gene sets and networks, in terms of a matrix's probes: as groups to test, and as names for programs and modules.

The outcome plays no part here.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import (
    ENSEMBL,
    ENTREZ,
    GENE,
    PROBE,
    SYMBOL,
    GeneIndex,
    are_running_numbers,
    is_bare_number,
    probes_by_gene,
)
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.config.analysis import BLOOD, BUILT_IN_GROUPS, Analysis, blood_problems
from sdaflow.errors import InputError, Problems, examples
from sdaflow.io.gene_files import read_edges, read_gmt
from sdaflow.io.header import distinct
from sdaflow.stats.programs import enriched_sets, leading_genes

Sets = dict[str, list[int]]

# What stands in for the symbol of a gene that nobody has described, or of a probe that has no gene.
_PLACEHOLDER = re.compile(
    r"[A-Z]{1,2}\d{5,6}\.\d+|(RP\d+|CT[A-D]|LA16c|XXbac)-\w+\.\d+|X?LOC_?\d+|\d+|ENS[A-Z]*\d{6,}.*|.*_at|\w+_\d+"
    r"|A_\d\d_P\d+|unnamed(#\d+)?"
)
# A kind of name that brings a collection less than this share of its probes is a stray.
MAIN_KIND_SHARE = 0.1


class Collection(NamedTuple):
    """The sets of one file."""

    listed: dict[str, list[str]]  # the members as the file names them
    sets: Sets  # the probes of those that have any
    kinds: set[str]  # of the names by which they were found
    notes: list[Note]


def _find_members(names: list[str], genes: GeneIndex, path: str) -> tuple[dict[str, tuple[str, list[int]]], list[Note]]:
    """Each name's kind and probes. MSigDB says in a file's name that its numbers are Entrez ids."""
    said = ENTREZ in Path(path).name.casefold()
    if said:
        genes.adopt_entrez_ids(list(filter(is_bare_number, names)))
    found = genes.look_up(names, ENTREZ if said else None)
    numbers = [name for name, (_, probes) in found.items() if probes and is_bare_number(name)]
    kind = found[numbers[0]][0] if numbers else None
    if kind == PROBE and are_running_numbers(genes.numbers):
        text = (
            f"The numbers in {path}, such as {examples(numbers[:2])}, were taken for the matrix's running probe ids. "
            "If they are Entrez ids, that is wrong: give `annotation` a column of those, or use the file with symbols."
        )
    elif kind == ENTREZ and not said and genes.id_type != ENTREZ and all(map(genes.with_id, numbers)):
        text = (
            f"The numbers in {path} were taken for Entrez ids, though they could be probe ids. Use symbols to be sure."
        )
    else:
        return found, []
    return found, [Note("groups", text, warning=True, items=[path], code="bare_number_ids")]


def _advice(names: Sequence[str], genes: GeneIndex) -> str:
    """What would make a file's names match."""
    for kind, title, is_such in ((ENTREZ, "Entrez", is_bare_number), (ENSEMBL, "Ensembl", re.compile("ENS").match)):
        if 2 * sum(map(bool, map(is_such, names))) > len(names) and not genes.by(kind):
            return (
                f"The file seems to hold {title} ids. Give `annotation` a column `{kind}_id`, or use the file's "
                "version with symbols."
            )
    if GENE in genes.var:
        return f"The matrix's symbols are {examples(list(probes_by_gene(genes.var))[:3])}. Is the species the same?"
    return "Gene symbols can be given in `annotation`."


def _nothing_matches(path: str, names: list[str], genes: GeneIndex) -> InputError:
    return InputError(
        f"No name in {path} is a probe id or a gene symbol of the matrix. The file has {examples(names, 3)}; "
        f"the matrix has {examples(genes.var.index, 3)}. {_advice(names, genes)}"
    )


def _members(listed: dict[str, list[str]]) -> list[str]:
    return [name for members in listed.values() for name in members]


def _lack_descriptions(lines: dict[str, list[str]], genes: GeneIndex) -> bool:
    """Whether the cells in the descriptions' place are genes of the matrix about as often as the other cells are."""
    # A transcription factor's targets may be described by its symbol, and any set by its number.
    seconds = [cells[0] for name, cells in lines.items() if cells[0] not in re.split(r"[\W_]", name)]
    others = [cell for cells in lines.values() for cell in cells[1:] if cell]
    if others and any(map(is_bare_number, seconds)) and not any(map(is_bare_number, others)):
        return False
    if are_running_numbers(set(seconds)):
        return False
    found = genes.find_all([*seconds, *others])
    known = sum(bool(found[cell]) for cell in seconds) / len(lines)
    return known > sum(bool(found[cell]) for cell in others) / max(len(others), 1) / 2


def _read_collection(entry: str, key: str, genes: GeneIndex) -> Collection:
    notes = []

    def are_members(lines: dict[str, list[str]]) -> bool:
        if lacking := bool(lines) and _lack_descriptions(lines, genes):
            text = f"The second column of {entry} holds genes, not descriptions, so they count as members."
            notes.append(Note("groups", text, code="gmt_without_descriptions"))
        return lacking

    listed = _blood_modules() if (entry, key) == (BLOOD, "gene_sets") else read_gmt(entry, key, are_members)
    found, warnings = _find_members(_members(listed), genes, entry)
    sets = {
        name: sorted({probe for member in members for probe in found[member][1]}) for name, members in listed.items()
    }
    counts = Counter(kind for kind, probes in found.values() if probes)
    kinds = {kind for kind, count in counts.items() if count >= MAIN_KIND_SHARE * counts.total()}
    return Collection(listed, {name: probes for name, probes in sets.items() if probes}, kinds, notes + warnings)


def _universe(collection: Collection, genes: GeneIndex) -> Array:
    """For each probe, whether it could have been in one of the sets: whether it has a name of their kind."""
    could, kinds = np.zeros(len(genes.var), bool), collection.kinds
    for probes in collection.sets.values():
        could[probes] = True
    # Ids may be symbols, with a placeholder for a gene that has none. Sets of placeholders are sets of probe ids.
    by_placeholders = 2 * sum(bool(_PLACEHOLDER.fullmatch(name)) for name in genes.var.index[could]) > could.sum()
    for probe, name, gene in zip(genes.probes, genes.ids, genes.genes, strict=True):
        by_id = PROBE in kinds and (by_placeholders or not _PLACEHOLDER.fullmatch(name))
        symbols = gene.symbol or (() if GENE in genes.var else (name,))
        by_symbol = SYMBOL in kinds and not all(map(_PLACEHOLDER.fullmatch, symbols))
        could[probe] |= by_id or by_symbol or any(gene.keys(kind) for kind in kinds & {ENSEMBL, ENTREZ})
    return could


def read_network(path: str, var: pd.DataFrame) -> tuple[Ragged, Note]:
    """Each probe's neighbours in an edge list, and a note of how much of it was used."""
    genes, edges, used = GeneIndex(var), read_edges(path), 0
    names = [name for edge in edges for name in edge]
    found, warnings = _find_members(names, genes, path)
    linked: dict[int, set[int]] = defaultdict(set)
    for edge in edges:
        one, other = (found[name][1] for name in edge)
        used += bool(one and other)
        # The probes of one gene are neighbours of each other too.
        for probe in (*one, *other):
            linked[probe].update(one, other)
    if not used:
        raise _nothing_matches(path, names, genes)
    network = Ragged.from_lists(sorted(linked[probe] - {probe}) for probe in range(len(var)))
    alone = int((network.sizes == 0).sum())
    text = (
        f"{used:,} of the {len(edges):,} lines of {path} link probes of the matrix; {alone:,} probes have no neighbour."
    )
    text = " ".join([text, *(note.text for note in warnings)])
    return network, Note("groups", text, warning=2 * alone > len(var) or bool(warnings), code="network")


def _read_groups(path: str, genes: GeneIndex) -> tuple[Sets, list[Note]]:
    listed, sets, _, notes = _read_collection(path, "groups", genes)
    if not sets:
        raise _nothing_matches(path, _members(listed), genes)
    text = f"{len(sets):,} of the {len(listed):,} sets in {path} have probes in the matrix."
    return sets, [*notes, Note("groups", text, items=[name for name in listed if name not in sets], code="gene_sets")]


def named_groups(entries: list[str], var: pd.DataFrame) -> tuple[dict[str, Sets], list[Note]]:
    """The probes of each group, by kind and name. Modules are not among them, as they take computing."""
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
    index = GeneIndex(var)
    for path, kind in zip(paths, distinct(stems), strict=True):
        with problems.collect():
            kinds[kind], read_notes = _read_groups(path, index)
            notes += read_notes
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


def _naming_note(entry: str, collection: Collection, genes: GeneIndex) -> Note:
    what = "blood transcription modules" if entry == BLOOD else f"sets in {entry}"
    if collection.sets:
        share = f"{len(collection.sets):,} of the {len(collection.listed):,}"
        text = f"{share} {what} have probes in the matrix, and can name programs and modules."
        return Note("groups", text, code="naming_sets")
    names = _members(collection.listed)
    text = (
        f"The {what} name nothing, as none of their genes ({examples(names, 3)}) is a probe id or a gene symbol of the "
        f"matrix ({examples(genes.var.index, 3)}). {_advice(names, genes)}"
    )
    return Note("groups", text, warning=True, items=[entry], code="naming_sets_unmatched")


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


class _Universe:
    """Sets, and the genes that could have been in them. A gene with many probes counts once."""

    def __init__(self, sets: list[GeneSet], could: Array, gene_of_probe: Array) -> None:
        self.sets, self.genes = sets, np.unique(gene_of_probe[could])
        members = Ragged.from_lists(np.searchsorted(self.genes, np.unique(gene_of_probe[one.probes])) for one in sets)
        owners = members.owners[np.argsort(members.values, kind="stable")]
        self._sets_of_gene = Ragged.from_sizes(np.bincount(members.values, minlength=len(self.genes)), owners)
        self._sizes = members.sizes

    def enriched(self, genes: Array) -> list[GeneSet]:
        within = np.flatnonzero(np.isin(self.genes, genes))
        return [self.sets[at] for at in enriched_sets(within, self._sets_of_gene, self._sizes)]


class Names:
    """Names for programs and modules, from the gene sets that their genes fall into.

    Parameters
    ----------
    entries : sequence of str
        GMT files, and "blood".
    var : DataFrame of shape (n_probes, n_columns)
    quiet : sequence of str
        The entries that were accounted for elsewhere, and get no note.
    """

    def __init__(self, entries: Sequence[str], var: pd.DataFrame, quiet: Sequence[str] = ()) -> None:
        genes, problems = GeneIndex(var), Problems()
        self.notes: list[Note] = []
        # Files that name genes alike are judged together. Otherwise the earlier file's sets come first.
        by_kinds: dict[frozenset[str], list[tuple[list[GeneSet], Array]]] = defaultdict(list)
        for entry in entries:
            with problems.collect():
                collection = _read_collection(entry, "gene_sets", genes)
                self.notes += [] if entry in quiet else [*collection.notes, _naming_note(entry, collection, genes)]
                # A semicolon parts the sets in a cell of a table.
                named = [(name.replace(";", ","), probes) for name, probes in collection.sets.items()]
                if sets := [GeneSet(name, _title(name, entry), probes) for name, probes in named]:
                    by_kinds[frozenset(collection.kinds)].append((sets, _universe(collection, genes)))
        problems.raise_any()
        symbols = np.asarray(var.get(GENE, var.index), object)
        self._gene_of_probe = pd.factorize(np.where(symbols == "", var.index, symbols))[0]
        self._universes = [
            _Universe(
                [one for sets, _ in files for one in sets],
                np.any([could for _, could in files], axis=0),
                self._gene_of_probe,
            )
            for files in by_kinds.values()
        ]
        self.sets = [one for universe in self._universes for one in universe.sets]

    @classmethod
    def of(cls, analysis: Analysis, var: pd.DataFrame) -> "Names":
        return cls(list(dict.fromkeys([*analysis.group_files, *analysis.gene_sets])), var, analysis.group_files)

    def _enriched(self, genes: Array) -> list[GeneSet]:
        return [one for universe in self._universes for one in universe.enriched(genes)]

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

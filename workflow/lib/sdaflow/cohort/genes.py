"""Gene identity: which gene a probe measures, which probes a name stands for, and which probes of two cohorts match.

A gene goes by a symbol, an Ensembl id or an Entrez id, alone or joined in one cell. A bare number may as well be a
platform's feature number, so it names a gene only where something shows what kind of id it is.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.io.ids import without_version

# Columns of `var`.
GENE = "gene_symbol"
ID_TYPE = "kind_of_probe_id"  # of ids that are bare numbers: "entrez", or the name of a platform
IDENTICAL_PROBES, IDENTICAL_GENES = "identical_probes", "identical_genes"  # those that were dropped in its favour
FOR_MATCHING = (ID_TYPE, IDENTICAL_GENES)  # no table shows these

SYMBOL, ENSEMBL, ENTREZ = GENE_ID_KINDS = ("symbol", "ensembl", "entrez")
PROBE = "probe"
NO_SYMBOL = frozenset({"", "---", "-", "?", "NA", "N/A", "nan"})
ENTREZ_HEADER = re.compile(r"(pr_|ncbi.?)?gene.?id|(ncbi.?)?entrez.?(gene.?)?(id)?s?|locus.?link.?(id)?", re.IGNORECASE)
_ID_COLUMN = re.compile(rf"{ENTREZ_HEADER.pattern}|gene|.*ensembl.*|ensg.*|gene.?stable.?id.*", re.IGNORECASE)
_SEPARATOR = re.compile(r"\s*(?:\|+|///|[;,])\s*")
_ENSEMBL_ID = re.compile(r"ENS[A-Z]*\d{6,}(?:\.\d+(?:_\d+)?)?(?:_PAR_Y)?")
_AROUND_NUMBER = re.compile(r"\bLOC(?=\d)|(?<=\d)\.0$")
_REPEAT = re.compile(r"#\d+$")


def _union(own: tuple[str, ...], more: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(own + more)) if own and more else own or more


class Gene(NamedTuple):
    """The names of what one probe measures, which may be several genes."""

    symbol: tuple[str, ...] = ()
    ensembl: tuple[str, ...] = ()
    entrez: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.symbol + self.ensembl + self.entrez

    def keys(self, kind: str) -> list[str]:
        """Its names of one kind, each in the spelling under which names are compared."""
        return list(map(gene_key, self.symbol)) if kind == SYMBOL else list(getattr(self, kind))

    def joined(self, other: "Gene") -> "Gene":
        if not any(self) or not any(other):
            return self if any(self) else other
        return Gene(*map(_union, self, other))


_NO_GENE = Gene()


def is_bare_number(name: str) -> bool:
    return name.isascii() and name.isdecimal() and len(name) < 16


_ENDINGS = [
    (re.compile(r"(cg\d+|ch\.\w+\.\d+[fr]?|rs\d+)_[tb][co]\d+"), r"\1"),  # EPIC v2's strand and replicate
    (re.compile(r"([nx][mrp]_\d+)\.\d+"), r"\1"),  # RefSeq's version
    (re.compile(r"(\d+)_pm(_.*at)"), r"\1\2"),  # Affymetrix's plate arrays
    (re.compile(r"x(\d.*_(at|st))"), r"\1"),  # R's X before a name that starts with a digit
]
# HGNC's new names for symbols that spreadsheets turned into dates, and for those that are common words.
_RENAMED = [
    (re.compile(r"sept(\d+)"), r"septin\1"),
    (re.compile(r"march(\d+)"), r"marchf\1"),
    (re.compile(r"marc([12])"), r"mtarc\1"),
    (re.compile(r"dec1"), "delec1"),
    (re.compile(r"sep15"), "selenof"),
    (re.compile(r"([acdghiklmnqrstvwy]ars|eprs)"), r"\g<1>1"),  # the tRNA synthetases
    (re.compile(r"(\d+)\.sep"), r"septin\1"),  # 1-Mar and 2-Mar could each be two genes
    (re.compile(r"([3-9]|1[01])\.mar"), r"marchf\1"),
]
_ANY_ENDING = re.compile("|".join(old.pattern for old, _ in _ENDINGS))
_ANY_RENAMED = re.compile("|".join(old.pattern for old, _ in _RENAMED))


def _rewritten(name: str, rules: list[tuple[re.Pattern[str], str]]) -> str:
    return next((found.expand(new) for old, new in rules if (found := old.fullmatch(name))), name)


def probe_key(name: str) -> str:
    """The same for two spellings of one probe id."""
    key = (without_version(name) if name.startswith("ENS") else name).casefold()
    return _rewritten(key, _ENDINGS) if _ANY_ENDING.fullmatch(key) else key


def gene_key(symbol: str) -> str:
    """The same for two spellings of one gene symbol. R writes HLA-A as HLA.A."""
    key = symbol.casefold().replace("-", ".")
    return _rewritten(key, _RENAMED) if _ANY_RENAMED.fullmatch(key) else key


_WORD = r"(?P<symbol>(?=[^\s|]*[A-Za-z?])[^\s|]+?)"
_NUMBER = r"(?P<number>[1-9]\d*)"
# As DepMap, TCGA and R's make.names write them.
_PLAINLY_JOINED = [
    re.compile(rf"{_WORD}(?: *[(\[] *| *\|+ *|\.\.){_NUMBER} *[)\].]?"),
    re.compile(rf"{_NUMBER}(?: *[(\[] *| *\|+ *){_WORD} *[)\]]?"),
]
_LOOSELY_JOINED = [re.compile(rf"{_WORD}[\W_]+{_NUMBER}"), re.compile(rf"{_NUMBER}[\W_]+{_WORD}")]
# Of a column's cells, to believe that they are joined: the share that fit, and of those, the share that are distinct.
PLAIN_SHARE, LOOSE_SHARE, FEWEST_LOOSE, CELLS_SEEN = 0.5, 0.8, 10, 2000


def _split(cell: str, patterns: Sequence[re.Pattern[str]]) -> Gene | None:
    """A symbol and an id in one cell. An Ensembl id is known by its form, and a number by the column's `patterns`."""
    if "ENS" in cell and (ids := _ENSEMBL_ID.findall(cell)):
        rest = (part.strip("_.:-/=") for part in re.split(r"[\s|;,()\[\]]+", _ENSEMBL_ID.sub("|", cell)))
        parts = [part for part in rest if part not in NO_SYMBOL]
        symbols = [part for part in parts if not is_bare_number(part)][:1]
        numbers = [part for part in parts if is_bare_number(part)] if symbols else []
        return Gene(tuple(symbols), tuple(map(without_version, ids)), tuple(numbers[:1]))
    for pattern in patterns:
        if found := pattern.fullmatch(cell):
            return Gene(() if found["symbol"] in NO_SYMBOL else (found["symbol"],), (), (found["number"],))
    return None


def _joining(cells: Sequence[str]) -> list[re.Pattern[str]]:
    """How a column joins symbols and numbers. In ILMN_1343291 or TP53_2, one of the parts repeats itself."""
    seen = list(dict.fromkeys(filter(None, cells[:: max(len(cells) // CELLS_SEEN, 1)])))
    loose = _LOOSELY_JOINED if len(seen) >= FEWEST_LOOSE else []
    for pattern in [*_PLAINLY_JOINED, *loose]:
        found = list(filter(None, map(pattern.fullmatch, seen)))
        least = (PLAIN_SHARE if pattern in _PLAINLY_JOINED else LOOSE_SHARE) * len(seen)
        if found and min(len({one[part] for one in found}) for part in ("symbol", "number")) >= least:
            return [pattern]
    return []


def split_column(cells: Sequence[str]) -> list[Gene | None]:
    """The gene in each cell that has an Ensembl id, or a symbol joined with an Entrez id. None for any other cell."""
    patterns = _joining(cells)
    genes = [_split(cell, patterns) for cell in cells]
    if patterns and are_running_numbers({number for gene in genes if gene for number in gene.entrez}):
        return [gene and gene._replace(entrez=()) for gene in genes]
    return genes


def _listed(cell: str) -> Gene:
    """A cell of a column of genes, which may list several."""
    if cell.isalnum() and not cell[0].isdigit() and not cell.startswith("ENS"):
        return Gene() if cell in NO_SYMBOL else Gene((cell,))
    if is_bare_number(cell):
        return Gene(entrez=(cell,))
    gene = Gene()
    for name in _SEPARATOR.split(cell):
        if is_bare_number(name):
            gene = gene.joined(Gene(entrez=(name,)))
        elif name not in NO_SYMBOL:
            gene = gene.joined(_split(name, _PLAINLY_JOINED[:1] if " " in name else []) or Gene((name,)))
    return gene


def _cells(column: "pd.Series") -> list[str]:
    """As text. A column of numbers with gaps was stored as floats."""
    cells = column.astype(object).where(column.notna(), "")
    return [str(cell).removesuffix(".0") if not isinstance(cell, str) else cell for cell in cells]


def _id_columns(var: pd.DataFrame) -> list[str]:
    return [name for name in var if _ID_COLUMN.fullmatch(str(name))]


def _ids_in(column: "pd.Series") -> list[Gene]:
    cells = _cells(column)
    genes = {cell: _listed(_AROUND_NUMBER.sub("", cell)) for cell in set(cells)}
    numbers = {number for gene in genes.values() for number in gene.entrez} - {"0"}
    name = str(column.name).casefold()
    if "ens" in name or (are_running_numbers(numbers) and not re.search("entrez|locus", name)):
        numbers = set()
    ids = {cell: Gene((), gene.ensembl, tuple(n for n in gene.entrez if n in numbers)) for cell, gene in genes.items()}
    return [ids[cell] for cell in cells]


RUNNING_SHARE, FEWEST_RUNNING = 0.9, 10
SHIFTS = (-4, -3, -2, -1, 1, 2, 3, 4)
CHANCE_P_VALUE, LEAST_EXCESS = 1e-4, 0.3


def are_running_numbers(names: Collection[str]) -> bool:
    """Whether they count up from the start with hardly a gap, as rows and features do and genes' ids do not."""
    numbers = {int(name) for name in names if is_bare_number(name)}
    return len(numbers) >= FEWEST_RUNNING and len(numbers) >= RUNNING_SHARE * max(numbers)


def same_numbering(one: Iterable[str], other: Iterable[str]) -> bool:
    """Whether two lists of numbers have the same gaps, which shows that they are ids of one kind.

    The shorter list is looked up in the longer, as it is and moved by a few steps. Under another numbering, moving it
    changes nothing; so the hits are tested against a binomial with the moved lists' rate.
    """
    few, many = sorted(({int(name) for name in names} for names in (one, other)), key=len)
    if not few:
        return False
    hits, moved = len(few & many), sum(number + shift in many for number in few for shift in SHIFTS)
    chance = (moved + 1) / (len(few) * len(SHIFTS) + 1)
    excess = hits / len(few) - chance
    return bool(excess > LEAST_EXCESS * (1 - chance) and bdtrc(hits - 1, len(few), chance) < CHANCE_P_VALUE)


def probes_by_gene(var: pd.DataFrame) -> dict[str, list[int]]:
    """The positions of the probes under each name in the column of symbols. A probe may name several."""
    genes = defaultdict(list)
    for probe, symbols in enumerate(var.get(GENE, [])):
        for symbol in dict.fromkeys(_SEPARATOR.split(symbols)):
            if symbol not in NO_SYMBOL:
                genes[symbol].append(probe)
    return dict(genes)


def identity_table(var: pd.DataFrame) -> pd.DataFrame:
    """The columns of `var` that say which gene a probe is, as text. Any of its rows can serve as a `var`."""
    names = [name for name in (GENE, *_id_columns(var), ID_TYPE, IDENTICAL_PROBES, IDENTICAL_GENES) if name in var]
    return pd.DataFrame({name: _cells(var[name]) for name in names}, var.index, dtype=object)


def with_identical(var: pd.DataFrame, copies: dict[int, list[int]]) -> pd.DataFrame:
    """`var`, in which each probe that is a key of `copies` also answers to the names of those in its list."""
    dropped = [probe for probes in copies.values() for probe in probes]
    annotated = dict(zip(dropped, _annotated_genes(var.iloc[dropped]), strict=True))
    lists = [copies.get(probe, []) for probe in range(len(var))]
    columns = {IDENTICAL_PROBES: [";".join(var.index[probe] for probe in probes) for probes in lists]}
    if any(gene.names for gene in annotated.values()):
        columns[IDENTICAL_GENES] = [";".join("|".join(annotated[at].names) for at in probes) for probes in lists]
    return var.assign(**columns)


def _annotated_genes(var: pd.DataFrame) -> list[Gene]:
    genes = list(map(cache(_listed), _cells(var[GENE]))) if GENE in var else [Gene()] * len(var)
    for name in _id_columns(var):
        genes = list(map(Gene.joined, genes, _ids_in(var[name])))
    return genes


# A list whose bare numbers are to be probe ids has at least this share of them within the probes' range.
WITHIN_SHARE = 0.95


class GeneIndex:
    """The probes of a matrix, by all their names.

    Parameters
    ----------
    var : DataFrame of shape (n_probes, n_columns)
        The probes' annotation, indexed by id.

    Attributes
    ----------
    ids : list of str
        The probes' ids, and after them those of the probes that were dropped as identical.
    probes : list of int
        For each of `ids`, the position in `var` of the probe that stands for it.
    """

    def __init__(self, var: pd.DataFrame) -> None:
        self.var, self.ids, self.probes = var, list(map(str, var.index)), list(range(len(var)))
        self.id_type = str(var[ID_TYPE].iloc[0]).casefold() if ID_TYPE in var and len(var) else ""
        self._copies_genes: list[Gene] = []
        self._by_key: dict[str, dict[str, list[int]]] = {}
        copies = _cells(var[IDENTICAL_PROBES]) if IDENTICAL_PROBES in var else []
        genes = _cells(var[IDENTICAL_GENES]) if IDENTICAL_GENES in var else [""] * len(copies)
        for probe, (ids, cell) in enumerate(zip(copies, genes, strict=True)):
            for at, name in enumerate(ids.split(";") if ids else []):
                self.ids.append(name)
                self.probes.append(probe)
                self._copies_genes.append(_listed("".join(cell.split(";")[at : at + 1])))

    @cached_property
    def genes(self) -> list[Gene]:
        """For each of `ids`, what the annotation and the id itself say."""
        ids = [_REPEAT.sub("", name) if "#" in name else name for name in self.ids]
        own = [gene or _NO_GENE for gene in split_column(ids)]
        if self.id_type == ENTREZ:
            own = [Gene(entrez=(name,)) if is_bare_number(name) else gene for name, gene in zip(ids, own, strict=True)]
        return list(map(Gene.joined, [*_annotated_genes(self.var), *self._copies_genes], own))

    @cached_property
    def numbers(self) -> list[str]:
        """The ids that are bare numbers."""
        return list(filter(is_bare_number, self.ids))

    @cached_property
    def _by_id(self) -> dict[str, list[int]]:
        return {name: [probe] for name, probe in zip(self.ids, self.probes, strict=True)}

    @cached_property
    def _by_symbol(self) -> dict[str, list[int]]:
        return self._grouped(gene.symbol for gene in self.genes)

    def _grouped(self, keys: Iterable[Iterable[str]]) -> dict[str, list[int]]:
        grouped: dict[str, list[int]] = {}
        for probe, own in zip(self.probes, keys, strict=True):
            for key in own:
                if probe not in (probes := grouped.setdefault(key, []))[-1:]:
                    probes.append(probe)
        return grouped

    def keys(self, row: int, kind: str) -> list[str]:
        """The keys of one of `ids`. Where the annotation gives it no symbol, the id may be one."""
        name = self.ids[row]
        if kind == PROBE:
            return [probe_key(name)]
        keys = self.genes[row].keys(kind)
        return keys or ([gene_key(_REPEAT.sub("", name))] if kind == SYMBOL and not is_bare_number(name) else [])

    def by(self, kind: str) -> dict[str, list[int]]:
        """The probes under each key of a kind."""
        if kind not in self._by_key:
            self._by_key[kind] = self._grouped(self.keys(row, kind) for row in range(len(self.ids)))
        return self._by_key[kind]

    def with_id(self, name: str) -> list[int]:
        """The probe with this id; or else those that have it in another spelling."""
        return self._by_id.get(name) or self.by(PROBE).get(probe_key(name), [])

    def adopt_entrez_ids(self, entrez_ids: Collection[str]) -> None:
        """Take ids of unknown kind for Entrez ids, if they are numbered as these are."""
        if not self.id_type and self.numbers and not self.by(ENTREZ) and same_numbering(self.numbers, entrez_ids):
            self.id_type = ENTREZ
            del self.genes, self._by_key[ENTREZ]

    def kind_of_numbers(self, numbers: Collection[str]) -> str | None:
        """Whether a list's bare numbers are this matrix's Entrez ids or its probe ids. None if they are neither."""
        as_entrez, as_ids = (sum(name in known for name in numbers) for known in (self.by(ENTREZ), self._by_id))
        if as_ids <= as_entrez:
            return ENTREZ if as_entrez else None
        last = max(map(int, self.numbers))
        within = sum(int(name) <= last for name in numbers) >= WITHIN_SHARE * len(numbers)
        if (within and 2 * as_ids > len(numbers)) or same_numbering(numbers, self.numbers):
            return PROBE
        return ENTREZ if as_entrez else None

    def _of_gene(self, gene: Gene) -> tuple[str, list[int]]:
        for kind in (ENSEMBL, ENTREZ, SYMBOL):
            if probes := sorted({probe for key in gene.keys(kind) for probe in self.by(kind).get(key, [])}):
                return kind, probes
        return "", []

    def _look_up(self, name: str, joining: Sequence[re.Pattern[str]]) -> tuple[str, list[int]]:
        if name in self._by_id:
            return PROBE, self._by_id[name]
        if name in self._by_symbol:
            return SYMBOL, self._by_symbol[name]
        if probes := self.with_id(name):
            return PROBE, probes
        return found if (found := self._of_gene(Gene((name,))))[1] else self._of_gene(_split(name, joining) or Gene())

    def look_up(self, names: Iterable[str], numbers_are: str | None = None) -> dict[str, tuple[str, list[int]]]:
        """As `find_all`, with the kind of name by which each was found. `numbers_are` states that of bare numbers."""
        names = list(dict.fromkeys(names))
        numbers, joining = set(filter(is_bare_number, names)), [*_PLAINLY_JOINED, *_joining(names)]
        kind = (numbers_are or self.kind_of_numbers(numbers) or "") if numbers else ""
        by_number = self.by(ENTREZ) if kind == ENTREZ else self._by_id if kind else {}
        return {
            name: (kind, by_number.get(name, [])) if name in numbers else self._look_up(name, joining) for name in names
        }

    def find_all(self, names: Iterable[str]) -> dict[str, list[int]]:
        """Each name's probes, as positions in `var`; an empty list if it has none.

        A name is a probe id; a symbol, in any letter case; an Ensembl id of any version; an Entrez id; or a symbol and
        an id in one cell. A list's bare numbers are all of one kind.
        """
        return {name: list(probes) for name, (_, probes) in self.look_up(names).items()}

    def find(self, name: str) -> list[int]:
        """As `find_all`, for one name. A number is a probe's id before it is a gene's."""
        return list(self._by_id.get(name) or self.find_all([name])[name])

    def names(self) -> list[list[str]]:
        """For each probe of `var`, every name that it answers to, with its id first."""
        names: list[dict[str, None]] = [{} for _ in self.var.index]
        for probe, name, gene in zip(self.probes, self.ids, self.genes, strict=True):
            names[probe] |= dict.fromkeys((name, *gene.names))
        return list(map(list, names))


# With fewer of the probes matched, programs and predictors are much weakened.
FEW_MATCHED = 0.5
BLOCK = 4096


def _mostly_agree(
    first: GeneIndex, second: GeneIndex, pairs: Iterable[tuple[int, int]], kinds: Sequence[str]
) -> bool | None:
    """Whether these pairs of probes measure the same genes, by their names of such kinds. None if nothing tells."""
    verdicts: Counter[bool] = Counter()
    known = [(own, other) for own, other in pairs if any(first.genes[own]) and any(second.genes[other])]
    for own, other in known[:: len(known) // CELLS_SEEN + 1]:
        keys = [(first.genes[own].keys(kind), second.genes[other].keys(kind)) for kind in kinds]
        if compared := [not set(one).isdisjoint(two) for one, two in keys if one and two]:
            verdicts[any(compared)] += 1
    return verdicts[True] >= verdicts[False] if verdicts else None


def _compare_numbers(first: GeneIndex, second: GeneIndex) -> tuple[bool, str]:
    """Whether the bare-number ids are of one kind, where no annotation tells; and a warning, unless that is sure."""
    types = {first.id_type, second.id_type}
    if (first.id_type and len(types) == 1) or same_numbering(first.numbers, second.numbers):
        return True, ""
    own, other = set(first.numbers), set(second.numbers)
    equal = len(own & other) >= RUNNING_SHARE * max(len(own), len(other))
    remedy = "Give each cohort its genes in `annotation`, or both the same `expression.id_type`."
    if equal and "" in types and ENTREZ not in types:
        return True, (
            "The probe ids are bare numbers, and were matched as both cohorts have the same ones. That is right only "
            f"if they are of one platform. {remedy}"
        )
    return False, (
        f"Probe ids such as {examples(sorted(own & other)[:1])} are in both cohorts, but were not matched: a bare "
        f"number may be a feature's number in one and an Entrez id in the other. {remedy}"
    )


def _by_same_id(first: GeneIndex, second: GeneIndex, same_platform: bool) -> tuple[list[list[int]], list[Note]]:
    """For each of the first's `ids`, the second's probes with that id, where it means the same."""
    found, notes = list(map(second.with_id, first.ids)), []
    own_rows = {name: row for row, name in enumerate(second.ids)}
    for are_numbers in (False, True):
        rows = [row for row, name in enumerate(first.ids) if found[row] and is_bare_number(name) == are_numbers]
        pairs = ((row, own_rows.get(first.ids[row], found[row][0])) for row in rows)
        same = _mostly_agree(first, second, pairs, GENE_ID_KINDS)
        if same is False:
            text = "The same probe ids name other genes here, so only the genes were matched."
            notes = [Note("replication", text, code="ids_name_other_genes")]
        elif same is None and rows and are_numbers and not same_platform:
            same, warning = _compare_numbers(first, second)
            notes += [Note("replication", warning, warning=True, code="bare_number_ids")] if warning else []
        for row in rows if same is False else ():
            found[row] = []
    return found, notes


def _by_same_gene(first: GeneIndex, second: GeneIndex, rows: list[int]) -> dict[int, list[int]]:
    """For each of these rows, the second's probes of its gene: by symbol, or else by Ensembl or Entrez id."""
    found: dict[int, list[int]] = {row: [] for row in rows}
    for kind in GENE_ID_KINDS if rows else ():
        theirs = second.by(kind)
        matches = {row: sorted({at for key in first.keys(row, kind) for at in theirs.get(key, [])}) for row in rows}
        pairs = ((row, others[0]) for row, others in matches.items() if others)
        if kind != ENTREZ or _mostly_agree(first, second, pairs, (SYMBOL, ENSEMBL)) is not False:
            found = {row: found[row] or matches[row] for row in rows}
    return found


def match_probes(first: pd.DataFrame, second: pd.DataFrame, same_platform: bool = False) -> tuple[Ragged, list[Note]]:
    """For each probe of one cohort, the other's probe with its id, or else all those of its gene.

    Parameters
    ----------
    first, second : DataFrame
        The two cohorts' `var`.
    same_platform : bool
        Whether ids that are bare numbers are known to be of one kind.

    Returns
    -------
    matches : Ragged of n_probes lists
        Positions in `second`, for each probe of `first`.
    notes : list of Note
    """
    own, other = GeneIndex(first), GeneIndex(second)
    for one, two in ((own, other), (other, own)):
        one.adopt_entrez_ids(two.by(ENTREZ) if one.numbers else ())
    by_id, notes = _by_same_id(own, other, same_platform)
    by_gene = _by_same_gene(own, other, [row for row, found in enumerate(by_id) if not found])
    lists: list[list[int]] = [[] for _ in first.index]
    with_id = 0
    for row, probe in enumerate(own.probes):
        if not lists[probe]:
            lists[probe] = by_id[row] or by_gene[row]
            with_id += bool(by_id[row])
    matched = sum(map(bool, lists))
    if not matched:
        advice = next((note.text for note in notes if note.warning), "Give both cohorts gene symbols in `annotation`.")
        raise InputError(
            f"it shares no probe id or gene symbol with the first cohort. It has {examples(second.index, 3)}, and the "
            f"first has {examples(first.index, 3)}. {advice}"
        )
    text = (
        f"{matched:,} of the {len(first):,} probes were matched: {with_id:,} by id and {matched - with_id:,} by gene."
    )
    counted = Note("replication", text, warning=matched < FEW_MATCHED * len(first), code="probes_matched")
    return Ragged.from_lists(lists), [*notes, counted]


def matched_rows(x: Array, matches: Ragged) -> Array:
    """A row for each probe of the first cohort: the standardised mean of its matches, or zeros."""
    rows, matched = np.zeros((len(matches.sizes), x.shape[1]), np.float32), np.flatnonzero(matches.sizes)
    for span in spans(len(matched), BLOCK):
        block = matches.take(matched[span])
        sums = np.add.reduceat(x[block.values], block.offsets[:-1])
        spread = sums.std(axis=1, keepdims=True)
        rows[matched[span]] = sums / np.where(spread, spread, 1)
    return rows

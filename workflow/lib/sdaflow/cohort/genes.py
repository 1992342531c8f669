"""Which of a second cohort's probes measure what the first cohort's do.

Known changes in how a probe or a gene is spelt.

Probe ids and annotation: every row kept and told apart, and the gene symbols found.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from sdaflow.cohort.columns import add_columns
from sdaflow.cohort.joining import match_sheet
from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io.header import distinct, require_column
from sdaflow.io.ids import without_version
from sdaflow.io.sheet import Sheet

GENE = "gene_symbol"
_GENE_COLUMNS = (
    r"(pr_)?gene.?symbols?",
    r"(hgnc.?|hugo.?|mgi.?|entrez.?gene.?)?symbols?",
    r"(external_)?gene.?name|gene",
    r"gene.?assignment",
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{1,2}}[-. ]+{_MONTH}(-\d+)?|{_MONTH}-\d{{1,2}}|\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{2,4}}", re.IGNORECASE
)
_SYMBOL_SEPARATOR = re.compile(r"\s*(?:\|+|///|[;,])\s*")
_NO_SYMBOL = {"", "---", "-", "NA", "N/A", "nan"}


def probes_by_gene(var: pd.DataFrame) -> dict[str, list[int]]:
    """A probe that names several genes belongs to each."""
    genes = defaultdict(list)
    for probe, symbols in enumerate(var.get(GENE, [])):
        for symbol in dict.fromkeys(_SYMBOL_SEPARATOR.split(symbols)):
            if symbol not in _NO_SYMBOL:
                genes[symbol].append(probe)
    return dict(genes)


def _gene_column(probes: pd.DataFrame, named: str | None) -> str | None:
    if named:
        return require_column(named, list(probes), "the probes' annotation")
    found = (name for pattern in _GENE_COLUMNS for name in probes if re.fullmatch(pattern, name, re.IGNORECASE))
    return next(found, None)


def _symbols(cell: str) -> str:
    """Affymetrix's gene_assignment is `accession // symbol // description // ...`, with /// between transcripts."""
    if " // " not in cell:
        return "" if cell in _NO_SYMBOL else cell
    assignments = (re.split(r"\s//\s", assignment) for assignment in re.split(r"\s///\s", cell))
    symbols = dict.fromkeys(fields[1].strip() for fields in assignments if len(fields) > 1)
    return " /// ".join(symbol for symbol in symbols if symbol not in _NO_SYMBOL)


def _id_warnings(ids: pd.Index, symbols: list[str], path: str) -> list[Note]:
    repeated = list(ids[ids.duplicated()].unique())
    dates = [name for name in dict.fromkeys([*ids, *symbols]) if _DATE.fullmatch(name)]
    warnings = [
        (repeated, f"Repeated probe ids in {path} are all kept, and told apart as id#2, id#3: {examples(repeated)}."),
        (dates, f"Some names look like gene names that a spreadsheet turned into dates: {examples(dates)}."),
    ]
    return [
        Note("probes", text, warning=True, items=items, code="doubtful_probe_ids") for items, text in warnings if items
    ]


def _first_rows(ids: "pd.Series") -> dict[str, int]:
    return {name: row for row, name in reversed(list(enumerate(ids)))}


def _rows_of(ids: list[str], sheet: Sheet, matrix_path: str) -> tuple[str, list[int], list[Note]]:
    """The annotation's id column and each probe's row. An Ensembl id that has no row of its own takes any version's."""
    is_ensembl, bare = any(name.startswith("ENS") for name in ids), list(map(without_version, ids))
    unversioned = replace(sheet, cells=sheet.cells.map(without_version)) if is_ensembl else sheet
    column, match = match_sheet(bare, unversioned, matrix_path, "probe")
    own, nearest = _first_rows(sheet.cells[column]), _first_rows(unversioned.cells[column])
    rows = [nearest[match.pairs[name]] if name in match.pairs else -1 for name in bare]
    if not is_ensembl:
        return column, rows, []
    rows = [own.get(name, row) for name, row in zip(ids, rows, strict=True)]
    others = [name for name, row in zip(ids, rows, strict=True) if row >= 0 and name not in own]
    text = (
        f"The versions of {len(others):,} Ensembl ids, such as {examples(others[:1])}, were ignored in matching them."
    )
    return column, rows, [Note("probes", text, code="annotation_column")] if others else []


def annotate_probes(probes: pd.DataFrame, sheet: Sheet | None, source: Source) -> tuple[pd.DataFrame, list[Note]]:
    ids = pd.Index([name or "unnamed" for name in probes.index])
    notes = []
    named = source.gene_column
    probes = probes.set_axis(distinct(ids))
    if sheet is not None:
        column, rows, version_notes = _rows_of(list(ids), sheet, source.path)
        probes = add_columns(probes, sheet.cells.drop(columns=column).reindex(rows), sheet.source)
        text = f"{sheet.source.path} annotates {sum(row >= 0 for row in rows):,} of {len(rows):,} probes."
        notes = [*sheet.notes, Note("probes", text, code="annotation_matched"), *version_notes]
        named = sheet.source.gene_column or named
    gene = _gene_column(probes, named)
    symbols = []
    if gene:
        symbols = [_symbols(str(cell)) for cell in probes[gene].astype(object)]
        probes = probes.drop(columns=gene).rename(columns={GENE: f"{GENE}_in_file"})
        probes.insert(0, GENE, symbols)
        notes.append(Note("probes", f"Gene symbols are in the column '{gene}'.", code="gene_column"))
    return probes, notes + _id_warnings(ids, symbols, source.path)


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


def _rewritten(name: str, rules: list[tuple[re.Pattern[str], str]]) -> str:
    return next((found.expand(new) for old, new in rules if (found := old.fullmatch(name))), name)


def probe_key(name: str) -> str:
    """The same for two spellings of one probe id."""
    return _rewritten(without_version(name).casefold(), _ENDINGS)


def gene_key(symbol: str) -> str:
    """The same for two spellings of one gene symbol. R writes HLA-A as HLA.A."""
    return _rewritten(symbol.casefold().replace("-", "."), _RENAMED)


# With fewer of the probes matched, programs and predictors are much weakened.
FEW_MATCHED = 0.5
BLOCK = 4096


def _symbols_to_match(var: pd.DataFrame) -> list[set[str]]:
    symbols: list[set[str]] = [set() for _ in var.index]
    for symbol, probes in probes_by_gene(var).items():
        for probe in probes:
            symbols[probe].add(gene_key(symbol))
    return symbols


def _same_ids(first: pd.Index, second: pd.Index) -> list[list[int]]:
    """For each of the first, its place among the second; or else those of the same id in another spelling."""
    places, respelt = {name: at for at, name in enumerate(second)}, defaultdict(list)
    for at, name in enumerate(second):
        respelt[probe_key(name)].append(at)
    return [[places[name]] if name in places else respelt.get(probe_key(name), []) for name in first]


def match_probes(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Ragged, list[Note]]:
    """For each probe of the first: the second's probe with its id, or else all those of its gene."""
    own, theirs = _symbols_to_match(first), _symbols_to_match(second)
    by_id, notes = _same_ids(first.index, second.index), []
    pairs = [(own[at], theirs[others[0]]) for at, others in enumerate(by_id) if others]
    agreeing = [bool(one & other) for one, other in pairs if one and other]
    if 2 * sum(agreeing) < len(agreeing):
        by_id = [[] for _ in by_id]
        notes.append(
            Note(
                "replication",
                "The same probe ids name other genes here, so only the genes were matched.",
                code="ids_name_other_genes",
            )
        )

    # Where a matrix has no symbol for a probe, its id may be one.
    of_gene = defaultdict(list)
    for at, (name, symbols) in enumerate(zip(second.index, theirs, strict=True)):
        for symbol in symbols or {gene_key(name)}:
            of_gene[symbol].append(at)
    matches = Ragged.from_lists(
        others or sorted({at for symbol in symbols or {gene_key(name)} for at in of_gene[symbol]})
        for name, symbols, others in zip(first.index, own, by_id, strict=True)
    )
    matched, with_id = int((matches.sizes > 0).sum()), sum(map(bool, by_id))
    if not matched:
        raise InputError(
            f"it shares no probe id or gene symbol with the first cohort. It has {examples(second.index, 3)}, and the "
            f"first has {examples(first.index, 3)}. Give both cohorts gene symbols in `annotation`."
        )
    text = (
        f"{matched:,} of the {len(first):,} probes were matched: {with_id:,} by id and {matched - with_id:,} by gene."
    )
    return matches, [
        *notes,
        Note("replication", text, warning=matched < FEW_MATCHED * len(first), code="probes_matched"),
    ]


def matched_rows(x: Array, matches: Ragged) -> Array:
    """A row for each probe of the first cohort: the standardised mean of its matches, or zeros."""
    rows, matched = np.zeros((len(matches.sizes), x.shape[1]), np.float32), np.flatnonzero(matches.sizes)
    for span in spans(len(matched), BLOCK):
        block = matches.take(matched[span])
        sums = np.add.reduceat(x[block.values], block.offsets[:-1])
        spread = sums.std(axis=1, keepdims=True)
        rows[matched[span]] = sums / np.where(spread, spread, 1)
    return rows

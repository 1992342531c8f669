"""The probes' annotation: every row kept and told apart, the user's table joined, and the genes' names found."""

import re
from dataclasses import replace

import pandas as pd

from sdaflow.cohort.columns import add_columns
from sdaflow.cohort.genes import (
    CELLS_SEEN,
    ENSEMBL,
    ENTREZ,
    ENTREZ_HEADER,
    GENE,
    ID_TYPE,
    NO_SYMBOL,
    Gene,
    are_running_numbers,
    is_bare_number,
    split_column,
)
from sdaflow.cohort.matching import match_sheet
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import examples
from sdaflow.io.header import distinct, require_column
from sdaflow.io.ids import without_version
from sdaflow.io.sheet import Sheet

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


def _gene_column(probes: pd.DataFrame, named: str | None) -> str | None:
    if named:
        return require_column(named, list(probes), "the probes' annotation")
    found = (name for pattern in _GENE_COLUMNS for name in probes if re.fullmatch(pattern, name, re.IGNORECASE))
    return next(found, None)


def _symbols(cell: str) -> str:
    """Affymetrix's gene_assignment is `accession // symbol // description // ...`, with /// between transcripts."""
    if " // " not in cell:
        return "" if cell in NO_SYMBOL else cell
    assignments = (re.split(r"\s//\s", assignment) for assignment in re.split(r"\s///\s", cell))
    symbols = dict.fromkeys(fields[1].strip() for fields in assignments if len(fields) > 1)
    return " /// ".join(symbol for symbol in symbols if symbol not in NO_SYMBOL)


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


def _id_type(ids: pd.Index, headers: list[str], stated: str | None) -> str | None:
    """What kind of id bare numbers are. `gene_id` may also head a table's own running numbers."""
    if 2 * sum(map(is_bare_number, ids)) <= len(ids):
        return None
    if stated:
        return ENTREZ if ENTREZ_HEADER.fullmatch(stated) else stated
    own, *others = [header if ENTREZ_HEADER.fullmatch(header) else "" for header in headers]
    return ENTREZ if ENTREZ in own.casefold() or (any([own, *others]) and not are_running_numbers(ids)) else None


def _numbers_taken_for_genes(ids: pd.Index, sheet: Sheet, column: str, path: str) -> list[Note]:
    """A table of genes has a row for most small numbers, so it seems to fit any matrix of numbered features."""
    are_genes = ENTREZ_HEADER.fullmatch(column) and not are_running_numbers(sheet.cells[column].tolist())
    if not are_genes or not are_running_numbers(ids):
        return []
    text = (
        f"The probe ids of {path} are running numbers, yet were matched with the genes' ids in '{column}' of "
        f"{sheet.source.path}. Give the platform's own table, or set `expression.id_type: entrez`."
    )
    return [Note("probes", text, warning=True, code="bare_number_ids")]


def _lists_several(cell: str) -> bool:
    """Whether it has several symbols, which are read where they are looked up, and not one symbol with its id."""
    parts = [part.strip() for part in re.split(r"[;,]|///|\|\|", cell)]
    return len(parts) > 2 or (len(parts) == 2 and sum(is_bare_number(it) or it.startswith("ENS") for it in parts) != 1)


def _split(cells: list[str]) -> list[Gene | None]:
    return split_column(["" if _lists_several(cell) else re.sub(r"#\d+$", "", cell) for cell in cells])


def _with_symbols(probes: pd.DataFrame, named: str | None) -> tuple[pd.DataFrame, list[Note]]:
    """With the symbols in the first column, from a column of their own or from ids such as `TP53 (7157)`."""
    column = _gene_column(probes, named)
    cells = [_symbols(str(cell)) for cell in probes[column].astype(object)] if column else list(probes.index)
    seen = list(filter(None, cells[:: len(cells) // CELLS_SEEN + 1]))
    joined = [cell for cell, gene in zip(seen, _split(seen), strict=True) if gene and gene.symbol]
    are_joined = 2 * len(joined) > len(seen)
    if not column and not are_joined:
        return probes, []
    if are_joined:
        genes = _split(cells)
        cells = ["".join(gene.symbol) if gene else cell * bool(column) for cell, gene in zip(cells, genes, strict=True)]
        for kind in (ENSEMBL, ENTREZ) if column else ():
            ids = ["|".join(gene.keys(kind)) if gene else "" for gene in genes]
            probes = probes.assign(**{f"{kind}_id": ids}) if any(ids) and f"{kind}_id" not in probes else probes
    probes = probes.drop(columns=column or []).rename(columns={GENE: f"{GENE}_in_file"})
    probes.insert(0, GENE, cells)
    where = f"the column '{column}'" if column else "the probe ids"
    how = f", joined with an id as in '{joined[0]}'" if are_joined else ""
    return probes, [Note("probes", f"Gene symbols are in {where}{how}.", code="gene_column")]


def annotate_probes(
    probes: pd.DataFrame, sheet: Sheet | None, source: Source, platform: str | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The cohort's `var`.

    Parameters
    ----------
    probes : DataFrame of shape (n_probes, n_columns)
        What the matrix's own file says of its probes.
    sheet : Sheet or None
        The table named in `annotation`.
    source : Source
        The matrix's.
    platform : str or None
        The platform whose ids these are, if the file names it.
    """
    ids, headers = pd.Index([name or "unnamed" for name in probes.index]), [str(probes.index.name)]
    probes, named, notes = probes.set_axis(distinct(ids)), source.gene_column, []
    if sheet is not None:
        column, rows, version_notes = _rows_of(list(ids), sheet, source.path)
        probes = add_columns(probes, sheet.cells.drop(columns=column).reindex(rows), sheet.source)
        text = f"{sheet.source.path} annotates {sum(row >= 0 for row in rows):,} of {len(rows):,} probes."
        notes = [*sheet.notes, Note("probes", text, code="annotation_matched"), *version_notes]
        named, headers = sheet.source.gene_column or named, [*headers, column]
    id_type = _id_type(ids, headers, source.id_type) or _id_type(ids, headers, platform)
    if id_type:
        probes[ID_TYPE] = id_type
        kind = "Entrez ids" if id_type == ENTREZ else f"those of {id_type}"
        notes.append(Note("probes", f"The probe ids are taken to be {kind} (`expression.id_type`).", code="id_type"))
    if sheet is not None and id_type != ENTREZ:
        notes += _numbers_taken_for_genes(ids, sheet, headers[-1], source.path)
    probes, symbol_notes = _with_symbols(probes, named)
    return probes, notes + symbol_notes + _id_warnings(ids, list(probes.get(GENE, [])), source.path)

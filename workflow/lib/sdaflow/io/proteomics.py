"""The layouts of proteomics data: Olink's wide export, long tables such as Olink's, and SomaScan's .adat files."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import Grid, padded, used_width
from sdaflow.io.header import SAMPLED_CELLS, Table, column_names, position, require_column
from sdaflow.io.matrix import (
    IS_CONTROL,
    Matrix,
    as_numbers,
    decimal_of,
    fields_of,
    flagged_samples,
    intensity_unless_logged,
    is_text,
    matrix_of_columns,
)
from sdaflow.io.typed_tables import TypedTable, as_description, column_text

_CONTROL_ID = r"(CONTROL_SAMPLE|SAMPLE_CONTROL|NEG_CTRL|PLATE_CTRL).*"
_CONTROL_SAMPLES, _CONTROL_ASSAYS = "Olink's control samples", "Olink's control assays"
# The rows of a wide export that stand above the samples, and those below.
_ABOVE = re.compile(r"panel|assay|uniprot ?(id)?|olink ?id|unit|gene ?(id|name)", re.IGNORECASE)
_BELOW = re.compile(
    r"(plate|max)?[ _]?(lod|lql)|[lu]loq|missing data freq.*|normali[sz]ation|assay warning|lowest quantifiable level",
    re.IGNORECASE,
)
_HEADER_LINES = 20
_NO_VALUE = ("No Data", "< LLOQ", "> ULOQ")


def _matching(table: pd.DataFrame, name: str | int, pattern: str) -> Array:
    if name not in table:
        return np.zeros(len(table), bool)
    codes, cells = pd.factorize(column_text(table[name]))
    return np.array([re.fullmatch(pattern, cell, re.IGNORECASE) is not None for cell in cells], bool)[codes]


def _flags(table: pd.DataFrame, samples: "pd.Series | pd.Index", path: str) -> list[Note]:
    notes = []
    for name in filter(re.compile(r"QC[ _]Warning|SampleQC").match, table):
        flagged = samples[_matching(table, name, r"(manual_)?warn(ing)?|fail")]
        notes += flagged_samples(flagged, name, path, "Their values are used as they are.")
    return notes


def without_controls(table: pd.DataFrame, sample: str, probe: str, path: str) -> tuple[pd.DataFrame, list[Note]]:
    """Of a long table, in which `sample` and `probe` name the columns of ids."""
    control_sample = _matching(table, sample, _CONTROL_ID)
    for name in ("SampleType", "Sample_Type"):
        control_sample |= _matching(table, name, r"(SAMPLE|PLATE|NEGATIVE)_CONTROL")
    control_assay = _matching(table, "AssayType", r".*_ctrl")
    notes = [
        *loss("samples", table[sample][control_sample].unique(), _CONTROL_SAMPLES),
        *loss("probes", table[probe][control_assay].unique(), _CONTROL_ASSAYS),
    ]
    table = table[~control_sample & ~control_assay]
    return table, notes + _flags(table, table[sample], path)


def _rows_above(grid: Grid) -> dict[str, int]:
    labels = (row[0] for row in grid.rows(0, _HEADER_LINES))
    return {label.casefold().replace(" ", ""): row for row, label in enumerate(labels) if _ABOVE.fullmatch(label)}


def is_wide(grid: Grid) -> bool:
    return {"assay", "olinkid"} <= _rows_above(grid).keys()


def _quality_names(above: dict[str, list[str]], columns: list[int]) -> list[str]:
    """Each panel has its own Plate ID and QC Warning. The UniProt row tells which control a deviation is of."""
    blank = [""] * len(above["assay"])
    controls, panels = above.get("uniprotid", blank), above.get("panel", blank)
    names = [f"{above['assay'][at]} {controls[at]}".strip() for at in columns]
    named = zip(names, columns, strict=True)
    return column_names(f"{name} ({panels[at]})" if names.count(name) > 1 else name for name, at in named)


def _values(cells: pd.DataFrame, grid: Grid) -> tuple[Array, list[Note]]:
    path, lacking = grid.source.path, cells.isin(_NO_VALUE)
    numbers = cells.mask(lacking, "")
    decimal = decimal_of(grid, numbers.to_numpy().ravel().tolist())
    values = np.column_stack([as_numbers(column, path, decimal) for _, column in numbers.items()]).astype(np.float32)
    marks = sorted(set(cells.to_numpy()[lacking.to_numpy()]))
    text = f"{lacking.to_numpy().sum():,} cells of {path} say {examples(marks)}, and count as missing."
    beyond_range = bool(set(marks) - {"No Data"})  # such cells are not missing at random
    return values, [Note("format", text, warning=beyond_range, code="cells_without_value")] if marks else []


def read_wide(grid: Grid) -> Matrix:
    """Samples in rows, with their quality columns to the right, and rows on the assays above and below."""
    path, place = grid.source.path, _rows_above(grid)
    start, width = max(place.values()) + 1, max(used_width(grid.cells(row)) for row in place.values())
    above = {label: padded(grid.cells(row), width) for label, row in place.items()}
    rows = list(Table(above["assay"], grid.part(start)).rows())
    below = [row for row in rows if _BELOW.fullmatch(row[0])]
    cells = pd.DataFrame([row for row in rows if row[0] and not _BELOW.fullmatch(row[0])], dtype=object)
    controls = [at for at in range(1, width) if re.fullmatch(r"\w+ Ctrl( \d)?", above["assay"][at])]
    assays = [at for at in range(1, width) if above["olinkid"][at].startswith("OID") and at not in controls]
    if cells.empty or not assays:
        raise grid.fault(place["olinkid"], "Olink's wide export needs ids such as OID00471 here, and samples below.")
    quality = [at for at in range(1, width) if above["assay"][at] and at not in {*assays, *controls}]

    is_control = _matching(cells, 0, _CONTROL_ID)
    left_out = [
        *loss("samples", cells[0][is_control].unique(), _CONTROL_SAMPLES),
        *loss("probes", [above["assay"][at] for at in controls], _CONTROL_ASSAYS),
    ]
    cells, ids = cells[~is_control].set_index(0).rename_axis(None), [above["olinkid"][at] for at in assays]
    samples = cells[quality].set_axis(_quality_names(above, quality), axis=1)
    above["assay"][0] = "gene_symbol"
    fields = [row for label, row in above.items() if label != "olinkid"] + below
    probes = fields_of([[row[0], *(row[at] for at in assays)] for row in fields], ids)
    values, gaps = _values(cells[assays].set_axis(ids, axis=1), grid)
    notes = [*grid.notes, *left_out, *gaps, *_flags(samples, samples.index, path)]
    is_quantified = any(unit.endswith(("/mL", "/ml")) for unit in above.get("unit", []))
    kind = f"Olink's wide export ({grid.kind})"
    return Matrix(values, samples, probes, "olink", kind, "rows", notes, "intensity" if is_quantified else "log")


# For each role, the usual names of its column, best first.
_NAMES = {
    "sample": (r"sample.?id", r"sample(.?name)?"),
    "probe": (
        r"olinkid",
        r"(probe(.?set)?|gene|feature|analyte|protein|target|assay).?id",
        r"probe(.?set)?|gene|feature|analyte|protein|target|assay|variable|(gene.?)?symbol|gene.?name",
    ),
    "value": (r"npx", r"value|expression|(read.?)?counts?|abundance|intensity|signal|npq|tpm|fpkm|quantified_value"),
}
_MOST_COLUMNS, _ROWS_PER_CHUNK = 100, 50_000


@dataclass(frozen=True)
class Roles:
    sample: str
    probe: str
    value: str
    certain: bool = True  # False where sample and probe may as well be the other way round


def _named(header: list[str], patterns: tuple[str, ...]) -> str | None:
    return next((name for pattern in patterns for name in header if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def long_roles(header: list[str], first_rows: Iterable[list[str]], source: Source) -> Roles | None:
    """The three columns of a long table, or None for any other."""
    if len(header) > _MOST_COLUMNS and not source.long:
        return None
    names, rows = column_names(header), list(first_rows)
    found = {role: _named(names, patterns) for role, patterns in _NAMES.items()}
    found |= {role: require_column(name, names, source.path) for role, name in source.long.items()}
    sample, probe, value = found.values()
    cells = {name: [row[at] for row in rows if at < len(row)] for at, name in enumerate(names)}
    repeating = [name for name in names if len(set(cells[name])) < len(cells[name])]
    if sample and probe and value and len({sample, probe, value}) == len(found):
        ids_repeat = sample in repeating or (probe in repeating and is_text(cells[probe]))
        return Roles(sample, probe, value) if source.long or ids_repeat else None
    if source.long:
        raise InputError(f"`expression.long` should name three columns of {source.path}: sample, probe and value.")
    worded = [name for name in names if is_text(cells[name])]
    if len(names) == len(found) and worded == names[:2] and set(worded) & set(repeating):
        return Roles(names[0], names[1], names[2], certain=False)
    return None


def frame_of(text: Table, roles: Roles) -> TypedTable:
    """With the values as numbers, and each recurring text held once."""
    body, rows, chunks, decimal = text.body, text.rows(), [], None
    while chunk := list(islice(rows, _ROWS_PER_CHUNK)):
        table = pd.DataFrame(chunk, columns=column_names(text.header), dtype=object)
        decimal = decimal or decimal_of(body, table[roles.value].iloc[:SAMPLED_CELLS].tolist())
        values = as_numbers(table[roles.value], body.source.path, decimal)
        shared = {name: pd.factorize(column.to_numpy()) for name, column in table.items() if name != roles.value}
        table = pd.DataFrame({name: texts[codes] for name, (codes, texts) in shared.items()}, dtype=object)
        table[roles.value] = values
        chunks.append(table)
    if not chunks:
        raise InputError(f"{body.source.path} has no rows of values.")
    return TypedTable(pd.concat(chunks, ignore_index=True), body.kind, body.notes)


def _spread(values: Array, samples: Array, probes: Array, table: pd.DataFrame, roles: Roles, path: str) -> Array:
    """Samples x probes. A pair may be listed again only with the same value."""
    shape = (samples.max() + 1, probes.max() + 1)
    limits.check_table(path, *shape)
    wide, known = np.full(shape, np.nan, np.float32), ~np.isnan(values)
    wide[samples[known], probes[known]] = values[known]
    clashes = np.flatnonzero(known & (wide[samples, probes] != values))
    if len(clashes):
        row = table.iloc[clashes[0]]
        raise InputError(
            f"{path} is a long table with differing values for {roles.sample} '{row[roles.sample]}' and "
            f"{roles.probe} '{row[roles.probe]}'. Keep one row for each pair, or name columns that tell them "
            "apart in `expression.long`."
        )
    return wide


def _describing(table: pd.DataFrame, codes: Array, ids: "pd.Index") -> pd.DataFrame:
    """The columns that have one value for each id."""
    first = np.unique(codes, return_index=True)[1]
    described = {}
    for name, column in table.items():
        cells = column_text(column).to_numpy()
        if (cells == cells[first][codes]).all():
            described[name] = as_description(column.iloc[first]).values
    return pd.DataFrame(described, ids)


def read_long_table(frame: TypedTable, roles: Roles, source: Source) -> Matrix:
    path, notes = source.path, list(frame.notes)
    table = frame.table.set_axis(column_names(frame.header), axis=1)
    table = table.assign(**{name: column_text(table[name]) for name in (roles.sample, roles.probe)})
    is_olink = "OlinkID" in table or roles.value.upper() == "NPX"
    if is_olink:
        table, found = without_controls(table, roles.sample, roles.probe, path)
        notes += found
    if table.empty:
        raise InputError(f"{path} holds only controls.")
    if (table[[roles.sample, roles.probe]] == "").any(axis=None):
        raise InputError(f"{path} is a long table in which some row has no {roles.sample} or no {roles.probe}.")
    (sample_codes, sample_ids), (probe_codes, probe_ids) = (pd.factorize(table[n]) for n in (roles.sample, roles.probe))
    with np.errstate(over="ignore", invalid="ignore"):
        values = as_numbers(table[roles.value], path).astype(np.float32)
    wide = _spread(values, sample_codes, probe_codes, table, roles, path)
    others = table.drop(columns=[roles.sample, roles.probe, roles.value])
    samples = _describing(others, sample_codes, sample_ids)
    probes = _describing(others.drop(columns=list(samples)), probe_codes, probe_ids)
    if is_olink:
        probes = probes.rename(columns={"Assay": "gene_symbol"} if "gene_symbol" not in probes else {})
    text = (
        f"{path} has a row for each '{roles.sample}' and '{roles.probe}', with the values in '{roles.value}'. "
        "`expression.long` names other columns."
    )
    scale = "log" if roles.value.upper().endswith(("NPX", "NPQ")) else None
    notes.insert(0, Note("format", text, code="long_table"))
    samples_in = "rows" if roles.certain else None
    return Matrix(wide, samples, probes, "long", f"a long table ({frame.kind})", samples_in, notes, scale)


_TABLE_BEGIN = "^TABLE_BEGIN"
_ADAT_CONTROL_SAMPLES = ("buffer", "calibrator", "qc", "blank")
# What an analyte has in these fields. The other reagents are controls: spuriomers, mouse proteins and the like.
_OF_ANALYTES = {"Type": ("protein", ""), "Organism": ("human", "homo sapiens", "")}


def is_adat(grid: Grid) -> bool:
    """A line with a checksum may come first."""
    return grid.part(0, 3).find("^HEADER") is not None


def _aptamers(table: Grid) -> tuple[pd.DataFrame, int, int]:
    """Their annotation; the column that holds its fields' names; and the row of the samples' header."""
    first = table.cells(0)
    margin = next((at for at, cell in enumerate(first) if cell), 0)
    end = next((row for row, cells in enumerate(table.rows()) if any(cells[:margin])), len(table.lines))
    rows = [cells[margin:] for cells in table.rows(0, end) if len(cells) > margin]
    ids = next((row[1 : used_width(row)] for row in rows if row[0] == "SeqId"), [])
    if not ids or end + 1 >= len(table.lines):
        raise table.fault(0, "an .adat table needs a SeqId row above the samples. The file may be cut short.")
    aptamers = fields_of([row for row in rows if row[0] != "SeqId"], ids)
    if "EntrezGeneSymbol" in aptamers:  # a complex lists its genes with spaces between
        aptamers["EntrezGeneSymbol"] = aptamers["EntrezGeneSymbol"].str.replace(r"[\s,|]+", "|", regex=True)
    is_control = np.zeros(len(ids), bool)
    for name in _OF_ANALYTES.keys() & set(aptamers):
        is_control |= ~aptamers[name].str.casefold().isin(_OF_ANALYTES[name]).to_numpy()
    aptamers[IS_CONTROL] = is_control
    return aptamers, margin, end


def read_adat(grid: Grid) -> Matrix:
    source, begin = grid.source, grid.find(_TABLE_BEGIN)
    if begin is None or begin + 1 == len(grid.lines):
        raise InputError(f"{source.path} is an .adat file with no table below {_TABLE_BEGIN}. It may be cut short.")
    table = grid.part(begin + 1)
    aptamers, margin, end = _aptamers(table)
    fields = padded(table.cells(end), margin)
    header, first = [*fields, "", *aptamers.index], position(source.id_column or "SampleId", fields, source.path)
    numeric, text = list(range(margin + 1, len(header))), [first, *(at for at in range(margin) if at != first)]
    matrix = matrix_of_columns(Table(header, table.part(end + 1)), numeric, text)
    matrix = replace(matrix, columns=aptamers, format="adat", kind="a SomaScan .adat file", samples_in="rows")
    if "SampleType" in matrix.rows:
        controls = matrix.rows["SampleType"].str.casefold().isin(_ADAT_CONTROL_SAMPLES).to_numpy()
        matrix = matrix.without_rows(controls, "samples", "buffers, calibrators and QC samples")
    if "RowCheck" in matrix.rows:
        flagged, advice = matrix.rows["RowCheck"] == "FLAG", "`subset: {RowCheck: PASS}` leaves such samples out."
        matrix = matrix.with_notes(*flagged_samples(matrix.rows.index[flagged], "RowCheck", source.path, advice))
    return replace(matrix, scale=intensity_unless_logged(matrix.values))

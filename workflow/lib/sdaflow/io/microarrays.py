"""The layouts of microarray data: ADNI's profile, GCT, GEO's series matrix and Illumina's BeadChip tables."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import Grid, padded, used_width
from sdaflow.io.header import Table, column_names
from sdaflow.io.matrix import Matrix, fields_of, intensity_unless_logged, is_text, matrix_of_columns, parse_matrix

_RENAMED = {
    "phase": "phase",
    "visit": "visit",
    "subjectid": "PTID",
    "260/280": "260_280",
    "260/230": "260_230",
    "rin": "RIN",
    "affy plate": "plate",
    "yearofcollection": "year",
}
ANNOTATION = ["probe_id", "locus_link", "gene_symbol"]
HEADER_LINES = 20  # the profile's header rows lie within these


def _labels(grid: Grid) -> list[str]:
    return [row[0].casefold() for row in grid.rows(0, HEADER_LINES)]


def is_profile(grid: Grid) -> bool:
    return {"subjectid", "probeset", "visit"} <= set(_labels(grid))


def read_profile(grid: Grid) -> Matrix:
    if not is_profile(grid):
        raise InputError(f"{grid.source.path} lacks ADNI's header rows Visit, SubjectID and ProbeSet.")
    labels, first = _labels(grid), len(ANNOTATION)
    end, subjects = labels.index("probeset"), grid.cells(labels.index("subjectid"))
    at = [column for column in range(first, len(subjects)) if subjects[column]]
    if not at or max(labels.index("subjectid"), labels.index("visit")) > end:
        raise grid.fault(labels.index("subjectid"), "no subject is named above the ProbeSet line.")
    rows = [padded(row, len(subjects)) for row in grid.rows(0, end) if any(row[first:])]
    names = column_names(_RENAMED.get(row[0].casefold(), row[0]) for row in rows)
    samples = pd.DataFrame({name: [row[column] for column in at] for name, row in zip(names, rows, strict=True)})
    samples["visit"] = samples["visit"].str.lower() if "visit" in samples else ""
    repeated = samples["PTID"].duplicated(keep=False)
    samples.index = pd.Index(samples["PTID"].where(~repeated, samples["PTID"] + "_" + samples["visit"]).tolist())

    header = [*ANNOTATION, *subjects[first : at[-1] + 1], "description"]
    matrix = parse_matrix(Table(header, grid.part(end + 1)), described=[1, 2, len(header) - 1])
    if len(matrix.columns) != len(samples):
        raise InputError(f"{grid.source.path}: `annotation_columns` and `id_column` do not apply to ADNI's profile.")
    return replace(matrix, columns=samples, format="adni", kind="ADNI's gene expression profile", samples_in="columns")


CMAP_MISSING = "-666"


def is_gct(grid: Grid) -> bool:
    return grid.cells(0)[0] in ("#1.2", "#1.3")


def read_gct(grid: Grid) -> Matrix:
    path, version = grid.source.path, grid.cells(0)[0]
    if not is_gct(grid) or len(grid.lines) < 4:
        raise InputError(f"{path} is no whole GCT file: that starts with #1.2 or #1.3, the sizes and a header.")
    sizes = [cell for cell in grid.cells(1) if cell]
    if len(sizes) != (2 if version == "#1.2" else 4) or not all(s.isdecimal() and len(s) < 15 for s in sizes):
        raise grid.fault(1, "this line should give the table's sizes: two numbers in GCT 1.2, four in 1.3.")
    probes, samples, probe_fields, sample_fields = [*map(int, sizes), 1, 0][:4]
    limits.check_shape(path, probes, samples)
    header, body = grid.cells(2), grid.part(3 + sample_fields)
    found = (len(body.lines), used_width(header) - 1 - probe_fields)
    if found != (probes, samples):
        raise grid.fault(
            1, f"it promises {probes:,} probes and {samples:,} samples, but the file has {found[0]:,} and {found[1]:,}."
        )
    matrix = parse_matrix(Table(header, body), described=range(1, 1 + probe_fields))
    fields = [[row[0], *row[1 + probe_fields :]] for row in grid.rows(3, 3 + sample_fields)]
    rows, columns = (side.replace(CMAP_MISSING, "") for side in (matrix.rows, fields_of(fields, matrix.columns.index)))
    return replace(matrix, rows=rows, columns=columns, format="gct", kind=f"GCT {version[1:]}", samples_in="columns")


_KEPT_FIELDS = ("geo_accession", "title", "source_name_ch1", "description", "platform_id")


def is_series_matrix(grid: Grid) -> bool:
    return any(line.lstrip('"').startswith(("!Series_", "!Sample_")) for line in grid.lines[:5])


def series_samples(grid: Grid) -> pd.DataFrame:
    """One row a sample. A characteristic is filed under its own name, wherever each sample has it."""
    rows = [row for row in grid.rows(0, grid.find("!series_matrix_table_begin")) if row[0].startswith("!Sample_")]
    accessions = next((list(filter(None, row[1:])) for row in rows if row[0] == "!Sample_geo_accession"), [])
    if not accessions:
        raise InputError(f"{grid.source.path} has no !Sample_geo_accession line, so it is no whole series matrix.")
    columns: dict[str, list[str]] = {}
    for label, *cells in rows:
        field = label.removeprefix("!Sample_")
        if field not in _KEPT_FIELDS and not field.startswith("characteristics"):
            continue
        for sample, cell in enumerate(cells[: len(accessions)]):
            name, value = field, cell
            if field.startswith("characteristics") and ":" in cell:
                name, value = (part.strip() for part in cell.split(":", 1))
                name += "_ch2" if field.endswith("ch2") else ""
            if value:
                column = columns.setdefault(name, [""] * len(accessions))
                column[sample] = f"{column[sample]}; {value}" if column[sample] else value
    return pd.DataFrame(dict(zip(column_names(columns), columns.values(), strict=True)), index=accessions)


def read_series_matrix(grid: Grid) -> Matrix:
    path, samples = grid.source.path, series_samples(grid)
    begin = grid.find("!series_matrix_table_begin")
    end = grid.find("!series_matrix_table_end")
    if begin is None or end is None:
        raise InputError(f"{path} is cut short: its table has no !series_matrix_table_end line. Download it again.")
    if end <= begin + 2:
        raise InputError(
            f"{path} is a GEO series matrix with an empty table, as is usual for RNA-seq. Give it as `samples`, "
            "and the series' supplementary counts file as `expression`."
        )
    matrix = parse_matrix(Table(grid.cells(begin + 1), grid.part(begin + 2, end)), described=[])
    if list(matrix.columns.index) != list(samples.index):
        if samples.index.has_duplicates or not matrix.columns.index.isin(samples.index).all():
            raise grid.fault(begin + 1, "the table's samples are not those of the !Sample_geo_accession line.")
        samples = samples.loc[matrix.columns.index]
    platform = next(iter(samples.get("platform_id", [])), None)
    kind = "a GEO series matrix"
    return replace(matrix, columns=samples, format="geo", kind=kind, samples_in="columns", platform=platform)


_SIGNAL = r"avg[ ._]signal"
_DETECTION = r"detection(?:[ ._]?(?:p[ ._-]?val(?:ue)?s?|score))?"
_BEAD_STATISTICS = re.compile(r"(min|max)[ ._]signal|narrays|nbeads|(array|bead)[ ._]std(ev|err)", re.IGNORECASE)
_ID_COLUMNS = (r"probe_id", r"id_ref", r"probe.?id|array_address_id")  # best first; TargetID is often the gene
_SECTION = re.compile(r'"?\[([\w ]+)\]"?[\t,; ]*')
_PROFILES = ("Sample Probe Profile", "Sample Gene Profile", "Group Probe Profile", "Group Gene Profile")  # best first
_OTHER_SECTIONS = re.compile(r"Header|Control.*|Samples Table|Excluded.*", re.IGNORECASE)
_CLEAR_RISE = 0.1  # in the mean detection value, from the weaker half of the probes to the stronger
_FLOAT32_DECIMALS = 6
_MOST_COLUMNS_PER_SAMPLE, _MOST_ANNOTATION = 10, 40


@dataclass(frozen=True)
class _Sample:
    name: str
    signal: int
    detection: int | None


def main_section(grid: Grid) -> Grid:
    """A report has sections under titles in brackets: its header, the samples' profile, the control probes and more."""
    if not _SECTION.fullmatch(grid.lines[0]) and not re.search(_SIGNAL, grid.lines[0], re.IGNORECASE):
        return grid
    titles = {-1: ""} | {row: found[1] for row, line in enumerate(grid.lines) if (found := _SECTION.fullmatch(line))}
    spans = pairwise([*titles, len(grid.lines)])
    sections = {titles[start]: grid.part(start + 1, end) for start, end in spans if end > start + 1}
    usable = [name for name in sections if not _OTHER_SECTIONS.fullmatch(name)]
    if not usable:
        return grid
    chosen = next((name for name in _PROFILES if name in sections), usable[0])
    others = [name for name in sections if name not in (chosen, "Header", "")]
    text = f"The sections {examples(others)} of {grid.source.path} were passed over."
    notes = [Note("format", text, code="sections_passed_over")] if others else []
    return replace(sections[chosen], notes=grid.notes + notes)


def _named_after(header: list[str], measure: str) -> dict[int, str]:
    """The measure's columns and their samples: `A.AVG_Signal` from GenomeStudio, `AVG_Signal-A` from BeadStudio."""
    pattern = re.compile(rf"(?:(.*?)[ .:_-]+)?{measure}(?:[.:_-](.+))?", re.IGNORECASE)
    hint = re.compile(measure, re.IGNORECASE)
    found = {at: pattern.fullmatch(name) for at, name in enumerate(header) if hint.search(name)}
    return {at: match[1] or match[2] or "" for at, match in found.items() if match}


def _samples(header: list[str]) -> list[_Sample]:
    signals, detections = _named_after(header, _SIGNAL), _named_after(header, _DETECTION)
    detection_of = {name: at for at, name in detections.items()}
    if signals and (all(signals.values()) or len(signals) == 1):
        following = {at: at + 1 for at in signals if detections.get(at + 1) == ""}
        return [
            _Sample(name or header[at], at, detection_of.get(name, following.get(at))) for at, name in signals.items()
        ]
    # GEO's form: a column named as the sample, and its detection p-values in the next.
    if detections and all(at > 1 and at - 1 not in detections for at in detections):
        return [_Sample(header[at - 1], at - 1, at) for at in detections]
    return []


def is_illumina(header: list[str], alone: bool = False) -> bool:
    """Such columns must be a fair part of the table, so that a few clinical ones of a like name do not count."""
    samples = len(_samples(header))
    return samples > (not alone) and len(header) <= _MOST_COLUMNS_PER_SAMPLE * samples + _MOST_ANNOTATION


def _id_column(table: Table) -> int:
    if table.source.id_column is not None:
        return table.position(table.source.id_column)
    named = (at for pattern in _ID_COLUMNS for at, name in enumerate(table.header) if re.fullmatch(pattern, name, re.I))
    return next(named, 0)


def _as_p_values(detection: Array, signal: Array) -> Array:
    """Early BeadStudio wrote 1 - p under the same name. A true p-value falls as the signal rises."""
    known = np.isfinite(signal) & np.isfinite(detection)
    by_signal = detection[known][np.argsort(signal[known])]
    half = len(by_signal) // 2
    rises = half > 0 and by_signal[-half:].mean() - by_signal[:half].mean() > _CLEAR_RISE
    return (1 - detection).round(_FLOAT32_DECIMALS) if rises else detection


def _detected(matrix: Matrix, pairs: Array, source: Source) -> Matrix:
    """The signals of the probes that were detected. `pairs` has each sample's columns of signals and of p-values."""
    values, detected = matrix.values, np.zeros(len(matrix.values))
    for signal, detection in pairs:
        detected += _as_p_values(values[:, detection], values[:, signal]) <= np.float32(source.detection_p)
    dropped = (detected == 0) | (detected / len(pairs) < source.min_detected)
    reason = f"a detection p-value of at most {source.detection_p:g} in under {source.min_detected:.0%} of samples"
    if dropped.all():
        raise InputError(f"Every probe of {source.path} has {reason}. See `expression.detection_p`.")
    return replace(matrix, values=values[:, pairs[:, 0]]).without_rows(dropped, "probes", reason)


def read_illumina(table: Table) -> Matrix:
    header, path, filtered = table.header, table.source.path, table.source.detection_p is not None
    samples, first = _samples(header), _id_column(table)
    signals = [sample.signal for sample in samples]
    detections = [sample.detection for sample in samples if sample.detection is not None]
    if filtered and len(detections) < len(signals):
        raise InputError(f"`expression.detection_p` needs a column of detection p-values for each sample of {path}.")
    numeric, taken = sorted({*signals, *(detections if filtered else [])}), {first, *signals, *detections}
    if first in numeric:
        raise InputError(f"{path} has no column of probe ids. Name it in `expression.id_column`.")
    others = [at for at, name in enumerate(header) if name and at not in taken and not _BEAD_STATISTICS.search(name)]
    among = [at for at in others if signals[0] < at < signals[-1] and not is_text(table.sampled[at])]
    matrix = matrix_of_columns(table, numeric, [first, *sorted(set(others) - set(among))], judged=detections)

    text = f"The signal columns of {path} were read, such as '{header[signals[0]]}'."
    if len(detections) == len(signals) and not filtered:
        text += " Its detection p-values were not used; `expression.detection_p: 0.05` filters on them."
    matrix = matrix.with_notes(Note("format", text, code="illumina_columns"))
    if passed_over := [header[at] for at in among]:
        text = f"The columns {examples(passed_over)} of {path} are not marked as signals, and were passed over."
        matrix = matrix.with_notes(Note("format", text, warning=True, items=passed_over, code="columns_passed_over"))
    if filtered:
        matrix = _detected(matrix, np.searchsorted(numeric, np.transpose([signals, detections])), table.source)
    names, scale = pd.DataFrame(index=[sample.name for sample in samples]), intensity_unless_logged(matrix.values)
    kind = f"an Illumina BeadChip table ({matrix.kind})"
    return replace(matrix, columns=names, format="illumina", kind=kind, samples_in="columns", scale=scale)

"""A matrix from one file a sample, as STAR, HTSeq, Salmon, kallisto, RSEM and GDC write them."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits
from sdaflow.io.grid import Grid, is_number, read_grid, used_width
from sdaflow.io.header import Table, require_column, split_header, without_comments
from sdaflow.io.matrix import Matrix, is_text, matrix_of_columns

# GDC's names for STAR's three columns, which have none in STAR's own file.
STRAND_COLUMNS = {"unstranded": "unstranded", "forward": "stranded_first", "reverse": "stranded_second"}
STRANDED_SHARE = 0.8  # of the reads on one strand, from which a library counts as stranded
FEATURECOUNTS = ["geneid", "chr", "start", "end", "strand", "length"]
_STAR_SUMMARY = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_HTSEQ_SUMMARY = re.compile(r"__\w+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique")
_SUMMARY_ROWS = 5
_ID_NAME = re.compile(
    r"#.*|((ensembl|entrez|gene|transcript|probe|feature|target|symbol|name|id|ref)[ ._]?)*", re.IGNORECASE
)
# A program, the columns by which its table is known, and the one that holds its counts.
_PROGRAMS = (
    ("Salmon", {"Name", "EffectiveLength", "NumReads"}, "NumReads"),
    ("kallisto", {"target_id", "eff_length", "est_counts"}, "est_counts"),
    ("RSEM", {"effective_length", "expected_count"}, "expected_count"),
    ("STAR", set(STRAND_COLUMNS.values()), "unstranded"),
)
_ANNOTATION = ("gene_name", "gene_type", "gene_id")


@dataclass(frozen=True)
class QuantifierTable:
    program: str | None  # None for a table of no known program
    features: pd.DataFrame
    column: str
    values: Array
    is_counts: bool
    strand: str | None = None  # what STAR's columns show of the library, whichever was read


def _is_headless(grid: Grid) -> bool:
    """A header can end in a number too, which is then the sample's name."""
    first = grid.cells(0)
    return len(first) > 1 and is_number(first[used_width(first) - 1]) and not _ID_NAME.fullmatch(first[0])


def _table(grid: Grid) -> tuple[Table, str | None]:
    """The table without the program's summaries, and the program if those name it."""
    if not grid.lines:
        raise InputError(f"{grid.source.path} has no rows of values.")
    if grid.cells(0)[0] == _STAR_SUMMARY[0]:
        table = Table(["id", *STRAND_COLUMNS.values()], grid)
    elif _is_headless(grid):
        between = [f"column_{at}" for at in range(2, used_width(grid.cells(0)))]
        table = Table(["id", *between, "count"], grid)
    else:
        table = split_header(grid)
    body = table.body
    above = sum(row[0] in _STAR_SUMMARY for row in body.rows(0, len(_STAR_SUMMARY)))
    below = sum(bool(_HTSEQ_SUMMARY.fullmatch(row[0])) for row in body.rows(-_SUMMARY_ROWS))
    return Table(table.header, body.part(above, len(body.lines) - below)), "HTSeq" if below else None


def _known_program(header: list[str]) -> tuple[str, str] | None:
    """The program that writes such a header for one sample, and its column of counts."""
    if [name.casefold() for name in header[:-1]] == FEATURECOUNTS:
        return "featureCounts", header[-1]
    return next(((name, counts) for name, marks, counts in _PROGRAMS if marks <= set(header)), None)


def is_of_one_sample(header: list[str]) -> bool:
    names = set(header)
    return header[0] == _STAR_SUMMARY[0] or any(marks <= names for _, marks, _ in _PROGRAMS)


def is_one_samples_file(grid: Grid) -> bool:
    """As a quantifier writes it: with its own columns, or with ids and numbers under no header."""
    table = without_comments(grid)
    if not table.lines:
        return False
    first = table.cells(0)
    return is_of_one_sample(first) or (used_width(first) == 2 and _is_headless(table))


def _strand(forward: Array, reverse: Array) -> str:
    reads = {"forward": np.nansum(forward, dtype=float), "reverse": np.nansum(reverse, dtype=float)}
    enough = STRANDED_SHARE * sum(reads.values())
    return next((strand for strand, count in reads.items() if count >= enough > 0), "unstranded")


def _only_numbers(table: Table, first: int) -> str:
    header, path = table.header, table.source.path
    numeric = [
        header[at] for at, cells in enumerate(table.sampled) if at != first and any(cells) and not is_text(cells)
    ]
    if len(numeric) != 1:
        raise InputError(
            f"{path} should hold one sample's ids and values, but its columns are {examples(header, 8)}. "
            "Name the values' column in `expression.value_column`, or give a pattern that leaves this file out, "
            "such as `counts/*.txt`."
        )
    return numeric[0]


def read_quantified(source: Source) -> QuantifierTable:
    table, program = _table(without_comments(read_grid(source)))
    header, path = table.header, source.path
    first = table.position(source.id_column) if source.id_column else 0
    program, counts = _known_program(header) or (program, None)
    if source.value_column:
        column = require_column(source.value_column, header, path)
    else:
        column = counts or _only_numbers(table, first)
    stranded = program == "STAR" and not source.value_column
    numeric = sorted(map(header.index, STRAND_COLUMNS.values() if stranded else [column]))
    if first in numeric:
        raise InputError(f"{path} has no column of ids beside its values. Name it in `expression.id_column`.")
    text = [first, *(at for at, name in enumerate(header) if name in _ANNOTATION and at not in (first, *numeric))]
    matrix = matrix_of_columns(table, numeric, text)
    values = dict(zip(matrix.columns.index, matrix.values.T, strict=True))
    strand = None
    if stranded:
        strand = _strand(values[STRAND_COLUMNS["forward"]], values[STRAND_COLUMNS["reverse"]])
        column = STRAND_COLUMNS[source.strand or strand]
    is_counts = program == "HTSeq" or column == counts or column in STRAND_COLUMNS.values()
    return QuantifierTable(program, matrix.rows, column, values[column], is_counts, strand)


_ENDING = re.compile(
    r"([._-]?ReadsPerGene|[._-](out|tab|txt|tsv|csv|sf|gz|bz2|xz|zip|xlsx?|counts?|raw|htseq|featurecounts|star|rsem"
    r"|salmon|kallisto|quant|abundance|genes?|isoforms|results))+$",
    re.IGNORECASE,
)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_GEO_ACCESSION = re.compile(r"GSM\d+(?=_)")


def _short_name(name: str) -> str:
    """GDC's sample sheet knows a file by its whole name, and GEO's series matrix by the accession it starts with."""
    if _UUID.match(name):
        return name
    accession = _GEO_ACCESSION.match(name)
    return accession[0] if accession else _ENDING.sub("", name)


def sample_names(paths: list[str]) -> list[str]:
    """The files' names without their endings, or else the nearest folders that tell them apart."""
    parts = [Path(path).parts for path in paths]
    for level in range(1, min(map(len, parts)) + 1):
        names = [_short_name(path[-level]) for path in parts]
        if all(names) and len(set(names)) == len(names):
            return names
    names = [_short_name(Path(path).name) for path in paths]
    repeated = Counter(names).most_common(1)[0][0]
    alike = [path for path, name in zip(paths, names, strict=True) if name == repeated]
    raise InputError(
        f"The files {examples(alike, 3)} would get the same sample id. Keep one file a sample, "
        "or give a pattern that picks one kind, such as `counts/*.genes.results`."
    )


def _in_order(table: QuantifierTable, path: str, first: QuantifierTable, first_path: str) -> Array:
    """A later file's values, in the order of the first file's rows."""
    if table.program != first.program:
        kinds = [f"{program}'s table" if program else "a plain table" for program in (table.program, first.program)]
        raise InputError(
            f"{path} is {kinds[0]}, but {first_path} is {kinds[1]}. One may be cut short, or out of place."
        )
    ids, wanted = table.features.index, first.features.index
    if ids.equals(wanted):
        return table.values
    differing = ids.symmetric_difference(wanted)
    if len(differing) or ids.has_duplicates or wanted.has_duplicates:
        unlike = differing if len(differing) else ids[ids.duplicated()].append(wanted[wanted.duplicated()])
        raise InputError(
            f"{path} and {first_path} do not list the same genes: they have {len(ids):,} and {len(wanted):,} rows, "
            f"and differ in {examples(unlike, 3)}. One may be cut short, or counted against another annotation."
        )
    return table.values[ids.get_indexer(wanted)]


def _stack(source: Source, paths: list[str]) -> tuple[QuantifierTable, Array, list[str | None]]:
    """The first file's table; samples x features; and each sample's strand, if its file shows one."""
    first = read_quantified(replace(source, path=paths[0]))
    limits.check_shape(source.path, len(first.values), len(paths))
    values, strands = np.empty((len(paths), len(first.values)), np.float32), []
    for at, path in enumerate(paths):
        table = read_quantified(replace(source, path=path)) if at else first
        values[at] = _in_order(table, path, first, paths[0])
        strands.append(table.strand)
    return first, values, strands


def _strand_note(strands: list[str | None], stated: str | None) -> Note:
    tally = Counter(strands)
    seen = " and ".join(f"{strand} (n = {count:,})" for strand, count in tally.most_common())
    used = stated or (strands[0] if len(tally) == 1 else "unstranded")
    why = ", as `expression.strand` says" if stated else "; `expression.strand` picks another"
    text = f"By their reads on each strand, the libraries are {seen}. STAR's {used} column was read{why}."
    mixed, loses_reads = len(tally) > 1, used != "unstranded" and used not in tally
    if mixed:
        text += " Libraries of different kinds differ in many genes: add the column 'strand' to `covariates`."
    return Note("format", text, warning=mixed or loses_reads, code="strand")


def read_sample_files(source: Source) -> Matrix:
    paths = source.tables()
    if len(paths) < 2 and not (source.alone and Path(paths[0]).is_file()):
        found = "no file" if paths == [source.path] else f"only {paths[0]}"
        raise InputError(f"{source.path} should hold or match one file a sample, but there is {found}.")
    samples = pd.DataFrame(index=sample_names(paths))
    first, values, strands = _stack(source, paths)
    if source.strand and not first.strand and not source.alone:
        raise InputError(f"`expression.strand` picks among STAR's columns, and does not apply to {paths[0]}.")
    if len(set(strands)) > 1 and not source.alone:
        samples["strand"] = strands
        if not source.strand:
            first, values, _ = _stack(replace(source, strand="unstranded"), paths)
    column = f"The values are those of the column '{first.column}'."
    notes = [
        Note("format", f"Each file is a sample: {paths[0]} is '{samples.index[0]}'.", code="sample_files"),
        _strand_note(strands, source.strand) if first.strand else Note("format", column, code="value_column"),
    ]
    kind = f"a set of {first.program} tables" if first.program else "a set of tables"
    scale, strand = "counts" if first.is_counts else None, {it: name for name, it in STRAND_COLUMNS.items()}
    reading: dict[str, Any] = {"strand": strand[first.column]} if first.strand else {}
    return Matrix(values, samples, first.features, "files", kind, "rows", notes, scale, reading=reading)

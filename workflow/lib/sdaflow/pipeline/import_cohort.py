"""Read a cohort's files into one `Cohort`: orient the matrix, sum transcripts to genes, and join the tables to it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.annotation import annotate_probes
from sdaflow.cohort.checks.matrix import clinical_among_probes, is_clinical_name
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import GeneIndex
from sdaflow.cohort.joining import join_samples
from sdaflow.cohort.matching import default_profiles, overlap, shared_key
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Inputs, Source
from sdaflow.errors import InputError, Problems, examples
from sdaflow.io import limits
from sdaflow.io.expression import read_expression
from sdaflow.io.files import checksum
from sdaflow.io.gene_files import read_transcript_columns
from sdaflow.io.header import column_names, find_column, position
from sdaflow.io.matrix import Matrix
from sdaflow.io.sheet import Sheet, read_sheet
from sdaflow.stats.normalization import LOG_CEILING

_SAMPLE_HEADER = re.compile(r"(sample|patient|subject|participant|donor|person)s?.?(id|name)?|eid", re.IGNORECASE)
_PROBE_ANNOTATION = re.compile(
    r".*(gene|symbol|probe|chr|strand|biotype|descr|locus|entrez|protein|transcript|pathway|name|feature).*",
    re.IGNORECASE,
)
PROBES_SEEN = 1000
# The keys of `expression` by which new samples are read as the study's were.
READING_KEYS = ("layer", "long", "value_column", "id_column", "annotation_columns", "sample_columns")
MANY_ROWS = 20_000  # more rows than this are probes, whatever classes they have, unless a name says otherwise
MAX_CLASSES = 10  # in a column of text that could be an outcome


def _by_sheet(matrix: Matrix, sides: dict[str, list[str]], sheet: Sheet, path: str) -> str | None:
    """The side with more of the sheet's ids; failing that, the side of which a column has them."""
    known = {side: overlap(ids, sheet, exactly=True) / max(len(ids), 1) for side, ids in sides.items()}
    if max(known.values()) < 0.5:
        known = {side: overlap(ids, sheet) / max(len(ids), 1) for side, ids in sides.items()}
    if not any(known.values()):
        known = {side: bool(shared_key(getattr(matrix, side), sheet)) for side in sides}
    best = [side for side, share in known.items() if share == max(known.values()) > 0]
    if len(best) > 1:
        raise InputError(
            f"The sample sheet's ids match both the rows and the columns of {path}. "
            "Set `expression.samples_in` to columns or rows."
        )
    return next(iter(best), None)


def _describes_samples(name: str, column: "pd.Series") -> bool:
    return not _PROBE_ANNOTATION.fullmatch(name) and 1 < column.nunique() <= min(MAX_CLASSES, len(column) / 3)


def _by_clinical_values(matrix: Matrix, sides: dict[str, list[str]], source: Source) -> str | None:
    """With no sheet, the outcome is in the table itself, and runs along the samples."""
    names = {"rows": [*sides["columns"], *matrix.rows], "columns": sides["rows"]}
    for side, offered in names.items():
        if source.sample_columns and all(find_column(name, offered) for name in source.sample_columns):
            return side
    if len(sides["rows"]) > limits.MAX_SAMPLES:
        return None
    if any(map(is_clinical_name, names["columns"])):
        return None
    has_classes = len(matrix.rows) <= MANY_ROWS and any(
        _describes_samples(str(name), column) for name, column in matrix.rows.items()
    )
    if has_classes or any(map(is_clinical_name, names["rows"])):
        return "rows"
    return "rows" if _SAMPLE_HEADER.fullmatch(str(matrix.rows.index.name)) else None


def orient(matrix: Matrix, source: Source, sheets: list[Sheet]) -> Matrix:
    """Samples lie on the side that the sheet knows or that the table describes; failing that, on the shorter side."""
    if stated := source.samples_in or matrix.samples_in:
        return matrix.with_samples_in_rows(stated)
    sides = {"columns": list(matrix.columns.index), "rows": list(matrix.rows.index)}
    if sheets:
        side, why = _by_sheet(matrix, sides, sheets[0], source.path), ""
    else:
        side, why = _by_clinical_values(matrix, sides, source), ", which it describes"
    if side is None:
        side, why = min(sides, key=lambda name: len(sides[name])), ", its shorter side"
    advice = why and f"{why} (`expression.samples_in` overrides this)"
    note = Note("format", f"The samples are the {side} of {source.path}{advice}.", code="orientation")
    return matrix.with_samples_in_rows(side).with_notes(note)


_GENE_ID = re.compile(r"(ensembl.?)?gene.?(stable.?)?id(.?version)?|ens_gene", re.IGNORECASE)
_GENE_NAME = re.compile(r"(external.?)?gene.?(name|symbol)|(hgnc.?)?symbol|ext_gene", re.IGNORECASE)
_VERSIONED = re.compile(r"((?:ENS[A-Z]*|[NX][MR]_)\d+)\.\d+")
UNMAPPED_SHARE = 0.1  # of the transcripts, above which the map is probably for another release


def _key(transcript: str) -> str:
    """GENCODE's names go on after a bar, and either file may leave out the version."""
    return _VERSIONED.sub(r"\1", transcript.split("|")[0] if transcript.startswith("ENS") else transcript)


def _gene_columns(others: list[list[str]], path: str | None) -> tuple[list[str], list[str] | None]:
    """The genes' ids, and their symbols if the table has them. Without a header they come in that order."""
    ids = next((column for column in others if _GENE_ID.fullmatch(column[0])), None)
    symbols = next((column for column in others if _GENE_NAME.fullmatch(column[0])), None)
    if ids or symbols:
        return ids or symbols or [], symbols
    if not others:
        raise InputError(f"{path} should have a column of transcripts and one of genes.")
    return others[0], others[1] if len(others) == 2 and others[0][-1].startswith("ENS") else None


def _refuse_logs(matrix: Matrix, path: str) -> None:
    values = matrix.values
    small_fractions = not (values > LOG_CEILING).any() and (values % 1 > 0).any()
    if matrix.scale == "log" or (values < 0).any() or (matrix.scale is None and small_fractions):
        raise InputError(f"{path} seems to hold log values, which cannot be summed by `expression.transcripts`.")


def sum_to_genes(matrix: Matrix, source: Source, columns: list[list[str]]) -> Matrix:
    map_path = source.transcripts
    keys = [list(map(_key, column)) for column in columns]
    sides = {"columns": matrix.rows.index, "rows": matrix.columns.index}  # where the samples are: the other side's ids
    if stated := source.samples_in or matrix.samples_in:
        sides = {stated: sides[stated]}
    known = {side: set(map(_key, ids)) - {""} for side, ids in sides.items()}
    shared = {(side, at): len(known[side].intersection(column)) for side in sides for at, column in enumerate(keys)}
    side, at = max(shared, key=shared.__getitem__)
    if not shared[side, at]:
        raise InputError(
            f"No transcript of {source.path} is in {map_path}. The one has {examples(sides[side][:3])}; "
            f"the other has {examples(columns[0][-3:])}."
        )
    _refuse_logs(matrix, source.path)
    ids, symbols = _gene_columns(
        [column for column, key in zip(columns, keys, strict=True) if key != keys[at]], map_path
    )
    pairs = pd.DataFrame({"key": keys[at], "gene": ids}).query("gene != ''").drop_duplicates()
    pairs = pairs[pairs["key"].isin(known[side])]
    if len(torn := pairs["key"][pairs["key"].duplicated()]):
        raise InputError(f"{map_path} gives {examples(torn.unique(), 3)} more than one gene. Keep one for each.")

    matrix, transcripts = matrix.with_samples_in_rows(side), sides[side]
    gene_of = dict(zip(pairs["key"], pairs["gene"], strict=True))
    codes, genes = pd.factorize(pd.Series([gene_of.get(_key(name)) for name in transcripts], dtype=object))
    mapped = codes >= 0
    sums = np.empty((len(matrix.values), len(genes)), np.float32)
    for sample, values in enumerate(matrix.values):
        sums[sample] = np.bincount(codes[mapped], values[mapped], len(genes))
    annotation = pd.DataFrame(index=genes)
    if symbols:
        annotation["gene_name"] = genes.map(dict(zip(ids, symbols, strict=True)))
    text = f"{mapped.sum():,} transcripts were summed to {len(genes):,} genes, such as {examples(genes[:2])}."
    lost = loss("probes", transcripts[~mapped], f"no gene in {map_path}", bool((~mapped).mean() > UNMAPPED_SHARE))
    listed = pd.Series(transcripts[mapped]).groupby(genes[codes[mapped]]).agg(" ".join).to_dict()
    return replace(
        matrix, values=sums, columns=annotation, reading=matrix.reading | {"transcripts": listed}
    ).with_notes(Note("probes", text, code="transcripts_summed"), *lost)


# Formats with a place of their own for what describes the samples.
PROBES_ONLY = ("adni", "geo", "gct")


def _move_sample_columns(matrix: Matrix, source: Source) -> Matrix:
    """Clinical values that stand among the probes."""
    ids = list(matrix.columns.index)
    wanted = [name for name in source.sample_columns if not find_column(name, list(matrix.rows))]
    at = [position(name, ids, source.path) for name in wanted]
    if not at:
        return matrix
    moved = matrix.values[:, at].astype(str).astype(float)  # by way of text, so that 0.1 stays 0.1
    probes = np.delete(np.arange(len(ids)), at)
    rows = matrix.rows.assign(**dict(zip(column_names(ids[column] for column in at), moved.T, strict=True)))
    return replace(
        matrix, values=np.take(matrix.values, probes, axis=1), rows=rows, columns=matrix.columns.iloc[probes]
    )


def assemble(matrix: Matrix, inputs: Inputs, sheets: list[Sheet], annotation: Sheet | None = None) -> Cohort:
    """A cohort from a matrix and tables that have been read, from files or from memory."""
    source, problems = inputs.expression, Problems()
    matrix = _move_sample_columns(orient(matrix, source, sheets), source)
    if matrix.rows.index.has_duplicates and (default := default_profiles(matrix.rows, list(matrix.rows.index))):
        matrix = matrix.without_rows(~default[1], "samples", f"not the default profile, by {default[0]}")
    n, p = matrix.values.shape
    limits.check_shape(source.path, p, n)
    if not n or not p:
        raise InputError(f"{source.path} has {p} probes and {n} samples.")
    repeated = matrix.rows.index[matrix.rows.index.duplicated()].unique()
    if len(repeated):
        unique = [name for name, column in matrix.rows.items() if column.is_unique]
        remedy = (
            f"Its column '{unique[0]}' tells them apart: name that in `expression.id_column`."
            if unique and p > 1
            else "If it has a row for each sample and probe, name its columns in `expression.long`."
        )
        raise InputError(
            f"{source.path} has the sample {examples(repeated)} more than once. Give each its own id. {remedy}"
        )

    with problems.collect():
        cohort = join_samples(matrix, sheets, inputs)
    with problems.collect():
        probes, probe_notes = annotate_probes(matrix.columns, annotation, source, matrix.platform)
    problems.raise_any()
    kept = matrix.rows.index.get_indexer(cohort.obs_names)
    values = np.ascontiguousarray(matrix.values if len(kept) == n else matrix.values[kept])
    read = Note("format", f"{source.path} is {matrix.kind}, with {p:,} probes and {n:,} samples.", code="matrix_read")
    notes = [read, *matrix.notes, *cohort.notes, *probe_notes]
    return replace(cohort, X=values, var=probes, notes=notes, source=source.path)


def mark_scale(cohort: Cohort, matrix: Matrix) -> None:
    """What the format says of the scale; failing that, the probes that may be clinical values and mislead a guess."""
    if matrix.scale:
        cohort.format_scale = matrix.scale
    elif matrix.format not in PROBES_ONLY:
        for warning in clinical_among_probes(cohort.X, list(cohort.var_names), cohort.source):
            cohort.notes.append(warning)
            cohort.suspect_probes = warning.items


def _towards_probes(matrix: Matrix, reference: Mapping[str, Any]) -> Matrix:
    """The probes lie on the side that has more of the study's, however few the samples or the probes."""
    if matrix.samples_in:
        return matrix
    stored = reference.get("genes", reference["probes"])
    names = [name for part in (stored["ids"], *stored["columns"].values()) for name in part[:PROBES_SEEN] if name]
    known = {
        side: sum(map(bool, GeneIndex(probes).find_all(names).values()))
        for side, probes in (("columns", matrix.rows), ("rows", matrix.columns))
    }
    return replace(matrix, samples_in=max(known, key=known.__getitem__)) if len(set(known.values())) > 1 else matrix


def _summed_as_before(matrix: Matrix, source: Source, listed: Mapping[str, str]) -> Matrix:
    """If the file holds transcripts. A gene that lacks one of the study's has no value."""
    pairs = [(name, gene) for gene, names in listed.items() for name in names.split()]
    present = set(map(_key, [*matrix.rows.index, *matrix.columns.index]))
    partial = {gene for name, gene in pairs if _key(name) not in present}
    if len(partial) == len(listed):
        return matrix
    whole = [pair for pair in pairs if pair[1] not in partial]
    return replace(sum_to_genes(matrix, source, list(map(list, zip(*whole, strict=True)))), notes=matrix.notes)


def _read_like_the_study(source: Source, reference: Mapping[str, Any]) -> tuple[Matrix, Source]:
    """With the keys that the study's own matrix needed, unless this one is laid out otherwise."""
    source, reading = replace(source, alone=True), reference.get("reading", {})
    keys = {key: reading[key] for key in (*READING_KEYS, "strand") if key in reading and not getattr(source, key)}
    clinical = keys.pop("sample_columns", source.sample_columns)
    try:
        matrix = read_expression(replace(source, **keys))
    except InputError:
        if not keys:
            raise
        matrix = read_expression(source)
    if "transcripts" in reading and not source.transcripts:
        matrix = _summed_as_before(matrix, source, reading["transcripts"])
    names = [*matrix.rows.index, *matrix.columns.index] if clinical else []
    return matrix, replace(source, sample_columns=[name for name in clinical if find_column(name, names)])


def import_cohort(inputs: Inputs, reference: Mapping[str, Any] | None = None) -> Cohort:
    """Read the matrix, the samples' tables and the annotation.

    Parameters
    ----------
    inputs : Inputs
    reference : mapping, optional
        From `reference_of`, if these are new samples for `normalize_alone`. There may then be a single one.

    Returns
    -------
    Cohort
        With the values as they came, of shape (n_samples, n_probes), and NaN where they are missing.

    Raises
    ------
    InputError
        With the faults of all the files at once.
    """
    problems, sheets, annotation, own = Problems(), [], None, inputs.expression
    with problems.collect():
        matrix, own = _read_like_the_study(own, reference) if reference else (read_expression(own), own)
        if own.transcripts:
            matrix = sum_to_genes(matrix, own, read_transcript_columns(own.transcripts))
        if reference:
            matrix = _towards_probes(matrix, reference)
    for source in inputs.samples:
        with problems.collect():
            sheets.append(read_sheet(source))
    if inputs.annotation:
        with problems.collect():
            annotation = read_sheet(inputs.annotation)
    problems.raise_any()
    cohort = assemble(matrix, replace(inputs, expression=own), sheets, annotation)
    if not reference:
        mark_scale(cohort, matrix)
    if reading := {key: value for key in READING_KEYS if (value := getattr(own, key))} | matrix.reading:
        cohort.reference = {"reading": reading}
    paths = [path for source in inputs.sources for path in source.files()]
    cohort.checksums = {path: checksum(path) for path in paths}
    cohort.sample_files = " and ".join(source.path for source in inputs.samples or [inputs.expression])
    return cohort

"""Join the clinical tables to the matrix's samples.

Ids are matched exactly where possible, and through R's and Excel's changes where that is unambiguous.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sdaflow.cohort.adni import is_clinical, join_clinical
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import add_columns, refuse_conflict, typed, typed_sheet
from sdaflow.cohort.people import with_barcode_columns
from sdaflow.cohort.values import key_text, known_text
from sdaflow.cohort.visits import VisitTable
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Inputs, as_list
from sdaflow.errors import InputError, examples
from sdaflow.io.header import find_column, require_column
from sdaflow.io.ids import SPELLINGS, barcode_parts, like_a_number, patient_of, relatives
from sdaflow.io.matrix import Matrix
from sdaflow.io.sheet import Sheet

_ID_NAME = re.compile(r"((sample|probe(.?set)?).?)?(id|name)|sample|probe(.?set)?", re.IGNORECASE)
# A column that matches this share of the best column's ids is a rival to it.
RIVAL_SHARE = 0.8


@dataclass(frozen=True)
class Match:
    pairs: dict[str, str]  # an id in the matrix: its spelling in the table
    ambiguous: list[tuple[list[str], list[str]]]
    by_barcode: dict[str, str] = field(default_factory=dict)  # those of the pairs where one id starts the other

    @property
    def respelt(self) -> list[str]:
        pairs = self.pairs.items()
        return [f"{theirs} = {ours}" for ours, theirs in pairs if ours != theirs and ours not in self.by_barcode]


def match_ids(ours: Sequence[str], theirs: Sequence[str]) -> Match:
    left, right = dict.fromkeys(filter(None, ours)), dict.fromkeys(filter(None, theirs))
    pairs = {name: name for name in left if name in right}
    ambiguous: list[tuple[list[str], list[str]]] = []
    for spelling in SPELLINGS:
        if len(pairs) in (len(left), len(right)) or ambiguous:
            break
        taken = set(pairs.values())
        alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, names in enumerate((left, right)):
            for name in names:
                alike[spelling(name)][side].append(name)
        for one, other in alike.values():
            if set(one) - pairs.keys() and set(other) - taken:
                if len(one) == len(other) == 1:
                    pairs[one[0]] = other[0]
                else:
                    ambiguous.append((one, other))
    by_barcode = {}
    for name, candidates in relatives([name for name in left if name not in pairs], list(right)).items():
        if len(candidates) == 1:
            by_barcode[name] = candidates[0]
        else:
            ambiguous.append(([name], candidates))
    return Match(pairs | by_barcode, ambiguous, by_barcode)


def overlap(ids: Sequence[str], sheet: Sheet) -> int:
    """How many of the ids the sheet's best column holds."""
    spellings = (*SPELLINGS, patient_of)
    ours = [set(map(spelling, ids)) - {""} for spelling in spellings]
    return max(
        (
            len(known & set(map(spelling, set(sheet.cells[name]) - {""})))
            for name in sheet.cells
            for spelling, known in zip(spellings, ours, strict=True)
        ),
        default=0,
    )


def _id_column(ids: Sequence[str], sheet: Sheet, what: str) -> str:
    source, cells = sheet.source, sheet.cells
    if source.id_column:
        return require_column(source.id_column, list(cells), source.path)
    found = {name: len(set(ids) & set(cells[name])) for name in cells}
    if max(found.values(), default=0) < min(len(set(ids)), len(cells)):
        matches = {name: match_ids(ids, list(cells[name])) for name in cells}
        found = {name: len(match.pairs) + len(match.ambiguous) for name, match in matches.items()}
    # Row numbers can match numeric ids even better than the ids' own column does.
    best = [name for name in cells if found[name] >= RIVAL_SHARE * max(found.values())]
    best.sort(key=lambda name: -found[name])
    if not found[best[0]]:
        return next(filter(_ID_NAME.fullmatch, best), best[0])  # only to show in the error
    if len(best) == 1:
        return best[0]
    if all(list(map(like_a_number, cells[name])) == list(map(like_a_number, cells[best[0]])) for name in best):
        return best[0]
    depths = {name: max(len(barcode_parts(cell)) for cell in cells[name]) for name in best}
    if all(depths.values()):
        return max(best, key=depths.__getitem__)  # a sample's barcode says more than its patient's
    named = [name for name in best if _ID_NAME.fullmatch(name)]
    if len(named) != 1:
        raise InputError(
            f"In {source.path}, the columns {examples(best)} could each hold the {what} ids, and they disagree. "
            f"Name the right one in `{source.key}.id_column`."
        )
    return named[0]


def _shortened(ours: Sequence[str], theirs: Sequence[str]) -> str:
    """Advice where the table's ids begin the matrix's, as a person's id often begins a sample's."""
    known = set(theirs)
    starts = ((name[: cut.start()], name) for name in ours for cut in re.finditer(r"[\W_]", name))
    for start, name in starts:
        if start and start in known:
            return f"'{start}' is the start of '{name}'. Give the table a column with the ids in full."
    return ""


def match_sheet(ids: Sequence[str], sheet: Sheet, matrix_path: str, what: str = "sample") -> tuple[str, Match]:
    """The sheet's id column, and how it matched."""
    path = sheet.source.path
    if sheet.cells.empty:
        raise InputError(f"{path} has no rows below a header.")
    column = _id_column(ids, sheet, what)
    theirs = list(sheet.cells[column])
    match = match_ids(ids, theirs)
    both_sides = f"{matrix_path} has {examples(ids, 3)}; column '{column}' of {path} has {examples(theirs, 3)}."
    if match.ambiguous:
        ours, others = match.ambiguous[0]
        raise InputError(
            f"The {what} ids {examples(ours)} in {matrix_path} and {examples(others)} in {path} are spelt alike, "
            "and it is unclear which is which. Spell them the same in both files."
        )
    if not match.pairs:
        advice = _shortened(ids, theirs) or f"See `{sheet.source.key}.id_column`."
        raise InputError(f"No {what} id is in both files. {both_sides} {advice}")
    return column, match


Rows = list[list[int]]  # for each sample, its rows in a table
_GDC_MISSING, _GDC_PRIMARY = "'--", "diagnosis_is_primary_disease"


@dataclass
class _Joined:
    """The samples while their tables are added."""

    samples: pd.DataFrame
    person: str | None
    notes: list[Note]
    conflicts: dict[str, dict[str, Any]] = field(default_factory=dict)
    visits: list[VisitTable] = field(default_factory=list)

    def note(self, text: str, items: Sequence[str] = (), *, code: str) -> None:
        self.notes.append(Note("samples", text, items=list(items), code=code))


def _rows_of(wanted: Sequence[Hashable], offered: Sequence[Hashable]) -> Rows:
    rows = defaultdict(list)
    for row, key in enumerate(offered):
        rows[key].append(row)
    return [rows.get(key, []) for key in wanted]


def _is_from_gdc(sheet: Sheet) -> bool:
    """Its clinical table has a row for each diagnosis and treatment, not for each visit."""
    return bool((sheet.cells == _GDC_MISSING).any(axis=None))


def _of_primary_diagnoses(joined: _Joined, sheet: Sheet, rows: Rows) -> Rows:
    """GDC gives recurrences and a patient's other cancers rows of their own, with their own stage and dates."""
    column = next((name for name in sheet.cells if name.removeprefix("diagnoses.") == _GDC_PRIMARY), None)
    if column is None:
        return rows
    is_primary = (sheet.cells[column].str.casefold() == "true").tolist()
    chosen = [[row for row in own if is_primary[row]] or own for own in rows]
    if changed := sum(len(kept) < len(own) for kept, own in zip(chosen, rows, strict=True)):
        text = (
            f"{changed:,} samples have several diagnoses in {sheet.source.path}. The primary disease's rows are used."
        )
        joined.note(text, code="primary_diagnoses")
    return chosen


def _merged(table: pd.DataFrame, rows: Rows, gaps_differ: bool) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """One row a sample; and for each column, the samples whose several rows differ in it, which get no value."""
    first = [own[0] if own else -1 for own in rows]
    repeated = [(sample, own) for sample, own in enumerate(rows) if len(own) > 1]
    merged, differing = table.reindex(first).reset_index(drop=True), defaultdict(list)
    for name, column in table.items() if repeated else ():
        cells, chosen = known_text(column).fillna("").tolist(), list(first)
        for sample, own in repeated:
            row_of = {cells[row]: row for row in reversed(own) if cells[row] or gaps_differ}
            if len(row_of) > 1:
                differing[str(name)].append(sample)
            chosen[sample] = -1 if len(row_of) > 1 else min(row_of.values(), default=own[0])
        if chosen != first:
            merged[name] = column.reindex(chosen).reset_index(drop=True)
    return merged, differing


def _add_table(joined: _Joined, table: pd.DataFrame, rows: Rows, sheet: Sheet, refusal: str) -> None:
    """Several rows for a sample count as one. A column in which they differ is refused once it is used."""
    path, ids, width = sheet.source.path, joined.samples.index, joined.samples.shape[1]
    holds_visits = bool(joined.visits) and joined.visits[-1].path == path
    rows = _of_primary_diagnoses(joined, sheet, rows)
    # What was measured at only one of a person's visits need not hold at the sample's.
    own, differing = _merged(table, rows, gaps_differ=holds_visits and not _is_from_gdc(sheet))
    if differing and len(differing) == table.shape[1] and not holds_visits:
        raise InputError(refusal)
    joined.samples = add_columns(joined.samples, own, sheet.source)
    for name, new_name in zip(table, joined.samples.columns[width:], strict=True):
        if name in differing:
            joined.conflicts[new_name] = {"path": path, "samples": list(ids[differing[name]])}
    if repeated := sum(len(found) > 1 for found in rows):
        text = f"{repeated:,} samples have several rows in {path}, which count as one."
        caveat = f" They differ in {examples(differing)}, which cannot describe those samples." if differing else ""
        joined.note(text + caveat, code="repeated_rows")


def _keep_visits(
    joined: _Joined, sheet: Sheet, people: list[str], person_of: list[str], rows: Rows, keys: dict[str, str]
) -> None:
    ids = joined.samples.index
    own_row = {sample: found[0] for sample, found in zip(ids, rows, strict=True) if len(found) == 1}
    table = typed_sheet(sheet)
    visits = VisitTable.of(sheet.source.path, table, people, dict(zip(ids, person_of, strict=True)), own_row, keys)
    if visits.has_repeats:
        joined.visits.append(visits)


def _note_match(joined: _Joined, sheet: Sheet, column: str, match: Match) -> None:
    path, ids = sheet.source.path, sheet.cells[column]
    text = f"{path} is {sheet.kind}. Its column '{column}' matches {len(match.pairs):,} samples."
    joined.note(text, code="sheet_matched")
    if match.respelt:
        text = f"{len(match.respelt):,} ids are spelt differently in the two files: {examples(match.respelt, 3)}."
        joined.note(text, match.respelt, code="ids_respelt")
    if match.by_barcode:
        ours, theirs = next(iter(match.by_barcode.items()))
        text = f"{len(match.by_barcode):,} TCGA barcodes were matched by the part that both files have"
        joined.note(f"{text}, as '{ours}' with '{theirs}'.", code="ids_unmatched")
    if unused := ids[~ids.isin(match.pairs.values())].tolist():
        text = f"{len(unused):,} of the rows in {path} match no sample in the matrix: {examples(unused)}."
        joined.note(text, unused, code="rows_unmatched")


def _join_by_id(joined: _Joined, sheet: Sheet, matrix_path: str, required: bool) -> None:
    path, ids = sheet.source.path, joined.samples.index
    column, match = match_sheet(list(ids), sheet, matrix_path)
    _note_match(joined, sheet, column, match)
    rows = _rows_of([match.pairs.get(sample) for sample in ids], list(sheet.cells[column]))
    person = find_column(joined.person, list(sheet.cells)) if joined.person else None
    if person:
        people = key_text(known_text(sheet.cells[person]))
        _keep_visits(joined, sheet, people, [people[found[0]] if found else "" for found in rows], rows, {})

    used = sorted({row for found in rows for row in found})
    # The ids are a column like any other where they are the people's, or shorter than the samples' own.
    cells = sheet.cells if person == column or match.by_barcode else sheet.cells.drop(columns=column)
    table = typed_sheet(sheet, cells.iloc[used]).reindex(range(len(cells)))
    twice = [match.pairs[sample] for sample, found in zip(ids, rows, strict=True) if len(found) > 1]
    refusal = (
        f"{path} lists {examples(twice)} more than once. {matrix_path} has {examples(ids, 3)}. Keep one row for "
        "each sample; a table with a row for each visit is joined by `samples.keys`."
    )
    _add_table(joined, table, rows, sheet, refusal)
    if required:
        found = pd.Series(list(map(bool, rows)), ids)
        joined.samples = joined.samples[found]
        joined.notes += loss("samples", ids[~found], f"no row in {path}", warning=True)


def _join_by_keys(joined: _Joined, sheet: Sheet) -> None:
    path, keys = sheet.source.path, sheet.source.keys
    samples = with_barcode_columns(joined.samples)[0]
    ours = [require_column(name, list(samples), f"the tables before {path}") for name in keys]
    theirs = [require_column(name, list(sheet.cells), path) for name in keys.values()]
    for name in ours:
        refuse_conflict(name, joined.conflicts, samples.index)
    wanted = list(zip(*(key_text(samples[name]) for name in ours), strict=True))
    offered = list(zip(*(key_text(sheet.cells[name]) for name in theirs), strict=True))
    rows = _rows_of(wanted, [key if all(key) else None for key in offered])
    if not any(rows):
        raise InputError(
            f"No row of {path} matches on {' and '.join(theirs)}. The samples have "
            f"{examples(map(' '.join, wanted), 3)}; the table has {examples(map(' '.join, offered), 3)}."
        )
    if joined.person and (person := find_column(joined.person, list(samples))):
        pairs = dict(zip(ours, theirs, strict=True))
        if column := pairs.get(person) or find_column(person, list(sheet.cells)):
            _keep_visits(joined, sheet, key_text(sheet.cells[column]), key_text(samples[person]), rows, pairs)

    twice = dict.fromkeys(" ".join(key) for key, found in zip(wanted, rows, strict=True) if len(found) > 1)
    refusal = (
        f"{path} has differing rows for {' and '.join(theirs)} {examples(twice)}. "
        "Add the column that tells them apart, such as the visit, to `samples.keys`."
    )
    without = [name for name, found in zip(samples.index, rows, strict=True) if not found]
    having = f"{len(rows) - len(without):,} of {len(rows):,} samples"
    joined.note(f"{path}, joined on {' and '.join(theirs)}, has a row for {having}.", without, code="table_joined")
    _add_table(joined, typed_sheet(sheet, sheet.cells.drop(columns=theirs)), rows, sheet, refusal)


def _require_rin(joined: _Joined, least: float) -> None:
    samples = joined.samples
    column = require_column("RIN", list(samples), "the samples, which `adni.min_rin` needs")
    rin = pd.to_numeric(samples[column], "coerce")
    if not (rin >= least).any():
        raise InputError(f"No sample has a RIN of {least:g} or more (`adni.min_rin`). The highest is {rin.max():g}.")
    joined.samples = samples[rin >= least]
    joined.notes += loss("samples", samples.index[~(rin >= least)], f"RIN missing or below {least:g}")


def join_samples(matrix: Matrix, sheets: list[Sheet], inputs: Inputs) -> Cohort:
    """The samples that are kept, and what is known of people and their visits, as yet without the matrix."""
    samples = matrix.rows if matrix.format == "h5ad" else typed(matrix.rows)
    joined = _Joined(samples, inputs.person, [note for sheet in sheets for note in sheet.notes])
    order = inputs.order
    if matrix.format == "adni":
        clinical = [sheet for sheet in sheets if is_clinical(sheet) and not sheet.source.keys]
        sheets = [sheet for sheet in sheets if not any(sheet is other for other in clinical)]
        joined.samples, notes, joined.visits = join_clinical(samples, clinical, inputs.pair_screening)
        joined.notes += notes
        joined.person, order = inputs.person or "PTID", order or "visit_month"
    for position, sheet in enumerate(sheets):
        if sheet.source.keys:
            _join_by_keys(joined, sheet)
        else:
            _join_by_id(joined, sheet, inputs.expression.path, required=position == 0)
    if inputs.min_rin is not None:
        _require_rin(joined, inputs.min_rin)
    samples, barcode_notes = with_barcode_columns(joined.samples)

    person, order = (
        name and require_column(name, list(samples), f"the samples, as `visits.{role}` says")
        for role, name in (("person", joined.person), ("order", order))
    )
    if person:
        refuse_conflict(person, joined.conflicts, samples.index)
        if (own := VisitTable.of_samples(samples, person)).has_repeats:
            joined.visits.append(own)
    return Cohort(
        obs=samples.rename_axis(None),
        notes=joined.notes + barcode_notes,
        conflicts=joined.conflicts,
        person=person,
        order=order,
        visit_levels=as_list(inputs.levels),
        visit_tables=list(map(vars, joined.visits)),
    )

"""Join the clinical tables to the matrix's samples: by their ids, on named columns, or for ADNI by person and visit."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sdaflow.cohort.cohort import Cohort, LongTable
from sdaflow.cohort.columns import add_columns, refuse_conflict, typed, typed_sheet
from sdaflow.cohort.long_tables import long_table
from sdaflow.cohort.matching import Match, NoSharedIdsError, default_profiles, match_sheet, shared_key
from sdaflow.cohort.people import with_barcode_columns
from sdaflow.cohort.values import key_text, known_text
from sdaflow.cohort.visits import VisitTable
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Inputs, as_list
from sdaflow.errors import InputError, examples
from sdaflow.io.header import find_column, require_column
from sdaflow.io.matrix import Matrix
from sdaflow.io.sheet import Sheet

# The only codes of ADNI 2 that mean the same visit for everyone.
_FIXED_CODES = {"v01": "sc", "v03": "bl"}
MISSING_CODES = (-1, -4)
Visit = tuple[str, str]  # the RID, and the code that all phases share


def _roster_id(subject: str) -> str:
    """RID: the last digits of a PTID, as an integer."""
    digits = re.search(r"(\d+)(\.0*)?$", subject)
    return digits[1].lstrip("0") if digits else ""


def is_clinical(sheet: Sheet) -> bool:
    return _column(sheet, "RID", "PTID") is not None and _column(sheet, "VISCODE", "VISCODE2") is not None


def _column(sheet: Sheet, *names: str) -> "pd.Series | None":
    found = (find_column(name, list(sheet.cells)) for name in names)
    return next((sheet.cells[name].str.lower() for name in found if name), None)


def _visits(sheet: Sheet) -> list[tuple[str, str, str]]:
    """Each row's person, its phase's own visit code, and the code that all phases share, if given."""
    blank = [""] * len(sheet.cells)
    people, own, shared = (_column(sheet, *names) for names in (("RID", "PTID"), ("VISCODE",), ("VISCODE2",)))
    return [
        (_roster_id(person), code, common if re.match("[a-z]", common) and common != "na" else "")
        for person, code, common in zip(*(blank if c is None else c for c in (people, own, shared)), strict=True)
    ]


def _month(code: str) -> float:
    months = re.fullmatch(r"m(\d{1,4})", code)
    return float(months[1]) if months else {"sc": -1.0, "bl": 0.0}.get(code, float("nan"))


def _without_missing_codes(table: pd.DataFrame) -> pd.DataFrame:
    for name, column in table.items():
        if column.dtype.kind in "if":
            coded = column.isin(MISSING_CODES)
            if coded.any() and not (column[~coded] < 0).any():
                table[name] = column.mask(coded)
        else:
            coded = column.isin([f"{code}{end}" for code in MISSING_CODES for end in ("", ".0")])
            table[name] = column.mask(coded) if column.dtype == "category" else column.mask(coded, "")
    return table


def _join_table(
    table: pd.DataFrame, path: str, keys: list[Visit], wanted: list[Visit], pair_screening: bool
) -> tuple[pd.DataFrame, list[Note]]:
    score = find_column("MMSCORE", list(table))
    usable = table[score].notna() & (table[score] != "") if score else pd.Series(True, table.index)
    rows: dict[Visit, int] = {}
    conflicts = set()
    for row in table.index[usable]:
        first = rows.setdefault(keys[row], row)
        if first != row and (not score or table[score][first] != table[score][row]):
            conflicts.add(keys[row])

    same = [rows.get(key, -1) for key in wanted]
    screening = [rows.get((person, "sc"), -1) if visit == "bl" else -1 for person, visit in wanted]
    pairable = sum(own < 0 <= other for own, other in zip(same, screening, strict=True))
    chosen = [own if own >= 0 or not pair_screening else other for own, other in zip(same, screening, strict=True)]
    if max(chosen) < 0 and not pairable:
        raise InputError(
            f"No row of {path} is for the person and visit of any sample. The samples have (RID, visit) "
            f"{examples(map(' '.join, wanted), 3)}; the table has {examples(map(' '.join, keys), 3)}."
        )
    text = f"{path}: {sum(row >= 0 for row in same):,} of {len(wanted):,} samples have a row at the same visit."
    if pairable:
        verb = "were paired with it" if pair_screening else "could be paired with it by `adni.pair_screening: true`"
        text += f" {pairable:,} more baseline samples have one at screening, and {verb}."
    notes = [Note("samples", text, code="adni_join")]
    used = sorted(" ".join(keys[row]) for row in chosen if row >= 0 and keys[row] in conflicts)
    if used:
        text = f"{path} has differing rows for (RID, visit) {examples(used)}. The first of each was used."
        notes.append(Note("samples", text, warning=True, items=used, code="adni_screening"))
    return table.reindex(chosen), notes


def _with_age(table: pd.DataFrame) -> pd.DataFrame:
    age, years = (find_column(name, list(table)) for name in ("AGE", "Years_bl"))
    if age and years and all(table[name].dtype.kind in "if" for name in (age, years)):
        return table.assign(age_at_visit=table[age] + table[years])
    return table


def _with_codes(table: pd.DataFrame, visits: list[Visit]) -> pd.DataFrame:
    return table.assign(visit_code=[code for _, code in visits], visit_month=[_month(code) for _, code in visits])


def join_clinical(
    samples: pd.DataFrame, sheets: Sequence[Sheet], pair_screening: bool
) -> tuple[pd.DataFrame, list[Note], list[VisitTable]]:
    """The samples; the account; and the tables side by side, at every visit of the samples' people."""
    visits = [_visits(sheet) for sheet in sheets]
    look_up = {(person, own): shared for rows in visits for person, own, shared in rows if shared}

    def key(person: str, code: str) -> Visit:
        return person, look_up.get((person, code)) or _FIXED_CODES.get(code, code)

    wanted = [key(_roster_id(str(person)), code) for person, code in samples[["PTID", "visit"]].to_numpy()]
    samples = _with_codes(samples, wanted)
    notes = []
    unknown = list(samples.index[samples["visit_code"].str.fullmatch(r"v\d+")])
    if unknown and sheets:
        text = (
            f"{len(unknown):,} samples have a visit code, such as v06, that no table translates for that person. "
            "A table with both VISCODE and VISCODE2, such as MMSE.csv, does."
        )
        notes.append(Note("samples", text, warning=True, items=unknown, code="adni_unknown_visits"))
    keys = [[(person, shared) if shared else key(person, own) for person, own, shared in rows] for rows in visits]
    people = {person for person, _ in wanted}
    attended = sorted({*wanted, *(visit for rows in keys for visit in rows if visit[0] in people)})
    # With the samples' columns for a start, a column gets the same name in both tables.
    header = [name for name in samples if name not in ("visit_code", "visit_month")]
    every_visit = _with_codes(pd.DataFrame(index=range(len(attended)), columns=header), attended)
    for sheet, rows in zip(sheets, keys, strict=True):
        table, path = _without_missing_codes(typed_sheet(sheet)), sheet.source.path
        joined, found = _join_table(table, path, rows, wanted, pair_screening)
        samples, notes = add_columns(samples, joined, sheet.source), notes + found
        joined, _ = _join_table(table, path, rows, attended, pair_screening)
        every_visit = add_columns(every_visit, joined, sheet.source)
    row_of = {visit: row for row, visit in enumerate(attended)}
    visit_table = VisitTable.of(
        " and ".join(sheet.source.path for sheet in sheets),
        _with_age(every_visit.drop(columns=header)),
        [person for person, _ in attended],
        {sample: person for sample, (person, _) in zip(samples.index, wanted, strict=True)},
        {sample: row_of[visit] for sample, visit in zip(samples.index, wanted, strict=True)},
    )
    return _with_age(samples), notes, [visit_table] if sheets else []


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
    long_tables: list[LongTable] = field(default_factory=list)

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


def _comparable(column: "pd.Series") -> list[int]:
    """A number for each distinct value, and 0 for a missing one."""
    return (pd.factorize(column if column.dtype.kind in "iuf" else known_text(column))[0] + 1).tolist()


def _merged(table: pd.DataFrame, rows: Rows, gaps_differ: bool) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """One row a sample; and for each column, the samples whose several rows differ in it, which get no value."""
    first = [own[0] if own else -1 for own in rows]
    repeated = [(sample, own) for sample, own in enumerate(rows) if len(own) > 1]
    merged, differing = table.reindex(first).reset_index(drop=True), defaultdict(list)
    for name, column in table.items() if repeated else ():
        cells, chosen = _comparable(column), list(first)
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
    samples = add_columns(joined.samples, own, sheet.source)
    renamed = {name: new for name, new in zip(table, samples.columns[width:], strict=True) if name in differing}
    long = long_table(path, table[list(renamed)].rename(columns=renamed), rows, ids) if renamed else None
    if differing and len(differing) == table.shape[1] and not holds_visits and not long:
        raise InputError(refusal)
    joined.samples = samples
    for name, new_name in renamed.items():
        joined.conflicts[new_name] = {"path": path, "samples": list(ids[differing[name]]), "each": long and long[1]}
    if long:
        joined.long_tables.append(long[0])
    if repeated := sum(len(found) > 1 for found in rows):
        text = f"{repeated:,} samples have several rows in {path}, which count as one."
        if long:
            text = f"{repeated:,} samples have several rows in {path}, among which `subset` or `each` can choose."
        caveat = (
            f" They differ in {examples(differing)}, which cannot describe those samples{' otherwise' * bool(long)}."
            if differing
            else ""
        )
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
    if match.affix:
        ours, theirs = next(iter(match.pairs.items()))
        text = f"The ids of one file are all written '{match.affix}', so '{ours}' was matched with '{theirs}'."
        if match.are_running:
            text += " They are running numbers, so check that both files number the samples alike."
        joined.notes.append(Note("samples", text, warning=match.are_running, code="ids_affixed"))
    elif match.respelt:
        text = f"{len(match.respelt):,} ids are spelt differently in the two files: {examples(match.respelt, 3)}."
        joined.note(text, match.respelt, code="ids_respelt")
    if match.by_barcode:
        ours, theirs = next(iter(match.by_barcode.items()))
        text = f"{len(match.by_barcode):,} TCGA barcodes were matched by the part that both files have"
        joined.note(f"{text}, as '{ours}' with '{theirs}'.", code="ids_unmatched")
    if len(unmatched := ids[~ids.isin(match.pairs.values())]):
        unused = list(unmatched.unique())
        text = f"{len(unmatched):,} of the rows in {path} match no sample in the matrix: {examples(unused)}."
        joined.note(text, unused, code="rows_unmatched")


def _match_on_another_column(joined: _Joined, sheet: Sheet, ours: str, theirs: str) -> tuple[Rows, Match]:
    """Several samples may then share a row, as a cell line's profiles do. They are not independent."""
    if default := default_profiles(joined.samples, key_text(joined.samples[ours])):
        name, marked = default
        joined.notes += loss("samples", joined.samples.index[~marked], f"not the default profile, by {name}")
        joined.samples = joined.samples[marked]
    wanted, cells = key_text(known_text(joined.samples[ours])), sheet.cells[theirs]
    rows = _rows_of([key or None for key in wanted], key_text(cells))
    firsts = [found[0] for found in rows if found]
    if len(set(firsts)) < len(firsts):
        joined.person = joined.person or ours
    path, ids = sheet.source.path, joined.samples.index
    text = f"{path} has none of the samples' ids, so it was joined on their '{ours}' and its '{theirs}'."
    joined.note(f"{text} It has a row for {len(firsts):,} of {len(ids):,} samples.", code="table_joined")
    return rows, Match({name: cells.iloc[found[0]] for name, found in zip(ids, rows, strict=True) if found}, [])


def _join_by_id(joined: _Joined, sheet: Sheet, matrix_path: str, required: bool) -> None:
    try:
        column, match = match_sheet(list(joined.samples.index), sheet, matrix_path)
    except NoSharedIdsError:
        if not (key := shared_key(joined.samples, sheet)):
            raise
        column, (rows, match) = key[1], _match_on_another_column(joined, sheet, *key)
    else:
        _note_match(joined, sheet, column, match)
        rows = _rows_of([match.pairs.get(sample) for sample in joined.samples.index], list(sheet.cells[column]))
    path, ids = sheet.source.path, joined.samples.index
    person = find_column(joined.person, list(sheet.cells)) if joined.person else None
    if person and sheet.cells[person].duplicated().any():
        people = key_text(known_text(sheet.cells[person]))
        _keep_visits(joined, sheet, people, [people[found[0]] if found else "" for found in rows], rows, {})

    used = sorted({row for found in rows for row in found})
    # The ids are a column like any other where they are the people's, or shorter than the samples' own.
    cells = (
        sheet.cells
        if (person == column and column not in joined.samples) or match.by_barcode
        else sheet.cells.drop(columns=column)
    )
    table = typed_sheet(sheet, cells.iloc[used] if len(used) < len(cells) else cells).reindex(range(len(cells)))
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
        long_tables=joined.long_tables,
        person=person,
        order=order,
        visit_levels=as_list(inputs.levels),
        visit_tables=list(map(vars, joined.visits)),
    )

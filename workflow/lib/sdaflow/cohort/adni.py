"""The join of ADNI's samples to its clinical tables, by person and visit."""

import re
from collections.abc import Sequence

import pandas as pd

from sdaflow.cohort.columns import add_columns, typed_sheet
from sdaflow.cohort.visits import VisitTable
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.io.header import find_column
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

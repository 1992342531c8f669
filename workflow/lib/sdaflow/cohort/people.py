"""Which samples an analysis uses: its subset, one sample for each person, and of TCGA's samples the tumours.

An order of visits that is not certain is refused.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.sheet import INDEPENDENCE, names_people, repeated_people, repeats
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import sample_column
from sdaflow.cohort.long_tables import pick_rows
from sdaflow.cohort.values import (
    DAYS_IN,
    as_text,
    date_readings,
    folded,
    is_date,
    known_text,
    meets,
    numbers,
    time_unit,
    unclear_dates,
    value_key,
)
from sdaflow.common.notes import Note, loss
from sdaflow.config.analysis import Question
from sdaflow.errors import InputError, examples
from sdaflow.io.grid import is_number
from sdaflow.io.header import find_column
from sdaflow.io.ids import SAMPLE_TYPES, is_normal, patient_of, type_of

_SCREENING = re.compile(r"sc|scr|screen(ing)?( visit)?")
_TREATMENT = r"([ _-]?(treatment|therapy|tx|op|operative|surgery|dose|intervention|vaccination))?"
_BASELINE = re.compile(rf"bl|base(line)?( visit)?|(pre|before){_TREATMENT}")
# Later than baseline, but of no known place beside a numbered visit or each other.
_AFTERWARDS = re.compile(rf"(post|after){_TREATMENT}|fu|follow[ _-]?up|final|end|eot|eos|end of (treatment|study)")
_UNIT_FIRST = re.compile(r"(?P<unit>[a-z]+)(?P<gap>[ _.]*)(?P<minus>-?)(?P<number>\d+(\.\d+)?)")
_UNIT_LAST = re.compile(r"(?P<gap>)(?P<minus>-?)(?P<number>\d+(\.\d+)?)[ _-]*(?P<unit>[a-z()]+)")
_DIGITS = re.compile(r"\d+")
SCREENING_DAY = -0.5


def days_since_baseline(labels: Sequence[str]) -> dict[str, float] | None:
    """For labels such as screening, bl, Week 2 and m06. None unless every label has its place in time."""
    found = {label: _UNIT_FIRST.fullmatch(folded(label)) or _UNIT_LAST.fullmatch(folded(label)) for label in labels}
    timed = {label: parts for label, parts in found.items() if parts and time_unit(parts["unit"])}
    # In week-2, week-4 the hyphen only joins; in D-1, D1 it is a minus.
    joins = all(parts["minus"] and not parts["gap"] and parts.re is _UNIT_FIRST for parts in timed.values())
    days = {}
    for label, parts in timed.items():
        sign = -1 if parts["minus"] and not joins else 1
        days[label] = sign * float(parts["number"]) * DAYS_IN[str(time_unit(parts["unit"]))]
    before_baseline = any(day < 0 for day in days.values())
    for label in set(labels) - set(timed):
        if _BASELINE.fullmatch(folded(label)) or label == "0":
            days[label] = 0.0
        elif _SCREENING.fullmatch(folded(label)) and not before_baseline:
            days[label] = SCREENING_DAY
        else:
            return None
    return days


def _by_numbering(labels: Sequence[str]) -> dict[str, float] | None:
    """For labels that differ in their numbers alone, such as V2 and V10, or C1D8 and C2D1."""
    patterns = {re.sub(r"[ _-]", "", _DIGITS.sub("#", folded(label))) for label in labels}
    if len(patterns) != 1 or not re.match(r"[^\W\d]|#[^\W\d]+$|#[/.]?#$", pattern := patterns.pop()):
        return None
    counts = {label: tuple(map(int, _DIGITS.findall(label))) for label in labels}
    hyphens = {bool(re.search(r"-\d", label)) for label in labels}
    month_first = pattern[0] == "#" and pattern.count("#") == 2 and not all(re.match(r"\d{4}", x) for x in labels)
    if len(hyphens) > 1 or month_first or re.search(r"#\.#.*[a-z]|[a-z].*#\.#", pattern):
        return None
    ordered = sorted(set(counts.values()))
    return {label: float(ordered.index(count)) for label, count in counts.items()}


def _by_words(labels: Sequence[str]) -> dict[str, float] | None:
    """Screening, then baseline, then one word for afterwards or numbered visits from the second on."""
    early = {label: -2.0 for label in labels if _SCREENING.fullmatch(folded(label))}
    early |= {label: -1.0 for label in labels if _BASELINE.fullmatch(folded(label))}
    later = [label for label in labels if label not in early]
    if len(set(map(folded, later))) == 1 and _AFTERWARDS.fullmatch(folded(later[0])):
        return early | dict.fromkeys(later, math.inf)
    numbered = _by_numbering(later)
    follow_up = all(_AFTERWARDS.match(folded(label)) for label in later)
    first = min((int(number) for label in later for number in _DIGITS.findall(label)[:1]), default=0)
    # Visit 1 may well be the screening, before the baseline.
    if numbered is None or (early and not follow_up and first < 2):
        return None
    return early | numbered


def _by_list(labels: Sequence[str], levels: Sequence[str], column: str) -> dict[str, float]:
    places = {value_key(level): float(place) for place, level in enumerate(levels)}
    unlisted = [label for label in labels if value_key(label) not in places]
    if unlisted:
        raise InputError(f"'{column}' has {examples(unlisted)}, which `visits.levels` does not list.")
    return {label: places[value_key(label)] for label in labels}


def _by_date(text: "pd.Series", people: "pd.Series") -> "pd.Series":
    """Day and month need not be told apart where each person's visits come in the same order either way."""
    where = f"'{text.name}'"
    readings = date_readings(text.dropna(), where)
    ranks = [text.map(days).astype(float).groupby(people).rank() for days in readings]
    if not all(other.equals(ranks[0]) for other in ranks):
        raise unclear_dates(readings, where)
    return text.map(readings[0]).astype(float)


def visit_places(column: "pd.Series", people: "pd.Series", levels: Sequence[str] = ()) -> "pd.Series":
    """Numbers that rise with time, and NaN where the visit is not given."""
    if not levels and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        levels = list(map(str, column.cat.categories))
    text = known_text(column, kept=levels)
    labels = list(text.dropna().unique())
    if levels:
        return text.map(_by_list(labels, levels, str(column.name))).astype(float)
    if all(map(is_number, labels)):
        return numbers(text)
    if any(map(is_date, labels)):
        return _by_date(text, people)
    places = days_since_baseline(labels) or _by_words(labels)
    if places is None:
        raise InputError(
            f"the order of the visits {examples(labels, 8)} in '{column.name}' is unclear. "
            "List them in `visits.levels`, earliest first."
        )
    return text.map(places).astype(float)


MAX_VISITS_SHOWN = 12
WIDE_SHEET = 200  # columns


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from _texts_in(part)


def with_used_columns(cohort: Cohort, question: Question) -> Cohort:
    """Without the numbers that the question has no use for, which a scan would otherwise copy for every outcome."""
    names = list(cohort.obs)
    if len(names) <= WIDE_SHEET:
        return cohort
    kept = {name for name, kind in cohort.obs.dtypes.items() if kind.kind not in "iuf" or names_people(name)}
    for text in set(_texts_in([vars(question), cohort.person, cohort.order, cohort.batch])):
        found = find_column(text, names)
        kept |= {found, f"{found}#2"} if found else set(get_close_matches(text, names))  # for an error to suggest
    return replace(
        cohort, obs=pd.DataFrame({name: cohort.obs[name] for name in names if name in kept}, cohort.obs_names)
    )


def choose_subset(cohort: Cohort, question: Question) -> tuple[Cohort, list[Note]]:
    """The samples in the question's subset, with their rows of any long table that it chooses among."""
    cohort, notes = pick_rows(with_used_columns(cohort, question), question.subset, question.missing_values)
    kept = np.ones(cohort.n_obs, bool)
    for name, wanted in question.subset.items():
        inside = (meets(sample_column(cohort, name), wanted, question.missing_values, "subset") == 1).to_numpy()
        notes += loss("samples", cohort.obs_names[kept & ~inside], f"outside the subset on {name}")
        kept &= inside
    return cohort if kept.all() else cohort.take(kept), notes


def _by_visit(cohort: Cohort, people: "pd.Series", question: Question) -> tuple["pd.Series", list[Note]]:
    """Of people with several samples, whether each sample is surplus."""
    rule = question.visit
    column = sample_column(cohort, str(cohort.order))[people.index]
    places = visit_places(column, people, cohort.visit_levels)
    order = places.sort_values(ascending=rule == "first", kind="stable").index
    surplus = people[order].duplicated().reindex(people.index)

    notes = []
    labels = as_text(column)[places.dropna().sort_values(kind="stable").index].unique()
    if len(labels) <= MAX_VISITS_SHOWN:
        notes.append(
            Note("samples", f"The visits in '{column.name}' are in the order {', '.join(labels)}.", code="visit_order")
        )
    chosen = people.map(pd.Series(places[~surplus].to_numpy(), people[~surplus].to_numpy()))
    unclear = list(people[surplus & (places.isna() | (places == chosen))].unique())
    if unclear:
        text = (
            f"'{column.name}' is missing or tied for samples of {examples(unclear, 3)}, so their {rule} visit is "
            "unclear. A known visit was preferred, and then the earlier sample in the matrix."
        )
        notes.append(Note("samples", text, warning=True, items=unclear, code="unclear_visit_order"))
    return surplus, notes


def one_sample_a_person(cohort: Cohort, question: Question, sets: list[str]) -> tuple["pd.Series", list[Note]]:
    """For each sample that is used, the sample that stands for it: itself, except under `visit: mean`.

    `sets` is the column of the matched sets, if any. Within one, a person may have several samples.
    """
    ids, rule = cohort.obs_names, question.visit
    themselves = pd.Series(ids, ids)
    if cohort.person not in cohort.obs:
        if rule:
            raise InputError(
                "`visit` needs to know who is who. Name the columns in `visits: {person: ..., order: ...}`."
            )
        return themselves, [] if sets else repeated_people(cohort.obs, question.outcome)
    people = known_text(cohort.obs[cohort.person])
    twice = repeats(people)
    within_sets = sets and as_text(cohort.obs[sets[0]]).groupby(people).nunique().max() == 1
    if not twice or (within_sets and rule is None):
        return themselves, []
    people = people[people.isin(twice)]
    if rule == "mean":
        first = themselves[people.index].groupby(people).transform("first")
        averaged = first.index[first != first.index]
        stands_for = first.reindex(ids).fillna(themselves)
        return stands_for, loss("samples", averaged, "averaged with the person's first sample in the matrix")
    if rule is None or not cohort.order:
        raise InputError(
            f"{len(twice):,} people have several samples: {examples(twice, 3)}. {INDEPENDENCE}. Choose one each with "
            "`visit: first` or `last` (by the column in `visits.order`) or with `subset`, or take `visit: mean`. "
            "To compare a person's samples with each other, name that column in `matched_by`."
        )
    surplus, notes = _by_visit(cohort, people, question)
    dropped = people.index[surplus]
    return themselves.drop(dropped), notes + loss("samples", dropped, f"not the person's {rule} visit")


def averaged_samples(stands_for: "pd.Series") -> dict[str, list[str]]:
    shared = stands_for[stands_for.duplicated(keep=False)]
    return {str(sample): list(members) for sample, members in shared.groupby(shared).groups.items()}


def person_means(table: pd.DataFrame, stands_for: "pd.Series") -> pd.DataFrame:
    """Numbers are averaged. Of categories, the first sample's is shown."""
    means = table.loc[stands_for.unique()].copy()
    for name, column in table.items():
        if column.dtype != "category":
            by_person = column.groupby(stands_for, sort=False)
            # A mean of equal numbers can differ from them in the last digit, which would break ties.
            means[name] = by_person.mean().where(by_person.nunique() > 1, means[name])
    return means


def mean_outcome(outcome: pd.DataFrame, stands_for: "pd.Series") -> pd.DataFrame:
    """Classes and survival have no mean, so a person's samples must agree on them."""
    for name, column in outcome.items():
        if column.dtype == "category" or outcome.shape[1] > 1 or column.nunique() == 2:
            values = column.groupby(stands_for, sort=False).nunique()
            if (values > 1).any():
                raise InputError(
                    f"'{name}' differs between the samples of the people of {examples(values.index[values > 1], 3)}, "
                    "and has no mean. Choose `visit: first` or `last`."
                )
    return person_means(outcome, stands_for)


def chosen_samples(normalized: Cohort, people: pd.Index, averaged: dict[str, list[str]]) -> Cohort:
    """It is not copied where nothing changes."""
    if people.equals(normalized.obs_names):
        return normalized
    chosen = normalized.take(normalized.obs_names.get_indexer(people))
    for sample, members in averaged.items():
        rows = normalized.obs_names.get_indexer(members)
        chosen.X[chosen.obs_names.get_loc(sample)] = np.mean(normalized.X[rows], axis=0, dtype=float)
    return chosen


TYPE_COLUMNS = ("sample_type", "sample_type_code", "barcode_sample_type", "barcode_sample_type_code")


def barcode_columns(ids: pd.Index) -> pd.DataFrame:
    """No columns unless the ids are barcodes of samples."""
    codes = pd.Series(list(map(type_of, ids)), ids, dtype=object)
    if (codes == "").all():
        return pd.DataFrame(index=ids)
    columns = {
        "patient_barcode": pd.Series(list(map(patient_of, ids)), ids, dtype=object),
        "sample_type": codes.map(lambda code: SAMPLE_TYPES.get(code, code)).astype(object),
        "sample_type_code": codes,
    }
    return pd.DataFrame(columns)


def with_barcode_columns(samples: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """A sheet's own column keeps its name."""
    columns = barcode_columns(samples.index)
    if columns.columns.empty:
        return samples, []
    counts = ", ".join(f"{name} (n = {count:,})" for name, count in columns["sample_type"].value_counts().items())
    columns = columns.rename(columns=lambda name: f"barcode_{name}" if find_column(name, list(samples)) else name)
    text = f"The TCGA barcodes give the columns {', '.join(columns)}. The types are {counts}."
    return samples.assign(**dict(columns.items())), [Note("samples", text, code="tcga_barcodes")]


def _tells_tumour_from_normal(outcome: "pd.Series", normal: "pd.Series") -> bool:
    """True unless the outcome is the patient's, so that a normal sample merely repeats it."""
    patients = pd.Series(list(map(patient_of, outcome.index)), outcome.index)
    paired = patients.isin(patients[normal]) & patients.isin(patients[~normal])
    if paired.any():
        return bool((outcome[paired].groupby(patients[paired]).nunique() > 1).any())
    return outcome[normal].nunique() == 1 and not outcome[normal].isin(outcome[~normal]).any()


def without_normals(outcome: pd.DataFrame, question: Question) -> tuple[pd.Index, list[Note]]:
    """Of tumours and normal tissue, the tumours; unless the question is about the sample type or chooses by it."""
    ids = outcome.index
    normal = pd.Series(np.array([name[:1] in "Tt" and is_normal(name) for name in ids.tolist()], bool), ids)
    named = [*question.subset, *question.covariates, *outcome]
    if normal.all() or not normal.any() or any(find_column(name, TYPE_COLUMNS) for name in named):
        return ids, []
    if _tells_tumour_from_normal(outcome.iloc[:, 0], normal):
        return ids, []
    advice = Note(
        "samples", "Only the tumours are analysed. A `subset` on sample_type chooses otherwise.", code="tumours_only"
    )
    return ids[~normal], [*loss("samples", ids[normal], "normal tissue, by the TCGA barcode"), advice]

"""The columns that no analysis names: what kind each is, which show repeated people, and their values.

Nobody asked for these columns, so none is ever refused.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.values import (
    case_matters,
    date_readings,
    folded,
    is_date,
    known_text,
    plain_numbers,
    quantity,
    value_key,
)
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.io.grid import MISSING, MISSING_NUMBER, decimal_mark, to_number
from sdaflow.io.header import find_column

TECHNICAL, AGE, SEX, TISSUE, ANCESTRY, OTHER = "technical", "age", "sex", "tissue", "ancestry", "other"
MALE, FEMALE = frozenset({"m", "male", "man", "men", "boy"}), frozenset({"f", "female", "woman", "women", "girl"})

# The patterns are for a name's words, in lower case and with single spaces.
_SUFFIX = re.compile(r"( (id|no|nr|num|number|name|code|label|ch|\d+))+$")
_BATCH = re.compile(r"\b(batch|plate|(bead)?chip|lane|slide|flow ?cell|sentrix|plex)(id)?\b")
_PLACE = re.compile(
    r"(.* )?(site|cent(er|re)|hospital|clinic|institution|lab|laboratory|operator|technician|instrument|machine"
    r"|sequencer|scanner|platform|kit|lot|run|array|well|pool|protocol|study|cohort|dataset|country"
    r"|geographic(al)? region)(id)?|colprot|origprot|tss"
)
_QUALITY = re.compile(
    r"\b(rine?|rqn|rqi|dv 200|260 a? ?2[38]0|pmi|post ?mortem (interval|delay)|ischemi[ac] time|storage|freeze thaw"
    r"|rna (integrity|quality|yield|conc\w*)|(seq|sequencing|read|library) depth|lib(rary)? ?size|n count rna"
    r"|(total|mapped|aligned|n|num|million) (reads|counts)|read counts?|(mapping|alignment|duplication) rate)\b"
    r"|^(depth|reads|coverage)$"
)
_WHEN = re.compile(r"date|\b(year|month)(of)?\b")
_HANDLING = re.compile(
    r"scan|\brun|collect|extract|isolat|hyb|process|\bseq|sampl|draw|exam|visit|enrol|recruit|submi|ship|assay|librar"
    r"|\bprep|array|experiment|^(date|year)$"
)
_KINDS = {
    AGE: re.compile(r"\bage\b|\b(birth ?(date|year)|(date|year) of birth|dob|yob)\b"),
    SEX: re.compile(r"(\b|^pt)(sex|gender)( at birth| mf| m f)?$|^(is )?(fe)?male$"),
    TISSUE: re.compile(
        r"\b(tissue|organ|lineage|cell ?type|(tissue|sample|specimen|cancer) type|tissue (of )?origin|brain region"
        r"|(primary|body|anatomic(al)?|biopsy|tumou?r|tissue) ?site)$"
    ),
    ANCESTRY: re.compile(r"\b(ancestry|race|ethnic(ity)?|ptraccat|ptethcat)\b|\b(super ?)?population$|\bgen\w+ pc$"),
}
_CONSEQUENCE = re.compile(
    r"\b(relapse|recur\w*|progress\w*|metasta\w*|invasion|infection|injury|response|discharge|stay|days|admitted|in"
    r"|accel\w*|predicted|epigenetic|biological|gap|score|risk|adjusted)\b"
)
_END_OF_FOLLOW_UP = re.compile(
    r"\b(death|died|dead|deceased|vital|surviv\w*|follow\w*|fu|last|exit|end|event|censor\w*|onset)\b"
)
_TCGA_TUMOUR_CODES = ("sample type code", "sample type id")
_STATE = re.compile(r"tumou?r|normal|cancer|carcinoma|adjacent|healthy|control|\bcases?\b|lesion|benign|disease|^[tn]$")
_UNAFFECTED = re.compile(r"normal|adjacent|healthy|control|benign|\bnon|^n$")


@lru_cache(4096)
def _spaced(name: str) -> str:
    return " ".join(words_of(name))


def is_batch(name: str) -> bool:
    return bool(_BATCH.search(_spaced(name)))


def names_groups(name: str) -> bool:
    """Whether the whole numbers of such a column are labels."""
    return is_batch(name) or bool(_PLACE.fullmatch(_SUFFIX.sub("", _spaced(name))))


def _name_states(levels: Iterable[str]) -> bool:
    """Such as tumour and normal. A list of cancers, or of organs with one tumour among them, does not."""
    spelt = [level.casefold() for level in levels]
    return any(map(_UNAFFECTED.search, spelt)) and 2 * sum(bool(_STATE.search(level)) for level in spelt) >= len(spelt)


def kind_of(name: str, levels: Iterable[str] = ()) -> str:
    levels, whole = list(levels), _spaced(name)
    words, spelt = _SUFFIX.sub("", whole), {level.casefold() for level in levels}
    if len(spelt) == 2 and spelt & MALE and spelt & FEMALE:
        return SEX
    if is_batch(name):
        return TECHNICAL
    if whole in _TCGA_TUMOUR_CODES:
        return OTHER
    if _CONSEQUENCE.search(re.sub(r"\bin (years|months|weeks|days)|(?<=age )days", "", words)) or _name_states(levels):
        return OTHER
    for kind, pattern in _KINDS.items():
        if pattern.search(words):
            return kind
    is_handling_date = _WHEN.search(words) and _HANDLING.search(words)
    is_technical = _PLACE.fullmatch(words) or _QUALITY.search(whole) or is_handling_date
    return TECHNICAL if is_technical and not _END_OF_FOLLOW_UP.search(words) else OTHER


def is_age_scale(time: str) -> bool:
    """Whether a survival time is an age, and not the time between two."""
    return kind_of(time) == AGE and not re.search(r"\bfrom\b.*\bto\b", _spaced(time))


def could_confound(name: str, kind: str, outcome: str, survival: bool) -> bool:
    """Whether a column is neither a result of the outcome, nor the outcome by another name."""
    words, outcome_words = _spaced(name), _spaced(outcome)
    if kind == TECHNICAL:
        return kind_of(outcome) != TECHNICAL or not set(_SUFFIX.sub("", outcome_words).split()) & set(words.split())
    # In a brain bank, the age at death is the age of the sample.
    if _END_OF_FOLLOW_UP.search(words) and (survival or _END_OF_FOLLOW_UP.search(outcome_words)):
        return False
    if survival:
        return kind != OTHER and not (kind == AGE and is_age_scale(outcome))
    return kind not in (OTHER, kind_of(outcome))


INDEPENDENCE = "The method takes every sample for a different person"
_REMEDY = "If these are repeated visits, set `visits: {person: ..., order: ...}` and `visit: first`, `last` or `mean`."
_WHO = "person|subject|subj|patient|participant|donor|individual|indiv|volunteer|animal|mouse|rat|child|infant"
_LABEL = "id|identifier|no|nr|num|number|code|barcode|name|uuid"
_PERSON_COLUMN = re.compile(
    rf"(.*({_WHO})|(.* )?(case|pt|pat)) ?(submitter |study )?({_LABEL})( ch 1)?|(unique |source )?({_WHO})( ch 1)?"
    rf"|({_LABEL}) (of )?({_WHO})|pt ?id|[rpei]id|u?subjid|mrn|projid|cases submitter id"
)
_VISIT_WORD = (
    r"pre|post|before|after|baseline|bl|sc|screening|fu\d*|follow.?up\d*|tumou?r|normal"
    r"|(v|visit|t|tp|time|d|day|w|wk|week|m|month|y|year|rep)[-_ ]?\d+|\d+(h|d|w|m|y)"
)
_IN_IDS = [
    re.compile(rf"(?P<person>.*\d[a-z]?)[-_. ]*(?P<visit>{_VISIT_WORD})", re.IGNORECASE),
    re.compile(rf"(?P<visit>{_VISIT_WORD})[-_. ]+(?P<person>[a-z]+[-_]?\d+)", re.IGNORECASE),
    re.compile(r"(?P<person>[a-z]*[-_]?\d+)([-_.]|(?=[a-z]))(?P<visit>\d|[a-z])", re.IGNORECASE),
]
MIN_PEOPLE = 3  # two values are a class, such as patient or not
MIN_SHARE_IN_IDS, IDS_SEEN = 0.5, 500


def repeats(people: "pd.Series") -> list[str]:
    known = known_text(people).dropna()
    return list(known[known.duplicated()].unique())


def _repeats_in_ids(ids: Sequence[str]) -> list[str]:
    """Ids such as P01_pre and P01_post. People outnumber the visits, which tells them from `control_1`."""
    for pattern in _IN_IDS:
        if not any(map(pattern.fullmatch, ids[:: len(ids) // IDS_SEEN + 1])):
            continue
        found = [parts for parts in map(pattern.fullmatch, dict.fromkeys(ids)) if parts]
        people = pd.Series([parts["person"] for parts in found], dtype=object)
        visits = {parts["visit"].casefold() for parts in found}
        if len(found) >= MIN_SHARE_IN_IDS * len(ids) and people.nunique() > max(len(visits), MIN_PEOPLE):
            twice = people.duplicated(keep=False)
            return sorted(parts.string for parts, again in zip(found, twice, strict=True) if again)
    return []


def names_people(name: object) -> bool:
    return bool(_PERSON_COLUMN.fullmatch(" ".join(words_of(name))))


def _repeating_people(obs: pd.DataFrame) -> "pd.Series | None":
    """The first such column, as a sheet often names the person in several."""
    columns = (known_text(obs[name]) for name in obs if names_people(name))
    return next((people for people in columns if MIN_PEOPLE <= people.nunique() < people.count()), None)


def count_people(obs: pd.DataFrame) -> int:
    people = _repeating_people(obs)
    return len(obs) if people is None else int(people.nunique() + people.isna().sum())


def _remedy(people: "pd.Series", obs: pd.DataFrame, outcome: object) -> str:
    name = find_column(outcome, list(obs)) if isinstance(outcome, str) else None
    values = known_text(obs[name]).groupby(people).nunique() if name else pd.Series()
    if (values > 1).sum() <= people.nunique() / 2:
        return _REMEDY
    return f"As '{name}' differs within a person, compare within people: `matched_by: {people.name}`."


def repeated_people(obs: pd.DataFrame, outcome: object = None) -> list[Note]:
    """One warning at most. `outcome` is as the config has it."""
    if (people := _repeating_people(obs)) is not None:
        twice = repeats(people)
        text = (
            f"The column '{people.name}' repeats {examples(twice, 3)}, so the {len(obs):,} samples are only "
            f"{count_people(obs):,} independent ones. {INDEPENDENCE}. {_remedy(people, obs, outcome)}"
        )
        return [Note("samples", text, warning=True, items=twice, code="repeated_people")]
    labels = {"ids": list(obs.index)} | ({"titles": list(map(str, obs["title"]))} if "title" in obs else {})
    for what, ids in labels.items():
        if alike := _repeats_in_ids(ids):
            text = f"The {what} {examples(alike, 4)} look like several samples of a person. {INDEPENDENCE}. {_REMEDY}"
            return [Note("samples", text, warning=True, items=alike, code="similar_sample_ids")]
    return []


NOT_FROM_THE_SHEET = ("tmm_factor", "pooled_cohort", "id_in_cohort")
MOSTLY = 0.9  # of the cells: a few stray words do not turn numbers into labels
SAMPLES_A_DATE = 4  # with at least so many, each date is a batch


class SheetColumn(NamedTuple):
    name: str
    kind: str
    values: Array  # numbers, or places in `levels`; NaN where unknown
    levels: list[str]  # none for numbers
    dated: bool = False  # the numbers are days

    def take(self, samples: Array) -> "SheetColumn":
        return self._replace(values=self.values[samples])

    @property
    def known(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    @property
    def distinct(self) -> int:
        return len(pd.unique(self.values[self.known]))


def _floats(cells: list[str]) -> Array | None:
    """The quick way, for the thousands of measurements that a sheet may hold."""
    with suppress(ValueError):
        return np.array([np.nan if cell.casefold() in MISSING_NUMBER else float(cell) for cell in cells])
    return None


def _written_numbers(cells: list[str], counts: Array) -> Array | None:
    """With units, limits such as >1700, or decimal commas."""
    found = {cell: read for cell in cells if (read := quantity(cell))}
    if len(found) <= 2 or counts[[cell in found for cell in cells]].sum() < MOSTLY * counts.sum():
        return None
    if len({read.unit for read in found.values()} - {""}) > 1:  # such as the stages 1a and 2b
        return None
    decimal = decimal_mark(read.number for read in found.values()) or "point"
    return np.array([to_number(found[cell].number, decimal) if cell in found else None for cell in cells], float)


def _days(cells: list[str], counts: Array) -> Array | None:
    if len(cells) * SAMPLES_A_DATE > counts.sum() and all(map(is_date, cells)):
        with suppress(InputError):
            days = date_readings(cells, "")[0]
            return np.array([days[cell] for cell in cells])
    return None


def _labels(cells: list[str]) -> tuple[Array, list[str]]:
    key = str.strip if case_matters(cells) else folded
    spelling = {key(cell): cell for cell in reversed(cells)}
    place = {label: at for at, label in enumerate(sorted(spelling))}
    return np.array([place[key(cell)] for cell in cells], float), [spelling[label] for label in place]


def _read_cells(name: str, cells: list[str], counts: Array, missing_values: Sequence[str]) -> SheetColumn:
    """With a value for each distinct cell."""
    numbers = _floats(cells)
    if numbers is None:
        missing = MISSING | set(map(value_key, missing_values))
        known = np.array([value_key(cell) not in missing for cell in cells])
        cells, counts, values = list(compress(cells, known)), counts[known], np.full(len(known), np.nan)
        if (days := _days(cells, counts)) is not None:
            values[known] = days
            return SheetColumn(name, kind_of(name), values, [], dated=True)
        if (written := _written_numbers(cells, counts)) is None:
            values[known], levels = _labels(cells)
            return SheetColumn(name, kind_of(name, levels), values, levels)
        values[known] = written
        numbers = values
    codes = [code for code in map(to_number, missing_values) if code is not None]
    numbers[~np.isfinite(numbers) | np.isin(numbers, codes)] = np.nan
    return _of_numbers(name, numbers)


def _of_numbers(name: str, numbers: Array) -> SheetColumn:
    if not names_groups(name) or np.any(numbers % 1 > 0):
        return SheetColumn(name, kind_of(name), numbers, [])
    labels = np.unique(numbers[~np.isnan(numbers)])
    places = np.where(np.isnan(numbers), np.nan, np.searchsorted(labels, numbers))
    return SheetColumn(name, kind_of(name), places, [f"{label:.0f}" for label in labels])


def read_column(column: "pd.Series", missing_values: Sequence[str] = ()) -> SheetColumn:
    """As numbers, days or labels, whichever its cells are."""
    if (plain := plain_numbers(column, missing_values)) is not None:
        return _of_numbers(str(column.name), plain.to_numpy(copy=True))
    places, distinct = pd.factorize(column.to_numpy(object))
    cells, counts = [str(cell).strip() for cell in distinct], np.bincount(places[places >= 0])
    read = _read_cells(str(column.name), cells, counts, missing_values)
    return read._replace(values=np.append(read.values, np.nan)[places])  # a cell without a value has the place -1


def read_sheet_columns(obs: pd.DataFrame, missing_values: Sequence[str] = ()) -> list[SheetColumn]:
    """Those that vary and are no id."""
    columns = (read_column(column, missing_values) for name, column in obs.items() if name not in NOT_FROM_THE_SHEET)
    return [
        column
        for column in columns
        if column.distinct > 1 and not (column.levels and column.distinct == column.known.sum())
    ]


def other_columns_of(
    normalized: Cohort, variables: pd.DataFrame, missing_values: Sequence[str] = ()
) -> list[SheetColumn]:
    """Those that an analysis does not use, in its samples."""
    others = [name for name in normalized.obs if name not in variables]
    return read_sheet_columns(normalized.obs.loc[variables.index, others], missing_values)

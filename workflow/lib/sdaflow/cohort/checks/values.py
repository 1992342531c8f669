"""Warnings about an outcome or a covariate: codes for missing, labels read as numbers, and swapped events."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from sdaflow.cohort.columns import words_of
from sdaflow.cohort.values import Measurements, as_text, folded, number_within, quantity
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.io.grid import to_number
from sdaflow.stats.design import mid_ranks

_CODE = re.compile(r"-?(9+[6-9]?|88+|77+|9+\.9+)|-[1-8]|0")
_NO_ANSWER = re.compile(
    r"n\.?[dk]\.?|n/d|-?9{2,}|-9|[tnmg]x|stage x|indeterminate|undetermined|unspecified|unavailable|pending|refused"
    r"|(not|never) (done|tested|assessed|determined|performed|specified|given|collected|stated|evaluable)|no data"
    r"|(don'?t|do not) know|prefer not to (say|answer)|\[.*\]|.*\bunknown\b.*"
)
# Not a sign, as in ER-, nor a mark between digits, as in 1.5.
_PUNCTUATION = re.compile(r"(?<!\d)[ _.,;:!*'\"]|[ _.,;:!*'\"](?!\d)|(?<=[a-z])-(?=[a-z])")
_CLASS_WORDS = frozenset({"race", "ethnicity", "region", "country", "hospital", "clinic", "subtype", "type", "arm"})
_ONE_WORD_EITHER_CASE = frozenset({"m", "f", "y", "n", "no"})
GAP_SHARE = 0.4  # of the range of the other values, between them and a code
MANY_VALUES = 10
MAX_SMALL_CODES = 3  # more negative digits than this are a scale
LABEL_DIGITS = 10
LOPSIDED_SHARE, MIN_LOST = 0.3, 3
LATE_EVENTS_AUC, LENGTH_RHO = 0.7, 0.2
CLEAR_Z = 3.5  # standard errors


def _warning(topic: str, text: str, items: list[str] | None = None, *, code: str) -> list[Note]:
    return [Note(topic, text, warning=True, items=items or [], code=code)]


def _is_set_apart(code: float, count: int, rest: "pd.Series") -> bool:
    gap, width = max(rest.min() - code, code - rest.max()), rest.max() - rest.min()
    varied = rest.nunique() > MANY_VALUES
    if code == 0:
        return varied and count > 1 and gap > 2 * GAP_SHARE * width
    if code < 0 <= rest.min() and (code <= -9 or (varied and count > 1 and count > (rest == 0).sum())):
        return True
    if abs(code) < 10:
        return gap > max(width, 1)
    return gap > width or (count > 1 and gap > GAP_SHARE * width)


def missing_codes(values: "pd.Series", topic: str) -> list[Note]:
    """Numbers such as -99 and 999, where they lie apart from all others."""
    counts = values.value_counts()
    round_ones = counts.index[(counts.index % 1 == 0) | (np.abs(counts.index) % 10 > 9.89)]
    candidates = [code for code in round_ones if _CODE.fullmatch(f"{code:.10g}")]
    if sum(-10 < code < 0 for code in candidates) > MAX_SMALL_CODES:
        candidates = [code for code in candidates if not -10 < code < 0]
    codes: list[float] = []
    for code in sorted(candidates, key=abs, reverse=True):
        # 98 and 99, or -1 and -4, hide each other unless they are set aside together.
        kin = [other for other in candidates if other * code > 0 and (code < 0 or abs(other) > abs(code) / 2)]
        rest = values[~values.isin([code, *kin, *codes])].dropna()
        if rest.nunique() > 1 and len(rest) > len(values) / 2 and _is_set_apart(code, counts[code], rest):
            codes.append(code)
    if not codes:
        return []
    written, rest = [f"{code:.10g}" for code in sorted(codes)], values[~values.isin(codes)]
    text = (
        f"'{values.name}' is {' or '.join(written)} in {values.isin(codes).sum():,} of {values.count():,} rows, "
        f"and otherwise from {rest.min():.6g} to {rest.max():.6g}. If that is a code for missing, list it in "
        "`missing_values`."
    )
    return _warning(topic, text, written, code="missing_code")


def doubtful_classes(values: "pd.Series", topic: str) -> list[Note]:
    """Classes that may mean missing, and classes that differ in punctuation alone."""
    classes, notes = list(map(str, values.dropna().unique())), []
    if unanswered := [value for value in classes if _NO_ANSWER.fullmatch(folded(value))]:
        text = f"In '{values.name}', {examples(unanswered)} counts as a value. "
        notes += _warning(
            topic, text + "If it means missing, list it in `missing_values`.", unanswered, code="unanswered"
        )
    alike = defaultdict(list)
    for value in classes:
        alike[_PUNCTUATION.sub("", folded(value))].append(value)
    for spellings in alike.values():
        if len(set(map(folded, spellings))) > 1:
            text = f"In '{values.name}', {examples(spellings)} count as different. If they are one, spell them alike."
            notes += _warning(topic, text, spellings, code="near_spellings")
    return notes


def merged_spellings(column: "pd.Series", classes: "pd.Series", topic: str) -> list[Note]:
    """Always told. In a code of one or two letters the case may carry a meaning, so that is a warning."""
    spellings = defaultdict(set)
    for written, value in set(zip(as_text(column[classes.index]).tolist(), classes.tolist(), strict=True)):
        spellings[str(value)].add(written)
    merged = {
        value: sorted(found) for value, found in sorted(spellings.items()) if len(set(map(folded, found))) < len(found)
    }
    if not merged:
        return []
    may_differ = any(len(value) <= 2 and folded(value) not in _ONE_WORD_EITHER_CASE for value in merged)
    listed = "; ".join(" = ".join(f"'{written}'" for written in found) for found in merged.values())
    advice = " If they differ, rename them in the sheet." if may_differ else ""
    return [
        Note(
            topic,
            f"In '{column.name}', these spellings count as one: {listed}.{advice}",
            warning=may_differ,
            code="merged_spellings",
        )
    ]


def numbers_as_classes(classes: "pd.Series") -> list[Note]:
    """A covariate whose many categories each hold a sample or two."""
    levels = list(map(str, classes.unique()))
    numbered = all(map(number_within, levels))
    if len(levels) <= MANY_VALUES or len(levels) < len(classes) / (4 if numbered else 3):
        return []
    remedy = "list it in `numeric`" if numbered else "write it as numbers"
    text = (
        f"The covariate '{classes.name}' has {len(levels)} categories in {len(classes):,} samples, such as "
        f"{examples(levels, 3)}, and each costs a degree of freedom. If it is a quantity, {remedy}."
    )
    return _warning("covariates", text, code="numbers_as_classes")


def labels_as_numbers(values: "pd.Series") -> list[Note]:
    """A covariate that enters as one slope, though its numbers may only name things."""
    if values.nunique() <= 2 or (values % 1 != 0).any():
        return []
    long = values.min() >= 10 ** (LABEL_DIGITS - 1)
    if not long and not _CLASS_WORDS & set(words_of(values.name)[-1:]):
        return []
    text = (
        f"The covariate '{values.name}' enters as one slope, though numbers such as {values.iloc[0]:.0f} may be "
        "labels. List it in `categorical` if they are, and in `numeric` if not."
    )
    return _warning("covariates", text, code="labels_as_numbers")


def limits_within_range(measured: Measurements, topic: str) -> list[Note]:
    """A limit such as >50 beside a measured 80, as when two assays were used."""
    inside = measured.values.drop(measured.beyond.index).dropna()
    crossed = []
    for cell in measured.beyond.unique():
        read = quantity(cell)
        limit = to_number(read.number) if read else None
        if read and limit is not None and (read.side * (inside - limit) > 0).any():
            crossed.append(cell)
    text = (
        f"In '{measured.values.name}', {examples(crossed)} ranks beyond all numbers, though some measured values lie "
        "past that limit. Replace it by a number, or list it in `missing_values`."
    )
    return _warning(topic, text, crossed, code="limit_within_range") if crossed else []


def time_missing_by_event(time: "pd.Series", event: "pd.Series", obs: pd.DataFrame) -> list[Note]:
    """As when one column has the days to death, and another the days of follow-up."""
    shares = time.isna().groupby(event).mean()
    if len(shares) < 2 or shares.max() - shares.min() < LOPSIDED_SHARE:
        return []
    among = event == shares.idxmax()
    lost = time.index[among & time.isna()]
    if len(lost) < MIN_LOST:
        return []
    timed = [name for name in obs if re.search("days|time|month|follow|date", str(name), re.IGNORECASE)]
    others = [name for name in timed if (as_text(obs.loc[lost, name]) != "").all()]
    columns = [time.name, others[0] if others else "another column"]
    with_event = shares.idxmax() == 1
    text = (
        f"'{time.name}' is missing for {len(lost):,} of the {among.sum():,} samples "
        f"{'with' if with_event else 'without'} an event, and leaving them out distorts the survival. If another "
        f"column has their time, give both: `time: [{', '.join(map(str, columns[::-1] if with_event else columns))}]`."
    )
    return _warning("outcome", text, list(lost), code="time_missing_by_event")


def events_come_late(time: "pd.Series", event: "pd.Series") -> list[Note]:
    """People with an event leave a study early, so events that outlast the censored suggest swapped codes."""
    happened = event.to_numpy() == 1
    events, censored = happened.sum(), (~happened).sum()
    if not events or not censored:
        return []
    auc = (mid_ranks(time.to_numpy(float))[happened].mean() - (events + 1) / 2) / censored
    standard_error = np.sqrt((events + censored + 1) / (12 * events * censored))
    if auc < max(LATE_EVENTS_AUC, 0.5 + CLEAR_Z * standard_error):
        return []
    text = (
        f"The samples taken to have an event in '{event.name}' have the longer times (median "
        f"{time[happened].median():.4g}, against {time[~happened].median():.4g}), as if the codes were swapped. "
        "State the event in `outcome.event_value`."
    )
    return _warning("outcome", text, code="events_come_late")


def slope_follows_length(slopes: "pd.Series", lengths: "pd.Series") -> list[Note]:
    """No shrinkage can tell people who leave as they decline from a decline that changes pace."""
    if slopes.nunique() < 2 or lengths.nunique() < 2:
        return []
    rho = np.corrcoef(mid_ranks(slopes.to_numpy()), mid_ranks(lengths.to_numpy()))[0, 1]
    if abs(rho) < max(LENGTH_RHO, CLEAR_Z / np.sqrt(len(slopes))):
        return []
    text = (
        f"The slopes follow the length of follow-up (Spearman's rho {rho:.2f}). People may leave "
        "because they decline. But if the decline changes pace over time, a probe that tracks follow-up can be "
        "selected: give everyone the same window with `outcome.within`, and compare."
    )
    return _warning("outcome", text, code="slope_follows_length")

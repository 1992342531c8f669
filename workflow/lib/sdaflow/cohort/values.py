"""A column's cells read as numbers, dates or categories, and never one for the other by accident.

A number may have a unit, or lie beyond an assay's range. Day and month are never guessed.
"""

import calendar
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io.grid import DASHES, MISSING, decimal_mark, is_number, to_number

DAYS_IN = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_TIME_UNITS = {
    "minutes": r"min(ute)?s?",
    "hours": r"h|hrs?|hours?",
    "days": r"d|days?",
    "weeks": r"w|wks?|weeks?",
    "months": r"m|mos?|mths?|months?",
    "years": r"y|yo|y/o|y\.o|yrs?|years?",
}
# A bare letter after a number is as likely a label, such as the stage 2b, so only these count as units.
_OTHER_UNIT = re.compile(
    r"%|percent|°[cf]?|[kmµμunp]?g|[cmµμun]m[23²³]?|km|[dmµμu]?l|lbs?|mmhg|bpm|c?gy|i?u|[mµμunp]mol|pack.?years?|points?"
    r"|[^\W\d]+2?/[\w²^./]+"
)
_CURRENCY = r"(?:us|[acn]|au|ca|nz|hk|r)?\$|[€£¥₹₩]|usd|eur|gbp|chf|jpy|cad|aud|inr|cny"
_MONEY = re.compile(
    rf"(?P<limit>[<>≤≥]=?)?\s*(?P<minus>[(\u2212-])?\s*(?P<before>{_CURRENCY})?\s*(?P<number>[^a-z$€£¥₹₩)]+?)\s*(?P<after>{_CURRENCY})?\)?"
)
_SAME_CURRENCY = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£"}
_QUANTITY = re.compile(r"([<>≤≥]=?)?\s*([+\u2212-]?[.,]?\d(?:[\d.,' \xa0\u202f]*\d)?(?:e[+-]?\d+)?)(\+)?\s*(\D.*)?")
_ONE_NUMBER = re.compile(r"(\D*?)((?<![^\s=:(])-)?(\d(?:[\d.,]*\d)?)(\D*)")
_SIDES = {"<": -1, "≤": -1, ">": 1, "≥": 1}


class Quantity(NamedTuple):
    number: str  # still as text, since the decimal mark is the whole column's
    unit: str = ""
    side: int = 0  # 1 above an assay's range, -1 below it


def time_unit(word: str) -> str | None:
    word = re.sub(r"\(s\)|[ -](old|of age)$|\.$", "", word.casefold())
    return next((unit for unit, spellings in _TIME_UNITS.items() if re.fullmatch(spellings, word)), None)


def _money(cell: str) -> Quantity | None:
    """Such as $1,200, 60 € or, for a debt, ($60). No price has three decimals, so a comma before three groups them."""
    found = _MONEY.fullmatch(cell.casefold())
    if not found or bool(found["before"]) == bool(found["after"]):
        return None
    number, currency = found["number"].removesuffix("+"), found["before"] or found["after"]
    if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", number):
        number = number.replace(",", "")
    number = "-" * bool(found["minus"]) + number
    side = 1 if found["number"].endswith("+") else _SIDES.get((found["limit"] or "")[:1], 0)
    return Quantity(number, _SAME_CURRENCY.get(currency, currency), side) if is_number(number) else None


def quantity(cell: str) -> Quantity | None:
    """None for a cell that is no number, with or without a limit's sign or a unit."""
    if is_number(cell):
        return Quantity(cell)
    if money := _money(cell):
        return money
    found = _QUANTITY.fullmatch(cell.casefold())
    if not found or not is_number(found[2]):
        return None
    sign, number, or_more, unit = found.groups("")
    if unit and not (time_unit(unit) or _OTHER_UNIT.fullmatch(unit)):
        return None
    if unit != "m":  # metres or months: the column's other units tell
        unit = time_unit(unit) or unit
    return Quantity(number, unit, 1 if or_more else _SIDES.get(sign[:1], 0))


def number_within(cell: str) -> Quantity | None:
    """The one number in a cell such as `Week 12`. The words around it count as its unit."""
    found = _ONE_NUMBER.fullmatch(cell.casefold())
    if not found:
        return None
    before, minus, number, after = found.groups("")
    words = " ".join(f"{before} {after}".split())
    return Quantity(minus + number, time_unit(words) or words)


def common_unit(units: Iterable[str]) -> tuple[str, dict[str, float]] | None:
    """The commonest unit, and the factor that turns each unit into it. None where they cannot be converted."""
    counts = Counter(units)
    named = [unit for unit, _ in counts.most_common() if unit]
    if len(named) <= 1:
        return "".join(named), dict.fromkeys(counts, 1.0)
    times = {unit: time_unit(unit) for unit in counts}
    days = {unit: DAYS_IN[name] for unit, name in times.items() if name}
    if len(days) < len(counts):
        return None
    return str(times[named[0]]), {unit: length / days[named[0]] for unit, length in days.items()}


_CLOCK = re.compile(r"[ t_:,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DAY_THEN_NAME = re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)")
_NAME_THEN_DAY = re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)")
_YEAR_THEN_NAME = re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ORDERS = ("dmy", "mdy", "ymd")
LAST_YEAR_OF_THIS_CENTURY = 68  # for years in two digits, as in POSIX
SECONDS_A_DAY = 86_400


def _fields(date: str, order: str) -> dict[str, str] | None:
    """`order` is used only where the spelling leaves it open."""
    if named := _DAY_THEN_NAME.fullmatch(date) or _NAME_THEN_DAY.fullmatch(date) or _YEAR_THEN_NAME.fullmatch(date):
        months = (str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(named["m"]))
        return named.groupdict() | {"m": next(months, "0")}
    if numeric := _NUMERIC.fullmatch(date) or _COMPACT.fullmatch(date):
        fields = dict(zip("ymd" if len(numeric[1]) == 4 else order, numeric.groups(), strict=True))
        return fields if len(fields["y"]) > 1 else None
    return None


def _day_number(cell: str, order: str) -> float | None:
    cell, seconds = cell.casefold(), 0
    if clock := _CLOCK.search(cell):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        cell, seconds = cell[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    fields = _fields(cell, order)
    if fields is None:
        return None
    year, month, day = (int(fields[part]) for part in "ymd")
    if len(fields["y"]) == 2:
        year += 2000 if year <= LAST_YEAR_OF_THIS_CENTURY else 1900
    try:
        return (calendar.timegm(datetime(year, month, day).timetuple()) + seconds) / SECONDS_A_DAY
    except ValueError:
        return None


def is_date(cell: str) -> bool:
    return any(_day_number(cell, order) is not None for order in _ORDERS)


def date_readings(cells: Iterable[str], where: str) -> list[dict[str, float]]:
    """Each cell as a number of days, under every order of day, month and year that fits them all."""
    distinct = list(dict.fromkeys(cells))
    readings: list[dict[str, float]] = []
    for order in _ORDERS:
        days = {cell: day for cell in distinct if (day := _day_number(cell, order)) is not None}
        if len(days) == len(distinct) and days not in readings:
            readings.append(days)
    if not readings:
        stray = next((cell for cell in distinct if not is_date(cell)), None)
        fault = f"'{stray}' is no date" if stray else "some dates have the day first, and some the month"
        raise InputError(f"in {where}, {fault}. Write dates as 2020-01-31.")
    return readings


def unclear_dates(readings: list[dict[str, float]], where: str) -> InputError:
    cell = next(cell for cell, day in readings[0].items() if day != readings[-1][cell])
    return InputError(
        f"in {where}, it is unclear which is the day and which the month in dates like '{cell}'. "
        "Write them as 2020-01-31."
    )


def day_numbers(cells: Iterable[str], where: str) -> dict[str, float]:
    readings = date_readings(cells, where)
    if len(readings) > 1:
        raise unclear_dates(readings, where)
    return readings[0]


_ALLELE_PAIRS = re.compile(r"(([a-z])[/|]?\2[ ;]?)+")
_PADDED_NUMBER = re.compile(r"^0*(\d+?)(\.0+)?$")
MAX_CLASSES_WITH_UNITS = 10


class Measurements(NamedTuple):
    values: "pd.Series"
    unit: str
    beyond: "pd.Series"  # the cells that lie beyond an assay's range, as they were written


def _cell_text(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def as_text(column: "pd.Series") -> "pd.Series":
    """With an empty text for a missing cell, and no decimals on a whole number."""
    codes, cells = pd.factorize(column)
    texts = np.array([*map(_cell_text, cells.tolist()), ""], object)
    return pd.Series(texts[codes], column.index, object, column.name)


def plain_numbers(column: "pd.Series", missing_values: Sequence[str] = ()) -> "pd.Series | None":
    """The quick way, for a column that is typed as numbers and has no infinity. None for any other."""
    if column.dtype.kind not in "iuf" or np.isinf(values := column.to_numpy(float, na_value=np.nan)).any():
        return None
    codes = [code for code in map(to_number, missing_values) if code is not None]
    return pd.Series(np.where(np.isin(values, codes), np.nan, values + 0.0), column.index, name=column.name)


def folded(value: str) -> str:
    """Without differences of case, spacing, width, or the way that an accent is stored."""
    return " ".join(unicodedata.normalize("NFKC", value).casefold().split())


def key_text(column: "pd.Series") -> list[str]:
    """For joining. Numbers have one spelling, so that 7, 7.0 and 007 meet."""
    text = as_text(column)
    return text.map({cell: _PADDED_NUMBER.sub(r"\1", folded(cell)) for cell in text.unique()}).tolist()


def value_key(value: str) -> str:
    """Under which two spellings of a value are the same."""
    number = to_number(value)
    return folded(value) if number is None or np.isnan(number) else repr(number)


def known_text(column: "pd.Series", missing_values: Sequence[str] = (), kept: Sequence[str] = ()) -> "pd.Series":
    """NaN where a cell means missing. A marker such as `Unknown` is a value if the user names it in `kept`."""
    text = as_text(column)
    if (plain := plain_numbers(column, missing_values)) is not None:
        return text.where(plain.notna().to_numpy())
    keys = {cell: value_key(cell) for cell in text.unique()}
    signs = any(key.strip("/-") in ("+", "++", "+++") for key in keys.values())  # then a dash means negative
    markers = (MISSING if signs else MISSING | DASHES) - set(map(value_key, kept))
    missing = markers | set(map(value_key, missing_values))
    return text.where(~text.map(keys).isin(missing))


def case_matters(values: Iterable[str], named: Sequence[str] = ()) -> bool:
    """In genotypes such as AA, Aa and aa; in a lone pair such as A and a; and where the user names both spellings."""
    spellings = set(values)
    keys = set(map(folded, spellings))
    if len(set(named)) > len(set(map(folded, named))):
        return True
    if len(keys) == len({" ".join(value.split()) for value in spellings}):
        return False
    return all(map(_ALLELE_PAIRS.fullmatch, keys)) or (len(keys) == 1 and len(min(keys)) == 1)


def comparison_key(values: Iterable[str], named: Sequence[str] = ()) -> Callable[[str], str]:
    """How to compare a column's values with those that the config names."""
    return str.strip if case_matters(values, named) else value_key


def categories(column: "pd.Series", missing_values: Sequence[str] = (), named: Sequence[str] = ()) -> "pd.Series":
    """Spellings that differ only in case or spacing are one category, under the commonest of them."""
    text = known_text(column, missing_values, named)
    commonest_first = list(text.value_counts().index)
    key = str.strip if case_matters(commonest_first, named) else folded
    spelling: dict[str, str] = {}
    for value in commonest_first:
        spelling.setdefault(key(value), value)
    merged = text.map({value: spelling[key(value)] for value in commonest_first})
    order = sorted(spelling.values(), key=lambda value: (value.casefold(), value))
    if all(map(is_number, order)):
        order.sort(key=lambda value: to_number(value) or 0)
    return merged.astype(pd.CategoricalDtype(order))


def holds_numbers(column: "pd.Series", missing_values: Sequence[str] = ()) -> bool:
    """True as soon as any cell is a bare number, so that a stray word is reported and not made a category.

    A few values with units are numbers only if they all convert, as `control`, `1 uM` and `10 nM` are classes.
    """
    if (plain := plain_numbers(column, missing_values)) is not None:
        return bool(plain.notna().any())
    cells = known_text(column, missing_values).dropna().unique()
    if any(map(is_number, cells)):
        return True
    found = [read for read in map(quantity, cells) if read]
    if sum(not read.side for read in found) <= len(cells) / 2:
        return False
    convertible = len(found) == len(cells) and common_unit(read.unit for read in found) is not None
    return convertible or len(cells) > MAX_CLASSES_WITH_UNITS


def _quantities(text: "pd.Series", forced: bool, otherwise: str) -> dict[str, Quantity]:
    """Each distinct cell that is not missing."""
    cells = [cell for cell in text.unique() if to_number(cell) is None or is_number(cell)]
    found = {cell: quantity(cell) or (number_within(cell) if forced else None) for cell in cells}
    or_more = [cell for cell in cells if cell.endswith("+")]
    if len(or_more) > 1:  # grades such as 1+ and 2+, where 90+ alone is a limit
        found |= {cell: number_within(cell) if forced else None for cell in or_more}
    stray = [cell for cell, read in found.items() if read is None]
    if stray and all(map(is_date, stray)):
        raise InputError(
            f"the column '{text.name}' holds dates, such as '{stray[0]}', where numbers are needed. The time between "
            "two dates is a survival time, written `time: {from: first column, to: second column}`."
        )
    _refuse(text, stray, otherwise)
    return {cell: read for cell, read in found.items() if read}


def _refuse(text: "pd.Series", stray: list[str], otherwise: str) -> None:
    if stray:
        raise InputError(
            f"the column '{text.name}' should hold numbers, but has {examples(stray)} "
            f"(sample {examples(text.index[text.isin(stray)], 3)}). Correct this, or list such values in "
            f"`missing_values` to leave those samples out.{otherwise}"
        )


def _beyond_the_range(values: "pd.Series", sides: "pd.Series") -> "pd.Series":
    """One step of the scale past all numbers: last in rank, yet no outlier to a covariate or a slope."""
    steps = np.diff(np.unique(values.dropna()))
    step = steps.min() if len(steps) else 1.0
    return values.mask(sides > 0, values.max() + step).mask(sides < 0, values.min() - step)


def read_quantities(
    column: "pd.Series", missing_values: Sequence[str] = (), otherwise: str = "", forced: bool = False
) -> Measurements:
    """`otherwise` tells how to declare the column categorical. `forced` takes a number out of any words."""
    if (plain := plain_numbers(column, missing_values)) is not None:
        return Measurements(plain, "", as_text(column.iloc[:0]))
    text = known_text(column, missing_values).fillna("")
    found = _quantities(text, forced, otherwise)
    decimal = decimal_mark(read.number for read in found.values())
    if decimal is None:
        raise InputError(
            f"in the column '{column.name}', the comma of {examples(text[text.str.contains(',')], 2)} may mark "
            "decimals or thousands. Set `samples.decimal` to comma or point."
        )
    bare = {cell: to_number(read.number, decimal) for cell, read in found.items()}
    _refuse(text, [cell for cell, number in bare.items() if number is None or np.isinf(number)], otherwise)
    units = common_unit(found[cell].unit for cell in text if cell in found)
    if units is None:
        one_of_each = {read.unit: cell for cell, read in found.items()}
        raise InputError(
            f"the column '{column.name}' mixes units: {examples(one_of_each.values())}. Convert them to one.{otherwise}"
        )
    unit, factors = units
    values = text.map({cell: (bare[cell] or 0.0) * factors[read.unit] for cell, read in found.items()}).astype(float)
    sides = text.map({cell: read.side for cell, read in found.items()}).astype(float).fillna(0)
    return Measurements(_beyond_the_range(values, sides) if sides.any() else values, unit, text[sides != 0])


def numbers(column: "pd.Series", missing_values: Sequence[str] = (), otherwise: str = "") -> "pd.Series":
    return read_quantities(column, missing_values, otherwise).values


def meets(column: "pd.Series", wanted: Any, missing_values: Sequence[str], key_name: str) -> "pd.Series":
    """1 where the cell is the wanted value, one of several, or within `min` and `max`; NaN where it is missing."""
    if isinstance(wanted, Mapping):
        values = numbers(column, missing_values)
        inside = values.between(wanted.get("min", -np.inf), wanted.get("max", np.inf))
        return inside.astype(float).where(values.notna())
    named = as_list(wanted)
    codes = [code for code in missing_values if value_key(code) not in map(value_key, named)]
    text = known_text(column, codes, named)
    present = sorted(text.dropna().unique())
    key = comparison_key(present, named)
    keys, wanted_keys = {value: key(value) for value in present}, set(map(key, named))
    for value in named:
        if key(value) not in keys.values():
            raise InputError(
                f"`{key_name}` asks for '{value}' in '{column.name}', but no sample has it. {suggest(value, present)}"
            )
    return text.map({value: float(keys[value] in wanted_keys) for value in present}).astype(float)

"""A column of the samples, read as numbers or as categories, and never one for the other by accident."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdaflow.errors import InputError, examples
from sdaflow.readers.cells import MISSING, decimal_mark, is_number, to_number


def _cell_text(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def as_text(column: "pd.Series") -> "pd.Series":
    return column.astype(object).map(_cell_text).astype(object)


def value_key(value: str) -> str:
    """Under which two spellings of a value are the same."""
    number = to_number(value)
    return " ".join(value.casefold().split()) if number is None or np.isnan(number) else repr(number)


def _known(column: "pd.Series", missing_values: Sequence[str]) -> "pd.Series":
    text, missing = as_text(column), MISSING | set(map(value_key, missing_values))
    return text.where(~text.map(value_key).isin(missing))


def categories(column: "pd.Series", missing_values: Sequence[str] = ()) -> "pd.Series":
    """Spellings that differ only in case or spacing are one category, under the commonest of them."""
    text = _known(column, missing_values)
    spelling: dict[str, str] = {}
    for value in text.value_counts().index:
        spelling.setdefault(" ".join(value.casefold().split()), value)
    merged = text.map(lambda value: spelling[" ".join(value.casefold().split())], na_action="ignore")
    numeric = all(map(is_number, spelling))
    order = sorted(spelling.values(), key=lambda value: (to_number(value) or 0 if numeric else 0, value.casefold()))
    return merged.astype(pd.CategoricalDtype(order))


def holds_numbers(column: "pd.Series", missing_values: Sequence[str] = ()) -> bool:
    """True as soon as any cell does, so that a stray word is reported and not made a category."""
    return any(map(is_number, _known(column, missing_values).dropna().unique()))


def numbers(column: "pd.Series", missing_values: Sequence[str] = (), otherwise: str = "") -> "pd.Series":
    """`otherwise` tells how to declare the column categorical."""
    text = _known(column, missing_values).fillna("")
    decimal = decimal_mark(text)
    if decimal is None:
        raise InputError(
            f"in the column '{column.name}', the comma of {examples(text[text.str.contains(',')], 2)} may mark "
            "decimals or thousands. Set `samples.decimal` to comma or point."
        )
    values = {cell: to_number(cell, decimal) for cell in text.unique()}
    stray = [cell for cell, value in values.items() if value is None or np.isinf(value)]
    if stray:
        raise InputError(
            f"the column '{column.name}' should hold numbers, but has {examples(stray)} "
            f"(sample {examples(text.index[text.isin(stray)], 3)}). Correct this, or list such values in "
            f"`missing_values` to leave those samples out.{otherwise}"
        )
    return text.map(values).astype(float)

"""An analysis's covariates, read as numbers or as categories."""

import re

import pandas as pd

from sdaflow.cohort.checks.values import labels_as_numbers, numbers_as_classes
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import is_factor, is_listed, sample_column, words_of
from sdaflow.cohort.values import categories, holds_numbers, known_text
from sdaflow.cohort.variable import Variable
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, Problems, suggest
from sdaflow.io.grid import is_number
from sdaflow.io.header import find_column

_BATCH = re.compile(r"(.* )?(batch|plate|site|cent(er|re)|chip|lane|slide|flow ?cell|sentrix) ?(id|no|number)?")
_LABEL = re.compile(r"(.* )?(id|code|barcode|zip|zipcode|postcode|run)")
_MEASURE_WORDS = frozenset({"distance", "dist", "time", "days", "age", "to", "from", "per", "at", "on", "in", "size"})
_LONG_OR_PADDED = re.compile(r"\d{8,}|0\d+")


def is_batch_like(name: str) -> bool:
    """Such a column's whole numbers are labels."""
    words = words_of(name)
    return bool(_BATCH.fullmatch(" ".join(words))) and not _MEASURE_WORDS & set(words)


def _are_labels(column: "pd.Series", missing_values: list[str]) -> bool:
    """Whether a column with numbers in it names things. Labels repeat, and have no fractions or units."""
    text = known_text(column, missing_values).dropna()
    cells, name = text.unique(), str(column.name)
    whole = all(cell.isdecimal() for cell in cells if is_number(cell))
    repeat = len(cells) <= len(text) / 2
    words = words_of(name)
    if is_batch_like(name):
        return whole or repeat
    if is_factor(column, missing_values):
        return True
    if _LABEL.fullmatch(" ".join(words)) and not _MEASURE_WORDS & set(words):
        return whole
    if not whole or "age" in words or not any(map(is_number, cells)):
        return False
    one_length = len(set(map(len, cells))) == 1
    return repeat and one_length and any(map(_LONG_OR_PADDED.fullmatch, cells))


def _read(column: "pd.Series", question: Question) -> Variable:
    missing = question.missing_values
    labels, forced = is_listed(column, question.categorical), is_listed(column, question.numeric)
    if labels and forced:
        raise InputError(f"'{column.name}' is listed in both `categorical` and `numeric`.")
    if labels or (not forced and (not holds_numbers(column, missing) or _are_labels(column, missing))):
        return Variable(column, categories(column, missing), declared=labels)
    return Variable.of_numbers(column, missing, " If they are categories, list the column in `categorical`.", forced)


def _unused_declarations(question: Question) -> list[str]:
    outcome = question.outcome
    of_outcome = (
        [outcome]
        if isinstance(outcome, str)
        else [*as_list(outcome.get("time")), outcome.get("entry"), outcome.get("slope_of")]
    )
    columns = [*question.covariates, *question.subgroups]
    usable = {
        "categorical": (question.categorical, columns),
        "numeric": (question.numeric, [*columns, *(name for name in of_outcome if isinstance(name, str))]),
    }
    return [
        f"`{key}` lists '{name}', which is no covariate. {suggest(name, known)}"
        for key, (listed, known) in usable.items()
        for name in listed
        if name.casefold() not in map(str.casefold, known)
    ]


def _column(cohort: Cohort, name: str) -> "pd.Series":
    """Genes and signatures have become columns by now."""
    try:
        return sample_column(cohort, name)
    except InputError as error:
        if name in cohort.var_names or find_column(name, list(cohort.obs)):
            raise
        raise InputError(f"{error} Nor is it a gene of the normalized matrix, or a name under `compare`.") from error


def read_covariates(cohort: Cohort, question: Question) -> dict[str, Variable]:
    """A batch whose means were removed comes first, so that its degrees of freedom are counted."""
    found, problems = dict[str, Variable](), Problems()
    if (batch := cohort.batch) and batch in cohort.obs:
        found[batch] = Variable(cohort.obs[batch], categories(cohort.obs[batch]), declared=True)
    problems.found += _unused_declarations(question)
    for name in question.covariates:
        with problems.collect():
            column = _column(cohort, name)
            if column.name not in found:
                found[column.name] = _read(column, question)
    problems.raise_any()
    return found


def describe_covariates(covariates: dict[str, Variable], samples: pd.Index, people: pd.Index) -> list[Note]:
    """Each one's range or levels, and whatever is doubtful about it. `people` has one of each person's samples."""
    notes = []
    for name, variable in covariates.items():
        values = variable.values[samples]
        notes += [
            Note("covariates", f"{name}: {variable.summary(people)}.", code="covariate_range"),
            *variable.warnings(samples, "covariates"),
        ]
        if not variable.declared and variable.measured is not None:
            notes += labels_as_numbers(values)
        elif not variable.declared and not is_batch_like(name):
            notes += numbers_as_classes(values)
    return notes

"""Columns that nobody named, and that could explain an analysis's result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from sdaflow.cohort.checks.sheet import OTHER, SheetColumn, could_confound, is_batch, other_columns_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.io.grid import is_number
from sdaflow.stats.confounding import ColumnLink, link_of, unit_length
from sdaflow.stats.design import covariate_axes, mid_ranks

LEVEL = 0.05  # shared among the columns that could warn
MOST_LEFT = 0.75
INSEPARABLE = 0.85  # of the outcome's variance
# Without expression there is one test in place of two, so it is stricter.
SHEET_LEVEL, STRONG = 0.01, 0.15
SAME_ORDER, FEW_VALUES = 0.99, 10
MAX_NOTES = 3


class Target(NamedTuple):
    """An outcome, as the checks need it."""

    name: str
    rows: Array  # the trend, or a row for each class
    axes: Array  # orthonormal: the intercept and the covariates
    covariates: Sequence[str] = ()
    survival: bool = False
    classes: Sequence[str] = ()

    @classmethod
    def of(cls, sliced: SlicedOutcome) -> "Target":
        described, outcome = sliced.description, sliced.outcome.unmodified
        rows = outcome.targets() if "modified_by" in described else sliced.scores.leading
        return cls(
            described["columns"][0],
            rows,
            covariate_axes(sliced.covariates),
            [name for name in described["covariates"] if name != described.get("batch")],
            outcome.is_survival,
            described["slices"] if outcome.has_classes else (),
        )

    @property
    def title(self) -> str:
        return "survival" if self.survival else f"'{self.name}'"

    def could_be_explained_by(self, column: SheetColumn) -> bool:
        if column.kind == OTHER or not could_confound(column.name, column.kind, self.name, self.survival):
            return False
        return is_batch(column.name) or not self._is_spelt_by(column)

    def _is_spelt_by(self, column: SheetColumn) -> bool:
        """The column's labels hold the classes' names, or its many numbers are in the outcome's order."""
        if column.levels:
            labels = [set(words_of(level)) for level in column.levels]
            classes = [set(words_of(name)) for name in self.classes if words_of(name) and not is_number(name)]
            return len(classes) > 1 and all(any(words <= label for label in labels) for words in classes)
        if self.classes or column.distinct <= FEW_VALUES:
            return False
        ranks = unit_length(np.array([mid_ranks(row[column.known]) for row in (column.values, self.rows[0])]))
        return bool(abs(ranks[0] @ ranks[1]) > SAME_ORDER)


def config_line(keys: Mapping[str, Any]) -> str:
    """Quoted where YAML needs it."""
    text = yaml.safe_dump(dict(keys), default_flow_style=True, sort_keys=False, allow_unicode=True, width=np.inf)
    return f"`{text.strip()[1:-1]}`"


def _remedy(column: SheetColumn, target: Target) -> str:
    if column.dated:
        return "To allow for it, add a column with its month or year, and list that in `covariates` and `categorical`."
    line = config_line({"covariates": [*target.covariates, column.name]})
    if any(map(is_number, column.levels)):
        line += f" and {config_line({'categorical': [column.name]})}"
    return f"To see what holds without it, set {line}."


def _note(column: SheetColumn, link: ColumnLink, target: Target) -> Note:
    share = f"{link.explained:.0%} of the variance of {target.title}"
    if link.explained >= INSEPARABLE:
        code = "inseparable_column"
        text = (
            f"'{column.name}' and {target.title} cannot be told apart: it explains {share}. Whatever is found may be "
            f"an effect of '{column.name}'. No setting mends this: it takes samples that are alike in "
            f"'{column.name}' and differ in the outcome."
        )
    elif np.isnan(link.share_left):
        code = "column_follows_outcome"
        text = (
            f"'{column.name}' explains {share}, and is no covariate. If it also moves expression, its effect will "
            f"pass for the outcome's. {_remedy(column, target)}"
        )
    else:
        code = "confounding_column"
        text = (
            f"'{column.name}' could explain the result. It follows both {target.title} and expression, and allowing "
            f"for it leaves {link.share_left:.0%} of the link between the two. {_remedy(column, target)}"
        )
    return Note("design", text, warning=True, items=[column.name], code=code)


def _notes(warned: list[tuple[SheetColumn, ColumnLink]], target: Target) -> list[Note]:
    warned = sorted(warned, key=lambda pair: -pair[1].explained)
    notes = [_note(column, link, target) for column, link in warned[:MAX_NOTES]]
    if rest := [column.name for column, _ in warned[MAX_NOTES:]]:
        text = f"{examples(rest)} could also explain the result."
        notes.append(Note("design", text, warning=True, items=rest, code="more_confounding_columns"))
    return notes


def _explains_result(link: ColumnLink, level: float) -> bool:
    follows_expression = link.expression_p_value <= level and link.prediction_p_value <= LEVEL
    takes_much = follows_expression and link.share_left < MOST_LEFT
    return link.outcome_p_value <= level and (takes_much or link.explained >= INSEPARABLE)


def weigh_columns(columns: Sequence[SheetColumn], target: Target, predicted: Array) -> tuple[pd.DataFrame, list[Note]]:
    """other_columns.tsv, and its warnings. `predicted` has the target's rows, each sample's from a fit without it.

    For many outcomes, read the columns once and `take` each outcome's samples.
    """
    links = [link_of(column.values, bool(column.levels), target.rows, target.axes, predicted) for column in columns]
    table = pd.DataFrame(links, columns=list(ColumnLink._fields), dtype=float)
    suspect = np.array([*map(target.could_be_explained_by, columns)], bool) & table["outcome_p_value"].notna().values
    level = LEVEL / max(suspect.sum(), 1)
    warned = suspect & np.array([_explains_result(link, level) for link in links], bool)
    table = table.assign(
        column=[column.name for column in columns],
        kind=[column.kind for column in columns],
        # A share of a link that may be chance means nothing.
        share_left=table["share_left"].where(table["prediction_p_value"] <= LEVEL),
        warned=warned,
    ).sort_values(["warned", "outcome_p_value"], ascending=[False, True], kind="stable", ignore_index=True)
    shown = table[["column", "kind", "outcome_p_value", "expression_p_value", "share_left", "warned"]]
    return shown, _notes([(columns[at], links[at]) for at in np.flatnonzero(warned).tolist()], target)


def strong_links(columns: Sequence[SheetColumn], target: Target) -> list[Note]:
    """What the sheet shows before anything is predicted."""
    suspects = list(filter(target.could_be_explained_by, columns))
    links = [(column, link_of(column.values, bool(column.levels), target.rows, target.axes)) for column in suspects]
    level = SHEET_LEVEL / max(len(links), 1)
    return _notes([pair for pair in links if pair[1].outcome_p_value <= level and pair[1].explained >= STRONG], target)


def sheet_warnings(normalized: Cohort, sliced: SlicedOutcome, missing_values: Sequence[str] = ()) -> list[Note]:
    return strong_links(other_columns_of(normalized, sliced.variables, missing_values), Target.of(sliced))

"""Columns that nobody named, and that could explain an analysis's result.

Each is tied to the outcome, and to what expression predicts of it.
Everything comes from two matrices of sums of squares and products of the outcome's and the prediction's rows: what the
covariates leave, and what the covariates and the column leave.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml
from scipy.special import fdtrc, ndtri, stdtr

from sdaflow.cohort.checks.sheet import OTHER, SheetColumn, could_confound, is_batch, other_columns_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.io.grid import is_number
from sdaflow.stats.design import covariate_axes, mid_ranks, normal_scores, project_off

VANISHED = 1e-9  # of the squared length of a row that had length 1
MIN_DF = 5


class ColumnLink(NamedTuple):
    """All given the covariates, in the samples that have the column. NaN where the samples cannot tell."""

    outcome_p_value: float = np.nan
    explained: float = np.nan  # the column's share of the outcome's variance, adjusted for its degrees of freedom
    expression_p_value: float = np.nan  # of the column against the prediction, given the outcome too
    prediction_p_value: float = np.nan  # one-sided, of the prediction against the outcome
    share_left: float = np.nan  # of their covariance, once the column is a covariate


def unit_length(rows: Array) -> Array:
    """Centred, and of length 1. A constant row becomes zeros."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    lengths, largest = np.sqrt(np.vecdot(centred, centred))[:, None], max(rows.max(initial=0), -rows.min(initial=0))
    centred /= np.where(lengths > VANISHED * largest, lengths, np.inf)
    return np.asarray(centred)


def _whitening(products: Array) -> Array:
    """W with W products W' = I, and a row for each dimension that has not vanished."""
    values, vectors = np.linalg.eigh(products)
    kept = values > VANISHED
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)


def axes_of(rows: Array) -> Array:
    """Orthonormal rows with the span of `rows`, which are of length 1 at most."""
    return np.asarray(_whitening(rows @ rows.T) @ rows)


def z_values(rows: Array, outcome: Array, axes: Array) -> Array:
    """Each row's F-test against the outcome's rows, given the orthonormal axes, as the size of a normal deviate."""
    rest, outcome = project_off(unit_length(rows), axes), axes_of(project_off(unit_length(outcome), axes))
    df = rows.shape[1] - len(axes) - len(outcome)
    if not len(outcome) or df < 1:
        return np.zeros(len(rows))
    explained = ((rest @ outcome.T) ** 2).sum(axis=1)
    left = np.maximum(np.vecdot(rest, rest) - explained, VANISHED)
    p_values = fdtrc(len(outcome), df, explained / len(outcome) / (left / df))
    return np.asarray(-ndtri(np.maximum(p_values, np.finfo(float).tiny) / 2))


def group_sums(rows: Array, groups: Array) -> Array:
    """A column for each of the groups 0, 1, ..., none of which may be empty."""
    order = np.argsort(groups, kind="stable")
    return np.asarray(np.add.reduceat(rows[:, order], np.flatnonzero(np.diff(groups[order], prepend=-1)), axis=1))


def _off_column(rows: Array, axes: Array, values: Array, labels: bool) -> tuple[Array, int]:
    """What a column leaves of rows that are off the axes already, and the degrees of freedom that it takes."""
    if not labels:
        added = axes_of(project_off(unit_length(normal_scores(values)[None]), axes))
        return project_off(rows, added), len(added)
    # Taking out the groups' means spares an indicator for each group (Frisch, Waugh and Lovell).
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    both = np.vstack([rows, axes])
    both -= (group_sums(both, groups) / sizes)[:, groups]
    within = axes_of(both[len(rows) :])
    return project_off(both[: len(rows)], within), len(sizes) + len(within) - len(axes)


def _wilks_p_value(before: Array, after: Array, taken: int, left: int) -> float:
    """Rao's F for Wilks's L = det(after) / det(before). With one or two rows it is the exact F-test.

    F = (L^(-1/s) - 1) d2 / d1, with d1 = r taken, s^2 = (d1^2 - 4) / (r^2 + taken^2 - 5) for r rows, and
    d2 = s (left + (taken - r - 1) / 2) - d1 / 2 + 1.
    """
    whitening = _whitening(before)
    rank = len(whitening)
    if not rank or taken < 1 or left - rank < MIN_DF:
        return np.nan
    log_ratio = np.log(np.clip(np.linalg.eigvalsh(whitening @ after @ whitening.T), VANISHED, 1)).sum()
    numerator_df, squares = rank * taken, rank**2 + taken**2 - 5
    s = np.sqrt((numerator_df**2 - 4) / squares) if squares > 0 else 1
    denominator_df = s * (left + (taken - rank - 1) / 2) - numerator_df / 2 + 1
    return float(fdtrc(numerator_df, denominator_df, np.expm1(-log_ratio / s) * denominator_df / numerator_df))


def _given_first(products: Array, count: int) -> tuple[Array, int]:
    """What the first rows leave of the products of the others, and their rank."""
    shared = _whitening(products[:count, :count]) @ products[:count, count:]
    return products[count:, count:] - shared.T @ shared, len(shared)


def link_of(values: Array, labels: bool, outcome: Array, axes: Array, predicted: Array | None = None) -> ColumnLink:
    """Test a column against the outcome, and against what expression predicts of it.

    Parameters
    ----------
    values : ndarray of shape (n_samples,)
        NaN is unknown.
    labels : bool
        Whether the values are labels. Numbers enter as normal scores.
    outcome : ndarray of shape (n_rows, n_samples)
        The trend as one row, or a row for each class.
    axes : ndarray of shape (n_axes, n_samples)
        Orthonormal rows that span the intercept and the covariates.
    predicted : ndarray of shape (n_rows, n_samples), optional
        Each sample's, from a fit without it.

    Returns
    -------
    ColumnLink
    """
    rows, count = outcome if predicted is None else np.vstack([outcome, predicted]), len(outcome)
    if not (known := ~np.isnan(values)).all():
        values, rows, axes = values[known], rows[:, known], axes_of(axes[:, known])
    df = len(values) - len(axes)
    if df <= MIN_DF:
        return ColumnLink()
    rows = project_off(unit_length(rows), axes)
    rest, taken = _off_column(rows, axes, values, labels)
    before, after, left = rows @ rows.T, rest @ rest.T, df - taken
    own = np.s_[:count, :count]
    p_value = _wilks_p_value(before[own], after[own], taken, left)
    if np.isnan(p_value):
        return ColumnLink()
    link = ColumnLink(p_value, 1 - np.trace(after[own]) / left / (np.trace(before[own]) / df))
    if predicted is None or np.trace(before[count:, count:]) < VANISHED:
        return link

    (without, rank), (with_column, rank_left) = _given_first(before, count), _given_first(after, count)
    covariance = np.trace(before, count)
    correlation = covariance / np.sqrt(np.trace(before[own]) * np.trace(before[count:, count:]))
    t = correlation * np.sqrt((df - 1) / max(1 - correlation**2, VANISHED))
    return link._replace(
        expression_p_value=_wilks_p_value(without, with_column, taken - rank + rank_left, left - rank_left),
        prediction_p_value=float(stdtr(df - 1, -t)),
        share_left=max(np.trace(after, count) / left / (covariance / df), 0) if covariance > 0 else np.nan,
    )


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

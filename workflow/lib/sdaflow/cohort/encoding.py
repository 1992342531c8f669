"""Covariates as rows of numbers: one encoding for the tests, the predictors and further cohorts."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sdaflow.cohort.columns import FEW_LEVELS
from sdaflow.cohort.covariates import is_batch_like
from sdaflow.cohort.variables import Variables
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, Problems, examples
from sdaflow.io import limits
from sdaflow.outcomes.survival import COMPETING
from sdaflow.stats.design import column_labels, mid_ranks, project_off

MIN_DF = 10
RANK_TOLERANCE = 1e-6
NEARLY_ALL = 0.8  # of the variance of two classes: about one sample in twenty differs
BY_CHANCE = 1e-6
COPIES_OF_STRATA = 8  # of their rows, in double precision, that a later step holds


class CovariateEncoder:
    """Fitted on the first cohort's covariates, and applied to any table that is in that cohort's terms."""

    def __init__(self, first: pd.DataFrame) -> None:
        self._first = first

    def _rows(self, name: str, table: pd.DataFrame, stands_for: "pd.Series | None" = None) -> Array:
        """A number, or the indicator of each category but the first. NaN for what the first cohort lacks."""
        column, reference = table.get(name, pd.Series(np.nan, table.index)), self._first[name]
        if reference.dtype == "category":
            levels = pd.Index(reference.drop_duplicates().sort_values().astype(object))
            places = levels.get_indexer(column.astype(object))
            rows = np.where(places < 0, np.nan, np.arange(1, len(levels))[:, None] == places)
        else:
            rows = column.to_numpy(float)[None]
        if stands_for is not None and not stands_for.is_unique:
            rows = pd.DataFrame(rows.T, table.index).groupby(stands_for, sort=False).mean().to_numpy().T
        return rows

    def width(self, name: str | None) -> int:
        return len(self._rows(name, self._first)) if name is not None and name in self._first else 0

    def terms(self, table: pd.DataFrame, stands_for: "pd.Series | None" = None) -> Array:
        """For the predictors: on the first cohort's mean and spread. What is unknown counts as average."""
        blocks = [np.empty((0, len(table) if stands_for is None else stands_for.nunique()))]
        for name in self._first:
            reference = self._rows(name, self._first)
            centred = self._rows(name, table, stands_for) - reference.mean(axis=1, keepdims=True)
            spread = reference.std(axis=1, keepdims=True)
            blocks.append(np.nan_to_num(centred / np.where(spread, spread, 1)))
        return np.vstack(blocks)

    def unit_rows(self, name: str, stands_for: "pd.Series | None" = None) -> Array:
        """For the tests: one of the fitted columns, centred and of unit length."""
        rows = self._rows(name, self._first, stands_for)
        rows = rows - rows.mean(axis=1, keepdims=True)
        return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny))


def _strata_rows(variables: Variables) -> Array:
    """Matched sets lie within cohorts, so the last column says it all."""
    strata = variables.strata
    if strata.columns.empty:
        return np.empty((0, len(strata)))
    name = strata.columns[-1]
    if (needed := COPIES_OF_STRATA * 8 * strata[name].nunique() * len(strata)) > limits.memory_bytes():
        raise InputError(
            f"the {strata[name].nunique():,} sets of '{name}' are each a covariate, and would need about "
            f"{needed / 1e9:,.1f} GB of memory. There are {limits.memory_bytes() / 1e9:,.1f} GB. Use a larger machine, "
            "or list what the samples were matched on in `covariates` instead."
        )
    return CovariateEncoder(strata).unit_rows(name)


def _covariate_rows(variables: Variables) -> dict[str, Array]:
    encoder = CovariateEncoder(variables.covariates)
    return {name: encoder.unit_rows(name, variables.stands_for) for name in variables.covariates}


def allowed_for(variables: Variables) -> Array:
    """All rows, unchecked: in a further cohort, a covariate may well be constant."""
    return np.vstack([_strata_rows(variables), *_covariate_rows(variables).values()])


def _axes(rows: Array) -> Array:
    """Orthonormal rows with the same span, from rows of at most unit length."""
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(axes[lengths > RANK_TOLERANCE])


def _less_means(rows: Array, labels: Array | None) -> Array:
    """Of each stratum. A row that is constant within them becomes exactly zero."""
    if labels is None or not len(rows):
        return rows
    rest = rows - pd.DataFrame(rows.T).groupby(labels).transform("mean").to_numpy().T
    return np.asarray(rest * (np.linalg.norm(rest, axis=1, keepdims=True) > RANK_TOLERANCE))


def _inseparable(name: str, outcome: str) -> str:
    return (
        f"'{name}' and the outcome '{outcome}' cannot be told apart: it determines the outcome. Whatever differs "
        "between its groups would pass for a finding, and no setting can mend that. It "
        "takes samples of different outcomes that were measured together."
    )


def _outcome_parts(outcome: pd.DataFrame) -> dict[str, Array]:
    """The rows that no covariate may determine, under their names in a message. An entry is no part of it."""
    encoder, (first, *others) = CovariateEncoder(outcome), outcome.columns
    parts = {"the outcome itself": encoder.unit_rows(first)}
    if others:
        parts[f"the outcome's event '{others[0]}'"] = encoder.unit_rows(others[0])
    if COMPETING in others:
        parts["the outcome's competing event"] = encoder.unit_rows(COMPETING)
    return {what: rows for what, rows in parts.items() if rows.any()}


def _determined(parts: dict[str, Array], axes: Array) -> str | None:
    """The part of which the orthonormal `axes` leave nothing."""
    return next((what for what, own in parts.items() if np.linalg.norm(project_off(own, axes)) < RANK_TOLERANCE), None)


def _in_same_order(parts: dict[str, Array], rows: Array) -> str | None:
    """The part whose order a covariate repeats or reverses, as its logarithm would."""
    orders = [mid_ranks(row).tobytes() for row in (rows[0], -rows[0])] if len(rows) == 1 else []
    return next((what for what, own in parts.items() if len(own) == 1 and mid_ranks(own[0]).tobytes() in orders), None)


def _is_cut_from(steps: Array, values: Array) -> bool:
    """Whether each group in `steps` has a range of `values` to itself, and chance could hardly have done that."""
    sizes = np.bincount(labels := column_labels(steps))
    ranges = pd.Series(values).groupby(labels).agg(["min", "max"]).sort_values("min").to_numpy()
    log_chance = gammaln(len(sizes) + 1) + gammaln(sizes + 1).sum() - gammaln(len(values) + 1)
    return bool(log_chance < np.log(BY_CHANCE) and (ranges[1:, 0] > ranges[:-1, 1]).all())


def _nearly_determines(rows: Array, own: Array, has_classes: bool) -> bool:
    """A copy with a few changes, the score that the classes were cut from, or numbers cut into classes."""
    if has_classes:
        n, axes = own.shape[1], _axes(rows)
        explained = 1 - np.sum(project_off(own, axes) ** 2) / len(own) * (n - 1) / (n - 1 - len(axes))
        is_copy = explained > NEARLY_ALL and len(np.unique(rows[0])) <= 2
        return bool(is_copy or (len(rows) == 1 and _is_cut_from(own, rows[0])))
    return len(np.unique(rows[0])) <= FEW_LEVELS and _is_cut_from(rows, own[0])


def _repeats_outcome(name: str, rows: Array, parts: dict[str, Array]) -> list[Note]:
    for what, own in parts.items():
        if _nearly_determines(rows, own, len(np.unique(own[0])) == 2):
            text = (
                f"The covariate '{name}' all but determines {what.removesuffix(' itself')}. If it was derived from "
                "the outcome, or the outcome from it, it leaves the probes nothing to explain: remove it from "
                "`covariates`."
            )
            return [Note("covariates", text, warning=True, items=[name], code="covariate_repeats_outcome")]
    return []


def covariate_matrix(variables: Variables) -> tuple[Array, list[Note]]:
    """The rows that every test allows for: the strata, and each covariate that adds to them.

    Returns
    -------
    rows : ndarray of shape (n_rows, n_samples)
    notes : list of Note

    Raises
    ------
    InputError
        For each covariate that is constant, collinear with others, or the outcome again.
    """
    outcome, problems, described, warnings = variables.outcome, Problems(), [], list[Note]()
    kept, n = [_strata_rows(variables)], len(outcome)
    within = variables.strata.columns[-1] if len(kept[0]) else None
    labels = None if within is None else pd.factorize(variables.strata[within])[0]
    # All is judged within the strata, which may be thousands, by taking their means off.
    whole = _outcome_parts(outcome)
    parts, axes = {what: _less_means(rows, labels) for what, rows in whole.items()}, np.empty((0, n))
    # Of survival it is the event that must differ: a case and its controls may share their time.
    needed = [what for what in parts if "competing" not in what][-1]
    if not parts[needed].any():
        raise InputError(
            f"{needed.replace('itself', repr(outcome.columns[0]))} never differs within a set of '{within}', so "
            "there is nothing to compare. If these are one person's samples, see `visits` and `visit: mean`."
        )
    parts = {what: rows for what, rows in parts.items() if rows.any()}
    for at, (name, rows) in enumerate(_covariate_rows(variables).items()):
        column, fault, rest = variables.covariates[name], "", _less_means(rows, labels)
        wider = np.vstack([axes, _axes(project_off(rest, axes))])
        if column.nunique() < 2:
            fault = "" if name == variables.batch else f"is constant: every sample analysed has '{column.iloc[0]}'"
        elif within and not rest.any():
            described.append(f"{name} (the same within each {within})")
        elif n - 1 - len(kept[0]) - len(wider) < MIN_DF:
            fault = f"takes {len(rows)} degrees of freedom, which leaves too few of the {n} samples"
        elif part := _determined(parts, wider) or _in_same_order(whole, rows):
            if name == variables.batch or is_batch_like(name):
                problems.found.append(_inseparable(name, outcome.columns[0]))
            else:
                fault = f"is {part}, or determines it"
        elif name in outcome:
            fault = "is the outcome itself, or determines it"
        elif len(wider) == len(axes):
            fault = f"is collinear with {examples(variables.covariates.columns[:at])}, so it adds nothing"
        else:
            kept, axes = [*kept, rows], wider
            kind = f"{len(rows) + 1} categories" if column.dtype == "category" else "numeric"
            described.append(f"{name} ({kind})")
            warnings += [] if name == variables.batch else _repeats_outcome(name, rows, whole)
        if fault:
            where = "`normalize.batch`" if name == variables.batch else "`covariates`"
            problems.found.append(f"the covariate '{name}' {fault}. Remove it from {where}.")
    problems.raise_any()
    note = Note("covariates", f"Covariates: {', '.join(described) or 'none'}.", code="covariates")
    return np.vstack(kept), [note, *warnings]

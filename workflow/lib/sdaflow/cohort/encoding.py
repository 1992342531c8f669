"""Covariates as rows of numbers: one encoding for the tests, the predictors and further cohorts."""

import numpy as np
import pandas as pd

from sdaflow.cohort.covariates import is_batch_like
from sdaflow.cohort.variables import Variables
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, Problems, examples

MIN_DF = 10
RANK_TOLERANCE = 1e-6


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
    return CovariateEncoder(strata).unit_rows(strata.columns[-1])


def _covariate_rows(variables: Variables) -> dict[str, Array]:
    encoder = CovariateEncoder(variables.covariates)
    return {name: encoder.unit_rows(name, variables.stands_for) for name in variables.covariates}


def allowed_for(variables: Variables) -> Array:
    """All rows, unchecked: in a further cohort, a covariate may well be constant."""
    return np.vstack([_strata_rows(variables), *_covariate_rows(variables).values()])


def _rank(*blocks: Array) -> int:
    rows = np.vstack(blocks)
    return int(np.linalg.matrix_rank(rows, tol=RANK_TOLERANCE)) if len(rows) else 0


def _inseparable(name: str, outcome: str) -> str:
    return (
        f"'{name}' and the outcome '{outcome}' cannot be told apart: it determines the outcome. Whatever differs "
        "between its groups would pass for a finding, and no setting can mend that. It "
        "takes samples of different outcomes that were measured together."
    )


def covariate_matrix(variables: Variables) -> tuple[Array, list[Note]]:
    """The rows that every test allows for: the strata, and each covariate that adds to them."""
    outcome, problems, described = variables.outcome, Problems(), []
    response, matrix = CovariateEncoder(outcome).unit_rows(outcome.columns[0]), _strata_rows(variables)
    n, strata = len(outcome), matrix
    if len(strata) and _rank(strata, response) == len(strata):
        raise InputError(
            f"the outcome '{outcome.columns[0]}' never differs within a set of '{variables.strata.columns[-1]}', so "
            "there is nothing to compare. If these are one person's samples, see `visits` and `visit: mean`."
        )
    for name, rows in _covariate_rows(variables).items():
        column, earlier = (
            variables.covariates[name],
            list(variables.covariates)[: variables.covariates.columns.get_loc(name)],
        )
        fault, rank = "", _rank(matrix, rows)
        if column.nunique() < 2:
            fault = "" if name == variables.batch else f"is constant: every sample analysed has '{column.iloc[0]}'"
        elif len(strata) and _rank(strata, rows) == len(strata):
            described.append(f"{name} (the same within each {variables.strata.columns[-1]})")
        elif n - 1 - rank < MIN_DF:
            fault = f"takes {len(rows)} degrees of freedom, which leaves too few of the {n} samples"
        elif name in outcome or _rank(matrix, rows, response) == rank:
            if name == variables.batch or is_batch_like(name):
                problems.found.append(_inseparable(name, outcome.columns[0]))
            else:
                fault = "is the outcome itself, or determines it"
        elif rank == _rank(matrix):
            fault = f"is collinear with {examples(earlier)}, so it adds nothing"
        else:
            matrix = np.vstack([matrix, rows])
            described.append(
                f"{name} ({len(rows) + 1} categories)" if column.dtype == "category" else f"{name} (numeric)"
            )
        if fault:
            where = "`normalize.batch`" if name == variables.batch else "`covariates`"
            problems.found.append(f"the covariate '{name}' {fault}. Remove it from {where}.")
    problems.raise_any()
    return matrix, [Note("covariates", f"Covariates: {', '.join(described) or 'none'}.", code="covariates")]

"""An analysis's covariates, as rows of a model matrix."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.sample_choice import sample_column
from sdaflow.cohort.variables import categories, holds_numbers, numbers
from sdaflow.common.account import Note
from sdaflow.common.arrays import Array
from sdaflow.config.cohort import Question
from sdaflow.errors import Problems, examples, suggest

_CODED = re.compile(r"(.*[\W_])?(batch|plate|site|cent(er|re)|chip|lane)([\W_]?(id|no|number))?", re.IGNORECASE)
MIN_DF = 10


def is_batch_like(name: str) -> bool:
    """Such a column's numbers are labels."""
    return bool(_CODED.fullmatch(name))


def read_covariates(cohort: AnnData, question: Question) -> dict[str, "pd.Series"]:
    """A batch whose means were removed comes first, so that its degrees of freedom are counted."""
    batch = cohort.uns.get("batch")
    found = {batch: categories(cohort.obs[batch])} if batch in cohort.obs else {}
    problems, declared = Problems(), {name.casefold() for name in question.categorical}
    for name in question.categorical:
        if name.casefold() not in map(str.casefold, question.covariates):
            problems.found.append(
                f"`categorical` lists '{name}', which is no covariate. {suggest(name, question.covariates)}"
            )
    for name in question.covariates:
        with problems.collect():
            column = sample_column(cohort, name)
            coded = name.casefold() in declared or is_batch_like(name) or column.dtype == "category"
            if coded or not holds_numbers(column, question.missing_values):
                found.setdefault(column.name, categories(column, question.missing_values))
            else:
                advice = " If they are categories, list the column in `categorical`."
                found.setdefault(column.name, numbers(column, question.missing_values, advice))
    problems.raise_any()
    return found


def _rows(column: "pd.Series") -> Array:
    if column.dtype == "category":
        codes = column.cat.codes.to_numpy()
        rows = np.asarray(np.unique(codes)[1:, None] == codes, float)
    else:
        rows = column.to_numpy(float)[None]
    rows = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _rank(*blocks: Array) -> int:
    rows = np.vstack(blocks)
    return int(np.linalg.matrix_rank(rows, tol=1e-6)) if len(rows) else 0


def covariate_matrix(covariates: pd.DataFrame, outcome: pd.DataFrame, batch: str | None) -> tuple[Array, list[Note]]:
    n, problems, described = len(outcome), Problems(), []
    matrix, response = np.empty((0, n)), _rows(outcome.iloc[:, 0])
    for name, column in covariates.items():
        rows, earlier = _rows(column), list(covariates)[: list(covariates).index(name)]
        fault = ""
        if column.nunique() < 2:
            fault = "" if name == batch else f"is constant: every sample analysed has '{column.iloc[0]}'"
        elif n - 1 - _rank(matrix, rows) < MIN_DF:
            fault = f"takes {len(rows)} degrees of freedom, which leaves too few of the {n} samples"
        elif name in outcome or _rank(matrix, rows, response) == _rank(matrix, rows):
            fault = "is the outcome itself, or determines it"
        elif _rank(matrix, rows) == _rank(matrix):
            fault = f"is collinear with {examples(earlier)}, so it adds nothing"
        else:
            matrix = np.vstack([matrix, rows])
            described.append(
                f"{name} ({len(rows) + 1} categories)" if column.dtype == "category" else f"{name} (numeric)"
            )
        if fault:
            where = "`normalize.batch`" if name == batch else "`covariates`"
            problems.found.append(f"the covariate '{name}' {fault}. Remove it from {where}.")
    problems.raise_any()
    return matrix, [Note("covariates", f"Covariates: {', '.join(described) or 'none'}.")]

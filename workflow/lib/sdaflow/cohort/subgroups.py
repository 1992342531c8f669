"""The columns under `subgroups`, each as groups to show and as rows to test."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import is_listed, sample_column
from sdaflow.cohort.covariates import read_covariates
from sdaflow.cohort.outcome import reference_first
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.variable import Variable
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.question import Question
from sdaflow.errors import InputError, Problems, examples
from sdaflow.stats.design import CLIP, unit_rows
from sdaflow.stats.interactions import FEW_VALUES
from sdaflow.stats.scores import equal_slices, indicators

PARTS = 3  # in which other numbers are shown
MOST_GROUPS = 50
# A smaller group gets no estimate, and no part in the test.
FEWEST_SAMPLES = 5


class Subgroups(NamedTuple):
    """One column.

    Attributes
    ----------
    column : str
    labels : list of str
    codes : ndarray of shape (n_samples,)
        Each sample's place in `labels`, or -1 where the column has no value.
    numbers : ndarray of shape (n_samples,), optional
        The values of a column of numbers, which are tested as they are, however they are shown.
    """

    column: str
    labels: list[str]
    codes: Array
    numbers: Array | None

    @classmethod
    def of(cls, values: "pd.Series") -> "Subgroups":
        codes, levels = pd.factorize(values, sort=True)
        if values.dtype == "category":
            return cls(str(values.name), list(map(str, levels)), codes, None)
        numbers, known = values.to_numpy(float), codes >= 0
        if len(levels) > FEW_VALUES:
            codes[known] = np.unique(equal_slices(numbers[known], PARTS), return_inverse=True)[1]
        ends = [(numbers[codes == code].min(), numbers[codes == code].max()) for code in range(codes.max() + 1)]
        apart = (it for it in range(4, 17) if all(f"{a[1]:.{it}g}" != f"{b[0]:.{it}g}" for a, b in pairwise(ends)))
        digits = next(apart, 17)
        labels = [" to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in own)) for own in ends]
        return cls(str(values.name), labels, codes, numbers)

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.labels))

    @property
    def estimated(self) -> Array:
        """The groups that are large enough."""
        return np.flatnonzero(self.sizes >= FEWEST_SAMPLES)

    def tested(self) -> tuple[Array, Array]:
        """A mask of the samples in the test, and for those the rows whose products with a value are tested."""
        if self.numbers is not None:
            return self.codes >= 0, np.clip(unit_rows(self.numbers[None, self.codes >= 0]), -CLIP, CLIP)
        inside = np.isin(self.codes, self.estimated)
        return inside, indicators(self.codes[inside])[1:]


def in_order(values: "pd.Series", cohort: Cohort) -> "pd.Series":
    """A column's groups in the order of an outcome's classes: as the file has them, or with placebo before drug."""
    if values.dtype != "category" or values.name not in cohort.obs:
        return values
    written = cohort.obs[values.name]
    ordered = reference_first(Variable(written, values), cohort.sample_files)[0].values
    return ordered.cat.as_ordered() if written.dtype == "category" and written.cat.ordered else ordered


def _values(cohort: Cohort, sliced: SlicedOutcome, question: Question, name: str) -> tuple["pd.Series", list[Note]]:
    """Read as a covariate would be."""
    column = sample_column(cohort, name)
    if column.name in sliced.description["columns"]:
        raise InputError(f"`subgroups` lists '{column.name}', which is the outcome itself.")
    if column.name in sliced.variables:
        return sliced.variables[column.name], []
    categorical, numeric = ([name] * is_listed(column, names) for names in (question.categorical, question.numeric))
    alone = replace(question, covariates=[name], signatures={}, categorical=categorical, numeric=numeric)
    variable = read_covariates(cohort, alone)[column.name]
    return variable.values[sliced.samples], variable.warnings(sliced.samples, "covariates")


def _notes(groups: Subgroups, samples: pd.Index) -> list[Note]:
    name, notes = groups.column, []
    if len(groups.labels) > MOST_GROUPS:
        raise InputError(
            f"`subgroups` lists '{name}', which has {len(groups.labels):,} groups, over the {MOST_GROUPS} allowed. "
            "If these are numbers, list it in `numeric`."
        )
    if len(groups.estimated) < 2:
        text = f"'{name}' has no two groups of {FEWEST_SAMPLES} analysed samples or more, so `subgroups` compares none."
        return [Note("covariates", text, warning=True, items=[name], code="subgroups_too_small")]
    if small := [label for label, size in zip(groups.labels, groups.sizes, strict=True) if size < FEWEST_SAMPLES]:
        text = f"Under {FEWEST_SAMPLES} samples have {examples(small)} in '{name}', too few for an effect of their own."
        notes.append(Note("covariates", text, items=small, code="subgroup_too_small"))
    if lacking := list(samples[groups.codes < 0]):
        text = f"{len(lacking):,} samples have no '{name}'. They are analysed, but are in none of its subgroups."
        notes.append(Note("covariates", text, items=lacking, code="subgroup_unknown"))
    return notes


def read_subgroups(cohort: Cohort, sliced: SlicedOutcome, question: Question) -> tuple[list[Subgroups], list[Note]]:
    """The column of `modified_by`, and those of `subgroups`, in the analysed samples. The matrix is not needed."""
    found, notes, problems = dict[str, Subgroups](), [], Problems()
    for name in filter(None, [question.modified_by, *question.subgroups]):
        with problems.collect():
            values, warnings = _values(cohort, sliced, question, name)
            if values.name not in found:
                found[values.name] = groups = Subgroups.of(in_order(values, cohort))
                notes += [*warnings, *_notes(groups, sliced.samples)]
    problems.raise_any()
    return list(found.values()), notes

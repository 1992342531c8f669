"""Effects that differ between groups of samples.

`subgroups` gives each finding's effect in each group of some columns, and the test of a difference. `modified_by` turns
the outcome into one whose analysis lists the probes with an effect that differs.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import AlignedCohort
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import is_listed, sample_column
from sdaflow.cohort.covariates import read_covariates
from sdaflow.cohort.encoding import CovariateEncoder
from sdaflow.cohort.outcome import reference_first
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.variable import Variable
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Procedure, Question
from sdaflow.config.tables import SUBGROUPS
from sdaflow.errors import InputError, Problems, TooLittleDataError, examples
from sdaflow.io.header import find_column
from sdaflow.outcomes.modified import Modified
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.discovery import Prepared, fit_sure_probes, outcome_set_of
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.stats.design import CLIP, Design, centred_within, make_design, name_keys, new_axes, project_off, unit_rows
from sdaflow.stats.effects import UNKNOWN
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.interactions import (
    FEW_VALUES,
    group_effects,
    interaction_p_value,
    modified_outcome,
    modifier_groups,
    null_residuals,
)
from sdaflow.stats.ridge import left_out_prediction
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


def _rows(
    outcome: Outcome, value: Array, covariates: Array, target: int, groups: Subgroups
) -> Iterator[dict[str, Any]]:
    effects, p_value = {}, np.nan
    if len(estimated := groups.estimated):
        inside = np.isin(groups.codes, estimated)
        members = np.asarray(estimated[:, None] == groups.codes[inside], float)
        fitted = group_effects(outcome.take(inside), value[inside], members, covariates[:, inside], target)
        effects = dict(zip(estimated.tolist(), fitted, strict=True))
    if len(estimated) > 1:
        inside, modifiers = groups.tested()
        p_value = interaction_p_value(outcome.take(inside), value[inside], modifiers, covariates[:, inside], target)
    for code, (label, size) in enumerate(zip(groups.labels, groups.sizes, strict=True)):
        yield {
            "column": groups.column,
            "value": label,
            "samples": size,
            **outcome.reported(effects.get(code, UNKNOWN)),
            "unit": outcome.unit(target),
            "interaction_p_value": p_value,
            "class": outcome.target_names[target],
        }


def _q_values(table: pd.DataFrame, chosen_by: str | None, findings: pd.DataFrame) -> "pd.Series":
    """Over all findings and columns together. Findings were chosen by a difference in `chosen_by`, among all probes."""
    pairs = table.groupby(["finding_id", "column"], sort=False)["interaction_p_value"]
    tests = pairs.first().dropna().drop(chosen_by or "", level="column", errors="ignore")
    q_values = pd.Series(benjamini_hochberg(tests.to_numpy()), tests.index, float)
    own = q_values.reindex(pd.MultiIndex.from_frame(table[["finding_id", "column"]])).set_axis(table.index)
    return own.mask(table["column"] == chosen_by, table["finding_id"].map(findings.set_index("finding_id")["q_value"]))


def add_subgroups(results: FittedAnalysis) -> None:
    """The findings keep their weights and their scale in every group. It needs the scores and the effects."""
    findings, sliced = results.findings, results.sliced
    columns, _ = read_subgroups(results.cohort, sliced, results.first.question)
    if findings.empty or not columns:
        return
    outcome, scores = sliced.outcome.unmodified, results.scores[: len(sliced.samples)]
    targets = [outcome.target_names.index(name) for name in findings["class"]]
    table = pd.DataFrame(
        {"finding_id": name, **row}
        for name, target in zip(findings["finding_id"], targets, strict=True)
        for groups in columns
        for row in _rows(outcome, np.nan_to_num(scores[name].to_numpy(float)), sliced.covariates, target, groups)
    )
    modifier = sliced.description.get("modified_by")
    table["interaction_q_value"] = _q_values(table, modifier, findings)
    results.subgroups = table[list(SUBGROUPS.columns)].astype(SUBGROUPS.columns)
    differing = table[(table["interaction_q_value"] <= results.settings["fdr"][0]) & (table["column"] != modifier)]
    if len(differing):
        named = examples((differing["finding_id"] + " by " + differing["column"]).unique())
        text = f"An effect differs between subgroups: {named}."
        results.add_notes([Note("findings", text, items=list(differing["finding_id"].unique()), code="effect_differs")])


# In each group: of samples, of each class, or of events.
FEWEST = 10
# The shared effects take at most one term for so many samples, cases or events.
SAMPLES_A_TERM = 5
LEAST_WEIGHT = 1e-3


def _refuse_unfit(outcome: Modified, column: "pd.Series") -> None:
    base, name = outcome.base, outcome.name
    if len(base.targets()) > 1:
        raise InputError(
            f"`modified_by` needs an outcome of numbers, two classes or survival: among the {len(base.levels)} classes "
            f"of '{base.title}' an effect has no one size to compare. Keep two by `subset`, or use `subgroups`."
        )
    if column.dtype == "category" and not column.cat.ordered and column.nunique() > 2:
        raise InputError(
            f"`modified_by` compares two groups, or follows numbers, but '{name}' has {column.nunique()} without an "
            f"order ({examples(column.drop_duplicates().sort_values().astype(str))}). Keep two by `subset`, in an "
            "analysis for each pair, or use `subgroups`."
        )
    if base.sets is not None and centred_within(base.sets, outcome.modifier).round(9).any():
        raise InputError(
            f"`modified_by` cannot test '{name}', which differs within the matched sets: a comparison within a set "
            "cancels the difference that it looks for. Leave out `matched_by`, or use `subgroups`."
        )
    what = base.informative_name
    # Numbers that are nearly all the same are two groups too.
    common = outcome.modifier == pd.Series(outcome.modifier).mode()[0]
    for inside in (~common, common) if outcome.pair else (~common,):
        if (count := base.take(inside).informative) < FEWEST:
            where = f"is {'' if inside is common else 'not '}{column[common].iloc[0]}"
            raise TooLittleDataError(
                f"`modified_by` needs at least {FEWEST} {what} in each group, and there are {count} where '{name}' "
                f"{where}. With fewer, one odd sample can make a finding."
            )


def _shared_effects(design: Design, keys: Array, outcome: Outcome) -> Array:
    """Rows for what explains the outcome in all groups alike.

    They are the trend's part of the outcome set, and last the broad background that those probes leave.
    """
    scores = outcome.scores(outcome.slice_labels(5))
    prepared = Prepared.of_design(design, keys, scores)
    outcome_set = outcome_set_of(prepared, Procedure(), fit_sure_probes(prepared, Procedure()))
    assert outcome_set is not None and prepared.spectrum is not None
    probes = outcome_set.parts[0]
    rows = np.asarray(design.x[probes[: outcome.informative // SAMPLES_A_TERM]], float)
    rest = project_off(scores.leading, np.vstack([design.covariates, new_axes(rows, design.covariates)]))
    return np.vstack([rows, unit_rows(left_out_prediction(prepared.spectrum, rest, design.covariates))])


def _modified(outcome: Modified, design: Design, keys: Array, table: pd.DataFrame) -> tuple[Modified, int]:
    """With its values, and the number of probes with a shared effect. `table` has the covariates.

    The modifier is centred on what the other covariates and the shared probes predict of it, so that the shape of
    their effects need not be right. All probes would not do: sex, for one, is predicted without error.
    """
    base, modifier = outcome.base, np.clip(unit_rows(outcome.modifier), -CLIP, CLIP)
    shared = _shared_effects(design, keys, base)
    given = np.vstack([design.covariates[1:], shared])
    has_groups = len(np.unique(outcome.modifier)) <= FEW_VALUES
    residuals, weights = null_residuals(base, given, outcome.modifier if has_groups else None)
    others = table.drop(columns=outcome.name)
    rows = [CovariateEncoder(others).terms(others), shared]
    if base.stratum is not None and centred_within(base.stratum, modifier).round(9).any():
        rows.append(indicators(base.stratum))
    product = modified_outcome(residuals, weights, modifier, np.vstack(rows))
    groups = modifier_groups(outcome.modifier)
    weights = np.sqrt(np.maximum(np.bincount(groups, product**2) / np.bincount(groups), LEAST_WEIGHT**2))[groups]
    return replace(outcome, values=product / weights, weights=weights), len(shared) - 1


def with_modifier(cohort: Cohort, sliced: SlicedOutcome, modified_by: str) -> SlicedOutcome:
    """Replace the outcome's scores by those of the modified outcome.

    Parameters
    ----------
    cohort : Cohort
        With its matrix, in which the shared effects are found.
    sliced : SlicedOutcome
        Its covariates include the modifier.
    modified_by : str

    Returns
    -------
    SlicedOutcome
        Its `outcome` is `Modified`.
    """
    name = find_column(modified_by, sliced.description["covariates"])
    assert name is not None and cohort.X.size, "the modifier is a covariate, and the matrix is needed"
    sliced = replace(
        sliced,
        variables=sliced.variables.assign(**{name: in_order(sliced.variables[name], cohort)}),
        description=sliced.description | {"modified_by": name, "basis": ["modified outcome"]},
    )
    outcome = sliced.outcome
    assert isinstance(outcome, Modified)
    _refuse_unfit(outcome, sliced.variables[name])
    values = sliced.values_in(cohort).T
    design = make_design(values, sliced.covariates, transform=sliced.transform, cohorts=sliced.cohorts)
    table = sliced.variables[sliced.description["covariates"]]
    outcome, shared = _modified(outcome, design, name_keys(cohort.var_names), table)
    text = (
        f"The findings are those whose effect on {outcome.base.title} differs by '{name}' ({outcome.contrast}). "
        f"Probes with an effect that all share ({shared}), and the broad background, were allowed for first."
    )
    spreads = pd.Series(outcome.weights).groupby(modifier_groups(outcome.modifier)).first().tolist()
    return replace(
        sliced,
        description=sliced.description | {"modifier_weights": spreads},
        scores=outcome.scores(),
        notes=[*sliced.notes, Note("outcome", text, code="modified_by")],
    )


def modified_in(outcome: Outcome, second: AlignedCohort) -> AlignedCohort:
    """A replication cohort with a modified outcome of its own, for the first cohort's `outcome`. Any other stays."""
    if not isinstance(outcome, Modified):
        return second
    table = second.variables.table[list(second.variables.covariates)]
    if outcome.name not in table:
        raise TooLittleDataError(f"it has no '{outcome.name}', which `modified_by` names.")
    column, first = table[outcome.name], second.first.variables[outcome.name]
    if first.dtype == "category":
        if len(others := column[~column.isin(first.unique())].unique()):
            raise TooLittleDataError(
                f"its '{outcome.name}' has {examples(others)}, which the first cohort lacks. `values` can respell them."
            )
        column = column.astype(object).astype(first.dtype)
    own = Modified.of(second.outcome, second.outcome.values, column, first=first)
    _refuse_unfit(own, column)
    design = make_design(second.x, second.covariates[1:], transform="values")
    return replace(second, outcome=_modified(own, design, name_keys(second.first.samples.var_names), table)[0])

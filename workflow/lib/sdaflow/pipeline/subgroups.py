"""subgroups.tsv: each finding's effect in each group of some columns, and the test of a difference."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.subgroups import Subgroups, read_subgroups
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.tables import SUBGROUPS
from sdaflow.errors import examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.stats.effects import UNKNOWN
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.interactions import group_effects, interaction_p_value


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

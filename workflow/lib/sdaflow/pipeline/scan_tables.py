"""A scan's tables, from those of its outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE
from sdaflow.common.notes import Note
from sdaflow.pipeline.plan_scan import Reading
from sdaflow.results import empty_table

FOLLOWS = 0.05  # the p-value below which a column counts as following an outcome


def stacked(finished: Mapping[str, Mapping[str, pd.DataFrame]], name: str) -> pd.DataFrame:
    """An analysis's table, with `outcome` in front."""
    tables = [one[name].assign(outcome=it) for it, one in finished.items() if len(one[name])]
    table = pd.concat(tables or [empty_table(name).assign(outcome=pd.Series(dtype=object))], ignore_index=True)
    return table[["outcome", *table.columns.drop("outcome")]]


def outcomes_table(
    readings: Mapping[str, Reading], verdicts: pd.DataFrame, findings: pd.DataFrame, notes: Mapping[str, list[Note]]
) -> pd.DataFrame:
    """`verdicts` has the outcomes that were tested, strongest first. The others follow them."""
    names = [*verdicts.index, *(name for name in readings if name not in verdicts.index)]
    listed = findings.groupby("outcome", sort=False)["name"]
    columns: dict[str, Any] = {
        "outcome": names,
        "outcome_type": [readings[name].outcome_type for name in names],
        "samples": [readings[name].samples for name in names],
        **{column: verdicts[column].reindex(names).to_numpy() for column in ("p_value", "q_value")},
        "selected": verdicts["selected"].reindex(names, fill_value=False).to_numpy(),
        "findings": listed.size().reindex(names, fill_value=0).to_numpy(),
        "best_finding": listed.first().reindex(names, fill_value="").to_numpy(object),
        "problem": [readings[name].problem for name in names],
        "warnings": [" ".join(note.text for note in notes[name]) for name in names],
    }
    return pd.DataFrame(columns)


def gene_of(findings: pd.DataFrame, var: pd.DataFrame) -> "pd.Series":
    """That of a probe, of a gene's probes or of a signal's lead; the probe's id where it has none. Else empty."""
    leads = findings["lead_probe"].to_numpy(object)
    genes = var[GENE].loc[leads].to_numpy(object) if GENE in var else leads
    is_one_gene = findings["level"].isin(["probe", "signal"]) | (findings["kind"] == "genes")
    return pd.Series(np.where(is_one_gene, np.where(genes == "", leads, genes), ""), findings.index, dtype=object)


def genes_table(findings: pd.DataFrame, var: pd.DataFrame) -> pd.DataFrame:
    """A gene counts once for an outcome, with the direction of its strongest finding."""
    rows = findings.assign(gene=gene_of(findings, var), rising=findings["effect"] > 0, falling=findings["effect"] < 0)
    rows = rows[rows["gene"] != ""].drop_duplicates(["gene", "outcome"])
    rows = rows.iloc[np.argsort(-rows["effect"].abs().fillna(0).to_numpy(), kind="stable")]
    table = rows.groupby("gene", sort=False).agg(
        outcomes=("outcome", "size"),
        rising=("rising", "sum"),
        falling=("falling", "sum"),
        found_for=("outcome", ";".join),
    )
    return table.sort_values("outcomes", ascending=False, kind="stable").reset_index()


def columns_table(weighed: pd.DataFrame) -> pd.DataFrame:
    """From each outcome's other columns: for each column, the outcomes that it follows and those it could explain."""
    rows = weighed.assign(
        follows=weighed["outcome_p_value"] <= FOLLOWS, explained=weighed["outcome"].where(weighed["warned"])
    )
    table = rows.groupby("column").agg(
        kind=("kind", "first"),
        compared=("outcome", "size"),
        follows=("follows", "sum"),
        warned=("warned", "sum"),
        warned_for=("explained", lambda names: ";".join(names.dropna())),
    )
    return table.sort_values(["warned", "follows"], ascending=False, kind="stable").reset_index()

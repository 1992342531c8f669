"""A scan's tables, from those of its outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE
from sdaflow.common.notes import Note
from sdaflow.pipeline.plan_scan import Reading
from sdaflow.results import Associations, empty_table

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


def _members(findings: pd.DataFrame, var: pd.DataFrame, associations: Mapping[str, Associations]) -> pd.DataFrame:
    """A row for each probe of a finding that is no program. A lead has the finding's direction, and others their own."""
    rows = findings[findings["level"] != "program"]
    rows = rows.assign(probe=rows["members"].str.split(";")).explode("probe", ignore_index=True)
    rows["position"] = var.index.get_indexer(pd.Index(rows["probe"]))
    rows = rows[(rows["position"] >= 0) | (rows["level"] == "probe")]  # an id can hold a semicolon itself
    rows["probe"] = rows["probe"].where(rows["position"] >= 0, rows["lead_probe"])
    own = [associations[name].direction(at) for name, at in zip(rows["outcome"], rows["position"], strict=True)]
    is_alone = (rows["probe"] == rows["lead_probe"]) & (rows["level"] != "group")
    genes = var[GENE].loc[rows["probe"]].to_numpy(object) if GENE in var else rows["probe"]
    return rows.assign(
        gene=np.where(genes == "", rows["probe"], genes),
        direction=np.where(is_alone | (rows["kind"] == "genes"), rows["effect"], np.where(rows["effect"].isna(), 0, own)),
        leads=rows["probe"] == rows["lead_probe"],
    )


def genes_table(findings: pd.DataFrame, var: pd.DataFrame, associations: Mapping[str, Associations]) -> pd.DataFrame:
    """A gene counts once for an outcome: as a finding of its own, or as a member of a signal or a group."""
    rows = _members(findings, var, associations).sort_values("leads", ascending=False, kind="stable")
    rows = rows.drop_duplicates(["gene", "outcome"]).assign(rising=lambda it: it["direction"] > 0, falling=lambda it: it["direction"] < 0)
    rows = rows.iloc[np.argsort(-rows["effect"].abs().fillna(0).to_numpy(), kind="stable")]
    table = rows.groupby("gene", sort=False).agg(
        outcomes=("outcome", "size"),
        rising=("rising", "sum"),
        falling=("falling", "sum"),
        found_for=("outcome", ";".join),
        leads=("leads", "sum"),
    )
    return table.sort_values(["outcomes", "leads"], ascending=False, kind="stable").reset_index()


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

"""A scan's tables, from those of its outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE
from sdaflow.common.notes import Note
from sdaflow.pipeline.plan_scan import Reading
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.results import empty_table

FOLLOWS = 0.05  # the p-value below which a column counts as following an outcome
MEMBER_GENES = {"gene": object, "direction": float, "size": float, "leads": bool}


def stacked(described: Mapping[str, Mapping[str, pd.DataFrame]], name: str) -> pd.DataFrame:
    """An analysis's table, with `outcome` in front."""
    tables = [one[name].assign(outcome=it) for it, one in described.items() if len(one[name])]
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


def member_genes(results: FittedAnalysis) -> pd.DataFrame:
    """One outcome's genes: those of its findings but the programs, each once, and whether it `leads` one."""
    associations, rows = results.probe_associations, []
    for main in (finding.main for finding in results.listed_findings or [] if finding.main.level != "program"):
        for probe in main.probes:
            # A group's members can point either way, and so each has its own direction.
            is_own = (probe == main.lead and main.level != "group") or main.kind == "genes" or np.isnan(main.effect)
            direction = main.effect if is_own or associations is None else associations.direction(probe)
            rows.append((results.probe_names[probe], direction, abs(main.effect), probe == main.lead))
    table = pd.DataFrame(rows, columns=list(MEMBER_GENES)).astype(MEMBER_GENES)
    return table.sort_values("leads", ascending=False, kind="stable").drop_duplicates("gene")


def genes_table(by_outcome: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From each outcome's `member_genes`. A gene's outcomes are named strongest first."""
    tables = [own.assign(outcome=name) for name, own in by_outcome.items()]
    rows = pd.concat(tables or [pd.DataFrame(columns=[*MEMBER_GENES, "outcome"]).astype(MEMBER_GENES)])
    rows = rows.assign(rising=rows["direction"] > 0, falling=rows["direction"] < 0)
    table = (
        rows.sort_values("size", ascending=False, kind="stable")
        .groupby("gene", sort=False)
        .agg(
            outcomes=("outcome", "size"),
            rising=("rising", "sum"),
            falling=("falling", "sum"),
            found_for=("outcome", ";".join),
            leads=("leads", "sum"),
        )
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

"""The page's sections on cohorts: who is in each, and whether the findings hold in further ones."""

from typing import Any

import pandas as pd

from sdaflow.report.findings import COMBINED, ListedFinding, leading, replication_name
from sdaflow.report.view import Section, View

MOST_CHARACTERISTICS = 40


def _characteristics_of(rows: pd.DataFrame) -> dict[str, Any]:
    """One cohort's table: a column for each group, and a row for each variable or level."""
    sizes = rows.groupby("group", sort=False)["samples"].max()
    rows = rows[rows["variable"] != "samples"]
    lines = [
        {
            "title": f"{variable}: {level}" if level else variable,
            "cells": dict(zip(own["group"], own["summary"], strict=True)),
        }
        for (variable, level), own in rows.groupby(["variable", "level"], sort=False)
    ]
    return {
        "sizes": sizes.to_dict(),
        "lines": lines[:MOST_CHARACTERISTICS],
        "left_out": len(lines[MOST_CHARACTERISTICS:]),
    }


def characteristics(view: View) -> Section | None:
    """A paper's first table. With nothing but the groups' sizes, the cohorts share one."""
    rows = view.characteristics
    if rows.empty:
        return None
    tables = {str(name): _characteristics_of(own) for name, own in rows.groupby("cohort", sort=False)}
    content = {"tables": tables, "groups": list(rows["group"].unique())}
    return Section("characteristics", "Cohorts" if len(tables) > 1 else "The cohort", content)


def replication(view: View, findings: list[ListedFinding]) -> Section | None:
    if not view.further:
        return None
    content = {
        "findings": leading(findings),
        "names": view.further + [COMBINED] * (replication_name(view) == COMBINED),
        "has_verdicts": bool(replication_name(view)),
        "notes": [note for note in view.account if note.topic == "replication" and note.cohort not in view.pool],
    }
    return Section("replication", "Replication", content)

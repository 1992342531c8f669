"""The signals in the report."""

import json
from typing import Any

from sdaflow.report.methods import OUTCOME_MODEL
from sdaflow.report.sections import Section
from sdaflow.report.tables import column, joined_cells, verdict_columns
from sdaflow.report.view import View


def _methods(view: View) -> str:
    chains = json.loads(view.adata.uns["signal_chains"])
    model = "that model" if view.settings["procedure"].get("outcome_set") == "model" else OUTCOME_MODEL
    return (
        f"Signals are credible sets of correlated probes from {chains['chains']} chains of {model} "
        f"({chains['rounds']:,} rounds{'' if chains['agreed'] else ', after which the chains still disagreed'}), "
        "selected by their Bayesian false discovery rate."
    )


def _table(view: View) -> dict[str, Any]:
    rows = view.signals
    columns = [
        column("Signal", rows["signal_id"].tolist(), "text"),
        column("Size", rows["size"].tolist()),
        *verdict_columns(view, rows),
        *([column("Class", rows["class"].tolist(), "text")] if any(rows["class"]) else []),
        *([column("Genes", joined_cells(rows["genes"]), "text")] if any(rows["genes"]) else []),
        column("Members", joined_cells(rows["members"]), "text"),
    ]
    return {"title": "Signals", "columns": columns, "left_out": 0}


SECTION = Section(_methods, _table)

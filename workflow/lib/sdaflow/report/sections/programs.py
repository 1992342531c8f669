"""The programs in the report."""

from typing import Any

from sdaflow.report.sections import Section
from sdaflow.report.tables import MAX_MEMBERS, column, joined_cells, rounded, verdict_columns
from sdaflow.report.view import View


def _methods(view: View) -> str:
    return (
        f"The {len(view.programs)} leading principal components of the scores were rotated by varimax (Kaiser "
        "1958) into programs. Each was tested by F-tests given the others and any covariates, calibrated by "
        "permutation (Freedman and Lane 1983), at the same false discovery rate (Benjamini and Hochberg 1995)."
    )


def _table(view: View) -> dict[str, Any]:
    rows = view.programs
    columns = [
        column("Program", rows["program_id"].tolist(), "text"),
        *([column("Name", rows["name"].tolist(), "text")] if any(rows.get("name", [])) else []),
        column("Share of variance", rounded(rows["variance_share"])),
        *verdict_columns(view, rows),
        column(
            "Leading genes",
            joined_cells(rows["top_genes"].where(rows["top_genes"] != "", rows["top_probes"]), MAX_MEMBERS),
            "text",
        ),
        *([column("Enriched for", joined_cells(rows["enriched_sets"]), "text")] if any(rows["enriched_sets"]) else []),
    ]
    if any(rows.get("low_end_sets", [])):
        columns.append(column("Its low end", joined_cells(rows["low_end_sets"]), "text"))
    return {"title": "Programs", "columns": columns, "left_out": 0}


SECTION = Section(_methods, _table)

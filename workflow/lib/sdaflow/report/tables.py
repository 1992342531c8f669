"""The rows of the page's table, column by column and rounded, which keeps the page small."""

from typing import Any

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.report.sections import sections_of
from sdaflow.report.view import View, kind_title

MAX_PROBES, MAX_GROUPS, MAX_MEMBERS = 60_000, 30_000, 12


def rounded(values: "pd.Series") -> list[float | None]:
    """To three digits. Dividing by an exact power of ten gives the float that prints as those digits."""
    numbers = values.to_numpy(float)
    plain = (np.abs(numbers) > 1e-20) & (np.abs(numbers) < 1000)
    powers = 10.0 ** (2 - np.floor(np.log10(np.abs(numbers[plain]))))
    cells = np.where(np.isnan(numbers), np.array(None), numbers)
    cells[plain] = np.round(numbers[plain] * powers) / powers
    extreme = ~plain & ~np.isnan(numbers)
    cells[extreme] = [float(f"{number:.3g}") for number in numbers[extreme].tolist()]
    return list(cells)


def column(title: str, values: list[Any], kind: str = "number", **more: Any) -> dict[str, Any]:
    return {"title": title, "kind": kind, "values": values, **more}


def verdict_columns(view: View, rows: pd.DataFrame, tested: Array | bool = True) -> list[dict[str, Any]]:
    """A direction would read like a finding, so a row that is not selected has none."""
    names = [*view.direction_names, "", "not tested"]
    unselected = np.where(tested, names.index(""), len(names) - 1)
    directions = np.where(rows["selected"], view.directions(rows["effect"].to_numpy()), unselected)
    evidence = ("p", "p_value") if "p_value" in rows else ("Probability", "probability")
    return [
        column("Direction", directions.tolist(), "choice", names=names),
        column("Effect", rounded(rows["effect"].round(3))),
        column(evidence[0], rounded(rows[evidence[1]])),
        column("q", rounded(rows["q_value"])),
        column("Selected", rows["selected"].astype(int).tolist(), "choice", names=["no", "yes"]),
    ]


def joined_cells(cells: "pd.Series", limit: int | None = None) -> list[str]:
    return [", ".join(cell.split(";")[:limit]) for cell in cells]


def _probe_table(view: View) -> dict[str, Any]:
    rows = view.probes
    if not rows["selected"].any() and len(view.associated):
        rows = rows.iloc[np.lexsort([-rows["spearman_rho"].abs().fillna(0), rows["marginal_q_value"]])]
    rows = rows.head(MAX_PROBES)
    genes = view.genes[view.adata.var_names.get_indexer(rows.index)]
    columns = [
        column("Probe", rows.index.tolist(), "text"),
        *([column("Gene", genes.tolist(), "text")] if any(genes) else []),
        *verdict_columns(view, rows, rows["tested"].to_numpy()),
        column("Spearman rho", rounded(rows["spearman_rho"].round(3))),
        column("q on its own", rounded(rows["marginal_q_value"])),
    ]
    return {"title": "Probes", "columns": columns, "left_out": view.adata.n_vars - len(rows)}


def _group_table(view: View, kind: str, rows: pd.DataFrame, limit: int) -> dict[str, Any]:
    # A gene's members are its probes; other groups are best known by their genes.
    names = view.adata.var_names.to_numpy() if kind == "genes" else view.names
    shown, members = rows.head(limit), []
    every, offsets = names[view.group_members.values].tolist(), view.group_members.offsets.tolist()
    for position in shown.index.tolist():
        distinct = list(dict.fromkeys(every[offsets[position] : offsets[position + 1]]))
        members.append(", ".join(distinct[:MAX_MEMBERS]) + (", …" if len(distinct) > MAX_MEMBERS else ""))
    columns = [
        column("Group", shown["group_id"].tolist(), "text"),
        *([column("Name", shown["name"].tolist(), "text")] if any(shown.get("name", [])) else []),
        column("Size", shown["size"].tolist()),
        *verdict_columns(view, shown),
        column("Members", members, "text"),
    ]
    return {"title": kind_title(kind), "columns": columns, "left_out": len(rows) - len(shown)}


def tables(view: View) -> list[dict[str, Any]]:
    share = min(MAX_GROUPS / max(len(view.groups), 1), 1)
    by_kind = view.groups.groupby("kind", sort=False)
    answers = [section.table(view) for section in sections_of(view).values() if section.table]
    return [
        _probe_table(view),
        *(_group_table(view, str(kind), rows, max(int(share * len(rows)), 500)) for kind, rows in by_kind),
        *(table for table in answers if table["columns"][0]["values"]),
    ]

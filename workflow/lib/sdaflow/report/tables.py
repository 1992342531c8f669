"""The data of a page's tables, column by column and rounded, which keeps the page small. table.js shows them.

A column's `kind` is `number`, `text`, `texts` (a list a row), `choice` (an index into its `names`), `probe` (a place in
the matrix), `gene` (that of the row's probe) or `members` (a list of places a row).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, Ragged
from sdaflow.report.view import View, kind_title
from sdaflow.report.wording import capital
from sdaflow.results import ResultsFile

MAX_PROBES, MAX_GROUPS, MAX_MEMBERS = 60_000, 30_000, 400_000
Column = dict[str, Any]
Table = dict[str, Any]
SELECTION = (
    "The partial correlation, p and q are given all {others}. q is the lowest FDR at which the row is selected. "
    "Each table selects at an FDR of its own, so a selected row need not be a finding."
)


def rounded(values: "pd.Series") -> list[float | None]:
    """To three digits. Dividing by an exact power of ten gives the float that prints as those digits."""
    numbers = values.to_numpy(float)
    known, plain = np.isfinite(numbers), (np.abs(numbers) > 1e-20) & (np.abs(numbers) < 1000)
    powers = 10.0 ** (2 - np.floor(np.log10(np.abs(numbers[plain]))))
    cells = np.where(known, numbers, np.array(None))
    cells[plain] = np.round(numbers[plain] * powers) / powers
    cells[known & ~plain] = [float(f"{number:.3g}") for number in numbers[known & ~plain].tolist()]
    return list(cells)


def column(key: str, title: str, kind: str, values: Iterable[Any], **more: Any) -> Column:
    return {"key": key, "title": title, "kind": kind, "values": list(values), **more}


def numbers(rows: pd.DataFrame, **titles: str) -> list[Column]:
    """Those of these columns that hold any number."""
    return [
        column(key, title, "number", rounded(rows[key]) if rows[key].dtype.kind == "f" else rows[key].tolist())
        for key, title in titles.items()
        if key in rows and rows[key].notna().any()
    ]


def texts(rows: pd.DataFrame, kind: str = "text", **titles: str) -> list[Column]:
    """Those of these columns that hold any text. As `texts`, a cell is a list joined by semicolons."""
    return [
        column(key, title, kind, (cell if kind == "text" else cell.split(";") if cell else [] for cell in rows[key]))
        for key, title in titles.items()
        if any(rows.get(key, []))
    ]


def choice(key: str, title: str, cells: Iterable[str], searched: bool = False) -> Column:
    """For a few texts that recur."""
    codes, names = pd.factorize(np.array(list(cells), object))
    return column(key, title, "choice", codes.tolist(), names=names.tolist(), searched=searched)


def selected(rows: pd.DataFrame) -> Column:
    return column("selected", "Selected", "choice", rows["selected"].astype(int).tolist(), names=["no", "yes"])


def table(key: str, title: str, columns: list[Column], note: str, left_out: int = 0, file: str = "") -> Table:
    """The `left_out` rows are only in the file."""
    file = f"{file or key}.tsv"
    return {"key": key, "title": title, "columns": columns, "note": note, "left_out": left_out, "file": file}


def _verdicts(view: View, rows: pd.DataFrame, tested: Array | bool = True) -> list[Column]:
    """A direction would read like a finding, so a row that is not selected has none."""
    directions = np.array(view.direction_names, object)[1 + view.clear_signs(rows["effect"].to_numpy())]
    return [
        choice("direction", "Direction", np.where(rows["selected"], directions, np.where(tested, "", "not tested"))),
        *numbers(rows[["effect"]].round(3), effect="Partial correlation"),
        *numbers(rows, p_value="p", probability="Probability", q_value="q"),
        selected(rows),
    ]


def probe_columns(results: ResultsFile, ids: "pd.Index | pd.Series") -> list[Column]:
    """Their genes too, unless those are their ids."""
    probes = column("probe", "Probe", "probe", results.adata.var_names.get_indexer(ids).tolist())
    return [probes, column("gene", "Gene", "gene", [])] if any(results.probe_names != results.probe_ids) else [probes]


def _associations(view: View) -> Table:
    rows = view.associations.sort_values("p_value", kind="stable").head(MAX_PROBES)
    outcome, none = view.unmodified, float(view.is_ratio)
    signs = np.sign(rows["estimate"].fillna(none) - none).astype(int)
    directions = np.where(rows["q_value"] <= view.fdr, np.array(outcome.direction_names, object)[1 + signs], "")
    columns = [
        *probe_columns(view, rows["probe_id"]),
        *([choice("direction", "Direction", directions)] if view.has_trend else []),
        *numbers(rows, mean="Mean", log_fold_change=view.unmodified.fold_change_title),
        *numbers(rows, estimate=capital(outcome.effect_title(0)) if view.has_trend else "Estimate"),
        *numbers(rows, low="Low", high="High", p_value="p", q_value="q"),
        *([] if view.has_trend else [choice("unit", "Unit", rows["unit"])]),
        choice("explained_by", "Accounted for by", rows["explained_by"], searched=True),
    ]
    note = (
        f"Each probe by itself{view.given}. An estimate is for one standard deviation more, with its 95% interval from "
        "Low to High, and q is Benjamini and Hochberg's."
    )
    return table("associations", "Probes, on their own", columns, note, len(view.associations) - len(rows))


def _probes(view: View) -> Table:
    rows = view.probes.head(MAX_PROBES)
    columns = [*probe_columns(view, rows.index), *_verdicts(view, rows, rows["tested"].to_numpy())]
    if view.associations.empty:
        columns += numbers(rows, spearman_rho="Spearman rho, on its own", marginal_q_value="q, on its own")
    note = SELECTION.format(others="other probes")
    return table("probes", "Probes, given all others", columns, note, view.adata.n_vars - len(rows))


def _members(lists: Ragged, rows: pd.Index, by_id: bool = False) -> Column:
    every, offsets = lists.values.tolist(), lists.offsets.tolist()
    return column("members", "Members", "members", (every[offsets[at] : offsets[at + 1]] for at in rows), by_id=by_id)


def _groups(view: View, kind: str, every: pd.DataFrame, share: float) -> Table:
    rows = every.head(max(int(share * len(every)), 200))
    columns = [
        *texts(rows, group_id="Group", name="Name"),
        *numbers(rows, size="Size"),
        *_verdicts(view, rows),
        _members(view.group_members, rows.index, by_id=kind == "genes"),
    ]
    note = SELECTION.format(others="probes outside the group")
    return table(f"groups:{kind}", kind_title(kind), columns, note, len(every) - len(rows), "groups")


def _signals(view: View) -> Table:
    rows = view.signals
    columns = [
        *texts(rows, signal_id="Signal"),
        *numbers(rows, size="Size"),
        *_verdicts(view, rows),
        *texts(rows, **{"class": "Class"}),
        _members(view.signal_probes, rows.index),
    ]
    note = "Probability is that at least one member has an effect of its own, by a model of the outcome."
    return table("signals", "Signals", columns, note)


def _programs(view: View) -> Table:
    rows = view.programs
    top = rows["top_genes"].where(rows["top_genes"] != "", rows["top_probes"])
    rows = rows.assign(leading=[own or loaded for own, loaded in zip(rows.get("leading_genes", top), top, strict=True)])
    columns = [
        *texts(rows, program_id="Program", name="Name"),
        *numbers(rows, variance_share="Share of variance"),
        *_verdicts(view, rows),
        *texts(rows, "texts", leading="Leading genes", enriched_sets="High end", low_end_sets="Low end"),
    ]
    return table("programs", "Programs", columns, SELECTION.format(others="other programs"))


def tables(view: View) -> list[Table]:
    """Of an analysis: every test that it made."""
    groups = view.groups
    share = min(MAX_GROUPS / max(len(groups), 1), MAX_MEMBERS / max(groups["size"].sum(), 1), 1)
    return [
        *([_associations(view)] if len(view.associations) else []),
        _probes(view),
        *(_groups(view, str(kind), rows, share) for kind, rows in groups.groupby("kind", sort=False)),
        *([_signals(view)] if len(view.signals) else []),
        *([_programs(view)] if len(view.programs) else []),
    ]


def counts(view: View) -> list[dict[str, Any]]:
    """For each table, how many rows were tested, and how many are selected at each FDR level."""
    probes = view.adata.var
    q_values = {
        "Probes, on their own": view.q_values_alone,
        "Programs": view.programs["q_value"],
        **{kind_title(str(kind)): rows["q_value"] for kind, rows in view.groups.groupby("kind", sort=False)},
        "Signals": view.signals["q_value"],
        "Probes, given all others": probes["q_value"][probes["tested"]],
    }
    return [
        {"title": title, "tested": len(own), "found": [int((own <= level).sum()) for level in view.fdr_levels]}
        for title, own in q_values.items()
        if len(own)
    ]

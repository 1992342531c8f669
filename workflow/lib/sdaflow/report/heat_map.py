"""A scan's commonest findings by its outcomes, both clustered. The cells of a shade are one SVG path, however many."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from sdaflow.common.arrays import Array

NARROW_ROWS, PROGRAM_ROWS = 36, 10
# The best order of the leaves takes cubic time.
BEST_ORDER_UP_TO = 400
# By the size of the partial correlation: below each bound, and then above all.
BOUNDS = (0.15, 0.25, 0.4)
FALLING = ("#9ecae9", "#4fa0d5", "#0072b2", "#003f66")
RISING = ("#f7c29b", "#ee9150", "#d55e00", "#7d3400")
UNDIRECTED = "#7b8794"


class OutcomeBlock(NamedTuple):
    title: str
    rows: list[tuple[str, int]]  # a finding, and its number of outcomes
    paths: dict[str, str]  # by colour


class HeatMap(NamedTuple):
    outcomes: list[str]
    blocks: list[OutcomeBlock]
    left_out: int  # rarer findings


def clustered(rows: Array) -> Array:
    """An order in which alike rows are neighbours: Ward's linkage of their directions."""
    if len(rows) < 3:
        return np.arange(len(rows))
    directions = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    return np.asarray(leaves_list(linkage(directions, "ward", optimal_ordering=len(rows) <= BEST_ORDER_UP_TO)))


def colour(effect: float) -> str:
    if np.isnan(effect):
        return UNDIRECTED
    return (RISING if effect > 0 else FALLING)[int(np.searchsorted(BOUNDS, abs(effect), side="right"))]


def _commonest(cells: pd.DataFrame, limit: int) -> pd.DataFrame:
    counts = cells.groupby("title", sort=False).size().sort_values(ascending=False, kind="stable")
    return cells[cells["title"].isin(counts.index[:limit])]


def _matrix(cells: pd.DataFrame, outcomes: pd.Index) -> pd.DataFrame:
    """A finding without a direction still counts as found."""
    found = cells.assign(effect=cells["effect"].fillna(BOUNDS[0]))
    return found.pivot_table("effect", "title", "outcome").reindex(columns=outcomes).fillna(0)


def _block(title: str, cells: pd.DataFrame, outcomes: pd.Index) -> OutcomeBlock:
    matrix = _matrix(cells, outcomes)
    rows = matrix.index[clustered(matrix.to_numpy())]
    places = zip(outcomes.get_indexer(cells["outcome"]), rows.get_indexer(cells["title"]), strict=True)
    squares = pd.Series([f"M{x} {y}h1v.9h-1z" for x, y in places]).groupby([*map(colour, cells["effect"])]).sum()
    return OutcomeBlock(title, list(cells["title"].value_counts()[rows].items()), dict(squares))


def heat_map(findings: pd.DataFrame) -> HeatMap | None:
    """From `ScanView.titled`. Where an outcome has a gene twice, the stronger finding counts."""
    cells = findings.drop_duplicates(["outcome", "title"])
    parts = {
        "Genes and groups": _commonest(cells[~cells["is_program"]], NARROW_ROWS),
        "Programs": _commonest(cells[cells["is_program"]], PROGRAM_ROWS),
    }
    parts = {title: part for title, part in parts.items() if len(part)}
    if not parts:
        return None
    shown = pd.concat(parts.values())
    outcomes = pd.Index(shown["outcome"].unique())
    # Each block has an equal say, or the programs, which most outcomes have, would set the order alone.
    profiles = [_matrix(part, outcomes).to_numpy().T for part in parts.values()]
    profiles = [rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12) for rows in profiles]
    outcomes = outcomes[clustered(np.hstack(profiles))]
    blocks = [_block(title, part, outcomes) for title, part in parts.items()]
    return HeatMap(list(outcomes), blocks, cells["title"].nunique() - shown["title"].nunique())

"""A card for each discovery: before and after conditioning, its SDA, and what it was conditioned on."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.drawing import Picture
from sdaflow.report.rendering import counted
from sdaflow.report.view import View, kind_title

SHOWN_MEMBERS, SHOWN_MARKERS = 200, 6


def _jitter(count: int, width: float) -> Array:
    return np.random.default_rng(0).uniform(-width, width, count)


def _by_slice(view: View, values: Array, y_label: str) -> Axes:
    axes, names = drawing.panel(view.outcome_name, y_label), view.outcome["slices"]
    drawing.points(axes, view.slices + _jitter(len(values), 0.2), values)
    means = [values[view.slices == at].mean() for at in range(len(names))]
    axes.hlines(means, np.arange(len(names)) - 0.32, np.arange(len(names)) + 0.32, drawing.RED, linewidth=2)
    drawing.name_ticks(axes, names)
    return axes


def _scatter(x: Array, values: Array, x_label: str, y_label: str, spread: float = 0) -> Axes:
    """With the mean of each sixth of the samples, which shows a curve as well as a trend."""
    axes = drawing.panel(x_label, y_label)
    drawing.points(axes, x + _jitter(len(x), spread), values)
    bins = np.searchsorted(np.quantile(x, np.arange(1, 6) / 6), x)
    means = np.array([[x[bins == at].mean(), values[bins == at].mean()] for at in np.unique(bins)])
    axes.plot(*means.T, color=drawing.RED, linewidth=2, marker="o", markersize=3)
    return axes


def _before(view: View, values: Array, y_label: str) -> Axes:
    if view.has_classes or view.outcome["type"] == "survival" or view.outcome_column.dtype == "category":
        return _by_slice(view, values, y_label)
    outcome = view.outcome_column.to_numpy(float)
    return _scatter(outcome, values, view.outcome_name, y_label, np.diff(np.unique(outcome)).min() / 4)


def _after(view: View, residual: Array, trend: Array) -> Axes:
    if view.has_classes or not view.calibrated:
        return _before(view, residual, "Residual expression")
    return _scatter(trend, residual, f"{view.trend_name}, residual", "Residual expression")


def _sda(view: View, sda: Array, error: Array) -> Axes:
    axes = drawing.panel(view.outcome_name, "SDA, with 95% interval")
    axes.axhline(0, color=drawing.GREY, linewidth=0.8)
    axes.errorbar(np.arange(len(sda)), sda, 1.96 * error, fmt="o", color=drawing.BLUE, capsize=3)
    axes.set_xlim(-0.5, len(sda) - 0.5)
    drawing.name_ticks(axes, view.outcome["basis"])
    return axes


def _card(view: View, level: str, at: int) -> dict[str, Any]:
    adata, is_probe = view.adata, level == "probe"
    details = adata.uns[f"{level}_details"]
    position = int(details["rows"][at])
    row = (adata.var if is_probe else view.groups).iloc[position]
    sda, error = (
        (adata.varm[name] if is_probe else adata.uns[f"group_{name}"])[position] for name in ("sda", "sda_se")
    )
    values, label = (
        (adata.X[:, position], "Expression") if is_probe else (details["tested"][at], "First principal component")
    )
    panels = {
        "before": ("Before conditioning", _before(view, values, label)),
        "after": ("After conditioning", _after(view, details["residual"][at], details["trend_residual"][at])),
        "sda": ("SDA in each slice", _sda(view, sda, error)),
    }
    given = json.loads(details["conditioned_on"])[at]
    members: list[int] = [] if is_probe else view.members.row(position).tolist()
    return {
        "title": view.labels[position] if is_probe else row["group_id"],
        "kind": "Probe" if is_probe else f"{kind_title(row['kind'])} · {counted(len(members), 'probe')}",
        "selected": bool(row["selected"]),
        "q_value": row["q_value"],
        "p_value": row["p_value"],
        "direction": view.direction_names[view.directions(np.array([row["effect"]]))[0]],
        "pictures": [
            drawing.finish(axes, f"{level}_{at + 1:02}_{name}", title) for name, (title, axes) in panels.items()
        ],
        "neighbours": [view.labels[probe] for probe in given["neighbours"]],
        "outcome_set": [view.labels[probe] for probe in given["outcome_set"]],
        "members": [view.labels[probe] for probe in members[:SHOWN_MEMBERS]],
        "more_members": max(len(members) - SHOWN_MEMBERS, 0),
    }


def _wanted(view: View) -> list[tuple[str, int]]:
    """Probes before groups, the first FDR level before the others. A group that repeats a card gets none."""
    probes = view.adata.uns["probe_details"]["rows"]
    wanted = [(not view.adata.var["selected"].iloc[row], "probe", at) for at, row in enumerate(probes)]
    seen = {(int(row),) for row in probes}
    for at, row in enumerate(view.adata.uns.get("group_details", {}).get("rows", [])):
        if (members := tuple(view.members.row(row).tolist())) not in seen:
            seen.add(members)
            wanted.append((not view.groups["selected"].iloc[row], "group", at))
    return [(level, at) for _, level, at in sorted(wanted, key=lambda entry: entry[0])]


def cards(view: View, byte_budget: float) -> Iterator[dict[str, Any]]:
    for level, at in _wanted(view):
        card = _card(view, level, at)
        byte_budget -= sum(len(picture.uri) for picture in card["pictures"]) + 20 * len(card["members"]) + 3000
        if byte_budget < 0:
            return
        yield card


def strongest_alone(view: View) -> list[Picture]:
    """What there is to see when nothing is needed given the rest."""
    return [
        drawing.finish(_before(view, view.adata.X[:, probe], "Expression"), f"marginal_{at + 1:02}", view.labels[probe])
        for at, probe in enumerate(view.associated[:SHOWN_MARKERS])
    ]

"""A card for each finding. Drawing is slow, so only the best of each level get figures."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.drawing import Picture
from sdaflow.report.findings import Discovery, Finding, direction_of, matched_of, replication_of, title_of
from sdaflow.report.outcome_plots import against_outcome, scatter
from sdaflow.report.rendering import counted
from sdaflow.report.view import View, kind_title
from sdaflow.statistics.prediction.measures import Z_95
from sdaflow.statistics.ranks import normal_scores

DRAWN = {"program": 4, "group": 2, "signal": 6, "probe": 6}
MAX_CARDS = {"program": 40, "group": 30, "signal": 50, "probe": 50}
SHOWN_MEMBERS, SHOWN_MARKERS, HEAT_MAP_ROWS = 200, 3, 15
# What a card's text takes of the page, in bytes.
CARD_BYTES, MEMBER_BYTES = 3000, 20
Panels = dict[str, tuple[str, Axes]]


def _after(view: View, residual: Array, trend: Array) -> Axes:
    if view.has_classes or not view.calibrated:
        return against_outcome(view, residual, "Residual expression")
    return scatter(trend, residual, f"{view.trend_name}, residual", "Residual expression")


def _sda(view: View, sda: Array, error: Array) -> Axes:
    axes = drawing.panel(view.outcome_name, "SDA, with 95% interval")
    axes.axhline(0, color=drawing.GREY, linewidth=0.8)
    axes.errorbar(np.arange(len(sda)), sda, Z_95 * error, fmt="o", color=drawing.BLUE, capsize=3)
    axes.set_xlim(-0.5, len(sda) - 0.5)
    drawing.name_ticks(axes, view.outcome["basis"])
    return axes


def _place_in_details(view: View, discovery: Discovery) -> int | None:
    """Residuals are kept only for the best discoveries."""
    rows = list(view.adata.uns.get(f"{discovery.level}_details", {}).get("rows", []))
    return rows.index(discovery.row) if discovery.row in rows else None


def _tested_panels(view: View, discovery: Discovery) -> Panels:
    """Of a probe or a group."""
    adata, row, at = view.adata, discovery.row, _place_in_details(view, discovery)
    if at is None:
        return {}
    details = adata.uns[f"{discovery.level}_details"]
    if discovery.level == "probe":
        values, label, sda = adata.X[:, row], "Expression", (adata.varm["sda"][row], adata.varm["sda_se"][row])
    else:
        values, label = details["tested"][at], "First principal component"
        sda = adata.uns["group_sda"][row], adata.uns["group_sda_se"][row]
    return {
        "before": ("Before conditioning", against_outcome(view, values, label)),
        "after": ("After conditioning", _after(view, details["residual"][at], details["trend_residual"][at])),
        "sda": ("SDA in each slice", _sda(view, *sda)),
    }


def _heat_map(view: View, probes: Array) -> Axes:
    """Samples with the same outcome are ordered at random: by the program, they would show a trend that is none."""
    rank = view.slices if view.has_classes else view.trend
    order = np.lexsort([np.random.default_rng(0).random(len(rank)), rank])
    scores = np.array([normal_scores(view.adata.X[:, probe])[order] for probe in probes])
    by = "from long survival to an early event" if view.is_survival else f"by {view.outcome_name}"
    axes = drawing.heat_map(scores, list(view.names[probes]), f"Samples, {by}")
    if not view.is_survival:
        edges = np.concatenate([[0], np.cumsum(np.bincount(view.slices))]) - 0.5
        axes.vlines(edges[1:-1], -0.5, len(probes) - 0.5, drawing.INK, linewidth=0.8)
        drawing.name_ticks(axes, view.outcome["slices"], (edges[:-1] + edges[1:]) / 2)
    return axes


def _panels(view: View, discovery: Discovery) -> Panels:
    if discovery.level == "program":
        values = view.adata.obsm["programs"][discovery.id].to_numpy()
        return {
            "genes": ("Its leading genes: red is high, blue low", _heat_map(view, discovery.probes[:HEAT_MAP_ROWS])),
            "outcome": ("The program against the outcome", against_outcome(view, values, f"Program {discovery.id}")),
        }
    if discovery.level == "signal":
        lead = discovery.probes[0]
        return {
            "lead": ("The lead against the outcome", against_outcome(view, view.adata.X[:, lead], view.names[lead]))
        }
    return _tested_panels(view, discovery)


def _signal_text(view: View, signal: Discovery) -> dict[str, Any]:
    stored, at = view.adata.uns["signal_members"], view.signal_members.positions(np.array([signal.row]))
    members = zip(signal.probes, stored["probability"][at], stored["correlation"][at], strict=True)
    return {
        "id": signal.id,
        "probability": view.signals.at[signal.row, "probability"],
        "members": [(view.labels[probe], probability, correlation) for probe, probability, correlation in members],
    }


def _program_text(view: View, program: Discovery) -> dict[str, Any]:
    row = view.programs.loc[program.row]
    return {
        "kind": f"Program · {row['variance_share']:.1%} of the variation in expression",
        "members": list(dict.fromkeys(view.names[program.probes])),
        "sets": list(filter(None, row["enriched_sets"].split(";"))),
    }


def _tested_text(view: View, discovery: Discovery) -> dict[str, Any]:
    text: dict[str, Any] = {"kind": "Single probe"}
    if discovery.level == "group":
        text["kind"] = f"{kind_title(discovery.kind)} · {counted(len(discovery.probes), 'probe')}"
        text["members"] = [view.labels[probe] for probe in discovery.probes[:SHOWN_MEMBERS]]
        text["more_members"] = max(len(discovery.probes) - SHOWN_MEMBERS, 0)
    if (at := _place_in_details(view, discovery)) is not None:
        given = json.loads(view.adata.uns[f"{discovery.level}_details"]["conditioned_on"])[at]
        text["given"] = {name: [view.labels[probe] for probe in probes] for name, probes in given.items()}
    return text


def _text(view: View, finding: Finding) -> dict[str, Any]:
    main = finding.main
    card = {
        "level": main.level,
        "anchor": finding.anchor,
        "title": title_of(view, main),
        "kind": "Signal",
        "direction": direction_of(view, main),
        "q_value": main.q_value,
        "support": [one.name for one in finding.support],
        "replication": replication_of(view, main),
        "matched": matched_of(view, main),
        "signals": [_signal_text(view, signal) for signal in finding.at("signal")],
        "members": [],
        "more_members": 0,
        "sets": [],
        "given": None,
    }
    if main.level == "signal":
        return card
    return card | (_program_text(view, main) if main.level == "program" else _tested_text(view, main))


def cards(view: View, findings: list[Finding], byte_budget: float) -> Iterator[dict[str, Any]]:
    seen = Counter[str]()
    for finding in findings:
        level = finding.main.level
        seen[level] += 1
        if seen[level] > MAX_CARDS[level]:
            continue
        card = _text(view, finding)
        byte_budget -= CARD_BYTES + MEMBER_BYTES * len(card["members"])
        panels = _panels(view, finding.main) if seen[level] <= DRAWN[level] and byte_budget > 0 else {}
        pictures = [
            drawing.finish(axes, f"{level}_{seen[level]:02}_{name}", title) for name, (title, axes) in panels.items()
        ]
        byte_budget -= sum(len(picture.uri) for picture in pictures)
        yield card | {"pictures": pictures if byte_budget > 0 else []}


def strongest_alone(view: View) -> list[Picture]:
    """What there is to see when nothing narrower than a program is found."""
    return [
        drawing.finish(
            against_outcome(view, view.adata.X[:, probe], "Expression"), f"marginal_{at:02}", view.labels[probe]
        )
        for at, probe in enumerate(view.associated[:SHOWN_MARKERS], 1)
    ]

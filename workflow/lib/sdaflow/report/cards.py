"""A card for each finding. Drawing is slow, so only the best get figures.

Forest plots: the findings' effects, cohort beside cohort.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.drawing import GREY, Picture
from sdaflow.report.findings import Size, Told, genes_of, leading, noun_of, row_of, unit_title
from sdaflow.report.outcome_plots import against_outcome, scatter
from sdaflow.report.view import View, counted, kind_title, q_value
from sdaflow.stats.design import normal_scores
from sdaflow.stats.findings import Discovery
from sdaflow.stats.measures import Z_95

NARROW_ROWS, PROGRAM_ROWS, LABEL_WIDTH = 7, 3, 28
# With more pooled cohorts than this, the overview has a dot for each, and each finding's own plot the intervals.
POOLED_WITH_INTERVALS = 3
# The axis of a ratio ends here, unless an estimate of all samples lies beyond.
WIDEST_RATIO = 100
RATIO_TICKS = (
    [1.1, 1.2, 1.3, 1.4],
    [1.25, 1.5, 2, 2.5],
    [1.5, 2, 3, 5],
    [2, 5, 10, 20],
    [5, 20, 100],
    [10, 100, 1000, 10000],
)


def _places(sizes: Sequence[Size]) -> Array:
    """The estimates and their ends, along the axis."""
    numbers = np.array([size[:3] for size in sizes], float)
    return np.log(np.clip(numbers, 1e-30, 1e30)) if sizes[0].is_ratio else numbers


def _scale(axes: Axes, sizes: Sequence[Size], overall: Sequence[Size]) -> None:
    """It always shows the line of no effect."""
    places = _places(sizes)
    if sizes[0].is_ratio:
        widest = max(np.log(WIDEST_RATIO), 1.1 * np.abs(_places(overall)[:, 0]).max())
        places = np.clip(places, -widest, widest)
    low, high = min(places.min(), 0), max(places.max(), 0)
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    axes.axvline(0, color=GREY, linewidth=1, linestyle="--")
    if sizes[0].is_ratio:
        fitting = (ticks for ticks in RATIO_TICKS if np.log(ticks[-1]) >= 0.8 * max(-low, high))
        above = np.array(next(fitting, RATIO_TICKS[-1]), float)
        ticks = np.r_[[float(f"{1 / tick:.2g}") for tick in above], 1, above]
        axes.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks], fontsize=8)
    axes.set_xlim(low, high)


def _axis_title(view: View, sizes: Sequence[Size]) -> str:
    units = {size.unit for size in sizes}
    title = unit_title(view, units.pop()) if len(units) == 1 else "odds ratio, against the other classes"
    return drawing.short(title[0].upper() + title[1:], 40)


def _label(finding: Told) -> str:
    """A list of genes is cut between two of them."""
    text = drawing.short(f"{finding.id}: {finding.label}", LABEL_WIDTH)
    return f"{text.rpartition(',')[0]} …" if text.endswith("…") and "," in text else text


def forest(view: View, findings: list[Told]) -> Picture | None:
    """The first screen's figure."""
    shown = leading([one for one in findings if one.size], NARROW_ROWS, PROGRAM_ROWS)
    if not shown:
        return None
    as_dots = view.pool if len(view.pool) > POOLED_WITH_INTERVALS else []
    series: list[str | None] = [None, *([] if as_dots else view.pool), *(cohort["name"] for cohort in view.cohorts)]
    overall = [one.sizes[None] for one in shown]
    labels = list(map(_label, shown))
    axes = drawing.rows_panel(labels, _axis_title(view, overall), 5.2, 2.1, max(0.085 * (len(series) + 1), 0.26))
    drawn = []
    for number, cohort in enumerate(series):
        if rows := [at for at, one in enumerate(shown) if cohort in one.sizes]:
            sizes = [shown[at].sizes[cohort] for at in rows]
            label = drawing.short(cohort, 16) if cohort else "pooled" if view.pool else "this cohort"
            offset = min(0.25 * len(series), 0.75) * ((number + 0.5) / len(series) - 0.5)
            drawing.intervals(axes, np.add(rows, offset), _places(sizes), number, label)
            drawn += sizes
    if dots := [(at + 0.25, one.sizes[name]) for at, one in enumerate(shown) for name in as_dots if name in one.sizes]:
        heights, each = zip(*dots, strict=True)
        drawing.points(axes, _places(each)[:, 0], np.array(heights), GREY, "each cohort")
        drawn += [size._replace(low=size.estimate, high=size.estimate) for size in each]
    _scale(axes, drawn, overall)
    if len(series) > 1 or dots:
        drawing.legend_above(axes, 2 if len(series) < 5 else 3)
    caption = "For one standard deviation more, with 95% intervals."
    caption += f" {len(shown)} of the {len(findings)} findings are drawn." if len(findings) > len(shown) else ""
    return drawing.finish(axes, "effects", "The size of each finding", caption)


def by_cohort(finding: Told) -> tuple[str, Axes] | None:
    """One finding in a pool: its cohorts, all of them together, and then any further ones."""
    view, sizes = finding.view, finding.sizes
    if not view.pool or not finding.size:
        return None
    further = [cohort["name"] for cohort in view.cohorts]
    names = [name for name in (*view.pool, None, *further) if name in sizes]
    labels = [f"{drawing.short(name or 'pooled', 13)} ({sizes[name].samples:,})" for name in names]
    axes = drawing.rows_panel(
        labels, _axis_title(view, [finding.size]), drawing.SIZE[0], 1.45, max(2 / len(names), 0.2)
    )
    series: list[Sequence[str | None]] = [[None], view.pool, further]
    for number, kept in enumerate(series):
        if rows := [at for at, name in enumerate(names) if name in kept]:
            drawing.intervals(axes, np.array(rows), _places([sizes[names[at]] for at in rows]), number)
    _scale(axes, [sizes[name] for name in names], [finding.size])
    tested = "" if np.isnan(finding.heterogeneity) else f" (heterogeneity p {q_value(finding.heterogeneity)})"
    return f"By cohort{tested}", axes


DRAWN_NARROW, DRAWN_PROGRAMS, DRAWN_TESTS, DRAWN_HEAT_MAPS, DRAWN_FORESTS = 3, 2, 1, 2, 12
NARROW_CARDS, PROGRAM_CARDS = 80, 40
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


def _place_in_details(view: View, finding: Told) -> int | None:
    """Residuals are kept only for the best probes and groups."""
    rows = list(view.adata.uns.get(f"{finding.main.level}_details", {}).get("rows", []))
    return rows.index(finding.row) if finding.row in rows else None


def _test_panels(view: View, finding: Told) -> Panels:
    """Of a probe or a group."""
    adata, row, at = view.adata, finding.row, _place_in_details(view, finding)
    if at is None:
        return {}
    details = adata.uns[f"{finding.main.level}_details"]
    if finding.main.level == "probe":
        sda = adata.varm["sda"][row], adata.varm["sda_se"][row]
    else:
        sda = adata.uns["group_sda"][row], adata.uns["group_sda_se"][row]
    return {
        "after": (
            "What other probes leave of it",
            _after(view, details["residual"][at], details["trend_residual"][at]),
        ),
        "sda": ("SDA in each slice", _sda(view, *sda)),
    }


def _heat_map(view: View, probes: list[int]) -> Axes:
    """Samples with the same outcome are ordered at random: by the program, they would show a trend that is none."""
    rank = view.slices if view.has_classes else view.trend
    order = np.lexsort([drawing.jitter(len(rank), 1), rank])
    scores = np.array([normal_scores(view.adata.X[:, probe])[order] for probe in probes])
    by = "from long survival to an early event" if view.is_survival else f"by {view.outcome_name}"
    axes = drawing.heat_map(scores, list(view.names[probes]), f"Samples, {by}")
    if not view.is_survival:
        edges = np.concatenate([[0], np.cumsum(np.bincount(view.slices))]) - 0.5
        axes.vlines(edges[1:-1], -0.5, len(probes) - 0.5, drawing.INK, linewidth=0.8)
        drawing.name_ticks(axes, view.outcome["slices"], (edges[:-1] + edges[1:]) / 2)
    return axes


def _panels(view: View, finding: Told, with_heat_map: bool) -> Panels:
    main = finding.main
    if finding.is_program:
        values = view.adata.obsm["programs"][main.id].to_numpy()
        panels = {"outcome": ("Against the outcome", against_outcome(view, values, f"{main.id}: {finding.label}"))}
        if with_heat_map:
            panels["genes"] = "Its leading genes: red is high, blue low", _heat_map(view, main.probes[:HEAT_MAP_ROWS])
        return panels
    if main.level == "group" and (at := _place_in_details(view, finding)) is not None:
        values, label = view.adata.uns["group_details"]["tested"][at], f"{finding.label}, first component"
    else:
        values, label = view.adata.X[:, main.lead], view.labels[main.lead]
    return {"outcome": ("Against the outcome", against_outcome(view, values, label))}


def _signal_text(view: View, signal: Discovery) -> dict[str, Any]:
    row = row_of(view, signal)
    stored, at = view.adata.uns["signal_members"], view.signal_probes.positions(np.array([row]))
    members = zip(signal.probes, stored["probability"][at], stored["correlation"][at], strict=True)
    return {
        "id": signal.id,
        "probability": view.signals.at[row, "probability"],
        "members": [(view.labels[probe], probability, correlation) for probe, probability, correlation in members],
    }


def _support(view: View, discovery: Discovery) -> str:
    noun = noun_of(discovery)
    return f"{noun} {discovery.id}" + ("" if noun == "gene" else f" ({genes_of(view, discovery)})")


def _text(view: View, finding: Told) -> dict[str, Any]:
    main = finding.main
    card: dict[str, Any] = {
        "finding": finding,
        "kind": "Single probe" if main.level == "probe" else "Signal",
        "support": [_support(view, one) for one in finding.support],
        "signals": [_signal_text(view, signal) for signal in finding.at("signal")],
        "members": [],
        "sets": {},
        "given": None,
    }
    if finding.is_program:
        row = view.programs.loc[finding.row]
        ends = {"high": row["enriched_sets"], "low": row.get("low_end_sets", "")}
        card["kind"] = f"Program · {row['variance_share']:.1%} of the variation in expression"
        card["members"] = list(dict.fromkeys(view.names[main.probes]))
        card["sets"] = {end: sets.split(";") for end, sets in ends.items() if sets}
    elif main.level == "group":
        card["kind"] = f"{kind_title(main.kind)} · {counted(len(main.probes), 'probe')}"
        card["members"] = [view.labels[probe] for probe in main.probes[:SHOWN_MEMBERS]]
    if (at := _place_in_details(view, finding)) is not None:
        given = json.loads(view.adata.uns[f"{main.level}_details"]["conditioned_on"])[at]
        card["given"] = {name: [view.labels[probe] for probe in probes] for name, probes in given.items()}
    return card


def cards(view: View, findings: list[Told], byte_budget: float) -> Iterator[dict[str, Any]]:
    seen = Counter[str]()
    drawn = {one.id for one in leading(findings, DRAWN_NARROW, DRAWN_PROGRAMS)}
    tested = [one.id for one in findings if one.main.level in ("probe", "group")][:DRAWN_TESTS]
    heat_maps = 0 if view.pool else DRAWN_HEAT_MAPS  # in a pool, the forest plot has their place
    for place, finding in enumerate(leading(findings, NARROW_CARDS, PROGRAM_CARDS)):
        level = finding.main.level
        seen[level] += 1
        card = _text(view, finding)
        byte_budget -= CARD_BYTES + MEMBER_BYTES * len(card["members"])
        parts: dict[str, Panels] = {"pictures": {}, "test_pictures": {}}
        if byte_budget > 0:
            parts["pictures"] = _panels(view, finding, seen[level] <= heat_maps) if finding.id in drawn else {}
            parts["test_pictures"] = _test_panels(view, finding) if finding.id in tested else {}
            if (place < DRAWN_FORESTS or finding.id in drawn) and (forest := by_cohort(finding)):
                parts["pictures"]["cohorts"] = forest
        for part, panels in parts.items():
            prefix = f"{level}_{seen[level]:02}"
            pictures = [drawing.finish(axes, f"{prefix}_{name}", title) for name, (title, axes) in panels.items()]
            byte_budget -= sum(len(picture.uri) for picture in pictures)
            card[part] = pictures if byte_budget > 0 else []
        yield card


def strongest_alone(view: View) -> list[Picture]:
    """What there is to see when nothing narrower than a program is found."""
    return [
        drawing.finish(
            against_outcome(view, view.adata.X[:, probe], "Expression"), f"marginal_{at:02}", view.labels[probe]
        )
        for at, probe in enumerate(view.associated[:SHOWN_MARKERS], 1)
    ]

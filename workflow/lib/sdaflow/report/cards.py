"""A card for each finding: its plots, its members, and the evidence behind it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.pipeline.findings import genes_named
from sdaflow.pipeline.scores import values_of
from sdaflow.report.canvas import INK, Picture
from sdaflow.report.charts import HEIGHT, Axis, Chart, jitter, shades
from sdaflow.report.findings import ListedFinding, estimate_in, leading, noun_of, row_of
from sdaflow.report.forests import by_cohort
from sdaflow.report.outcome_plots import against_outcome, scatter
from sdaflow.report.view import View, kind_title
from sdaflow.report.wording import counted, p_value
from sdaflow.results import Details
from sdaflow.stats.design import normal_scores
from sdaflow.stats.fdr import Discovery
from sdaflow.stats.measures import Z_95

NARROW_CARDS, PROGRAM_CARDS, SHOWN_MEMBERS, SHOWN_MARKERS = 160, 40, 200, 3
DRAWN_TESTS, DRAWN_HEAT_MAPS = 1, 2
HEAT_ROWS, HEAT_COLUMNS, HEAT_SHADES, HEAT_LIMIT = 15, 100, 9, 2


def _outcome_plot(view: View, finding: ListedFinding, name: str) -> Picture:
    """Of the very values whose effect the page gives."""
    main = finding.main
    if len(main.probes) == 1 and not finding.is_program:
        values = np.asarray(view.adata.X[:, main.lead], float)
        label = view.probe_names[main.lead] + ", scaled in each cohort" * bool(view.pool)
    else:
        stored = finding.id in view.scores
        values = view.scores[finding.id].to_numpy()[: view.adata.n_obs] if stored else values_of(view, [main])[0]
        label = f"Program {main.id}" if finding.is_program else finding.label
    if view.modifier:
        chart = scatter(view.sliced.scores.trend, np.nan_to_num(values), view.observed.trend_name, label)
        return chart.picture(name, "Against the modified outcome", "A slope here is an effect that differs.")
    return against_outcome(view, np.nan_to_num(values), label).picture(name, "Against the outcome")


def _heat_map(view: View, probes: list[int], name: str) -> Picture:
    """Samples with the same outcome are ordered at random: by the program, they would show a trend that is none."""
    outcome, slices = view.observed, view.sliced.slices
    order = np.lexsort([jitter(len(slices), 1), slices if outcome.has_classes else view.sliced.scores.trend])
    scores = np.array([normal_scores(view.adata.X[:, probe])[order] for probe in probes])
    edges = np.linspace(0, len(order), min(len(order), HEAT_COLUMNS) + 1).astype(int)
    cells = np.add.reduceat(scores, edges[:-1], axis=1) / np.diff(edges)
    limit = min(HEAT_LIMIT, np.abs(cells).max())
    steps = np.rint((np.clip(cells / limit, -1, 1) + 1) / 2 * (HEAT_SHADES - 1))
    bounds = np.r_[0, np.cumsum(np.bincount(slices))]
    ticks = dict(zip(((bounds[:-1] + bounds[1:]) / 2).tolist(), view.outcome["slices"], strict=False))
    across = Axis(f"Samples, by {view.outcome_name}", 0, len(order), ticks)
    if outcome.is_survival:
        across, bounds = Axis("Samples, from long survival to an early event", 0, len(order), {}), bounds[:0]
    chart = Chart(across, Axis("", len(probes) - 0.5, -0.5, dict(enumerate(view.probe_names[probes]))))
    for step, colour in enumerate(shades(HEAT_SHADES, "#FFFFFF")):
        rows, columns = np.nonzero(steps == step)
        chart.segments(edges[columns], rows, edges[columns + 1], rows, colour, HEIGHT / len(probes))
    chart.segments(bounds[1:-1], -0.5, bounds[1:-1], len(probes) - 0.5, INK, 0.8)
    return chart.picture(name, "Its leading genes", "Orange is high, and blue low.")


def _details(view: View, finding: ListedFinding) -> tuple[Details, int] | None:
    """They are kept only for the best probes and groups."""
    details = {"probe": view.probe_details, "group": view.group_details}.get(finding.main.level)
    return (details, list(details.rows).index(finding.row)) if details and finding.row in details.rows else None


def _test_plots(view: View, finding: ListedFinding, details: Details, at: int, prefix: str) -> list[Picture]:
    residual: Array = details.residual[at]
    if view.observed.has_classes or not view.calibrated:
        after = against_outcome(view, residual, "Residual expression")
    else:
        trend = f"{view.observed.trend_name}, residual"
        after = scatter(details.trend_residual[at], residual, trend, "Residual expression")
    every = view.probe_sda if finding.main.level == "probe" else (view.group_sda, view.group_sda_se)
    sda, error = (np.asarray(rows[finding.row]) for rows in every)
    low, high, places = sda - Z_95 * error, sda + Z_95 * error, np.arange(len(sda))
    chart = Chart(
        Axis.named(view.outcome_name, view.outcome["basis"]), Axis.over("SDA, with 95% interval", 0, low, high)
    )
    chart.guide(y=0)
    chart.segments(places, low, places, high)
    chart.points(places, sda, INK, size=5, opacity=1)
    return [
        after.picture(f"{prefix}_after", "What other probes leave of it"),
        chart.picture(f"{prefix}_sda", "SDA in each slice"),
    ]


def _signal(view: View, signal: Discovery) -> dict[str, Any]:
    row = row_of(view, signal)
    stored, at = view.signal_members, view.signal_probes.positions(np.array([row]))
    members = zip(signal.probes, stored["probability"][at], stored["correlation"][at], strict=True)
    return {
        "id": signal.id,
        "probability": view.signals.at[row, "probability"],
        "members": [(view.labels[probe], probability, correlation) for probe, probability, correlation in members],
    }


def _hazards(view: View, finding: ListedFinding) -> list[str]:
    """What one hazard ratio leaves out: how it changes with time, and that of a competing event."""
    sentences, row = [], finding.record
    early, late, competing = (estimate_in(view, row, part) for part in ("early_", "late_", "competing_"))
    tested = p_value(row.get("proportional_p_value"), "p")
    if early and late:
        sentences.append(
            f"Its hazards are not proportional ({tested}): the ratio is {early.text()} up to "
            f"{view.outcome['columns'][0]} = {row['split_time']:.3g}, and {late.text()} after that."
        )
    elif tested:
        sentences.append(f"The test of proportional hazards gives {tested}.")
    if competing:
        sentences.append(f"Its hazard ratio for the competing event is {competing.text()}.")
    return sentences


def _text(view: View, finding: ListedFinding) -> dict[str, Any]:
    main, accounted = (
        finding.main,
        view.associated[view.alone["explained_by"].to_numpy()[view.associated] == finding.id],
    )
    card: dict[str, Any] = {
        "finding": finding,
        "kind": "Single probe" if main.level == "probe" else "Signal",
        "support": [
            f"{noun_of(one)} {one.id}" + f" ({genes_named(one, view.probe_names)})" * (noun_of(one) != "gene")
            for one in finding.support
        ],
        "signals": [_signal(view, one) for one in (main, *finding.support) if one.level == "signal"],
        "accounted": list(dict.fromkeys(view.probe_names[accounted[:SHOWN_MEMBERS]])),
        "hazards": _hazards(view, finding),
        "members": [],
        "sets": {},
        "conditioning": None,
    }
    if finding.is_program:
        row = view.programs.loc[finding.row]
        ends = {"high": row["enriched_sets"], "low": row.get("low_end_sets", "")}
        card["kind"] = f"Program · {row['variance_share']:.1%} of the variation in expression"
        card["members"] = [list(dict.fromkeys(view.probe_names[end])) for end in finding.ends]
        card["sets"] = {end: sets.split(";") for end, sets in ends.items() if sets}
    elif main.level == "group":
        card["kind"] = f"{kind_title(main.kind)} · {counted(len(main.probes), 'probe')}"
        card["members"] = [view.labels[probe] for probe in main.probes[:SHOWN_MEMBERS]]
    if (found := _details(view, finding)) and not view.given_all_others:
        sets = found[0].conditioned_on[found[1]]
        card["conditioning"] = {
            name: [view.labels[at] for at in sets.get(name, [])] for name in ("neighbours", "outcome_set")
        }
    return card


def cards(view: View, findings: list[ListedFinding]) -> Iterator[dict[str, Any]]:
    """What cards.html shows of each finding, with its `pictures` and, for the best, its `test_pictures`."""
    seen, tests_left = Counter[str](), DRAWN_TESTS
    for finding in leading(findings, NARROW_CARDS, PROGRAM_CARDS):
        level = finding.main.level
        seen[level] += 1
        prefix = f"{level}_{seen[level]:02}"
        pictures = [_outcome_plot(view, finding, f"{prefix}_outcome"), by_cohort(finding, f"{prefix}_cohorts")]
        if (
            finding.is_program
            and not finding.is_diffuse
            and seen[level] <= DRAWN_HEAT_MAPS
            and not (view.pool or view.modifier)
        ):
            pictures.append(_heat_map(view, finding.main.probes[:HEAT_ROWS], f"{prefix}_genes"))
        found = _details(view, finding) if tests_left else None
        tests_left -= bool(found)
        tests = _test_plots(view, finding, *found, prefix) if found else []
        yield _text(view, finding) | {"pictures": list(filter(None, pictures)), "test_pictures": tests}


def strongest_alone(view: View) -> list[Picture]:
    """What there is to see when nothing is found."""
    return [
        against_outcome(view, view.adata.X[:, probe], "Expression").picture(f"marginal_{at:02}", view.labels[probe])
        for at, probe in enumerate(view.associated[:SHOWN_MARKERS], 1)
    ]

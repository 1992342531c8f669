"""A variable against the outcome, in the way that suits the outcome's type."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.view import View
from sdaflow.stats.scores import kaplan_meier

MEAN_BINS = 6
THIRDS = (("lowest", drawing.BLUE, "-"), ("middle", drawing.GREY, "--"), ("highest", drawing.RED, "-"))
# A curve ends where fewer are at risk, as its last steps would be large and mean little.
LEAST_AT_RISK, LEAST_SHARE_AT_RISK = 3, 0.1
RISK_ROW = 9.5  # points


def by_slice(view: View, values: Array, y_label: str) -> Axes:
    axes, names = drawing.panel(view.outcome_name, y_label), view.outcome["slices"]
    drawing.points(axes, view.slices + drawing.jitter(len(values), 0.2), values)
    means = [values[view.slices == at].mean() for at in range(len(names))]
    axes.hlines(means, np.arange(len(names)) - 0.32, np.arange(len(names)) + 0.32, drawing.RED, linewidth=2)
    drawing.name_ticks(axes, names)
    return axes


def scatter(x: Array, values: Array, x_label: str, y_label: str, spread: float = 0) -> Axes:
    """With the mean of each sixth of the samples, which shows a curve as well as a trend."""
    axes = drawing.panel(x_label, y_label)
    drawing.points(axes, x + drawing.jitter(len(x), spread), values)
    bins = np.searchsorted(np.quantile(x, np.arange(1, MEAN_BINS) / MEAN_BINS), x)
    means = np.array([[x[bins == at].mean(), values[bins == at].mean()] for at in np.unique(bins)])
    axes.plot(*means.T, color=drawing.RED, linewidth=2, marker="o", markersize=3)
    return axes


class Curve(NamedTuple):
    label: str
    samples: Array  # a mask
    colour: str = drawing.BLUE
    line: str = "-"


def _draw_curve(axes: Axes, time: Array, event: Array, curve: Curve) -> float:
    """With a mark for each censored time. Returns where it ends."""
    fewest = max(LEAST_AT_RISK, round(LEAST_SHARE_AT_RISK * len(time)))
    order = np.argsort(time)[: max(len(time) - fewest + 1, 1)]
    survival, time, event = kaplan_meier(time, event)[1][order], time[order], event[order]
    style: dict[str, Any] = {"color": curve.colour, "label": curve.label, "linestyle": curve.line, "linewidth": 1.2}
    axes.step([min(time[0], 0), *time], [1, *survival], where="post", **style)
    marks: dict[str, Any] = {"marker": "|", "markersize": 5, "markeredgewidth": 0.7, "alpha": 1}
    drawing.points(axes, time[event == 0], survival[event == 0], curve.colour, **marks)
    return float(time[-1])


def kaplan_meier_plot(label: str, time: Array, event: Array, curves: list[Curve], title: str | None = None) -> Axes:
    """Under each tick stands how many of each curve's samples were still followed and free of the event."""
    axes = drawing.panel(label, "Without the event")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylim(0, 1.03)
    start, end = (
        min(time.min(), 0),
        max(_draw_curve(axes, time[one.samples], event[one.samples], one) for one in curves),
    )
    ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(start, end) if start <= tick <= end]
    axes.set_xticks(ticks)
    if title:
        drawing.legend(axes, title=title)
    box, table = axes.get_position(), RISK_ROW * (len(curves) + 1) / (72 * drawing.SIZE[1])
    axes.set_position((box.x0, box.y0 + table, box.width, box.height - table))

    def write(text: str, x: float, row: int, across: str = "data", **style: Any) -> None:
        below = (0, -40 - RISK_ROW * row)
        axes.annotate(text, (x, 0), below, (across, "axes fraction"), "offset points", fontsize=8, **style)

    write("Number at risk", 0.01, 0, "figure fraction", fontweight="bold")
    for row, curve in enumerate(curves, 1):
        write(curve.label, 0.01, row, "figure fraction", color=curve.colour)
        for tick in ticks:
            write(str((time[curve.samples] >= tick).sum()), tick, row, ha="center", annotation_clip=False)
    return axes


def _by_thirds(view: View, values: Array, label: str) -> Axes:
    thirds = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    curves = [Curve(THIRDS[third][0], thirds == third, *THIRDS[third][1:]) for third in np.unique(thirds)]
    time, event = view.survival
    return kaplan_meier_plot(view.outcome["columns"][0], time, event, curves, f"{drawing.short(label, 40)}, in thirds")


def against_outcome(view: View, values: Array, label: str) -> Axes:
    if view.observed.plot == "curves":
        return _by_thirds(view, values, label)
    if view.observed.plot == "slices" or view.outcome_column.dtype == "category":
        return by_slice(view, values, label)
    outcome = view.outcome_column.to_numpy(float)
    return scatter(outcome, values, view.outcome_name, label, np.diff(np.unique(outcome)).min() / 4)

"""A variable against the outcome, in the way that suits the outcome's type."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sdaflow.common.arrays import Array
from sdaflow.report import drawing
from sdaflow.report.view import View
from sdaflow.statistics.survival import kaplan_meier

MEAN_BINS = 6
THIRDS = (("lowest", drawing.BLUE, "-"), ("middle", drawing.GREY, "--"), ("highest", drawing.RED, "-"))
# A curve ends where fewer are at risk, as its last steps would be large and mean little.
LEAST_AT_RISK, LEAST_SHARE_AT_RISK = 3, 0.1


def _jitter(count: int, width: float) -> Array:
    return np.random.default_rng(0).uniform(-width, width, count)


def by_slice(view: View, values: Array, y_label: str) -> Axes:
    axes, names = drawing.panel(view.outcome_name, y_label), view.outcome["slices"]
    drawing.points(axes, view.slices + _jitter(len(values), 0.2), values)
    means = [values[view.slices == at].mean() for at in range(len(names))]
    axes.hlines(means, np.arange(len(names)) - 0.32, np.arange(len(names)) + 0.32, drawing.RED, linewidth=2)
    drawing.name_ticks(axes, names)
    return axes


def scatter(x: Array, values: Array, x_label: str, y_label: str, spread: float = 0) -> Axes:
    """With the mean of each sixth of the samples, which shows a curve as well as a trend."""
    axes = drawing.panel(x_label, y_label)
    drawing.points(axes, x + _jitter(len(x), spread), values)
    bins = np.searchsorted(np.quantile(x, np.arange(1, MEAN_BINS) / MEAN_BINS), x)
    means = np.array([[x[bins == at].mean(), values[bins == at].mean()] for at in np.unique(bins)])
    axes.plot(*means.T, color=drawing.RED, linewidth=2, marker="o", markersize=3)
    return axes


def survival_panel(view: View) -> Axes:
    axes = drawing.panel(view.outcome["columns"][0], "Without the event")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylim(0, 1.02)
    return axes


def survival_curve(axes: Axes, time: Array, event: Array, colour: str, label: str, line: str = "-") -> None:
    """Kaplan and Meier's, with a tick for each censored time."""
    fewest = max(LEAST_AT_RISK, round(LEAST_SHARE_AT_RISK * len(time)))
    order = np.argsort(time)[: max(len(time) - fewest + 1, 1)]
    survival, time, event = kaplan_meier(time, event)[1][order], time[order], event[order]
    axes.step([min(time[0], 0), *time], [1, *survival], where="post", color=colour, label=label, linestyle=line)
    drawing.points(axes, time[event == 0], survival[event == 0], colour, marker="|", markeredgewidth=0.6)


def _by_thirds(view: View, values: Array, label: str) -> Axes:
    axes, (time, event) = survival_panel(view), view.survival
    thirds = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    for third in np.unique(thirds):
        (name, colour, line), inside = THIRDS[third], thirds == third
        survival_curve(axes, time[inside], event[inside], colour, f"{name} ({inside.sum()})", line)
    drawing.legend(axes, title=f"{label}, in thirds (samples)")
    return axes


def against_outcome(view: View, values: Array, label: str) -> Axes:
    if view.is_survival:
        return _by_thirds(view, values, label)
    if view.has_classes or view.outcome_column.dtype == "category":
        return by_slice(view, values, label)
    outcome = view.outcome_column.to_numpy(float)
    return scatter(outcome, values, view.outcome_name, label, np.diff(np.unique(outcome)).min() / 4)

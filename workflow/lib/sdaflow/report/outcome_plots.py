"""A variable against the outcome, in the way that suits the outcome."""

from collections.abc import Mapping

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.outcomes.survival import Survival
from sdaflow.report.canvas import INK
from sdaflow.report.charts import CLASS_COLOURS, GREY, HIGH, LOW, SHAPES, Axis, Chart, jitter, shades, short
from sdaflow.report.view import View

MEAN_BINS, MOST_POINTS, MOST_TICKS, MOST_IN_LEGEND = 6, 900, 300, 12
# A curve ends where fewer are at risk, as its last steps would be large and mean little.
LEAST_AT_RISK, LEAST_SHARE_AT_RISK = 3, 0.1
Groups = tuple[Array, list[str], list[str]]  # each sample's group, and the groups' names and colours


def drawn_samples(groups: Array) -> Array:
    """All of them, or of very many a random few from each group, so that a rare one stays in sight."""
    if len(groups) <= MOST_POINTS:
        return np.arange(len(groups))
    order, labels = np.argsort(jitter(len(groups), 1)), np.unique(groups)
    return np.sort(np.concatenate([order[groups[order] == label][: MOST_POINTS // len(labels)] for label in labels]))


def in_colours(count: int) -> list[str]:
    return [CLASS_COLOURS[at % len(CLASS_COLOURS)] for at in range(count)]


def outcome_groups(view: View) -> Groups:
    """Each sample's class, how its follow-up ended, or else its slice."""
    if groups := view.unmodified.groups:
        return groups[0], list(groups[1]), in_colours(len(groups[1]))
    names = view.outcome["slices"]
    return view.sliced.slices, names, shades(len(names))


def draw_groups(chart: Chart, x: Array, y: Array, groups: Groups, legend: bool = True) -> None:
    codes, names, colours = groups
    shown, legend = drawn_samples(codes), legend and len(names) <= MOST_IN_LEGEND
    for at, name in enumerate(names):
        own, shape = shown[codes[shown] == at], SHAPES[at % len(SHAPES)] if legend else "round"
        chart.points(x[own], y[own], colours[at], short(name, 20) * legend, shape)


def by_slice(view: View, values: Array, label: str) -> Chart:
    """With each slice's mean."""
    slices, names = view.sliced.slices, view.outcome["slices"]
    chart = Chart(Axis.named(view.unmodified.title, names), Axis.over(label, values))
    colours = in_colours(len(names)) if view.unmodified.has_classes else shades(len(names))
    draw_groups(chart, slices + jitter(len(values), 0.22), values, (slices, names, colours), legend=False)
    means, places = np.bincount(slices, values) / np.maximum(np.bincount(slices), 1), np.arange(slices.max() + 1)
    chart.segments(places - 0.32, means, places + 0.32, means, INK, 1.8)
    return chart


def scatter(x: Array, values: Array, x_label: str, label: str, spread: float = 0) -> Chart:
    """With the mean of each sixth of the samples, which shows a curve as well as a trend."""
    moved, shown = x + jitter(len(x), spread), drawn_samples(np.zeros(len(x)))
    chart = Chart(Axis.over(x_label, moved), Axis.over(label, values))
    chart.points(moved[shown], values[shown])
    bins = np.searchsorted(np.quantile(x, np.arange(1, MEAN_BINS) / MEAN_BINS), x)
    means = np.array([[x[bins == at].mean(), values[bins == at].mean()] for at in np.unique(bins)]).T
    chart.line(means[0], means[1], INK, width=1.8)
    return chart


def survival_curves(outcome: Survival, time_name: str, groups: Mapping[str, tuple[Array, str]]) -> Chart:
    """A curve for each group, which has a mask of its samples and a colour, and under each tick its number at risk.

    With a competing event the curves rise, as cumulative incidences. Otherwise they are Kaplan-Meier curves.
    """
    curves, rising = {}, outcome.competing is not None
    # With delayed entry, all curves start where each has enough at risk.
    late_start = None if outcome.entry is None else max(outcome.take(it).curve_start or 0 for it, _ in groups.values())
    start = min(outcome.values.min(), 0) if late_start is None else late_start
    for name, (samples, _) in groups.items():
        times = np.sort(outcome.values[samples])
        end = times[max(len(times) - max(LEAST_AT_RISK, round(LEAST_SHARE_AT_RISK * len(times))), 0)]
        curve = outcome.curve(samples, late_start)
        end = max(end, start)
        steps, risks = np.r_[start, curve.times[curve.times <= end]], np.r_[0, curve.risk[curve.times <= end]]
        curves[name] = np.r_[steps, end], np.r_[risks, risks[-1]]
    highest = max(risks.max() for _, risks in curves.values())
    # The curves of a rare event would all hug the edge of an axis from 0 to 100%.
    reach = 1 if highest > 0.3 and not rising else max(highest, 0.01)
    title, ends = ("Cumulative incidence", [0, reach]) if rising else ("Without the event", [1 - reach, 1])
    title += "" if late_start is None else f", from {late_start:.3g}"
    across = Axis.over(time_name, *(times for times, _ in curves.values()), pad=0.02)
    chart = Chart(across, Axis.over(title, ends, percent=True, pad=0.02))
    chart.row_below("Number at risk")
    ticks = np.array(list(across.ticks))
    ticks[ticks == late_start] = np.nextafter(start, np.inf)  # those who enter then are at risk right after
    for name, (times, risks) in curves.items():
        (samples, colour), heights = groups[name], risks if rising else 1 - risks
        chart.steps(times, heights, colour, name * (len(groups) > 1), dashed=colour == GREY)
        censored = outcome.values[samples & (outcome.groups.codes == 0)]
        censored = censored[(censored >= start) & (censored <= times[-1])]
        if len(censored) <= MOST_TICKS:
            at, half = heights[np.searchsorted(times, censored, "right") - 1], reach / 70
            chart.segments(censored, at - half, censored, at + half, colour, 0.5)
        chart.row_below(
            name,
            [
                f"{count:,}" * bool(at >= start)
                for at, count in zip(ticks, outcome.at_risk(ticks, samples), strict=True)
            ],
            colour,
        )
    return chart


def against_outcome(view: View, values: Array, label: str) -> Chart:
    """Curves by thirds of the values, the values in each class, or a scatter plot."""
    outcome, column = view.unmodified, view.variables[view.outcome["columns"][0]]
    if isinstance(outcome, Survival):
        thirds = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
        styles = (("lowest", LOW), ("middle", GREY), ("highest", HIGH))
        groups = {name: (thirds == at, colour) for at, (name, colour) in enumerate(styles) if at in thirds}
        chart = survival_curves(outcome, str(column.name), groups)
        chart.legend_title = f"{short(label, 40)}, in thirds"
        return chart
    if outcome.plot == "slices":
        return by_slice(view, values, label)
    x = column.to_numpy(float)
    return scatter(x, values, view.unmodified.title, label, np.diff(np.unique(x)).min() / 4)

"""Whether the tests behaved, whether the samples are comparable, and whether another column explains the result."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import chdtri

from sdaflow.cohort.checks.sheet import read_column
from sdaflow.cohort.covariates import is_batch_like
from sdaflow.cohort.values import categories
from sdaflow.common.arrays import SMALLEST_P, Array
from sdaflow.outcomes.survival import Survival
from sdaflow.report import self_check
from sdaflow.report.canvas import INK, Picture
from sdaflow.report.charts import GREY, HEIGHT, PALE, Axis, Chart, jitter, shades
from sdaflow.report.outcome_plots import Groups, draw_groups, drawn_samples, outcome_groups, survival_curves
from sdaflow.report.view import Section, View
from sdaflow.report.wording import listed, percent
from sdaflow.stats.normalization import OUTLIER_SDS

VARIABLE_PROBES, SEEN_PROBES, CURVE_POINTS = 1000, 10_000, 400
# Apart from the outcome's colours, which would suggest that a batch is a class.
BATCH_COLOURS = ("#1B2A41", "#8E6C8A", "#B5A642", "#6B8E7F", "#A9A9A9", "#7A4E2D", "#C8A2C8")


def _log(p_values: "Array | pd.Series") -> Array:
    return np.asarray(-np.log10(np.maximum(p_values, SMALLEST_P)))


def _first_few(count: int) -> Array:
    """Places in a sorted list: all of the first, and ever fewer of the rest."""
    return np.asarray(np.unique(np.geomspace(1, max(count, 1), CURVE_POINTS).astype(int))[:count] - 1)


def _alone_and_given_others(view: View) -> Picture:
    probes = view.adata.var
    x, y, chosen = _log(view.q_values_alone), _log(probes["p_value"]), probes["selected"].to_numpy()
    chart = Chart(Axis.over("On its own: -log10 q", 0, x), Axis.over("Given all others: -log10 p", 0, y))
    chart.points(x[~chosen], y[~chosen], PALE, "not selected")
    chart.points(x[chosen], y[chosen], INK, "selected", "diamond", 4.5, 1)
    caption = "Probes far right but low are associated with the outcome, yet other probes tell the same."
    return chart.picture("marginal_and_conditional", "On its own, and given all others", caption)


def _quantile_plot(view: View) -> Picture:
    p_values = view.adata.var["p_value"].dropna()
    observed, shown = _log(np.sort(p_values)), _first_few(len(p_values))
    expected = _log((np.arange(len(observed)) + 0.5) / len(observed))
    chart = Chart(Axis.over("Expected -log10 p", 0, expected), Axis.over("Observed -log10 p", 0, observed))
    chart.guide()
    chart.points(expected[shown], observed[shown], INK)
    caption = "Most probes should lie on the line, and only the discoveries above it. Inflation ratio: "
    if ratios := [f"{ratio:.2f} ({test})" for test, ratio in view.inflation.items() if not np.isnan(ratio)]:
        caption += f"{listed(ratios)}; any excess over 1 was divided out."
    else:
        caption += f"{chdtri(1, p_values.median()) / chdtri(1, 0.5):.2f}; no correction was made."
    if not view.adata.var["tested"].all():
        caption += " The prefilter picked these probes for their association, which lifts them."
    return chart.picture("qq", "The p-values against chance", caption)


def _against_knockoffs(view: View) -> Picture:
    probes, count = view.adata.var, view.settings["procedure"]["knockoffs"] if view.calibrated else 1
    scores = probes["knockoff_score"].dropna().to_numpy()
    top = np.log10(max(len(scores), 10))
    up = Axis(
        "Wins with this score or more", -np.log10(count) - 0.1, top, {at: f"{10**at:,}" for at in range(int(top) + 1)}
    )
    chart = Chart(Axis.over("Score" + ": -log10 p of the winner" * view.calibrated, 0, np.abs(scores)), up)
    for side, weight, label in ((1, 1, "probes"), (-1, 1 / count, "knockoffs" + f" / {count}" * (count > 1))):
        wins = np.sort(side * scores[side * scores > 0])[::-1]
        shown = _first_few(len(wins))
        chart.steps(wins[shown], np.log10((shown + 1) * weight), INK if side > 0 else GREY, label)
    caption = "The knockoffs' curve is the number of wins expected by chance. "
    if probes["selected"].any():
        chart.guide(x=probes["knockoff_score"][probes["selected"]].min())
        caption += "Probes from the dashed line up are selected."
    else:
        caption += f"At no score does it fall to {percent(view.fdr)} of the probes' curve, so there is no threshold."
    return chart.picture("knockoffs", "Probes against their knockoffs", caption)


def _outcome(view: View) -> Picture:
    outcome, slices, column = view.unmodified, view.sliced.slices, view.variables[view.outcome["columns"][0]]
    if isinstance(outcome, Survival):
        chart = survival_curves(outcome, str(column.name), {"all": (np.ones(len(slices), bool), INK)})
        caption = f"{len(slices):,} samples, with {outcome.counts_text}. Any ticks mark censored times."
        return chart.picture("outcome", "The outcome over time", caption)
    names, sizes = view.outcome["slices"], np.bincount(slices)
    if outcome.plot == "slices":
        chart = Chart(Axis.named(outcome.title, names), Axis.over("Samples", 0, sizes))
        for at, (size, colour) in enumerate(zip(sizes, outcome_groups(view)[2], strict=False)):
            chart.band([at - 0.4, at + 0.4], 0, size, colour, opacity=1)
    else:
        values = column.to_numpy(float)
        whole = (values % 1 == 0).all() and np.ptp(values) <= 40
        edges = np.arange(values.min() - 0.5, values.max() + 1) if whole else np.histogram_bin_edges(values, 24)
        counts = np.array([np.histogram(values[slices == at], edges)[0] for at in range(len(names))])
        tops = np.cumsum(counts, axis=0)
        chart = Chart(Axis.over(outcome.title, edges), Axis.over("Samples", 0, tops))
        for name, shade, count, top in zip(names, shades(len(names)), counts, tops, strict=True):
            low, high = np.repeat(top - count, 2), np.repeat(top, 2)
            chart.band(np.repeat(edges, 2)[1:-1], low, high, shade, name * (len(names) <= 8), 1)
    caption = f"The slices hold {listed([f'{size:,}' for size in sizes])} samples. Tied values stay together."
    return chart.picture("outcome", "The outcome and its slices", caption)


def of_tests(view: View) -> list[Picture]:
    plots = (_alone_and_given_others, _quantile_plot, _against_knockoffs, _outcome)
    return [*(draw(view) for draw in plots), *self_check.pictures(view)]


def _distributions(quantiles: Array, when: str) -> Picture:
    """From samples x the five quantiles, in the order to draw."""
    at = np.unique(np.linspace(0, len(quantiles) - 1, CURVE_POINTS).astype(int))
    lowest, lower, median, upper, highest = quantiles[at].T
    across = Axis.over("Samples, by their median before normalization", at + 1)
    chart = Chart(across, Axis.over("Expression (log scale)", lowest, highest))
    chart.band(at + 1, lowest, highest, GREY, "5% to 95%")
    chart.band(at + 1, lower, upper, GREY, "quartiles", 0.45)
    chart.line(at + 1, median, INK, "median")
    captions = {"after": "Level bands mean that the samples are comparable.", "before": "As read and logged."}
    return chart.picture(f"distributions_{when}", f"Distributions {when} normalization", captions[when])


def _components(values: Array) -> tuple[Array, Array]:
    """The most variable probes' first two components: 2 x samples, and their shares of the variance."""
    chosen = values[:, np.argsort(-values.var(axis=0))[:VARIABLE_PROBES]].astype(float)
    chosen -= chosen.mean(axis=0)
    similarity = chosen @ chosen.T
    variances, vectors = eigh(similarity, subset_by_index=(len(chosen) - 2, len(chosen) - 1))
    return (vectors * np.sqrt(np.abs(variances))).T[::-1], variances[::-1] / np.trace(similarity)


def _component_plot(scores: Array, shares: Array, groups: Groups) -> Chart:
    axes = (Axis.over(f"PC{at + 1} ({shares[at]:.0%} of variance)", scores[at]) for at in range(2))
    chart = Chart(next(axes), next(axes))
    draw_groups(chart, scores[0], scores[1], groups)
    return chart


def _outliers(view: View) -> Picture:
    (distance, limit), far = view.distances, view.distances.far
    at, shown = np.arange(len(distance)) + 1, drawn_samples(far)
    chart = Chart(
        Axis.over("Samples, in the matrix's order", at), Axis.over("Distance from the typical sample", distance)
    )
    chart.points(at[shown], distance[shown])
    chart.points(at[shown[far[shown]]], distance[shown[far[shown]]], INK, "", "diamond", 4.5, 1)
    chart.guide(y=limit)
    caption = (
        f"Root mean square of a sample's z-scores. The line is {OUTLIER_SDS} robust standard deviations "
        "above the median."
    )
    return chart.picture("outliers", "Outlying samples", caption)


def of_samples(view: View) -> list[Picture]:
    cohort, pictures = view.cohort, []
    if (before := cohort.quantiles_before) is not None and (after := cohort.quantiles_after) is not None:
        order = np.argsort(before[:, 2])
        pictures += [] if np.allclose(before, after, atol=1e-3) else [_distributions(before[order], "before")]
        pictures.append(_distributions(after[order], "after"))
    codes, names, colours = outcome_groups(view)
    shown = drawn_samples(codes)
    scores, shares = _components(cohort.X[:, :: max(cohort.n_vars // SEEN_PROBES, 1)][shown])
    if batch := cohort.batch or next(filter(is_batch_like, cohort.obs), None):
        batches = pd.Categorical(categories(cohort.obs[batch]))
        groups = batches.codes[shown], list(map(str, batches.categories)), list(BATCH_COLOURS) * len(batches.categories)
        caption = "Batches should overlap; if they do not, make the batch a covariate."
        caption += " Their means were removed first." * bool(cohort.batch)
        chart = _component_plot(scores, shares, groups)
        pictures.append(chart.picture("components_by_batch", f"Principal components by {batch}", caption))
    chart = _component_plot(scores, shares, (codes[shown], names, colours))
    caption = "If the colours separate, the outcome moves many probes at once."
    pictures.append(chart.picture("components_by_outcome", "Principal components by outcome", caption))
    return [*pictures, _outliers(view)] if view.distances.far.any() else pictures


MAX_ROWS, MAX_PICTURES, MAX_NAMED_LEVELS = 12, 12, 24
# A column that draws no warning is still pointed out if it leaves less of the link than this.
LITTLE_LEFT = 0.5


def _column_methods(view: View) -> str:
    return (
        f"Each other column of the sample sheet ({len(view.other_columns):,} in all) was compared with the outcome, "
        "and with its held-out prediction from expression, by F-tests given any covariates."
    )


def _column_picture(view: View, name: str, number: int) -> Picture:
    column = read_column(view.adata.obs[name], view.settings["question"]["missing_values"])
    predictions = view.other_columns_predicted.T
    row = int(predictions.var(axis=1).argmax())
    predicted = predictions[row]
    of_class = f": {view.outcome['slices'][row]}" if len(predictions) > 1 else ""
    label = f"What expression predicts{of_class}"
    if 0 < (count := len(column.levels)) <= MAX_NAMED_LEVELS:
        x, y = predicted, column.values + jitter(len(predicted), 0.25)
        chart = Chart(
            Axis.over(label, x),
            Axis("", count - 0.5, -0.5, dict(enumerate(column.levels))),
            height=max(HEIGHT, 12 * count),
        )
    else:
        x, y = column.values - (np.nanmin(column.values) if column.dated else 0), predicted
        chart = Chart(Axis.over(f"{name} (days)" if column.dated else name, x), Axis.over(label, y))
    draw_groups(chart, x, y, outcome_groups(view))
    caption = (
        f"Colours show {view.outcome_name}. If they mix where {name} is the same, expression tells of {name} alone."
    )
    return chart.picture(f"other_column_{number}", f"The prediction by {name}", caption)


def other_columns_section(view: View) -> Section | None:
    if not view.has("other_columns"):
        return None
    table = view.other_columns
    warned = list(table["column"][table["warned"]])
    pictures = [_column_picture(view, name, number) for number, name in enumerate(warned[:MAX_PICTURES], 1)]
    shown = table.head(max(MAX_ROWS, len(warned)))
    content = {
        "rows": shown.astype(object).where(shown.notna(), None).to_dict("records"),
        "left_out": len(table) - len(shown),
        "warned": warned,
        "unjudged": list(shown["column"][~shown["warned"] & (shown["share_left"] < LITTLE_LEFT)]),
    }
    return Section(
        "other_columns", "What else could explain it", content, pictures, _column_methods(view), urgent=bool(warned)
    )

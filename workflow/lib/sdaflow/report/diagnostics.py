"""Figures on the samples: their distributions, their principal components, and outliers.

Figures that show whether the tests behaved.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from sdaflow.cohort.covariates import is_batch_like
from sdaflow.cohort.values import categories
from sdaflow.common.arrays import SMALLEST_P, Array
from sdaflow.io.header import distinct
from sdaflow.report import drawing
from sdaflow.report.drawing import BLUE, GREY, ORANGE, RED, Picture
from sdaflow.report.outcome_plots import Curve, kaplan_meier_plot
from sdaflow.report.self_check import checks_the_list
from sdaflow.report.view import View, listed, percent
from sdaflow.stats.normalization import OUTLIER_SDS


def _log(p_values: Array) -> Array:
    return np.asarray(-np.log10(np.maximum(p_values, SMALLEST_P)))


def marginal_against_conditional(view: View) -> Picture:
    probes = view.adata.var[view.adata.var["tested"]]
    axes = drawing.panel("On its own: -log10 q", "Given all others: -log10 p")
    rest, chosen = probes[~probes["selected"]], probes[probes["selected"]]
    drawing.points(axes, _log(rest["marginal_q_value"]), _log(rest["p_value"]), GREY, "not selected")
    drawing.points(
        axes,
        _log(chosen["marginal_q_value"]),
        _log(chosen["p_value"]),
        RED,
        "selected",
        marker="D",
        alpha=1,
        markersize=5,
    )
    drawing.legend(axes)
    caption = "Probes far right but low are associated with the outcome, yet other probes tell the same."
    return drawing.finish(axes, "marginal_and_conditional", "On its own, and given all others", caption)


def quantile_plot(view: View) -> Picture:
    observed = _log(np.sort(view.adata.var["p_value"].dropna()))
    expected = _log((np.arange(len(observed)) + 0.5) / len(observed))
    shown = np.unique(np.geomspace(1, len(observed), 500).astype(int)) - 1
    axes = drawing.panel("Expected -log10 p", "Observed -log10 p")
    axes.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=1)
    drawing.points(axes, expected[shown], observed[shown], alpha=0.9)
    ratios = [f"{ratio:.2f} ({test})" for test, ratio in view.adata.uns["inflation"].items() if not np.isnan(ratio)]
    caption = "Most probes should lie on the line, and only the discoveries above it. "
    if ratios:
        caption += f"Inflation ratio: {listed(ratios)}; any excess over 1 was divided out."
    else:
        caption += f"Inflation ratio: {view.median_inflation:.2f}; no correction was made."
    if not view.adata.var["tested"].all():
        caption += " The prefilter picked these probes for their association, which lifts them."
    return drawing.finish(axes, "qq", "The p-values against chance", caption)


def against_knockoffs(view: View) -> Picture:
    probes = view.adata.var
    count = view.settings["procedure"]["knockoffs"] if view.calibrated else 1
    scores = probes["knockoff_score"].dropna().to_numpy()
    axes = drawing.panel(
        "Score" + (": -log10 p of the winner" if view.calibrated else ""), "Wins with this score or more"
    )
    for side, weight, colour, label in (
        (1, 1, BLUE, "probes"),
        (-1, 1 / count, ORANGE, "knockoffs" + (f" / {count}" if count > 1 else "")),
    ):
        wins = np.sort(side * scores[side * scores > 0])[::-1]
        shown = np.unique(np.geomspace(1, max(len(wins), 1), 300).astype(int))[: len(wins)] - 1
        axes.step(
            wins[shown],
            (shown + 1) * weight,
            where="post",
            color=colour,
            label=label,
            linestyle="-" if side > 0 else "--",
        )
    caption = "The knockoffs' curve is the number of wins expected by chance. "
    if probes["selected"].any():
        axes.axvline(probes["knockoff_score"][probes["selected"]].min(), color=RED, linewidth=1, label="threshold")
        caption += "Probes from the threshold up are selected."
    else:
        caption += (
            f"At no score does it fall to {percent(view.levels[0])} of the probes' curve, so there is no threshold."
        )
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.minorticks_off()
    drawing.legend(axes)
    return drawing.finish(axes, "knockoffs", "Probes against their knockoffs", caption)


def _survival(view: View) -> Picture:
    time, event = view.survival
    axes = kaplan_meier_plot(view.outcome["columns"][0], time, event, [Curve("all", np.ones(len(time), bool))])
    caption = f"{int(event.sum()):,} of the {len(event):,} samples had the event. Ticks mark the censored times."
    return drawing.finish(axes, "outcome", "The outcome's Kaplan-Meier curve", caption)


def outcome_slices(view: View) -> Picture:
    if view.is_survival:
        return _survival(view)
    names, column = view.outcome["slices"], view.outcome_column
    axes = drawing.panel(view.outcome_name, "Samples")
    if view.outcome["type"] in ("continuous", "ordinal") and column.dtype != "category":
        values = column.to_numpy(float)
        whole = (values % 1 == 0).all() and np.ptp(values) <= 40
        edges = np.arange(values.min() - 0.5, values.max() + 1) if whole else np.histogram_bin_edges(values, 24)
        counts = [np.histogram(values[view.slices == at], edges)[0] for at in range(len(names))]
        tops = np.cumsum(counts, axis=0)
        # One shape for each slice, as a bar for each bin takes ten times as long.
        for name, shade, count, top in zip(names, drawing.shades(len(names)), counts, tops, strict=True):
            axes.stairs(top, edges, baseline=top - count, fill=True, color=shade, linewidth=0, label=name)
        if len(names) <= 8:
            drawing.legend(axes, 3)
    else:
        axes.bar(np.arange(len(names)), np.bincount(view.slices), color=BLUE)
        drawing.name_ticks(axes, names)
    sizes = listed([str(size) for size in np.bincount(view.slices)])
    return drawing.finish(
        axes, "outcome", "The outcome and its slices", f"The slices hold {sizes} samples. Tied values stay together."
    )


def _band(axes: drawing.Axes, x: list[float], estimates: list[dict[str, float]], colour: str, **style: str) -> None:
    value, low, high = ([estimate[part] for estimate in estimates] for part in ("value", "low", "high"))
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(x, value, color=colour, markersize=4, **style)  # type: ignore[arg-type]
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if max(x) > 0.1 else 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylim(0, 1.02)


def self_check_curves(view: View) -> list[Picture]:
    check = view.self_check
    if not check:
        return []
    errors = drawing.panel("FDR level asked for", "Rate measured")
    levels = [row["level"] for row in check["curve"]]
    errors.plot([0, max(levels)], [0, max(levels)], color=GREY, linewidth=1)
    _band(
        errors,
        levels,
        [row["false_alarm"] for row in check["curve"]],
        BLUE,
        label="shuffled: any discovery",
        marker="o",
    )
    _band(errors, levels, [row["fdr"] for row in check["curve"]], ORANGE, label="planted: FDR", marker="s")
    drawing.legend(errors)
    power = drawing.panel("Outcome variance explained by the probe", "Planted probes found")
    _band(power, [row["share"] for row in check["power"]], check["power"], drawing.GREEN, marker="o")
    return [
        drawing.finish(
            errors,
            "self_check_errors",
            f"Self-check: errors of {'the findings' if checks_the_list(view) else 'single probes'}",
            "Both 95% bands should reach the grey line or lie below it.",
        ),
        drawing.finish(
            power, "self_check_power", "Self-check: power", f"At an FDR of {percent(check['level'])}, with a 95% band."
        ),
    ]


def diagnostic_pictures(view: View) -> list[Picture]:
    single = (marginal_against_conditional, quantile_plot, against_knockoffs, outcome_slices)
    return [*(draw(view) for draw in single), *self_check_curves(view)]


VARIABLE_PROBES, MAX_BATCHES = 1000, 12
Coloured = tuple[pd.Categorical, list[Any]]  # each sample's group, and a colour for each group


class Quality(NamedTuple):
    pictures: list[Picture]
    outliers: list[str]


def _distributions(view: View, when: str) -> Picture:
    quantiles = view.adata.obsm[f"quantiles_{when}"][np.argsort(view.adata.obsm["quantiles_before"][:, 2])].T
    axes = drawing.panel("Samples, by their median before normalization", "Expression (log scale)")
    at = np.arange(view.adata.n_obs) + 1
    axes.fill_between(at, quantiles[0], quantiles[4], color=BLUE, alpha=0.15, linewidth=0, label="5% to 95%")
    axes.fill_between(at, quantiles[1], quantiles[3], color=BLUE, alpha=0.35, linewidth=0, label="quartiles")
    axes.plot(at, quantiles[2], color=drawing.INK, linewidth=1, label="median")
    drawing.legend(axes)
    caption = (
        "Level bands mean that the samples are comparable."
        if when == "after"
        else "Each sample's values, as read and logged."
    )
    return drawing.finish(axes, f"distributions_{when}", f"Distributions {when} normalization", caption)


def _components(values: Array) -> tuple[Array, Array]:
    chosen = values[:, np.argsort(-values.var(axis=0))[:VARIABLE_PROBES]].astype(float)
    chosen -= chosen.mean(axis=0)
    wide = len(chosen) <= chosen.shape[1]
    variance, vectors = np.linalg.eigh(chosen @ chosen.T if wide else chosen.T @ chosen)
    leading = vectors[:, :-3:-1]
    return leading * np.sqrt(np.abs(variance[:-3:-1])) if wide else chosen @ leading, variance[:-3:-1] / variance.sum()


def outcome_groups(view: View) -> Coloured:
    """Each sample's slice, or whether it had the event."""
    if view.is_survival:
        return _in_colours(pd.Categorical.from_codes(view.survival[1].astype(int), pd.Index(["censored", "event"])))
    slices = pd.Categorical.from_codes(view.slices, pd.Index(distinct(view.outcome["slices"])))
    return _in_colours(slices) if view.has_classes else (slices, drawing.shades(len(slices.categories)))


def _in_colours(groups: pd.Categorical) -> Coloured:
    return groups, list(drawing.COLOURS) * len(groups.categories)


def _component_plot(scores: Array, shares: Array, coloured: Coloured, name: str, title: str, caption: str) -> Picture:
    axes = drawing.panel(*(f"PC{at + 1} ({share:.0%} of variance)" for at, share in enumerate(shares)))
    groups, colours = coloured
    levels = list(groups.categories)
    for at, level in enumerate(levels):
        x, y = scores[groups.codes == at].T
        drawing.points(
            axes,
            x,
            y,
            colours[at],
            drawing.short(level, 18),
            marker=drawing.MARKERS[at % 5],
            alpha=0.85,
            markersize=4.5,
        )
    if len(levels) <= MAX_BATCHES:
        columns = max(44 // (max(len(drawing.short(level, 18)) for level in levels) + 4), 2)
        drawing.legend(axes, columns)
    return drawing.finish(axes, name, title, caption)


def _outliers(view: View) -> Picture:
    (distance, limit), far = view.distances, view.distances.far
    axes = drawing.panel("Samples, in the matrix's order", "Distance from the typical sample")
    at = np.arange(len(distance)) + 1
    drawing.points(axes, at[~far], distance[~far])
    drawing.points(axes, at[far], distance[far], RED, marker="D", alpha=1, markersize=5)
    axes.axhline(limit, color=RED, linewidth=1, linestyle="--")
    caption = (
        f"Root mean square of a sample's z-scores. The line is {OUTLIER_SDS} robust standard deviations "
        "above the median."
    )
    return drawing.finish(axes, "outliers", "Outlying samples", caption)


def sample_quality(view: View) -> Quality:
    obs, uns = view.adata.obs, view.adata.uns
    scores, shares = _components(view.adata.X[:, :: max(view.adata.n_vars // 10_000, 1)])
    changed = not np.allclose(view.adata.obsm["quantiles_before"], view.adata.obsm["quantiles_after"], atol=1e-3)
    pictures = [_distributions(view, when) for when in (("before", "after") if changed else ("after",))]
    batch = uns.get("batch") or next(filter(is_batch_like, obs), None)
    if batch:
        removed = " Their means were removed first." if "batch" in uns else ""
        caption = f"Batches should overlap; if they do not, make the batch a covariate.{removed}"
        pictures.append(
            _component_plot(
                scores,
                shares,
                _in_colours(pd.Categorical(categories(obs[batch]))),
                "components_by_batch",
                f"Principal components by {batch}",
                caption,
            )
        )
    caption = "If the colours separate, the outcome moves many probes at once."
    pictures.append(
        _component_plot(
            scores,
            shares,
            outcome_groups(view),
            "components_by_outcome",
            "Principal components by outcome",
            caption,
        )
    )
    outliers = list(view.adata.obs_names[view.distances.far])
    return Quality([*pictures, _outliers(view)] if outliers else pictures, outliers)

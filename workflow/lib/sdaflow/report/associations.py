"""Every probe on its own: how many follow the outcome, the volcano plot, and what the look-up of a gene needs."""

from typing import Any

import numpy as np

from sdaflow.cohort.genes import GeneIndex
from sdaflow.common.arrays import SMALLEST_P
from sdaflow.report.canvas import Picture
from sdaflow.report.charts import GREY, PALE, Axis, Chart, short
from sdaflow.report.findings import ListedFinding
from sdaflow.report.view import View
from sdaflow.report.wording import capital, counted, percent
from sdaflow.results import ResultsFile

VOLCANO_SIZE, NAMED_POINTS, MOST_LEFT_OUT = (320, 215), 14, 60_000
OTHER_FINDING = "#4A5560"


def accounting(view: View, findings: list[ListedFinding]) -> str:
    """Such as "4,584 genes follow the outcome on their own; 6 findings account for 77% of them"."""
    if view.associations.empty or view.modifier:
        return ""
    are_genes = (view.probe_genes != "").all() and len(set(view.probe_genes)) == len(view.probe_genes)
    noun, count = "gene" if are_genes else "probe", len(view.associated)
    if not count:
        return f"No {noun} follows the outcome on its own."
    text = f"{counted(count, noun)} {'follow the outcome on their' if count > 1 else 'follows the outcome on its'} own"
    explained = view.alone["explained_by"].iloc[view.associated]
    explained = explained[explained != ""]
    if explained.empty:
        return f"{text}{'; no finding accounts for any' * bool(findings)}."
    whole, share = "all of them" if count > 1 else "it", min(max(len(explained) / count, 0.01), 0.99)
    part = whole if len(explained) == count else f"{share:.0%} of them"
    used, every = explained.nunique(), counted(len(findings), "finding")
    which = every if used == len(findings) else f"{used:,} of the {every}"
    return f"{text}; {which} account{'s' * (used == 1)} for {part}."


def volcano(view: View, findings: list[ListedFinding]) -> tuple[Picture, dict[str, Any]] | None:
    """The plot, and where its axes lie in it, so that the page can ring a gene that is looked up."""
    rows = view.alone
    if not rows["p_value"].notna().any():
        return None
    # A fold change for one unit of a number is often minute, and survival has none.
    key = "log_fold_change" if view.unmodified.has_classes and view.has_trend else "estimate"
    is_ratio = key == "estimate" and view.is_ratio
    title = capital(view.unmodified.effect_title(0)) if view.has_trend else "Odds ratio for the class that it marks"
    title = f"{title}, for one SD more" if key == "estimate" else view.unmodified.fold_change_title
    x = np.log(rows[key].clip(1e-30, 1e30).to_numpy()) if is_ratio else rows[key].to_numpy()
    y = -np.log10(rows["p_value"].clip(SMALLEST_P).to_numpy())
    across = Axis.of_ratios(title, x) if is_ratio else Axis.over(title, 0, x)
    chart = Chart(across, Axis.over("-log10 p, on its own", 0, y), *VOLCANO_SIZE)
    follows, owner = view.q_values_alone <= view.fdr, rows["explained_by"].to_numpy()
    coloured = [one for one in findings if one.colour]
    layers = [
        (~follows, PALE, "does not follow"),
        (
            follows & (owner == ""),
            GREY,
            "no finding accounts for it" if findings and not view.modifier else "follows the outcome",
        ),
        (follows & ~np.isin(owner, ["", *(one.id for one in coloured)]), OTHER_FINDING, "another finding"),
        # The rarest go on top.
        *(
            (owner == one.id, one.colour, short(one.label, 30))
            for one in sorted(coloured, key=lambda it: -it.accounts_for)
        ),
    ]
    for chosen, colour, label in layers:
        if chosen.any():
            chart.points(x[chosen], y[chosen], colour, label, size=2.8, opacity=0.8)
    if follows.any():
        chart.guide(y=-np.log10(view.fdr * follows.sum() / np.isfinite(y).sum()))  # Benjamini and Hochberg's bound
    leads = [one.main.lead for one in findings if not one.is_program and follows[one.main.lead]]
    named = [probe for probe in dict.fromkeys([*leads[:8], *view.associated[:60]]) if np.isfinite(x[probe])]
    chart.name_points(x[named], y[named], list(view.probe_names[named]), NAMED_POINTS)
    caption = f"Each probe by itself{view.given}."
    caption += f" Those above the dashed line follow the outcome at an FDR of {percent(view.fdr)}." * int(follows.any())
    caption += f" These are the effects that all share, whatever their {view.modifier}." * bool(view.modifier)
    caption += " A colour shows the finding that accounts for a probe." * bool(coloured)
    picture = chart.picture("volcano", "Every probe on its own", caption)
    left, top, width, height = picture.box
    axes = {
        "x": [chart.x.low, chart.x.high, -left / width, (chart.width - left) / width],
        "y": [chart.y.low, chart.y.high, (chart.height - top) / height, -top / height],
    }
    return picture, {"key": key, "is_ratio": is_ratio, **axes}


def probe_names(results: ResultsFile) -> dict[str, Any]:
    """All that a probe can be searched by: its id, its gene, and its `other_names`, joined by tabs."""
    ids, genes = results.probe_ids.tolist(), results.probe_genes.tolist()
    others = (
        "\t".join(name for name in names if name.casefold() not in (probe.casefold(), gene.casefold()))
        for names, probe, gene in zip(GeneIndex(results.adata.var).names(), ids, genes, strict=True)
    )
    return {
        "ids": ids,
        "genes": genes if any(genes) else [],
        "other_names": {probe: names for probe, names in enumerate(others) if names},
    }


def _role(finding: ListedFinding) -> str:
    if finding.is_program:
        return "a leading gene of"
    return "itself the finding" if len(finding.main.probes) == 1 else "a member of"


def lookup(view: View, findings: list[ListedFinding], with_cards: set[str]) -> dict[str, Any]:
    """What lookup.js needs beside the tables."""
    losses = [note for note in view.account if note.lost == "probes" and note.cohort in ("", *view.pool)]
    example = view.associated[:1].tolist() or [one.main.lead for one in findings[:1]]
    return {
        "fdr": view.fdr,
        "modifier": view.modifier,
        "findings": {
            one.id: {
                "title": one.name if one.is_program else one.title,
                "anchor": one.anchor * (one.id in with_cards),
                "probes": [] if one.is_diffuse else one.main.probes,
                "role": _role(one),
                "is_single": len(one.main.probes) == 1 and not one.is_program,
            }
            for one in findings
        },
        "left_out": [
            {"reason": f"It was left out: {note.reason}.", "names": note.items[: MOST_LEFT_OUT // len(losses)]}
            for note in losses
        ],
        "example": view.probe_names[example[0]] if example else "",
    }

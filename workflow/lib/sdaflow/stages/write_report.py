"""Put the report together."""

import json
from pathlib import Path
from typing import Any

import yaml

from sdaflow.report import answer, discoveries, drawing
from sdaflow.report.diagnostics import diagnostic_pictures
from sdaflow.report.methods_text import CITATION, methods_paragraph
from sdaflow.report.quality import sample_quality
from sdaflow.report.rendering import render
from sdaflow.report.table import tables
from sdaflow.report.view import View
from sdaflow.results import Results
from sdaflow.storage.files import whole_file, write_text

# The discoveries' cards get what the rest of the page leaves of this.
MAX_BYTES = 11_000_000
LISTED_IDS = 300
COMPARED_PROBES = 200


def _summary(view: View, name: str) -> dict[str, Any]:
    """For the terminal and the index page."""
    selected = view.probes.index[view.probes["selected"]][:COMPARED_PROBES]
    check = view.self_check
    return {
        "name": name,
        "headline": answer.headline(view),
        "warnings": answer.warnings(view),
        "outcome": view.outcome_name,
        "covariates": view.outcome["covariates"],
        "method": view.settings["procedure"]["method"],
        "samples": view.adata.n_obs,
        "levels": view.levels,
        "counts": answer.counts(view),
        "groups": answer.selected_groups(view),
        "self_check": ("passed" if check["passed"] else "failed") if check else "not run",
        "selected": [view.labels[at] for at in view.adata.var_names.get_indexer(selected)],
    }


def write_report(results: Results, name: str, page: Path, figures: Path) -> dict[str, Any]:
    """Write the page, and its figures as files. Returns a summary."""
    view = View(results.adata)
    summary, rows, why = _summary(view, name), tables(view), answer.explanation(view)
    with drawing.styled():
        diagnostics, quality = diagnostic_pictures(view), sample_quality(view)
        markers = discoveries.strongest_alone(view) if why else []
        pictures = [*diagnostics, *quality.pictures, *markers]
        used = len(json.dumps(rows, separators=(",", ":"))) + sum(len(picture.uri) for picture in pictures)
        cards = list(discoveries.cards(view, MAX_BYTES - used))
    for picture in [*pictures, *(picture for card in cards for picture in card["pictures"])]:
        with whole_file(figures / f"{picture.name}.svg") as file:
            file.write(picture.svg)
    html = render(
        "report.html",
        summary=summary,
        view=view,
        self_check=answer.self_check_sentences(view),
        not_assured=None if view.calibrated else answer.NOT_ASSURED,
        explanation=why,
        tables=rows,
        cards=cards,
        markers=markers,
        diagnostics=diagnostics,
        quality=quality,
        listed_ids=LISTED_IDS,
        methods=methods_paragraph(view),
        citation=CITATION,
        config=yaml.safe_dump(view.config, sort_keys=False, allow_unicode=True),
    )
    write_text(page, html)
    return summary

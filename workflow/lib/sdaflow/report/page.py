"""The page that compares a study's analyses.

Put the report together.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from sdaflow.io.files import PathLike, read_json, whole_file, write_text
from sdaflow.report import cards, drawing
from sdaflow.report import self_check as self_check_text
from sdaflow.report.cards import forest
from sdaflow.report.diagnostics import diagnostic_pictures, sample_quality
from sdaflow.report.drawing import Picture
from sdaflow.report.findings import Told, findings_of, leading, reversal_advice, unit_title
from sdaflow.report.methods import methods_paragraph, sources
from sdaflow.report.prediction import overview
from sdaflow.report.questions import explanation
from sdaflow.report.sections import sections_of
from sdaflow.report.summary import summary_of
from sdaflow.report.tables import tables
from sdaflow.report.view import View, as_json, claims, counts, render
from sdaflow.results import Results

# The findings' cards get what the rest of the page leaves of this.
MAX_BYTES = 11_000_000
LISTED_IDS = 300


def _pictures(view: View, findings: list[Told]) -> dict[str, list[Picture]]:
    """By the part of the page, but for those of the answers, the cards and the samples."""
    lead = forest(view, findings) or (overview(view) if len(view.prediction) else None)
    return {
        "lead": [lead] if lead else [],
        "markers": [] if findings else cards.strongest_alone(view),
        "diagnostics": diagnostic_pictures(view),
    }


def _self_check(view: View) -> dict[str, Any]:
    text: dict[str, Any] = {"verdict": self_check_text.verdict(view), "rows": self_check_text.rows(view)}
    return text | {
        "notes": [*self_check_text.scope(view), self_check_text.power_sentence(view)] if text["rows"] else []
    }


def write_report(results: Results, name: str, page: Path, figures: Path) -> dict[str, Any]:
    """Write the page, and its figures as files. Returns a summary."""
    view = View(results.adata)
    findings, rows = findings_of(view), as_json(tables(view))
    summary = summary_of(view, name, findings)
    with drawing.styled():
        drawn, quality = _pictures(view, findings), sample_quality(view)
        pages = {answer: section.page(view) for answer, section in sections_of(view).items() if section.page}
        parts = (*drawn.values(), *(shown.pictures.values() for shown in pages.values()), quality.pictures)
        pictures = [picture for part in parts for picture in part]
        used = len(rows) + sum(len(picture.uri) for picture in pictures)
        shown = list(cards.cards(view, findings, MAX_BYTES - used))
    pictures += [picture for card in shown for picture in (*card["pictures"], *card["test_pictures"])]
    for picture in pictures:
        with whole_file(figures / f"{picture.name}.svg") as file:
            file.write(picture.svg)
    methods, units = methods_paragraph(view), {one.size.unit for one in findings if one.size}
    html = render(
        "report.html",
        summary=summary,
        view=view,
        findings=findings,
        listed=leading(findings),
        unit=unit_title(view, units.pop()) if len(units) == 1 else "",
        reversal=reversal_advice(view),
        counts=counts(view),
        claims=claims(view),
        self_check=_self_check(view),
        explanation=explanation(view, findings),
        pages=pages,
        tables=rows,
        cards=shown,
        drawn=drawn,
        quality=quality,
        listed_ids=LISTED_IDS,
        methods=methods,
        sources=sources(methods),
        config=yaml.safe_dump(view.config, sort_keys=False, allow_unicode=True),
    )
    write_text(page, html)
    return summary


def write_index(summaries: Sequence[PathLike], page: PathLike) -> None:
    write_text(page, render("index.html", analyses=list(map(read_json, summaries))))

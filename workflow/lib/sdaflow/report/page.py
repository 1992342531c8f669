"""Put an analysis's page together, and the index of a study's pages."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdaflow.io.files import PathLike, read_json, write_text
from sdaflow.report import associations, diagnostics, panel, prediction, self_check
from sdaflow.report.answers import explanation, summary_of
from sdaflow.report.canvas import Picture, save_pictures
from sdaflow.report.cards import cards, strongest_alone
from sdaflow.report.findings import ListedFinding, findings_of, leading, replication_name
from sdaflow.report.forests import characteristics_section, overview, replication_section, subgroups_section
from sdaflow.report.methods import paragraphs, sources
from sdaflow.report.outcome_plots import MOST_POINTS
from sdaflow.report.tables import counts, tables
from sdaflow.report.view import Section, View
from sdaflow.report.wording import render
from sdaflow.results import Results

# The cards' figures get this much of the page. Any beyond it are linked to as files.
CARD_FIGURE_BYTES = 3_500_000


def _sections(view: View, findings: list[ListedFinding]) -> list[Section]:
    """In the order of the page."""
    sections = [
        replication_section(view, findings),
        subgroups_section(view, findings),
        prediction.section(view),
        panel.section(view),
        diagnostics.other_columns_section(view),
        characteristics_section(view),
    ]
    return list(filter(None, sections))


def _too_large(pictures: list[Picture]) -> set[str]:
    used = 0
    return {picture.name for picture in pictures if (used := used + len(picture.uri)) > CARD_FIGURE_BYTES}


def write_report(results: Results, name: str, page: Path, figures: Path, has_index: bool = False) -> dict[str, Any]:
    """Write the page of an analysis, and each of its figures as SVG and PDF.

    Parameters
    ----------
    results : Results
    name : str
        The analysis's.
    page, figures : Path
        The HTML file, and a folder beside it.
    has_index : bool
        Whether the folder above the page's has an index.html to link to.

    Returns
    -------
    dict
        Its summary, for the index and the terminal.
    """
    view = View(results.adata)
    findings = findings_of(view)
    summary, sections, shown = summary_of(view, name, findings), _sections(view, findings), list(cards(view, findings))
    lead = overview(view, findings) or (prediction.overview(view) if len(view.prediction) else None)
    volcano, volcano_axes = associations.volcano(view, findings) or (None, None)
    pictures = {
        "lead": [lead] if lead else [],
        "volcano": [volcano] if volcano else [],
        "markers": [] if findings else strongest_alone(view),
        "tests": diagnostics.of_tests(view),
        "samples": diagnostics.of_samples(view),
        "cards": [picture for card in shown for picture in (*card["pictures"], *card["test_pictures"])],
        "sections": [picture for section in sections for picture in section.pictures],
    }
    save_pictures((picture for part in pictures.values() for picture in part), figures)
    methods = paragraphs(view) | {section.title: section.methods for section in sections if section.methods}
    lookup = associations.lookup(view, findings, {card["finding"].id for card in shown}) | {"volcano": volcano_axes}
    html = render(
        "report.html",
        summary=summary,
        view=view,
        has_index=has_index,
        findings=findings,
        leading=leading(findings),
        has_verdicts=bool(replication_name(view)),
        accounting=associations.accounting(view, findings),
        explanation=explanation(view, findings),
        sections=sections,
        cards=shown,
        pictures=pictures,
        linked=_too_large(pictures["cards"]),
        folder=figures.name,
        is_sampled=view.adata.n_obs > MOST_POINTS,
        counts=counts(view),
        self_check=self_check,
        methods=methods,
        sources=sources(methods),
        data={"tables": tables(view), "probes": associations.probe_names(view), "lookup": lookup},
    )
    write_text(page, html)
    return summary


def write_index(summaries: Sequence[PathLike], page: PathLike) -> None:
    """From the JSON files of the analyses' and the scans' summaries."""
    write_text(page, render("index.html", analyses=list(map(read_json, summaries))))

"""The page that compares a study's analyses."""

from collections.abc import Sequence

from sdaflow.report.rendering import render
from sdaflow.storage.files import PathLike, read_json, write_text


def write_index(summaries: Sequence[PathLike], page: PathLike) -> None:
    write_text(page, render("index.html", analyses=list(map(read_json, summaries))))

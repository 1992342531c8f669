"""One module for each answer of config/answers.py, under its name. Each holds its `SECTION`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from sdaflow.report.drawing import Picture
from sdaflow.report.view import View


class Page(NamedTuple):
    """A part of the report under a heading of its own. templates/<answer>.html shows it, as `page`."""

    title: str
    pictures: dict[str, Picture]
    content: dict[str, Any]
    urgent: bool = False  # it stands right under the answer, before the findings


class Section(NamedTuple):
    """What an answer adds to the report."""

    methods: Callable[[View], str]  # its sentences of the methods paragraph
    table: Callable[[View], dict[str, Any]] | None = None  # for the searchable tables
    page: Callable[[View], Page] | None = None


def sections_of(view: View) -> dict[str, Section]:
    """Of the answers that the results hold."""
    held = filter(view.has, ("signals", "programs", "prediction", "findings", "scores", "effects", "other_columns"))
    return {name: import_module(f"{__name__}.{name}").SECTION for name in held}

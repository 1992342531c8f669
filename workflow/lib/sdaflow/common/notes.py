"""The account of what was understood, what was left out, and what a user should be warned of."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from sdaflow.errors import examples


@dataclass(frozen=True)
class Note:
    """One plain sentence for people, and a `code` for programs. A note about a loss lists every id in `items`."""

    topic: str
    text: str
    warning: bool = False
    lost: Literal["samples", "probes"] | None = None
    items: list[str] = field(default_factory=list)
    reason: str = ""  # of a loss
    code: str = ""  # what kind of note it is; empty only in results of format 1 or 2
    cohort: str = ""  # the further cohort that it speaks of; empty for the study's own


def notes_from_json(text: str) -> list[Note]:
    return [Note(**fields) for fields in json.loads(text)]


def notes_as_json(notes: Iterable[Note]) -> str:
    return json.dumps([vars(note) for note in notes])


def loss(
    what: Literal["samples", "probes"], ids: Iterable[str], reason: str, warning: bool = False, code: str = ""
) -> list[Note]:
    """A note of what was left out and why, or none if nothing was."""
    items = list(ids)
    noun = what if len(items) > 1 else what[:-1]
    text = f"{len(items):,} {noun} left out ({reason}): {examples(items, 3)}."
    return [Note(what, text, warning, what, items, reason, code or f"{what}_left_out")] if items else []


def sample_flow(notes: Iterable[Note], analysed: int) -> Note:
    """How many samples each step lost, in one line."""
    losses = [note for note in notes if note.lost == "samples" and not note.cohort]
    if not losses:
        return Note("flow", f"All {analysed:,} samples are analysed.", code="sample_flow")
    start = analysed + sum(len(note.items) for note in losses)
    steps = "; ".join(f"less {len(note.items):,} ({note.reason})" for note in losses)
    return Note("flow", f"Samples: {start:,} in the matrix; {steps}; {analysed:,} analysed.", code="sample_flow")

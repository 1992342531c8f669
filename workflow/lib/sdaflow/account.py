"""The account of what was understood and what was left out, which travels in `uns["account"]`."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True)
class Note:
    """One plain sentence. A note about a loss says of what, and lists every id in `items`."""

    topic: str
    text: str
    warning: bool = False
    lost: Literal["samples", "probes"] | None = None
    items: list[str] = field(default_factory=list)


def notes_of(adata: "AnnData") -> list[Note]:
    return [Note(**fields) for fields in json.loads(adata.uns.get("account", "[]"))]


def add_notes(adata: "AnnData", notes: Iterable[Note]) -> None:
    adata.uns["account"] = json.dumps([asdict(note) for note in [*notes_of(adata), *notes]])

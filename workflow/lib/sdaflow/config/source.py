"""The settings of one input file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdaflow.config.fields import as_list, fill


@dataclass(frozen=True)
class Source:
    """An input file, and whatever the user says about it in place of detection."""

    path: str
    key: str = "expression"  # where the config names it, for messages
    format: str = "auto"
    id_column: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    samples_in: str | None = None
    gene_column: str | None = None
    annotation_columns: list[str] = field(default_factory=list)
    sample_columns: list[str] = field(default_factory=list)
    keys: dict[str, str] = field(default_factory=dict)  # a column so far: this table's column

    @classmethod
    def of(cls, entry: str | Mapping[str, Any], key: str) -> "Source":
        values = {"path": entry} if isinstance(entry, str) else entry
        keys = values.get("keys")
        pairs = dict(keys) if isinstance(keys, Mapping) else {name: name for name in as_list(keys)}
        return fill(cls, values, key=key, keys=pairs, path=str(Path(values["path"]).expanduser()))

"""From a config's keys to the fields of a settings class."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

Settings = TypeVar("Settings")


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def fill(kind: type[Settings], values: Mapping[str, Any], /, **overrides: Any) -> Settings:
    """Build `kind` from the keys that it has a field for. One value serves as a list of one."""
    lists = {entry.name: entry.default_factory is list for entry in fields(kind)}  # type: ignore[arg-type]
    given = {key: as_list(value) if lists[key] else value for key, value in values.items() if key in lists}
    return kind(**given | overrides)

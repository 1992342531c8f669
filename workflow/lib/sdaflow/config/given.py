"""The study behind a config that another program has already parsed."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from sdaflow.common.bundle import CONFIGS
from sdaflow.config.loading import read_yaml
from sdaflow.config.study import Study


def _as_typed(parsed: Any, plain: Any, typed: Any) -> Any:
    """`parsed`, with the file's own text wherever its value came from that file."""
    if not all(isinstance(value, Mapping) for value in (parsed, plain, typed)):
        return typed if parsed == plain else parsed
    spelling = dict(zip(plain, typed, strict=False))
    return {
        spelling.get(key, key): _as_typed(value, plain[key], typed[spelling[key]]) if key in spelling else value
        for key, value in parsed.items()
    }


def study_given(parsed: Mapping[str, Any], files: Iterable[str | Path]) -> Study:
    """Plain YAML turns 0012 into 10 and no into False, so the files are read again. With no study, the toy."""
    config, source = dict(parsed), "The config"
    for path in map(Path, files):
        if path.is_file():
            typed = read_yaml(path)
            config = _as_typed(config, yaml.safe_load(path.read_bytes()), typed)
            source = str(path)
    if config.keys() <= {"output", "shards"}:
        config = read_yaml(CONFIGS / "config.yaml") | config
    return Study.of(config, source)

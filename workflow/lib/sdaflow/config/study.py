"""A whole config, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdaflow.common.toy_files import TOY_FILES, TOY_FOLDER
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.config.loading import read_yaml
from sdaflow.config.schema import schema, validated
from sdaflow.config.settings import BUILT_IN_GROUPS, Analysis
from sdaflow.errors import InputError, Problems, suggest

INPUT_KEYS = ("expression", "samples", "annotation", "visits", "adni")
RESERVED_NAMES = ("index.html",)


@dataclass(frozen=True)
class Study:
    config: dict[str, Any]
    inputs: Inputs
    normalization: Normalization
    analyses: dict[str, Analysis]
    output: Path
    shards: int | None

    @classmethod
    def of(cls, given: Mapping[str, Any], source: str = "The config") -> "Study":
        config, analyses, problems = validated(given, schema(), source), {}, Problems()
        folded = [name.casefold() for name in (*config["analyses"], *RESERVED_NAMES)]
        for name, keys in config["analyses"].items():
            with problems.collect(f"{source}, analysis '{name}'"):
                if folded.count(name.casefold()) > 1:
                    raise InputError("its folder would clash with another. Rename it.")
                analyses[name] = Analysis.of(keys)
        problems.raise_any()
        shards = config.get("shards", "auto")
        return cls(
            config,
            Inputs.of(config),
            Normalization(**config.get("normalize", {})),
            analyses,
            Path(config.get("output", "results")).expanduser(),
            None if shards == "auto" else shards,
        )

    @classmethod
    def read(cls, path: Path) -> "Study":
        return cls.of(read_yaml(path), str(path))

    @property
    def input_keys(self) -> dict[str, Any]:
        return {key: value for key, value in self.config.items() if key in INPUT_KEYS}

    def missing_files(self) -> list[str]:
        """The toy cohort's do not count, as a rule makes them."""
        named = {source.path: source.key for source in self.inputs.sources}
        for analysis in self.analyses.values():
            named |= dict.fromkeys(analysis.files, "network") | dict.fromkeys(analysis.group_files, "groups")
        made = [TOY_FOLDER / name for name in TOY_FILES.values()]
        paths = {Path(path): key for path, key in named.items() if Path(path) not in made}
        return [_not_found(path, key) for path, key in paths.items() if not path.is_file()]


def _not_found(path: Path, key: str) -> str:
    if path.is_dir():
        return f"`{key}` names {path}, which is a folder, not a file."
    try:
        nearby = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except OSError:
        nearby = []
    hint = suggest(path.name, [*(BUILT_IN_GROUPS if key == "groups" else []), *nearby])
    hint = hint if hint.startswith("Did") else f"Paths are relative to the working directory, {Path.cwd()}."
    return f"`{key}` names {path}, which does not exist. {hint}"


def analysis_of(keys: Mapping[str, Any], source: str) -> tuple[Analysis, dict[str, Any]]:
    """One analysis from keyword arguments, and those arguments as a config would hold them."""
    checked = validated(keys, schema()["properties"]["analyses"]["additionalProperties"], source)
    return Analysis.of(checked), checked

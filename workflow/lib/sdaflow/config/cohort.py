"""The settings of a cohort: its files, and how its values are normalized."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

Settings = TypeVar("Settings")


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def fill(kind: type[Settings], values: Mapping[str, Any], /, **overrides: Any) -> Settings:
    """Build `kind` from the keys that it has a field for. One value serves as a list of one."""
    lists = {entry.name: entry.default_factory is list for entry in fields(kind)}  # type: ignore[arg-type]
    known = {key: as_list(value) if lists[key] else value for key, value in values.items() if key in lists}
    return kind(**known | overrides)


# How quantifiers name their tables. In a folder, the first of these that occurs sets them apart from logs and the like.
QUANTIFIER_FILES = (
    "ReadsPerGene.out.tab",
    "star_gene_counts.tsv",
    "genes.results",
    "isoforms.results",
    "quant.genes.sf",
    "quant.sf",
    "abundance.tsv",
    "htseq.counts",
)
COMPRESSED_ENDINGS = ("", ".gz", ".bz2", ".xz")
_FOLDER_DEPTHS = ("*", "*/*", "*/*/*")


def _visible_files(folder: Path, pattern: str) -> list[str]:
    found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207, as Path.glob lists hidden files
    return sorted(str(folder / name) for name in found if (folder / name).is_file())


def _files_of_folder(folder: Path, with_transcripts: bool) -> list[str]:
    below = sorted(path for depth in _FOLDER_DEPTHS for path in _visible_files(folder, depth))
    of_genes = ("genes.results", "quant.genes.sf")
    names = sorted(QUANTIFIER_FILES, key=lambda name: with_transcripts and name in of_genes)
    for name in names:
        endings = tuple(name + ending for ending in COMPRESSED_ENDINGS)
        if tables := [path for path in below if path.endswith(endings)]:
            return tables
    return _visible_files(folder, "*") or _visible_files(folder, "*/*")


@dataclass(frozen=True)
class Source:
    """An input, and whatever the user says about it in place of detection."""

    path: str
    key: str = "expression"  # where the config names it, for messages
    format: str = "auto"
    id_column: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    object: str | None = None  # in an R workspace
    labels: str | None = None  # the path of a SAS catalog
    layer: str | None = None
    samples_in: str | None = None
    gene_column: str | None = None
    id_type: str | None = None  # of probe ids that are bare numbers: entrez, or the name of a platform
    annotation_columns: list[str] = field(default_factory=list)
    sample_columns: list[str] = field(default_factory=list)
    keys: dict[str, str] = field(default_factory=dict)  # a column so far: this table's column
    long: dict[str, str] = field(default_factory=dict)  # sample, probe and value: a long table's column for each
    value_column: str | None = None
    strand: str | None = None
    transcripts: str | None = None  # the path of a table from transcripts to genes
    detection_p: float | None = None
    min_detected: float = 0.1
    alone: bool = False  # no key of a config: the samples are scored each on its own, and there may be only one

    @classmethod
    def of(cls, entry: str | Mapping[str, Any], key: str) -> "Source":
        values = {"path": entry} if isinstance(entry, str) else entry
        keys = values.get("keys")
        pairs = dict(keys) if isinstance(keys, Mapping) else {name: name for name in as_list(keys)}
        paths = {
            name: str(Path(values[name]).expanduser()) for name in ("path", "transcripts", "labels") if name in values
        }
        return fill(cls, values, key=key, keys=pairs, **paths)

    @property
    def is_many(self) -> bool:
        """Whether the path is a folder or a pattern. A file that exists is neither, whatever its name."""
        path = Path(self.path)
        return path.is_dir() or (any(mark in self.path for mark in "*?[") and not path.exists())

    def tables(self) -> list[str]:
        """The files that hold the values, in order of name. Where none is found, the path itself."""
        if not self.is_many:
            return [self.path]
        if Path(self.path).is_dir():
            return _files_of_folder(Path(self.path), self.transcripts is not None) or [self.path]
        return _visible_files(Path(), self.path) or [self.path]

    def files(self) -> list[str]:
        """Every file that is read. An entry that is no file is an input that is missing."""
        return [*self.tables(), *as_list(self.transcripts), *as_list(self.labels)]


@dataclass(frozen=True)
class Inputs:
    expression: Source
    samples: list[Source] = field(default_factory=list)
    annotation: Source | None = None
    person: str | None = None
    order: str | None = None
    pair_screening: bool = False
    min_rin: float | None = None
    levels: list[str] | str = field(default_factory=list)  # the visits, earliest first

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Inputs":
        return cls(
            Source.of(config["expression"], "expression"),
            [Source.of(entry, "samples") for entry in as_list(config.get("samples"))],
            Source.of(config["annotation"], "annotation") if "annotation" in config else None,
            **config.get("visits", {}),
            **config.get("adni", {}),
        )

    @property
    def sources(self) -> list[Source]:
        return [self.expression, *self.samples, *as_list(self.annotation)]


@dataclass(frozen=True)
class Normalization:
    scale: str = "auto"
    quantile: bool = False
    batch: str | None = None
    drop_controls: bool = True
    drop_unannotated: bool = False
    max_missing: float = 0.2
    min_expression: float | None = None
    min_count: float = 10
    min_share: float = 0.1
    zeros: str = "auto"
    missing_blocks: str = "auto"

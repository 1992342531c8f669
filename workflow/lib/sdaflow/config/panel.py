"""The settings of a locked panel, and of the fixed signatures that are measured beside it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError

DEFAULT_SENSITIVITY = 0.9
_OFF = ("false", "no", "off")
# A signature's name is a `model` in prediction.tsv and a column of scores.tsv.
_TAKEN = re.compile(
    r"covariates|expression|both|signature|panel(_with_covariates)?|risk(_low|_high)?|above_cut_off|warning|scored_as"
    r"|cohort|sample_id|F\d+"
)
_FILE_NAME = re.compile(r".*[/\\].*\.\w+|.*\.(txt|text|tsv|csv|tab|list|lst|grp|gmt|xlsx?|gz)", re.IGNORECASE)

# Genes or probes: the path of a file that lists them, a list, or a mapping to their weights.
Genes = str | list[str] | dict[str, float]


def _genes(given: Any) -> Genes:
    """One text is a file if it exists or is named like one, and otherwise a single gene."""
    if isinstance(given, str):
        path = Path(given).expanduser()
        return str(path) if _FILE_NAME.fullmatch(given) or path.is_file() else [given]
    return dict(given) if isinstance(given, Mapping) else as_list(given)


@dataclass(frozen=True)
class PanelSettings:
    """An analysis's keys `panel` and `compare`. It is false where neither is given."""

    wanted: bool = False  # a panel is to be built
    size: int | None = None  # None for `auto`
    sensitivity: float | None = None
    specificity: float | None = None
    prevalence: float | None = None
    horizon: float | None = None
    keep: Genes = field(default_factory=list)
    among: Genes = field(default_factory=list)
    compare: dict[str, Genes] = field(default_factory=dict)
    # The analysis's columns that a risk depends on, besides its covariates.
    strata: list[str] = field(default_factory=list)
    entry: str | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "PanelSettings":
        """From an analysis's keys, already checked against the schema."""
        given = keys.get("panel", "off")
        panel = dict(given) if isinstance(given, Mapping) else {"size": given}
        size = panel.pop("size", "auto")
        panel |= {key: _genes(panel[key]) for key in ("keep", "among") if key in panel}
        compare = {name: _genes(genes) for name, genes in keys.get("compare", {}).items()}
        problems = [
            f"`compare` cannot call a signature '{name}', which the result tables use already. Give it another name."
            for name in compare
            if _TAKEN.fullmatch(name)
        ]
        if "sensitivity" in panel and "specificity" in panel:
            problems.append("`panel` has one cut-off, so give either its `sensitivity` or its `specificity`.")
        if problems:
            raise InputError(*problems)
        if wanted := size not in _OFF:
            entry = outcome.get("entry") if isinstance(outcome := keys.get("outcome"), Mapping) else None
            panel |= {"strata": as_list(keys.get("strata")), "entry": entry if isinstance(entry, str) else None}
        return cls(wanted, size if isinstance(size, int) else None, compare=compare, **panel)

    def __bool__(self) -> bool:
        return self.wanted or bool(self.compare)

    @property
    def files(self) -> list[str]:
        return [genes for genes in (self.keep, self.among, *self.compare.values()) if isinstance(genes, str)]

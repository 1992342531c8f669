"""The question that an analysis puts to a cohort."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Question:
    """The outcome, the covariates and the samples of an analysis."""

    outcome: str | dict[str, Any]
    outcome_type: str = "auto"
    levels: list[str] = field(default_factory=list)
    missing_values: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    subset: dict[str, Any] = field(default_factory=dict)
    visit: str | None = None
    slices: int | list[float] = 5
    basis: str = "slices"
    published: bool = False  # the paper slices censored times too
    numeric: list[str] = field(default_factory=list)
    matched_by: str | list[str] | None = None
    transform: str = "ranks"  # what results from before this key were made with
    strata: list[str] = field(default_factory=list)
    subgroups: list[str] = field(default_factory=list)
    modified_by: str | None = None
    # Those under `compare` that are covariates too: a file's path, genes, or genes with their weights.
    signatures: dict[str, Any] = field(default_factory=dict)

"""Read one variable of an analysis, and say what a person would check at a glance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sdaflow.cohort.checks.values import doubtful_classes, limits_within_range, merged_spellings, missing_codes
from sdaflow.cohort.values import Measurements, as_text, read_quantities
from sdaflow.common.notes import Note
from sdaflow.errors import examples

MAX_LEVELS_SHOWN = 12


def level_counts(values: "pd.Series") -> str:
    counts = values.value_counts(sort=False)
    parts = [f"{value} (n = {count:,})" for value, count in counts.items() if count]
    rest = len(parts) - MAX_LEVELS_SHOWN
    return ", ".join(parts[:MAX_LEVELS_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")


@dataclass(frozen=True)
class Variable:
    """A column as it was written, and as it was read."""

    written: "pd.Series"
    values: "pd.Series"
    measured: Measurements | None = None  # None for categories
    declared: bool = False  # the config gives its type

    @classmethod
    def of_numbers(
        cls, column: "pd.Series", missing_values: Sequence[str], otherwise: str = "", declared: bool = False
    ) -> "Variable":
        measured = read_quantities(column, missing_values, otherwise, forced=declared)
        return cls(column, measured.values, measured, declared)

    @property
    def limits(self) -> dict[float, str]:
        """The numbers that stand for values beyond an assay's range, and how those were written."""
        if self.measured is None:
            return {}
        return dict(zip(self.values[self.measured.beyond.index], self.measured.beyond, strict=True))

    def why_missing(self, samples: pd.Index) -> list[Note]:
        """The markers that were taken to mean missing."""
        markers = sorted(set(as_text(self.written[samples][self.values[samples].isna()])) - {""})
        return (
            [Note("samples", f"In '{self.written.name}', {examples(markers)} means missing.", code="missing_markers")]
            if markers
            else []
        )

    def summary(self, samples: pd.Index) -> str:
        values = self.values[samples]
        if self.measured is None:
            return level_counts(values)
        unit = f" {self.measured.unit}" if self.measured.unit else ""
        low, high = (self.limits.get(end, f"{end:.6g}") for end in (values.min(), values.max()))
        text = f"from {low} to {high}{unit}, median {values.median():.6g}"
        beyond = self.measured.beyond[self.measured.beyond.index.isin(samples)]
        return text + (f"; ranked beyond all numbers: {level_counts(beyond)}" if len(beyond) else "")

    def warnings(self, samples: pd.Index, topic: str) -> list[Note]:
        values = self.values[samples]
        if self.measured is not None:
            measured = values.drop(self.measured.beyond.index, errors="ignore")
            return missing_codes(measured, topic) + limits_within_range(self.measured, topic)
        found = [] if self.declared and topic == "outcome" else doubtful_classes(values, topic)
        return found + merged_spellings(self.written, values, topic)


@dataclass(frozen=True)
class OutcomeColumns:
    """One column of numbers or categories; for survival, the time, the event (1 or 0), and any entry and competing."""

    table: pd.DataFrame
    variables: list[Variable] = field(default_factory=list)  # the columns that it is, if it is not derived
    notes: list[Note] = field(default_factory=list)
    reasons: "pd.Series | None" = None  # why a sample has no outcome, where there is more to say than that
    warned_of: str = ""  # the one of those reasons that points to a fault in the data
    event_name: str = ""  # the values that mark the event
    # The outcome and the notes for the samples that are analysed, where they depend on which those are.
    settle: Callable[[pd.DataFrame], tuple[pd.DataFrame, list[Note]]] = field(default=lambda table: (table, []))

    @property
    def limits(self) -> dict[float, str]:
        return self.variables[0].limits if self.variables else {}

    def warnings(self, samples: pd.Index) -> list[Note]:
        """With the range of each column of numbers; the slices already show the classes."""
        notes = []
        for variable in self.variables:
            known = samples[variable.values[samples].notna()]
            if variable.measured is not None and len(known):
                notes.append(
                    Note("outcome", f"{variable.values.name}: {variable.summary(known)}.", code="outcome_range")
                )
            notes += variable.warnings(known, "outcome")
        return notes

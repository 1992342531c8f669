"""What every type of outcome answers: its scores, its effects, its measure of prediction, and the words for them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.stats.design import Strata, centred_within, crossed
from sdaflow.stats.effects import Effect
from sdaflow.stats.measures import Measure
from sdaflow.stats.risk import RiskOutcome
from sdaflow.stats.scores import Scores, point_latent

# With fewer in a class, or fewer events, a single odd sample can make a discovery.
FEW_CASES = 8
_BARE_CLASS = re.compile(r"yes|no|y|n|true|false|pos(itive)?|neg(ative)?|high|low|[-\d.]+", re.IGNORECASE)

Slices = int | list[float]  # their number, or their boundaries


class Groups(NamedTuple):
    codes: Array  # (n_samples,): each one's place in `names`
    names: list[str]


@dataclass(frozen=True)
class Outcome(ABC):
    """Everything is made afresh from the values, so it can be had for any part of the samples.

    Attributes
    ----------
    values : ndarray of shape (n_samples,)
    strata : Strata, optional
        The pooled cohorts, strata or matched sets within which samples are compared.
    columns : tuple of str
        The names of the outcome's columns.
    levels : tuple of str
        The names of classes or ordered levels, for which `values` are 0, 1, ... The first is the reference.
    """

    values: Array
    _: KW_ONLY
    strata: Strata | None = None
    columns: tuple[str, ...] = ("outcome",)
    levels: tuple[str, ...] = ()

    measure_name: ClassVar[str]  # of prediction
    ratio_name: ClassVar[str | None]  # of an effect on a log scale; None for one in the outcome's own units
    curvature_name: ClassVar[str]  # the second score, as the methods give it; empty where there is none
    informative_name: ClassVar[str] = "samples"  # what `informative` counts
    slices_advice: ClassVar[str] = "Choose other `slices`."  # for one that is too small
    has_classes: ClassVar[bool] = False
    is_survival: ClassVar[bool] = False

    # The samples.

    def take(self, samples: Array) -> Self:
        """For some samples, by their positions or a mask."""
        strata = self.strata and self.strata._replace(labels=self.strata.labels[samples])
        arrays: dict[str, Any] = {name: it[samples] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        return replace(self, strata=strata, **arrays)

    @property
    def unmodified(self) -> "Outcome":
        """The outcome as it was read. Under `modified_by`, another one is analysed."""
        return self

    @property
    def sample_weights(self) -> Array | None:
        """What the tests multiply each sample's probes by."""
        return None

    @property
    def stratum(self) -> Array | None:
        return None if self.strata is None else self.strata.labels

    @property
    def sets(self) -> Array | None:
        """The matched sets, or strata that are as small."""
        return self.strata.labels if self.strata and self.strata.matched else None

    @property
    def cohorts(self) -> Array | None:
        """The pooled cohorts or large strata, unless matched sets divide them further."""
        return self.strata.labels if self.strata and not self.strata.matched else None

    @property
    def balanced(self) -> Array:
        """What the folds share out evenly."""
        return np.ones(len(self.values))

    @property
    def groups(self) -> Groups | None:
        """The classes, or how each sample's follow-up ended. Numbers have none."""
        return None

    @property
    def group_columns(self) -> tuple[str, ...]:
        """Those that `groups` come from."""
        return ()

    @property
    def informative(self) -> int:
        """The count on which an effect's precision rests."""
        return len(self.values)

    def with_own_baselines(self, modifiers: Array) -> Self:
        """For a model with product terms, whose groups the rows `modifiers` (n_rows, n_samples) may form."""
        return self

    # The scores.

    @abstractmethod
    def _targets(self) -> Array: ...

    @abstractmethod
    def _latent(self) -> Array:
        """As `Scores.latent`."""

    @abstractmethod
    def slice_labels(self, slices: Slices) -> Array: ...

    @abstractmethod
    def scores(self, labels: Array, slices: Slices = 5, basis: str = "slices") -> Scores:
        """`labels` are the slices. Another `basis` takes `slices` smooth functions in their place."""

    def published_scores(self, labels: Array, slices: Slices, basis: str) -> Scores:
        return self.scores(labels, slices, basis)

    def targets(self) -> Array:
        """What a model is fitted to: the trend as one row or, for three classes or more, a row for each."""
        return centred_within(self.stratum, self._targets())

    def curvature(self) -> Array:
        """The second score. Zeros where there is none."""
        return np.zeros(len(self.values))

    def _scores(self, trend: Array, basis: Array) -> Scores:
        # With an intercept for each small set, a free latent could fit any probe (Neyman and Scott 1948).
        latent = self._latent() if self.sets is None else np.vstack(list(map(point_latent, self.targets())))
        return Scores(trend, self.curvature(), basis, latent, strata=self.strata and self.strata.labels[None])

    # Effects and measures.

    @abstractmethod
    def effects_of_each(self, rows: Array, covariates: Array, target: int = 0) -> Effect:
        """The effect of one more in each row, on its own and given the covariates and strata.

        Parameters
        ----------
        rows : ndarray of shape (n_values, n_samples)
        covariates : ndarray of shape (n_covariates, n_samples)
            As in `SlicedOutcome.covariates`, which hold the strata too.
        target : int
            The row of `targets`: among three classes or more, the one that is set against the rest.

        Returns
        -------
        Effect
            Of arrays of shape (n_values,), on the log scale for a ratio. NaN where nothing can be estimated.
        """

    def effect(self, value: Array, covariates: Array, target: int = 0) -> Effect:
        """Of a single row."""
        return self.effects_of_each(value[None], covariates, target).each()[0]

    def reported(self, effect: Effect, prefix: str = "") -> dict[str, Any]:
        """The tables' `estimate`, `low` and `high`: ratios, or in the outcome's units."""
        with np.errstate(over="ignore"):
            numbers = np.exp(effect[:3]) if self.ratio_name else effect[:3]
        return {prefix + name: own for name, own in zip(("estimate", "low", "high"), numbers, strict=True)}

    def further_effects(self, rows: Array, covariates: Array) -> dict[str, Array]:
        """The columns of effects.tsv that only this type of outcome has, with a number for each row."""
        return {}

    def linear_terms(self) -> Array | None:
        """The rows that a probe is regressed on for its fold changes. Survival has none."""
        return None

    @abstractmethod
    def residuals(self, covariates: Array, target: int = 0) -> Array:
        """Each sample's outcome, less what the outcome's own regression on the covariates expects of it."""

    def fit_weights(self, residuals: Array) -> Array:
        """Each sample's information in the regression that left these `residuals`."""
        return np.ones(len(residuals))

    @abstractmethod
    def _measure(self, predicted: Array, groups: Array) -> Measure: ...

    def measure(self, predicted: Array, folds: Array | None = None) -> Measure:
        """`predicted` has a row for each target. Samples are compared only within a fold and a stratum."""
        return self._measure(predicted, crossed(np.zeros(len(self.values)) if folds is None else folds, self.stratum))

    def risk_outcome(self, horizon: float | None = None, cohorts: Array | None = None) -> RiskOutcome:
        """As a panel's risk is fitted to it. Only survival takes a `horizon`."""
        return RiskOutcome.plain("linear", self.values)

    # What is checked before an analysis.

    def refuse_unfit(self, basis: str, published: bool) -> None:  # noqa: B027
        """Raises InputError where there is too little to analyse, or these settings do not suit the type."""

    def warnings(self, samples: list[str], published: bool) -> list[Note]:
        return []

    def _few_cases(self, count: int, what: str) -> list[Note]:
        text = (
            f"Only {count} samples have {what}. With under {FEW_CASES}, few probes can be found, "
            "and a finding may rest on one odd sample."
        )
        return [Note("outcome", text, warning=True, code="few_cases")] if count < FEW_CASES else []

    # The words.

    @property
    def title(self) -> str:
        return self.columns[0]

    @property
    @abstractmethod
    def plot(self) -> Literal["scatter", "slices", "curves"]:
        """How the report draws a variable against it."""

    @property
    def trend_name(self) -> str:
        return f"{self.title}, as a score"

    @property
    def fold_change_title(self) -> str:
        return f"Log2 fold change for one unit of {self.title}"

    @property
    def prediction_titles(self) -> tuple[str, str]:
        """Of a predicted value, and of its plot against the outcome."""
        return "Predicted score", "Observed against predicted"

    def risk_text(self, horizon: float | None = None) -> str:
        """What a panel's `risk` is."""
        places = ", ".join(f"{at} for {level}" for at, level in enumerate(self.levels))
        return f"the predicted {self.title}" + (f" ({places})" if places else "")

    @property
    def target_names(self) -> list[str]:
        """For each row of `targets`: the class whose odds, or the event whose hazard, an effect is for."""
        return [""]

    @property
    def counts_text(self) -> str:
        """Such as "21 PTB and 33 LTBI" or "79 events"."""
        return ""

    @property
    @abstractmethod
    def direction_names(self) -> list[str]:
        """For a falling trend, no clear trend, and a rising one."""

    @property
    @abstractmethod
    def model_name(self) -> str:
        """The regression behind the effects, as the methods give it."""

    @abstractmethod
    def unit(self, target: int = 0) -> str:
        """The tables' `unit`."""

    @abstractmethod
    def effect_title(self, target: int = 0) -> str:
        """Such as "odds ratio for PTB" or "change in MMSE"."""

    def scoring_text(self, count: int, basis: str = "slices", published: bool = False) -> str:
        """The methods' sentence on the `count` functions that the probes were tested against."""
        if basis == "slices":
            return f"The outcome was cut into {count} slices, keeping ties together."
        return f"The outcome was expressed in {count} {basis} basis functions of its ranks."

    def class_name(self, name: str) -> str:
        """A class such as "yes" or "2" means nothing without its column."""
        return f"{self.title} = {name}" if _BARE_CLASS.fullmatch(name) else name

    def in_class(self, name: str) -> str:
        return f"where {self.title} is {name}" if _BARE_CLASS.fullmatch(name) else f"in {name}"

    def _with_class(self, name: str) -> str:
        return f"with {self.class_name(name)}" if _BARE_CLASS.fullmatch(name) else name

    def slice_name(self, samples: Array, limits: Mapping[float, str]) -> str:
        """The range of some samples. `limits` are the numbers that stand for values beyond an assay's range."""
        ends = self.values[samples].min(), self.values[samples].max()
        names = (limits.get(end, f"{end:.4g}") for end in ends)
        if self.levels:
            written = {f"{number:.10g}": text for number, text in limits.items()}
            names = (written.get(self.levels[int(end)], self.levels[int(end)]) for end in ends)
        return " to ".join(dict.fromkeys(names))

    def period_names(self, slices: Slices) -> list[str] | None:
        """The names of the basis, where that is not the slices."""
        return None

"""An outcome of two classes or more, without an order."""

from dataclasses import dataclass

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.outcomes.outcome import Groups, Outcome, Slices
from sdaflow.stats.effects import Effect, Regression
from sdaflow.stats.likelihoods import Logistic, conditional_logistic
from sdaflow.stats.measures import Measure, auc, mean_of
from sdaflow.stats.risk import RiskOutcome
from sdaflow.stats.scores import Scores, class_latent, indicators

MAX_CLASSES = 20


@dataclass(frozen=True)
class Classes(Outcome):
    """`values` are 0, 1, ... Two classes have a trend, towards the second. More are each set against the rest."""

    count: int = 2  # of the classes, some of which these samples may lack

    measure_name = "auc"
    ratio_name = "odds ratio"
    plot = "slices"
    curvature_name = ""
    informative_name = "samples of the smaller class"
    slices_advice = "Leave them out by `subset`."
    has_classes = True

    @property
    def balanced(self) -> Array:
        return self.values

    @property
    def groups(self) -> Groups:
        return Groups(self.values.astype(int), list(self.levels or map(str, range(self.count))))

    @property
    def group_columns(self) -> tuple[str, ...]:
        return self.columns

    @property
    def informative(self) -> int:
        return int(self._sizes.min())

    @property
    def _sizes(self) -> Array:
        return np.bincount(self.groups.codes, minlength=self.count)

    def _targets(self) -> Array:
        members = np.asarray(np.arange(self.count)[:, None] == self.values, float)
        return members[1:] if self.count == 2 else members

    def _latent(self) -> Array:
        return np.vstack([class_latent(row == 1) for row in self._targets()])

    def slice_labels(self, slices: Slices) -> Array:
        return self.values

    def scores(self, labels: Array, slices: Slices = 5, basis: str = "slices") -> Scores:
        return self._scores(self._targets()[0] if self.count == 2 else np.zeros(len(labels)), indicators(labels))

    def _regression(self, covariates: Array, target: int) -> Regression:
        case = self._targets()[target] == 1
        if self.sets is None:
            return Regression(lambda z, _: Logistic(z, case), covariates, np.zeros(len(case)))
        return Regression(lambda z, sets: conditional_logistic(z, case, sets), covariates, self.sets)

    def effects_of_each(self, rows: Array, covariates: Array, target: int = 0) -> Effect:
        return self._regression(covariates, target).effects(rows)

    def linear_terms(self) -> Array:
        """An indicator of each class but the reference."""
        return np.asarray(np.arange(1, self.count)[:, None] == self.values, float)

    def residuals(self, covariates: Array, target: int = 0) -> Array:
        return self._regression(covariates, target).residuals()

    def fit_weights(self, residuals: Array) -> Array:
        """p (1 - p)"""
        return np.asarray(np.abs(residuals) * (1 - np.abs(residuals)))

    def _measure(self, predicted: Array, groups: Array) -> Measure:
        """The AUC; for three classes or more, the mean over the classes."""
        pairs = zip(self._targets(), predicted, strict=True)
        return mean_of([auc(member == 1, row, groups, matched=self.sets is not None) for member, row in pairs])

    def risk_outcome(self, horizon: float | None = None, cohorts: Array | None = None) -> RiskOutcome:
        return RiskOutcome.plain("logistic", self.values)

    def refuse_unfit(self, basis: str, published: bool) -> None:
        if basis != "slices":
            kind = "binary" if self.count == 2 else "multiclass"
            raise InputError(f"`basis: {basis}` needs an ordered outcome, and this one is {kind}.")
        if self.count > MAX_CLASSES:
            raise InputError(
                f"the outcome '{self.title}' has {self.count} classes ({examples(self.levels, 3)}), "
                f"over the {MAX_CLASSES} allowed."
            )

    def warnings(self, samples: list[str], published: bool) -> list[Note]:
        return self._few_cases(self.informative, f"'{self.groups.names[self._sizes.argmin()]}'")

    @property
    def fold_change_title(self) -> str:
        return f"Log2 fold change {self.in_class(self.levels[1]) if self.count == 2 else 'in the class that it marks'}"

    def risk_text(self, horizon: float | None = None) -> str:
        return f"the probability of {self.class_name(self.levels[1])}"

    @property
    def target_names(self) -> list[str]:
        return self.groups.names[1:] if self.count == 2 else self.groups.names

    @property
    def counts_text(self) -> str:
        parts = [
            f"{size:,} {self._with_class(name)}" for size, name in zip(self._sizes, self.groups.names, strict=True)
        ]
        return f"{parts[1]} and {parts[0]}" if self.count == 2 else f"{', '.join(parts[:-1])} and {parts[-1]}"

    @property
    def direction_names(self) -> list[str]:
        if self.count > 2:
            return ["", "differs between classes", ""]
        where = self.in_class(self.target_names[0])
        return [f"lower {where}", "no clear direction", f"higher {where}"]

    @property
    def model_name(self) -> str:
        model = "logistic regression" if self.sets is None else "conditional logistic regression (Breslow and Day 1980)"
        return model if self.count == 2 else f"{model} of one class against the rest"

    def unit(self, target: int = 0) -> str:
        return "odds ratio" if self.count == 2 else f"odds ratio ({self.target_names[target]} against the rest)"

    def effect_title(self, target: int = 0) -> str:
        return f"odds ratio for {self.class_name(self.target_names[0])}" if self.count == 2 else self.unit(target)

    def scoring_text(self, count: int, basis: str = "slices", published: bool = False) -> str:
        return f"The outcome's {count} classes were its slices."

"""A time to an event, which may be censored, begin late, or be cut short by a competing event."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples
from sdaflow.outcomes.outcome import Groups, Outcome, Slices
from sdaflow.stats.design import Strata, column_labels, crossed, normal_scores, within
from sdaflow.stats.effects import Effect, Model, Regression
from sdaflow.stats.interactions import FEW_VALUES
from sdaflow.stats.likelihoods import Cox
from sdaflow.stats.measures import Measure, concordance
from sdaflow.stats.risk import RiskOutcome
from sdaflow.stats.scores import (
    Scores,
    event_periods,
    indicators,
    slices_at,
    smooth_basis,
    survival_latent,
    survival_slices,
)
from sdaflow.stats.survival import (
    Curve,
    accrued_hazard,
    at_risk,
    cumulative_incidence,
    kaplan_meier,
    martingale_residuals,
    share_of_events,
)

# The columns that may follow the time and the event.
ENTRY, COMPETING = "delayed entry", "competing event"
MIN_EVENTS = 5
NOT_PROPORTIONAL = 0.05  # below this p-value, the hazard ratio is also given early and late
# With delayed entry, a curve starts once so many are at risk, or half of the most that ever are.
CURVE_START = 10


@dataclass(frozen=True)
class Survival(Outcome):
    """`values` are the times. Every score is a weighted martingale residual, with a hazard for each stratum.

    A competing event censors the time, so scores, effects and measures are of the cause-specific hazard. Only
    curves treat it otherwise.
    """

    event: Array  # 1 or 0
    entry: Array | None = None  # from when each is at risk: before the time, and on its scale
    competing: Array | None = None  # 1 where a competing event ended the follow-up
    event_name: str = "event"

    measure_name = "c_index"
    ratio_name = "hazard ratio"
    plot = "curves"
    curvature_name = "a contrast of late with early events"
    informative_name = "events"
    prediction_titles = "Predicted risk", "Curves by predicted risk"
    is_survival = True

    @property
    def balanced(self) -> Array:
        return self.event

    @property
    def groups(self) -> Groups:
        if self.competing is None:
            return Groups(self.event.astype(int), ["censored", "event"])
        return Groups((self.event + 2 * self.competing).astype(int), ["censored", "event", COMPETING])

    @property
    def group_columns(self) -> tuple[str, ...]:
        return (*self.columns[1:2], COMPETING)

    @property
    def informative(self) -> int:
        return int(self.event.sum())

    @property
    def follow_up(self) -> Array:
        """The time since entry."""
        return self.values if self.entry is None else self.values - self.entry

    def with_own_baselines(self, modifiers: Array) -> Self:
        """A baseline hazard for each group.

        A hazard ratio fades with time where others are left out of the model. Under one baseline it would therefore
        seem larger in the group whose events come first.
        """
        codes = column_labels(modifiers)
        if self.sets is not None or (len(modifiers) == 1 and codes.max() >= FEW_VALUES):
            return self
        return replace(self, strata=Strata(crossed(codes, self.stratum), matched=False))

    @property
    def _entry(self) -> Array:
        return np.full(len(self.values), -np.inf) if self.entry is None else self.entry

    # The scores.

    def _residuals(self, weight: Array) -> Array:
        return within(self.stratum, martingale_residuals, self.values, self.event, weight, self._entry)

    def _targets(self) -> Array:
        return self._residuals(np.ones(len(self.values)))[None]

    def curvature(self) -> Array:
        """High for a late excess of events, and low for an early one."""
        return self._residuals(within(self.cohorts, share_of_events, self.values, self.event) - 1 / 2)

    def _latent(self) -> Array:
        """With delayed entry, the hazard that each accrues stands in for the time."""

        def latent(time: Array, event: Array, entry: Array) -> Array:
            return np.array(survival_latent(time if self.entry is None else accrued_hazard(time, event, entry), event))

        return within(self.cohorts, latent, self.values, self.event, self._entry)

    def slice_labels(self, slices: Slices) -> Array:
        happened = self.event == 1
        if isinstance(slices, list):
            return np.asarray(slices_at(self.values, np.array(slices)) + ~happened * (len(slices) + 1))
        return survival_slices(self.values, happened, slices)

    def scores(self, labels: Array, slices: Slices = 5, basis: str = "slices") -> Scores:
        """The basis weighs the events by their period, or by smooth functions of their time."""
        times = self.values[self.event == 1]
        if basis == "slices" or isinstance(slices, list):
            of_events = indicators(event_periods(times, slices))
        else:
            of_events = smooth_basis(times, slices, basis)
        weights = np.zeros((len(of_events), len(self.values)))
        weights[:, self.event == 1] = of_events
        scores = self._scores(self._targets()[0], np.array(list(map(self._residuals, weights))))
        return scores._replace(survival=np.array([self.values, self.event], float))

    def published_scores(self, labels: Array, slices: Slices, basis: str) -> Scores:
        """The paper slices events and censored times separately, so its scores follow the censoring too."""
        (trend,) = self._targets()
        rows = (
            indicators(labels) if basis == "slices" or isinstance(slices, list) else smooth_basis(trend, slices, basis)
        )
        return self._scores(trend, rows)._replace(curvature=normal_scores(trend) ** 2)

    # Effects, measures and curves, all on the true risk sets.

    def _model(self, weight: Array | float = 1.0) -> Model:
        return lambda covariates, strata: Cox(covariates, self.values, self.event * weight, strata, self.entry)

    def _regression(self, covariates: Array) -> Regression:
        return Regression(
            self._model(), covariates, np.zeros(len(self.values)) if self.strata is None else self.strata.labels
        )

    def effects_of_each(self, rows: Array, covariates: Array, target: int = 0) -> Effect:
        return self._regression(covariates).effects(rows)

    def residuals(self, covariates: Array, target: int = 0) -> Array:
        return self._regression(covariates).residuals()

    def fit_weights(self, residuals: Array) -> Array:
        """The expected events."""
        return np.asarray(self.event - residuals)

    def proportional_p_values(self, rows: Array, covariates: Array) -> Array:
        """Whether each row's hazard ratio changes along 1 - Kaplan-Meier, the time scale of R's cox.zph."""
        along = 2 - kaplan_meier(self.values, self.event, self.entry)[0]  # a shift changes nothing, and keeps it off 0
        return self._regression(covariates).change_p_values(rows, lambda power: self._model(along**power))

    def _period(self, start: float, end: float) -> tuple[Self, Array]:
        """The follow-up that lies between two times, and the samples that have some."""
        entry, time = np.maximum(self._entry, start), np.minimum(self.values, end)
        period = replace(self, values=time, event=self.event * (self.values <= end), entry=entry)
        return period.take(entry < time), entry < time

    def further_effects(self, rows: Array, covariates: Array) -> dict[str, Array]:
        """The test of proportional hazards; where it fails, the ratio up to the median event and after it."""
        p_values = self.proportional_p_values(rows, covariates)
        changing = p_values < NOT_PROPORTIONAL
        times = np.unique(self.values[self.event == 1])
        split = min(np.median(self.values[self.event == 1]), times[-2]) if changing.any() else np.nan
        columns = {"proportional_p_value": p_values, "split_time": np.where(changing, split, np.nan)}
        for prefix, ends in (("early_", (-np.inf, split)), ("late_", (split, np.inf))):
            numbers = np.full((4, len(rows)), np.nan)
            if changing.any():
                period, inside = self._period(*ends)
                numbers[:, changing] = period.effects_of_each(rows[changing][:, inside], covariates[:, inside])[:4]
            columns |= self.reported(Effect(*numbers), prefix)
        if self.competing is not None:
            effect = replace(self, event=self.competing).effects_of_each(rows, covariates)
            columns |= self.reported(effect, "competing_") | {"competing_p_value": effect.p_value}
        return columns

    def _measure(self, predicted: Array, groups: Array) -> Measure:
        """Harrell's C."""
        found = concordance(self.values, self.event == 1, predicted[0], groups, self.sets is not None, self.entry)
        # With no censoring and no signal, C has the variance 1 / (9 n).
        return found if self.sets is not None else found._replace(information=found.information * (9 / 4))

    def risk_outcome(self, horizon: float | None = None, cohorts: Array | None = None) -> RiskOutcome:
        assert horizon is not None
        competing = np.zeros(len(self.values)) if self.competing is None else self.competing
        return RiskOutcome.by_horizon(self.follow_up, self.event, competing, horizon, cohorts)

    def at_risk(self, times: Array, samples: Array | None = None) -> Array:
        """How many of the samples (a mask; all by default) are followed and free of any event at each of `times`."""
        own = self if samples is None else self.take(samples)
        return at_risk(np.asarray(times, float), own.values, own.entry).astype(int)

    @property
    def curve_start(self) -> float | None:
        """With delayed entry, curves are of those who are free of the event at this time.

        Before it, so few are at risk that one event would settle the whole curve.
        """
        if self.entry is None:
            return None
        entries = np.sort(self.entry)
        counts = self.at_risk(np.nextafter(entries, np.inf))
        return float(entries[np.argmax(counts >= min(CURVE_START, counts.max() / 2))])

    def curve(self, samples: Array | None = None, start: float | None = None) -> Curve:
        """The cumulative incidence among the samples (a mask; all by default), from `start` or their `curve_start`."""
        own = self if samples is None else self.take(samples)
        if (start := own.curve_start if start is None else start) is not None:
            own = own._period(start, np.inf)[0]
        return cumulative_incidence(own.values, own.event, own.entry, own.competing)

    # The checks and the words.

    def refuse_unfit(self, basis: str, published: bool) -> None:
        if (events := self.informative) < MIN_EVENTS:
            raise InputError(f"'{self.columns[1]}' has only {events} events. At least {MIN_EVENTS} are needed.")
        if published and (self.entry is not None or self.competing is not None):
            raise InputError(
                "`method: published` slices the times as they are, so it cannot allow for `entry` or `competing`. "
                "Use the default method."
            )

    def warnings(self, samples: list[str], published: bool) -> list[Note]:
        notes = []
        if self.entry is None and (early := [samples[at] for at in np.flatnonzero(self.values <= 0)]):
            text = (
                f"The time is zero or less for {examples(early)}. "
                "These are kept as the earliest; only the order counts."
            )
            notes.append(Note("outcome", text, warning=True, items=early, code="time_not_positive"))
        notes += self._few_cases(self.informative, "the event")
        if published:
            text = (
                "The published method slices censored times too, so it can select a probe that only tracks the length "
                "of follow-up, such as storage time. The default method does not."
            )
            notes.append(Note("outcome", text, warning=True, code="follows_censoring"))
        return notes

    @property
    def title(self) -> str:
        names = self.columns[:2]
        if names[0].startswith("time to "):
            return names[0]
        plain = [name.casefold() for name in names] == ["time", "event"]
        return "survival" if plain else f"survival ({' and '.join(names)})"

    @property
    def trend_name(self) -> str:
        return "Excess events (martingale residual)"

    def risk_text(self, horizon: float | None = None) -> str:
        event = self.event_name
        if self.class_name(event) != event:  # such as 1 or yes, which means nothing without its column
            event = f"the event ({self.columns[1]} = {event})"
        return f"the risk of {event} within a follow-up of {horizon:g}"

    @property
    def target_names(self) -> list[str]:
        return [self.event_name]

    @property
    def counts_text(self) -> str:
        others = "" if self.competing is None else f" and {self.competing.sum():,.0f} competing events"
        return f"{self.event.sum():,.0f} events{others}"

    @property
    def direction_names(self) -> list[str]:
        return ["lower hazard", "no clear trend", "higher hazard"]

    @property
    def model_name(self) -> str:
        kinds = ("stratified " if self.strata else "") + ("" if self.competing is None else "cause-specific ")
        late = "" if self.entry is None else " with delayed entry"
        return f"{kinds}Cox regression{late} (Cox 1972; ties as in Efron 1977)"

    def unit(self, target: int = 0) -> str:
        return "hazard ratio"

    def effect_title(self, target: int = 0) -> str:
        return "hazard ratio" if self.competing is None else "cause-specific hazard ratio"

    def scoring_text(self, count: int, basis: str = "slices", published: bool = False) -> str:
        if published:
            sliced = f"The outcome was cut into {count} slices, events and censored times separately."
            return sliced if basis == "slices" else super().scoring_text(count, basis)
        parts = "periods of follow-up" if basis == "slices" else f"{basis} basis functions of the event times"
        late = "" if self.entry is None else " Each person was at risk from their entry."
        cut_short = "" if self.competing is None else " A competing event censored the time."
        return f"Survival was scored by martingale residuals, weighted by {count} {parts}.{late}{cut_short}"

    def slice_name(self, samples: Array, limits: Mapping[float, str]) -> str:
        span = super().slice_name(samples, limits)
        return f"{'event' if self.event[samples].mean() > 0.5 else 'censored'} {span}"

    def period_names(self, slices: Slices) -> list[str]:
        events = np.flatnonzero(self.event)
        periods = event_periods(self.values[events], slices)
        return [self.slice_name(events[periods == period], {}) for period in np.unique(periods)]

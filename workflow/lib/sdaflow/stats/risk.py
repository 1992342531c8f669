"""From a score to a risk and a cut-off, and how well those hold.

With eta = intercept + slope x score + the covariates' part, a link gives

    logistic    risk = 1 / (1 + exp(-eta))
    cox         risk = 1 - exp(-exp(eta)), the intercept being Breslow's log hazard up to the horizon
    linear      the value eta, within 1.96 residual standard deviations

With a competing event each cause has a Cox model, and the risk is the cumulative incidence (Aalen and Johansen 1978).
A censored outcome is judged by who had the event by the horizon, each weighted by the inverse chance of still being
followed (Graf et al. 1999).
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from sdaflow.common.arrays import Array
from sdaflow.stats.design import within
from sdaflow.stats.measures import Z_95

# Standard deviations of the normal priors that keep a fit finite where the classes are separated.
SLOPE_PRIOR, TERM_PRIOR, FLAT_PRIOR = 4.0, 1.5, 100.0
MAX_STEPS, CONVERGED = 100, 1e-8
PERIODS = 10  # of equal length, within which two causes keep their ratio
LEAST_RISK = 1e-6
CURVE_GROUPS, SAMPLES_A_GROUP = 10, 20
THRESHOLDS = 40

Derivatives = Callable[[Array], tuple[float, Array, Array]]  # the log-likelihood, its gradient, and the information


def _maximise(derivatives: Derivatives, priors: Array) -> Array:
    """Newton's method, with steps halved until they gain."""
    coefficients, step, best = np.zeros(len(priors)), np.zeros(len(priors)), -np.inf
    for _ in range(MAX_STEPS):
        tried = coefficients + step
        value, gradient, information = derivatives(tried)
        value -= ((tried / priors) ** 2).sum() / 2
        if value >= best:
            coefficients, best = tried, value
            step = np.linalg.solve(information + np.diag(priors**-2.0), gradient - tried / priors**2)
        else:
            step = step / 2
        if np.abs(step).max() < CONVERGED:
            break
    return coefficients


def _logistic(rows: Array, case: Array, weight: Array | float, offset: Array | float = 0.0) -> Derivatives:
    def derivatives(coefficients: Array) -> tuple[float, Array, Array]:
        eta = coefficients @ rows + offset
        risk, value = expit(eta), np.sum(weight * (case * eta - np.logaddexp(0, eta)))
        return float(value), rows @ (weight * (case - risk)), (rows * (weight * risk * (1 - risk))) @ rows.T

    return derivatives


def _cox(rows: Array, time: Array, event: Array, weight: float, priors: Array) -> tuple[Array, Array]:
    """The coefficients, and the baseline hazard that each sample's event adds. Ties are Breslow's."""
    order = np.argsort(-time, kind="stable")
    rows, time, event = rows[:, order], time[order], event[order]
    last, first = (np.searchsorted(-time, -time, side) for side in ("right", "left"))

    def derivatives(coefficients: Array) -> tuple[float, Array, Array]:
        eta = coefficients @ rows
        relative = np.exp(eta - eta.max())
        at_risk = np.cumsum(relative)[last - 1]
        expected = relative * np.cumsum((event / at_risk)[::-1])[::-1][first]
        means = np.cumsum(rows * relative, axis=1)[:, last[event > 0] - 1] / at_risk[event > 0]
        value, information = event @ (eta - eta.max() - np.log(at_risk)), (rows * expected) @ rows.T - means @ means.T
        return weight * value, weight * rows @ (event - expected), weight * information

    coefficients, steps = _maximise(derivatives, priors), np.empty(len(time))
    steps[order] = event / np.cumsum(np.exp(coefficients @ rows))[last - 1]
    return coefficients, steps


class RiskOutcome(NamedTuple):
    """An outcome as a risk is fitted to it and judged by it."""

    link: str  # logistic, cox or linear
    value: Array  # 1 for a case, or for the event by the horizon; else the number
    weight: Array  # 0 for whoever was censored before the horizon
    time: Array  # for cox, as a share of the horizon and at most 1
    competing: Array

    @classmethod
    def plain(cls, link: str, value: Array) -> Self:
        return cls(link, value, np.ones(len(value)), np.ones(len(value)), np.zeros(len(value)))

    @classmethod
    def by_horizon(cls, time: Array, event: Array, competing: Array, horizon: float, cohorts: Array | None) -> Self:
        """Each cohort has its own censoring, by Kaplan and Meier's estimate. At a tie the event comes first."""
        early = time <= horizon
        ended, censored = early & (event + competing > 0), (time < horizon) & (event + competing == 0)
        time = np.minimum(time / horizon, 1)

        def followed(time: Array, ended: Array, censored: Array) -> Array:
            _, place, counts = np.unique(time, return_inverse=True, return_counts=True)
            at_risk = np.cumsum(counts[::-1])[::-1] - np.bincount(place, ended)
            return np.cumprod([1, *(1 - np.bincount(place, censored) / np.maximum(at_risk, 1))])[place]

        weight = ~censored / within(cohorts, followed, time, ended, censored)
        return cls("cox", event * early, weight, time, competing * early)

    def take(self, samples: Array) -> "RiskOutcome":
        return RiskOutcome(self.link, *(part[samples] for part in self[1:]))  # type: ignore[index]

    @property
    def share(self) -> float:
        """Of cases. One half is added to a side that has none."""
        total = max(self.weight.sum(), 1)
        return float(np.clip(self.weight @ self.value, 0.5, total - 0.5) / total)

    def shifts_to(self, prevalence: float | None, cohorts: Array | None) -> Array:
        """For each sample, the change in log odds from its cohort's share of cases to a prevalence (Bayes's rule)."""
        if prevalence is None:
            return np.zeros(len(self.value))
        everyone = np.arange(len(self.value))
        return within(cohorts, lambda own: np.full(len(own), logit(prevalence) - logit(self.take(own).share)), everyone)


def shifted(risk: Array, log_odds: Array | float) -> Array:
    return np.asarray(expit(logit(np.clip(risk, LEAST_RISK, 1 - LEAST_RISK)) + log_odds))


class Link(NamedTuple):
    """Arrays have a row for the outcome, and a second for any competing event."""

    name: str
    intercepts: Array
    coefficients: Array  # of the score, and then of each term
    periods: Array  # cox: the share of the baseline hazard in each period
    residual_sd: float = 0.0  # linear

    def eta(self, score: Array, terms: Array) -> Array:
        """Summed in a fixed order, so that not even the rounding depends on the other samples."""
        parts = (np.outer(weights, row) for weights, row in zip(self.coefficients.T, [score, *terms], strict=True))
        return np.asarray(self.intercepts[:, None] + sum(parts))

    def risk(self, score: Array, terms: Array) -> Array:
        """From a score of shape (n_samples,) and terms of shape (n_terms, n_samples)."""
        eta = self.eta(score, terms)
        if self.name != "cox":
            return np.asarray(expit(eta[0]) if self.name == "logistic" else eta[0])
        risk, free = np.zeros(len(score)), np.ones(len(score))
        for shares in self.periods.T:
            hazards = shares[:, None] * np.exp(eta)
            total = np.maximum(hazards.sum(axis=0), np.finfo(float).tiny)
            risk, free = risk - free * np.expm1(-total) * hazards[0] / total, free * np.exp(-total)
        return risk

    @property
    def reach(self) -> float:
        """Half the width of a predicted value's 95% interval."""
        return Z_95 * self.residual_sd


def _fit(observed: RiskOutcome, rows: Array, repeats: int) -> Link:
    priors, ones = np.array([SLOPE_PRIOR, *[TERM_PRIOR] * (len(rows) - 1)]), np.ones((1, rows.shape[1]))
    if observed.link == "cox":
        events = [observed.value, *[observed.competing] * bool(observed.competing.any())]
        coefficients, steps = zip(*(_cox(rows, observed.time, it, 1 / repeats, priors) for it in events), strict=True)
        hazards = np.array([np.histogram(observed.time, PERIODS, (0, 1), weights=it)[0] for it in steps])
        totals = np.maximum(hazards.sum(axis=1), LEAST_RISK)
        return Link("cox", np.log(totals), np.array(coefficients), hazards / totals[:, None])
    rows, priors, residual_sd = np.vstack([ones, rows]), np.append(FLAT_PRIOR, priors), 0.0
    if observed.link == "logistic":
        fitted = _maximise(_logistic(rows, observed.value, 1 / repeats), priors)
    else:
        centre, n = observed.value.mean(), len(observed.value) / repeats
        fitted = np.linalg.solve(rows @ rows.T + np.diag(repeats / priors**2), rows @ (observed.value - centre))
        fitted[0] += centre
        # The error of the coefficients shrinks the residuals here, and adds to those of a new sample.
        inflation = (n + len(rows)) / max(n - len(rows), 1)
        residual_sd = float(np.sqrt(np.mean((observed.value - fitted @ rows) ** 2) * inflation))
    return Link(observed.link, fitted[:1], fitted[None, 1:], np.empty((1, 0)), residual_sd)


def _repeated(observed: RiskOutcome, repeats: int) -> RiskOutcome:
    return observed.take(np.tile(np.arange(len(observed.value)), repeats))


def fit_link(observed: RiskOutcome, scores: Array, terms: Array) -> Link:
    """Fit the link to out-of-fold scores. A score that points the wrong way there is noise, and gets no weight.

    Parameters
    ----------
    observed : RiskOutcome
    scores : ndarray of shape (n_repeats, n_samples)
        A sample's repeats share one sample's weight. Their mean would be less noisy than a new sample's score.
    terms : ndarray of shape (n_terms, n_samples)
    """
    repeats, rows = len(scores), np.vstack([scores.ravel(), np.tile(terms, len(scores))])
    link = _fit(_repeated(observed, repeats), rows, repeats)
    if link.coefficients[0, 0] < 0:
        rows[0] = 0
        link = _fit(_repeated(observed, repeats), rows, repeats)
    return link


def cut_off_for(observed: RiskOutcome, scores: Array, sensitivity: float, specificity: float | None) -> float:
    """The score that a new case reaches, or a new control stays under, as often as is asked. NaN for numbers.

    A new value falls below the i-th of n with the chance i / (n + 1). `scores` are repeats x samples.
    """
    side, share = (1, 1 - sensitivity) if specificity is None else (0, specificity)
    repeated = _repeated(observed, len(scores))
    own = (repeated.value == side) & (repeated.weight > 0)
    if observed.link == "linear" or not own.any():
        return np.nan
    order = np.argsort(scores.ravel()[own])
    values, weights = scores.ravel()[own][order], repeated.weight[own][order]
    return float(np.interp(share, np.cumsum(weights) / (weights.sum() + weights.mean()), values))


class RiskPerformance(NamedTuple):
    """How risks and a cut-off held in some samples. What does not apply is left out."""

    figures: dict[str, float]  # a row of calibration.tsv
    curves: dict[str, list[float]]  # the calibration plot's, and the decision curve's


def _mean(values: Array, weights: Array) -> float:
    return float(values @ weights / weights.sum()) if weights.any() else np.nan


def _groups(predicted: Array, repeats: int) -> list[Array]:
    count = int(np.clip(len(predicted) // repeats // SAMPLES_A_GROUP, 3, CURVE_GROUPS))
    return np.array_split(np.argsort(predicted, kind="stable"), count)


def judge_values(observed: RiskOutcome, predicted: Array, reach: Array | float) -> RiskPerformance:
    """Of predicted numbers, repeats x samples. The intercept is the mean error, and `brier` the mean squared one."""
    value, flat = np.tile(observed.value, len(predicted)), predicted.ravel()
    figures = {
        "slope": np.cov(value, flat, bias=True)[0, 1] / flat.var() if np.ptp(flat) else np.nan,
        "intercept": np.mean(value - flat),
        "brier": np.mean((value - flat) ** 2),
        "coverage": np.mean(np.abs(observed.value - predicted) <= reach),
    }
    points = []
    for group in _groups(flat, len(predicted)):
        mean, error = value[group].mean(), Z_95 * value[group].std() / np.sqrt(len(group) / len(predicted))
        points.append((flat[group].mean(), mean, mean - error, mean + error))
    return RiskPerformance(
        figures, dict(zip(("predicted", "observed", "low", "high"), np.array(points).T.tolist(), strict=True))
    )


def judge_cut_off(observed: RiskOutcome, above: Array, prevalence: float | None) -> dict[str, float]:
    """`above` is repeats x samples. Without a prevalence, the predictive values are at these samples' own."""
    rate, cases = above.mean(axis=0), observed.weight * observed.value
    sensitivity, specificity = _mean(rate, cases), _mean(1 - rate, observed.weight - cases)
    share = prevalence or observed.share
    positive = share * sensitivity + (1 - share) * (1 - specificity)
    return {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "ppv": share * sensitivity / positive if positive > 0 else np.nan,
        "npv": (1 - share) * specificity / (1 - positive) if positive < 1 else np.nan,
        "prevalence": share,
    }


def _calibration_curve(risk: Array, case: Array, weight: Array, repeats: int) -> dict[str, list[float]]:
    """Groups of equal size, each with Wilson's interval at its effective size."""
    points = []
    for group in _groups(risk, repeats):
        own = weight[group]
        share, pull = _mean(case[group], own), Z_95**2 * repeats * (own @ own) / own.sum() ** 2
        reach = np.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4)
        points.append((_mean(risk[group], own), share, *(share + pull / 2 + np.array([-reach, reach])) / (1 + pull)))
    return dict(zip(("predicted", "observed", "low", "high"), np.array(points).T.tolist(), strict=True))


def _decision_curve(risk: Array, case: Array, weight: Array) -> dict[str, list[float]]:
    """Net benefit = true positives - false positives x t / (1 - t), as shares of all (Vickers and Elkin 2006)."""
    thresholds = np.linspace(0, min(0.9, 5 * _mean(case, weight)), THRESHOLDS + 1)[1:]
    curves: dict[str, list[float]] = {"threshold": thresholds.tolist(), "net_benefit": [], "treat_all": []}
    for threshold in thresholds:
        worth = case - (1 - case) * threshold / (1 - threshold)
        curves["net_benefit"].append(_mean(worth * (risk >= threshold), weight))
        curves["treat_all"].append(_mean(worth, weight))
    return curves


def judge_risks(observed: RiskOutcome, risks: Array, shifts: Array) -> RiskPerformance:
    """The calibration slope and intercept (Cox 1958; the intercept at a slope of 1), Brier's score, and the curves.

    Parameters
    ----------
    observed : RiskOutcome
    risks : ndarray of shape (n_repeats, n_samples)
    shifts : ndarray of shape (n_samples,)
        From `RiskOutcome.shifts_to`, where the risks are for another prevalence than the samples have.
    """
    repeats, repeated = len(risks), _repeated(observed, len(risks))
    known = repeated.weight > 0
    case, weight, risk, shift = (
        it[known] for it in (repeated.value, repeated.weight, risks.ravel(), np.tile(shifts, repeats))
    )
    if len(np.unique(case)) < 2:
        return RiskPerformance({}, {})
    log_odds, ones, flat = logit(shifted(risk, -shift)), np.ones(len(risk)), np.full(2, FLAT_PRIOR)
    (intercept,) = _maximise(_logistic(ones[None], case, weight / repeats, log_odds), flat[:1])
    _, slope = _maximise(_logistic(np.vstack([ones, log_odds]), case, weight / repeats), flat)
    # As many cases to each control as the prevalence has.
    weight = weight * np.exp(shift * case)
    figures = {"slope": slope if np.ptp(log_odds) else np.nan, "intercept": intercept}
    curves = _calibration_curve(risk, case, weight, repeats) | _decision_curve(risk, case, weight)
    return RiskPerformance(figures | {"brier": _mean((case - risk) ** 2, weight)}, curves)

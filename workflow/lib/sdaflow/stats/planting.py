"""Outcomes with a known answer, planted on a real matrix, and the error rates and power that they measure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, stdtrit

from sdaflow.common.arrays import Array
from sdaflow.stats.design import Purpose, project_off, transformed, unit_rows, within
from sdaflow.stats.scores import Scores


class Truth(NamedTuple):
    """What decides an outcome."""

    probes: Array = np.empty(0, np.int64)  # those with an effect of their own
    # All that expression adds, a background too, in standard deviations of the noise. A row for each class, or one.
    signal: Array | None = None

    def with_background(self, broad: Array) -> "Truth":
        return self._replace(signal=broad if self.signal is None else self.signal + broad)


def unit_variance(values: Array) -> Array:
    return np.asarray((values - values.mean()) / (values.std() or 1))


def signed_index(x: Array, probes: Array, rng: np.random.Generator) -> Array:
    """The standardised, randomly signed sum of some probes."""
    return unit_variance(rng.choice([-1.0, 1.0], len(probes)) @ x[probes])


def dense_index(x: Array, rng: np.random.Generator) -> Array:
    """The standardised sum of all probes under standard normal weights: a background."""
    return unit_variance(rng.standard_normal(len(x), np.float32) @ x)


def plant_linear(x: Array, count: int, strength: float, rng: np.random.Generator) -> tuple[Array, Truth]:
    """strength * index + N(0, 1) noise."""
    probes = rng.choice(len(x), count, replace=False)
    signal = strength * signed_index(x, probes, rng)
    return signal + rng.standard_normal(x.shape[1]), Truth(probes, signal)


PLANTED_PROBES = 4
# The share of the outcome's variance that each planted probe explains, in cohorts up to REFERENCE_SIZE.
SHARES = (0.22, 0.12, 0.06, 0.03)
REFERENCE_SIZE = 300
# In an outcome with a background, all probes together explain this much of what the planted ones leave.
BACKGROUND_SHARE = 0.5
# But no more than leaves each probe's part this faint, as a squared z. A clear one would be found rightly, and be
# counted as false.
FAINT = 0.1


class Trial(NamedTuple):
    """One outcome of the self-check."""

    share: float  # of the outcome's variance, for each planted probe; 0 for a shuffled outcome
    background: float  # its share of what they leave
    on_values: bool = False  # the probes act by their values as they are, and not by their normal scores


def effective_size(scores: Scores) -> int:
    """About how many samples of an outcome of numbers would tell as much. Rare events or cases count fourfold."""
    n = len(scores.trend)
    if scores.survival is not None:
        return int(min(n, 4 * scores.survival[1].sum()))
    return int(min(n, 4 * min(n - np.unique(row, return_counts=True)[1].max() for row in scores.leading)))


def plan_trials(runs: int, n: int, p: int) -> list[Trial]:
    """`runs` shuffled outcomes, in turns with as many planted ones. Those of each share vary in their kind.

    The shares shrink as the `effective_size` n grows, so that they still span what can just be found.
    """
    trials, background = [], min(BACKGROUND_SHARE, FAINT * p / (FAINT * p + n))
    for run in range(runs):
        cycle, strength = divmod(run, len(SHARES))
        share = SHARES[strength] * min(1, REFERENCE_SIZE / max(n, 1))
        planted = Trial(share, background * ((cycle + strength) % 2), (cycle // 2 + strength // 2) % 2 == 1)
        trials += [Trial(0, 0), planted]
    return trials


def permuted_outcome(
    x: Array, values: Array, scores: Scores, trial: Trial, seed: int, index: int
) -> tuple[Scores, Truth]:
    """The user's own outcome, permuted within its strata so that it rises with a planted signal plus noise.

    Parameters
    ----------
    x, values : ndarray of shape (n_probes, n_samples)
        The design, and the normalized values behind it.
    scores : Scores
    trial : Trial
    seed, index : int
        Together they fix the draw.

    Returns
    -------
    scores : Scores
    truth : Truth
    """
    rng = np.random.default_rng([seed, Purpose.SELF_CHECK, index])
    probes = rng.choice(len(x), min(PLANTED_PROBES, len(x)) if trial.share else 0, replace=False)
    noise, explained, background = rng.standard_normal(x.shape[1]), len(probes) * trial.share, trial.background
    broad = np.sqrt((1 - explained) * background) * dense_index(x, rng) if background else 0
    planted = unit_rows(transformed(values[probes], "values" if trial.on_values else "ranks"))
    narrow = np.sqrt(explained) * signed_index(planted, np.arange(len(probes)), rng)
    signal = (narrow + broad) / np.sqrt((1 - explained) * (1 - background))
    latent, truth = signal + noise, Truth(probes, signal)

    def in_order_of(samples: Array, own: Array, latent: Array) -> Array:
        return np.asarray(samples[np.argsort(own, kind="stable")][np.argsort(np.argsort(latent))])

    own = scores.trend if scores.trend.any() else scores.basis.argmax(axis=0)
    return scores.reordered(within(scores.stratum, in_order_of, np.arange(len(own)), own, latent)), truth


def true_programs(programs: Array, given: Array, signal: Array) -> Array:
    """Which programs add something real: given the other programs and some orthonormal rows, the planted signal has an
    effect on them of at least one standard error.

    Every program has some loading on every probe, so "no effect at all" would make none of them false.

    Parameters
    ----------
    programs : ndarray of shape (n_programs, n_samples)
    given : ndarray of shape (n_rows, n_samples)
        The covariates and the lead probes of the narrow findings.
    signal : ndarray of shape (n_samples,) or (n_classes, n_samples)
        As in `Truth`.

    Returns
    -------
    ndarray of bool, of shape (n_programs,)
    """
    programs = np.asarray(programs, float)
    signal, on_given = project_off(np.atleast_2d(signal), given), programs @ given.T
    covariance = np.linalg.pinv(programs @ programs.T - on_given @ on_given.T, rcond=1e-10, hermitian=True)
    effects = np.linalg.norm(signal @ programs.T @ covariance, axis=0)
    return np.asarray(effects >= np.sqrt(covariance.diagonal()))


class Tally(NamedTuple):
    """One list of discoveries against the planted truth. A narrow one is true if it holds a planted probe."""

    listed: int
    narrow: int  # the probes, signals and groups among them
    true: int
    covered: int  # the planted probes that some narrow one holds

    @classmethod
    def of(cls, narrow: Sequence[Sequence[int]], planted: Array, programs: Sequence[bool] = ()) -> "Tally":
        """`programs` says of each listed one whether it is true."""
        held = [set(planted.tolist()).intersection(probes) for probes in narrow]
        true = sum(map(bool, held)) + int(sum(programs))
        return cls(len(narrow) + len(programs), len(narrow), true, len(set().union(*held)))

    def rates(self, planted: int) -> dict[str, float]:
        """Power is NaN with nothing to find."""
        return {
            "anything": int(self.listed > 0),
            "fdr": (self.listed - self.true) / max(self.listed, 1),
            "power": self.covered / planted if planted else np.nan,
            "programs": self.listed - self.narrow,
        }


# A sound analysis has a rate called too high about this rarely.
ALARM_LEVEL = 0.01


class Rate(NamedTuple):
    value: float
    low: float
    high: float
    too_high: bool = False


def proportion(hits: int, trials: int, nominal: float = 1.0, alarm: float = ALARM_LEVEL) -> Rate:
    """With its 95% Clopper-Pearson interval."""
    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    too_high = hits > 0 and bdtrc(hits - 1, trials, nominal) < alarm
    return Rate(hits / trials, float(low), float(high), bool(too_high))


def mean_proportion(values: Array, nominal: float, alarm: float = ALARM_LEVEL) -> Rate:
    """The mean of per-outcome proportions, with a 95% t interval."""
    count, mean = len(values), float(np.mean(values))
    if not np.any(values):
        return proportion(0, count)
    error = float(np.std(values, ddof=1)) / np.sqrt(count)
    margin = stdtrit(count - 1, 0.975) * error
    too_high = mean - stdtrit(count - 1, 1 - alarm) * error > nominal
    return Rate(mean, max(mean - margin, 0.0), min(mean + margin, 1.0), bool(too_high))


def detectable_share(shares: Array, power: Array, goal: float = 0.5) -> float:
    """The share at which the power, interpolated on a log scale, first reaches `goal`. NaN if it never does."""
    reached = np.flatnonzero(power >= goal)
    if not len(reached):
        return np.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.exp(np.interp(goal, power[around], np.log(shares[around]))))

"""How well predictions rank the samples: Spearman's rho, the AUC or Harrell's C, with 95% intervals.

Samples are compared only within a group g: a fold, as each has a model of its own, crossed with any strata. With a and
b the centred ranks of the outcome and of the prediction within their group, as shares of its size,

    rho = sum a b / sqrt(sum a^2 sum b^2)
    AUC or C = (pairs in order + ties / 2) / comparable pairs       (Harrell et al. 1982)

The variance is the sum of the squares of each sample's influence on the measure, which for the AUC is that of DeLong,
DeLong and Clarke-Pearson (1988). A matched set has one influence. Repeats of a cross-validation use the same samples,
so their influences are averaged, and more repeats do not narrow the interval as more samples would.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array

CHANCE = {"spearman_rho": 0.0, "auc": 0.5, "c_index": 0.5}
Z_95 = 1.959964
# In a cross-validation each pair of samples counts twice, as each trains the model that predicts the other. The
# influences see it once. With no signal that halves the variance, and with more signal it matters less.
FOLD_DEPENDENCE = 2
LARGEST_RHO = 0.9999


class Measure(NamedTuple):
    value: float
    influence: Array  # one for each sample; the squares sum to the variance
    information: float  # the most independent trials that the samples can be worth


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def _ranks(values: Array) -> Array:
    """0, 1, ..., with ties alike."""
    return np.asarray(np.unique(values, return_inverse=True)[1].reshape(np.shape(values)))


def _signed_sums(keys: Array, groups: Array, weights: Array) -> Array:
    """For each i, the sum over its group of weight_j sign(key_i - key_j). `keys` rise from group to group."""
    running = np.r_[0, np.cumsum(np.bincount(keys, weights))]
    totals = np.bincount(groups, weights)
    return np.asarray(running[keys] + running[keys + 1] - (2 * np.cumsum(totals) - totals)[groups])


def _rank_product(one: Array, other: Array, groups: Array) -> Array:
    """From two sets of keys: the product of each sample's centred ranks, and its influence on their sum."""
    sizes = np.bincount(groups)[groups]
    one_ranks, other_ranks = (_signed_sums(keys, groups, 1 / sizes) for keys in (one, other))
    product = one_ranks * other_ranks
    through_others = _signed_sums(one, groups, other_ranks / sizes) + _signed_sums(other, groups, one_ranks / sizes)
    return np.array([product, product - through_others - 3 * np.bincount(groups, product)[groups] / sizes])


def _by_set(influence: Array, sets: Array) -> Array:
    """Each set's sum, in the place of its first sample."""
    _, firsts, place = np.unique(sets, return_index=True, return_inverse=True)
    return np.bincount(firsts[place], influence, len(sets))


def spearman(values: Array, predicted: Array, groups: Array, matched: bool = False) -> Measure:
    """Each array has the shape (n_samples,). With `matched`, the `groups` are matched sets."""
    n, groups = len(values), _ranks(groups)
    information = max(n - int(groups.max()) - 3, 1)  # Fisher's n - 3, with a mean for each group
    outcome, prediction = (_ranks(groups * n + _ranks(own)) for own in (values, predicted))
    joint, of_outcome, of_prediction = (
        _rank_product(*pair, groups) for pair in ((outcome, prediction), (outcome, outcome), (prediction, prediction))
    )
    outcome_spread, prediction_spread = of_outcome[0].sum(), of_prediction[0].sum()
    if min(outcome_spread, prediction_spread) < n**-3.0 / 2:  # all are tied, but for rounding
        return Measure(0.0, np.zeros(n), information)
    scale = np.sqrt(outcome_spread * prediction_spread)
    rho = joint[0].sum() / scale
    if matched:
        joint[1], of_outcome[1], of_prediction[1] = (
            _by_set(part[0], groups) for part in (joint, of_outcome, of_prediction)
        )
    through_spreads = rho / 2 * (of_outcome[1] / outcome_spread + of_prediction[1] / prediction_spread)
    return Measure(float(rho), joint[1] / scale - through_spreads, information)


def _pairs_before(keys: Array, ranks: Array, bounds: Array, own_ranks: Array) -> Array:
    """For each bound: the number of `keys` below it, and the sum over those of sign(own rank - their rank).

    The keys below a bound are the first so many in order. They are cut into blocks whose sizes are powers of two,
    and a search in each sorted block counts its lower ranks. So the time is n log^2 n, where pairs would take n^2.
    """
    order = np.argsort(keys)
    counts, ranks = np.searchsorted(keys[order], bounds), ranks[order]
    signs, width = np.zeros(len(bounds)), max(ranks.max(initial=0), own_ranks.max(initial=0)) + 1
    for level in range(len(keys).bit_length()):
        asking = np.flatnonzero(counts >> level & 1)
        block = (counts[asking] >> level) - 1
        blocks, wanted = np.sort((np.arange(len(keys)) >> level) * width + ranks), block * width + own_ranks[asking]
        signs[asking] += blocks.searchsorted(wanted) + blocks.searchsorted(wanted, "right") - (2 * block + 1 << level)
    return np.array([counts, signs])


def auc(case: Array, predicted: Array, groups: Array, matched: bool = False) -> Measure:
    """The share of the pairs of a case and another sample in which the case is predicted higher."""
    return concordance(np.zeros(len(case)), case, predicted, groups, matched)


def concordance(
    time: Array, event: Array, predicted: Array, groups: Array, matched: bool = False, entry: Array | None = None
) -> Measure:
    """Each event is paired with those at risk at its time, but for other events at that time. NaN with no pair.

    Each array has the shape (n_samples,), and `event` is a mask. With `matched`, the `groups` are matched sets.
    """
    n, ranks = len(time), _ranks(predicted)
    starts, ends = 2 * _ranks(np.array([np.full(n, -np.inf) if entry is None else entry, time])) + 4 * n * _ranks(
        groups
    )
    # A sample is compared with the events from `starts` up to, and not with, `ends`.
    starts, ends, moments = starts + 1, ends + ~event, ends[event]
    both = _pairs_before(moments, ranks[event], np.r_[ends, starts], np.r_[ranks, ranks])
    pairs, signs = (both[:, :n] - both[:, n:]) * [[1], [-1]]
    entered, left = (_pairs_before(own, ranks, moments + 1, ranks[event]) for own in (starts, ends))
    pairs[event] += entered[0] - left[0]
    signs[event] += entered[1] - left[1]
    in_order = (pairs + signs) / 2
    if not pairs.any():
        return Measure(np.nan, np.zeros(len(groups)), 1.0)
    value = in_order.sum() / pairs.sum()
    # For classes of m and n this is 4 m n / (m + n), which Hanley and McNeil's variance gives as the AUC nears 1.
    information = pairs.sum() ** 2 / (pairs**2).sum()
    influence = (in_order - value * pairs) / (pairs.sum() / 2)
    if matched:  # both members of every pair lie in the one set
        influence, information = _by_set(influence, groups) / 2, information / 2
    return Measure(float(value), influence, float(information))


def averaged(measures: Sequence[Measure]) -> Measure:
    """Of repeats on the same samples."""
    values, influences, informations = zip(*measures, strict=True)
    return Measure(float(np.mean(values)), np.mean(influences, axis=0), float(np.mean(informations)))


def mean_of(measures: Sequence[Measure]) -> Measure:
    """Of several classes or cohorts, each of which adds information."""
    usable = [one for one in measures if not np.isnan(one.value)] or measures[:1]
    return averaged(usable)._replace(information=sum(one.information for one in usable))


def interval(found: Measure, name: str, dependence: float = 1) -> Interval:
    """With V the variance times `dependence`, and never less than the `information` allows:

    rho       tanh(atanh(rho) +- 1.96 sqrt(V) / (1 - rho^2))               (Fisher 1921)
    AUC, C    the score interval of a share v of v (1 - v) / V trials      (Wilson 1927)

    So a perfect score has a width too.
    """
    value, variance = found.value, float(found.influence @ found.influence)
    if name == "spearman_rho":
        rho = np.clip(value, -LARGEST_RHO, LARGEST_RHO)
        reach = Z_95 * np.sqrt(dependence * max(variance / (1 - rho**2) ** 2, 1 / found.information))
        low, high = np.tanh(np.arctanh(rho) + np.array([-reach, reach]))
    else:
        trials = min(value * (1 - value) / variance, found.information) if variance else found.information
        pull = Z_95**2 * dependence / trials
        reach = np.sqrt(pull * value * (1 - value) + pull**2 / 4)
        low, high = np.clip((value + pull / 2 + np.array([-reach, reach])) / (1 + pull), 0, 1)
    return Interval(value, float(min(low, value)), float(max(high, value)))


def gain(better: Measure, base: Measure, dependence: float = 1) -> Interval:
    """The difference between two models on the same samples, +- 1.96 times the length of that of their influences."""
    value = better.value - base.value
    reach = Z_95 * np.sqrt(dependence) * float(np.linalg.norm(better.influence - base.influence))
    return Interval(value, value - reach, value + reach)


def estimates_of(measures: Mapping[str, Measure], measure_name: str, dependence: float = 1) -> Array:
    """For each model its interval, and that of its gain over the covariates where it holds them and more."""
    rows = np.full((len(measures), 2, len(Interval._fields)), np.nan)
    for row, (name, found) in zip(rows, measures.items(), strict=True):
        row[0] = interval(found, measure_name, dependence)
        if "covariates" in measures and name in ("both", "signature", "panel_with_covariates"):
            # Covariates that tell nothing can score below chance, which must not count as a gain.
            row[1] = np.minimum(gain(found, measures["covariates"], dependence), row[0] - CHANCE[measure_name])
    return rows.reshape(len(measures), -1)

"""The calibrated test, from F-tests of each unit to q-values.

`collect_evidence` tests each unit given its neighbourhood and the outcome set. With R^2 the share of the unit's
residual that k scores of the outcome explain, F = (R^2 / k) / ((1 - R^2) / (df - k)). `decide` then applies genomic
control (Devlin and Roeder 1999), joins the three tests, and sets them against their knockoffs (Gimenez and Zou 2019).

An outcome may rest on a few samples, such as a class of three.
An F-test takes a unit's residual for Gaussian. Over many samples that is harmless. A sum over a few keeps the
residual's own tails, which are heavier, and the smallest p-values come out far too small. So with the outcome's
residual s, of length 1, the statistic sum(s z) is also judged against draws of each z from the unit's own residuals.
Its tail is the saddlepoint approximation of Barndorff-Nielsen (1986).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from sdaflow.common.arrays import LARGEST_P, SMALLEST_P, Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import KNOCKOFF_FLOOR, Procedure
from sdaflow.kernels.linear import products
from sdaflow.kernels.projection import Frame, ProjectionTests, project_and_test
from sdaflow.stats.design import LARGE, Design, Purpose, Units, new_axes, project_off, standardise, streams
from sdaflow.stats.fdr import benjamini_hochberg, knockoff_q_values
from sdaflow.stats.marginal import Screen
from sdaflow.stats.neighbourhoods import Neighbourhoods, gram_offsets, grams_of
from sdaflow.stats.outcome_set import OutcomeSet
from sdaflow.stats.scores import Scores

# A class, or the events, are few below this count and this share of the samples.
FEW, FEW_SHARE = 30, 0.2
# In a large design the residuals are smaller, and so their tails heavier, and smaller p-values are relied on.
FEW_OF_MANY = 1000
# Only p-values that could be selected are worth the time: those that so many null probes reach, up to a bound.
CONTENDERS, LARGEST_CONTENDER = 50, 0.01
# The samples with the largest weights are summed exactly, and the others as one Gaussian.
EXACT_TERMS = 40
# In a large design, the weights and the values are each gathered into so many bins instead.
BINS = 100
NEWTON_STEPS, TOLERANCE = 30, 1e-6


def rests_on_few(scores: Scores) -> bool:
    """Whether few samples have an event, or differ from the most common value of the trend or of some class."""
    n = len(scores.trend)
    if scores.survival is not None:
        fewest = scores.survival[1].sum()
    else:
        fewest = n - max(np.unique(row, return_counts=True)[1].max() for row in scores.leading)
    return bool(fewest < min(FEW if n <= LARGE else FEW_OF_MANY, FEW_SHARE * n))


def contender_bound(probes: int) -> float:
    return min(CONTENDERS / probes, LARGEST_CONTENDER)


def _binned(values: Array) -> tuple[Array, Array]:
    """The mean and the count of each bin that is not empty."""
    bins = ((values - values.min()) * (BINS / (np.ptp(values) or 1))).astype(np.intp)
    counts, sums = np.bincount(bins), np.bincount(bins, values)
    return sums[counts > 0] / counts[counts > 0], counts[counts > 0]


def _terms(values: Array, weights: Array) -> tuple[Array, Array, Array, float]:
    """The sum's terms as weights x values, each row's count, each column's chance, and a Gaussian rest's variance."""
    if len(values) <= LARGE:
        weights = weights[np.argsort(-np.abs(weights), kind="stable")]
        exact = min(EXACT_TERMS, len(weights) // 2)
        chances = np.full(len(values), 1 / len(values))
        return weights[:exact, None] * values, np.ones(exact), chances, float(weights[exact:] @ weights[exact:])
    (means, counts), (draws, ties) = _binned(weights), _binned(values)
    chances = ties / len(values)
    return means[:, None] * draws, counts, chances, max(weights @ weights - counts @ means**2 * (chances @ draws**2), 0)


def _saddlepoint(terms: Array, counts: Array, chances: Array, rest: float, bound: float) -> float:
    """P(sum of weight x draw >= bound), from the `_terms` of draws of mean 0 and variance 1, for a positive bound.

    With K the sum's cumulant generating function and K'(t) = bound, it is the normal tail at r + log(u / r) / r, where
    r = sqrt(2 (t bound - K(t))) and u = t sqrt(K''(t)).
    """
    tops, t, low, high = terms.max(axis=1), bound, 0.0, np.inf
    for _ in range(NEWTON_STEPS):
        tilted = np.exp(t * (terms - tops[:, None])) * chances
        totals = tilted.sum(axis=1)
        means = (tilted * terms).sum(axis=1) / totals
        rate = t * bound - (counts @ (t * tops + np.log(totals)) + rest * t**2 / 2)
        gap = bound - counts @ means - rest * t
        curvature = counts @ ((tilted * (terms - means[:, None]) ** 2).sum(axis=1) / totals) + rest
        if abs(gap) < TOLERANCE:
            break
        low, high = (t, high) if gap > 0 else (low, t)
        step = min(t + gap / max(curvature, TOLERANCE), 2 * t)
        t = step if low < step < high else (low + high) / 2
    r, u = np.sqrt(2 * rate), t * np.sqrt(max(curvature, TOLERANCE))
    return float(ndtr(-r - np.log(u / r) / r))


def tail_p_value(residual: Array, axes: Array, deviate: float) -> float:
    """Of a unit's `residual` against the outcome's orthonormal `axes`, where the F-test saw this normal deviate.

    Several axes are judged along the combination that fits the unit best, and then allowed their degrees of freedom.
    """
    fitted = (axes @ residual) @ axes
    terms, counts, chances, rest = _terms(residual / residual.std(), fitted / np.linalg.norm(fitted))
    both = sum(_saddlepoint(sign * terms, counts, chances, rest, deviate) for sign in (1, -1))
    return float(chdtrc(len(axes), ndtri(min(both, 1) / 2) ** 2))


def resampled_p_value(unit: Array, tested: Array, conditioned: Array) -> float:
    """`tail_p_value` of a unit against the rows `tested`, given orthonormal axes."""
    residual = project_off(unit, conditioned)
    axes = new_axes(tested - tested.mean(axis=1, keepdims=True), conditioned)
    share = np.sum((axes @ residual) ** 2) / (residual @ residual)
    return tail_p_value(residual, axes, np.sqrt(share * (len(unit) - len(conditioned))))


# Named arrays with one row a unit. Shards hold these, and they join end to end.
Evidence = dict[str, Array]


class Verdict(NamedTuple):
    """One value a unit. `score` is positive where the unit beat its knockoffs, negative where it lost."""

    statistic: Array
    p_value: Array
    q_value: Array
    score: Array
    inflation: dict[str, float]  # genomic control's ratio for each test, before it is held at 1 or more


def join_evidence(parts: Sequence[Evidence]) -> Evidence:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def take_evidence(evidence: Evidence, rows: Array) -> Evidence:
    return {name: values[rows] for name, values in evidence.items()}


TESTS = ("trend", "trend and curvature", "slices")
OMNIBUS_WEIGHTS, SLICES_ALONE = (0.5, 0.25, 0.25), (0.0, 0.0, 1.0)
# The median of fewer p-values is too noisy for genomic control.
MIN_REFERENCE = 500
# The null of KS and CvM is averaged over so many quantiles of so many directions, and tabulated on this grid.
NULL_QUANTILES, NULL_DIRECTIONS = 500, 50_000
STATISTIC_GRID = np.linspace(0, 6, 301) ** 2
BLOCK, NEWTON_STEPS_OF_FOUR = 1024, 3


def component_weights(scores: Scores, procedure: Procedure) -> Array:
    omnibus = procedure.statistic == "omnibus" and scores.ordered
    return np.array(OMNIBUS_WEIGHTS if omnibus else SLICES_ALONE)


def blank_tests(count: int, slices: int) -> ProjectionTests:
    sda, sda_se, direction = np.zeros((3, count, slices))
    return ProjectionTests(np.full((count, 3), np.nan), np.zeros(count), sda, sda_se, direction, np.ones(count))


def collect_evidence(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet,
    threads: int = 1,
    knockoffs_below: float = 1.0,
) -> Evidence:
    """Test some units, and draw their knockoffs. Any split of the units gives the same numbers.

    Parameters
    ----------
    design, units, neighbourhoods, scores, procedure, outcome_set, threads
    fitted : ndarray of shape (n_units,)
        Units that the prefilter dropped are drawn their knockoffs all the same: they count as losses.
    knockoffs_below : float
        A knockoff's p-value is drawn only where it is below this, which stands in for the rest.

    Returns
    -------
    Evidence
        The fields of `ProjectionTests`.
    """
    x, targets, count = design.x, units.targets, len(units.targets)
    neighbours, grams = neighbourhoods.probes, neighbourhoods.grams
    if procedure.neighbour_fit == "ridge":
        # Ridge is for more neighbours than least squares can project off, so its residual is tested.
        targets = neighbourhoods.residuals(x, targets).astype(np.float32)
        neighbours, grams = Ragged.from_sizes(np.zeros(count, np.int64), np.empty(0)), None
    out, starts = blank_tests(count, len(scores.basis)), gram_offsets(neighbours)
    seeds = streams(units.keys, procedure.seed, Purpose.KNOCKOFFS)
    weights, knockoffs = component_weights(scores, procedure), procedure.knockoffs

    def test(span: slice, given: Ragged, gram: Array, on_axes: Array, own_on_axes: Array, frame: Frame) -> None:
        own = ProjectionTests(*(values[span] for values in out))
        project_and_test(
            gram, on_axes, own_on_axes, *given, frame, weights, knockoffs, knockoffs_below, seeds[span], own
        )

    resampled_below = contender_bound(len(x)) if rests_on_few(scores) else 0
    tested_rows = scores.trend[None], np.array([scores.trend, scores.curvature]), scores.basis

    def raise_tails(span: slice, conditioned: Array) -> None:
        contenders = np.argwhere((out.component_p[span] < resampled_below) & (weights > 0))
        shared = np.concatenate([design.covariates, conditioned]) if len(contenders) else conditioned
        score_axes = {test: new_axes(tested_rows[test], shared) for test in set(contenders[:, 1]) if design.is_large}
        for unit, test in contenders + np.array([span.start, 0]):
            if design.is_large:  # the lasso's residual has the same tails as that of least squares, and is far quicker
                (residual,) = neighbourhoods.take(np.array([unit])).residuals(x, units.targets[unit : unit + 1])
                deviate = np.sqrt(chdtri(len(score_axes[test]), max(out.component_p[unit, test], SMALLEST_P)))
                resampled = tail_p_value(project_off(residual, shared), score_axes[test], deviate)
            else:
                given = np.concatenate([shared, new_axes(x[neighbours.row(unit)], shared)])
                resampled = resampled_p_value(targets[unit], tested_rows[test], given)
            out.component_p[unit, test] = np.fmax(out.component_p[unit, test], resampled)

    axes, frame, on_axes = outcome_set.shared_frame(threads)
    are_probes = np.may_share_memory(targets, x)

    def test_block(span: slice) -> None:
        given = Ragged(neighbours.offsets[span.start : span.stop + 1], neighbours.values)
        gram = grams_of(x, targets[span], given) if grams is None else grams[starts[span.start] :]
        own_on_axes = on_axes[units.members.values[span]] if are_probes else products(targets[span], axes)
        test(span, given, gram, on_axes, own_on_axes, frame)
        raise_tails(span, axes[: frame.conditioned])

    thread_map(test_block, spans(count, BLOCK), threads)

    # A unit that is in the outcome set is tested again, against a set chosen without it.
    in_outcome_set = units.members.holds_any(np.isin(np.arange(len(x)), outcome_set.probes))
    for unit in np.flatnonzero(in_outcome_set & fitted):
        own_axes, own_frame = outcome_set.frame(outcome_set.without(units.members.row(unit)))
        span, pool = slice(unit, unit + 1), x[neighbours.row(unit)]
        for values, blank in zip(out, blank_tests(1, len(scores.basis)), strict=True):
            values[span] = blank
        given = Ragged.from_lists([np.arange(len(pool))])
        gram = grams_of(pool, targets[span], given)
        test(span, given, gram, products(pool, own_axes), products(targets[span], own_axes), own_frame)
        raise_tails(span, own_axes[: own_frame.conditioned])
    return out._asdict()


def inflation_ratio(p_values: Array, df: int) -> float:
    """The median statistic over its null median, on the chi-squared scale. NaN with too few to tell."""
    p_values = p_values[~np.isnan(p_values)]
    if len(p_values) < MIN_REFERENCE:
        return np.nan
    return float(chdtri(df, np.median(p_values)) / chdtri(df, 0.5))


def chi_squared_of(p_values: Array, df: int) -> Array:
    """The closed forms are twenty times faster, which counts in the self-check."""
    if df <= 2:
        return np.asarray(ndtri(p_values / 2) ** 2 if df == 1 else -2 * np.log(p_values))
    if df != 4:
        return np.asarray(chdtri(df, p_values))
    # Of the usual five slices. With h = x / 2, log p = log(1 + h) - h, and Newton's method falls to it from above.
    goal = -np.log(np.minimum(p_values, LARGEST_P))
    half = goal + np.sqrt(2 * goal)
    for _ in range(NEWTON_STEPS_OF_FOUR):
        half -= (half - np.log1p(half) - goal) * (1 + 1 / half)
    return np.asarray(2 * half)


def deflate(p_values: Array, df: int, ratio: float) -> Array:
    p_values = np.maximum(p_values, SMALLEST_P)
    if not ratio > 1:
        return p_values
    scaled = chi_squared_of(p_values, df) / ratio
    return np.asarray(2 * ndtr(-np.sqrt(scaled)) if df == 1 else chdtrc(df, scaled))


def cauchy_statistic(p_values: Array, weights: Array) -> Array:
    """Liu and Xie (2020). A test with nothing left to test counts as p = 1/2."""
    p_values = np.clip(np.nan_to_num(p_values, nan=0.5), SMALLEST_P, LARGEST_P)
    return np.asarray((weights / np.tan(np.pi * p_values)).sum(axis=1))


def slice_statistic(p_value: Array, direction: Array, loadings: Array, kind: str) -> tuple[Array, Array]:
    """KS or CvM, with its p-value.

    Under the null the slices' z-scores are a chi-distributed length times a uniform direction. The length's
    tail is exact, so averaging it over directions gives small p-values that a bootstrap could not reach.
    """
    df = loadings.shape[1]

    def shape(directions: Array) -> Array:
        length = np.maximum(np.linalg.norm(directions, axis=1), SMALLEST_P)
        z = np.abs(directions @ loadings.T)
        return np.asarray((z.max(axis=1) if kind == "ks" else z.mean(axis=1)) / length)

    statistic = np.sqrt(chdtri(df, p_value)) * shape(direction[:, :df])
    null_shapes = shape(np.random.default_rng(0).standard_normal((NULL_DIRECTIONS, df)))
    quantiles = np.quantile(null_shapes, (np.arange(NULL_QUANTILES) + 0.5) / NULL_QUANTILES)
    tail = chdtrc(df, (STATISTIC_GRID[:, None] / quantiles) ** 2).mean(axis=1)
    log_tail = np.log(np.maximum(tail, SMALLEST_P))
    return statistic, np.exp(np.interp(statistic, STATISTIC_GRID, log_tail))


def decide(
    design: Design, evidence: Evidence, screen: Screen, scores: Scores, procedure: Procedure, probes: Verdict | None
) -> Verdict:
    """Weigh all units of one kind together.

    Parameters
    ----------
    design, evidence, screen, scores, procedure
    probes : Verdict or None
        Groups too few for a genomic control of their own take that of the probes.

    Returns
    -------
    Verdict
    """
    weights, raw = component_weights(scores, procedure), evidence["component_p"]
    slices = standardise(scores.basis, design.covariates)
    slice_axes = new_axes(slices, design.covariates)
    inflation, controlled = {}, raw.copy()
    for test, df in enumerate((1, 2, len(slice_axes))):
        if weights[test]:
            ratio = inflation_ratio(raw[screen.reference, test], df)
            if np.isnan(ratio) and probes is not None:
                ratio = probes.inflation[TESTS[test]]
            inflation[TESTS[test]] = ratio
            controlled[screen.tested, test] = deflate(raw[screen.tested, test], df, ratio)

    untestable, slice_p = np.isnan(raw).all(axis=1), np.nan_to_num(controlled[:, 2], nan=1.0)
    if weights[0]:
        statistic = cauchy_statistic(controlled, weights)
        p_value = np.arctan2(1, statistic) / np.pi
    elif procedure.statistic in ("ks", "cvm"):
        loadings = slices @ slice_axes.T / np.sqrt(slices.shape[1])
        statistic, p_value = slice_statistic(slice_p, evidence["direction"], loadings, procedure.statistic)
    else:
        statistic, p_value = chdtri(len(slice_axes), slice_p), slice_p
    statistic = np.where(screen.tested, np.where(untestable, 0, statistic), np.nan)
    p_value = np.where(screen.tested, np.where(untestable, 1, p_value), np.nan)

    knockoff_p = np.maximum(evidence["knockoff_p"], SMALLEST_P)
    score = np.where(p_value < knockoff_p, -np.log10(p_value), np.log10(knockoff_p))
    q_value = knockoff_q_values(score, max(procedure.knockoffs, 1), 1)
    if procedure.fine_q_values:
        # With ever more knockoffs, their estimate becomes Benjamini and Hochberg's, which has no floor.
        limit = benjamini_hochberg(p_value)
        q_value = np.where((score > 0) & (limit < KNOCKOFF_FLOOR), np.minimum(q_value, limit), q_value)
    return Verdict(statistic, p_value, q_value, score, inflation)

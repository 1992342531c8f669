"""Programs: the broad patterns of expression, their tests, and the gene sets that name them.

The programs are K's leading eigenvectors, rotated so that each is carried by few probes, without a look at the outcome.
Each gets SDA's F-tests, given the covariates and the other programs. A program is less normal than a probe's scores,
and can follow a covariate along a curve. Either makes an F-test's p-value too small, so it is raised to what
permutations of the outcome show.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, gammaln

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Procedure
from sdaflow.stats.calibrated import TESTS, cauchy_statistic, component_weights, rests_on_few, tail_p_value
from sdaflow.stats.design import LARGE, SIMILARITY_BLOCK, Design, Spectrum, covariate_products, new_axes, project_off
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.permutations import similar_samples, stratified_orders
from sdaflow.stats.scores import Scores

SAMPLES_PER_PROGRAM, MIN_PROGRAMS, MAX_PROGRAMS = 8, 3, 40
# An eigenvalue under this share of the largest is rounding: there are fewer probes than programs.
NEGLIGIBLE = 1e-5
# The rotation is found on the probes that the programs explain best, which bounds its cost.
ROTATED_PROBES = 16_384
LISTED_PROBES = 20
MAX_ROUNDS, TOLERANCE = 150, 1e-6


class Programs(NamedTuple):
    values: Array  # programs x samples: uncorrelated with each other and with the covariates, of variance 1
    loadings: Array  # probes x programs: correlations

    @property
    def variance_shares(self) -> Array:
        return np.asarray(np.einsum("jk,jk->k", self.loadings, self.loadings, dtype=float) / len(self.loadings))


def program_count(spectrum: Spectrum) -> int:
    wanted = np.clip(len(spectrum.values) // SAMPLES_PER_PROGRAM, MIN_PROGRAMS, MAX_PROGRAMS)
    wanted = MAX_PROGRAMS if spectrum.vectors.shape[1] > LARGE else wanted  # which has only its leading values
    return int(min(wanted, (spectrum.values > NEGLIGIBLE * spectrum.values[0]).sum()))


def varimax(loadings: Array) -> Array:
    """The rotation that maximises the variance of the squared loadings (Kaiser 1958)."""
    rotation, reached = np.eye(loadings.shape[1]), 0.0
    for _ in range(MAX_ROUNDS):
        rotated = loadings @ rotation.astype(loadings.dtype)
        squares = rotated * rotated
        squares -= squares.mean(axis=0)
        squares *= rotated
        left, singular, right = np.linalg.svd((loadings.T @ squares).astype(float))
        rotation = left @ right
        if singular.sum() <= reached * (1 + TOLERANCE):
            break
        reached = singular.sum()
    return rotation


def programs_of(design: Design, spectrum: Spectrum, threads: int = 1) -> Programs:
    """Largest first, each signed so that its loadings skew positive."""
    n = design.x.shape[1]
    components = spectrum.vectors[: program_count(spectrum)] * np.sqrt(n)
    columns = (components.T / n).astype(np.float32)
    unrotated = np.concatenate(
        thread_map(lambda span: design.x[span] @ columns, spans(len(design.x), SIMILARITY_BLOCK), threads)
    )
    explained = np.einsum("jk,jk->j", unrotated, unrotated)
    rotation = varimax(unrotated[np.argsort(-explained, kind="stable")[:ROTATED_PROBES]])

    rotated = Programs(rotation.T @ components, unrotated @ rotation.astype(np.float32))
    skew = np.einsum("jk,jk,jk->k", rotated.loadings, rotated.loadings, rotated.loadings, dtype=float)
    signs = np.where(skew < 0, -1, 1).astype(np.float32)
    order = np.argsort(-rotated.variance_shares, kind="stable")
    return Programs((rotated.values * signs[:, None])[order], (rotated.loadings * signs)[:, order])


def leading_probes(loadings: Array, count: int = LISTED_PROBES) -> Array:
    """Of one program: those that rise most with it."""
    count = min(count, len(loadings))
    leading = np.sort(np.argpartition(-loadings, count - 1)[:count])
    leading = leading[np.argsort(-loadings[leading], kind="stable")]
    return np.asarray(leading[loadings[leading] > 0])


def values_in(x: Array, loadings: Array) -> Array:
    """The programs in other samples, by least squares on the probes that `x` and `loadings` both have as rows."""
    gram = loadings.T.astype(float) @ loadings
    return np.asarray(np.linalg.pinv(gram, rcond=NEGLIGIBLE, hermitian=True) @ (loadings.T @ x))


PERMUTATIONS, PERMUTATION_BLOCK = 1999, 250
# Beyond this many of the permutations' smallest p-values, their ratio to the F-tests' is carried on.
TAIL = 10
# A large design is cut into so many strata, and its p-values under this bound get the saddlepoint if they need it.
LARGE_STRATA, CONTENDING = 100, 0.05
# Keeps a score that the programs explain entirely from dividing by zero.
JITTER = 1e-12


class ProgramTests(NamedTuple):
    effect: Array  # the partial correlation with the trend; NaN for three classes or more
    p_value: Array


def _f_tests(own: Array, given: Array, scores: Array, orders: Array) -> Array:
    """For each order of the scores, each program's p-value: F = (df / k) R^2 / (1 - R^2), for k scores.

    `given` spans the programs and all else that is allowed for, and `scores` are orthonormal like it. `own` has, in
    the coordinates of the first rows of `given`, each program's unit direction apart from all the others.
    """
    count = len(scores)
    df = given.shape[1] - (len(given) - 1) - count
    if not count or df < 1:
        return np.full((len(orders), len(own)), np.nan)
    on_given = (scores[:, orders] @ given.T).transpose(1, 0, 2)
    left = (1 + JITTER) * np.eye(count) - on_given @ on_given.mT  # the scores' Gram matrix, off all programs
    on_programs = on_given[:, :, : own.shape[1]] @ own.T
    # Putting one program back is a rank-one update, so this is R^2 / (1 - R^2) of that one given the others.
    odds = (on_programs * np.linalg.solve(left, on_programs)).sum(axis=1)
    return np.asarray(betainc(df / 2, count / 2, 1 / (1 + np.maximum(odds, 0))))


def _score_axes(covariates: Array, scores: Scores) -> dict[int, Array]:
    """For each of the three tests that counts: trend, trend and curvature, and slices."""
    tests = (scores.trend[None], np.array([scores.trend, scores.curvature]), scores.basis)
    # An outcome that follows the covariates has a curvature that follows their square, which a program may do too.
    fitted = (covariates[1:] @ scores.trend) @ covariates[1:]
    curves = fitted[None] ** 2
    if len(fitted) > LARGE:
        curves = np.vstack([curves, covariate_products(scores.leading, covariates)])
    explained = np.concatenate([covariates, new_axes(curves, covariates)])
    weights = component_weights(scores, Procedure())
    return {test: new_axes(rows, explained) for test, rows in enumerate(tests) if weights[test]}


def _joined(p_values: Array, scores: Scores) -> Array:
    """The three tests along the last axis, as for a probe."""
    statistics = cauchy_statistic(p_values.reshape(-1, len(TESTS)), component_weights(scores, Procedure()))
    return np.asarray(np.arctan2(1, statistics) / np.pi).reshape(p_values.shape[:-1])


def f_test_p_values(axes: Array, covariates: Array, scores: Scores, orders: Array, own: Array | None = None) -> Array:
    """Orders x programs. The orthonormal `axes` are the programs, or with `own` only span them."""
    own, given = np.eye(len(axes)) if own is None else own, np.concatenate([axes, covariates])
    p_values = np.full((len(orders), len(own), len(TESTS)), np.nan)
    for test, score_axes in _score_axes(covariates, scores).items():
        for block in spans(len(orders), PERMUTATION_BLOCK):
            p_values[block, :, test] = _f_tests(own, given, score_axes, orders[block])
    return _joined(p_values, scores)


def _by_moments(axes: Array, covariates: Array, scores: Scores) -> Array:
    """In a large design, what the permutations would show, from their mean and their variance.

    With a program a and the scores s centred within each stratum, T = sum of a s has the mean 0 and the covariance
    V = sum over strata of (sum of a^2) (sum of s s') / (size - 1), and T' V^-1 T is chi-squared.
    """
    labels = similar_samples(scores.leading, covariates, scores.stratum, axes.shape[1] // LARGE_STRATA)
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)

    def sums(rows: Array) -> Array:
        return np.array([np.bincount(labels, row) for row in rows])

    def centred(rows: Array) -> Array:
        return np.asarray(rows - (sums(rows) / sizes)[:, labels])

    programs, p_values = centred(axes), np.full((len(axes), len(TESTS)), np.nan)
    spreads, is_rare = sums(programs**2) / np.maximum(sizes - 1, 1), rests_on_few(scores)
    for test, score_axes in _score_axes(covariates, scores).items():
        if not (count := len(score_axes)):
            continue
        left = centred(project_off(score_axes, axes))
        totals = programs @ left.T + (axes @ score_axes.T) * np.einsum("ki,ki->k", programs, programs)[:, None]
        covariances = np.stack([spreads @ sums(left * row).T for row in left], axis=1) + JITTER * np.eye(count)
        statistics = (totals * np.linalg.solve(covariances, totals[..., None])[..., 0]).sum(axis=1)
        p_values[:, test] = chdtrc(count, statistics)
        for at in np.flatnonzero(is_rare & (p_values[:, test] < CONTENDING)):
            resampled = tail_p_value(programs[at], score_axes, np.sqrt(statistics[at]))
            p_values[at, test] = np.fmax(p_values[at, test], resampled)
    return _joined(p_values, scores)


def _calibrated(observed: Array, permuted: Array) -> Array:
    total, as_small = len(permuted) + 1, (permuted <= observed).sum(axis=0)
    tail_start = np.partition(permuted, TAIL - 1, axis=0)[TAIL - 1]
    by_permutation = np.where(as_small >= TAIL, as_small + 1, TAIL * observed / tail_start) / total
    return np.asarray(np.maximum(observed, by_permutation))


def _effects(axes: Array, covariates: Array, trend: Array) -> Array:
    residual = new_axes(trend[None], covariates)
    if not len(residual):
        return np.full(len(axes), np.nan)
    correlations = axes @ residual[0]
    unexplained = max(1 - correlations @ correlations, JITTER)
    return np.asarray(correlations / np.sqrt(unexplained + correlations**2))


def _unit_length(values: Array) -> Array:
    return np.asarray(values / np.linalg.norm(values, axis=1, keepdims=True))


def permuted_p_values(values: Array, covariates: Array, scores: Scores) -> Array:
    """Permutations x programs. They stand in for an integral, so they need no seed. A large design has none."""
    if values.shape[1] > LARGE:
        return np.empty((0, len(values)))
    orders = stratified_orders(scores.leading, covariates, PERMUTATIONS, np.random.default_rng(0), scores.stratum)
    return f_test_p_values(_unit_length(values), covariates, scores, orders)


def association(values: Array, covariates: Array, scores: Scores, permuted: Array | None = None) -> ProgramTests:
    """Test each program given the covariates and the others.

    Parameters
    ----------
    values : ndarray of shape (n_programs, n_samples)
    covariates : ndarray of shape (n_axes, n_samples)
        The design's orthonormal axes.
    scores : Scores
    permuted : ndarray of shape (n_permutations, n_programs), optional
        From `permuted_p_values`. Outcomes that are the same values in another order can share them.

    Returns
    -------
    ProgramTests
    """
    axes = _unit_length(values)
    (observed,) = f_test_p_values(axes, covariates, scores, np.arange(values.shape[1])[None])
    permuted = permuted_p_values(values, covariates, scores) if permuted is None else permuted
    if len(permuted):
        raised = _calibrated(observed, permuted[1:])
    else:
        raised = np.maximum(observed, _by_moments(axes, covariates, scores))
    return ProgramTests(_effects(axes, covariates, scores.trend), raised)


def p_values_given(values: Array, covariates: Array, scores: Scores, probes: Array) -> Array:
    """The same F-tests with some probes' rows allowed for as well."""
    given = np.concatenate([covariates, new_axes(probes, covariates)])
    axes = new_axes(values, given)
    if len(axes) < len(values):  # the probes and the other programs determine one of them
        return np.ones(len(values))
    own = _unit_length(np.linalg.inv(values @ axes.T).T)
    return np.asarray(f_test_p_values(axes, given, scores, np.arange(values.shape[1])[None], own)[0])


LEADING_GENES, LEADING_SHARE = 100, 0.1
MIN_OVERLAP, MAX_Q, NAMED_SETS = 3, 0.01, 3


def _log_choose(total: Array | int, chosen: Array | int) -> Array:
    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def hypergeometric_tail(overlap: Array, sizes: Array, drawn: int, total: int) -> Array:
    """P(at least `overlap` of `drawn` genes lie in a set), for sets of these sizes among `total` genes."""
    counts, sizes = np.arange(min(drawn, sizes.max()) + 1), sizes[:, None]
    # gammaln is infinite at 0, -1, ..., so an impossible count gets no mass.
    log_mass = _log_choose(sizes, counts) + _log_choose(total - sizes, drawn - counts) - _log_choose(total, drawn)
    return np.asarray(np.minimum(np.where(counts >= overlap[:, None], np.exp(log_mass), 0).sum(axis=1), 1))


def leading_genes(loadings: Array, gene_of_probe: Array) -> tuple[Array, Array]:
    """The genes at the high end of one program, each by its best probe, and their loadings."""
    highest = np.full(int(gene_of_probe.max()) + 1, -np.inf)
    np.maximum.at(highest, gene_of_probe, loadings.astype(float))
    leading = np.argsort(-highest, kind="stable")[: min(LEADING_GENES, int(np.ceil(LEADING_SHARE * len(highest))))]
    return leading, highest[leading]


def enriched_sets(genes: Array, sets_of_gene: Ragged, sizes: Array) -> Array:
    """The best few sets for these distinct genes. `sizes` counts each set's genes.

    With k of d listed genes in a set of s, among N genes, Fisher's one-sided exact test has
    p = sum over j >= k of C(s, j) C(N - s, d - j) / C(N, d). It takes genes for independent, which a set's are not,
    so the result is a name and no discovery.
    """
    overlap = np.bincount(sets_of_gene.take(genes).values, minlength=len(sizes))
    p_values, enough = np.ones(len(overlap)), overlap >= MIN_OVERLAP
    if not enough.any():
        return np.empty(0, int)
    p_values[enough] = hypergeometric_tail(overlap[enough], sizes[enough], len(genes), len(sets_of_gene.offsets) - 1)
    best = np.argsort(p_values, kind="stable")[:NAMED_SETS]
    return np.asarray(best[benjamini_hochberg(p_values)[best] <= MAX_Q])

"""The sampler against exact enumeration and rejection sampling, both from the model's covariance as written."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import null_space
from scipy.special import logsumexp

from helpers import correlated
from sdaflow.kernels import elementary
from sdaflow.kernels.outcome_model import truncated_normal
from sdaflow.stats import outcome_model as shortlist
from sdaflow.stats.design import make_design, spectrum_of
from sdaflow.stats.outcome_model import ETAS, TAUS, Chain, rotate, run_chains
from sdaflow.stats.scores import Latent, ordered_latent, survival_latent


def chain_on(design, bounds, seed=0):
    rotated = rotate(design, spectrum_of(design), np.arange(len(design.x)))
    return Chain(rotated, bounds, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def dozen():
    """Twelve probes in correlated blocks, 14 samples and a covariate: G has up to four members."""
    rng, values = np.random.default_rng(3), correlated(12, 14, block=4, loading=0.85)
    design = make_design(values, rng.standard_normal((1, 14)), transform="ranks")
    z = 1.2 * design.x[1] - 0.8 * design.x[6] + 0.5 * rng.standard_normal(14)
    basis = null_space(design.covariates)
    x, y, df = design.x.astype(float) @ basis, z @ basis, design.df
    size_prior = np.array([1 / 2, *(1 / np.arange(2, 6) / np.sum(1 / np.arange(2, 6)) / 2)])
    sets = [members for size in range(5) for members in combinations(range(12), size)]
    background = np.eye(df) + ETAS[:, None, None, None] * (x.T @ x / 12)
    log_posterior = []
    for members in sets:
        covariance = background + TAUS[:, None, None] * (x[list(members)].T @ x[list(members)])
        q = np.linalg.solve(covariance, y) @ y
        prior = size_prior[len(members)] / comb(12, len(members)) * np.where(ETAS == 0, 16, 1)[:, None]
        log_posterior.append(np.log(prior) - np.linalg.slogdet(covariance)[1] / 2 - df / 2 * np.log(q))
    return design, z, sets, np.exp(log_posterior - logsumexp(log_posterior))


@pytest.mark.parametrize("listed", ["all", "a few"])
def test_the_chain_has_the_enumerated_posterior(dozen, monkeypatch, listed):
    design, z, sets, posterior = dozen
    if listed == "a few":
        for name, value in {"LIST_ALL_BELOW": 0, "PROMISING": 4, "AT_RANDOM": 1.5}.items():
            monkeypatch.setattr(shortlist, name, value)
    chain, variances = chain_on(design, Latent(z, z, z)), []
    for rounds in range(1, 20_001):
        run_chains([chain], rounds)
        variances.append([chain.eta_index == 0, np.log(chain.tau)])
    assert (chain.shortlist.chances.min() < 0.6) == (listed == "a few")

    draws, of_set = chain.draws(0), posterior.sum(axis=(1, 2))
    inclusion = [sum(share for members, share in zip(sets, of_set, strict=True) if j in members) for j in range(12)]
    assert np.ptp(inclusion) > 0.3  # or the prior alone would pass
    np.testing.assert_allclose(np.bincount(draws.values, minlength=12) / 20_000, inclusion, atol=0.025)
    sizes = np.bincount([len(members) for members in sets], of_set)
    np.testing.assert_allclose(np.bincount(draws.sizes, minlength=5) / 20_000, sizes, atol=0.025)
    expected = [posterior[:, 0].sum(), posterior.sum(axis=(0, 1)) @ np.log(TAUS)]
    np.testing.assert_allclose(np.mean(variances, axis=0), expected, atol=0.04)


def test_the_latent_step_matches_rejection_sampling():
    rng, n = np.random.default_rng(1), 12
    design = make_design(correlated(20, n, block=5), rng.standard_normal((1, n)), transform="ranks")
    z = np.concatenate([[0.2, 1.0, -1.0], rng.standard_normal(n - 3)])
    low, high = z.copy(), z.copy()
    low[:3], high[:3] = [-0.3, 0.4, -np.inf], [0.6, np.inf, -0.5]
    chain = chain_on(design, Latent(z, low, high))
    chain.members, chain.eta_index, chain.tau = np.array([2, 11]), 9, 0.7
    drawn = []
    for _ in range(6000):
        chain.draw_latent()
        drawn.append(chain.z[:3].copy())
    assert np.array_equal(chain.z[3:], z[3:])

    # With s2 integrated out, the three free values given the rest are multivariate t.
    basis = null_space(design.covariates)
    x = design.x.astype(float) @ basis
    covariance = np.eye(design.df) + ETAS[9] * x.T @ x / 20 + 0.7 * x[[2, 11]].T @ x[[2, 11]]
    precision = basis @ np.linalg.inv(covariance) @ basis.T
    mean = -np.linalg.solve(precision[:3, :3], precision[:3, 3:] @ z[3:])
    best, df = np.concatenate([mean, z[3:]]), design.df - 3
    shape = np.linalg.inv(precision[:3, :3]) * (best @ precision @ best) / df
    proposed = stats.multivariate_t(mean, shape, df, seed=0).rvs(1_000_000)
    accepted = proposed[((proposed > low[:3]) & (proposed < high[:3])).all(axis=1)]
    for ours, exact in zip(np.transpose(drawn), accepted.T, strict=True):
        assert stats.ks_2samp(ours, exact).statistic < 0.03


@pytest.mark.parametrize("bounds", [(-1, 1), (-2, 3), (0, np.inf), (-np.inf, -6), (4, 4.1), (0.5, 3), (-0.1, np.inf)])
def test_truncated_normals_match_scipy(bounds):
    state = np.array([5], np.uint64)
    draws = [truncated_normal(state, *map(float, bounds)) for _ in range(10_000)]
    assert stats.kstest(draws, stats.truncnorm(*bounds).cdf).pvalue > 0.001


@given(st.floats(-600, 600))
def test_the_vectorised_exp_and_log(x):
    assert elementary.exp(x) == pytest.approx(np.exp(x), rel=1e-9, abs=0)
    assert elementary.log(np.exp(x)) == pytest.approx(x, abs=1e-9)


def test_heavy_ties_are_intervals_and_other_values_points():
    bounds = ordered_latent(np.concatenate([np.arange(60.0), np.full(40, 99)]))
    np.testing.assert_allclose(bounds.low[:60], stats.norm.ppf((np.arange(60) + 0.5) / 100))
    assert np.array_equal(bounds.low[:60], bounds.high[:60])
    assert bounds.low[-1] == pytest.approx(stats.norm.ppf(0.6)) and bounds.high[-1] == np.inf


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), min_size=5, max_size=80))
def test_a_censored_sample_lies_below_every_event_up_to_its_time(rows):
    time, event = np.array([*rows, (10, True)], float).T
    bounds = survival_latent(time, event)
    assert (
        np.isfinite(bounds.start).all() and (bounds.low <= bounds.start).all() and (bounds.start <= bounds.high).all()
    )
    for sample in np.flatnonzero(event == 0):
        assert bounds.low[sample] == -np.inf
        assert (bounds.high[sample] <= bounds.low[(event == 1) & (time <= time[sample])]).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_chains_that_share_their_scans_draw_what_they_would_alone(threads):
    design = make_design(correlated(900, 60, block=5), transform="ranks")
    rotated = rotate(design, spectrum_of(design), np.arange(900))

    def chains():
        outcomes = [design.x[5 * at : 5 * at + 50 : 17].sum(axis=0) + design.x[-at] for at in range(1, 6)]
        return [Chain(rotated, Latent(z, z, z), np.random.default_rng(at)) for at, z in enumerate(outcomes)]

    together, alone = chains(), chains()
    run_chains(together, 20, threads)
    for shared, own in zip(together, alone, strict=True):
        run_chains([own], 20)
        assert len(own.draws(0).values) > 20
        np.testing.assert_array_equal(shared.draws(0).values, own.draws(0).values)
        np.testing.assert_array_equal(shared.shortlist.chances, own.shortlist.chances)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdaflow.kernels.elementary import chi_squared, fill_normals, normal, uniform
from sdaflow.kernels.projection import best_knockoff, f_test, rare_knockoff
from sdaflow.stats.design import Purpose, name_keys, streams


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (uniform, stats.uniform()),
        (normal, stats.norm()),
        (lambda state: chi_squared(state, 2), stats.chi2(2)),
        (lambda state: chi_squared(state, 250), stats.chi2(250)),
    ],
)
def test_draws_follow_their_law_into_the_tails(draw, law):
    state = np.ones(1, np.uint64)
    values = np.array([draw(state) for _ in range(400_000)])
    assert stats.kstest(values, law.cdf).pvalue > 0.001
    for beyond in (values < law.ppf(1e-4), values > law.isf(1e-4)):
        assert 20 <= beyond.sum() <= 62


def test_filling_gives_the_same_normals_as_drawing_one_by_one():
    filled, state = np.empty(5000), np.ones(1, np.uint64)
    fill_normals(state.copy(), filled)
    np.testing.assert_allclose(filled, [normal(state) for _ in filled], rtol=1e-14)


@given(share=st.floats(1e-9, 0.999), tested=st.integers(1, 12), df=st.integers(13, 5000))
def test_f_tail_matches_scipy(share, tested, df):
    expected = stats.beta.sf(share, tested / 2, (df - tested) / 2)
    assert f_test(share, tested, df) == pytest.approx(expected, rel=1e-6, abs=1e-290)


@pytest.mark.parametrize("weights", [(0.5, 0.25, 0.25), (0.0, 0.0, 1.0)])
def test_the_best_knockoff_is_distributed_as_among_whole_gaussian_residuals(weights):
    rng, df, count = np.random.default_rng(0), 40, 20
    slices = np.linalg.qr(rng.standard_normal((6, 4)) + 4 * np.eye(6, 4))[0].T
    frames, ranks = np.vstack([np.eye(2, 6), slices, np.zeros(6)]), np.array([1, 2, 4])
    seeds = streams(np.arange(8000, dtype=np.uint32), 1, Purpose.KNOCKOFFS)
    drawn = [best_knockoff(frames, ranks, df, np.array(weights), count, seed) for seed in seeds]

    z, cauchy = rng.standard_normal((8000, count, df)), 0
    for weight, rows in zip(weights, (frames[:1], frames[:2], slices), strict=True):
        share = ((z[..., :6] @ rows.T) ** 2).sum(axis=-1) / (z**2).sum(axis=-1)
        cauchy = cauchy + weight * stats.cauchy.isf(stats.beta.sf(share, len(rows) / 2, (df - len(rows)) / 2))
    assert stats.ks_2samp(drawn, stats.cauchy.sf(cauchy).min(axis=1)).pvalue > 0.001


def test_a_stream_depends_on_the_name_seed_and_purpose_alone():
    one = streams(name_keys(["a", "b"]), 1, Purpose.FOLDS)
    assert list(streams(name_keys(["b", "c", "a"]), 1, Purpose.FOLDS)[[2, 0]]) == list(one)
    others = [streams(name_keys(["a", "b"]), *rest) for rest in ((2, Purpose.FOLDS), (1, Purpose.KNOCKOFFS))]
    assert len(set(np.concatenate([one, *others]))) == 6


@pytest.mark.parametrize("df", [20, 250])
def test_rare_knockoffs_have_the_tail_of_all_knockoffs(df):
    rng, bound = np.random.default_rng(0), 0.003
    trend = np.linalg.qr(rng.standard_normal((6, 2)))[0].T
    slices = np.linalg.qr(rng.standard_normal((6, 4)) + 4 * trend[0][:, None])[0].T
    given = np.vstack([trend, slices, np.zeros(6)]), np.array([1, 2, 4]), df, np.array([0.5, 0.25, 0.25]), 100
    seeds = rng.integers(2**64, size=(2, 40_000), dtype=np.uint64)
    every = np.array([best_knockoff(*given, seed) for seed in seeds[0]])
    rare = np.array([rare_knockoff(*given, bound, seed) for seed in seeds[1]])
    assert np.mean(rare < bound) == pytest.approx(np.mean(every < bound), abs=0.01)
    assert stats.ks_2samp(rare[rare < bound], every[every < bound]).pvalue > 0.001

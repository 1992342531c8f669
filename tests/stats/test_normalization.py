import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from sdaflow.stats import normalization

# Printed by edgeR 3.40 for these counts: calcNormFactors, then cpm(log = TRUE) of the first gene.
EDGER_FACTORS = [0.8987688, 0.9432359, 0.9749677, 0.9870533, 1.0099027, 1.2137278]
EDGER_LOG_CPM = [12.970394, 11.063302, 10.723025, 10.759512, 11.032387, 10.727866]


def counts():
    gene, sample = np.arange(1, 301), np.arange(1, 7)[:, None]
    return ((gene * 37 % 101) * (3 + sample + gene * sample**2 % 7) + (gene % 6 == sample) * 900).astype(np.float32)


def test_tmm_and_log_cpm_match_edger():
    factors = normalization.tmm_factors(counts())
    np.testing.assert_allclose(factors, EDGER_FACTORS, rtol=1e-6)
    np.testing.assert_allclose(
        normalization.log_cpm(counts(), counts().sum(axis=1) * factors)[:, 0], EDGER_LOG_CPM, rtol=1e-6
    )


@given(st.lists(st.integers(0, 6), min_size=1, max_size=40), st.sampled_from([0.05, 0.3]))
def test_trimming_goes_by_mid_ranks(values, trim):
    ranks, cut = rankdata(values), np.floor(len(values) * trim)
    expected = (ranks >= cut + 1) & (ranks <= len(values) - cut)
    np.testing.assert_array_equal(normalization._within_trim(np.array(values, float), trim), expected)


def test_zero_counts_stay_tied_across_library_sizes():
    assert len(set(normalization.log_cpm(np.zeros((3, 1)), np.array([1e5, 3e6, 7e7]))[:, 0])) == 1


def test_quantile_normalization_with_a_tie():
    found = normalization.quantile_normalize(np.array([[1.0, 2, 3], [6, 2, 2]]))
    np.testing.assert_allclose(found, [[1.5, 2, 4.5], [4.5, 1.75, 1.75]])


@pytest.mark.parametrize(
    ("make", "scale"),
    [
        (lambda z: z, "log"),
        (lambda z: 8 + 2 * z, "log"),
        (lambda z: 100 * z, "log"),
        (lambda z: 2 ** (8 + 2 * z), "intensity"),
        (lambda z: np.round(2 ** (8 + 2 * z)) - 50, "intensity"),
        (lambda z: np.round(2 ** (3 + 3 * z)), "counts"),
    ],
)
def test_scales_are_told_apart(make, scale):
    assert normalization.guess_scale(make(np.random.default_rng(0).standard_normal((20, 200)))) == scale

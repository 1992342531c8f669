import numpy as np
import pytest
from scipy import stats

from helpers import adata_of, correlated
from sdaflow import sda
from sdaflow.outcomes.ordered import Ordered
from sdaflow.stats.design import make_design
from sdaflow.stats.scores import equal_slices


def normal_scores(values):
    return stats.norm.ppf(stats.rankdata(values, axis=-1) / (values.shape[-1] + 1))


def literal_tempered(values):
    return stats.zscore(normal_scores(values) + np.clip(stats.zscore(values, axis=-1), -4, 4), axis=-1)


def scores(y, transform):
    return Ordered(y, transform=transform).scores(equal_slices(y, 5))


@pytest.fixture
def skewed():
    values = np.random.default_rng(0).lognormal(0, 1.5, (20, 120)).round(2)
    assert stats.zscore(values, axis=1).max() > 8
    return values


def test_probes_are_tempered_by_the_formula_in_any_units(skewed):
    x = make_design(skewed, transform="tempered").x
    np.testing.assert_allclose(x, literal_tempered(skewed), atol=1e-5)
    np.testing.assert_allclose(make_design(7 - 3 * skewed, transform="tempered").x, -x, atol=1e-5)
    np.testing.assert_allclose(
        make_design(skewed, transform="ranks").x, stats.zscore(normal_scores(skewed), axis=1), atol=1e-5
    )


def test_a_constant_probe_is_zero_and_a_gross_error_is_bounded():
    values = np.vstack([np.full(200, 0.1), np.append(np.arange(199.0), 1e12)])
    constant, with_error = make_design(values, transform="tempered").x
    assert not constant.any() and with_error.max() < 6.5 and (np.diff(with_error) > 0).all()


def test_only_an_outcomes_trend_and_latent_points_are_tempered():
    y = np.random.default_rng(0).lognormal(0, 1.5, 120)
    tempered, ranked = scores(y, "tempered"), scores(y, "ranks")
    np.testing.assert_allclose(np.vstack([tempered.trend, tempered.latent]), [literal_tempered(y)] * 4, atol=1e-12)
    np.testing.assert_allclose(ranked.trend, normal_scores(y))
    assert np.array_equal(tempered.curvature, ranked.curvature) and np.array_equal(tempered.basis, ranked.basis)


def test_an_outcome_with_heavy_ties_keeps_its_normal_scores(skewed):
    y = np.maximum(skewed[0], 0.5)
    np.testing.assert_allclose(scores(y, "tempered").trend, normal_scores(y))


def test_a_few_samples_that_are_extreme_in_a_probe_and_the_outcome_count_for_more_than_on_ranks():
    gains = []
    for seed in range(5):
        values, y = correlated(100, 300, seed), np.random.default_rng([seed, 1]).standard_normal(300)
        values[0, :8] += 9
        y[:8] += 6
        default, ranks = (
            sda(adata_of(values, y=y), "y", **keys)["p_value"]["p0"] for keys in ({}, {"transform": "ranks"})
        )
        gains.append(np.log10(ranks / default))
    assert min(gains) > 2

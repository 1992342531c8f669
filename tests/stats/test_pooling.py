"""Slopes for each cohort, and the meta-analysis."""

import numpy as np
import pytest

from sdaflow.stats.design import covariate_axes, project_off
from sdaflow.stats.pooling import heterogeneity, lone_carrier, random_effects, slopes_by_cohort


# From metafor 3.8: rma(yi, sei = errors, method = "DL").
@pytest.mark.parametrize(
    ("estimates", "errors", "summary", "weights", "spread"),
    [
        (
            [0.8, 0.2, 1.4, 0.5, -0.1, np.nan],
            [0.2, 0.25, 0.4, 0.15, 0.3, np.nan],
            [0.5216035522, 0.1462400211, 0.8969670832, 0.1915155248, 0.0064582964],
            [0.2309523, 0.2022923, 0.1315513, 0.2595531, 0.1756510, 0],
            [0.1188128769, 0.6856766742, 0.0126965569],
        ),
        (
            [0.5, 0.55, 0.4],
            [0.2, 0.3, 0.25],
            [0.4799573561, 0.2084491724, 0.7514655397, 0.1385271290, 0.0005307889],
            [0.4797441, 0.2132196, 0.3070362],
            [0, 0, 0.9199626801],
        ),
    ],
)
def test_the_random_effects_are_metafors(estimates, errors, summary, weights, spread):
    found = random_effects(estimates, errors)
    assert [*found[:5], *found.weights, *found[6:]] == pytest.approx([*summary, *weights, *spread], rel=1e-6)


def test_one_cohort_is_its_own_summary_and_none_has_none():
    alone = random_effects([0.4, np.nan], [0.1, np.nan])
    assert (alone.estimate, alone.error) == pytest.approx((0.4, 0.1)) and np.isnan(alone.i_squared)
    assert np.isnan(random_effects([np.nan], [np.nan]).estimate)


@pytest.mark.parametrize(
    ("effects", "least", "most"),
    [([0.5, 0.5, 0.5], 0, 0.06), ([0.25, 0.5, 0.75], 0, 0.06), ([0.75, 0.5, 0.1], 0.95, 1)],
    ids=["other platforms", "other spreads", "other effects"],
)
def test_cochrans_q_rejects_for_another_effect_and_not_for_another_spread(effects, least, most):
    rng, errors, spreads = np.random.default_rng(0), np.full(3, 0.1), np.array([1.0, 2, 3])
    p_values = np.array([heterogeneity(rng.normal(effects, errors), errors, spreads)[0] for _ in range(2000)])
    assert least <= np.mean(p_values < 0.05) <= most


def test_a_cohort_carries_a_finding_unless_the_others_show_it_alone_or_together():
    errors = np.array([0.1, 0.1, np.nan, 0.1])
    assert lone_carrier(np.array([0.1, 0, np.nan, 0.9]), errors, 1) == 3
    assert lone_carrier(np.array([-0.15, -0.15, np.nan, -0.9]), errors, -1) is None
    assert lone_carrier(np.array([0.3, -0.3, np.nan, 0.9]), errors, 1) is None


def test_each_cohort_gets_its_own_slopes_as_far_as_its_size_allows():
    rng, cohorts = np.random.default_rng(0), np.repeat([0, 1, 2], [30, 50, 8])
    strata = np.array([cohorts == 1, cohorts == 2], float)
    covariates = np.vstack([rng.integers(2, size=(3, 88)), rng.normal(size=(1, 88))])
    rows, shared = slopes_by_cohort(np.vstack([strata, covariates]), 2, cohorts)
    axes = covariate_axes(rows)
    assert shared == [2] and len(axes) == 3 + 4 + 4 + 2
    assert np.allclose(project_off(covariates * (cohorts == 0), axes), 0)
    left = np.linalg.norm(project_off(covariates * (cohorts == 2), axes), axis=1)
    assert left[3] == pytest.approx(0, abs=1e-9) and left[2] > 0.1

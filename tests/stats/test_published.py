"""Against the paper's formulas, written out slowly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdaflow.config.analysis import Procedure
from sdaflow.stats.fdr import benjamini_hochberg, knockoff_q_values
from sdaflow.stats.published import feature_statistics, residual_evidence
from sdaflow.stats.scores import indicators

N, H = 150, 5
LABELS = np.arange(N) % H


def evidence_of(residuals, statistic, **keys):
    procedure = Procedure("published", statistic, **keys)
    return residual_evidence(residuals, indicators(LABELS), np.arange(len(residuals), dtype=np.uint32), procedure)


def literal(z):
    terms = np.array([[(LABELS[j] == h) * z[j] for h in range(H)] for j in range(N)])
    nu, psi = terms.mean(axis=0), terms - terms.mean(axis=0)
    omega = sum(np.outer(row, row) for row in psi) / N
    scores = np.sqrt(N) * nu / np.sqrt(np.diag(omega))
    return (
        nu,
        psi,
        omega,
        {"chi2": N * nu @ np.linalg.inv(omega) @ nu, "ks": max(abs(scores)), "cvm": np.mean(abs(scores))},
    )


@pytest.mark.parametrize("statistic", ["chi2", "ks", "cvm"])
def test_statistics_p_values_and_critical_values(statistic):
    rng = np.random.default_rng(0)
    residuals = rng.standard_normal((4, N)) + np.outer([0, 0.1, 0.2, 1.5], LABELS - 2)
    found = evidence_of(residuals, statistic, bootstrap=20_000)
    for at, z in enumerate(residuals):
        nu, psi, omega, expected = literal(z)
        assert found["statistic"][at] == pytest.approx(expected[statistic])
        np.testing.assert_allclose(found["sda"][at], nu)
        np.testing.assert_allclose(found["sda_se"][at], np.sqrt(np.diag(omega) / N))
        if statistic == "chi2":
            assert found["p_value"][at] == pytest.approx(stats.chi2.sf(expected["chi2"], H))
            assert found["critical_value"][at] == pytest.approx(stats.chi2.isf(0.05, H))
            continue
        multiplied = np.abs(rng.standard_normal((20_000, N)) @ psi / np.sqrt(N * np.diag(omega)))
        null = multiplied.max(axis=1) if statistic == "ks" else multiplied.mean(axis=1)
        assert 0 < found["p_value"][at] == pytest.approx(np.mean(null >= expected[statistic]), abs=0.015)
        assert found["critical_value"][at] == pytest.approx(np.quantile(null, 0.95), rel=0.02)


def test_a_knockoff_is_an_uncentred_gaussian_draw():
    residuals = np.random.default_rng(1).standard_normal((4000, N))
    found = evidence_of(residuals, "chi2")
    assert stats.ks_2samp(found["statistic"], found["knockoff_statistic"]).pvalue > 0.001
    centred = evidence_of(residuals - residuals.mean(axis=1, keepdims=True), "chi2")
    assert centred["knockoff_statistic"].mean() - centred["statistic"].mean() == pytest.approx(1, abs=0.25)


def test_feature_statistics():
    real, knockoff = np.array([3.0, 1, 2]), np.array([1.0, 4, 2])
    assert list(feature_statistics(real, knockoff, "sign_max")) == [3, -4, 0]
    assert list(feature_statistics(real, knockoff, "difference")) == [2, -3, 0]


@given(
    scores=st.lists(st.integers(-8, 20), min_size=1, max_size=60),
    level=st.sampled_from([0.05, 0.1, 0.2, 0.5]),
    rule=st.sampled_from([(1, 0), (5, 1), (100, 1)]),
)
def test_q_values_select_what_the_threshold_does(scores, level, rule):
    scores, (knockoffs, offset) = np.array(scores, float), rule
    passing = [
        t
        for t in np.abs(scores[scores != 0])
        if (scores >= t).any() and (offset + (scores <= -t).sum()) / (knockoffs * (scores >= t).sum()) <= level
    ]
    assert list(knockoff_q_values(scores, knockoffs, offset) <= level) == list(scores >= min(passing, default=np.inf))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=50))
def test_benjamini_hochberg_matches_scipy(p_values):
    np.testing.assert_allclose(benjamini_hochberg(np.array(p_values)), stats.false_discovery_control(p_values))

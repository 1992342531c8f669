"""Against plain least squares and scikit-learn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Lasso

from helpers import correlated, design_and_units, scores_of
from sdaflow.config.analysis import Estimator, Procedure
from sdaflow.pipeline.discovery import Fitted, Prepared, discover
from sdaflow.stats.calibrated import collect_evidence, decide, deflate, inflation_ratio
from sdaflow.stats.marginal import Screen, no_screen
from sdaflow.stats.neighbourhoods import fit_neighbourhoods
from sdaflow.stats.outcome_set import OutcomeSet

N, P = 130, 120


@pytest.fixture(scope="module")
def case():
    rng, values = np.random.default_rng(5), correlated(P, N)
    covariates = rng.standard_normal((2, N))
    y = np.exp(0.5 * values[0]) + values[20] - 0.6 * values[41] + covariates[0] + 0.5 * rng.standard_normal(N)
    design, units = design_and_units(values, covariates=covariates)
    return values, covariates, design, units, fit_neighbourhoods(design, units, Estimator()), scores_of(y)


def verdict_of(design, units, neighbourhoods, screen, scores, procedure):
    prepared = Prepared.of_design(design, units.keys, scores)
    probes = Fitted(prepared.probes(), neighbourhoods)
    return discover(replace(prepared, screen=screen), probes, None, procedure).probe_verdict


def residual(target, rows):
    return target - np.linalg.lstsq(rows.T, target.T, rcond=1e-6)[0].T @ rows


def literal_selection(x, guide, lambda0, barred):
    allowed, sigma = np.setdiff1d(np.arange(len(x)), barred), 1.0
    for _ in range(50):
        beta = Lasso(lambda0 * sigma, tol=1e-10, max_iter=50_000).fit(x[allowed].T, guide).coef_
        sigma = np.sqrt(np.mean((guide - beta @ x[allowed]) ** 2))
    chosen = list(allowed[beta != 0])
    for _ in range(4):
        given, free = np.vstack([np.ones(N), x[chosen]]), np.setdiff1d(allowed, chosen)
        partial = np.abs(np.corrcoef(residual(guide, given), residual(x[free], given))[0, 1:])
        chosen += [free[at] for at in np.argsort(-partial)[:2] if partial[at] > 1.1 * lambda0]
    return sorted(chosen)


def test_the_design_is_normal_scores_with_the_covariates_projected_out(case):
    values, covariates, design, *_ = case
    expected = residual(stats.norm.ppf(stats.rankdata(values, axis=1) / (N + 1)), np.vstack([np.ones(N), covariates]))
    np.testing.assert_allclose(design.x, stats.zscore(expected, axis=1), atol=1e-6)
    assert design.lambda0 == pytest.approx(stats.norm.ppf(1 - 1 / P) / np.sqrt(N))


@pytest.mark.parametrize("barred", [[], [20], [0, 41]])
def test_the_outcome_set_follows_the_recipe(case, barred):
    _, _, design, _, _, scores = case
    outcome_set = OutcomeSet(design, scores)
    assert {0, 20, 41} <= set(outcome_set.probes)
    for guide, part in zip(outcome_set.guides, outcome_set.without(np.array(barred, np.int32)), strict=True):
        assert sorted(part) == literal_selection(design.x.astype(float), guide, design.lambda0, barred)


def test_a_dense_outcome_leaves_degrees_of_freedom():
    values = correlated(2000, 60, block=2000, loading=0.7)
    design = design_and_units(values)[0]
    outcome_set = OutcomeSet(design, scores_of(values.mean(axis=0)))
    assert 10 <= len(outcome_set.probes) <= 0.4 * design.df


def test_every_probe_gets_the_f_tests_of_least_squares(case):
    _, covariates, design, units, neighbourhoods, scores = case
    evidence = collect_evidence(
        design, units, neighbourhoods, np.ones(P, bool), scores, Procedure(), OutcomeSet(design, scores)
    )
    outcome_set, x = OutcomeSet(design, scores), design.x.astype(float)
    for probe in range(P):
        terms = outcome_set.axes(outcome_set.without(np.array([probe], np.int32)))
        given = np.vstack([np.ones(N), covariates, x[neighbourhoods.probes.row(probe)], terms])
        z, df = residual(x[probe], given), N - np.linalg.matrix_rank(given, tol=1e-4)
        for test, rows in enumerate(([scores.trend], [scores.trend, scores.curvature], scores.basis[1:])):
            rest = residual(x[probe], np.vstack([given, rows]))
            f = (z @ z - rest @ rest) / len(rows) / (rest @ rest / (df - len(rows)))
            assert evidence["component_p"][probe, test] == pytest.approx(
                stats.f.sf(f, len(rows), df - len(rows)), rel=1e-3
            )
        assert evidence["effect"][probe] == pytest.approx(np.corrcoef(z, residual(scores.trend, given))[0, 1], abs=1e-5)
        np.testing.assert_allclose(evidence["sda"][probe], scores.basis @ z / N, atol=1e-6)
        spread = np.linalg.norm(residual(scores.basis, given), axis=1) * np.sqrt(z @ z / df) / N
        np.testing.assert_allclose(evidence["sda_se"][probe], spread, rtol=1e-4)


@pytest.mark.parametrize(("inflation", "count", "expected"), [(1.5, 4000, 1), (0.7, 4000, 0.7), (1.5, 400, 1.5)])
def test_genomic_control_scales_down_only_and_needs_enough_probes(inflation, count, expected):
    p_values = stats.chi2.sf(inflation * stats.chi2.ppf((np.arange(count) + 0.5) / count, 2), 2)
    controlled = deflate(p_values, 2, inflation_ratio(p_values, 2))
    assert np.median(stats.chi2.isf(controlled, 2)) / stats.chi2.median(2) == pytest.approx(expected, rel=1e-3)


def test_a_few_groups_take_the_genomic_control_of_the_probes(case):
    _, _, design, _, _, scores = case
    procedure = Procedure(statistic="chi2")

    def verdict_at(count, inflation, probes=None):
        statistic = inflation * stats.chi2.ppf((np.arange(count) + 0.5) / count, 4)
        evidence = {"component_p": np.tile(stats.chi2.sf(statistic, 4), (3, 1)).T, "knockoff_p": np.ones(count)}
        return decide(design, evidence, no_screen(count), scores, procedure, probes), statistic

    probes = verdict_at(2000, 1.5)[0]
    for count, divisor in ((100, 1.5), (600, 1.2)):
        verdict, raw = verdict_at(count, 1.2, probes)
        np.testing.assert_allclose(verdict.statistic, raw / divisor, rtol=1e-3)


def test_the_omnibus_is_the_cauchy_combination(case):
    _, _, design, units, neighbourhoods, scores = case
    evidence = collect_evidence(
        design, units, neighbourhoods, np.ones(P, bool), scores, Procedure(), OutcomeSet(design, scores)
    )
    found = decide(design, evidence, no_screen(P), scores, Procedure(), None).p_value
    # Older scipy loses the Cauchy's far tail, where the combination is the weighted harmonic mean.
    far, weights = found < 1e-9, [0.5, 0.25, 0.25]
    expected = stats.cauchy.sf(stats.cauchy.isf(evidence["component_p"]) @ weights)
    expected[far] = stats.hmean(evidence["component_p"][far], axis=1, weights=weights)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_dropped_probes_lose_to_their_knockoffs(case):
    _, _, design, units, neighbourhoods, scores = case
    tested = np.arange(P) == 20
    verdict = verdict_of(design, units, neighbourhoods, Screen(tested, np.arange(P) < 60), scores, Procedure())
    assert verdict.q_value[20] == 0.01
    assert (verdict.score[~tested] < 0).all() and (verdict.q_value[~tested] == 1).all()
    assert np.isnan(verdict.p_value[~tested]).all()


@pytest.mark.parametrize("statistic", ["omnibus", "chi2", "ks", "cvm"])
def test_each_statistic_holds_its_level_with_unequal_slices_and_has_power(statistic):
    values = correlated(450, 200, 3)
    design, units = design_and_units(values)
    neighbourhoods, null = fit_neighbourhoods(design, units, Estimator()), []
    for seed in range(25):
        y = np.minimum(np.round(values[seed] + np.random.default_rng(seed).standard_normal(200)), 1)
        verdict = verdict_of(
            design, units, neighbourhoods, no_screen(450), scores_of(y), Procedure(statistic=statistic)
        )
        assert verdict.p_value[seed] < 0.001
        null.append(np.delete(verdict.p_value, seed))
    assert 0.04 < np.mean(np.array(null) < 0.05) < 0.06
    assert np.mean(np.array(null) < 0.002) < 0.004

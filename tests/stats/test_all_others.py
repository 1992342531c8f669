"""Large designs: the test given all other probes against plain least squares, and what stands in for the spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from helpers import correlated, scores_of
from sdaflow.common.arrays import Ragged
from sdaflow.config.analysis import Estimator, Preparation, Procedure
from sdaflow.kernels.outcome_model import grid_log_likelihoods
from sdaflow.pipeline.discovery import Prepared, details_of, discover, fit_family
from sdaflow.stats.all_others import compressed
from sdaflow.stats.design import (
    SubsetMatrix,
    covariate_axes,
    gram_of,
    make_design,
    new_axes,
    spectrum_of,
    twice_mid_ranks,
)
from sdaflow.stats.groups import first_component_weights, group_targets, module_labels
from sdaflow.stats.outcome_model import rotate

N, P = 1600, 40
GROUPS = Ragged.from_lists([[3], [0, 1, 2], [10, 25], [11, 12, 30]])


def prepared_of(values, y, covariates=None, **settings):
    design = make_design(values, covariates, transform="tempered")
    return Prepared.of_design(design, np.arange(len(values), dtype=np.uint32), scores_of(y), Preparation(**settings))


def fitted_groups(prepared, members):
    weights = first_component_weights(prepared.gram, members, prepared.design.x.shape[1])
    keys, kinds = np.arange(len(members.sizes), dtype=np.uint32), np.full(len(members.sizes), "sets")
    definition = {"offsets": members.offsets, "members": members.values, "keys": keys, "kind": kinds}
    return fit_family(prepared, prepared.family(definition | {"weights": weights}), Estimator())


def found_in(prepared, members=None):
    probes = fit_family(prepared, prepared.probes(), Estimator())
    return discover(prepared, probes, members and fitted_groups(prepared, members), Procedure())


def residual(target, rows):
    return target - np.linalg.lstsq(rows.T, target.T, rcond=1e-6)[0].T @ rows


@pytest.fixture(scope="module")
def case():
    rng, values = np.random.default_rng(5), correlated(P, N)
    covariates = rng.standard_normal((2, N))
    y = np.exp(0.3 * values[0]) + 0.2 * values[20] + covariates[0] + rng.standard_normal(N)
    prepared = prepared_of(values, y, covariates)
    return prepared, found_in(prepared, GROUPS), covariates


@pytest.mark.parametrize("kind", ["probes", "groups"])
def test_each_unit_gets_the_f_tests_of_least_squares_on_all_others(case, kind):
    prepared, found, _ = case
    tested, scores, x = getattr(found, kind), prepared.scores, prepared.design.x.astype(float)
    members, evidence = tested.family.units.members, tested.evidence
    targets = group_targets(prepared.design, members).astype(float)
    details = details_of(prepared, tested, np.arange(4), Procedure(), found.outcome_set)
    assert len(found.outcome_set.curves) >= 7
    for unit in range(4):
        outside = np.vstack([prepared.design.covariates, np.delete(x, members.row(unit), axis=0)])
        others = np.vstack([outside, found.outcome_set.curves])
        z, df = residual(targets[unit], others), N - len(others)
        for test, rows in enumerate(([scores.trend], [scores.trend, scores.curvature], scores.basis[1:])):
            rest = residual(targets[unit], np.vstack([others, rows]))
            f = (z @ z - rest @ rest) / len(rows) / (rest @ rest / (df - len(rows)))
            expected = stats.f.logsf(f, len(rows), df - len(rows))
            assert np.log(evidence["component_p"][unit, test]) == pytest.approx(expected, rel=1e-3, abs=1e-3)
        assert evidence["effect"][unit] == pytest.approx(np.corrcoef(z, residual(scores.trend, others))[0, 1], abs=1e-4)
        np.testing.assert_allclose(evidence["sda"][unit], scores.basis @ z / N, atol=1e-5)
        spread = np.linalg.norm(residual(scores.basis, others), axis=1) * np.sqrt(z @ z / df) / N
        np.testing.assert_allclose(evidence["sda_se"][unit], spread, rtol=1e-3)
        expected = targets[unit], residual(targets[unit], outside), residual(scores.trend, outside)
        np.testing.assert_allclose([shown[unit] for shown in details[1:4]], expected, atol=1e-3)


def test_the_two_paths_agree(case):
    prepared, found, _ = case
    sparse = found_in(
        Prepared.of_design(prepared.design, prepared.keys, prepared.scores, Preparation(all_others=False))
    )
    assert sparse.probes.neighbourhoods.probes.sizes.min() > 0 == found.probes.neighbourhoods.probes.sizes.max()
    for one in (found, sparse):
        assert set(np.argsort(one.probe_verdict.p_value)[:2]) == {0, 20}
    assert np.corrcoef(found.probes.evidence["effect"], sparse.probes.evidence["effect"])[0, 1] > 0.95


def test_copies_are_found_as_a_group_and_spoil_no_other_test():
    rng, values = np.random.default_rng(1), correlated(P, N)
    values[1], values[3], values[7] = values[0], values[2] + 0.03 * rng.standard_normal(N), 5
    y = 0.3 * (values[0] + values[2] + values[20]) + rng.standard_normal(N)
    found = found_in(prepared_of(values, y), Ragged.from_lists([[0, 1], [2, 3], [7]]))
    p_values = found.probe_verdict.p_value
    assert np.flatnonzero(p_values < 1e-3).tolist() == [20] and (p_values[[0, 1, 7]] == 1).all()
    assert (found.group_verdicts["sets"].p_value < 1e-9).tolist() == [True, True, False]


@pytest.mark.parametrize("all_others", [True, False])
def test_small_p_values_keep_their_level_with_few_cases_and_heavy_tailed_residuals(all_others):
    rng, values = np.random.default_rng(2), correlated(100, N)
    values[1::2] = values[::2] + 0.05 * rng.standard_t(2.5, (50, N))
    prepared, p_values = prepared_of(values, values[0], all_others=all_others), []
    probes = fit_family(prepared, prepared.probes(), Estimator()).for_self_check(prepared)
    for _ in range(100):
        shuffled = replace(prepared, scores=scores_of((rng.permutation(N) < 35).astype(float)))
        p_values.append(discover(shuffled, probes, None, Procedure(outcome_set="lasso")).probe_verdict.p_value)
    assert 0.03 < np.mean(np.array(p_values) < 0.05) < 0.06
    assert np.sum(np.array(p_values) < 0.0005) <= 11  # 5 are expected


def test_some_samples_are_taken_out_of_the_gram_matrix(case):
    prepared, _, covariates = case
    for kept in (np.arange(100, N), np.arange(0, N, 3)):
        x = SubsetMatrix(prepared.design.x, prepared.gram, kept, covariate_axes(covariates[:, kept]))
        expected = make_design(prepared.design.x[:, kept], covariates[:, kept], transform="values").x
        for probes in (slice(None), [7, 2], 5):
            np.testing.assert_allclose(x[probes], expected[probes], atol=1e-5)
        columns, rows = np.random.default_rng(0).standard_normal((len(kept), 2)), expected[:, :2].T
        np.testing.assert_allclose(x @ columns, expected @ columns, atol=1e-3)
        np.testing.assert_allclose(x @ columns[:, 0], expected @ columns[:, 0], atol=1e-3)
        np.testing.assert_allclose(rows @ x, rows @ expected, atol=1e-3)
        np.testing.assert_allclose(x.gram(), expected.astype(float) @ expected.T, atol=1e-2)


def test_the_modules_need_only_the_gram_matrix(case):
    prepared = case[0]
    labels = module_labels(compressed(prepared.gram, N))
    assert np.array_equal(labels, module_labels(prepared.design)) and len(set(labels[1])) == 4


@pytest.mark.parametrize("with_gram", [False, True])
def test_the_leading_spectrum_and_the_outcome_model_on_it(with_gram):
    design = make_design(correlated(200, N), np.random.default_rng(1).standard_normal((1, N)), transform="values")
    x, gram = design.x.astype(float), gram_of(design.x) if with_gram else None
    spectrum, (_, singular, exact) = spectrum_of(design, gram=gram), np.linalg.svd(x, full_matrices=False)
    np.testing.assert_allclose(spectrum.values[:20], singular[:20] ** 2 / 200, rtol=1e-3)
    assert np.linalg.svd(spectrum.vectors[:20] @ exact[:20].T)[1].min() > 0.999
    assert spectrum.values.sum() + spectrum.rest * (design.df - len(spectrum.values)) == pytest.approx(N)

    # The likelihood of probes 3 and 50, against Woodbury's identity on the samples.
    rotated, z = (
        rotate(design, spectrum, np.arange(200), gram=gram),
        residual(x[3] + np.sin(np.arange(N)), design.covariates),
    )
    rows, eta, tau = np.vstack([rotated.x[[3, 50]], rotated.coordinates(z)]), 50, rotated.taus[4]
    found = (
        grid_log_likelihoods(rows, rotated.weights, design.df, rotated.taus)[-1, 4] + rotated.log_determinants[-1] / 2
    )
    rest = 0 if with_gram else spectrum.rest
    background = x / np.sqrt(200) if with_gram else np.sqrt(spectrum.values - rest)[:, None] * spectrum.vectors
    factors = np.vstack([np.sqrt(eta) * background, np.sqrt(tau) * x[[3, 50]]]) / np.sqrt(1 + eta * rest)
    inner = np.eye(len(factors)) + factors @ factors.T
    q = z @ z - factors @ z @ np.linalg.solve(inner, factors @ z)
    assert found == pytest.approx(-np.linalg.slogdet(inner)[1] / 2 - design.df / 2 * np.log(q), abs=0.02)


def test_many_long_rows_are_made_orthonormal():
    rows = correlated(30, N)
    rows[20] = rows[2] - rows[17]
    axes = new_axes(rows, np.empty((0, N)))
    np.testing.assert_allclose(axes @ axes.T, np.eye(29), atol=1e-10)
    np.testing.assert_allclose(rows @ axes.T @ axes, rows, atol=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(width=32, allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0]), min_size=1, max_size=20))
def test_ranks_are_scipys(values):
    assert (twice_mid_ranks(np.array([values]))[0] == 2 * stats.rankdata(values)).all()

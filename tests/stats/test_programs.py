import numpy as np
import pytest
from scipy import stats

from helpers import correlated, scores_of
from sdaflow.outcomes.classes import Classes
from sdaflow.stats.design import make_design, spectrum_of
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.programs import association, f_test_p_values, hypergeometric_tail, programs_of, values_in, varimax


def programs_in(values, covariates=None):
    design = make_design(values, covariates, transform="ranks")
    return design, programs_of(design, spectrum_of(design))


def test_programs_are_the_planted_blocks_and_orthogonal():
    values = correlated(240, 48, block=40)
    design, programs = programs_in(values, np.arange(48.0)[None])
    assert np.allclose(programs.values @ programs.values.T / 48, np.eye(5), atol=1e-5)
    assert np.allclose(programs.values @ design.covariates.T, 0, atol=1e-4)
    assert np.allclose(programs.loadings, np.corrcoef(design.x, programs.values)[:240, 240:], atol=1e-4)
    assert np.all(np.diff(programs.variance_shares) <= 0)
    leading = np.argsort(-programs.loadings, axis=0)[:10] // 40
    assert (leading == leading[0]).all() and len(set(leading[0])) == 5
    assert np.allclose(values_in(design.x, programs.loadings), programs.values, atol=1e-3)


def test_no_rotation_of_a_plane_beats_varimax():
    loadings = np.random.default_rng(0).standard_normal((50, 2)) ** 3

    def criterion(rotation):
        return ((loadings @ rotation) ** 2).var(axis=0).sum()

    turns = [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in np.linspace(0, np.pi / 2, 500)]
    assert criterion(varimax(loadings)) == pytest.approx(max(map(criterion, turns)), rel=1e-4)


def test_there_are_no_more_programs_than_probes():
    assert len(programs_in(correlated(2, 80))[1].values) == 2


def test_the_f_test_is_that_of_two_nested_regressions():
    rng = np.random.default_rng(1)
    design, programs = programs_in(correlated(100, 60), rng.standard_normal((1, 60)))
    scores, axes = Classes(np.arange(60) % 3, 3).scores(np.arange(60) % 3), programs.values / np.sqrt(60)
    found = f_test_p_values(axes, design.covariates, scores, np.arange(60)[None])[0]
    for at, program in enumerate(axes):
        given = np.vstack([design.covariates, np.delete(axes, at, axis=0)])
        small, large = (
            np.linalg.lstsq(rows.T, program)[1][0] for rows in (given, np.vstack([given, scores.basis[1:]]))
        )
        df = 60 - len(given) - 2
        assert found[at] == pytest.approx(stats.f.sf((small - large) / 2 / (large / df), 2, df), rel=1e-4)


def test_a_curve_in_a_covariate_is_no_discovery_but_a_true_program_is():
    rng = np.random.default_rng(2)
    covariate, values = rng.standard_normal(64), correlated(160, 64, block=20)
    values[:20] += covariate**2
    design, programs = programs_in(values, covariate[None])
    own = np.argmax(programs.loadings[100:120].mean(axis=0))

    def selected(signal):
        scores = scores_of(covariate + signal + rng.standard_normal(64))
        return benjamini_hochberg(association(programs.values, design.covariates, scores).p_value) <= 0.1

    assert np.mean([selected(0).any() for _ in range(80)]) <= 0.2
    assert np.mean([selected(0.8 * programs.values[own])[own] for _ in range(10)]) >= 0.9


def test_the_hypergeometric_tail():
    overlap, sizes = np.array([0, 3, 10, 5]), np.array([5, 3, 95, 20])
    assert np.allclose(hypergeometric_tail(overlap, sizes, 10, 100), stats.hypergeom.sf(overlap - 1, 100, sizes, 10))

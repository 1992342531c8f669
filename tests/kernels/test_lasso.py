import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, lars_path

from helpers import correlated, design_and_units
from sdaflow.common.arrays import Ragged
from sdaflow.kernels.lasso import fit_cross_validated, fit_scaled, lasso_path, new_gram, random_folds


def problem(m, n, seed):
    x = design_and_units(correlated(m + 1, n, seed, block=7), ranked=False)[0].x
    return x, Ragged.from_lists([np.arange(1, m + 1)]), x[1:].T.astype(float), x[0].astype(float)


def exact_path(rows, y, lambdas):
    knots, _, coefficients = lars_path(rows, y, method="lasso", max_iter=5000)
    return np.array([np.interp(lambdas, knots[::-1], path[::-1]) for path in coefficients]).T


@given(m=st.integers(1, 70), n=st.integers(15, 60), seed=st.integers(0, 10_000), twin=st.booleans())
def test_the_path_meets_the_optimality_conditions(m, n, seed, twin):
    x, candidates, _, y = problem(m, n, seed)
    if twin:
        x[-1] = x[1]
    rows = x[1:].astype(float)
    penalties = np.abs(rows @ y).max() * np.geomspace(1.1, 0.01, 12)
    gram, nobody = new_gram(x, candidates.values, n), np.empty(0, np.int32)
    entered, path = lasso_path(gram, np.empty((0, 0)), np.empty(0), rows @ y, 0.0, nobody, penalties, 0.0, n - 1)
    for penalty, beta in zip(penalties, path, strict=True):
        gradient = rows @ (y - beta @ rows[entered])
        assert np.abs(gradient).max() <= penalty * (1 + 1e-6)
        np.testing.assert_allclose(gradient[entered][beta != 0], penalty * np.sign(beta[beta != 0]), rtol=1e-6)


@pytest.mark.parametrize(("m", "n"), [(25, 120), (300, 80)])
@pytest.mark.parametrize("seed", range(3))
def test_the_scaled_lasso_is_the_fixed_point_of_scikit_learns(m, n, seed):
    x, candidates, rows, y = problem(m, n, seed)
    sigma = 1.0
    for _ in range(60):
        expected = Lasso(0.25 * sigma, tol=1e-12, max_iter=100_000).fit(rows, y).coef_
        sigma = np.sqrt(np.mean((y - rows @ expected) ** 2))
    assert np.count_nonzero(expected) > 1
    np.testing.assert_allclose(fit_scaled(x, x[:1], *candidates, 0.25, n), expected, atol=1e-5)


@pytest.mark.parametrize(("m", "n"), [(20, 83), (90, 60)])
@pytest.mark.parametrize("seed", range(4))
def test_cross_validation_agrees_with_scikit_learn_on_the_same_folds(m, n, seed):
    x, candidates, rows, y = problem(m, n, seed)
    folds = random_folds(n, np.uint64(seed))
    assert np.ptp(np.bincount(folds, minlength=10)) <= 1
    lambdas = np.abs(y @ rows).max() / n * np.geomspace(1, 1e-2 if m > n else 1e-4, 100)
    errors = np.zeros(100)
    for fold in range(10):
        kept = folds != fold
        scaled = (rows - rows[kept].mean(axis=0)) / rows[kept].std(axis=0)
        path = exact_path(scaled[kept], y[kept] - y[kept].mean(), lambdas)
        errors += ((y[~kept] - y[kept].mean() - path @ scaled[~kept].T) ** 2).sum(axis=1)
    expected = Lasso(lambdas[errors.argmin()], tol=1e-12, max_iter=100_000).fit(rows, y).coef_
    found = fit_cross_validated(x, x[:1], *candidates, np.array([seed], np.uint64))
    np.testing.assert_allclose(found, expected, atol=1e-5)

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sdaflow.stats import ridge
from sdaflow.stats.design import Spectrum, covariate_axes, project_off


def refitted(x, axes, y, kept, penalty):
    """The probes' weights and then the covariates', which are free."""
    rows, penalties = np.vstack([x, axes]), np.diag([penalty] * len(x) + [0] * len(axes))
    return np.linalg.solve(rows[:, kept] @ rows[:, kept].T + penalties, rows[:, kept] @ y[kept])


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize("probes", [2, 12, 90])
def test_ridge_equals_refitting_with_free_covariates(monkeypatch, probes, iterative):
    monkeypatch.setattr(ridge, "PENALTIES", np.array([0.7]))
    monkeypatch.setattr(ridge, "TOLERANCE", 1e-6)
    rng, samples, folds = np.random.default_rng(0), np.arange(5, 45), np.arange(40) % 5
    x, y, axes = rng.standard_normal((probes, 50)), rng.random(40), covariate_axes(rng.standard_normal((1, 40)))
    own = x[:, samples]
    fit = ridge.fit_ridge(x.astype(np.float32), None if iterative else x.T @ x / probes, samples, axes, y[None], folds)
    penalty = 0.7 * (probes if iterative else (project_off(own, axes) ** 2).sum() / 38)
    whole, without = (refitted(own, axes, y, folds != fold, penalty) for fold in (-1, 1))
    assert x @ fit.duals[0] / probes == pytest.approx(whole[:probes], abs=1e-5)
    assert fit.scores[0] == pytest.approx(whole[:probes] @ x, abs=1e-5)
    assert fit.fold_scores[1, 0] == pytest.approx(without[:probes] @ x, abs=1e-5)
    residuals = y - without @ np.vstack([own, axes])
    assert fit.held_out_residuals[0, folds == 1] == pytest.approx(residuals[folds == 1], abs=1e-5)


def test_the_iteration_chooses_as_good_a_penalty_as_the_decomposition():
    rng, samples = np.random.default_rng(1), np.arange(300)
    x = (0.8 * rng.standard_normal((200, 500)) + 0.6 * rng.standard_normal(500)).astype(np.float32)
    signal = rng.standard_normal((2, 200)) @ x / 14
    given = (samples, covariate_axes(x[:0, samples]), signal[:, samples] + rng.standard_normal((2, 300)), samples % 5)
    exact, iterated = (ridge.fit_ridge(x, it, *given).scores for it in (x.T.astype(float) @ x / 200, None))
    assert np.var(iterated - signal) < 1.05 * np.var(exact - signal) < 0.6 * np.var(signal)


@pytest.mark.parametrize("thin", [False, True])
def test_the_left_out_prediction_equals_leaving_each_sample_out(monkeypatch, thin):
    monkeypatch.setattr(ridge, "LEFT_OUT_PENALTIES", np.array([0.7]))
    rng = np.random.default_rng(2)
    axes, y = covariate_axes(rng.standard_normal((1, 30))), rng.random(30)
    x = project_off(rng.standard_normal((8, 30)), axes)
    values, vectors = (it[..., -8 if thin else 2 :] for it in np.linalg.eigh(x.T @ x / 8 - axes.T @ axes))
    found = ridge.left_out_prediction(Spectrum(values, vectors.T), y[None], axes if thin else None)
    both, alone = (refitted(rows, axes, y, np.arange(30) != 4, 0.7 * (x**2).sum() / 28) for rows in (x, x[:0]))
    assert found[0, 4] == pytest.approx(both @ np.vstack([x, axes])[:, 4] - alone @ axes[:, 4])


def test_gcv_weights_are_scikit_learns_at_the_least_gcv_error():
    rng = np.random.default_rng(3)
    rows = project_off(rng.standard_normal((20, 50)), covariate_axes(np.empty((0, 50))))
    y, fits = rows[:4].sum(axis=0) + rng.standard_normal(50), []
    y -= y.mean()
    for penalty in 50 * ridge.GCV_PENALTIES:
        weights = Ridge(penalty).fit(rows.T, y).coef_
        df = np.trace(np.linalg.solve(rows @ rows.T + penalty * np.eye(20), rows @ rows.T))
        fits.append((((y - weights @ rows) ** 2).sum() / (49 - df) ** 2, weights.tolist()))
    assert ridge.gcv_weights(rows, y, 49) == pytest.approx(min(fits)[1])


def test_useless_covariates_are_shrunk_and_a_strong_one_is_not():
    rng = np.random.default_rng(4)
    terms = project_off(rng.standard_normal((12, 60)), covariate_axes(np.empty((0, 60))))
    noise = rng.standard_normal(60)
    least_squares = np.linalg.lstsq(terms.T, noise)[0]
    assert np.linalg.norm(ridge.cp_weights(terms, noise[None], 1)) < np.linalg.norm(least_squares) / 2
    assert ridge.cp_weights(terms, 5 * terms[:1] + noise, 1)[0, 0] == pytest.approx(5, rel=0.1)

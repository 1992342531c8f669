from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr
from sklearn.linear_model import Lasso
from sklearn.metrics import roc_auc_score

from helpers import correlated
from sdaflow.cohort.variables import outcome_of
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.survival import Survival
from sdaflow.stats import prediction
from sdaflow.stats.design import covariate_axes, make_design, project_off
from sdaflow.stats.measures import FOLD_DEPENDENCE, averaged, interval
from sdaflow.stats.permutations import overall_test
from sdaflow.stats.prediction import (
    PENALTIES,
    SIGNATURE_SIZE,
    Features,
    Training,
    cross_validate,
    fit_models,
    lasso_paths,
)
from sdaflow.validation.answer_levels import TYPES, outcome_table


def features_of(values, terms=None):
    x = make_design(values, transform="ranks").x
    return Features.of(x, np.empty((0, x.shape[1])) if terms is None else terms)


def observed_from(kind, latent, rng):
    return outcome_of(outcome_table(kind, latent, rng), kind)


@given(st.integers(0, 10_000))
def test_the_measures_are_the_usual_ones_with_ties(seed):
    rng = np.random.default_rng(seed)
    values, predicted, event = rng.permutation(24) % 6.0, rng.integers(5, size=(3, 24)), rng.permutation(24) % 3 > 0
    rho = Ordered(values).measure(predicted[:1]).value
    assert rho == pytest.approx(spearmanr(values, predicted[0]).statistic, abs=1e-6)
    auc = Classes(values % 2).measure(predicted[:1]).value
    assert auc == pytest.approx(roc_auc_score(values % 2, predicted[0]))
    mean_auc = Classes(values % 3, 3).measure(predicted).value
    assert mean_auc == pytest.approx(np.mean([roc_auc_score(values % 3 == at, predicted[at]) for at in range(3)]))
    credits = [
        (np.sign(predicted[0, i] - predicted[0, j]) + 1) / 2
        for i, j in permutations(range(24), 2)
        if event[i] and (values[i] < values[j] or (values[i] == values[j] and not event[j]))
    ]
    assert Survival(values, event).measure(predicted[:1]).value == pytest.approx(np.mean(credits))


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_the_influences_give_the_measures_spread(kind):
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        predicted = rng.standard_normal((1, 100))
        found.append(observed_from(kind, predicted[0] + rng.standard_normal(100), rng).measure(predicted))
    claimed = np.sqrt(np.mean([one.influence @ one.influence for one in found]))
    assert claimed == pytest.approx(np.std([one.value for one in found]), rel=0.12)
    assert interval(averaged([found[0]] * 5), "auc") == pytest.approx(interval(found[0], "auc"))


def test_a_perfect_score_has_an_interval():
    classes = np.arange(20) % 2
    found = interval(Classes(classes).measure(classes[None]), "auc")
    assert found.value == found.high == 1 and 0.7 < found.low < 0.9


@pytest.mark.parametrize("many", [1500, 10])
def test_the_lasso_is_scikit_learns(monkeypatch, many):
    monkeypatch.setattr(prediction, "LARGE", many)
    x, samples = features_of(correlated(80, 100)).x, np.arange(70)
    y, axes = (x[0] - x[30] + np.random.default_rng(0).standard_normal(100))[samples], covariate_axes(x[:0, samples])
    path = lasso_paths(x, [Training(samples, axes, project_off(y[None], axes))])[0][0]
    alpha = np.abs(x[:, samples] @ (y - y.mean())).max() / 70 * PENALTIES[8]
    expected = Lasso(alpha, tol=1e-10).fit(x[:, samples].T.astype(float), y).coef_
    assert np.allclose(np.bincount(path.probes, path.weights[8], 80), expected, atol=1e-4) and expected.any()


@pytest.mark.parametrize("kind", TYPES)
def test_shuffled_outcomes_average_chance_and_true_ones_do_not(kind):
    """With 2,000 probes and 50 samples, screening outside the folds would give an AUC near 0.9."""
    rng, features = np.random.default_rng(1), features_of(correlated(2000, 50))
    found, chance = [], 0 if kind in ("continuous", "ordinal") else 0.5
    for _ in range(16):
        observed = observed_from(kind, rng.standard_normal(50), rng)
        measures = cross_validate(features, observed, rng, repeats=1).measures
        found.append([interval(one, observed.measure_name, FOLD_DEPENDENCE) for one in measures.values()])
    value, low, high = np.transpose(found)
    assert np.abs(value.mean(axis=1) - chance).max() < 0.14 * (1 - chance)
    assert np.mean((low <= chance) & (chance <= high)) >= 0.8
    features = features_of(correlated(400, 50, block=100))
    observed = observed_from(kind, features.x[:100].mean(axis=0), rng)
    assert cross_validate(features, observed, rng, repeats=1).measures["expression"].value > chance + 0.4 * (1 - chance)


@pytest.mark.parametrize("many", [1500, 10])
def test_the_stored_weights_give_the_models_predictions(monkeypatch, many):
    monkeypatch.setattr(prediction, "LARGE", many)
    rng = np.random.default_rng(2)
    features = features_of(correlated(300, 90, block=100), rng.standard_normal((2, 90)))
    observed = observed_from("multiclass", features.x[:100].mean(axis=0) + features.terms[0], rng)
    models = fit_models(features, np.arange(70), observed.take(np.arange(70)), rng)
    assert list(models) == ["covariates", "expression", "both", "signature"]
    assert 0 < len(models["signature"].probes.probes) <= SIGNATURE_SIZE and not models["expression"].term_weights.any()
    for model in models.values():
        again = model.probes.of_all_probes(features.x).T @ features.x + model.term_weights.T @ features.terms
        assert np.ptp(again - model.predicted, axis=1).max() < 1e-4


def test_the_overall_test_keeps_its_level_and_sees_broad_and_narrow_signals():
    rng = np.random.default_rng(3)
    covariate, values = rng.standard_normal(72), correlated(200, 72, block=50, loading=0.5)
    values *= np.exp(covariate / 2)  # the probes' spread follows the covariate, as a class's does
    design = make_design(values, covariate[None], transform="ranks")

    def p_values(signal, runs):
        outcomes = (observed_from("binary", covariate + signal + rng.standard_normal(72), rng) for _ in range(runs))
        return np.array([overall_test(design, one.targets(), rng).p_value for one in outcomes])

    assert np.mean(p_values(0, 200) <= 0.05) <= 0.09
    assert np.mean(p_values(3 * design.x[7], 20) <= 0.05) >= 0.8
    assert np.mean(p_values(5 * design.x[:50].mean(axis=0), 20) <= 0.05) >= 0.8

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import correlated
from sdaflow.config.analysis import PanelSettings
from sdaflow.outcomes.classes import Classes
from sdaflow.stats.design import make_design, unit_rows
from sdaflow.stats.measures import FOLD_DEPENDENCE, interval
from sdaflow.stats.panel import PanelData, cross_validate_panel, forward_selection, panel_of
from sdaflow.stats.prediction import Features, Fit, cross_validate, fit_models
from sdaflow.stats.risk import RiskOutcome


def data_of(values, case, size=None):
    x, no_terms = make_design(values, transform="values").x, np.empty((0, len(case)))
    outcome, observed = Classes(1.0 * case), RiskOutcome.plain("logistic", 1.0 * case)
    asked = PanelSettings(True, size)
    return PanelData(Features.of(x, no_terms), x.__getitem__, outcome, observed, no_terms, np.arange(len(x)), [], asked)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_each_step_adds_the_row_that_explains_most_under_the_shrunk_correlations(seed):
    rng = np.random.default_rng(seed)
    rows, target = unit_rows(rng.standard_normal((12, 30)) + rng.standard_normal(30)), rng.standard_normal(30)
    shrunk, covariances = 0.2 * np.corrcoef(rows) + 0.8 * np.eye(12), rows @ target / 30
    chosen, weights = forward_selection(rows, target, 5, [np.array([3, 4])], 0.2)

    def solved(some):
        return np.linalg.solve(shrunk[np.ix_(some, some)], covariances[some])

    expected = []
    for step in range(5):
        choices = [[*expected, row] for row in (range(12) if step else [3, 4]) if row not in expected]
        expected = max(choices, key=lambda some: covariances[some] @ solved(some))
        assert weights[step] == pytest.approx([*solved(expected), *[0] * (4 - step)])
    assert list(chosen) == expected


def test_a_panel_knows_nothing_of_the_outcomes_outside_its_samples():
    values, case, samples = correlated(100, 60), np.arange(60) % 2 == 0, np.arange(45)
    panels = []
    for own in (case, case ^ (np.arange(60) >= 45)):
        data = data_of(values, own)
        models = fit_models(data.features, samples, data.outcome.take(samples), np.random.default_rng(0))
        panels.append(panel_of(data, Fit(samples, models)))
    np.testing.assert_equal(*panels)


def test_shuffled_outcomes_give_chance_and_the_sensitivity_asked_for():
    """Choosing 5 of 1,000 probes outside the folds would give an AUC near 0.9."""
    rng, values, found, sensitivities = np.random.default_rng(1), correlated(1000, 60), [], []
    for _ in range(16):
        data = data_of(values, case := rng.permutation(60) < 30, size=5)
        validation = cross_validate(data.features, data.outcome, rng, repeats=1)
        _, panels = cross_validate_panel(data, validation)
        held_out = validation.out_of_fold([[it.scores, it.scores >= it.cut_off] for it in panels])
        found.append(interval(validation.measure(held_out[:, :1]), "auc", FOLD_DEPENDENCE))
        sensitivities.append(held_out[0, 1, case].mean())
    value, low, high = np.transpose(found)
    assert value.mean() == pytest.approx(0.5, abs=0.07) and np.mean((low <= 0.5) & (high >= 0.5)) >= 0.85
    assert np.mean(sensitivities) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(("causes", "sizes"), [(1, [1]), (4, [4, 5])])
def test_auto_takes_about_as_many_probes_as_act(causes, sizes):
    rng = np.random.default_rng(2)
    values = rng.standard_normal((40, 300))
    data = data_of(values, values[:causes].sum(axis=0) + 0.5 * rng.standard_normal(300) > 0)
    panel, _ = cross_validate_panel(data, cross_validate(data.features, data.outcome, rng, repeats=1))
    assert len(panel.probes) in sizes and set(panel.probes[:causes]) == set(range(causes))
    assert panel.scores.std() == pytest.approx(1, abs=1e-4)

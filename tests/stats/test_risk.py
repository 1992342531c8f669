import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit
from statsmodels.duration.survfunc import CumIncidenceRight

from sdaflow.stats import risk
from sdaflow.stats.risk import RiskOutcome, cut_off_for, fit_link, judge_cut_off, judge_risks, judge_values, shifted


@pytest.fixture
def flat_priors(monkeypatch):
    monkeypatch.setattr(risk, "SLOPE_PRIOR", 1e4)
    monkeypatch.setattr(risk, "TERM_PRIOR", 1e4)


def followed(rng, eta, competing_rate=0.0):
    """Times with ties, events and competing events."""
    rates = np.array([np.ones(len(eta)) / 2, np.exp(eta), np.full(len(eta), competing_rate + 1e-12)])
    times = rng.exponential(1 / rates)
    return times.min(axis=0).round(2) + 0.01, *(1.0 * (times.argmin(axis=0) == cause) for cause in (1, 2))


def test_the_links_are_those_of_statsmodels_and_repeats_add_no_weight(flat_priors):
    rng = np.random.default_rng(0)
    score, term = rng.standard_normal((2, 200))
    twice, design = np.array([score, score]), sm.add_constant(np.column_stack([score, term]))
    case, value = 1.0 * (rng.random(200) < expit(score - term)), 50 + score + term + rng.standard_normal(200)
    logistic = fit_link(RiskOutcome.plain("logistic", case), twice, term[None])
    assert logistic.risk(score, term[None]) == pytest.approx(sm.Logit(case, design).fit(disp=0).predict(), abs=1e-4)
    linear, expected = fit_link(RiskOutcome.plain("linear", value), twice, term[None]), sm.OLS(value, design).fit()
    assert linear.risk(score, term[None]) == pytest.approx(expected.predict(), abs=1e-4)
    assert linear.residual_sd == pytest.approx(np.sqrt(expected.scale * (1 + 3 / 200)), rel=1e-4)

    time, event, none = followed(rng, score - term)
    cox = fit_link(RiskOutcome.by_horizon(time, event, none, 1.0, None), twice, term[None])
    early = event * (time <= 1)
    expected = sm.PHReg(np.minimum(time, 1), design[:, 1:], early, ties="breslow").fit().params
    relative = np.exp(design[:, 1:] @ expected)
    hazard = sum(1 / relative[time >= own].sum() for own in time[early == 1])
    assert cox.risk(score, term[None]) == pytest.approx(1 - np.exp(-hazard * relative), abs=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_with_a_competing_event_the_risk_is_the_cumulative_incidence():
    rng = np.random.default_rng(1)
    score = rng.standard_normal(6000)
    time, event, competing = followed(rng, score, competing_rate=1.5)
    observed, no_terms = RiskOutcome.by_horizon(time, event, competing, 1.0, None), np.empty((0, 6000))
    risks, total = fit_link(observed, score[None], no_terms).risk(score, no_terms), np.exp(score) + 1.5
    assert np.abs(risks - np.exp(score) / total * (1 - np.exp(-total))).max() < 0.03
    curve = CumIncidenceRight(time, (event + 2 * competing).astype(int))
    assert observed.share == pytest.approx(curve.cinc[0][curve.times <= 1][-1])
    figures = judge_risks(observed, risks[None], np.zeros(6000)).figures
    assert (figures["slope"], figures["intercept"]) == pytest.approx((1, 0), abs=0.08)


def test_separated_classes_get_no_certainty_and_a_reversed_score_no_weight():
    score, no_terms = np.linspace(-1.7, 1.7, 20), np.empty((0, 20))
    observed = RiskOutcome.plain("logistic", 1.0 * (score > 0))
    assert 0.9 < fit_link(observed, score[None], no_terms).risk(score, no_terms).max() < 0.9999
    assert fit_link(observed, -score[None], no_terms).risk(score, no_terms) == pytest.approx(0.5)


def test_a_cut_off_gives_new_samples_what_was_asked():
    rng, observed = np.random.default_rng(2), RiskOutcome.plain("logistic", np.arange(50) % 2.0)
    scores = rng.random((1500, 1, 50))  # so a cut-off is its own quantile
    assert np.mean([cut_off_for(observed, it, 0.9, None) for it in scores]) == pytest.approx(0.1, abs=0.005)
    assert np.mean([cut_off_for(observed, it, 0.9, 0.8) for it in scores]) == pytest.approx(0.8, abs=0.007)


def test_risks_and_predictive_values_hold_at_a_stated_prevalence():
    rng, case = np.random.default_rng(3), np.arange(8000) % 2.0
    score, observed = 2 * case + rng.standard_normal(8000), RiskOutcome.plain("logistic", case)
    shifts, no_terms = observed.shifts_to(0.02, None), np.empty((0, 8000))
    risks = shifted(fit_link(observed, score[None], no_terms).risk(score, no_terms), shifts)
    assert logit(risks) == pytest.approx(logit(0.02) + 2 * score - 2, abs=0.3)
    judged = judge_risks(observed, risks[None], shifts)
    assert (judged.figures["slope"], judged.figures["intercept"]) == pytest.approx((1, 0), abs=0.01)
    assert judged.curves["observed"] == pytest.approx(judged.curves["predicted"], rel=0.3, abs=1e-3)
    assert judged.curves["treat_all"][7] == pytest.approx(0, abs=1e-9) and judged.curves["threshold"][
        7
    ] == pytest.approx(0.02)
    above = risks >= 0.02
    benefit = 0.02 * above[case == 1].mean() - 0.98 * above[case == 0].mean() * 0.02 / 0.98
    assert judged.curves["net_benefit"][7] == pytest.approx(benefit)
    figures = judge_cut_off(observed, (score >= 1)[None], 0.02)
    assert list(figures.values()) == pytest.approx([0.841, 0.841, 0.0977, 0.9962, 0.02], abs=0.012)


def test_overconfident_predictions_have_a_slope_under_one():
    rng = np.random.default_rng(4)
    eta = rng.standard_normal(500)
    case = 1.0 * (rng.random(500) < expit(eta))
    figures = judge_risks(RiskOutcome.plain("logistic", case), expit(2 * eta)[None], np.zeros(500)).figures
    assert figures["slope"] == pytest.approx(sm.Logit(case, sm.add_constant(2 * eta)).fit(disp=0).params[1], rel=1e-3)
    assert figures["brier"] == pytest.approx(np.mean((case - expit(2 * eta)) ** 2))
    figures = judge_values(RiskOutcome.plain("linear", eta + 1), 2 * eta[None], 1.96).figures
    assert (figures["slope"], figures["intercept"]) == pytest.approx((0.5, 1 - eta.mean()))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(12, 40), st.floats(0, 8))
def test_a_risk_is_a_probability_that_never_falls_with_the_score(seed, n, strength):
    rng = np.random.default_rng(seed)
    score, no_terms = np.sort(rng.standard_normal(n)), np.empty((0, n))
    time, event, none = followed(rng, strength * score)
    for observed in (
        RiskOutcome.by_horizon(time, event, none, np.median(time), None),
        RiskOutcome.plain("logistic", event),
    ):
        risks = fit_link(observed, score[None], no_terms).risk(score, no_terms)
        assert np.all(np.diff([0, *risks, 1]) >= -1e-12)

"""Effect sizes, against statsmodels and lifelines."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import CoxPHFitter
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2
from statsmodels.discrete.conditional_models import ConditionalLogit

from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.survival import Survival
from sdaflow.stats.design import Strata

N = 120
NONE = np.empty((0, N))


def one(outcome, value, covariates):
    return outcome.effects_of_each(value[None], covariates).each()[0]


def linear_effect(value, y, covariates):
    return one(Ordered(y), value, covariates)


def logistic_effect(value, case, covariates, sets=None):
    return one(Classes(1.0 * case, strata=None if sets is None else Strata(sets, True)), value, covariates)


def cox_effect(value, time, event, covariates, strata=None):
    return one(Survival(time, 1.0 * event, strata=None if strata is None else Strata(strata, False)), value, covariates)


def study(seed=0):
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(3, N)) * [[1], [1000], [0.01]] + 5
    value = rng.normal(size=N) + covariates[0] - 5
    value = (value - value.mean()) / value.std()
    return rng, value, covariates, 0.8 * value + 0.5 * (covariates[0] - 5) + rng.logistic(size=N)


def untidy(covariates, sets=None):
    dummies = [] if sets is None else [sets == label for label in np.unique(sets)] + [0.1 * sets]
    return np.vstack([np.zeros(N), covariates, covariates[0] - 2 * covariates[1], np.full(N, 0.3), *dummies])


def assert_same(effect, fit, tolerance=1e-4):
    assert effect[:4] == pytest.approx([fit.params[0], *fit.conf_int()[0], fit.bse[0]], abs=tolerance)
    assert effect.p_value == pytest.approx(fit.pvalues[0], rel=0.01)
    assert not effect.separated and not effect.penalised


@pytest.mark.parametrize("k", [0, 3])
def test_slopes_and_odds_agree_with_statsmodels(k):
    _, value, covariates, y = study()
    x, given = np.c_[value, covariates[:k].T, np.ones(N)], untidy(covariates) if k else NONE
    assert_same(linear_effect(value, y, given), sm.OLS(y, x).fit(), 1e-8)
    assert_same(logistic_effect(value, y > 0, given), sm.Logit(y > 0, x).fit(disp=0))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("count", [60, 25, 6])
def test_matched_sets_agree_with_statsmodels(count):
    rng, value, covariates, y = study(1)
    sets = 7 * (np.arange(N) % 60 if count == 60 else rng.integers(count, size=N)) - 3
    x = np.c_[value, ((covariates - 5) / covariates.std(axis=1, keepdims=True)).T]
    fit = ConditionalLogit((y > 0).astype(int), x, groups=sets).fit(method="newton", disp=0)
    assert_same(logistic_effect(value, y > 0, untidy(covariates, sets), sets), fit)


@pytest.mark.parametrize("count", [1, 4, 30])
def test_hazards_with_ties_agree_with_both(count):
    rng, value, covariates, y = study(2)
    time, event = np.ceil(8 * np.exp(-y / 2)), rng.random(N) < 0.7
    strata = rng.permutation(N) % count
    effect = cox_effect(value, time, event, untidy(covariates, strata), strata if count > 1 else None)
    x = np.c_[value, ((covariates - 5) / covariates.std(axis=1, keepdims=True)).T]
    assert_same(effect, sm.PHReg(time, x, event, strata=strata, ties="efron").fit())
    frame = pd.DataFrame(x, columns=list("vabc")).assign(time=time, event=event, strata=strata)
    fit = CoxPHFitter().fit(frame, "time", "event", strata="strata")
    assert (effect.estimate, effect.error) == pytest.approx((fit.params_["v"], fit.standard_errors_["v"]), abs=1e-3)


def test_a_category_without_cases_counts_as_if_left_out():
    _, value, covariates, y = study(3)
    rare, case, time = np.arange(N) < 9, (y > 0) & (np.arange(N) >= 9), np.exp(-y)
    given, kept = np.vstack([covariates, rare]), covariates[:, ~rare]
    without = logistic_effect(value[~rare], case[~rare], kept)
    assert logistic_effect(value, case, given) == pytest.approx(without, abs=1e-4)
    without = cox_effect(value[~rare], time[~rare], case[~rare], kept)
    assert cox_effect(value, time, case, given) == pytest.approx(without, abs=1e-4)


def test_separated_classes_get_the_penalised_profile_interval():
    _, value, _, _ = study(4)
    case = value > 0.3
    value = value + 0.5 * case
    model = sm.Logit(case, np.c_[value, np.ones(N)])

    def loss(b):
        a = brentq(lambda a: model.score([b, a])[1], -2 * b - 5, 5)
        return -model.loglike([b, a]) + np.log(np.linalg.inv(-model.hessian([b, a]))[0, 0]) / 2

    best = minimize_scalar(loss, bounds=(1, 30))
    ends = [brentq(lambda b: loss(b) - best.fun - 3.841459 / 2, best.x, far) for far in (0, 60)]
    effect = logistic_effect(value, case, NONE)
    assert effect.separated and effect[:3] == pytest.approx([best.x, *ends], rel=1e-3)
    assert np.log(effect.p_value) == pytest.approx(chi2.logsf(2 * (loss(0) - best.fun), 1), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_separation_is_finite_and_flagged(seed):
    _, value, covariates, y = study(seed)
    pairs = np.arange(N) // 2
    higher = value > value[np.arange(N) ^ 1]
    carriers = np.where(np.arange(N) < 10, 3.3, -0.3)
    for effect in (
        logistic_effect(value, value + covariates[0] > 5, covariates),
        logistic_effect(carriers, (y > 0) | (carriers > 0), covariates),
        logistic_effect(value, higher, covariates, pairs),
        cox_effect(value, -value, np.ones(N), covariates),
        cox_effect(-carriers, np.exp(y), carriers < 0, covariates),
    ):
        assert effect.separated and 0 < effect.low < effect.estimate < effect.high < np.inf


def test_what_cannot_be_estimated_is_nan():
    _, value, covariates, y = study()
    sets, same = np.arange(N) // 2, np.vstack([covariates, value])
    for effect in (
        linear_effect(value, y, same),
        linear_effect(value[:2], y[:2], NONE[:, :2]),
        logistic_effect(np.zeros(N), y > 0, NONE),
        logistic_effect(value, np.ones(N), covariates),
        logistic_effect(value, y > 0, np.vstack([covariates, y > 0])),
        logistic_effect(value, sets % 2, NONE, sets),
        logistic_effect(value[sets], np.arange(N) % 2, NONE, sets),
        cox_effect(value, y, np.zeros(N), NONE),
        cox_effect(value, y, y == y.max(), NONE),
        cox_effect(value, y, np.ones(N), same),
    ):
        assert np.isnan(effect[:4]).all() and not effect.separated


@pytest.mark.parametrize("apart", [1, 3, 4])
def test_intervals_cover_the_truth_up_to_separation_and_never_doubt_the_direction(apart):
    """Between normal classes of variance 1, the log odds ratio is the distance of their means."""
    case = np.arange(80) % 2.0
    rows = np.random.default_rng(apart).standard_normal((500, 80)) + apart * case
    effects = Classes(case).effects_of_each(rows, np.empty((0, 80)))
    assert 0.925 < np.mean((effects.low <= apart) & (apart <= effects.high)) < 0.995
    assert apart == 1 or (effects.low > 0.5).all()
    assert np.array_equal(effects.p_value < 0.05, effects.low > 0)


@pytest.mark.parametrize("kind", ["classes", "sets", "survival"])
def test_many_values_at_once_get_what_each_gets_alone(kind):
    rng, value, covariates, y = study()
    outcome = {
        "classes": Classes(1.0 * (y > 0)),
        "sets": Classes(1.0 * (y > 0), strata=Strata(np.arange(N) // 5, True)),
        "survival": Survival(np.exp(-y), 1.0 * (rng.random(N) < 0.7), np.exp(-y) * rng.random(N)),
    }[kind]
    rows = np.array([value, np.zeros(N), -y, rng.normal(size=N), np.full(N, np.nan), y + rng.normal(size=N) / 5])
    together = outcome.effects_of_each(rows, covariates)
    assert together.penalised[2] and np.isnan(together.estimate).tolist() == [0, 1, 0, 0, 1, 0]
    for row, effect in zip(rows, together.each(), strict=True):
        assert outcome.effect(row, covariates) == pytest.approx(effect, rel=1e-3, nan_ok=True)

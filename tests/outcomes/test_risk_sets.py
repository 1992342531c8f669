"""Delayed entry, strata and competing events, against R's survival and against slow literal formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdaflow.outcomes.survival import Survival
from sdaflow.stats.design import Strata
from sdaflow.stats.measures import concordance, spearman
from sdaflow.stats.survival import cumulative_incidence

N = 200


def study():
    """Ages in whole years, so with ties. The value raises the hazard early only. Status 2 competes."""
    rng = np.random.RandomState(3)  # this generator's stream never changes
    site, (value, other) = rng.randint(3, size=N), rng.standard_normal((2, N)).round(2)
    entry = rng.randint(50, 62, N).astype(float)
    early = entry + rng.exponential(12 * np.exp(-1.2 * value - 0.3 * other - 0.4 * site))
    onset = np.where(early < 62, early, 62 + rng.exponential(15, N))
    ends = np.ceil([entry + rng.uniform(1, 30, N), onset, entry + rng.exponential(30 * np.exp(0.5 * value))])
    return {
        "entry": entry,
        "exit": ends.min(axis=0),
        "status": ends.argmin(axis=0),
        "site": site,
        "v": value,
        "z": other,
    }


D = study()
VALUE, OTHER = D["v"][None], D["z"][None]
PLAIN = Survival(D["exit"], 1.0 * (D["status"] == 1))
FULL = Survival(PLAIN.values, PLAIN.event, D["entry"], 1.0 * (D["status"] == 2), strata=Strata(D["site"], False))


@pytest.mark.parametrize(
    ("outcome", "fit", "proportional"),
    [
        (PLAIN, (0.84401959, 0.11159587, 3.9333351e-14), 0.00027595496),
        (FULL, (0.89481262, 0.11850626, 4.3271635e-14), 0.0032770908),
    ],
)
def test_hazard_ratios_and_their_proportionality_are_those_of_coxph_and_cox_zph(outcome, fit, proportional):
    """R's survival 3.5-3: coxph(Surv(entry, exit, status == 1) ~ v + z + strata(site))."""
    effect = outcome.effect(VALUE[0], OTHER)
    assert (effect.estimate, effect.error) == pytest.approx(fit[:2], rel=1e-4)
    assert effect.p_value == pytest.approx(fit[2], rel=2e-3, abs=0)
    assert outcome.proportional_p_values(VALUE, OTHER)[0] == pytest.approx(proportional, rel=1e-3)


def test_the_ratios_early_late_and_of_the_competing_event_are_those_of_coxph():
    """The periods are survSplit's, at the median event. A value whose ratio is constant, or unknown, has none."""
    found = FULL.further_effects(np.vstack([VALUE, np.resize([1, -1], N), np.full(N, np.nan)]), OTHER)
    names = ("early_estimate", "late_estimate", "competing_estimate")
    assert np.log([found[name][0] for name in names]) == pytest.approx([1.2015289, 0.59514558, -0.2700372], rel=1e-4)
    assert (found["split_time"][0], found["competing_p_value"][0]) == pytest.approx((58, 0.14580071), rel=1e-3)
    assert found["proportional_p_value"][1] > 0.05 and np.isnan(found["early_estimate"][1])
    assert np.isnan([column[2] for column in found.values()]).all()


def test_curves_numbers_at_risk_c_and_residuals_are_those_of_r():
    curve, times = FULL.curve(), [55, 60, 70]
    risks = curve.risk[np.searchsorted(curve.times, times, "right") - 1]
    assert risks == pytest.approx([0.47517614, 0.70212869, 0.77965196])
    assert FULL.at_risk(times).tolist() == [62, 84, 19]
    assert FULL.measure(VALUE).value == pytest.approx(0.72528736)
    assert FULL.residuals(OTHER)[:4] == pytest.approx([0.54223534, 0.13384637, -0.74124177, 0.73391829], abs=1e-5)


def test_one_early_event_does_not_settle_the_whole_curve():
    outcome = Survival(np.r_[41, PLAIN.values], np.r_[1, PLAIN.event], np.r_[40, D["entry"]])
    assert outcome.curve_start == 50 and outcome.curve().risk[0] < 0.5


def test_proportional_hazards_are_rejected_about_one_time_in_twenty():
    rows = np.random.default_rng(0).standard_normal((1000, N))
    assert 0.025 < np.mean(FULL.proportional_p_values(rows, VALUE) < 0.05) < 0.075


# Entry, length, status, group and prediction.
people = st.lists(
    st.tuples(st.integers(0, 5), st.integers(1, 5), st.integers(0, 2), st.integers(0, 1), st.integers(0, 4)),
    min_size=2,
    max_size=25,
).map(lambda rows: np.array(rows, float).T)
quick = settings(max_examples=40, deadline=None, derandomize=True)


@quick
@given(people)
def test_c_and_its_influences_count_every_pair(rows):
    entry, length, status, group, predicted = rows
    time, event = entry + length, status == 1
    outlives = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    pairs = event[:, None] & outlives & (entry < time[:, None]) & (group[:, None] == group)
    found = concordance(time, event, predicted, group, entry=entry)
    if not pairs.any():
        assert np.isnan(found.value)
        return
    credit = pairs * (np.sign(predicted[:, None] - predicted) + 1) / 2
    excess = credit - credit.sum() / pairs.sum() * pairs
    assert found.value == pytest.approx(credit.sum() / pairs.sum())
    assert found.influence == pytest.approx((excess + excess.T).sum(axis=0) / pairs.sum())


@quick
@given(people)
def test_rho_is_that_of_the_ranks_within_groups(rows):
    values, _, _, group, predicted = rows
    same = group[:, None] == group
    a, b = ((np.sign(own[:, None] - own) * same).sum(axis=1) / same.sum(axis=1) for own in (values, predicted))
    assert spearman(values, predicted, group).value == pytest.approx(a @ b / (np.sqrt((a @ a) * (b @ b)) or 1))


@quick
@given(people)
def test_the_two_incidences_and_survival_sum_to_one(rows):
    entry, length, status, *_ = rows
    time, (event, competing) = entry + length, 1.0 * (status == [[1], [2]])
    risks = [
        cumulative_incidence(time, one, entry, other).risk for one, other in ((event, competing), (competing, event))
    ]
    steps = {s: np.mean((time == s)[(entry < s) & (time >= s)] & (status > 0)[(entry < s) & (time >= s)]) for s in time}
    survival = [np.prod([1 - step for s, step in steps.items() if s <= t]) for t in np.sort(time)]
    assert sum(risks) + survival == pytest.approx(1)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import adata_of, correlated
from sdaflow import analyse
from sdaflow.stats.survival import kaplan_meier, martingale_residuals

cohorts = st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=3, max_size=30).filter(
    lambda rows: any(event for _, event in rows)
)


@given(cohorts)
def test_weighted_residuals_follow_their_formula(rows):
    time, event = np.array(rows, float).T
    hazard = {s: event[time == s].sum() / (time >= s).sum() for s in set(time[event == 1])}
    expected = [e * np.cos(t) - sum(np.cos(s) * step for s, step in hazard.items() if s <= t) for t, e in rows]
    np.testing.assert_allclose(martingale_residuals(time, event, np.cos(time)), expected, atol=1e-12)


@given(cohorts)
def test_kaplan_meier_matches_scipy(rows):
    time, event = np.array(rows, float).T
    curve = stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf
    before, after = kaplan_meier(time, event)
    np.testing.assert_allclose([before, after], [curve.evaluate(time - 0.5), curve.evaluate(time)], atol=1e-12)


@pytest.fixture(scope="module")
def stored_longer():
    """p0 tracks the length of follow-up, p50 the hazard."""
    values, rng = correlated(100, 300), np.random.default_rng(0)
    time, limit = rng.exponential(np.exp(-values[50])), np.exp(1.5 * values[0] + 0.3 * rng.standard_normal(300))
    return adata_of(values, time=np.minimum(time, limit), alive=(time > limit).astype(int))


OUTCOME = {"time": "time", "event": "alive", "event_value": 0}


@pytest.mark.parametrize("keys", [{}, {"basis": "spline"}, {"slices": [0.2, 1]}])
def test_a_probe_that_tracks_follow_up_is_neither_selected_nor_associated(stored_longer, keys):
    probes = analyse(stored_longer, OUTCOME, groups=[], **keys).probes
    assert probes["selected"]["p50"]
    assert probes["p_value"]["p0"] > 0.01 and probes["marginal_q_value"]["p0"] > 0.1


def test_the_published_method_selects_it_and_warns(stored_longer):
    with pytest.warns(UserWarning, match="length of follow-up"):
        assert analyse(stored_longer, OUTCOME, method="published").probes["selected"]["p0"]


def test_the_users_event_column_is_kept_so_that_a_reanalysis_agrees(stored_longer):
    first = analyse(stored_longer, OUTCOME, groups=[])
    assert first.adata.obs["alive"].tolist() == stored_longer.obs["alive"].tolist()
    assert first.variables["alive"].tolist() == (1 - stored_longer.obs["alive"]).tolist()
    assert analyse(first.adata, OUTCOME, groups=[]).probes["effect"].equals(first.probes["effect"])

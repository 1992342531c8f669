"""Each finding's summary over pooled cohorts, its verdict in replication cohorts, and the cohorts' characteristics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import sdaflow
from helpers import adata_of
from sdaflow.io.h5ad import write_adata
from sdaflow.stats.replication import combined_test, verdict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEAN = {"groups": [], "answers": []}


def cohort(seed, n=150, effects=(1.0, 1.0), spread=1.0):
    """The probes p0 and p1 act, each for a unit of its values."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((40, n))
    values[0] *= spread
    y = effects @ values[:2] + rng.standard_normal(n)
    columns = {"y": y, "ill": np.where(y > 0, "yes", "no"), "other": y + rng.standard_normal(n)}
    adata = adata_of(values + 8, **columns, age=rng.normal(60, 10, n).round(), sex=rng.choice(["f", "m"], n))
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def replicated(results, *cohorts):
    for at, adata in enumerate(cohorts):
        results = sdaflow.replicate(results, adata, f"r{at}")
    return results


def of_probe(results, probe):
    finding = results.findings.set_index("lead_probe").loc[probe]
    return finding, results.effects[results.effects["finding_id"] == finding["finding_id"]].set_index("cohort")


@pytest.fixture(scope="module")
def results():
    return sdaflow.analyse(cohort(0), "y", **LEAN)


def test_the_combined_row_is_a_random_effects_summary_of_the_rows_beside_it(tmp_path):
    first = sdaflow.analyse(cohort(0, 250), "ill", covariates="age", **LEAN)
    both = replicated(first, *(cohort(at + 1, 120, (size, 1)) for at, size in enumerate([0.3, 1, 1.6])))
    finding, rows = of_probe(both, "p0")
    own, combined = rows[rows["role"] == "replication"], rows.loc["replication"]
    expected = combine_effects(np.log(own["estimate"].to_numpy()), own["standard_error"].to_numpy() ** 2, "dl")
    assert expected.tau2 > 0 and list(rows["role"]) == ["study", *["replication"] * 3, "combined"]
    assert np.log(combined[["estimate", "low", "high"]].to_numpy(float)) == pytest.approx(
        [expected.mean_effect_re, *expected.conf_int()[1]]
    )
    assert [*own["weight"], combined["i_squared"]] == pytest.approx([*expected.weights_rel_re, expected.i2])
    assert (combined["samples"], combined["verdict"], combined["class"]) == (360, "holds", "yes")
    assert (finding["replication_estimate"], finding["replication_verdict"]) == (combined["estimate"], "holds")
    write_adata(tmp_path / "results.h5ad", both.adata)
    stored = sdaflow.read_results(tmp_path / "results.h5ad").effects
    pd.testing.assert_frame_equal(stored.astype(both.effects.dtypes), both.effects)  # pandas 3 reads text as `str`


def test_small_cohorts_say_nothing_alone_and_hold_together(results):
    finding, rows = of_probe(replicated(results, *(cohort(at + 1, 14, (0.7, 1)) for at in range(8))), "p0")
    assert (rows["verdict"] == "too small to say").sum() >= 3
    assert finding["replication_verdict"] == "holds" and finding["replication_adds"]
    assert finding["holds_in"] == ";".join(rows.index[(rows["role"] == "replication") & (rows["low"] > 0)])


def test_a_large_cohort_without_the_effect_contradicts_it(results):
    both = replicated(results, cohort(1, 300, (0, 1)))
    assert [of_probe(both, probe)[0]["replication_verdict"] for probe in ("p0", "p1")] == ["contradicted", "holds"]
    assert list(both.effects["cohort"].unique()) == ["first", "r0"]


def test_a_finding_can_hold_on_its_own_and_add_nothing(results):
    second = cohort(1, 300, (0, 1))
    second.X[:, 0] += second.X[:, 1] - 8
    finding, rows = of_probe(replicated(results, second), "p0")
    assert (finding["holds_in"], finding["replicated_in"]) == ("r0", "")
    assert rows.loc["r0", "low"] > 0.3 and abs(rows.loc["r0", "partial_correlation"]) < 0.15


def test_the_combined_rows_give_way_to_a_cohort_of_their_name(results):
    both = sdaflow.replicate(sdaflow.replicate(results, cohort(1)), cohort(2)[:, 1:].copy())
    rows = of_probe(both, "p0")[1]
    assert list(rows.index) == ["first", "replication", "replication_2", "replication (combined)"]
    assert list(rows["verdict"]) == ["", "holds", "not measured", "holds"] and list(rows["weight"][1:3]) == [1, 0]


def test_a_cohort_with_two_outcomes_is_tested_twice_and_counted_once(results):
    second = cohort(1)
    with pytest.warns(UserWarning, match="people of the cohort 'r0' again, with another outcome"):
        both = sdaflow.replicate(replicated(results, second), second, "again", columns={"y": "other"})
    finding, rows = of_probe(both, "p0")
    assert list(rows["verdict"][1:]) == ["holds"] * 3 and list(rows["weight"][1:3]) == [1, 0]
    assert rows.loc["replication", "samples"] == 150 and finding["replicated_in"] == finding["holds_in"] == "r0"
    assert rows.loc["replication", "adds_q_value"] == pytest.approx(max(rows.loc["r0", "adds_q_value"], 1e-300))


@pytest.mark.parametrize(
    ("keys", "differs", "scale"), [({"spread": 3}, False, "unit"), ({"effects": (3, 1)}, True, "standard deviation")]
)
def test_another_spread_of_a_probe_is_no_other_effect(keys, differs, scale):
    pooled = sdaflow.analyse({"a": cohort(0), "b": cohort(1, **keys)}, "y", **LEAN)
    finding, rows = of_probe(pooled, "p0")
    assert (finding["heterogeneity_p_value"] < 0.05, finding["heterogeneity_for"]) == (differs, scale)
    assert (finding["i_squared"] > 0.9) == differs and rows["estimate"]["b"] > 2 * rows["estimate"]["a"]
    assert finding["summary_estimate"] == pytest.approx(rows["weight"] @ rows["estimate"])
    assert rows["probe_sd"]["b"] == pytest.approx(keys.get("spread", 1), rel=0.15)


def test_the_characteristics_are_those_of_each_cohort_by_outcome():
    cohorts = {"a": cohort(0, 80), "b": cohort(1, 60), "r0": cohort(2, 50)}
    pooled = sdaflow.analyse({name: cohorts[name] for name in "ab"}, "ill", covariates="age", **LEAN)
    table = replicated(pooled, cohorts["r0"]).characteristics.set_index(["cohort", "group", "variable", "level"])
    for name, adata in cohorts.items():
        ill = adata.obs[adata.obs["ill"] == "yes"]
        age, women = table.loc[name, "ill = yes", "age", ""], table.loc[name, "ill = yes", "sex", "f"]
        assert list(age[["lower_quartile", "median", "upper_quartile"]]) == list(ill["age"].quantile([0.25, 0.5, 0.75]))
        assert women["summary"] == f"{(ill['sex'] == 'f').sum()} ({(ill['sex'] == 'f').mean():.0%})"
        assert table.loc[(name, "all", "samples", ""), "count"] == adata.n_obs


@given(*[st.floats(-3, 3)] * 2, *[st.floats(0.01, 2)] * 2)
def test_a_verdict_agrees_with_its_intervals_in_either_direction(estimate, again, reach, second_reach):
    first, second = estimate + reach * np.array([0, -1, 1]), again + second_reach * np.array([0, -1, 1])
    found = verdict(first, second)
    assert found == verdict(-first[[0, 2, 1]], -second[[0, 2, 1]])
    assert (found == "holds") == (np.sign(estimate) * np.sign(second[1:]) > 0).all()
    assert found != "contradicted" or second[2] < first[1] or second[1] > first[2]


def test_the_combined_test_is_stouffers():
    p_values, df = np.array([0.04, 0.3, 0.6]), np.array([100.0, 20, 10])
    expected = stats.combine_pvalues(p_values, "stouffer", np.sqrt(df)).pvalue
    assert combined_test(np.full(3, 0.2), p_values, df) == pytest.approx((0.2, expected))

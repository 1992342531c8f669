"""Effects that differ between groups: `subgroups`, `modified_by`, and the warning that points to it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import sdaflow
from helpers import adata_of, cohort_of, correlated
from sdaflow.cohort.checks.design import differing_effects
from sdaflow.config.analysis import Question
from sdaflow.errors import InputError
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.survival import Survival
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.pipeline.subgroups import Subgroups
from sdaflow.report.page import write_report
from sdaflow.stats.interactions import group_effects, interaction_p_value
from sdaflow.stats.scores import indicators

N = 200
LEAN = {"groups": [], "answers": [], "threads": 1}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trial():
    """No random generator, so that R can be given the same numbers."""
    at = np.arange(1.0, 151)
    value, age, group, chance = 1.4 * np.sin(at * at), np.cos(3 * at), at % 3, (at * 0.6180339887) % 1
    level = value * (0.3 + 0.5 * group) + 0.4 * age
    time = np.ceil(20 * -np.log(chance) * np.exp(-level)) / 20
    columns = {"y": level + (1 + group) * (2 * chance - 1), "case": chance < expit(level), "event": at % 5 > 0}
    return pd.DataFrame(
        {"value": value, "age": age, "group": group, "entry": at % 4 / 8, "time": at % 4 / 8 + time} | columns
    )


# R 4: each group's slope in ~ age + factor(group) / value, its standard error, and the p-value of value:group in
# ~ age + value * group. The errors of lm are HC2, and coxph has strata(group).
IN_R = {
    "lm": ([0.30069, 1.1031, 1.60557], [0.0856208, 0.15911, 0.279023], 2.3931e-06),
    "glm": ([0.419739, 0.787927, 1.20096], [0.278105, 0.322769, 0.382723], 0.093768),
    "coxph": ([0.314027, 1.31929, 1.81673], [0.16176, 0.240959, 0.326131], 2.3518e-06),
}


@pytest.mark.parametrize("kind", IN_R)
def test_estimates_and_tests_are_those_of_r(kind):
    table = trial().astype(float)
    value, age, group, entry, time, y, case, event = table.to_numpy().T
    outcome = {"lm": Ordered(y), "glm": Classes(case), "coxph": Survival(time, event, entry)}[kind]
    effects = group_effects(outcome, value, indicators(group), age[None])
    estimates, errors, p_value = IN_R[kind]
    np.testing.assert_allclose([effect.estimate for effect in effects], estimates, rtol=1e-4)
    np.testing.assert_allclose([effect.error for effect in effects], errors, rtol=1e-4)
    found = interaction_p_value(outcome, value, group[None], age[None])
    assert p_value < found < 10 * p_value if kind == "lm" else found == pytest.approx(p_value, rel=1e-3)


@pytest.mark.parametrize("kind", ["numbers", "classes", "survival"])
def test_without_a_difference_the_test_keeps_its_level(kind):
    """A strong effect, and groups of unequal size, level and noise. The standard error is .025."""
    rng, group, p_values = np.random.default_rng(0), np.repeat([0, 1, 2], [20, 40, 100]), []
    for _ in range(150):
        value = rng.standard_normal(len(group))
        level = value + 0.5 * (group - 1)
        outcome = {
            "numbers": Ordered(level + (3 - group) * rng.standard_normal(len(group))),
            "classes": Classes(1.0 * (rng.random(len(group)) < expit(level))),
            "survival": Survival(rng.exponential(np.exp(-level)), 1.0 * (rng.random(len(group)) < 0.7)),
        }[kind]
        p_values.append(interaction_p_value(outcome, value, indicators(group)[1:], np.empty((0, len(group)))))
    assert 0.03 <= np.mean(np.array(p_values) <= 0.1) <= 0.15


@settings(max_examples=40)
@given(st.lists(st.one_of(st.floats(-1e6, 1e6), st.integers(0, 3), st.just(np.nan)), min_size=1, max_size=40))
def test_numbers_are_cut_in_their_order_into_groups_with_distinct_names(numbers):
    groups, numbers = Subgroups.of(pd.Series(numbers, dtype=float, name="x")), np.array(numbers, float)
    assert ((groups.codes < 0) == np.isnan(numbers)).all() and groups.sizes.all()
    assert len(set(groups.labels)) == len(groups.labels) <= 5
    assert (np.diff(groups.codes[np.argsort(numbers)][: groups.sizes.sum()]) >= 0).all()


def study(seed=0, **columns):
    """p0 acts in everyone, p30 in women alone, and p50 raises `crossed` in carriers and lowers it in the others."""
    rng, x = np.random.default_rng([seed, 1]), correlated(60, N, seed)
    sex, apoe, age = np.array(["f", "m"])[np.arange(N) % 2], rng.binomial(2, 0.3, N), rng.normal(70, 8, N).round(1)
    noise = rng.standard_normal(N)
    outcomes = {"y": x[0] + 1.5 * x[30] * (sex == "f") + noise, "crossed": x[0] + x[50] * (apoe - 0.6) + noise}
    return adata_of(x, sex=sex, APOE4=apoe, age=age, **outcomes, **columns)


def test_subgroups_describe_the_findings_without_changing_them(tmp_path):
    adata = study(centre=["a"] * 3 + ["b"] * 95 + ["c"] * 95 + [""] * 7)
    results = sdaflow.analyse(adata, "y", subgroups=["SEX", "age", "APOE4", "centre"], **LEAN)
    pd.testing.assert_frame_equal(results.findings, sdaflow.analyse(adata, "y", **LEAN).findings)
    leads = results.findings.set_index("finding_id")["lead_probe"]
    table = results.subgroups.assign(probe=lambda it: it["finding_id"].map(leads)).set_index(["probe", "column"])
    assert set(table.index[table["interaction_q_value"] <= 0.01]) == {("p30", "sex")}
    own = table.loc["p30"]
    women, men = own.loc["sex"].itertuples()
    assert (women.value, women.samples) == ("f", 100) and women.low > 1.5 and men.low < 0 < men.high
    assert list(own.loc["APOE4", "value"]) == ["0", "1", "2"] and own.loc["age", "samples"].between(60, 73).all()
    assert list(own.loc["centre", "samples"]) == [3, 95, 95] and list(own.loc["centre", "low"].isna()) == [1, 0, 0]
    assert {"subgroup_too_small", "subgroup_unknown", "effect_differs"} <= {note.code for note in results.account}
    write_report(results, "a", tmp_path / "page.html", tmp_path / "figures")
    assert "p30 by sex" in (tmp_path / "page.html").read_text() and (tmp_path / "figures/subgroups_F1.svg").exists()


def test_a_modifier_of_numbers_is_found_with_its_effect_at_each_value(tmp_path):
    results = sdaflow.analyse(study(), "crossed", modified_by="apoe4", threads=1, self_check=True, self_check_runs=4)
    first = results.findings.iloc[0]
    assert (
        first["lead_probe"] == "p50"
        and first["low"] < 2**0.5 < first["high"]
        and "p0" not in set(results.findings["lead_probe"])
    )
    assert first["unit"] == "difference in crossed (for one more in APOE4)"
    own = results.subgroups.query("finding_id == 'F1'")
    assert list(np.sign(own["estimate"])) == [-1, 1, 1] and (own["interaction_q_value"] == first["q_value"]).all()
    assert results.prediction.empty and results.self_check["passed"] and results.associations["probe_id"][0] == "p0"
    write_report(results, "a", tmp_path / "page.html", tmp_path / "figures")
    assert "because their effect differs by APOE4" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("column", "order", "unit"),
    [
        (["drug", "placebo"] * 100, ["placebo", "drug"], "arm = drug against placebo"),
        (pd.Categorical(["on", "off"] * 100, ["on", "off"]), ["on", "off"], "arm = off against on"),
        ([1, 0] * 100, ["0", "1"], "arm = 1 against 0"),
        (pd.Categorical(list("HLHM") * 50, list("LMH"), ordered=True), list("LMH"), "for one more in arm"),
    ],
)
def test_the_groups_have_the_order_of_an_outcomes_classes(column, order, unit):
    results = sdaflow.analyse(study(arm=column), "y", modified_by="arm", **LEAN)
    first, own = results.findings.iloc[0], results.subgroups.query("finding_id == 'F1'")
    assert list(own["value"]) == order and first["unit"] == f"difference in y ({unit})"
    assert np.sign(first["estimate"]) == np.sign(first["effect"]) == np.sign(np.diff(own["estimate"]).sum())


def test_each_outcome_of_a_scan_weighs_the_groups_for_itself():
    adata = study()
    adata.obs["noisy"] = np.random.default_rng(7).standard_normal(N) * np.where(adata.obs["sex"] == "f", 5, 1)
    both, alone = (sdaflow.scan(adata, names, modified_by="sex", **LEAN) for names in (["noisy", "y"], ["y"]))
    assert both.outcomes["p_value"][0] == alone.outcomes["p_value"][0] and both.findings["lead_probe"][0] == "p30"


def test_a_replication_cohort_tests_the_difference_and_needs_the_column():
    results, second = sdaflow.analyse(study(), "y", modified_by="sex", **LEAN), study(1)
    second.obs_names = "B" + second.obs_names
    assert sdaflow.replicate(results, second, "b").findings["replicated_in"][0] == "b"
    second.obs["y"] = second.X[:, 30] * -2 + np.random.default_rng(0).standard_normal(N)
    assert sdaflow.replicate(results, second, "b").findings["replicated_in"][0] == ""
    del second.obs["sex"]
    with pytest.warns(UserWarning, match="it has no 'sex', which `modified_by` names"):
        assert sdaflow.replicate(results, second, "b").replication.empty


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"subgroups": ["sexx"]}, "sexx.*'sex'"),
        ({"subgroups": ["y"]}, "the outcome itself"),
        ({"subgroups": ["code"]}, "100 groups"),
        ({"modified_by": "sexx"}, "sexx.*'sex'"),
        ({"modified_by": "arms"}, "has 4 without an order"),
        ({"modified_by": "rare"}, "at least 10 samples in each group, and there are 6 where 'rare' is not no"),
        ({"modified_by": "sex", "matched_by": "code"}, "differs within the matched sets"),
        ({"modified_by": "sex", "panel": 3}, "`panel` predicts the outcome"),
        ({"modified_by": "sex", "answers": ["prediction"]}, "`answers: prediction` predicts"),
        ({"modified_by": "sex", "method": "published"}, "in the trend alone"),
    ],
)
def test_what_cannot_be_made_valid_is_refused(keys, message):
    adata = study(arms=list("abcd") * 50, rare=["yes"] * 6 + ["no"] * 194, code=[f"c{at // 2}" for at in range(N)])
    with pytest.raises(InputError, match=message):
        sdaflow.analyse(adata, "y", **LEAN | keys)


def test_the_warning_names_the_key_whatever_the_column_is_called():
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        sdaflow.analyse(study(), "crossed", covariates=["APOE4", "sex", "age"], **LEAN)
    (text,) = (str(warning.message) for warning in raised if "differs by" in str(warning.message))
    assert "'p50'" in text and "`modified_by: APOE4`" in text


@pytest.mark.parametrize("kind", ["numbers", "classes", "survival"])
def test_a_strong_shared_effect_in_unlike_groups_seldom_draws_a_warning(kind):
    group, x, warned = np.arange(N) < 60, correlated(60, N), []
    for rng in map(np.random.default_rng, range(10)):
        level = 2 * x[rng.integers(60)] + 1.5 * group
        columns = {
            "numbers": {"y": level + (0.3 + 3 * group) * rng.standard_normal(N)},
            "classes": {"y": rng.random(N) < expit(level)},
            "survival": {"time": rng.exponential(np.exp(-level)), "event": rng.random(N) < 0.7},
        }[kind]
        cohort = cohort_of(x, group=group, **columns)
        question = Question("y" if "y" in columns else {name: name for name in columns}, covariates=["group"])
        warned.append(differing_effects(cohort, slice_outcome(cohort, question)))
    assert sum(map(bool, warned)) <= 1  # its level is .01, and 300 such outcomes of two classes drew 2

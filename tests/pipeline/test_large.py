"""Cohorts of over 1,500 samples, from the matrix to the tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdaflow
from helpers import adata_of, correlated, scores_of
from sdaflow.stats import programs
from sdaflow.stats.design import covariate_axes, make_design, new_axes
from sdaflow.stats.groups import module_labels

N, PLANTED = 2000, {"p0", "p15", "p30"}


@pytest.fixture(scope="module")
def cohort():
    rng, values = np.random.default_rng(3), correlated(50, N)
    age = rng.standard_normal(N)
    values[40] += 0.5 * age**2  # a curve that the covariate's straight line leaves in
    risk = 0.4 * (values[0] - values[15] + values[30]) + age
    onset, followed = rng.exponential(size=N) / np.exp(risk), rng.uniform(0.05, 0.15, N)
    y = risk + rng.standard_normal(N)
    columns = {"years": np.minimum(onset, followed), "event": (onset < followed).astype(int), "age": age, "y": y}
    columns |= {"most": np.where(np.arange(N) < 100, np.nan, y), "few": np.where(np.arange(N) < 400, y, np.nan)}
    return adata_of(values, grade=np.array(list("abc"))[np.digitize(y, [-1, 1])], **columns)


@pytest.mark.parametrize("outcome", [{"time": "years", "event": "event"}, "grade"])
@pytest.mark.parametrize("neighbours", ["auto", 20])
def test_either_path_finds_the_planted_probes(cohort, outcome, neighbours):
    keys = {"covariates": ["age"], "neighbours": neighbours, "answers": ["signals", "programs"], "threads": 1}
    results = sdaflow.analyse(cohort, outcome, **keys)
    assert set(results.probes.index[:3]) == set(results.findings["lead_probe"][:3]) == PLANTED
    assert set(results.signals["lead_probe"][:3]) == PLANTED
    assert results.probes["p_value"]["p40"] > 0.01 and "p40" not in set(results.signals["lead_probe"])


def test_where_neither_dimension_is_small_the_screened_lasso_keeps_level_and_power():
    rng, values = np.random.default_rng(1), correlated(1200, 1600, seed=2)
    y = 0.3 * values[:400:20].sum(axis=0) + rng.standard_normal(1600)
    keys = {"outcome_set": "lasso", "neighbours": 20, "threads": 1}
    probes = sdaflow.sda(adata_of(values, y=y), "y", **keys)
    planted = probes.index.isin([f"p{at}" for at in range(0, 400, 20)])
    assert probes["selected"][planted].all() and probes["selected"][~planted].sum() <= 5
    assert stats.kstest(probes["p_value"][~planted], "uniform").statistic < 0.06


def test_modules_of_very_many_samples_are_drawn_on_some_of_them():
    design = make_design(correlated(60, 6000, loading=1.3), transform="tempered")
    assert all(np.array_equal(pd.factorize(own)[0], np.arange(60) // 10) for own in module_labels(design))


def test_a_scan_takes_each_outcomes_samples_out_of_the_whole(cohort):
    scan = sdaflow.scan(cohort, ["y", "most", "few"], covariates=["age"], threads=1)
    for name in ("y", "most", "few"):
        found = scan.findings.query("outcome == @name").set_index("lead_probe")[:3]
        alone = sdaflow.analyse(cohort, **scan.keys_for(name), answers=[], threads=1).findings.set_index("lead_probe")
        assert set(found.index) == PLANTED
        np.testing.assert_allclose(found["effect"], alone["effect"][found.index], atol=0.03 if name == "few" else 0.003)


@pytest.mark.parametrize("design", ["plain", "strata", "pool"])
def test_a_tall_scan_gives_every_answer_as_the_analysis_does(cohort, design):
    adata, rng = cohort.copy(), np.random.default_rng(0)
    adata.obs["site"], adata.obs["had"] = rng.choice(list("abc"), N), (rng.random(N) < 0.05).astype(int)
    values = correlated(50, 300, seed=9)
    y = 0.4 * (values[0] - values[15] + values[30]) + rng.standard_normal(300)
    second = adata_of(values, most=y, site=rng.choice(list("abc"), 300))
    second.obs_names = [f"other {at}x" for at in range(300)]
    cohorts = {"a": adata[:1200].copy(), "b": adata[1200:].copy()} if design == "pool" else adata
    keys = {"answers": ["signals", "programs", "prediction"], "subgroups": ["site"], "threads": 1}
    keys |= {"strata": "site", "covariates": ["age"]} if design == "strata" else {}
    outcomes = ["most", {"ill": {"time": "years", "event": "event", "subset": {"had": 0}}}]
    with pytest.warns(UserWarning, match="'second' is skipped"):
        scan = sdaflow.scan(cohorts, outcomes, replication={"second": second}, **keys)
    for name in ("most", "ill"):
        alone = sdaflow.analyse(cohorts, **keys | scan.keys_for(name))
        ours, theirs = scan.findings.query("outcome == @name"), alone.findings
        ours, theirs = (
            it.query("level != 'program'").set_index("lead_probe").loc[list(PLANTED)] for it in (ours, theirs)
        )
        np.testing.assert_allclose(ours["effect"], theirs["effect"], atol=0.005)
        np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=0.01)
        predicted = scan.prediction.query("outcome == @name")["value"][: len(alone.prediction)]
        np.testing.assert_allclose(predicted, alone.prediction["value"], atol=0.01)
        assert len(scan.subgroups.query("outcome == @name")) >= 9
    assert (scan.findings.query("outcome == 'most'")["holds_in"][:3] == "second").all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_program_in_a_scan_has_the_effect_that_it_has_in_an_analysis(sign):
    rng, values = np.random.default_rng(1), correlated(200, N, block=50, loading=0.5)
    y = sign * 0.4 * values[:50].mean(axis=0) + rng.standard_normal(N)
    adata, keys = adata_of(values, y=np.where(np.arange(N) < 100, np.nan, y)), {"groups": [], "threads": 1}
    found = sdaflow.scan(adata, "y", **keys), sdaflow.analyse(adata, "y", answers=["programs"], **keys)
    in_scan, alone = (one.findings.query("level == 'program'").iloc[0] for one in found)
    assert in_scan["estimate"] == pytest.approx(alone["estimate"], rel=0.1)
    assert in_scan["estimate"] * in_scan["effect"] > 0 and abs(alone["estimate"]) > 0.1


def test_programs_keep_their_level_where_a_covariate_sets_the_spread_of_both():
    rng, raised, plain = np.random.default_rng(0), [], []
    for _ in range(10):
        age = rng.standard_normal(N)
        covariates, ill = covariate_axes(age[None]), rng.random(N) < stats.norm.cdf(1.5 * age - 2)
        values = new_axes(rng.standard_normal((20, N)) * np.exp(0.5 * age), covariates) * np.sqrt(N)
        scores = scores_of(ill.astype(float))
        raised += [*programs.association(values, covariates, scores).p_value]
        plain += [*programs.f_test_p_values(values / np.sqrt(N), covariates, scores, np.arange(N)[None])[0]]
    assert 0.04 < np.mean(np.array(raised) < 0.1) < 0.16 < np.mean(np.array(plain) < 0.1)

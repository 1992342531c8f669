"""Cohorts of over 1,500 samples, from the matrix to the tables."""

import numpy as np
import pytest
from scipy import stats

import sdaflow
from helpers import adata_of, correlated, scores_of
from sdaflow.stats import programs
from sdaflow.stats.design import covariate_axes, new_axes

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


def test_a_scan_takes_each_outcomes_samples_out_of_the_whole(cohort):
    scan = sdaflow.scan(cohort, ["y", "most", "few"], covariates=["age"], threads=1)
    for name in ("y", "most", "few"):
        found = scan.findings.query("outcome == @name").set_index("lead_probe")[:3]
        alone = sdaflow.analyse(cohort, **scan.keys_for(name), answers=[], threads=1).findings.set_index("lead_probe")
        assert set(found.index) == PLANTED
        np.testing.assert_allclose(found["effect"], alone["effect"][found.index], atol=0.03 if name == "few" else 0.003)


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

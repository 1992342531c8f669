import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sdaflow
from commands import command
from helpers import adata_of, correlated, write_study
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization
from sdaflow.validation.strata_studies import means_of, study_pool

SURVIVAL = {"time": "time", "event": "died"}
LEAN = {"groups": [], "answers": []}


def cohort(seed, n=70, own_effect=0):
    """p0 acts everywhere. The probes' scale and the outcome's level are the cohort's own."""
    rng, values = np.random.default_rng([seed, 1]), correlated(120, n, seed)
    age = rng.normal(60, 10, n)
    y = 1.2 * values[0] + own_effect * values[50] + age / 20 + rng.standard_normal(n)
    columns = {
        "y": y + seed,
        "age": age,
        "ill": np.where(y > np.quantile(y, 0.25 + 0.15 * seed), "yes", "no"),
        "stage": np.select([y < 2, y < 4], ["low", "mid"], "high"),
        "time": np.exp(-y / 2) * (1 + seed / 2),
        "died": rng.random(n) < 0.7,
    }
    adata = adata_of(values * rng.uniform(0.3, 2, (120, 1)) + rng.normal(8, 2, (120, 1)), **columns)
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def three(**keys):
    return {"a": cohort(1), "b": cohort(2, **keys), "c": cohort(3)}


@pytest.mark.parametrize(
    ("outcome", "keys"),
    [("y", {}), ("ill", {}), ("stage", {}), ("stage", {"levels": ["low", "mid", "high"]}), (SURVIVAL, {})],
)
def test_every_outcome_type_gets_every_answer(outcome, keys):
    results = sdaflow.analyse(three(), outcome, covariates="age", self_check=True, self_check_runs=4, **keys)
    best, measures = (
        results.findings.iloc[0],
        results.prediction.query("model == 'expression'").set_index("cohort")["value"],
    )
    assert best["lead_probe"] == "p0" and best["heterogeneity_p_value"] > 0.01 and not best["carried_by"]
    assert results.effects.query("finding_id == 'F1'")[["cohort", "samples"]].to_numpy().tolist() == [
        [name, 70] for name in "abc"
    ]
    assert measures["left-out"] == pytest.approx(measures[[f"left-out:{name}" for name in "abc"]].mean())
    assert measures["left-out"] > 0.7 and results.self_check["passed"]
    assert sdaflow.replicate(results, cohort(0), "d").findings["replicated_in"][0] == "d"


def test_a_cohorts_scale_and_level_change_nothing():
    moved = three()
    moved["b"].X, moved["b"].obs["y"] = 3 * moved["b"].X - 5, moved["b"].obs["y"] + 1
    plain, other = (sdaflow.analyse(cohorts, "y", **LEAN).probes.sort_index() for cohorts in (three(), moved))
    pd.testing.assert_frame_equal(plain[["effect", "spearman_rho"]], other[["effect", "spearman_rho"]], atol=1e-4)


def test_the_effects_are_regressions_and_one_cohort_can_carry_a_finding():
    results = sdaflow.analyse(three(own_effect=4), "y", covariates="age", **LEAN)
    finding = results.findings.set_index("lead_probe").loc["p50"]
    table = results.variables.assign(value=results.scores[finding["finding_id"]].to_numpy())
    assert finding["estimate"] == pytest.approx(
        sm.formula.ols("y ~ value + age * pooled_cohort", table).fit().params["value"]
    )
    fits = [sm.formula.ols("y ~ value + age", own).fit() for _, own in table.groupby("pooled_cohort", observed=True)]
    slopes, weights = np.array([(fit.params["value"], fit.bse["value"] ** -2) for fit in fits]).T
    assert results.effects[results.effects["finding_id"] == finding["finding_id"]][
        "estimate"
    ].tolist() == pytest.approx(slopes)
    q = weights @ (slopes - np.average(slopes, weights=weights)) ** 2
    assert finding["heterogeneity_p_value"] == pytest.approx(stats.chi2.sf(q, 2)) and finding["carried_by"] == "b"


def test_the_error_rate_holds_and_dividing_a_matrix_costs_little():
    cohort = normalize(Cohort.from_adata(adata_of(correlated(300, 210))), Normalization(scale="log"))
    rates = means_of(study_pool(cohort, 80, np.random.default_rng(0), ("noise", "six"))).xs("mean", axis=1, level=1)
    assert rates.loc["noise, pooled", "anything"] <= 0.16 and rates.loc["six, pooled", "fdr"] <= 0.12
    assert rates.loc["six, pooled", "power"] > max(0.9, rates.loc["six, undivided", "power"] - 0.05)


def test_a_cohort_that_cannot_join_is_named():
    cohorts = three()
    cohorts["b"].obs["ill"] = "yes"
    del cohorts["c"].obs["age"]
    with pytest.warns(UserWarning, match=r"'b' is left out of this analysis: 'ill' has 'yes' \(n = 70\)"):
        assert sdaflow.analyse(cohorts, "ill", **LEAN).adata.n_obs == 140
    with pytest.warns(UserWarning, match="'c' is left out of this analysis: it has no 'age'"):
        assert sdaflow.analyse(cohorts, "y", covariates="age", **LEAN).adata.n_obs == 140
    with pytest.raises(sdaflow.InputError, match="no cohort of the pool can join"):
        sdaflow.analyse(cohorts, "ill", covariates="age", **LEAN)


def test_shared_samples_are_refused_and_running_numbers_are_told_apart():
    cohorts = three()
    cohorts["c"].X[:30] = cohorts["b"].X[:30]
    cohorts["c"].X[30:] = cohorts["b"].X[30:] + np.random.default_rng(0).standard_normal((40, 120)) * 5
    with pytest.raises(sdaflow.InputError, match=r"'c': it shares \d+ of its samples with the cohort 'b'"):
        sdaflow.analyse(cohorts, "y", **LEAN)
    cohorts = three()
    for own in cohorts.values():
        own.obs_names = [f"S{at}" for at in range(70)]
    with pytest.warns(UserWarning, match="running numbers"):
        scores = sdaflow.analyse(cohorts, "y", **LEAN).scores
    assert scores.query("sample_id == 'S5'")["cohort"].tolist() == list("abc")


def test_costly_and_reversed_cohorts_are_warned_of():
    cohorts = three() | {"d": cohort(0)[:, :80].copy()}
    cohorts["c"].obs["y"] = 12 - cohorts["c"].obs["y"]
    with pytest.warns(UserWarning) as caught:
        sdaflow.analyse(cohorts, "y", groups=[], answers=["prediction"])
    told = " ".join(str(one.message) for one in caught)
    assert (
        "'d' lacks 40 of the first's probes, and alone costs 40" in told and "In 'c' the result points clearly" in told
    )


def test_the_workflow_recodes_a_pool_and_imports_only_what_is_new(here):
    def written(name, adata, **keys):
        Path(name).mkdir()
        write_study(Path(name), adata)
        return {"expression": f"{name}/matrix.tsv", "samples": f"{name}/sheet.csv", **keys}

    second = cohort(2)
    second.obs = second.obs.assign(sick=second.obs.pop("ill").map({"yes": 1, "no": 0}), plate=np.arange(70) % 2)
    pool = {
        "b": written(
            "b", second, columns={"ill": "sick"}, values={"ill": {"yes": 1, "no": 0}}, normalize={"batch": "plate"}
        )
    }
    analyses = {"a": {"outcome": "ill", "groups": [], "answers": ["prediction"], "self_check": False}}
    config = write_study(here, cohort(1), analyses, pool=pool, replication={"r": written("r", cohort(0))})
    command("sdaflow", "run", "study.yaml")
    results = sdaflow.read_results("results/a/results.h5ad")
    assert results.effects.query("finding_id == 'F1'")["cohort"].tolist() == ["first", "b", "r"]
    assert {"left-out", "left-out:first", "left-out:b", "r"} < set(results.prediction["cohort"])
    config["pool"]["c"] = written("c", cohort(3))
    Path("study.yaml").write_text(json.dumps(config))
    planned = command("sdaflow", "run", "study.yaml", "-n").text
    assert "cohort=c" in planned and "cohort=b" not in planned and "rule import_cohort" not in planned


def test_cohorts_of_one_class_each_are_refused_by_name():
    cohorts = {"a": cohort(1), "b": cohort(2)}
    cohorts["a"].obs["ill"] = "yes"
    with pytest.raises(sdaflow.InputError, match=r"every sample of 'a' has 'yes'.*Make 'b' the study's own"):
        sdaflow.analyse(cohorts, "ill", **LEAN)
    cohorts["b"].obs["ill"] = "no"
    with pytest.raises(
        sdaflow.InputError, match="told apart: every sample of 'a' has 'yes'; every sample of 'b' has 'no'"
    ):
        sdaflow.analyse(cohorts, "ill", **LEAN)


@pytest.mark.parametrize(("spread", "slope"), [(5, 1), (1, -1)])
def test_another_case_mix_gives_no_finding_and_hides_none(spread, slope):
    def aged(seed, spread, slope):
        rng = np.random.default_rng(seed)
        values, age = rng.standard_normal((24, 500)), 60 + 3 * spread * rng.standard_normal(500)
        values[:12] += slope * (age - 60) / 6
        adata = adata_of(values, y=slope * age / 6 + 0.3 * values[20] + rng.standard_normal(500), age=age)
        adata.obs_names = [f"{seed}-{at}x" for at in range(500)]
        return adata

    results = sdaflow.analyse({"a": aged(1, 1, 1), "b": aged(2, spread, slope)}, "y", covariates="age", **LEAN)
    of_age = results.probes.loc[[f"p{at}" for at in range(12)]]
    assert results.findings["lead_probe"][0] == "p20" and of_age["p_value"].min() > 0.05 / 12


@pytest.mark.parametrize(("samples", "warned"), [(8, [["b"]]), (20, [])])
def test_a_cohort_too_small_for_its_own_slopes_is_named(samples, warned):
    cohorts = {"a": cohort(1), "b": cohort(2, samples)}
    results = sdaflow.analyse(cohorts, "y", covariates=["age", "time", "died"], **LEAN)
    assert [list(note.items) for note in results.account if note.code == "slopes_shared"] == warned

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import CoxPHFitter
from scipy import stats

import sdaflow
from helpers import adata_of, correlated

KEYS = {"covariates": "age", "groups": [], "answers": ["programs", "prediction"]}


def cohort(seed, n=150):
    rng, values = np.random.default_rng([seed, 1]), correlated(160, n, seed, block=40)
    age = rng.normal(60, 10, n)
    y = values[:40].mean(axis=0) + 1.2 * values[100] + age / 20 + rng.standard_normal(n)
    stage = np.select([y < 2, y < 4], ["low", "mid/high"], "top")
    adata = adata_of(
        values, y=y, age=age, ill=1 * (y > 3), stage=stage, time=np.exp(-y), died=1 * (rng.random(n) < 0.7)
    )
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def reference(outcome, table):
    if outcome == "y":
        fit = sm.formula.ols("y ~ F1 + age", table).fit()
    elif outcome == "ill":
        fit = sm.formula.logit("ill ~ F1 + age", table).fit(disp=0)
    else:
        summary = CoxPHFitter().fit(table[["time", "died", "F1", "age"]], "time", "died").summary
        return summary.loc["F1", ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]].tolist()
    numbers = [fit.params["F1"], *fit.conf_int().loc["F1"]]
    return numbers if outcome == "y" else np.exp(numbers)


@pytest.mark.parametrize(
    ("outcome", "unit"), [("y", "y"), ("ill", "odds ratio"), ({"time": "time", "event": "died"}, "hazard ratio")]
)
def test_each_cohorts_effect_is_the_usual_fit_on_its_scores(outcome, unit):
    cohorts = {"first": cohort(1), "b": cohort(2)}
    results = sdaflow.replicate(sdaflow.analyse(cohorts["first"], outcome, **KEYS), cohorts["b"], "b")
    effects = results.effects.query("finding_id == 'F1'").set_index("cohort")[["estimate", "low", "high", "unit"]]
    for name, adata in cohorts.items():
        table = adata.obs.join(results.scores.query("cohort == @name").set_index("sample_id")["F1"])
        assert table["F1"].std(ddof=0) == pytest.approx(1) and table["F1"].corr(adata.to_df()["p100"]) > 0.99
        *numbers, told_unit = effects.loc[name]
        assert numbers == pytest.approx(list(reference(outcome, table)), rel=1e-3) and told_unit == unit
    assert results.findings.loc[0, list(effects)].tolist() == effects.loc["first"].tolist()
    assert "program" in set(results.findings["level"]) and results.findings["replicated_in"][0] == "b"


@pytest.fixture(scope="module")
def results():
    return sdaflow.analyse(cohort(1), "y", **KEYS)


def test_scores_are_out_of_fold_and_need_no_outcome(results):
    second, models = cohort(2), ["covariates", "expression", "both", "signature"]
    assert list(results.scores) == ["cohort", "sample_id", *models, *results.findings["finding_id"]]
    assert np.array_equal(results.scores["both"], results.adata.obsm["predicted_both"][:, 0])
    measured = sdaflow.replicate(results, second, "b").prediction.query("cohort == 'b'").set_index("model")["value"]
    y = second.obs.pop("y")
    scores = sdaflow.score(results, second, "b")
    assert [stats.spearmanr(scores[model], y).statistic for model in models] == pytest.approx(
        measured[models].tolist(), abs=1e-5
    )
    with pytest.warns(UserWarning, match="is scored, but"):
        stored = sdaflow.replicate(results, second, "b").scores
    pd.testing.assert_frame_equal(stored[150:].reset_index(drop=True), scores)


def test_what_cannot_be_scored_is_missing_and_a_handful_is_refused(results):
    second = cohort(2)[:, :100].copy()
    second.obs.loc["2-0x", "age"] = np.nan
    with pytest.warns(UserWarning, match="'p100'"):
        scores = sdaflow.score(results, second)
    assert scores["F1"].isna().all() and scores["both"].isna().tolist() == [True] + [False] * 149
    assert scores["expression"].notna().all()
    with pytest.raises(sdaflow.InputError, match=r"has 5 samples.*ranks each probe among"):
        sdaflow.score(results, second[:5].copy())


def test_three_classes_have_a_score_for_each_and_name_the_class_of_an_effect():
    results = sdaflow.analyse(cohort(1), "stage", **KEYS)
    assert {"both:low", "both:mid/high", "both:top"} < set(results.scores)
    assert results.findings["unit"][0] in ("odds ratio (low against the rest)", "odds ratio (top against the rest)")

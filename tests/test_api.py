import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import sdaflow
from helpers import planted_adata

PLANTED = {"p0", "p50", "p100"}


@pytest.fixture(scope="module")
def adata():
    return planted_adata(n=200)


def test_the_table(adata):
    before = adata.copy()
    table = sdaflow.sda(adata, outcome="y", seed=1, fdr=[0.05, 0.3])
    assert table.index.name == "probe_id" and set(table.index[:3]) == PLANTED
    assert list(table)[:9] == [
        "spearman_rho",
        "marginal_q_value",
        "tested",
        "effect",
        "statistic",
        "p_value",
        "q_value",
        "bh_q_value",
        "selected",
    ]
    assert table["q_value"].is_monotonic_increasing and table["selected"].equals(table["q_value"] <= 0.05)
    assert table["effect"]["p0"] > 0 > table["effect"]["p50"]
    assert np.array_equal(adata.X, before.X) and adata.obs.equals(before.obs) and not adata.uns


@pytest.mark.parametrize("method", ["calibrated", "published"])
def test_results_depend_on_the_seed_but_not_on_order_threads_or_storage(adata, method):
    table = sdaflow.sda(adata, "y", method=method, threads=1)
    shuffled = adata[:, ::-1].copy()
    shuffled.X = sparse.csr_matrix(shuffled.X)
    pd.testing.assert_frame_equal(
        sdaflow.sda(shuffled, "y", method=method, threads=3).loc[table.index], table, rtol=1e-6
    )
    assert not sdaflow.sda(adata, "y", method=method, seed=2)["knockoff_score"].equals(table["knockoff_score"])


def test_mistakes(adata):
    with pytest.raises(sdaflow.InputError, match="Did you mean 'covariates'"):
        sdaflow.sda(adata, "y", covariate=["sex"])
    with pytest.raises(sdaflow.InputError, match="Expected an AnnData"):
        sdaflow.sda(adata.to_df(), "y")


def test_the_selector_in_a_pipeline(adata):
    frame, y = adata.to_df().assign(constant=1.0), adata.obs["y"]
    pipeline = make_pipeline(sdaflow.SDASelector(fdr=0.02), LinearRegression())
    assert cross_val_score(pipeline, frame, y, cv=3).min() > 0.8
    selector = clone(pipeline).fit(frame, y)[0]
    assert set(selector.get_feature_names_out()) == PLANTED and selector.q_values_[-1] == 1


def test_the_selector_takes_classes_survival_and_covariates(adata):
    y = adata.obs["y"].to_numpy()
    survival = np.rec.fromarrays([np.arange(200) % 4 > 0, np.exp(y)], names="status,days")
    for outcome in (np.where(y > 0, "high", "low"), survival, np.c_[survival["days"], survival["status"]]):
        selector = sdaflow.SDASelector().fit(adata.X, outcome, covariates=adata.obs[["sex"]])
        assert {0, 50, 100} <= set(selector.get_support(indices=True))


def test_what_cannot_fit_in_memory_is_refused_with_the_amount(monkeypatch):
    monkeypatch.setattr("sdaflow.api.machine_mb", lambda: 100)
    with pytest.raises(sdaflow.InputError, match=r"120 samples and 200 probes need about [\d.]+ GB") as refused:
        sdaflow.analyse(planted_adata(), "y")
    assert "--resources" not in str(refused.value)


def test_a_key_whose_result_one_table_cannot_show_is_warned_of():
    for keys in ({"groups": "modules"}, {"self_check": True}):
        with pytest.warns(UserWarning, match=f"leaves out `{next(iter(keys))}`"):
            sdaflow.sda(planted_adata(), "y", outcome_set="lasso", **keys)


def test_the_cohort_goes_by_its_name():
    results = sdaflow.analyse(planted_adata(), "y", name="london", groups=[], answers=[], outcome_set="lasso")
    assert set(results.effects["cohort"]) == set(results.scores["cohort"]) == {"london"}

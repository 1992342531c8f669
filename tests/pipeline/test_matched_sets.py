import warnings

import numpy as np
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

import sdaflow
from helpers import adata_of, correlated
from sdaflow.cohort.cohort import Cohort
from sdaflow.outcomes.classes import Classes
from sdaflow.stats.design import Strata
from sdaflow.stats.permutations import stratified_orders
from sdaflow.stats.planting import Trial, permuted_outcome
from sdaflow.stats.prediction import draw_folds
from sdaflow.validation.strata_studies import means_of, study_pairs

SETS = 60


def matched(seed=0, size=2):
    """The sets differ far more than p0 does between a set's case and its controls."""
    rng, n = np.random.default_rng([seed, 1]), SETS * size
    sets, case = np.repeat(np.arange(SETS), size), np.resize(np.arange(size) == 0, n)
    values = correlated(150, n, seed) + 4 * correlated(150, SETS, seed + 100)[:, sets]
    values[0] += 2 * case + 8 * np.random.default_rng([seed, 2]).standard_normal(SETS)[sets]
    score = values[0] + 10 * rng.standard_normal(SETS)[sets] + rng.standard_normal(n)
    columns = {"y": case.astype(int), "pair": [f"m{at}" for at in sets], "age": rng.normal(60, 9, SETS)[sets]}
    adata = adata_of(values, **columns, score=score, time=np.exp(-score / 5), event=rng.random(n) < 0.8)
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


@pytest.mark.parametrize(
    ("outcome", "size"), [("y", 2), ("y", 3), ("score", 2), ({"time": "time", "event": "event"}, 3)]
)
def test_every_answer_compares_within_sets(outcome, size):
    results = sdaflow.analyse(
        matched(size=size), outcome, matched_by="pair", covariates="age", self_check=True, self_check_runs=4
    )
    assert results.findings["lead_probe"][0] == "p0" and results.self_check["passed"]
    measures = results.prediction.set_index("model")["value"]
    assert measures["covariates"] == (0 if outcome == "score" else 0.5) and measures["expression"] > 0.6
    again = sdaflow.replicate(results, matched(1, size), "b")
    assert again.findings["replicated_in"][0] == "b"


def test_too_many_sets_for_the_memory_are_refused_with_the_amount(monkeypatch):
    monkeypatch.setattr("sdaflow.io.limits.memory_bytes", lambda: 400_000)
    with pytest.raises(sdaflow.InputError, match=r"60 sets of 'pair' .* would need about 0.0 GB"):
        sdaflow.analyse(matched(), "y", matched_by="pair")


def test_the_effect_is_the_conditional_odds_ratio():
    adata = matched()
    results = sdaflow.analyse(adata, "y", matched_by="pair", groups=[], answers=[])
    fit = ConditionalLogit(
        adata.obs["y"].to_numpy(), results.scores[["F1"]].to_numpy(), groups=adata.obs["pair"].to_numpy()
    ).fit(disp=0, method="newton")
    assert np.log(results.findings["estimate"][0]) == pytest.approx(fit.params[0], rel=1e-3)
    assert "p0" not in set(sdaflow.analyse(adata, "y", groups=[], answers=[]).findings["lead_probe"])


def test_labels_swapped_within_pairs_find_nothing_and_predict_nothing():
    rates = means_of(study_pairs(Cohort.from_adata(matched()), "pair", "y", 400, np.random.default_rng(0), measured=15))
    assert rates.loc["swapped", ("anything", "mean")] <= 0.135  # the standard error is .015
    assert abs(rates.loc["swapped", ("measure", "mean")] - 0.5) < 0.06
    assert rates.loc["real", ("anything", "mean")] == 1


def test_folds_permutations_and_the_self_check_keep_to_the_sets():
    rng, sets = np.random.default_rng(0), np.random.default_rng(1).permutation(np.arange(60) // 3)
    outcome = Classes(rng.integers(2, size=60).astype(float), strata=Strata(sets, matched=True))
    assert len(np.unique([sets, draw_folds(outcome, rng)], axis=1).T) == 20
    orders = stratified_orders(outcome.targets(), np.full((1, 60), 60**-0.5), 20, rng, sets)
    assert (sets[orders] == sets).all() and (orders[1:] != orders[0]).mean() > 0.5
    x = rng.standard_normal((9, 60))
    permuted, _ = permuted_outcome(x, x, outcome.scores(outcome.values), Trial(0.2, 0), 1, 1)
    assert (np.bincount(sets, permuted.trend) == np.bincount(sets, outcome.values)).all() and (
        permuted.trend != outcome.values
    ).any()


def test_a_covariate_that_looks_like_a_pair_id_points_to_the_key():
    adata, lean = matched(), {"groups": [], "answers": ["prediction"]}
    adata.obs["number"], adata.obs["years"] = np.arange(120) // 2, np.random.default_rng(0).integers(30, 80, 120)
    with pytest.warns(UserWarning, match="is taken for that. Write `matched_by: pair`") as caught:
        assert sdaflow.analyse(adata, "y", covariates="pair", **lean).prediction["value"][0] == 0.5
    assert not [one for one in caught if "numeric" in str(one.message)]
    with pytest.warns(UserWarning, match="one slope. Write `matched_by: number`"):
        sdaflow.sda(adata, "y", covariates="number")
    with warnings.catch_warnings(record=True, action="always") as caught:
        sdaflow.sda(adata, "y", covariates="years")
    assert not [one for one in caught if "'years'" in str(one.message)]


@pytest.mark.parametrize(
    ("outcome", "sets", "message"),
    [("age", "pair", "never differs within a set"), ("y", "event", "has 2 sets"), ("y", "y", "names the outcome")],
)
def test_sets_that_cannot_be_compared_are_refused(outcome, sets, message):
    with pytest.raises(sdaflow.InputError, match=message):
        sdaflow.sda(matched(), outcome, matched_by=sets)


def test_a_sample_that_lost_its_partner_is_left_out():
    adata = matched()
    adata.obs["score"] = adata.obs["score"].where(np.arange(120) != 3)
    results = sdaflow.analyse(adata, "score", matched_by="pair", groups=[], answers=[])
    assert [note.items for note in results.account if note.reason == "alone in its pair"] == [["0-2x"]]

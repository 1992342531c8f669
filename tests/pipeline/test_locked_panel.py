"""From the keys `panel` and `compare` to the scores of new samples."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import sdaflow
from helpers import adata_of, correlated
from sdaflow.cohort.locked_panel import LockedPanel
from sdaflow.errors import InputError
from sdaflow.io.h5ad import write_adata
from sdaflow.report.page import write_report
from sdaflow.stats import prediction

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ACTING = {"p0": 1, "p20": -1, "p40": 1}


@pytest.fixture(autouse=True, scope="module")
def two_repeats():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prediction, "MAX_REPEATS", 2)
        yield


def people(n=150, seed=0, level=8.0):
    """Three probes and the age act on every outcome."""
    values, rng = correlated(60, n, seed), np.random.default_rng([seed, 1])
    age = rng.normal(60, 8, n).round()
    eta = values[0] - values[20] + values[40] + (age - 60) / 10
    ends = rng.exponential(1 / np.array([np.full(n, 0.1), 0.15 * np.exp(0.6 * eta), np.full(n, 0.1)]))
    adata = adata_of(
        level + values / 2,
        ill=np.where(eta + rng.logistic(size=n) > 0, "yes", "no"),
        y=20 + eta + rng.standard_normal(n),
        time=ends.min(axis=0),
        exit=age + ends.min(axis=0),
        status=np.array(["alive", "relapse", "died"])[ends.argmin(axis=0)],
        age=age,
        sex=rng.choice(["f", "m"], n),
    )
    adata.obs_names = [f"person-{seed}-{at}" for at in range(n)]
    adata.var["gene_symbol"] = [f"GENE{at // 2}" for at in range(60)]
    return adata


def analysed(adata, outcome="ill", **keys):
    return sdaflow.analyse(adata, outcome, groups=[], answers=[], knockoffs=10, threads=1, **keys)


def rows(results, cohort="cross-validation"):
    return results.prediction.set_index(["cohort", "model"]).loc[cohort]


def note(results, code):
    return next(it for it in results.account if it.code == code)


@pytest.fixture(scope="module")
def study():
    compare = {"truth": ACTING, "noise": ["GENE5", "GENE27", "ABSENT"]}
    return analysed(people(), covariates=["age", "sex"], panel=5, compare=compare)


@pytest.fixture(scope="module")
def replicated(study):
    return sdaflow.replicate(sdaflow.replicate(study, people(400, 1), "same"), people(80, 2, level=3), "other")


@pytest.fixture
def stored(study, tmp_path):
    LockedPanel.from_dict(study.locked_panel).write(tmp_path / "panel.json")
    return tmp_path / "panel.json"


def test_the_panel_finds_what_acts_and_changes_no_other_model(study):
    assert set(ACTING) <= set(study.panel["probe_id"]) and len(study.panel) == 5
    member = study.panel.set_index("probe_id").loc["p20"]
    assert member["weight"] < 0 and member["chosen_share"] > 0.7
    assert all(20 < int(name[1:]) < 30 for name in member["stand_ins"].split(";"))
    assert rows(study).loc["panel", "value"] == pytest.approx(study.panel_sizes.set_index("size").loc[5, "value"])
    plain = sdaflow.analyse(people(), "ill", covariates=["age", "sex"], groups=[], answers=["prediction"], threads=1)
    pd.testing.assert_frame_equal(study.prediction[list(plain.prediction)][:4], plain.prediction)
    assert plain.panel.empty and not plain.locked_panel and "risk" not in plain.scores


def test_gains_and_differences_agree_with_the_figures_beside_them(study, replicated):
    for own in (rows(study), rows(replicated, "same")):
        value = own["value"]
        for model in ("both", "panel_with_covariates"):
            assert own.loc[model, "gain"] == pytest.approx(value[model] - max(value["covariates"], 0.5))
        assert own.loc["noise", "difference"] == pytest.approx(value["noise"] - value["panel"])
        assert own.loc["noise", "difference_high"] < 0 < own.loc["truth", "difference_high"]
    new = people(400, 1)
    truth = roc_auc_score(new.obs["ill"], new.to_df()[list(ACTING)] @ pd.Series(ACTING))
    assert rows(replicated, "same").loc["truth", "value"] == pytest.approx(truth, abs=1e-4)
    assert note(study, "signature_genes_missing").items == ["ABSENT"]


def test_a_spreadsheet_and_the_table_give_the_same_score(study, stored):
    new, table = people(30, 3), study.panel.set_index("probe_id")
    new.X[0, 0] = 12
    by_hand = ((new.to_df()[table.index] - table["centre"]) / table["scale"]).clip(-4, 4) @ table["weight"]
    scores = sdaflow.score(stored, new)
    assert list(scores) == ["sample_id", "panel", "risk", "above_cut_off", "warning"]
    assert scores["panel"].to_numpy() == pytest.approx(by_hand.to_numpy())
    assert list(scores["above_cut_off"]) == list(by_hand >= study.calibration["cut_off"][0])
    assert scores["risk"].notna().all() and (scores["warning"][1:] == "").all()


@settings(max_examples=8)
@given(st.lists(st.integers(1, 29), unique=True, max_size=20))
def test_a_sample_gets_the_same_numbers_in_any_company(study, others):
    new = people(30, 3)
    new.X[1, 0] = np.nan
    alone, together = sdaflow.score(study, new[:1]), sdaflow.score(study, new[[0, *others]])
    pd.testing.assert_frame_equal(alone, together[list(alone)][:1], check_exact=True)
    assert ("expression" in together) == (len(together) >= 12)
    assert together["risk"].isna().sum() == (1 in others)


def test_risks_hold_in_a_new_cohort_and_another_platform_gets_only_ranks(replicated, tmp_path):
    write_adata(tmp_path / "results.h5ad", replicated.adata)
    results = sdaflow.read_results(tmp_path / "results.h5ad")
    calibration, scores = results.calibration.set_index("cohort"), results.scores.set_index("cohort")
    assert 0.7 < calibration.loc["same", "slope"] < 1.4 and 0.8 < calibration.loc["same", "sensitivity"] < 0.98
    risks = sdaflow.score(results, people(400, 1))["risk"]
    assert scores.loc["same", "risk"].to_numpy() == pytest.approx(risks, nan_ok=True) and risks.count() >= 396
    assert scores.loc["other", ["risk", "above_cut_off"]].isna().all(axis=None)
    assert np.isnan(calibration.loc["other", "slope"]) and rows(results, "other").loc["panel", "value"] > 0.75
    assert [it.cohort for it in results.account if it.code == "panel_rescaled"] == ["other"]
    rescaled = sdaflow.score(results, people(80, 2, level=3), rescale=True)
    assert rescaled["panel"].to_numpy() == pytest.approx(scores.loc["other", "panel"]) and not rescaled["risk"].count()
    write_report(results, "a", tmp_path / "report.html", tmp_path / "figures")
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Decision curve in same", "Performance against size", "but not ABSENT"))
    assert page.count("no medical device") == 1


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda new: new.X.__setitem__((0, 20), np.nan), r"no value for 'p20 \(GENE10\)'"),
        (lambda new: new.X.__setitem__((0, 20), 800), r"'p20 \(GENE10\)' lies"),
        (lambda new: new.X.__setitem__(0, 2 ** new.X[0]), "unlogged"),
        (lambda new: new.X.__setitem__(0, new.X[0] * np.log(2)), "do not fit"),
        (lambda new: new.X.__setitem__(0, 8 + 5 * (new.X[0] - 8)), "do not fit"),
        (lambda new: new.obs.pop("age"), "'age' is missing"),
        (lambda new: new.obs.__setitem__("age", 365 * 60), "'age' is '21900'"),
        (lambda new: new.obs.__setitem__("sex", "x"), "'sex' is 'x', where the study had 'f', 'm'"),
    ],
)
def test_what_does_not_fit_is_named_and_gets_no_risk(stored, spoil, told):
    new = people(30, 3)[:1].copy()
    spoil(new)
    with pytest.warns(UserWarning, match=told):
        assert sdaflow.score(stored, new)["risk"].isna().all()


def test_the_members_alone_are_enough_by_any_name_and_a_lacking_one_is_refused(study, stored):
    new = people(30, 3)
    members = new[:, study.panel["probe_id"]].copy()
    pd.testing.assert_frame_equal(sdaflow.score(stored, members), sdaflow.score(stored, new))
    # The gene's other probe, p21, does not stand in.
    with pytest.raises(InputError, match=r"lacks 1 of the panel's 5 members: 'p20 \(GENE10\)' \(most like it: 'p2"):
        sdaflow.score(stored, new[:, new.var_names != "p20"])
    three, assay = analysed(people(), panel={"size": 3, "keep": list(ACTING)}), new[:5, list(ACTING)].copy()
    assay.var_names = assay.var.pop("gene_symbol").to_numpy()
    pd.testing.assert_frame_equal(sdaflow.score(three, assay), sdaflow.score(three, new[:5]))
    lacking = sdaflow.replicate(study, new[:, new.var["gene_symbol"] != "GENE10"], "b")
    assert "p20" in note(lacking, "panel_lacks_members").text and not lacking.scores["risk"][150:].count()


def test_a_filled_in_member_gives_a_replication_sample_no_risk(study):
    new = people(30, 3)
    new.X[4, 20] = np.nan
    results = sdaflow.replicate(study, new, "b")
    assert note(results, "panel_no_risk").items == ["person-3-4"] and results.calibration["samples"][1] == 29


def test_the_file_holds_no_person_and_any_damage_is_noticed(stored):
    text, new = stored.read_text(), people(30, 3)[:1]
    assert "person-" not in text
    expected = sdaflow.score(stored, new)
    stored.write_text(json.dumps(json.loads(text), sort_keys=True, indent=4))
    pd.testing.assert_frame_equal(sdaflow.score(stored, new), expected)
    damages = {
        text[:500]: "cannot be read as JSON",
        "[1]": "is not a panel.json",
        text.replace('"p20": -', '"p20": '): "damaged or was edited",
        text.replace('"format_version": 1', '"format_version": 2'): "newer sdaflow",
    }
    for damaged, told in damages.items():
        stored.write_text(damaged)
        with pytest.raises(InputError, match=rf"panel\.json.* {told}"):
            sdaflow.score(stored, new)


def test_numbers_get_an_interval_and_keep_and_among_are_obeyed():
    asked = {"size": 4, "keep": ["GENE7"], "among": ["GENE0", "p20", "p40", "p55", "p56", "ABSENT"]}
    results, new = analysed(people(), "y", panel=asked, covariates=["age"]), people(400, 1)
    assert results.panel["gene_symbol"][0] == "GENE7" and set(results.panel["probe_id"][1:]) == set(ACTING)
    scores, y = sdaflow.score(results, new), new.obs["y"].to_numpy()
    assert 0.91 < np.mean((scores["risk_low"] < y) & (y < scores["risk_high"])) < 0.985
    assert np.std(y - scores["risk"]) < 1.3 and scores["above_cut_off"].isna().all()


def test_a_risk_by_the_horizon_holds_with_delayed_entry_and_a_competing_event():
    outcome = {"entry": "age", "time": "exit", "event": "status", "event_value": "relapse", "competing": "died"}
    results = analysed(people(400), outcome, strata="sex", panel={"size": 3, "horizon": 4, "specificity": 0.8})
    results = sdaflow.replicate(results, people(1500, 1), "b")
    new = results.calibration.set_index("cohort").loc["b"]
    assert 0.75 < new["slope"] < 1.3 and abs(new["intercept"]) < 0.3 and 0.73 < new["specificity"] < 0.87
    assert [it["name"] for it in results.locked_panel["covariates"]] == ["sex", "age"]


def test_a_matched_study_gives_a_risk_only_at_a_stated_prevalence():
    adata = people(300)
    adata = adata[np.concatenate([np.flatnonzero(adata.obs["ill"] == it)[:50] for it in ("no", "yes")])].copy()
    adata.obs["pair"] = [f"pair{at % 50}" for at in range(100)]
    without, stated = (analysed(adata, matched_by="pair", panel={"size": 3} | it) for it in ({}, {"prevalence": 0.02}))
    alone = sdaflow.score(without, adata[:1])
    assert "`prevalence`" in alone["warning"][0] and not without.scores["risk"].count() + alone["risk"].count()
    assert np.isnan(without.calibration["ppv"][0]) and "pair" not in json.dumps(stated.locked_panel)
    risks, row = sdaflow.score(stated, adata)["risk"], stated.calibration.iloc[0]
    assert 0.01 < 0.98 * risks[:50].mean() + 0.02 * risks[50:].mean() < 0.04
    true, false = 0.02 * row["sensitivity"], 0.98 * (1 - row["specificity"])
    assert row["ppv"] == pytest.approx(true / (true + false))


def test_a_pooled_panel_knows_each_cohorts_platform():
    results = analysed({"arrays": people(), "reads": people(seed=1, level=3)}, panel="auto", compare={"t": ACTING})
    assert rows(results, "left-out").loc["panel", "value"] > 0.75 and "left_out" in results.panel_sizes
    assert (results.panel["centre"] - results.panel["centre:reads"]).to_numpy() == pytest.approx(5, abs=0.4)
    as_arrays, as_reads, neither = (sdaflow.score(results, people(10, 2, level)) for level in (8, 3, 14))
    assert (set(as_arrays["scored_as"]), set(as_reads["scored_as"])) == ({"arrays"}, {"reads"})
    assert as_arrays["risk"].to_numpy() == pytest.approx(as_reads["risk"], abs=0.2) and not neither["risk"].count()
    assert not sdaflow.score(results, people(10, 2), like="reads")["risk"].count()


@pytest.mark.parametrize(
    ("outcome", "panel", "told"),
    [
        ("status", 5, "has 3 classes"),
        ("y", {"prevalence": 0.1}, "needs cases and controls"),
        ("ill", {"horizon": 2}, "is for a time to an event"),
        ({"time": "time", "event": "ill"}, {"horizon": 365}, "0 are still followed"),
        ("ill", {"keep": ["GBP5"]}, "`panel.keep` names 'GBP5'"),
        ("ill", {"size": 1, "keep": ["p1", "p9"]}, "more than the panel's `size`"),
        ("ill", {"size": 5, "among": ["GENE1"]}, "leaves only 2"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(outcome, panel, told):
    with pytest.raises(InputError, match=told):
        analysed(people(), outcome, panel=panel)

"""A scan in memory: its outcomes, their selection, and what it shares with an analysis."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import sdaflow
from helpers import adata_of, correlated
from sdaflow import InputError
from sdaflow.cohort.cohort import Cohort
from sdaflow.common.arrays import Ragged
from sdaflow.config.study import Scan
from sdaflow.pipeline.scan_outcomes import strongest
from sdaflow.runtime.scan_files import plan_scan
from sdaflow.stats.fdr import select_outcomes
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.validation.scans import Gates, error_rates, gates_of, shuffled

SURVIVAL = {"time": "months", "event": "died"}
MIXED = [
    "y_*",
    "ill",
    "kind",
    {"survival": SURVIVAL},
    {"stage": {"outcome": "stage", "levels": ["low", "mid", "high"]}},
]
LEADS = {"y_whole": "p0", "y_gaps": "p50", "ill": "p20", "kind": "p30", "survival": "p40", "stage": "p60"}


def cohort(seed=0, n=160):
    x, rng = correlated(120, n, seed), np.random.default_rng([seed, 1])
    noise = rng.standard_normal((8, n))
    adata = adata_of(
        x,
        y_whole=1.2 * x[0] + noise[0],
        y_gaps=np.where(np.arange(n) % 3, noise[1] - 1.2 * x[50], np.nan),
        y_noise=noise[2],
        y_few=np.where(np.arange(n) < 5, noise[3], np.nan),
        y_age=rng.normal(60, 8, n),
        ill=np.where(1.5 * x[20] + noise[4] > 0, "yes", "no"),
        kind=np.array(["b", "a", "c"])[np.digitize(2 * x[30] + noise[5], [-1, 1])],
        stage=np.array(["low", "mid", "high"])[np.digitize(2 * x[60] + noise[6], [-1, 1])],
        months=np.exp(noise[7] / 2 - x[40]),
        died=rng.random(n) < 0.8,
    )
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def scan(adata, outcomes, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sdaflow.scan(adata, outcomes, **{"threads": 1} | keys)


def leads(results):
    return results.findings.groupby("outcome")["lead_probe"].first().to_dict()


def codes(results):
    return {note.code: note for note in results.account if note.warning}


@pytest.fixture(scope="module")
def mixed():
    return scan(cohort(), MIXED, covariates="y_age")


def test_outcomes_of_every_type_keep_their_own_samples(mixed):
    table = mixed.outcomes.set_index("outcome")
    assert table["outcome_type"][list(LEADS)].tolist() == [
        *["continuous"] * 2,
        *["binary", "multiclass", "survival", "ordinal"],
    ]
    assert table["samples"][["y_whole", "y_gaps"]].tolist() == [160, 106]
    assert leads(mixed) == LEADS and set(table.index[table["selected"]]) == set(LEADS)
    assert table["findings"].sum() == len(mixed.findings) and table["best_finding"]["y_gaps"] == "p50"
    assert mixed.genes.set_index("gene").loc["p50"].tolist() == [1, 0, 1, "y_gaps", 1]
    assert codes(mixed) == {}


def test_a_pattern_passes_over_the_covariates_and_a_problem_ends_only_its_outcome(mixed):
    last = mixed.outcomes.iloc[-1]
    assert "y_age" not in set(mixed.outcomes["outcome"])
    assert last["outcome"] == "y_few" and "only 5 samples" in last["problem"] and not last["selected"]
    tested = mixed.outcomes[:-1]
    assert tested["q_value"].to_numpy() == pytest.approx(false_discovery_control(tested["p_value"]))
    assert mixed.level == pytest.approx(0.1 * 6 / 7)


def test_an_outcome_with_all_samples_has_its_analysiss_numbers(mixed):
    alone = sdaflow.analyse(cohort(), **mixed.keys_for("y_whole"), answers="programs", fdr=mixed.level)
    own = mixed.findings.query("outcome == 'y_whole'")[list(alone.findings)].reset_index(drop=True)
    own["accounts_for"] = alone.findings["accounts_for"]  # which counts probes at the first level, here another
    pd.testing.assert_frame_equal(own, alone.findings, rtol=1e-3, atol=0)
    gate = mixed.outcomes.set_index("outcome")["p_value"]["y_whole"]
    assert np.log(gate) == pytest.approx(np.log(alone.gate_p_value), rel=1e-4)


def test_a_programs_effect_is_its_analysiss():
    adata = cohort()
    adata.obs["broad"] = adata.X[:, :10].mean(axis=1) + np.random.default_rng(2).standard_normal(160)
    adata.X[:, :10] += 0.1 * adata.obs[["y_age"]].to_numpy()
    keys = {"covariates": "y_age", "groups": [], "answers": "programs"}
    own, alone = scan(adata, "broad", **keys).findings, sdaflow.analyse(adata, "broad", **keys).findings
    assert "program" in set(own["level"])
    pd.testing.assert_frame_equal(own.drop(columns="outcome"), alone, rtol=1e-3)


def test_an_outcomes_p_value_depends_on_neither_the_others_nor_the_threads(mixed):
    fewer = scan(cohort(), ["y_noise", "y_gaps", "y_whole", "ill", "kind"], covariates="y_age", threads=2).outcomes
    assert fewer["p_value"].tolist() == mixed.outcomes.set_index("outcome")["p_value"][fewer["outcome"]].tolist()


def test_the_level_of_the_lists_follows_the_share_selected():
    found = select_outcomes(np.array([0.001, 0.03, 0.07, 0.5, 0.9]), 0.1)
    assert found.selected.tolist() == [True, True, False, False, False] and found.fdr == pytest.approx(0.04)
    assert select_outcomes(np.array([0.06, 0.5]), 0.1).fdr == 0


def test_findings_are_listed_at_the_scans_level_and_not_the_configs():
    adata, rng = cohort(), np.random.default_rng(3)
    adata.obs["graded"] = np.linspace(0.9, 0.1, 12) @ adata.X[:, ::10].T + rng.standard_normal(160)
    for at in range(11):
        adata.obs[f"null_{at}"] = rng.standard_normal(160)
    alone, among = (scan(adata, names, answers=[]) for names in ("graded", ["graded", "null_*"]))
    assert among.findings["q_value"].max() <= among.level < alone.findings["q_value"].max()


@pytest.mark.parametrize(
    ("outcomes", "keys", "message"),
    [
        ("z_*", {}, r"'z_\*', which matches no column"),
        ("y_a*", {"covariates": "y_age"}, "only covariates"),
        ("y_few", {}, "none of the scan's outcomes can be analysed. For 'y_few': only 5"),
        ([SURVIVAL], {}, "but no name"),
        ([{"a": "ill"}, {"a": "kind"}], {}, "two entries of `outcomes` are called 'a'"),
        ([{"a": {"outcome": "ill", "covariates": ["y_age"]}}], {}, "covariates"),
        ("ill", {"method": "published"}, "no p-value"),
        ("ill", {"outcome": "ill"}, "List them all in `outcomes`"),
        ("ill", {"covariates": "weight"}, "no column 'weight'"),
        ([], {}, "outcomes"),
        ("ill", {"replication": {"left-out": cohort(1)}}, "'left-out' is taken"),
    ],
)
def test_what_is_refused(outcomes, keys, message):
    with pytest.raises(InputError, match=message):
        scan(cohort(), outcomes, **keys)


def test_further_cohorts_replicate_as_for_an_analysis():
    second, reversed_ = cohort(1), cohort(2)
    reversed_.obs = reversed_.obs.assign(y_whole=-reversed_.obs["y_whole"]).drop(columns="ill")
    results = scan(cohort(), ["y_whole", "ill", {"s": SURVIVAL}], replication={"b": second, "c": reversed_})
    firsts = results.findings.groupby("outcome").first()
    assert firsts["replicated_in"].to_dict() == {"y_whole": "b", "ill": "b", "s": "b;c"}
    assert codes(results)["cohort_skipped"].items == ["ill"]
    alone = sdaflow.replicate(sdaflow.analyse(cohort(), "y_whole", answers="programs"), second, "b")
    own = results.effects.query("outcome == 'y_whole' and cohort == 'b'").iloc[0]
    assert own["estimate"] == pytest.approx(alone.effects.query("cohort == 'b'")["estimate"].iloc[0])


def test_the_first_cohort_again_is_no_replication():
    with pytest.raises(InputError, match="replication cohort 'again'"):
        scan(cohort(), "y_whole", replication={"again": cohort()})


def test_a_pool_gives_each_outcome_the_cohorts_that_have_it():
    cohorts = {name: cohort(seed, 70) for seed, name in enumerate("abc")}
    del cohorts["c"].obs["ill"]
    results = scan(cohorts, ["y_whole", "y_noise", "ill", {"survival": SURVIVAL}], replication={"d": cohort(5)})
    assert results.outcomes.set_index("outcome")["samples"][["y_whole", "ill"]].tolist() == [210, 140]
    assert leads(results).items() >= {name: LEADS[name] for name in ("y_whole", "ill", "survival")}.items()
    alone = sdaflow.analyse(cohorts, "y_noise", answers="programs").gate_p_value
    assert results.outcomes.set_index("outcome")["p_value"]["y_noise"] == pytest.approx(alone, rel=1e-3)
    assert results.effects.query("outcome == 'ill' and finding_id == 'F1'")["cohort"].tolist() == list("abd")
    assert results.findings["heterogeneity_p_value"].notna().all()


def test_matched_sets_signals_prediction_a_screen_and_the_self_check():
    adata = cohort()
    adata.obs["pair"] = [f"pair {at // 2}" for at in range(160)]
    keys = {"answers": ["signals", "prediction"], "screen": 40, "self_check": True, "self_check_runs": 4}
    results = scan(adata, ["y_whole", "y_gaps", "y_noise"], matched_by="pair", **keys)
    assert leads(results) == {"y_whole": "p0", "y_gaps": "p50"} and "signals:" in results.findings["support"][0]
    measures = results.prediction.query("model == 'expression'").set_index("outcome")["value"]
    assert measures["y_whole"] > 0.3 > measures["y_noise"] and results.self_check["runs"] == 4


def test_a_column_that_explains_several_outcomes_is_told_once():
    adata, rng = cohort(), np.random.default_rng(4)
    plate = np.arange(160) % 2
    adata.X += (plate[:, None] * rng.normal(0, 1.5, 120)).astype(np.float32)
    adata.obs = adata.obs.assign(plate=plate, site=rng.choice(["x", "y"], 160))
    for name in ("on_a", "on_b"):
        adata.obs[name] = 2 * plate + rng.standard_normal(160)
    results = scan(adata, ["on_*", "y_whole"])
    columns = results.other_columns.set_index("column")
    assert sorted(columns["warned_for"]["plate"].split(";")) == ["on_a", "on_b"] and columns["warned"]["site"] == 0
    assert codes(results)["confounding_column"].items == ["on_a", "on_b"]
    assert not scan(adata, "on_*", covariates="plate").outcomes["selected"].any()


def test_fewer_samples_keep_the_strongest_neighbours():
    found = strongest(Neighbourhoods(Ragged.from_lists([[5, 6, 7], [], [8]]), np.array([0.2, -0.9, 0.5, 0.1])), 2)
    assert [found.probes.row(at).tolist() for at in range(3)] == [[6, 7], [], [8]]
    assert found.weights.tolist() == [-0.9, 0.5, 0.1]


def test_batches_keep_like_samples_together_unless_there_are_too_many():
    rng = np.random.default_rng(0)
    gaps = np.where(rng.random((8, 50)) < 0.2, np.nan, 0)
    columns = {f"some{at // 3}_{at}": gaps[at // 3] + rng.random(50) for at in range(24)}
    adata = adata_of(correlated(10, 50), **columns, **{f"all_{at}": rng.random(50) for at in range(40)})
    batches = plan_scan(Scan.of({"outcomes": "*"}), Cohort.from_adata(adata), 4)
    assert sorted(name for batch in batches for name in batch) == sorted(adata.obs)
    for stem, count in {"all": 4, **{f"some{at}": 1 for at in range(8)}}.items():
        assert sum(any(name.startswith(stem) for name in batch) for batch in batches) == count


def test_a_shuffle_keeps_the_gaps_and_the_strata():
    column, strata = pd.Series([1, 2, np.nan, 3, 4, 11, 12, 13, 14.0]), np.repeat([0, 1], [5, 4])
    moved = shuffled(column, strata, np.random.default_rng(0))
    assert np.isnan(moved[2]) and sorted(moved[5:]) == [11, 12, 13, 14] and not moved.equals(column)


def test_the_error_rates_count_the_shuffled_among_the_selected():
    table = error_rates(Gates(np.array([1e-6, 1e-6, 1e-6]), np.array([[1e-4, 0.9], [0.5, 0.9]])))
    assert table[["real", "shuffled", "scans", "rate"]].to_numpy().tolist() == [[3, 2, 2, 0.125], [0, 1, 4, 0.25]]


def test_shuffled_outcomes_with_gaps_are_seldom_selected():
    adata, rng = cohort(n=100), np.random.default_rng(5)
    adata.obs = pd.DataFrame({"site": rng.choice(["x", "y", "z"], 100)}, adata.obs_names)
    for at in range(4):
        skewed = np.exp(adata.X[:, 10 * at] + 0.3 * rng.standard_normal(100)) + (adata.obs["site"] == "x")
        adata.obs[f"y{at}"] = skewed.where(rng.random(100) > 0.12 * at)
    gates = gates_of(Cohort.from_adata(adata), "y*", "site", outcomes=4, rounds=10)
    assert gates.real.max() < 1e-4
    assert (gates.shuffled <= 0.1).sum() <= 8  # of 40: a rate of 0.1 exceeds that once in 65 seeds


def test_a_selected_outcome_keeps_its_associations(mixed):
    table = mixed.associations_of("ill")
    alone = sdaflow.analyse(cohort(), "ill", covariates="y_age", groups=[], answers=[], threads=1).associations
    columns = ["probe_id", "log_fold_change", "estimate", "p_value", "unit", "class"]
    pd.testing.assert_frame_equal(table[columns], alone[columns], check_dtype=False, rtol=1e-5)
    listed = mixed.associations.groupby("outcome")["probe_id"].first().to_dict()
    assert listed == LEADS and mixed.associations["q_value"].max() <= 0.1
    with pytest.raises(InputError, match="no associations for 'y_noise'"):
        mixed.associations_of("y_noise")


def test_an_asterisk_pairs_columns_and_each_outcome_leaves_out_its_own_cases():
    adata = cohort()
    obs, rng = adata.obs, np.random.default_rng(5)
    obs["t_gout"], obs["e_gout"], obs["had_gout"] = obs["months"], obs["died"], (np.arange(160) < 20).astype(int)
    obs["T_a/b"], obs["e_a/b"], obs["had_a/b"] = rng.exponential(size=160), obs["died"], (np.arange(160) > 149) * 1
    obs["e_lone"], obs["adult"] = obs["died"], np.where(np.arange(160) % 16, "yes", "no")
    pattern = {"to *": {"time": "t_*", "event": "e_*", "subset": {"had_*": 0}}}
    results = scan(adata, [pattern], subset={"adult": "yes"}, groups=[], answers=[])
    table = results.outcomes.set_index("outcome")
    assert table["samples"].to_dict() == {"to gout": 132, "to a/b": 140, "to lone": 0}
    assert "_lone" in table.loc["to lone", "problem"] and leads(results)["to gout"] == "p40"
    assert results.keys_for("to gout")["subset"] == {"adult": "yes", "had_gout": "0"}
    with pytest.raises(InputError, match="so does its name"):
        scan(adata, [{"all": {"time": "t_*", "event": "e_*"}}])
    with pytest.raises(InputError, match=r"'time_\*', which matches no column"):
        scan(adata, [{"*": {"time": "time_*", "event": "e_*"}}])


def test_the_members_of_a_group_are_counted_among_the_genes():
    x, rng = correlated(120, 160), np.random.default_rng(5)
    shared = rng.standard_normal(160)
    x[:3] = shared + 0.1 * rng.standard_normal((3, 160))
    results = scan(adata_of(x, y=shared + rng.standard_normal(160)), "y", answers=[])
    genes = results.genes.set_index("gene")
    assert results.findings["level"][0] == "group" and genes.loc[["p0", "p1", "p2"], "rising"].tolist() == [1, 1, 1]
    assert genes.loc[["p0", "p1", "p2"], "leads"].sum() == 1

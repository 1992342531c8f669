import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdaflow
from helpers import account, adata_of, correlated
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.genes import match_probes
from sdaflow.io.h5ad import write_adata
from sdaflow.outcomes.ordered import Ordered
from sdaflow.pipeline.replicate import replicate
from sdaflow.report.methods import paragraphs
from sdaflow.report.view import View
from sdaflow.stats.design import covariate_axes, normal_scores
from sdaflow.stats.replication import CohortValues, replication_tests

SURVIVAL = {"time": "time", "event": "status"}


def cohort(seed, prefix, n=120):
    """Everything follows the first block of probes, the probe p100 and age."""
    rng, values = np.random.default_rng([seed, 1]), correlated(160, n, seed, block=40).round(3)
    age = rng.normal(60, 10, n)
    y = values[:40].mean(axis=0) + 1.2 * values[100] + (age - 60) / 20 + 0.5 * rng.standard_normal(n)
    adata = adata_of(
        values,
        y=y,
        age=age,
        sex=rng.choice(["f", "m"], n),
        ill=np.where(y > 0, "case", "control"),
        stage=np.select([y < -1, y < 1], ["low", "mid"], "high"),
        time=np.exp(-y),
        status=rng.choice(["dead", "dead", "alive"], n),
    )
    adata.obs_names = [f"{prefix}{at + 1000}" for at in range(n)]
    adata.var["gene_symbol"] = [f"G{at}" for at in range(160)]
    return adata


def analysed(outcome, **keys):
    return sdaflow.analyse(cohort(1, "A"), outcome, **{"groups": [], "answers": ["programs", "prediction"]} | keys)


def row_of(results, kind="probes", name="p100"):
    return results.replication.set_index(["kind", "id"]).loc[kind, name]


def measured(results, model="expression"):
    return results.prediction.set_index(["cohort", "model"]).loc[("replication", model), "value"]


@pytest.fixture(scope="module")
def results():
    return sdaflow.analyse(cohort(1, "A"), "y", covariates=["age", "sex"])


def test_every_kind_replicates_on_another_platform(results, tmp_path):
    second = cohort(2, "B")[:, 10:].copy()
    second.var_names = [f"other{at}" for at in range(150)]
    second.obs = second.obs.rename(columns={"y": "score"}).assign(sex=second.obs["sex"].map({"f": "1", "m": "2"}))
    both = sdaflow.replicate(results, second, columns={"y": "score"}, values={"sex": {"f": 1, "m": 2}})
    table = both.replication
    assert {"programs", "genes", "signals", "probes"} <= set(table["kind"][table["replicated"]])
    assert (np.sign(table["effect"]) == np.sign(table["replication_effect"]))[table["replicated"]].all()
    assert set(table.query("kind == 'programs'")["matched"]) == {150} and "150 by gene" in account(
        Cohort.from_adata(both.adata)
    )
    assert measured(both, "both") > 0.85 and 0.05 < measured(both, "covariates") < 0.5
    assert results.replication.empty and list(results.replication) == list(table) and len(results.prediction) == 4
    write_adata(tmp_path / "results.h5ad", both.adata)
    again = sdaflow.replicate(sdaflow.read_results(tmp_path / "results.h5ad"), cohort(3, "C"))
    assert list(again.replication["cohort"].unique()) == ["replication", "replication_2"]


def test_a_discovery_that_is_not_measured_is_not_tested(results):
    row = row_of(sdaflow.replicate(results, cohort(2, "B")[:, :100].copy()))
    assert (row["matched"], row["size"], row["replicated"]) == (0, 1, False) and np.isnan(row["p_value"])


def test_an_opposite_effect_does_not_replicate(results):
    second = cohort(2, "B")
    second.obs["y"] *= -1
    with pytest.warns(UserWarning, match="points clearly the other way.*`values: {y: "):
        both = sdaflow.replicate(results, second)
    assert row_of(both)["p_value"] > 0.99 and measured(both) < -0.7


@pytest.mark.parametrize(
    ("outcome", "keys", "column", "spelling"),
    [
        ("ill", {}, "ill", {"case": "yes", "control": "no"}),  # in the other alphabetical order
        ("stage", {}, "stage", {"low": "a", "mid": "b", "high": "c"}),
        ("stage", {"levels": ["low", "mid", "high"]}, "stage", {"low": "3", "mid": "2", "high": "1"}),
        (SURVIVAL, {}, "status", {"dead": "0", "alive": "1"}),
    ],
)
def test_the_second_outcome_is_coded_as_the_first(outcome, keys, column, spelling):
    first, second = analysed(outcome, **keys), cohort(2, "B")
    plain = sdaflow.replicate(first, second)
    second.obs[column] = second.obs[column].map(spelling)
    respelt = sdaflow.replicate(first, second, values={column: spelling})
    assert row_of(plain)["replicated"] and measured(plain) > 0.75
    pd.testing.assert_frame_equal(plain.replication, respelt.replication)
    pd.testing.assert_frame_equal(plain.prediction, respelt.prediction)


def test_classes_are_matched_by_name():
    first, second = analysed("stage"), cohort(2, "B")
    assert row_of(sdaflow.replicate(first, second[second.obs["stage"] != "high"].copy()))["replicated"]
    second.obs["stage"] = second.obs["stage"].replace({"low": "0", "mid": "1"})
    with pytest.raises(sdaflow.InputError, match="two must occur in both"):
        sdaflow.replicate(first, second)


def test_what_a_cohort_lacks_is_told(results):
    second = cohort(2, "B")
    second.obs["sex"] = "f"
    assert "both" in sdaflow.replicate(results, second).prediction["model"].tolist()[4:]
    del second.obs["age"]
    with pytest.warns(UserWarning, match="no column 'age'"):
        assert sdaflow.replicate(results, second).prediction["model"].tolist()[4:] == ["expression", "signature"]
    del second.obs["y"]
    with pytest.warns(UserWarning, match="skipped for this analysis: it has no 'y'"):
        assert sdaflow.replicate(results, second).replication.empty


def test_shared_samples_are_refused_under_any_name(results):
    second = cohort(2, "B")
    second.X[3] = results.adata.X[7] + 0.2 * np.random.default_rng(0).standard_normal(160)
    with pytest.raises(sdaflow.InputError, match=r"shares 1 of its samples.*B1003 = A1007"):
        sdaflow.replicate(results, second)
    with pytest.raises(sdaflow.InputError, match="120 of its sample ids"):
        sdaflow.replicate(results, cohort(2, "A"))


def test_running_numbers_are_no_shared_samples():
    first, second = cohort(1, "A"), cohort(2, "B")
    first.obs_names = second.obs_names = [f"S{at}" for at in range(120)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        both = sdaflow.replicate(sdaflow.analyse(first, "y", groups=[], answers=[]), second)
    assert row_of(both)["replicated"] and any("running numbers" in str(one.message) for one in caught)


def test_probes_match_by_id_and_else_by_gene():
    def var(**genes):
        return pd.DataFrame({"gene_symbol": genes.values()}, index=list(genes))

    def matched(first, second):
        found = match_probes(first, second)[0]
        return [list(second.index[found.row(at)]) for at in range(len(first))]

    first = var(a="A", b="B || C", unnamed="", TP53="", **{"ENSG00000000003.1": ""})
    second = var(a="A", a2="A", x="b", y="C", z="TP53", **{"ENSG00000000003.9": ""})
    assert matched(first, second) == [["a"], ["x", "y"], [], ["z"], ["ENSG00000000003.9"]]
    assert matched(var(r1="A", r2="B"), var(r1="B", r2="A")) == [["r2"], ["r1"]]
    with pytest.raises(sdaflow.InputError, match="shares no probe"):
        match_probes(var(a="A"), var(b="B"))


def test_the_p_value_is_a_regressions_and_a_curve_is_tested_as_one():
    rng = np.random.default_rng(0)
    values, noise = rng.standard_normal((2, 2, 150)), rng.standard_normal((2, 150))
    outcomes = values[:, 0] + 3 * noise
    values[:, 1] += np.array([normal_scores(y) ** 2 for y in outcomes])
    intercept = covariate_axes(np.empty((0, 150)))
    sides = [CohortValues(rows, intercept, Ordered(y)) for rows, y in zip(values, outcomes, strict=True)]
    straight, curved = replication_tests(*sides)
    model = np.column_stack([*values[1], np.ones(150)])
    weights, (rss,) = np.linalg.lstsq(model, normal_scores(outcomes[1]))[:2]
    t = weights[0] / np.sqrt(rss / 147 * np.linalg.inv(model.T @ model)[0, 0])
    assert (
        straight.p_value == pytest.approx(stats.t.sf(t, 147)) and curved.score == "curvature" and curved.p_value < 1e-6
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("cg00000029", "cg00000029_TC21"),
        ("SEPT2", "SEPTIN2"),
        ("MARCHF1", "MARCH1"),
        ("WARS", "WARS1"),
        ("9-Sep", "SEPTIN9"),
        ("HLA-A", "HLA.A"),
        ("1007_s_at", "X1007_s_at"),
        ("1007_s_at", "1007_PM_s_at"),
        ("NM_000014.4", "NM_000014.6"),
    ],
)
def test_probes_match_across_changes_of_spelling(first, second):
    others = ["SEPT1", "MARC1", "WARS2", "cg00000030", "1007_at"]
    matches, _ = match_probes(pd.DataFrame(index=[first, *others]), pd.DataFrame(index=["1-Mar", second]))
    assert matches.values.tolist() == [1] and matches.sizes[0] == 1


def test_a_predictor_that_lost_its_main_probe_comes_with_a_warning():
    first, second = analysed("y"), cohort(2, "B")
    with pytest.warns(UserWarning, match="such as 'p100'.* of the weight"):
        sdaflow.replicate(first, second[:, second.var_names != "p100"].copy())
    with warnings.catch_warnings(action="error"):
        sdaflow.replicate(first, second[:, :140].copy())


@pytest.mark.parametrize(("own_effect", "replicated"), [(-1, True), (1, False)])
def test_the_direction_is_that_of_the_discovery_though_its_neighbours_hide_it(own_effect, replicated):
    def follows_a_module(seed, effect):
        rng = np.random.default_rng([seed, 2])
        values, module = correlated(100, 200, seed, loading=0), rng.standard_normal(200)
        values[:20] = module + 0.5 * values[:20]
        adata = adata_of(values, y=4 * module + 2 * effect * values[0] + 0.5 * rng.standard_normal(200))
        adata.obs_names = [f"{seed}-{at}x" for at in range(200)]
        return adata

    first = sdaflow.analyse(follows_a_module(1, -1), "y", groups=[], answers=[], fdr=0.02)
    assert first.probes.loc["p0", "effect"] < 0 < first.probes.loc["p0", "spearman_rho"]
    row = row_of(sdaflow.replicate(first, follows_a_module(2, own_effect)), name="p0")
    assert row["effect"] < 0 and row["replicated"] == replicated


def test_a_subset_of_running_numbers_is_still_a_numbering():
    first, second = cohort(1, "A", 200), cohort(2, "B", 200)
    first.obs_names = second.obs_names = [f"S{at}" for at in range(200)]
    first.obs["late"] = second.obs["late"] = np.where(np.arange(200) >= 170, "yes", "no")
    results = sdaflow.analyse(first, "y", subset={"late": "yes"}, groups=[], answers=[])
    with pytest.warns(UserWarning, match="running numbers"):
        assert sdaflow.replicate(results, second).cohorts[0]["samples"] == 30


@pytest.mark.parametrize(
    ("outcome", "chosen", "reason"),
    [
        ("y", "age < 47", "too few"),
        ("ill", "ill == 'case'", "two must occur"),
        (SURVIVAL, "status == 'alive' or age < 41", "events"),
    ],
)
def test_a_cohort_with_too_little_data_is_skipped(outcome, chosen, reason):
    second = cohort(2, "B")
    second = second[second.obs.eval(chosen)][: 10 if outcome == "y" else None].copy()
    with pytest.warns(UserWarning, match=f"skipped for this analysis.*{reason}"):
        assert not sdaflow.replicate(analysed(outcome), second).cohorts


def test_a_cohort_given_twice_is_one_replication(results):
    second = cohort(2, "B")
    renamed, noisy = second.copy(), second.copy()
    renamed.obs_names = noisy.obs_names = [f"C{at}x" for at in range(120)]
    noisy.X = noisy.X + np.float32(0.1) * np.random.default_rng(0).standard_normal(noisy.shape, np.float32)
    with pytest.warns(UserWarning, match="120 of its samples are in the cohort 'replication'"):
        assert len(sdaflow.replicate(sdaflow.replicate(results, second), renamed).cohorts) == 1
    both = replicate(
        results, [FurtherCohort("a", Cohort.from_adata(second)), FurtherCohort("b", Cohort.from_adata(noisy))]
    )
    assert [one["name"] for one in both.cohorts] == ["a"] and set(both.findings["replicated_in"]) <= {"a", ""}


def test_gaps_in_the_second_cohort_are_not_the_first_cohorts(results):
    second = cohort(2, "B")
    second.X[0, 0] = np.nan
    both = sdaflow.replicate(results, second, "b")
    assert [note.cohort for note in both.account if note.code == "imputed"] == ["b"]
    assert "median" not in paragraphs(View(both.adata))["Data"]


def test_probes_that_are_constant_among_a_few_samples_are_not_called_lacking():
    first, few = analysed("y"), cohort(2, "B")[:12].copy()
    few.X[:, 60:] = 1
    with warnings.catch_warnings(action="error"):
        assert sdaflow.score(first, few)["expression"].notna().all()
    with pytest.warns(UserWarning, match="Probes that it lacks, such as 'p100'"):
        sdaflow.score(first, few[:, :90].copy())


def test_a_probe_that_is_identical_to_another_there_is_still_tested(results):
    second = cohort(2, "B")
    second.X[:, 50] = second.X[:, 100]
    assert row_of(sdaflow.replicate(results, second))["replicated"]

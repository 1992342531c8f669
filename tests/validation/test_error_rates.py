"""A quick, seeded part of the validation studies: the error rate, and a floor on power."""

import numpy as np
import pandas as pd
import pytest

from helpers import adata_of, cohort_of, correlated
from sdaflow import analyse
from sdaflow.config.schema import schema
from sdaflow.demo import simulate_cohort
from sdaflow.stats.design import covariate_axes
from sdaflow.stats.planting import Tally, true_programs
from sdaflow.validation.plans import Planting, Simulation
from sdaflow.validation.planted import ALL_SCENARIOS, Analyser, plant_and_find
from sdaflow.validation.simulations import draw_matrix, simulate, small_world_graph, small_world_precision

POWER_FLOORS = {
    "six": 0.85,
    "nonlinear": 0.15,
    "ratio": 0.4,
    "binary": 0.7,
    "rare_class": 0.2,
    "three_classes": 0.6,
    "survival": 0.7,
    "follow_up": 0.6,
    "mixed": 0.5,
    "ceiling": 0.8,
    "confounded": 0.8,
    "skewed": 0.85,
    "outliers": 0.7,
}


@pytest.fixture(scope="module")
def cohort():
    return cohort_of(simulate_cohort(250, 800, seed=2).values)


def planted(cohort, scenario, outcomes=40, method="calibrated", **options):
    return plant_and_find(cohort, Planting("", "", "", scenario, method, outcomes, **options))


def means(table, *by):
    return table.groupby(["level", *by])[["anything", "fdr", "power", "size", "programs"]].mean()


def test_every_kind_and_the_list_hold_the_fdr_in_every_scenario(cohort):
    """A scenario's FDR has a standard error of up to 0.035, and the mean of all one of 0.008."""
    table = pd.concat(planted(cohort, scenario, modules=True) for scenario in POWER_FLOORS).query("level != 'union'")
    overall, each, floors = means(table), means(table, "scenario"), pd.Series(POWER_FLOORS)
    assert len(overall) == 4 and overall["fdr"].max() <= 0.115 and each["fdr"].max() <= 0.2
    for level, share in (("findings", 1), ("probes", 1), ("modules_0.5", 0.5)):
        assert (each.loc[level, "power"] - share * floors).min() > 0


def test_noise_of_any_type_seldom_gives_a_finding_though_some_kind_often_selects(cohort):
    """The standard error is 0.015."""
    kinds = ("noise", "noise_skewed", "noise_three_cases", "noise_survival")
    rates = means(pd.concat(planted(cohort, kind, 100, modules=True, programs=True) for kind in kinds))["anything"]
    assert rates["findings"] <= 0.12 and rates["probes"] <= 0.12 and rates["union"] > 0.2


def test_noise_under_a_prefilter(cohort):
    assert means(planted(cohort, "noise", 150, screen=0.04)).loc["probes", "fdr"] <= 0.1


def test_a_probe_that_tracks_follow_up_is_no_discovery(cohort):
    assert means(planted(cohort, "follow_up_noise", 80)).loc["probes", "fdr"] <= 0.18
    assert means(planted(cohort, "follow_up_noise", 15, method="published")).loc["probes", "fdr"] > 0.6


def test_the_outcome_model_comes_near_the_true_outcome_set_where_the_lasso_does_not():
    cohort = cohort_of(correlated(2000, 220, block=20))
    rates = [
        means(planted(cohort, "fifteen", 25, how)).loc["probes"] for how in ("lasso_set", "calibrated", "true_set")
    ]
    lasso, model, limit = (rate["power"] for rate in rates)
    assert max(rate["fdr"] for rate in rates) <= 0.15 and lasso + 0.1 < model and model > limit - 0.15


def test_signals_are_seldom_false_and_programs_must_add_to_them(cohort):
    options = {"signals": True, "programs": True, "quick": True}
    six, mixed = (means(planted(cohort, scenario, 25, **options)) for scenario in ("six", "mixed"))
    for rates, floor in ((six, 0.9), (mixed, 0.8)):
        assert rates.loc["signals", "fdr"] <= 0.05 and rates.loc["signals", "size"] < 2
        assert rates.loc[["signals", "findings"], "power"].min() > floor and rates.loc["findings", "fdr"] <= 0.16
    assert six.loc["findings", "programs"] < 0.5 and six.loc["union", "programs"] > 2
    assert mixed.loc["findings", "programs"] > 1
    assert means(planted(cohort, "dense", 20, signals=True)).loc["signals", "anything"] <= 0.1


def test_the_studies_judge_the_list_that_an_analysis_gives(cohort, monkeypatch):
    judged, outcomes = [], []

    def analyse_and_keep(self, outcome, seed, own=Analyser.analyse):
        outcomes.append((outcome, seed))
        judged.append(own(self, outcome, seed))
        return judged[-1]

    monkeypatch.setattr(Analyser, "analyse", analyse_and_keep)
    planted(cohort, "mixed", 1, modules=True, signals=True, programs=True)
    ((outcome, seed),) = outcomes
    adata = adata_of(cohort.X.T, **outcome.columns)
    read = analyse(adata, "y", seed=seed, answers=["signals", "programs"], threads=1).findings
    assert read["level"].nunique() > 1
    assert [(one.main.level, one.q_value) for one in judged[0].findings(0.1)] == list(
        zip(read["level"], read["q_value"], strict=True)
    )


def test_a_program_is_true_only_for_what_the_narrow_findings_leave_of_the_signal():
    rng, n = np.random.default_rng(0), 400
    programs = np.sqrt(n) * covariate_axes(rng.standard_normal((3, n)))[1:]
    probe = programs[0] + rng.standard_normal(n)
    signal, none = probe + 2 / np.sqrt(n) * programs[1] + 0.5 / np.sqrt(n) * programs[2], np.empty((0, n))
    assert true_programs(programs, covariate_axes(none), signal)[0]
    assert list(true_programs(programs, covariate_axes(probe[None]), signal)) == [False, True, False]
    assert Tally.of([[1, 2], [7]], np.array([2, 3]), [True, False, False]).rates(2)["fdr"] == 3 / 5


def test_modified_effects_hold_the_fdr_beside_strong_shared_ones():
    """The groups are unequal, and follow expression. The standard errors are about .04."""
    cohort, kinds = cohort_of(correlated(100, 300)), ("continuous", "binary", "survival")
    noise, two = (
        means(pd.concat(planted(cohort, f"modified_tracked_{kind}{end}", 16, programs=True) for kind in kinds))
        for end in ("_noise", "")
    )
    assert noise.loc["findings", "anything"] <= 0.19 and two.loc["findings", "fdr"] <= 0.18
    assert two.loc["findings", "power"] > 0.3


@pytest.mark.parametrize("design", ["entry", "strata", "competing"])
def test_probes_that_only_follow_the_design_are_not_listed(design):
    rates = means(planted(cohort_of(correlated(100, 300)), design, 12)).loc["findings"]
    assert rates["fdr"] <= 0.2 and rates["power"] > 0.85


def test_the_schema_names_every_scenario():
    keys = schema("validation")["properties"]["planted"]["additionalProperties"]["properties"]
    assert sorted(keys["scenarios"]["items"]["enum"]) == sorted(ALL_SCENARIOS)


def test_the_published_method_raises_false_alarms_under_its_prefilter(cohort):
    assert means(planted(cohort, "noise", method="published", screen=0.04)).loc["probes", "fdr"] > 0.4


def test_the_papers_first_table_on_a_small_scale():
    job = Simulation(
        "", "tables", "block5", "normal", 200, 100, list(range(10)), [1], [], ["lasso", "calibrated"], 100, 5, 1
    )
    rates = simulate(job).groupby(["statistic", "measure"])["value"].mean()
    assert 0.02 < rates["chi2", "null"] < 0.05 and rates["chi2", "power"] > 0.85
    assert 0.04 < rates["omnibus", "null"] < 0.06 and rates["omnibus", "power"] > 0.97


def test_the_designs_have_the_stated_structure():
    rng = np.random.default_rng(0)
    precision = small_world_precision(300, rng)
    edges = precision[np.triu(precision, 1) != 0]
    assert len(edges) == 1500 and np.mean(edges < 0) == pytest.approx(0.8, abs=0.04)
    x = draw_matrix("block5", "normal", 50_000, 10, rng).x
    np.testing.assert_allclose(np.linalg.inv(np.cov(x))[0], [1, 0.5, 0.5, 0.5, 0.5, 0, 0, 0, 0, 0], atol=0.02)


def test_the_small_world_graph_is_rewired_as_igraphs_is():
    linked = small_world_graph(1000, np.random.default_rng(0))
    first, second = np.nonzero(np.triu(linked))
    apart = np.minimum(second - first, 1000 - (second - first))
    # igraph 1.0's means over 20 graphs; moving one end only gives 0.75 and 1.47.
    assert np.mean(apart <= 5) == pytest.approx(0.562, abs=0.025)
    assert linked.sum(axis=1).std() == pytest.approx(2.08, abs=0.15)

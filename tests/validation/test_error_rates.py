"""A quick, seeded part of the validation studies: the error rate, and a floor on power."""

import numpy as np
import pytest

from helpers import adata_of, correlated
from sdaflow.simulate import paper
from sdaflow.simulate.cohort import simulate_cohort
from sdaflow.validation.plans import Planting, Simulation
from sdaflow.validation.planted import plant_and_find
from sdaflow.validation.simulations import simulate


@pytest.fixture(scope="module")
def cohort():
    return adata_of(simulate_cohort(250, 800, seed=2).values)


def planted(cohort, scenario, outcomes=40, method="calibrated", screen=None, modules=False, signals=False):
    return plant_and_find(cohort, Planting("", "", "", scenario, method, outcomes, None, screen, modules, 1, signals))


def holds(table):
    return table["fdr"].mean() <= 0.1 + 2 * table["fdr"].sem()


@pytest.mark.parametrize(
    ("scenario", "floor"),
    [
        ("six", 0.85),
        ("nonlinear", 0.15),
        ("ratio", 0.4),
        ("binary", 0.7),
        ("rare_class", 0.2),
        ("three_classes", 0.6),
        ("survival", 0.7),
        ("follow_up", 0.6),
        ("mixed", 0.5),
        ("ceiling", 0.8),
        ("confounded", 0.8),
    ],
)
def test_probes_and_modules(cohort, scenario, floor):
    levels = dict(list(planted(cohort, scenario, modules=True).groupby("level")))
    assert len(levels) == 3 and all(map(holds, levels.values()))
    assert levels["probes"]["power"].mean() > floor
    assert levels["modules_0.5"]["power"].mean() > floor / 2


@pytest.mark.parametrize("screen", [None, 0.04])
def test_noise(cohort, screen):
    assert holds(planted(cohort, "noise", 150, screen=screen))


def test_a_probe_that_tracks_follow_up_is_no_discovery(cohort):
    assert holds(planted(cohort, "follow_up_noise", 80))
    assert planted(cohort, "follow_up_noise", 15, method="published")["fdr"].mean() > 0.6


def test_the_outcome_model_comes_near_the_true_outcome_set_where_the_lasso_does_not():
    cohort = adata_of(correlated(2000, 220, block=20))
    tables = [planted(cohort, "fifteen", 25, method) for method in ("lasso_set", "calibrated", "true_set")]
    lasso, model, limit = (table["power"].mean() for table in tables)
    assert all(map(holds, tables)) and lasso + 0.1 < model and model > limit - 0.15


@pytest.mark.parametrize(("scenario", "floor"), [("six", 0.9), ("mixed", 0.8), ("dense", None)])
def test_signals(cohort, scenario, floor):
    signals = planted(cohort, scenario, 15, signals=True).query("level == 'signals'")
    assert holds(signals)
    assert floor is None or (signals["power"].mean() > floor and signals["size"].mean() < 2)


def test_the_published_method_raises_false_alarms_under_its_prefilter(cohort):
    assert planted(cohort, "noise", method="published", screen=0.04)["fdr"].mean() > 0.4


def test_the_papers_first_table_on_a_small_scale():
    job = Simulation(
        "", "tables", "block5", "normal", 200, 100, list(range(10)), [1], [], ["lasso", "calibrated"], 100, 5, 1
    )
    rates = simulate(job).groupby(["statistic", "measure"])["value"].mean()
    assert 0.02 < rates["chi2", "null"] < 0.05 and rates["chi2", "power"] > 0.85
    assert 0.04 < rates["omnibus", "null"] < 0.06 and rates["omnibus", "power"] > 0.97


def test_the_designs_have_the_stated_structure():
    rng = np.random.default_rng(0)
    precision = paper.small_world_precision(300, rng)
    edges = precision[np.triu(precision, 1) != 0]
    assert len(edges) == 1500 and np.mean(edges < 0) == pytest.approx(0.8, abs=0.04)
    x = paper.draw_matrix("block5", "normal", 50_000, 10, rng).x
    np.testing.assert_allclose(np.linalg.inv(np.cov(x))[0], [1, 0.5, 0.5, 0.5, 0.5, 0, 0, 0, 0, 0], atol=0.02)


def test_the_small_world_graph_is_rewired_as_igraphs_is():
    linked = paper.small_world_graph(1000, np.random.default_rng(0))
    first, second = np.nonzero(np.triu(linked))
    apart = np.minimum(second - first, 1000 - (second - first))
    # igraph 1.0's means over 20 graphs; moving one end only gives 0.75 and 1.47.
    assert np.mean(apart <= 5) == pytest.approx(0.562, abs=0.025)
    assert linked.sum(axis=1).std() == pytest.approx(2.08, abs=0.15)

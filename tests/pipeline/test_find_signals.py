import json

import numpy as np
import pandas as pd
import pytest

from helpers import adata_of, correlated
from sdaflow import analyse
from sdaflow.common.arrays import Ragged
from sdaflow.pipeline import signals
from sdaflow.pipeline.signals import credible_sets
from sdaflow.stats.outcome_model import Chain

KEYS = {"groups": [], "answers": ["signals"]}


@pytest.fixture(scope="module")
def twins():
    """p100 acts alone. p300 and p700 both measure a gene that acts, too well to be told apart."""
    rng, values = np.random.default_rng(2), correlated(900, 200)
    gene, age = rng.standard_normal((2, 200))
    values[[300, 700]] = gene + 0.02 * rng.standard_normal((2, 200))
    values[500] = age + 0.5 * rng.standard_normal(200)
    y = values[100] - gene + age + 0.7 * rng.standard_normal(200)
    time, limit = np.exp(-y), rng.exponential(3, 200)
    columns = {
        "score": np.minimum(np.round(y), 1),
        "case": y > 0,
        "time": np.minimum(time, limit),
        "died": time < limit,
    }
    adata = adata_of(values, y=y, age=age, **columns)
    adata.var["gene_symbol"] = [f"G{at % 400}" for at in range(900)]
    return adata


@pytest.mark.parametrize("outcome", ["y", "score", "case", {"time": "time", "event": "died"}])
def test_twins_are_one_signal_though_neither_is_needed(twins, outcome):
    results = analyse(twins, outcome, covariates=["age"], **KEYS)
    found, probes = results.signals.set_index("genes"), results.probes
    assert {genes: set(members.split(";")) for genes, members in found["members"].items()} == {
        "G100": {"p100"},
        "G300": {"p300", "p700"},
    }
    assert found["selected"].all() and found["effect"]["G100"] > 0.3 and found["effect"]["G300"] < -0.3
    assert probes["selected"]["p100"] and probes["p_value"][["p300", "p700"]].min() > 0.001
    assert probes["inclusion_probability"][["p300", "p700"]].sum() == pytest.approx(1, abs=0.2)
    assert set(probes.index[probes["signal_id"] == found["signal_id"]["G300"]]) == {"p300", "p700"}


def test_each_class_has_its_own_signal(twins):
    adata = twins.copy()
    utility = 3 * adata.X[:, [10, 210, 410]] + np.random.default_rng(0).standard_normal((200, 3))
    adata.obs["kind"] = np.array(["a", "b", "c"])[utility.argmax(axis=1)]
    found = analyse(adata, "kind", **KEYS).signals.set_index("members")
    for probe, own in {"p10": "a", "p210": "b", "p410": "c"}.items():
        assert found["selected"][probe] and found["class"][probe] == own and found["effect"][probe] > 0


def test_the_draws_depend_on_the_seed_alone(twins):
    first = analyse(twins, "y", threads=1, **KEYS)
    again = analyse(twins[:, ::-1].copy(), "y", threads=3, **KEYS)
    pd.testing.assert_frame_equal(first.signals, again.signals)
    other = analyse(twins, "y", seed=2, **KEYS)
    inclusion = [run.probes["inclusion_probability"].sort_index() for run in (first, again, other)]
    assert inclusion[0].equals(inclusion[1]) and not inclusion[0].equals(inclusion[2])


def test_chains_that_disagree_run_to_the_bound_and_warn(twins, monkeypatch):
    draws = Chain.draws

    def with_every_other_chain_stuck_on_nothing(chain, burn_in):
        own = draws(chain, burn_in)
        return own if chain.plain_rounds else Ragged.from_lists([[]] * len(own.sizes))

    monkeypatch.setattr(Chain, "draws", with_every_other_chain_stuck_on_nothing)
    with pytest.warns(UserWarning, match="still disagreed after 640 rounds, by up to 100%"):
        results = analyse(twins, "y", **KEYS)
    chains = json.loads(results.adata.uns["signal_chains"])
    assert not chains["agreed"] and chains["rounds"] == signals.MAX_ROUNDS and results.signals.empty


def test_a_set_takes_only_correlated_partners_and_its_least_chain():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 500))
    x[1] = 0.9 * x[0] + 0.44 * x[1]
    chains = [[[0]] * 6 + [[1]] * 4, [[0]] * 5 + [[1]] * 3 + [[2]] * 2]
    (found,) = credible_sets(x, [Ragged.from_lists(draws) for draws in chains], np.arange(3))
    assert found.probes.tolist() == [0, 1] and found.inclusion.tolist() == [0.55, 0.35]
    assert found.coverage.tolist() == [1, 0.8] and found.probability == 0.8

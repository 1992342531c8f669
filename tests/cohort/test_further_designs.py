"""Delayed entry, competing events, strata and matched sets in pooled and replication cohorts."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

import sdaflow
from helpers import adata_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.config.cohort import Normalization

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEAN = {"groups": [], "answers": []}
BY_AGE = {"entry": "joined", "time": "left", "event": "status", "event_value": "dementia", "competing": "death"}


def followed(seed, n=160):
    rng = np.random.default_rng(seed)
    values, joined, site = rng.standard_normal((30, n)), rng.uniform(55, 75, n), np.arange(n) % 2
    waits = rng.exponential([8 * np.exp(-values[0] - site), np.full(n, 20), np.full(n, 25)])
    status = np.array(["dementia", "death", "well"])[waits.argmin(axis=0)]
    adata = adata_of(values, joined=joined, left=joined + waits.min(axis=0), status=status, site=site)
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def paired(seed, pairs=20):
    """Each of two centres numbers its own patients."""
    rng, tumour = np.random.default_rng(seed), np.arange(4 * pairs) % 2
    values = rng.standard_normal((30, 4 * pairs)) + np.repeat(rng.standard_normal((30, 2 * pairs)), 2, axis=1)
    values[0] += 1.5 * tumour
    columns = {"centre": np.repeat(["x", "y"], 2 * pairs), "patient": np.tile(np.repeat(np.arange(pairs), 2), 2)}
    adata = adata_of(values, tissue=np.where(tumour, "tumour", "normal"), **columns)
    adata.obs_names = [f"{seed}-{at}x" for at in range(4 * pairs)]
    return adata


def hazard_ratio(results, name, obs):
    value = results.scores.query("cohort == @name")[["F1"]].to_numpy()
    event = (obs["status"] == "dementia").to_numpy(float)
    model = PHReg(obs["left"].to_numpy(), value, event, entry=obs["joined"].to_numpy(), strata=obs["site"].to_numpy())
    return np.exp(model.fit().params[0])


def test_a_further_cohorts_hazard_ratio_respects_entry_and_strata_in_any_unit():
    cohorts = {name: followed(at) for at, name in enumerate("abc")}
    written = {name: adata.copy() for name, adata in cohorts.items()}
    for name in "bc":
        written[name].obs[["joined", "left"]] *= 365.25
    written["c"].obs = written["c"].obs.rename(columns={"site": "centre"}).replace({"status": {"death": "D"}})
    pooled = sdaflow.analyse({name: written[name] for name in "ab"}, BY_AGE, strata="site", **LEAN)
    both = sdaflow.replicate(pooled, written["c"], "c", columns={"site": "centre"}, values={"status": {"death": "D"}})
    assert pooled.findings["lead_probe"][0] == "p0" and pooled.variables["delayed entry"].max() < 76
    assert pooled.variables["site"].nunique() == 4
    rows = both.effects.query("finding_id == 'F1'").set_index("cohort")
    for name, adata in cohorts.items():
        assert rows["estimate"][name] == pytest.approx(hazard_ratio(both, name, adata.obs), rel=0.03)
    assert rows["competing_estimate"].notna().all()
    assert {note.code for note in both.account if note.warning and note.cohort} == {"unit_differs"}


def test_what_a_cohort_lacks_of_the_design_is_named():
    results, second = sdaflow.analyse(followed(0), BY_AGE, strata="site", **LEAN), followed(1)
    second.obs = second.obs.drop(columns="site").replace({"status": {"death": "well"}})
    both = sdaflow.replicate(results, second)
    assert {"strata_lacking", "competing_lacking"} <= {note.code for note in both.account if note.warning}
    assert both.findings["replication_verdict"][0] == "holds"
    second.obs["status"] = np.where(second.obs["status"] == "well", "alive", "dead")
    with pytest.raises(sdaflow.InputError, match="Say which is the event"):
        sdaflow.replicate(results, second)
    del second.obs["joined"]
    with pytest.warns(UserWarning, match="skipped for this analysis: it has no 'joined'"):
        assert not sdaflow.replicate(results, second).cohorts


def test_sets_of_two_columns_are_each_cohorts_own():
    pooled = sdaflow.analyse({"a": paired(0), "b": paired(1)}, "tissue", matched_by=["centre", "patient"], **LEAN)
    assert pooled.variables["centre and patient"].nunique() == 80
    tests = sdaflow.replicate(pooled, paired(2)).replication.query("id == 'p0'")
    assert tests["replicated"].tolist() == [True] and 35 < tests["df"].item() < 40


def test_an_unpaired_cohort_is_tested_as_unmatched_but_not_pooled():
    unpaired, keys = paired(1), {"matched_by": ["centre", "patient"], **LEAN}
    unpaired.obs["patient"] = np.arange(80)
    with pytest.warns(UserWarning, match="so all are taken as unmatched"):
        both = sdaflow.replicate(sdaflow.analyse(paired(0), "tissue", **keys), unpaired)
    assert both.cohorts[0]["samples"] == 80 and both.findings["replication_verdict"][0] == "holds"
    with pytest.warns(UserWarning, match="'b' is left out.*cannot mix matched and unmatched"):
        pooled = sdaflow.analyse({"a": paired(0), "b": unpaired, "c": paired(2)}, "tissue", **keys)
    assert list(pooled.effects["cohort"].unique()) == ["a", "c"]


def test_a_pools_subgroups_are_in_the_first_cohorts_names_words_and_units():
    first, second = followed(0), followed(1)
    first.obs["sex"], days = np.resize(["f", "m"], 160), second.obs["joined"] * 365.25
    first.obs["age"], second.obs["days"], second.obs["gender"] = first.obs["joined"], days, np.resize([2, 1], 160)
    keys = {"columns": {"age": "days", "sex": "gender"}, "values": {"age": {1: 365.25}, "sex": {"f": 2, "m": 1}}}
    own, other = (normalize(Cohort.from_adata(it), Normalization(scale="log")) for it in (first, second))
    pooled = pool_cohorts(own, [FurtherCohort.of("b", other, keys)])
    assert list(pooled.obs["sex"]) == ["f", "m"] * 160
    assert pooled.obs["age"][160:].astype(float).to_numpy() == pytest.approx(second.obs["joined"].to_numpy())


def test_a_cohort_that_a_scan_lists_twice_counts_once():
    first, second = followed(0), followed(1)
    for adata in (first, second):
        adata.obs["y"] = adata.X[:, 0] + adata.obs["joined"] / 5
    again = second.copy()
    again.obs["y"] += again.X[:, 1]
    scan = sdaflow.scan(first, ["y"], replication={"a": second, "same": second, "b": again}, **LEAN)
    rows = scan.effects.query("finding_id == 'F1'").set_index("cohort")
    assert list(rows.index) == ["first", "a", "b", "replication"] and list(rows["weight"][1:3]) == [1, 0]

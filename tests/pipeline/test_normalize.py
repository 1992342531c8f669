import numpy as np
import pytest

from helpers import account, cohort_of, correlated
from sdaflow import InputError, sda
from sdaflow.cohort.normalization import normalize
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import Normalization
from sdaflow.pipeline.slice_outcome import slice_outcome


@pytest.fixture
def values():
    return 8 + correlated(30, 40)


def test_each_filter_lists_what_it_dropped(values):
    values[1] = 7
    values[2] = values[0]
    values[3, :20] = np.nan
    values[4, 0] = np.inf
    values[5] = values[5] - 8
    values[6:, 39] = np.nan
    cohort = cohort_of(values, y=np.arange(40.0))
    cohort.var.index = [*cohort.var_names[:-1], "AFFX-1"]
    normalized = normalize(cohort, Normalization(min_expression=5))
    assert [note.items for note in normalized.notes if note.lost] == [
        ["AFFX-1"],
        ["S39"],
        ["p3"],
        ["p1"],
        ["p5"],
        ["p2"],
    ]
    assert normalized.X[0, normalized.var_names.get_loc("p4")] == pytest.approx(np.median(values[4, 1:39]))
    assert normalized.var["identical_probes"]["p0"] == "p2"
    with pytest.warns(UserWarning):
        assert sda(cohort.to_adata(), "y")["p_value"].between(0, 1).all()


@pytest.mark.parametrize("method", ["calibrated", "published"])
def test_probes_that_only_an_analysis_makes_redundant_never_get_nan(values, method):
    values[0, :30], values[1], values[3] = 5, 2 * values[2], np.arange(40) % 2
    cohort = cohort_of(values, y=np.arange(40.0), c=values[3])
    table = sda(cohort.to_adata(), "y", subset={"y": {"max": 29}}, covariates=["c"], method=method)
    assert table["p_value"].between(0, 1).all() and table["q_value"].between(0, 1).all()
    assert (table["p_value"][["p0", "p3"]] == 1).all()


def test_the_scale_is_shown_and_can_be_overridden(values):
    logged = normalize(cohort_of(2**values), Normalization())
    np.testing.assert_allclose(logged.X.T, values, rtol=1e-6)
    assert "look like unlogged intensities" in account(logged)
    np.testing.assert_allclose(normalize(cohort_of(2**values), Normalization(scale="log")).X.T, 2**values, rtol=1e-6)
    with pytest.raises(InputError, match="negative values"):
        normalize(cohort_of(values - 8), Normalization(scale="counts"))


def test_counts_lose_weak_genes_but_not_those_of_one_sex(values):
    counts = np.round(2**values)
    counts[0], counts[1, 10:] = np.arange(40) % 3, 0
    normalized = normalize(cohort_of(counts), Normalization())
    assert "p0" not in normalized.var_names and "p1" in normalized.var_names
    np.testing.assert_allclose((2.0**normalized.X).sum(axis=1) * normalized.obs["tmm_factor"], 1e6, rtol=0.02)


def test_a_removed_batch_is_counted_in_the_degrees_of_freedom(values):
    plate = np.arange(40) % 4
    normalized = normalize(cohort_of(values + plate, plate=plate, y=np.arange(40.0)), Normalization(batch="Plate"))
    assert np.ptp(normalized.to_adata().to_df().groupby(plate).mean().to_numpy(), axis=0).max() < 1e-5
    for covariates in ([], ["plate"]):
        assert slice_outcome(normalized, Question("y", covariates=covariates)).covariates.shape == (3, 40)


def test_quantile_normalization_is_optional(values):
    ordered = np.sort(normalize(cohort_of(values), Normalization(quantile=True)).X, axis=1)
    np.testing.assert_allclose(ordered, np.tile(np.sort(values, axis=0).mean(axis=1), (40, 1)), rtol=1e-6)


def test_controls_that_a_reader_marked_are_dropped(values):
    cohort = cohort_of(values)
    cohort.var["is_control"] = np.arange(30) < 2
    assert [note.items for note in normalize(cohort, Normalization()).notes if note.lost] == [["p0", "p1"]]
    assert normalize(cohort, Normalization(drop_controls=False)).n_vars == 30

"""A gene or a signature as a covariate."""

import numpy as np
import pytest
from scipy.stats import zscore

import sdaflow
from helpers import adata_of, cohort_of
from sdaflow.config.analysis import Question
from sdaflow.pipeline.slice_outcome import slice_outcome

KEYS = {"groups": [], "answers": []}


def cohort(seed, scale=1):
    """p0 and p1 drive y, and p2 only follows p0. p0 is skewed, so its values and its scores differ."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((40, 120))
    y = 2 * values[0] + values[1] + rng.standard_normal(120) / 2
    values[2] += values[0]
    values[0] = np.exp(values[0] / 4) * 4
    adata = adata_of(scale * values + 8, y=y)
    adata.obs_names = [f"{seed}-{at}x" for at in range(120)]
    return adata


def test_a_gene_is_allowed_for_in_every_cohort_and_is_no_finding():
    second = cohort(2, scale=1.5)[:, ::-1].copy()
    results = sdaflow.replicate(sdaflow.analyse(cohort(1), "y", covariates="p0", **KEYS), second, "b")
    assert results.findings["lead_probe"].tolist() == ["p1"] and results.probes["p_value"].fillna(1)["p0"] == 1
    effects = results.effects.set_index("cohort")
    assert (effects["high"] - effects["low"] < 0.35).all()  # without p0 it would be 0.75 wide
    assert effects["estimate"].to_numpy() == pytest.approx(1, abs=0.2) and len(effects) == 2
    with pytest.warns(UserWarning, match="no column 'p0'"):
        sdaflow.replicate(results, cohort(3)[:, 1:].copy(), "c")


def test_a_signature_is_standardised_in_each_pooled_cohort():
    cohorts, keys = {"a": cohort(1), "b": cohort(2, scale=1.5)}, {"compare": {"known": {"p0": 2, "p5": -0.1}}}
    results = sdaflow.analyse(cohorts, "y", covariates="known", groups=[], answers=["prediction"], **keys)
    expected = np.concatenate([zscore(own.X[:, [0, 5]] @ [2, -0.1]) for own in cohorts.values()])
    assert results.variables["known"].to_numpy() == pytest.approx(expected, abs=1e-4)
    assert results.findings["lead_probe"][0] == "p1"


def test_a_column_comes_before_a_gene_and_a_similar_one_draws_a_warning():
    values, (y, own) = np.random.default_rng(0).standard_normal((3, 60)), np.random.default_rng(1).random((2, 60))

    def sliced(name, **keys):
        return slice_outcome(cohort_of(values, y=y, **{name: own}), Question("y", covariates=["p1"], **keys))

    assert sliced("p1").variables["p1"].tolist() == list(own)
    assert [[note.code for note in sliced(name).notes if note.warning] for name in ("p1_serum", "age")] == [
        ["gene_covariate"],
        [],
    ]
    with pytest.raises(sdaflow.InputError, match="both a column"):
        sliced("p1", signatures={"p1": ["p0", "p2"]})

"""Answers that rest on a few samples."""

import numpy as np
import pytest

import sdaflow
from helpers import adata_of, correlated

N = 100


def notes(values, y):
    results = sdaflow.analyse(adata_of(values, y=y), "y", groups=[], answers=["programs", "prediction"], threads=1)
    return results, [note for note in results.account if note.code.endswith("_on_outliers")]


def test_only_an_answer_that_needs_the_outlying_samples_is_warned_of():
    rng = np.random.default_rng(1)  # with the matrix's own seed, y would be its first probe
    values, y = correlated(120, N), rng.standard_normal(N)
    true = values[0] + y
    values[:, np.argsort(y)[-4:]] += 5 * rng.standard_normal((120, 1))
    with pytest.warns(UserWarning, match="rests on outlying samples.*overall test.*support goes"):
        _, (note,) = notes(values, y)
    assert note.code == "rests_on_outliers"
    assert set(note.items) == {f"S{at}" for at in np.argsort(y)[-4:]}
    values[0] = true - y
    results, found = notes(values, values[0] + 0.5 * rng.standard_normal(N))
    assert "p0" in set(results.findings["lead_probe"]) and not found


def test_a_lesser_finding_that_goes_leaves_the_answer_standing():
    rng = np.random.default_rng(0)
    values = correlated(120, N)
    values[0] = rng.standard_normal(N)
    y = values[0] + 0.7 * rng.standard_normal(N)
    values[1:, :4] += 5 * rng.standard_normal((119, 1))
    y[:4] += 3
    with pytest.warns(UserWarning, match="Part of the list rests on outlying samples"):
        results, (note,) = notes(values, y)
    assert results.findings["lead_probe"][0] == "p0" and note.code == "findings_rest_on_outliers"

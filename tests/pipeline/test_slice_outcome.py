from dataclasses import replace

import numpy as np
import pytest

from helpers import account, cohort_of
from sdaflow import InputError
from sdaflow.config.analysis import Question
from sdaflow.pipeline.slice_outcome import slice_outcome

N = 60
AGE = np.linspace(50.5, 90, N)
SURVIVAL = {"time": "age", "event": "e"}


def cycle(*values):
    return np.resize(np.array(values, object), N)


def sliced(outcome="y", columns=None, visits=None, batch=None, **keys):
    adata = cohort_of(np.zeros((1, N)), age=AGE, **(columns or {}))
    adata = replace(adata, batch=batch, **(visits or {}))
    result = slice_outcome(adata, Question(outcome, **keys))
    return result, result.description


@pytest.mark.parametrize(
    ("y", "keys", "kind", "slices"),
    [
        (AGE, {"slices": 2}, "continuous", ["50.5 to 69.92", "70.58 to 90"]),
        (cycle(22, 24, 25, 30), {"slices": [24]}, "ordinal", ["22 to 24", "25 to 30"]),
        (cycle(0, 1), {}, "binary", ["0", "1"]),
        (cycle("Male", "Female", "male ", "Male"), {}, "binary", ["Female", "Male"]),
        (cycle(True, False), {}, "binary", ["False", "True"]),
        (cycle("CN", "MCI", "AD"), {}, "multiclass", ["CN", "AD", "MCI"]),
        (cycle("CN", "MCI", "AD"), {"levels": ["CN", "MCI", "AD"]}, "ordinal", ["CN", "MCI", "AD"]),
        (cycle(1, 2, 10), {"outcome_type": "multiclass"}, "multiclass", ["1", "2", "10"]),
        (cycle("1", "2", "n.d.", "3"), {"missing_values": ["n.d."]}, "ordinal", ["1", "2", "3"]),
    ],
)
def test_types_and_slices(y, keys, kind, slices):
    result, described = sliced(columns={"y": y}, **keys)
    assert (described["type"], described["slices"]) == (kind, slices)
    assert f"is {kind}" in account(result)


@pytest.mark.parametrize(
    ("codes", "named"),
    [
        ((1, 0), None),
        ((True, False), None),
        (("Dead", "alive"), None),
        (("event", "censored"), None),
        ((2, 1), "2"),
        (("relapse", "well"), "Relapse"),
    ],
)
def test_event_codings(codes, named):
    result, described = sliced(SURVIVAL | {"event_value": named}, {"e": cycle(codes[0], *codes)})
    assert described["type"] == "survival" and list(result.variables["e"][:3]) == [1, 1, 0]


@pytest.mark.parametrize(
    ("outcome", "columns", "keys", "message"),
    [
        ("y", {"y": cycle("29", "30", "3o")}, {}, "'y' should hold numbers, but has '3o'"),
        ("y", {"y": cycle("1", "n.d.", "n.d.")}, {}, "has 'n.d.'"),
        ("y", {"y": cycle(3)}, {}, "'y' is constant"),
        ("y", {"y": np.where(AGE < 55, AGE, np.nan)}, {}, "only 7 samples"),
        ("y", {"y": np.where(AGE < 51, "odd", cycle("a", "b"))}, {}, "under 3 samples have 'odd'"),
        ("agee", {}, {}, "Did you mean 'age'"),
        ("age", {}, {"slices": [10.0]}, "single slice"),
        (SURVIVAL, {"e": AGE < 52}, {}, "only 3 events"),
        (SURVIVAL, {"e": cycle(1, 2)}, {}, "event_value"),
        ({"time": "age", "event": "censored"}, {"censored": cycle(0, 1)}, {}, "may mark those who had no event"),
        ("age", {"c": cycle("x")}, {"covariates": ["c"]}, "'c' is constant"),
        ("age", {}, {"covariates": ["age"]}, "'age' is the outcome itself"),
        ("age", {"c": 12 * AGE}, {"covariates": ["c"]}, "'c' is the outcome itself"),
        ("y", {"y": cycle(0, 1), "plate": cycle(1, 2)}, {"covariates": ["plate"]}, "cannot be told apart(?!.*Remove)"),
        ("age", {"c": cycle(0, 1), "d": cycle("f", "m")}, {"covariates": ["c", "d"]}, "'d' is collinear with 'c'"),
        ("age", {"c": [f"x{at}" for at in range(N)]}, {"covariates": ["c"]}, "'c' takes 59 degrees"),
        ("age", {"dx": cycle("MCI", "AD")}, {"subset": {"dx": "MIC"}}, "Did you mean 'MCI'"),
    ],
)
def test_faults_are_named(outcome, columns, keys, message):
    with pytest.raises(InputError, match=message):
        sliced(outcome, columns, **keys)


def test_subsets_and_missing_values_are_counted():
    columns = {"dx": cycle("AD", "MCI", "CN"), "c": np.where(AGE > 89, np.nan, np.sin(AGE))}
    result, _ = sliced("AGE", columns, subset={"dx": ["mci", "CN"], "age": {"min": 70}}, covariates=["c"])
    assert result.samples.size == 18
    assert "20 samples left out (outside the subset on dx)" in account(result)
    assert "2 samples left out (no c): 'S58', 'S59'" in account(result)


def test_numeric_codes_are_categories_when_declared_or_named_like_a_batch():
    columns = {"plate": cycle(1, 2, 3), "dose": cycle(1, 2, 3, 4), "ward": cycle(1, 2, 3, 4, 5)}
    result, _ = sliced("age", columns, covariates=list(columns), categorical=["ward"])
    assert "plate (3 categories), dose (numeric), ward (5 categories)" in account(result)


def test_one_person_twice():
    columns = {"patient": np.arange(N) // 2, "when": cycle("m12", "m6")}
    assert "The column 'patient' repeats" in account(sliced("age", columns)[0])
    declared = {"person": "patient", "order": "when"}
    with pytest.raises(InputError, match="30 people have several samples"):
        sliced("age", columns, declared)
    assert list(sliced("age", columns, declared, visit="first")[0].samples[:2]) == ["S1", "S3"]
    assert list(sliced("age", columns, declared, visit="last")[0].samples[:2]) == ["S0", "S2"]

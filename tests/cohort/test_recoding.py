"""A further cohort's columns against the first cohort's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdaflow import InputError
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import CovariateEncoder
from sdaflow.cohort.further import FirstCohort, FurtherCohort
from sdaflow.cohort.recoding import _as_first_numbers, recode
from sdaflow.cohort.sliced import described
from sdaflow.cohort.variables import read_variables
from sdaflow.config.analysis import Question

N = 90
COVARIATES = ["age", "sex", "apoe", "genotype", "site", "weight"]
RELAPSE = {"time": "months", "event": "state", "event_value": ["relapse", "dead"]}
CODED = {"time": "months", "event": "status", "event_value": "1"}


def sheet(seed, n=N):
    rng = np.random.default_rng(seed)
    status = rng.choice([0, 1, 2], n, p=[0.5, 0.4, 0.1])
    columns = {
        "y": rng.normal(10, 2, n),
        "age": rng.normal(60, 10, n).round(),
        "sex": rng.integers(2, size=n),
        "apoe": rng.choice([0, 1, 2], n, p=[0.6, 0.38, 0.02]),
        "genotype": np.resize(["AA", "Aa", "aa"], n),
        "site": np.resize([f"{seed}a", f"{seed}b"], n),
        "weight": rng.lognormal(4.2, 0.2, n),
        "months": rng.exponential(np.where(status == 1, 15, 50)),
        "status": status,
        "state": np.array(["alive", "relapse", "dead"])[status],
    }
    return pd.DataFrame(columns, index=[f"{seed}-{at}x" for at in range(n)])


def recoded(second, outcome="y", values=None, first=None, **keys):
    cohort, question = (
        Cohort(obs=sheet(1) if first is None else first),
        Question(outcome, covariates=COVARIATES, **keys),
    )
    own = read_variables(cohort, question)
    terms = FirstCohort(cohort, own.table, described(own, question), question)
    variables = recode(terms, FurtherCohort("b", Cohort(obs=second), values=values or {}))
    return variables.table, {note.code: note.text for note in variables.notes if note.warning}


@settings(max_examples=20)
@given(st.integers(2, 10_000), st.sampled_from(["y", RELAPSE, CODED]), st.sampled_from([40, 200]))
def test_cohorts_that_are_coded_alike_raise_no_warning(seed, outcome, n):
    table, warned = recoded(sheet(seed, n), outcome)
    assert not warned and table["age"].equals(sheet(seed, n)["age"])


@pytest.mark.parametrize(
    ("outcome", "column", "change", "code", "line", "values"),
    [
        ("y", "age", lambda it: it * 365.25, "unit_differs", "{age: {1: 365.25}}", {1: 365.25}),
        ("y", "weight", lambda it: it * 1000, "unit_differs", "{weight: {1: 1000}}", {1: 1000}),
        ("y", "y", lambda it: it * 4, "range_differs", "{y: {1: that number}}", {1: 4}),
        ("y", "sex", lambda it: 2 - it, "codes_differ", "{sex: {0: its code, 1: its code}}", {0: 2, 1: 1}),
        ("y", "genotype", lambda it: it.replace("Aa", "het"), "unknown_category", "{genotype: {Aa: ", {"Aa": "het"}),
        (CODED, "months", lambda it: it * 365.25 / 12, "unit_differs", "{months: {1: 30.438}}", {1: 365.25 / 12}),
        (CODED, "status", lambda it: 1 + (it == 1), "event_codes_differ", "{status: {1: ", {1: 2}),
        (CODED, "status", lambda it: 1 * (it != 1), "event_codes_reversed", "{status: ", {1: 0}),
        (
            RELAPSE,
            "state",
            lambda it: it.replace("relapse", "back"),
            "event_codes_differ",
            "{relapse: back}",
            {"relapse": "back"},
        ),
    ],
)
def test_what_does_not_fit_is_named_with_the_line_that_mends_it(outcome, column, change, code, line, values):
    second = sheet(2, 200)
    changed = second.assign(**{column: change(second[column])})
    assert line in recoded(changed, outcome)[1][code]
    mended, warned = recoded(changed, outcome, {column: values})
    assert not warned
    pd.testing.assert_frame_equal(mended, recoded(second, outcome)[0])


def test_words_for_a_column_of_numbers_and_units_in_the_cells():
    second = sheet(2)
    written = second.assign(
        sex=second["sex"].map({0: "F", 1: "M"}), age=[f"{12 * age} months" for age in second["age"]]
    )
    first = sheet(1).assign(age=lambda it: [f"{age} years" for age in it["age"]])
    table, warned = recoded(written, values={"sex": {0: "F", 1: "M"}}, first=first)
    assert not warned and np.allclose(table[["age", "sex"]], second[["age", "sex"]])


def test_codes_that_cannot_be_read_are_refused():
    second = sheet(2).assign(sex=lambda it: it["sex"] + 1, status=lambda it: 2 + (it["status"] == 1))
    with pytest.raises(InputError, match=r"does not say what '1' in 'sex' is"):
        recoded(second, values={"sex": {1: 2}})
    with pytest.raises(InputError, match=r"Say which is the event: `values: {status: {1: "):
        recoded(second, CODED)


def test_the_encoder_keeps_genotypes_apart_and_takes_the_unknown_for_average():
    first = pd.DataFrame({"g": pd.Categorical(["AA", "Aa", "aa", "aa"]), "age": [1.0, 2, 3, 6]})
    expected = pd.get_dummies(first, drop_first=True, dtype=float)[["g_Aa", "g_aa", "age"]]
    encoder = CovariateEncoder(first)
    assert np.allclose(encoder.terms(first).T, (expected - expected.mean()) / expected.std(ddof=0))
    assert np.allclose(
        encoder.terms(pd.DataFrame({"g": ["AG", "AA"]})).T, [[0, 0, 0], [*encoder.terms(first)[:2, 0], 0]]
    )


@pytest.mark.parametrize("logged", ["first", "second"])
def test_a_log_beside_its_linear_values_is_warned_of_and_undone(logged):
    logs = {name: sheet(at).assign(y=lambda it: it["y"] / 2 - 4) for at, name in enumerate(["first", "second"], 1)}
    written = {name: it if name == logged else it.assign(y=np.exp(it["y"])) for name, it in logs.items()}
    scales = {"ln": "linear"} if logged == "first" else {"linear": "ln"}
    table, warned = recoded(written["second"], first=written["first"])
    assert "{{y: {{{}: {}}}}}".format(*next(iter(scales.items()))) in warned["scale_differs"]
    assert np.allclose(table["y"], logs["second"]["y"] if logged == "first" else np.exp(logs["second"]["y"]))
    confirmed, warned = recoded(written["second"], values={"y": scales}, first=written["first"])
    assert not warned and confirmed.equals(table)


@settings(max_examples=20)
@given(st.integers(2, 10_000), st.floats(1, 12), st.sampled_from([0, 1, 100]), st.booleans())
def test_a_wider_range_is_no_other_unit_or_scale(seed, wider, centre, skewed):
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((2, N))
    own, other = np.exp(draws * [[0.8], [0.8 + wider / 20]]) if skewed else centre + draws * [[1], [wider]]
    table, warned = recoded(sheet(2).assign(y=other), first=sheet(1).assign(y=own))
    assert np.allclose(table["y"], other) and set(warned) <= {"range_differs"}


def test_a_sicker_cohorts_skewed_values_are_not_taken_for_another_scale():
    rng = np.random.default_rng(0)
    pairs = [(rng.lognormal(1.7, 1, N), rng.lognormal(1, 0.6, N)) for _ in range(100)]
    kept = [np.allclose(_as_first_numbers(pd.Series(ill), pd.Series(well, name="crp"))[0], ill) for ill, well in pairs]
    assert np.mean(kept) >= 0.98

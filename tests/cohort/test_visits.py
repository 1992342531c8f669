"""The order of visits, the mean of a person's samples, and outcomes over visits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import account, adata_of, cohort_of, correlated, load
from sdaflow import InputError, sda
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.visits import fit_lines, rates_of_change
from sdaflow.config.analysis import Question
from sdaflow.config.study import TOY_FILES
from sdaflow.demo import simulate_cohort, write_adni_files
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.validation.scenarios import VISIT_SCENARIOS, visit_table

PEOPLE = 20
WHO = {"person": "who", "order": "when"}
SLOPE, CONVERSION = {"slope_of": "score", "over": "year"}, {"time_to": {"dx": "AD"}, "over": "year"}


def repeated(labels, **columns):
    """Each person has a sample at each of the labels."""
    n = PEOPLE * len(labels)
    described = {"who": np.arange(n) // len(labels), "when": labels * PEOPLE, "y": np.arange(n) / 2}
    return replace(cohort_of(correlated(3, n), **described | columns), **WHO)


def chosen(cohort, rule):
    return set(cohort.obs["when"][slice_outcome(cohort, Question("y", visit=rule)).samples])


@pytest.mark.parametrize(
    "labels",
    [
        ["pre", "post"],
        ["Pre-treatment", "post-treatment"],
        ["screening", "baseline", "month 6"],
        ["Week 2", "Month 6", "1 year"],
        ["bl", "m06", "m12"],
        ["Day -7", "Day 1"],
        ["D-7", "D-1", "D1"],
        ["week-2", "week-10"],
        ["BL", "V2", "V10"],
        ["C1D15", "C2D1"],
        ["baseline", "follow-up"],
        ["15-Jan-2020", "03-Feb-2020"],
        ["12/1/2019 09:00", "1/5/2020 09:00"],
        ["2020-01-31 9:00 AM", "2020-01-31 1:00 PM"],
    ],
)
def test_visits_are_ordered_where_that_is_certain(labels):
    for written in (labels, labels[::-1]):
        assert (chosen(repeated(written), "first"), chosen(repeated(written), "last")) == ({labels[0]}, {labels[-1]})


@pytest.mark.parametrize(
    "labels",
    [
        ["relapse", "diagnosis"],
        ["post", "Week 2"],
        ["V1", "baseline"],
        ["01/02/2020", "02/01/2020"],
        ["12/2019", "1/2020"],
    ],
)
def test_any_other_order_must_be_listed(labels):
    cohort = repeated(labels)
    with pytest.raises(InputError, match="unclear"):
        chosen(cohort, "first")
    cohort.visit_levels = labels[::-1]
    assert chosen(cohort, "first") == {labels[1]}


def test_tied_visits_are_warned_of():
    assert "missing or tied" in account(slice_outcome(repeated(["bl", "Day 0"]), Question("y", visit="first")))


def test_the_mean_of_a_persons_samples():
    plate = np.random.default_rng(0).integers(2, size=2 * PEOPLE)
    cohort = repeated(["a", "b"], plate=plate).take(slice(-1))
    sliced = slice_outcome(cohort, Question("y", covariates=["plate"], visit="mean"))
    expected = cohort.to_adata().to_df().join(cohort.obs[["y", "plate"]]).groupby(cohort.obs["who"]).mean()
    np.testing.assert_allclose(sliced.values_in(cohort), expected[cohort.var_names], rtol=1e-5)
    np.testing.assert_allclose(sliced.variables["y"], expected["y"])
    assert np.corrcoef(sliced.covariates[0], expected["plate"])[0, 1] == pytest.approx(1)
    with pytest.raises(InputError, match="has no mean"):
        slice_outcome(cohort, Question("when", visit="mean"))


@pytest.fixture
def visits():
    """Person i loses i points a year, is sampled in year 1, and has AD from year i % 6 on."""
    table = pd.DataFrame([(person, year) for person in range(2 * PEOPLE) for year in range(5)], columns=["i", "year"])
    return pd.DataFrame(
        {
            "who": table["i"].map("P{}".format),
            "when": table["year"].map("V{}".format),
            "year": table["year"],
            "score": np.where(table["year"] == 0, 100, 200 - table["i"] * table["year"]),
            "dx": np.where(table["year"] >= table["i"] % 6, "AD", "MCI"),
        }
    )


def study(visits, layout="keys"):
    sampled = visits[visits["when"] == "V1"]
    ids = "s" + sampled["who"]
    pd.DataFrame(correlated(90, len(ids)), columns=ids).rename(index="g{}".format).to_csv("m.csv", index_label="gene")
    visits = visits.sample(frac=1, random_state=0)
    own = sampled[["who", "year" if layout == "by person" else "when"]].assign(id=ids)
    tables = {
        "keys": {"s": own, "v": visits},
        "by person": {"s": own, "v": visits},
        "two tables": {"s": own, "v": visits.drop(columns="year"), "w": visits[["who", "when", "year"]][::-1]},
        "one sheet": {"s": visits.assign(id=ids)},
    }[layout]
    for name, table in tables.items():
        table.to_csv(name, index=False)
    keys = ["who"] if layout == "by person" else ["who", "when"]
    sheets = ["s", *({"path": name, "keys": keys} for name in tables if name != "s")]
    write_adata("c.h5ad", load("m.csv", sheets, visits={"person": "who"}).to_adata())
    return Cohort.read("c.h5ad", matrix=False)


@pytest.mark.parametrize("layout", ["keys", "by person", "two tables", "one sheet"])
def test_slopes_and_times_start_at_the_samples_visit(here, visits, layout):
    cohort, person = study(visits, layout), np.arange(2 * PEOPLE)
    np.testing.assert_allclose(slice_outcome(cohort, Question(SLOPE)).variables.iloc[:, 0], -person, atol=1e-9)
    sliced, onset = slice_outcome(cohort, Question(CONVERSION)), person[person % 6 > 1] % 6
    assert sliced.variables.to_numpy().T.tolist() == [list(np.minimum(onset, 4) - 1), list(onset < 5)]
    assert "14 samples left out (already dx AD)" in account(sliced)


def test_gaps_and_windows(here, visits):
    visits.loc[(visits["who"] == "P5") & (visits["year"] > 2), "dx"] = "[Not Available]"
    visits.loc[(visits["who"] == "P11") & (visits["year"] > 1), ["dx", "score"]] = np.nan
    visits.loc[(visits["who"] == "P6") & (visits["year"] == 1), "dx"] = np.nan
    cohort = study(visits)
    times = slice_outcome(cohort, Question(CONVERSION)).variables
    assert times.loc["sP5"].tolist() == [1, 0] and not {"sP11", "sP6"} & set(times.index)
    assert slice_outcome(cohort, Question(CONVERSION | {"within": 2})).variables.loc["sP4"].tolist() == [2, 0]
    assert "1 sample left out (score at under two visits): 'sP11'" in account(slice_outcome(cohort, Question(SLOPE)))
    low = slice_outcome(cohort, Question({"time_to": {"score": {"max": 140}}, "over": "year"})).variables
    assert low.loc["sP20"].tolist() == [2, 1]


def test_visits_timed_by_dates_are_in_years(here, visits):
    dated = visits.assign(year=[f"{2001 + year}-03-15" for year in visits["year"]])
    slopes = slice_outcome(study(dated), Question(SLOPE)).variables.iloc[:, 0]
    np.testing.assert_allclose(slopes, -np.arange(2 * PEOPLE), rtol=0.002, atol=0.01)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ({"slope_of": "scor", "over": "year"}, "Did you mean 'score'"),
        ({"slope_of": "score"}, "has the keys 'slope_of'"),
        ({"slope_of": "score", "over": "when"}, "`over` takes numbers, dates"),
        ({"time_to": {"dx": "ADD"}, "over": "year"}, "Did you mean 'AD'"),
    ],
)
def test_faults_are_named(here, visits, outcome, message):
    with pytest.raises(InputError, match=message):
        slice_outcome(study(visits), Question(outcome))


def test_adnis_tables_are_followed_across_files(here):
    write_adni_files(simulate_cohort(probes=100), here)
    cohort = load(TOY_FILES["expression"], [TOY_FILES["mmse"], TOY_FILES["merge"]])
    sliced = slice_outcome(cohort, Question({"time_to": {"DX": "Dementia"}, "over": "Years_bl"}))
    expected = {}
    for person, rows in pd.read_csv(TOY_FILES["merge"]).groupby("PTID"):
        rows = rows.assign(time=rows["Years_bl"] - cohort.obs["Years_bl"][person]).query("time >= 0")
        ill = rows["time"][rows["DX"] == "Dementia"]
        if len(rows) > 1 and ill.min() != 0:
            expected[person] = [ill.min(), 1] if len(ill) else [rows["time"].max(), 0]
    assert dict(zip(sliced.samples, sliced.variables.to_numpy().tolist(), strict=True)) == expected
    decline = slice_outcome(cohort, Question({"slope_of": "MMSE", "over": "Years_bl"}))
    assert len(decline.samples) > 250 and not any(note.warning for note in (*sliced.notes, *decline.notes))


def test_lines_are_least_squares():
    table = visit_table(*np.random.default_rng(0).standard_normal((2, 30)), np.random.default_rng(1))
    lines = fit_lines(*(table[name].to_numpy() for name in ("person", "years", "score")))
    expected = [np.polyfit(rows["years"], rows["score"], 1)[0] for _, rows in table.groupby("person")]
    np.testing.assert_allclose(lines.slope, expected, atol=1e-9)


@pytest.mark.parametrize("two_visits", [False, True])
def test_a_shrunken_slope_says_nothing_of_the_follow_up(two_visits):
    risk, stay = np.random.default_rng(0).standard_normal((2, 2000))
    table = visit_table(risk, stay, np.random.default_rng(1))
    if two_visits:
        table = pd.concat([table.groupby("person").head(1), table.groupby("person").tail(1)])
    columns = [table[name].to_numpy() for name in ("person", "years", "score")]
    lines = fit_lines(*columns)

    def p_value(slopes):
        return stats.kruskal(*(part for _, part in pd.Series(stay).groupby(pd.qcut(slopes, 5, labels=False)))).pvalue

    shrunken = rates_of_change(*columns, keys=np.arange(2000))
    assert p_value(lines.slope) < 1e-10 and p_value(shrunken) > 0.01
    assert stats.spearmanr(shrunken, -risk)[0] > stats.spearmanr(lines.slope, -risk)[0]


@pytest.mark.parametrize("scenario", ["decline_leaving", "decline_tracked", "conversion_leaving", "conversion_tracked"])
def test_planted_probes_are_found_with_the_fdr_held(scenario):
    x, false_shares, powers = correlated(60, 250, loading=0.5), [], []
    for seed in range(40):
        planted = VISIT_SCENARIOS[scenario](x, np.random.default_rng(seed))
        table = sda(adata_of(x, **planted.columns), **planted.keys, threads=1)
        true = table.index[table["selected"]].isin([f"p{probe}" for probe in planted.truth.probes])
        false_shares.append((~true).sum() / max(len(true), 1))
        powers.append(true.sum() / len(planted.truth.probes))
    # The mean of 40 runs has a standard error of .023.
    assert np.mean(false_shares) <= 0.145 and np.mean(powers) > 0.7


def test_repeated_samples_are_visits_even_outside_the_subset(here, visits):
    cohort = cohort_of(correlated(3, len(visits)), **{name: column.to_numpy() for name, column in visits.items()})
    write_adata("a.h5ad", cohort.to_adata())
    sliced = slice_outcome(load("a.h5ad", visits=WHO), Question(SLOPE, subset={"when": "V1"}))
    np.testing.assert_allclose(sliced.variables.iloc[:, 0], -np.arange(2 * PEOPLE), atol=1e-9)


def test_a_table_joined_by_person_alone_starts_at_the_first_visit_with_a_warning(here, visits):
    later = visits[visits["year"] > 0]
    later.to_csv("v.csv", index=False)
    pd.DataFrame(correlated(90, 2 * PEOPLE), columns=later["who"].unique()).rename(index="g{}".format).to_csv("m.csv")
    sliced = slice_outcome(load("m.csv", "v.csv", visits={"person": "who"}), Question(SLOPE))
    np.testing.assert_allclose(sliced.variables.iloc[:, 0], -np.arange(2 * PEOPLE), atol=1e-9)
    assert any(note.warning and "person's first" in note.text for note in sliced.notes)


def test_with_means_the_covariates_count_people():
    people = np.repeat(np.arange(20), 2)
    obs = pd.DataFrame({"who": people, "y": np.arange(40.0), "sex": np.where(people < 8, "F", "M")}).rename(index=str)
    sliced = slice_outcome(Cohort(obs=obs, person="who"), Question("y", covariates=["sex"], visit="mean"))
    assert "sex: F (n = 8), M (n = 12)." in [note.text for note in sliced.notes]

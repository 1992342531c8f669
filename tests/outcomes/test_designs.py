"""How classes, entries, competing events, strata and sets are read. Each warning also meets innocent input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import cohort_of, load
from sdaflow import InputError
from sdaflow.config.analysis import Question
from sdaflow.pipeline.slice_outcome import slice_outcome

N = 72
RNG = np.random.default_rng(0)
ENTRY, YEARS = RNG.uniform(50, 70, N).round(), RNG.integers(1, 15, N)
EVENT = np.arange(N) % 2
SURVIVAL = {"time": "t", "event": "e"}


def cycle(*values):
    return np.resize(np.array(values, object), N)


def sliced(outcome, columns, files="sheet.csv", **keys):
    return slice_outcome(replace(cohort_of(np.zeros((1, N)), **columns), sample_files=files), Question(outcome, **keys))


def warned(*arguments, **keys):
    return {note.code: note for note in sliced(*arguments, **keys).notes if note.warning}


@pytest.mark.parametrize(
    "classes",
    [
        "control case",
        "WT MUT",
        "no yes",
        "nonresponder responder",
        "Non-responder Responder",
        "healthy COPD",
        "healthy unhealthy",
        "normal abnormal",
        "untreated treated",
        "ER- ER+",
        "low high",
        "other case",
        "relapse-free relapse",
        "normal not_normal",
        "LTBI PTB",
    ],
)
def test_the_reference_follows_the_words_meaning_and_then_the_alphabet(classes):
    reference, case = classes.split()
    outcome = sliced("y", {"y": cycle(case, reference)}).outcome
    assert (outcome.levels, outcome.target_names, outcome.values[0]) == ((reference, case), [case], 1)


@pytest.mark.parametrize(
    ("order", "files", "reference"),
    [
        (["yes", "no"], "a.h5ad", "yes"),
        (["PTB", "LTBI"], "a.rds", "PTB"),
        ([2, 1], "a.rds", "2"),
        (["case", "control"], "a.sav", "case"),
        (["case", "control"], "a.h5ad", "control"),
        (["c", "unused", "b", "a"], "a.h5ad", "c"),
    ],
)
def test_a_files_order_comes_first(order, files, reference):
    column = pd.Categorical(cycle(*(it for it in order if it != "unused")), order)
    assert sliced("y", {"y": column}, files).outcome.levels[0] == reference


def dates(years):
    return (pd.Timestamp("1940-01-13") + pd.to_timedelta(365 * years, "D")).strftime("%d/%m/%Y")


@pytest.mark.parametrize(
    ("entry", "time", "unit"),
    [
        ("age_in", "age_out", 1),
        ("months_in", "years_out", 1),
        ("joined", {"from": "born", "to": "left"}, 365),
        ({"from": "born", "to": "joined"}, {"from": "born", "to": "left"}, 365),
        ("joined", "left", 365),
    ],
)
def test_an_entry_is_read_from_numbers_or_dates(entry, time, unit):
    columns = {"age_in": ENTRY, "age_out": ENTRY + YEARS, "e": EVENT}
    columns |= {"months_in": [f"{12 * it} months" for it in ENTRY], "years_out": [f"{it} y" for it in ENTRY + YEARS]}
    columns |= {"born": dates(0 * ENTRY), "joined": dates(ENTRY), "left": dates(ENTRY + YEARS)}
    outcome = sliced({"entry": entry, "time": time, "event": "e"}, columns, covariates=["age_in"]).outcome
    assert outcome.values - outcome.entry == pytest.approx(unit * YEARS)
    assert outcome.entry - outcome.entry.min() == pytest.approx(unit * (ENTRY - ENTRY.min()))


def test_an_entry_that_is_not_before_the_exit():
    columns, outcome = {"a": ENTRY.copy(), "t": ENTRY + YEARS, "e": EVENT, "d": dates(ENTRY)}, SURVIVAL | {"entry": "a"}
    assert not warned(outcome, columns)
    columns["a"][[3, 5, 7]] = columns["t"][3], 99, np.nan
    (note,) = warned(outcome, columns).values()
    assert note.items == ["S3", "S5"] and "'S3'" in note.text and len(sliced(outcome, columns).samples) == N - 3
    with pytest.raises(InputError, match="time's own scale"):
        sliced(outcome, columns | {"t": YEARS})
    with pytest.raises(InputError, match="not on one scale"):
        sliced(SURVIVAL | {"entry": "d"}, columns)
    with pytest.raises(InputError, match="cannot allow for `entry`"):
        sliced(outcome, columns, published=True)


def test_a_third_value_is_competing_or_draws_a_warning():
    columns, named = {"t": YEARS, "e": cycle("dementia", "death", "well")}, SURVIVAL | {"event_value": "dementia"}
    assert "`outcome.competing`" in warned(named, columns)["third_event_value"].text
    result = sliced(named | {"competing": "Death"}, columns)
    assert not [note for note in result.notes if note.warning]
    assert result.outcome.groups.codes[:3].tolist() == [1, 2, 0] and result.outcome.target_names == ["dementia"]
    assert sliced(SURVIVAL | {"competing": "2"}, columns | {"e": cycle(1, 2, 0)}).outcome.groups.codes[:3].tolist() == [
        1,
        2,
        0,
    ]
    assert "third_event_value" in warned(SURVIVAL, columns | {"e": cycle("0:free", "1:relapse", "2:death")})
    assert not warned(named, columns | {"e": cycle("dementia", "alive", "lost to follow-up")})
    for competing, message in (("dementia", "both the event and"), ("deth", "Did you mean 'death'")):
        with pytest.raises(InputError, match=message):
            sliced(named | {"competing": competing}, columns)


@pytest.mark.parametrize(
    "copy",
    [cycle("Alive", "Dead"), 1 - EVENT, cycle("none", "cancer", "none", "stroke"), np.log(YEARS), 12 * YEARS],
)
def test_a_covariate_that_is_the_outcome_again_is_refused(copy):
    with pytest.raises(InputError, match=r"'c' is the outcome('s event 'e'| itself)"):
        sliced(SURVIVAL, {"t": YEARS, "e": EVENT, "age": ENTRY, "c": copy}, covariates=["age", "c"])


def test_a_covariate_that_is_nearly_the_outcome_draws_a_warning():
    columns = {"t": YEARS, "e": EVENT, "age": ENTRY, "old": ENTRY > 60, "near": np.r_[1, 0, EVENT[2:]]}
    columns |= {"later": ENTRY + YEARS / 10, "linked": np.r_[1 - EVENT[:12], EVENT[12:]], "all": np.ones(N)}
    for outcome, covariate in ((SURVIVAL, "near"), ("e", "near"), ("old", "age"), ("age", "old")):
        assert warned(outcome, columns, covariates=[covariate])["covariate_repeats_outcome"].items == [covariate]
    for outcome, covariate in ((SURVIVAL, "linked"), ("later", "age"), ({"time": "t", "event": "all"}, "age")):
        assert "covariate_repeats_outcome" not in warned(outcome, columns, covariates=[covariate])
    with pytest.raises(InputError, match="event 'e' never differs"):
        sliced(SURVIVAL, columns | {"vital": cycle("Alive", "Dead")}, strata=["vital"])


def test_sets_whose_numbers_restart():
    place, columns = np.arange(N) // 24, {"y": EVENT, "patient": np.arange(N) // 2 % 12}
    both = sliced("y", columns | {"centre": place}, matched_by=["centre", "patient"])
    assert np.bincount(both.outcome.sets).tolist() == [2] * 36 and not [it for it in both.notes if it.warning]
    for name in ("centre", "hospital", "age"):
        note = warned("y", columns | {name: place}, matched_by="patient")["sets_span_groups"]
        assert f"spans 3 values of '{name}'" in note.text and f"`matched_by: [{name}, patient]`" in note.text
    for innocent in ({"replicate": place}, {"plate": np.arange(N) % 2 + 2 * place}, {"centre": columns["patient"] % 3}):
        assert not warned("y", columns | innocent, matched_by="patient")


def test_many_samples_without_a_partner_draw_a_warning():
    for alone, count in ((2, 0), (20, 1)):
        columns = {"y": EVENT, "pair": np.r_[100 + np.arange(alone), np.arange(N - alone) // 2]}
        assert len(warned("y", columns, matched_by="pair")) == count


@pytest.mark.parametrize(("count", "as_sets"), [(3, False), (12, True)])
def test_strata_have_a_hazard_each(count, as_sets):
    site = np.arange(N) // (N // count)
    one, other = (
        sliced(SURVIVAL, {"t": YEARS * scale, "e": EVENT, "s": site}, strata=["s"]) for scale in (1, 1 + site)
    )
    assert one.scores.trend == pytest.approx(other.scores.trend) and len(one.covariates) == count - 1
    assert (one.description["strata"], one.description["matched_by"]) == ("s", None)
    assert (one.outcome.sets is not None) == as_sets


def test_conversion_on_the_age_scale_with_death_before_it(here):
    """Person i is sampled in year 0, and from year 1 + i % 3 on has AD, is dead, or stays as they were."""
    rows = pd.DataFrame([(i, year) for i in range(30) for year in range(5)], columns=["i", "year"])
    state = np.where(rows["year"] > rows["i"] % 3, np.array(["AD", "dead", "MCI"])[rows["i"] // 10], "MCI")
    rows = rows.assign(who="P" + rows["i"].astype(str), dx=state, age=60 + rows["i"] + rows["year"])
    rows.assign(month=12 * rows["year"], id=rows["who"].where(rows["year"] == 0)).to_csv("s.csv", index=False)
    pd.DataFrame(RNG.normal(size=(40, 30)), [f"g{at}" for at in range(40)], rows["who"].unique()).to_csv("m.csv")
    cohort = load("m.csv", {"path": "s.csv", "id_column": "id"}, visits={"person": "who", "order": "year"})
    keys = {"time_to": {"dx": "AD"}, "over": "year", "entry": "age", "competing": "dead"}
    outcome, people = slice_outcome(cohort, Question(keys)).outcome, np.arange(30)
    assert outcome.entry.tolist() == list(60 + people) and outcome.target_names == ["dx AD"]
    assert (outcome.values - outcome.entry).tolist() == list(np.where(people < 20, 1 + people % 3, 4))
    assert outcome.groups.codes.tolist() == [1] * 10 + [2] * 10 + [0] * 10
    for over, count in (("year", 0), ("month", 1)):
        notes = slice_outcome(cohort, Question(keys | {"over": over})).notes
        assert sum(note.code == "entry_unit" for note in notes) == count

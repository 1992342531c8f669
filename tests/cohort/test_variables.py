"""What cells mean: missing values, units, limits, labels and events."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import account, cohort_of
from sdaflow import InputError
from sdaflow.cohort.values import day_numbers, numbers
from sdaflow.config.analysis import Question
from sdaflow.pipeline.slice_outcome import slice_outcome

N = 60
SCORE = np.random.default_rng(0).permutation(np.linspace(12.5, 28, N))
AGES = 35 + np.arange(N) * 7 % 45


def cycle(*values):
    return np.resize(np.array(values, object), N)


def sliced(outcome="score", columns=None, **keys):
    return slice_outcome(cohort_of(np.zeros((1, N)), **{"score": SCORE} | (columns or {})), Question(outcome, **keys))


def warnings_of(result):
    return " ".join(note.text for note in result.notes if note.warning)


def slices_of(adata):
    return adata.description["slices"]


def with_covariate(name, values, **keys):
    return sliced(columns={name: values}, covariates=[name], **keys)


@pytest.mark.parametrize("marker", ["[Not Available]", "--", "'--", "Unknown", "not reported", ".", "#VALUE!"])
def test_markers_are_neither_classes_nor_censorings(marker):
    classes = sliced("y", {"y": cycle("yes", "no", "yes", "no", marker)})
    assert (classes.samples.size, slices_of(classes)) == (48, ["no", "yes"])
    assert f"'{marker}' means missing" in account(classes)
    outcome = {"time": "score", "event": "e", "event_value": "relapse"}
    assert sliced(outcome, {"e": cycle("relapse", "well", marker)}).samples.size == 40


def test_a_marker_is_a_value_where_it_is_named_or_stands_beside_a_plus():
    assert slices_of(sliced("y", {"y": cycle("+", "-")})) == ["-", "+"]
    levels = ["no", "Unknown", "yes"]
    assert slices_of(sliced("y", {"y": cycle(*levels)}, levels=levels)) == levels
    assert sliced(columns={"c": cycle("Unknown", "a")}, subset={"c": "unknown"}).samples.size == 30
    assert "'not done' counts as a value" in warnings_of(sliced("y", {"y": cycle("pos", "neg", "not done")}))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [-99]),
        (AGES, [999]),
        (AGES, [998, 999]),
        (AGES, [-4, -1]),
        (AGES - 20, [99]),
        (AGES + 30, [0]),
        (np.arange(N) % 2, [9]),
        (np.sin(AGES), [-999]),
    ],
)
def test_codes_for_missing_are_warned_of_until_listed(values, codes):
    coded = np.concatenate([np.resize(codes, 4), values[4:]])
    assert f"'c' is {' or '.join(map(str, codes))} in 4 of 60" in warnings_of(with_covariate("c", coded))
    listed = with_covariate("c", coded, missing_values=list(map(str, codes)))
    assert (listed.samples.size, warnings_of(listed)) == (56, "")


@pytest.mark.parametrize(
    "values",
    [
        np.arange(40, 100),
        np.arange(N) % 10,
        np.arange(N) % 3 - 1,
        np.arange(N) - 9,
        37 * np.arange(N),
        np.arange(N) - 1,
    ],
)
def test_the_same_numbers_within_a_scale_are_no_codes(values):
    assert warnings_of(with_covariate("c", values)) == ""


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["58y", "61 years", "70"], [58, 61, 70]),
        (["5%", "10 %", "2.5%"], [5, 10, 2.5]),
        (["2 years", "3 years", "6 month(s)"], [2, 3, 0.5]),
        (["1,5 mg/dl", "2 mg/dL"], [1.5, 2]),
        (["88", "89", "90+"], [88, 89, 91]),
        (["<200", "200", "210", "1700", "> 1700"], [190, 200, 210, 1700, 1710]),
    ],
)
def test_units_and_limits(cells, expected):
    assert numbers(pd.Series(cells)).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["70 kg", "150 lb"], "mixes units"),
        (["58", "6 months", "2 years"], "mixes units"),
        (["1", "2b"], "has '2b'"),
        (["0", "1+", "2+"], r"has '1\+', '2\+'"),
    ],
)
def test_unclear_quantities_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        numbers(pd.Series(cells))


@given(st.lists(st.integers(200, 1700), min_size=1), st.sampled_from(["", " pg/ml"]))
def test_values_beyond_the_range_rank_beyond_all_numbers(measured, unit):
    low, high, *rest = numbers(pd.Series([f"{cell}{unit}" for cell in ("<200", ">1700", *measured)]))
    assert rest == measured and low < min(rest) and max(rest) < high


def test_a_limit_is_named_in_its_slice_and_doubted_within_the_range():
    cells = np.where(SCORE > 26, ">26", SCORE.astype(str))
    result = sliced("y", {"y": cells})
    assert result.samples.size == N and slices_of(result)[-1].endswith("to >26") and not warnings_of(result)
    assert "some measured values lie past" in warnings_of(sliced("y", {"y": np.where(cells == ">26", ">20", cells)}))


@pytest.mark.parametrize(
    ("name", "values", "told"),
    [
        ("age", [f"{age}y" for age in AGES], "age (numeric). age: from 35 to 79 years"),
        ("years", pd.Categorical(AGES.astype(str)), "years (numeric)"),
        ("leiden", pd.Categorical((np.arange(N) % 14).astype(str)), "leiden (14 categories)"),
        ("ward", pd.Categorical(101 + np.arange(N) % 14 * 7), "ward (14 categories)"),
        ("dose", pd.Categorical(cycle("0.5", "1", "2.5")), "dose (3 categories)"),
        ("age", pd.Categorical((60 + np.arange(N) % 14).astype(str)), "age (numeric)"),
        ("tau", pd.Categorical(cycle(">90", *map(str, range(70, 83)))), "tau (numeric)"),
        ("distance_to_center", AGES, "distance_to_center (numeric)"),
        ("study_center", AGES % 4, "study_center (4 categories)"),
        ("array", 200514040135 + np.arange(N) % 5 * 17, "array (5 categories)"),
        ("hospital_id", AGES % 3, "hospital_id (3 categories)"),
        ("ward", cycle("01", "02", "11"), "ward (3 categories). ward: 01 (n = 20), 02 (n = 20), 11 (n = 20)"),
        ("reads", 21_000_000 + AGES * 1013 + np.arange(N), "reads (numeric)"),
        ("band", cycle("<50", "50-60", ">60"), "band (3 categories)"),
        ("culture", cycle("2D", "organoid", "tissue"), "culture (3 categories)"),
    ],
)
def test_covariate_types(name, values, told):
    result = with_covariate(name, values)
    assert told in account(result) and not warnings_of(result)


@pytest.mark.parametrize(
    ("values", "keys", "kind"),
    [
        (pd.Categorical(cycle(1, 2, 10)), {}, "multiclass"),
        (pd.Categorical(cycle(1, 2, 10)), {"outcome_type": "ordinal"}, "ordinal"),
        (pd.Categorical(cycle(1, 2, 10)), {"numeric": ["y"]}, "ordinal"),
        (pd.Categorical(cycle(1, 2, 10), ordered=True), {}, "ordinal"),
        (cycle(1, 2, 10), {}, "ordinal"),
        (pd.Categorical([*cycle(1, 2, 10)[1:], 11]), {}, "ordinal"),
        (pd.Categorical(AGES.astype(str)), {}, "continuous"),
    ],
)
def test_a_factor_of_numbers_is_an_outcome_of_classes(values, keys, kind):
    assert sliced("y", {"y": values}, **keys).description["type"] == kind


def test_doubtful_covariate_types_are_warned_of_and_can_be_declared():
    worded = [f"aged {age}" for age in AGES // 2]
    assert "list it in `numeric`" in warnings_of(with_covariate("c", worded))
    assert with_covariate("c", worded, numeric=["c"]).variables["c"].tolist() == list(AGES // 2)
    assert "plate (numeric)" in account(with_covariate("plate", AGES % 4, numeric=["plate"]))
    assert "may be labels" in warnings_of(with_covariate("race", AGES % 4))
    assert not warnings_of(with_covariate("race", AGES % 4, categorical=["race"]))
    with pytest.raises(InputError, match="`numeric` lists 'agee'"):
        with_covariate("age", AGES, numeric=["agee"])


def test_percentages_are_ordered():
    assert slices_of(sliced("y", {"y": cycle("10%", "5%", "20%")})) == ["5", "10", "20"]


def test_genotypes_keep_their_case():
    columns = {"y": cycle("AA", "Aa", "aa")}
    assert slices_of(sliced("y", columns)) == ["AA", "Aa", "aa"]
    assert slices_of(sliced("y", columns, levels=["aa", "Aa", "AA"])) == ["aa", "Aa", "AA"]
    assert sliced(columns=columns, subset={"y": "Aa"}).samples.size == 20
    assert "'Rh' = 'rh'" in warnings_of(sliced("y", {"y": cycle("Rh", "rh", "other")}))
    assert not warnings_of(sliced("y", {"y": cycle("M", "m", "F", "f")}))


def survival(name, values, **more):
    return sliced({"time": "score", "event": name, **more}, {name: values})


@pytest.mark.parametrize("name", ["survived", "is_living", "isAlive", "event_free", "censor", "no_relapse", "OS_CNSR"])
def test_a_name_for_the_opposite_of_an_event_draws_a_question(name):
    for codes in ((0, 1, 1), ("no", "yes", "yes")):
        with pytest.raises(InputError, match="may mark those who had no event"):
            survival(name, cycle(*codes))
    assert survival(name, cycle(0, 1, 1), event_value="0").variables[name].sum() == 20
    assert survival(name, cycle("dead", "alive", "alive")).variables[name].sum() == 20


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("CNSR", (0, 1, 2)),
        ("status", ("0:Dead", "1:Alive", "1:Alive")),
        ("DFS_STATUS", ("1:Recurred", "0:DiseaseFree", "0:DiseaseFree")),
        ("relapse_free_survival_event", (1, 0, 0)),
    ],
)
def test_the_event_is_found_and_shown(name, codes):
    result = survival(name, cycle(*codes))
    assert result.variables[name].tolist()[:3] == [1, 0, 0] and not warnings_of(result)
    assert f"the event is {codes[0]} (n = 20)" in account(result)


def test_events_that_outlast_the_censored_are_doubted():
    assert "as if the codes were swapped" in warnings_of(survival("status", SCORE > 18))
    assert not warnings_of(survival("status", SCORE < 18))
    assert not warnings_of(survival("status", SCORE > 18, event_value="True"))


def test_the_first_known_of_several_times_counts():
    dead = np.arange(N) % 3 == 0
    columns = {"dead": dead, "death": np.where(dead, SCORE, np.nan), "follow_up": np.where(dead, 1, SCORE)}
    alone = sliced({"time": "death", "event": "dead"}, columns)
    assert "40 of the 40 samples without an event" in warnings_of(alone) and "[death, follow_up]" in account(alone)
    both = sliced({"time": ["death", "follow_up"], "event": "dead"}, columns)
    assert both.variables.iloc[:, 0].tolist() == list(SCORE) and not warnings_of(both)
    assert "event's time first" in warnings_of(sliced({"time": ["follow_up", "death"], "event": "dead"}, columns))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"]
)
def test_two_dates_give_the_time(form):
    start = pd.Timestamp("2011-01-20") + pd.to_timedelta(np.arange(N) * 11, "D")
    columns = {
        "a": start.strftime(form),
        "b": (start + pd.to_timedelta(AGES * 9, "D")).strftime(form),
        "e": cycle(0, 1),
    }
    result = sliced({"time": {"from": "a", "to": "b"}, "event": "e"}, columns)
    assert result.variables["days from a to b"].tolist() == list(AGES * 9)
    with pytest.raises(InputError, match="holds dates"):
        sliced({"time": "b", "event": "e"}, columns)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "03/04/2020"], "which is the day and which the month"),
        (["13/02/2020", "02/13/2020"], "some dates have the day first"),
        (["2020-02-30"], "'2020-02-30' is no date"),
    ],
)
def test_unclear_dates_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        day_numbers(cells, "the column")


def test_every_loss_is_in_the_flow():
    columns = {"dx": cycle("a", "a", "b"), "c": np.where(np.arange(N) < 2, np.nan, AGES)}
    result = sliced(columns=columns, subset={"dx": "a"}, covariates=["c"])
    assert "60 in the matrix; less 20 (outside the subset on dx); less 2 (no c); 38 analysed" in account(result)


def test_spellings_of_one_class():
    assert len(slices_of(sliced("y", {"y": cycle("Z\u00fcrich", "Zu\u0308rich", "Bern", "\uff22ern")}))) == 2
    assert "count as different" in warnings_of(sliced("y", {"y": cycle("non-smoker", "Non smoker.", "smoker")}))
    assert not warnings_of(sliced("y", {"y": cycle("ER+", "ER-", "ER", "type 1.1", "type 11")}))
    assert numbers(pd.Series(["\uff11\uff0e\uff15"])).tolist() == [1.5]


def test_a_few_doses_that_do_not_convert_stay_classes():
    for doses in (("control", "1 uM", "10 uM"), ("100 nM", "1 uM", "10 uM")):
        assert "c (3 categories)" in account(with_covariate("c", cycle(*doses)))


def test_a_subset_may_ask_for_a_value_that_is_missing_elsewhere():
    assert sliced(columns={"flag": cycle(0, 1)}, subset={"flag": "0"}, missing_values=["0"]).samples.size == 30

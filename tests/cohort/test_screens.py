"""Drug screens as they are downloaded: ids with a prefix, several id columns, and long tables of outcomes."""

import numpy as np
import pandas as pd
import pytest

from helpers import account, load
from sdaflow import InputError
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.long_tables import values_for_each
from sdaflow.cohort.variables import read_variables
from sdaflow.config.analysis import Question
from sdaflow.io.h5ad import write_adata

N = 30
RNG = np.random.default_rng(0)
NUMBERS = [str(number) for number in 100_000 + RNG.permutation(900_000)[:N]]
MODELS = [f"ACH-{number}" for number in NUMBERS]
VALUES = pd.DataFrame(RNG.normal(8, 1, (N, 12)).round(3)).add_prefix("G")
Y = RNG.standard_normal(N).round(3)


def files(ours, sheet, **leading):
    pd.concat([pd.DataFrame({"key": ours, **leading}), VALUES], axis=1).to_csv("x.csv", index=False)
    pd.DataFrame(sheet).iloc[::-1].to_csv("s.csv", index=False)
    return "x.csv", "s.csv"


def warned(part):
    return [note.code for note in part if note.warning]


@pytest.mark.parametrize("form", ["DATA.{}", "COSMIC{}", "{}_RNA", "run_1-{}.cel_x"])
def test_ids_may_differ_by_a_constant_affix(here, form):
    long = list(map(form.format, NUMBERS))
    for ours, theirs in ((long, NUMBERS), (NUMBERS, long)):
        cohort = load(*files(ours, {"y": Y, "COSMIC_ID": theirs}))
        assert list(cohort.obs["y"]) == list(Y) and form.format("*") in account(cohort) and not warned(cohort.notes)


def test_running_numbers_are_matched_with_a_warning_and_row_numbers_never(here):
    ours, numbers = [f"S{at:02}" for at in range(1, N + 1)], range(1, N + 1)
    cohort = load(*files(ours, {"patient": numbers, "y": Y}))
    assert list(cohort.obs["y"]) == list(Y) and warned(cohort.notes) == ["ids_affixed"]
    for sheet in ({"": numbers, "y": Y}, {"id": [f"P{at:02}" for at in numbers], "age": numbers}):
        with pytest.raises(InputError, match="No sample id is in both files"):
            load(*files(ours, sheet))


@pytest.mark.parametrize("flags", [("True", "False"), ("Yes", "No"), (1, 0)])
def test_profiles_are_joined_on_their_model_and_the_defaults_kept(here, flags):
    profiles, models = [f"PR-{at}x" for at in range(N)], MODELS[:3] + MODELS[:-3]
    leading = {"IsDefaultEntryForMC": flags[0], "ModelID": models, "is_default_entry": [flags[1]] * 3 + [flags[0]] * 27}
    matrix, sheet = files(profiles, {"ModelID": MODELS, "y": Y}, **leading)
    for cohort in (load(matrix, sheet), load({"path": matrix, "id_column": "ModelID"}, sheet)):
        assert list(cohort.obs["y"]) == list(Y[:-3]) and "3 samples left out (not the default" in account(cohort)
        np.testing.assert_allclose(cohort.X, VALUES[3:], rtol=1e-6)


def test_profiles_of_one_model_are_not_taken_for_independent(here):
    matrix, sheet = files(
        [f"PR-{at}x" for at in range(N)], {"ModelID": MODELS, "y": Y}, ModelID=MODELS[:3] + MODELS[:-3]
    )
    with pytest.raises(InputError, match="3 people have several samples"):
        read_variables(load(matrix, sheet), Question("y"))
    assert len(read_variables(load(matrix, sheet), Question("y", visit="mean")).outcome) == N - 3
    with pytest.raises(InputError, match="column 'key' tells them apart"):
        load({"path": matrix, "id_column": "ModelID"}, sheet)


def screen(*parts):
    table = pd.concat(pd.DataFrame({"line": MODELS[: len(part["ic50/uM"])], **part}) for part in parts)
    write_adata("cohort.h5ad", load(*files(MODELS, table)).to_adata())
    return Cohort.read("cohort.h5ad")


def outcome(cohort, name="ic50/uM", **subset):
    variables = read_variables(cohort, Question(name, subset=subset))
    return variables.outcome[name].to_numpy(), variables.choice_notes


def test_a_subset_picks_the_rows_of_a_long_table(here):
    cohort = screen({"drug": "b", "ic50/uM": Y}, {"drug": "A/1", "ic50/uM": -Y[:20]})
    assert values_for_each(cohort, "Drug", {}, []) == ["A/1", "b"]
    assert values_for_each(cohort, "drug", {"drug": "b"}, []) == ["b"]
    np.testing.assert_array_equal(outcome(cohort, drug="b")[0], Y)
    values, notes = outcome(cohort, drug="A/1")
    np.testing.assert_array_equal(values, -Y[:20])
    assert not warned(notes) and notes[0].items == MODELS[20:]
    with pytest.raises(InputError, match="`each: drug`"):
        outcome(cohort)
    with pytest.raises(InputError, match="`each` names 'ic50/uM'"):
        values_for_each(cohort, "ic50/uM", {}, [])


@pytest.mark.parametrize(("column", "warnings"), [("replicate", []), ("drug_id", ["repeats_averaged"])])
def test_repeated_numbers_are_averaged_and_classes_must_agree(here, column, warnings):
    calls = np.where(Y > 0, "high", "low")
    parts = [("a", 1, Y, calls), ("a", 2, Y + 1, calls[::-1]), ("b", 1, -Y, calls)]
    cohort = screen(*(dict(zip(["drug", column, "ic50/uM", "call"], part, strict=True)) for part in parts))
    values, notes = outcome(cohort, drug="a")
    np.testing.assert_allclose(values, Y + 0.5)
    assert "numbers are averaged" in notes[0].text and warned(notes) == warnings
    np.testing.assert_array_equal(outcome(cohort, drug="a", **{column: "2"})[0], Y + 1)
    assert list(outcome(cohort, "call", drug="b")[0]) == list(calls)
    with pytest.raises(InputError, match="differing values in 'call'"):
        outcome(cohort, "call", drug="a")


def test_doses_are_no_repeats(here):
    cohort = screen(*({"drug": drug, "dose": dose, "ic50/uM": Y + dose} for drug in "ab" for dose in (1, 2, 4)))
    with pytest.raises(InputError, match="a row for each 'dose'"):
        outcome(cohort, drug="a")


def test_a_wide_sheet_gives_the_same_variables_and_advice():
    columns = {f"level_{at}": RNG.standard_normal(N) for at in range(300)} | {"patient": np.arange(N) // 2}
    cohort = Cohort(obs=pd.DataFrame(columns | {"weight": Y}, MODELS))
    found = read_variables(cohort, Question("Level_7", covariates=["weight"], subset={"level_9": {"max": 1}}))
    assert found.table.equals(cohort.obs.query("level_9 <= 1")[["level_7", "weight"]])
    assert "repeated_people" in warned(found.choice_notes)
    with pytest.raises(InputError, match="Did you mean 'weight'"):
        read_variables(cohort, Question("level_7", covariates=["wieght"]))

"""Names and numbers as users write them: slashes in a column's name, and sums of money."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import load, write
from sdaflow import InputError
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import sample_column, typed
from sdaflow.cohort.values import holds_numbers, known_text, numbers
from sdaflow.io.h5ad import write_adata

NAMES = ["CD4/CD8", "CD4_CD8", "CD4%2FCD8", "/", "5%25", "LDL mmol/L"]


def test_a_slash_stays_in_a_name_and_collides_with_nothing(here):
    sheet = write("s.csv", f"id,{','.join(NAMES)}\na,1,2,3,4,5,6\nb,1,2,3,4,5,7\n")
    write_adata("c.h5ad", load(write("m.csv", "probe,A/B,a,b\np,x,1,2\nq,y,3,4\n"), sheet).to_adata())
    for cohort in (Cohort.read("c.h5ad"), Cohort.read("c.h5ad", matrix=False), load("c.h5ad")):
        assert list(cohort.obs) == NAMES and list(cohort.var) == ["A/B"]
        assert [sample_column(cohort, name).iloc[0] for name in (*NAMES, "LDL mmol_L")] == [1, 2, 3, 4, 5, 6, 6]


@pytest.mark.parametrize(
    "cells",
    [
        ["$60", "$1,200", "-$5"],
        ["$ 60.00", "$1,200.00", "($5.00)"],
        ["60 €", "1.200,00 €", "-5,00 €"],
        ["USD 60", "1200 usd", "$-5"],
        ["£60", "1200", "-5"],
    ],
)
def test_money_is_a_number(cells):
    assert holds_numbers(pd.Series(cells)) and numbers(pd.Series(cells)).tolist() == [60, 1200, -5]


def test_brackets_of_income_stay_classes_and_currencies_do_not_mix():
    assert not holds_numbers(pd.Series(["<$20,000", "$20,000-$49,999", "$50k to $75k", "$75,000+"]))
    assert not holds_numbers(pd.Series(["$", "$$", "CAD", "EUR"]))
    with pytest.raises(InputError, match="mixes units"):
        numbers(pd.Series(["$60", "€70"], name="cost"))


@settings(max_examples=40)
@given(
    st.lists(st.one_of(st.sampled_from(["", "NA", "-99", "0"]), st.floats(-1e9, 1e9).map("{:.3f}".format)), min_size=1)
)
def test_the_quick_way_for_typed_numbers_agrees_with_reading_their_text(cells):
    text = pd.Series([*cells, "1.5"], dtype=object, name="x")
    column = typed(text.to_frame())["x"]
    assert column.dtype == float
    np.testing.assert_array_equal(numbers(column, ["-99"]), numbers(text, ["-99"]))
    np.testing.assert_array_equal(known_text(column, ["-99"]).isna(), known_text(text, ["-99"]).isna())

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdaflow.kernels.numbers import parse_numbers

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def parsed(text, shape):
    values = np.empty(shape, np.float32)
    return values if parse_numbers(np.frombuffer(bytearray(text.encode()), np.uint8), ord(","), values) else None


@pytest.mark.parametrize("form", ["{!r}", "{:.3f}", "{:+.6E}", "{:.0f}.", "{:.30f}", "{:040.12f}", "{:.25e}"])
def test_numbers_are_those_of_python_in_single_precision(form):
    rng = np.random.default_rng(0)
    cells = [form.format(it) for it in (rng.standard_normal(3000) * 10.0 ** rng.integers(-25, 25, 3000)).tolist()]
    text = "".join(",".join(cells[at : at + 30]) + "\n" for at in range(0, 3000, 30))
    np.testing.assert_array_equal(parsed(text, (100, 30)).ravel(), np.array(list(map(float, cells)), np.float32))


@given(st.text("0123456789.+-eENA ", max_size=6))
@settings(max_examples=1000)
def test_a_cell_is_read_rightly_or_left_to_the_other_parsers(cell):
    found = parsed(f"1,{cell},2\n", (1, 3))
    if cell in ("", "NA"):
        np.testing.assert_array_equal(found, [[1, np.nan, 2]])
    elif not PLAIN.fullmatch(cell):
        assert found is None
    elif found is not None or "e" not in cell.lower():
        with np.errstate(over="ignore"):
            np.testing.assert_array_equal(found, np.array([[1, float(cell), 2]], np.float32))


@pytest.mark.parametrize(
    "text", ["1,2\n3\n", "1,2,3\n4\n", "1,2\n3,4,5\n", "1,2\n3,4\n5,6\n", "1,2\n3,1e9999999999999999999\n"]
)
def test_rows_of_another_length_and_vast_exponents_are_not_read(text):
    assert parsed(text, (2, 2)) is None

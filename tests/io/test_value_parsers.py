"""The fast parsers of a table's body, against the one that reads cell by cell."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sdaflow.config.cohort import Source
from sdaflow.io.grid import Grid
from sdaflow.io.matrix import Columns, _parse_carefully, _parse_plainly, _parse_quickly


@given(
    cells=st.lists(
        st.sampled_from(["1", "-2.5", " 3 ", "1e-3", "", "NA", "null", "nan", "inf"]), min_size=6, max_size=6
    ),
    label=st.sampled_from(["NA", "", "a.b", '"x;y"', '"say ""hi"""', " padded "]),
    decimal=st.sampled_from(["point", "comma"]),
)
def test_the_quick_parser_agrees_with_the_careful_one(cells, label, decimal):
    cells = [cell.replace(".", ",") if decimal == "comma" else cell for cell in cells]
    lines = [";".join([cells[at], label, *cells[at + 1 : at + 3], "skipped", "id"]) for at in (0, 3)]
    body, columns = Grid(Source("m"), "text", ";", lines, [1, 2]), Columns(list("abcdef"), [0, 2, 3], [5, 1], decimal)
    (quick, labels), (careful, expected) = _parse_quickly(body, columns), _parse_carefully(body, columns)
    np.testing.assert_array_equal(quick, careful.astype(np.float32))
    assert labels.tolist() == expected.tolist()


NUMBERS = st.floats(allow_nan=False, allow_infinity=False, width=32)
PLAIN_CELLS = st.one_of(
    st.builds(format, NUMBERS, st.sampled_from([".3f", ".15g", ".6e", ".0f", ".25f", ""])),
    st.sampled_from(["", "NA", "-0", "+.5", "5.", "1E4294967297", "0.00000000000000000012"]),
    st.text("019.+-eENA", max_size=5),
)


@settings(max_examples=400)
@given(
    rows=st.lists(st.lists(PLAIN_CELLS, min_size=1, max_size=3), min_size=1, max_size=2),
    label=st.sampled_from(["NA", "", "7", '"x;y"', '"1;2"', ' "a"', " padded "]),
)
def test_the_plain_parser_agrees_with_the_careful_one_or_declines(rows, label):
    lines = [";".join([label, *cells]) for cells in rows]
    body, columns = Grid(Source("m"), "text", ";", lines, [1, 2]), Columns(list("abc"), [1, 2], [0], "point")
    try:
        plain, labels = _parse_plainly(body, columns)
    except ValueError:
        return
    careful, expected = _parse_carefully(body, columns)
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal(plain.astype(np.float32), careful.astype(np.float32))
    assert labels.tolist() == expected.tolist()


def test_the_plain_parser_takes_gaps_and_quoted_ids():
    body = Grid(Source("m"), "text", "\t", ['"a"\t\t-1.5e-3', "\tNA\t"], [1, 2])
    values, labels = _parse_plainly(body, Columns(list("abc"), [1, 2], [0], "point"))
    np.testing.assert_array_equal(values, np.float32([[np.nan, -0.0015], [np.nan, np.nan]]))
    assert labels.tolist() == [["a"], [""]]

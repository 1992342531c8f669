"""The same small matrix and sheet, as people and programs write them."""

import csv
import gzip
import io
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import account, load, write
from sdaflow import InputError
from sdaflow.cohort.columns import add_columns, typed
from sdaflow.config.cohort import Source
from sdaflow.io import grid as quoting
from sdaflow.io import limits
from sdaflow.io import text as spool
from sdaflow.io.header import find_column
from sdaflow.io.sheet import read_sheet

MATRIX = "probe,S1,S2,S3\ngé1,1.5,2.25,3\ng2,4,5.5,-6.125\ng3,7,8,9.75\ng4,1e-3,0.5,2\n"
SHEET = "id,age,site\nS1,61.5,Zürich\nS2,70,Genève\nS3,55.25,Zürich\n"
VALUES = np.array([[1.5, 2.25, 3], [4, 5.5, -6.125], [7, 8, 9.75], [1e-3, 0.5, 2]], np.float32).T


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


REWRITES = {
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "My study, 2020\n\n" + text,
    "padded title": lambda text: "My study,,\n,,\n" + text,
    "comment": lambda text: "# made by a script\n" + text,
    "separator hint": lambda text: "sep=,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "stray spaces": lambda text: text.replace(",", " , "),
    "quoted": lambda text: each_line(text, lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "empty first column": lambda text: each_line(text, lambda line: "," + line),
    "R's short header": lambda text: text.split(",", 1)[1],
    "unnamed ids": lambda text: "," + text.split(",", 1)[1],
    "code fence": lambda text: f"```csv\n{text}```\n",
    "units": lambda text: text.replace("\n", "\n,%,\n", 1),
    "no final newline": str.rstrip,
}


def assert_clean(adata):
    np.testing.assert_array_equal(adata.X, VALUES)
    assert list(adata.var_names) == ["gé1", "g2", "g3", "g4"]
    assert adata.obs.to_dict("list") == {"age": [61.5, 70, 55.25], "site": ["Zürich", "Genève", "Zürich"]}


@pytest.mark.parametrize("name", REWRITES)
def test_layouts(here, name):
    assert_clean(load(write("m", REWRITES[name](MATRIX)), write("s", REWRITES[name](SHEET))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(here, encoding, pack):
    Path("m").write_bytes(pack(MATRIX.encode(encoding)))
    Path("s").write_bytes(pack(SHEET.encode(encoding)))
    assert_clean(load("m", "s"))


def test_workbooks(here):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for title, text in (("values", MATRIX), ("people", SHEET)):
        sheet = book.create_sheet(title)
        for row in csv.reader(text.splitlines()):
            sheet.append([float(cell) if cell[0] in "-0123456789" else cell for cell in row])
    book.save("book.xlsx")
    adata = load("book.xlsx", {"path": "book.xlsx", "sheet": "people"})
    assert_clean(adata)
    assert "The largest, 'values', was read" in account(adata)
    with pytest.raises(InputError, match="Did you mean 'people'"):
        load("book.xlsx", {"path": "book.xlsx", "sheet": "peple"})


def test_samples_in_rows(here):
    turned = "\n".join(map(",".join, zip(*csv.reader(MATRIX.splitlines()), strict=True)))
    assert_clean(load(write("m", turned), write("s", SHEET)))


def test_annotation_columns_anywhere(here):
    text = 'id,Symbol,S1,EntrezID,S2,S3,note\na,TP53,1,7157,2,3,"x, y"\nb,,4,672,5,6,\nc,---,7,1,8,9,z\n'
    adata = load(write("m", text), write("s", SHEET))
    assert adata.X.T.tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    assert adata.var.to_dict("list") == {
        "gene_symbol": ["TP53", "", ""],
        "EntrezID": ["7157", "672", "1"],
        "note": ["x, y", "", "z"],
    }


@pytest.mark.parametrize("header", ["S1,S2,probe,S3", "S1,S2,what,S3"])
def test_ids_in_a_later_column(here, header):
    rows = [f"{a},{b},{probe},{c}" for probe, a, b, c in list(csv.reader(MATRIX.splitlines()))[1:]]
    assert_clean(load(write("m", "\n".join([header, *rows])), write("s", SHEET)))


def test_one_stray_byte_does_not_garble_a_utf8_file(here):
    Path("s").write_bytes(SHEET.encode() + b"S9,1,\xe9\n")
    assert_clean(load(write("m", MATRIX), "s"))


def test_a_cell_of_several_lines(here):
    sheet = 'id,note,age\nS1,"one\ntwo",1\nS2,5" long,2\nS3,"say ""hi""",3\n'
    obs = load(write("m", MATRIX), write("s", sheet)).obs
    assert obs.to_dict("list") == {"note": ["one two", '5" long', 'say "hi"'], "age": [1, 2, 3]}


def test_clinical_values_among_the_probes(here):
    text = "id,g1,g2,g3,age,sex\nS1,1,2,3,60.1,f\nS2,4,5,6,70,m\n"
    adata = load({"path": write("m", text), "sample_columns": ["age"]})
    assert list(adata.var_names) == ["g1", "g2", "g3"]
    assert adata.obs.to_dict("list") == {"sex": ["f", "m"], "age": [60.1, 70]}


def test_thousands_marks_are_read_when_clear_and_refused_when_not(here):
    assert load(write("m", "g\tA\tB\na\t1,234.5\t2\nb\t3\t4\nc\t5\t6\n")).X[0, 0] == 1234.5
    unclear = write("m", "g\tA\tB\na\t1,234\t2\nb\t3\t4\nc\t5\t6\n")
    with pytest.raises(InputError, match=r"'1,234'.*expression\.decimal"):
        load(unclear)
    assert load({"path": unclear, "decimal": "point"}).X[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "m is empty"),
        (b"probe,S1,S2\n", "m has no rows"),
        (MATRIX.replace("5.5", "5.5x").encode(), "m, line 3: '5.5x' in column 'S2'"),
        (MATRIX.replace("5.5", "True").encode(), "m, line 3: 'True'"),
        (MATRIX[:-4].encode(), "m, line 5: it has 3 cells"),
        (MATRIX.replace("7,8", "7,7,8").encode(), "m, line 4: it has 5 cells"),
        (MATRIX.replace("S3", "S1").encode(), "'S1' more than once"),
        (MATRIX.replace("g2", '"g2').encode(), "line 3: a quote is opened"),
        (gzip.compress(MATRIX.encode(), mtime=0)[:-12], "m is cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "m .*not"),
        (b"PK\x03\x04junk", "m is cut short or damaged"),
    ],
)
def test_faults_name_the_file_and_the_cause(here, content, message):
    Path("m").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load("m")


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,1,2\n" * 1_100_000, "over 1,000,000 lines"), ("7" * 50_000_000, "a line of over")],
    ids=["lines", "one line"],
)
def test_a_compressed_file_past_the_limits(here, text, message):
    Path("m").write_bytes(gzip.compress(text.encode(), 1))
    with pytest.raises(InputError, match=message):
        load("m")


def test_too_many_samples_and_too_little_memory(here, monkeypatch):
    write("m", "id,a,b\n" + "".join(f"s{at},1,2\n" for at in range(20_001)))
    assert load({"path": "m", "samples_in": "rows"}).n_obs == 20_001
    with pytest.raises(InputError, match="500,001 samples"):
        limits.check_shape("m", 2, 500_001)
    monkeypatch.setattr(limits, "memory_bytes", lambda: 100_000)
    with pytest.raises(InputError, match=r"m would need about .* of memory"):
        load("m")


IDS = st.one_of(
    st.sampled_from(["007", "0420", "1e5", "NA", "nan", "1", "1.0", "=A1", "a,b", 'x"y', "#3", "a;b", "é ü", "True"]),
    st.text("abcXYZ019_-. ", min_size=1, max_size=8).map(str.strip).filter(bool),
)


@given(
    samples=st.lists(IDS, min_size=3, max_size=5, unique=True),
    probes=st.lists(IDS, min_size=6, max_size=9, unique=True),
    separator=st.sampled_from("\t,; "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quotes=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    seed=st.integers(0, 1000),
)
def test_round_trip(here, samples, probes, separator, encoding, quotes, seed):
    values = np.random.default_rng(seed).normal(0, 100, (len(probes), len(samples))).round(2)
    tables = {
        "m": [["probe", *samples], *([probe, *row] for probe, row in zip(probes, values.tolist(), strict=True))],
        "s": [["id", "y"], *([sample, at + 0.25] for at, sample in reversed(list(enumerate(samples))))],
    }
    for name, rows in tables.items():
        text = io.StringIO()
        csv.writer(text, delimiter=separator, quoting=quotes).writerows(rows)
        write(name, text.getvalue(), encoding)
    adata = load({"path": "m", "samples_in": "columns"}, "s")
    assert (list(adata.obs_names), list(adata.var_names)) == (samples, probes)
    assert list(adata.obs["y"]) == [at + 0.25 for at in range(len(samples))]
    np.testing.assert_array_equal(adata.X.T, values.astype(np.float32))


def test_three_lines_of_three_million_cells_are_refused_without_being_split(here):
    write("m", ("1," * 3_000_000 + "1\n") * 3)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="a line of 3,000,001 cells"):
            load("m")
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["tabs", "comment", "empty first column", "decimal commas"])
def test_a_file_too_large_to_hold_as_text(here, monkeypatch, name):
    monkeypatch.setattr(spool, "CHARACTERS_IN_MEMORY", 30)
    assert_clean(load(write("m", REWRITES[name](MATRIX)), write("s", SHEET)))


@pytest.mark.parametrize(
    ("cells", "others", "decimal", "expected"),
    [
        (["1.084", "997", "12"], "1", "comma", [1084, 997, 12]),
        (["1.084", "997", "12"], "1", "point", [1.084, 997, 12]),
        (["1,084", "997", "12"], "1", "point", [1084, 997, 12]),
        (["1,084", "997", "12"], "2.5", None, [1084, 997, 12]),
        (["1.084", "997", "12"], "1", None, [1.084, 997, 12]),
        (["1.084", "997", "12"], "2,5", None, [1084, 997, 12]),
        (["0.5", "1.084", "12"], "2,5", None, [0.5, 1.084, 12]),
        (["1.084", "n.d.", "<1,5"], "1", "comma", ["1084", "n.d.", "<1.5"]),
        (["1,084", "n.d.", "5.5 %"], "1", "point", ["1084", "n.d.", "5.5 %"]),
        (["v1.100", "a, b", "1.2.3"], "1", "comma", ["v1.100", "a, b", "1.2.3"]),
    ],
)
def test_the_decimal_mark_of_a_sheet(here, cells, others, decimal, expected):
    rows = "".join(f"S{at};{cell};{others}\n" for at, cell in enumerate(cells, 1))
    sheet = read_sheet(Source(write("s", "id;days;other\n" + rows), decimal=decimal))
    assert list(typed(sheet.cells, sheet.decimal)["days"]) == expected
    guessed_thousands = decimal is None and (cells[0], expected[0]) == ("1.084", 1084)
    assert any(note.warning for note in sheet.notes) == guessed_thousands


def test_text_of_any_dtype_is_typed():
    table = typed(pd.DataFrame({"age": ["61", ""], "sex": ["f", "m"]}, dtype="string"))
    np.testing.assert_array_equal(table["age"], [61, np.nan])
    assert list(add_columns(table[[]], table.reindex([1, -1]), Source("s"))["sex"]) == ["m", ""]


def test_an_unpaired_quote_swallows_no_rows(here):
    sheet = 'id,note,age\nS1,"open,1\nS2,plain,2\nS3,5",3\n'
    with pytest.raises(InputError, match="line 2: a quote is opened"):
        load(write("m", MATRIX), write("s", sheet))
    obs = load("m", write("s", sheet.replace(",", "\t"))).obs
    assert obs.to_dict("list") == {"note": ['"open', "plain", '5"'], "age": [1, 2, 3]}


@pytest.mark.parametrize("cell", ["one\ntwo", "one\ttwo", 'one "two"\n\nthree'])
def test_proper_quotes_among_tabs(here, cell):
    table = pd.DataFrame({"id": ["S1", "S2", "S3"], "age": [1, 2, 3], "note": [cell, "x", "y"]})
    for columns in (["id", "age", "note"], ["id", "note", "age"]):
        table[columns].to_csv("s", sep="\t", index=False)
        obs = load(write("m", MATRIX), "s").obs
        assert list(obs["note"]) == [cell.replace("\n", " "), "x", "y"] and list(obs["age"]) == [1, 2, 3]


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize(
    "note", ["seen today\nno change\nback in May", "a; b\nc; d\ne; f", "one\ntwo, three, four", 'a "b"\n\n# c\nd e']
)
def test_the_separator_is_judged_on_records(here, separator, note):
    pd.DataFrame({"id": ["S1", "S2", "S3"], "age": [1, 2, 3], "note": note}).to_csv("s", sep=separator, index=False)
    obs = load(write("m", MATRIX), "s").obs
    assert list(obs["age"]) == [1, 2, 3] and set(obs["note"]) == {note.replace("\n", " ")}


@pytest.mark.parametrize("line", ["\n", " \r\n", ",,\n"])
def test_endless_empty_lines_are_refused_and_a_sheets_are_not(here, monkeypatch, line):
    monkeypatch.setattr(quoting, "MAX_EMPTY_LINES", 1000)
    assert_clean(load(write("m", MATRIX + line * 1000), write("s", SHEET)))
    Path("m").write_bytes(gzip.compress(line.encode() * 10_000))
    with pytest.raises(InputError, match="m has over 1,000 empty lines"):
        load("m")


@pytest.mark.parametrize(
    ("name", "keys", "warned"),
    [("S0", {}, True), ("S0", {"id_column": "S0"}, False), ("m/z", {}, False), ("", {}, False)],
)
def test_measurements_in_place_of_ids_draw_a_warning(here, name, keys, warned):
    adata = load({"path": write("m", f"{name},S1,S2\n7.25,1,2\n8.5,3,4\n9.75,5,6\n"), **keys})
    assert ("looks like measurements" in account(adata)) == warned


def test_a_column_is_found_however_its_letters_are_stored():
    assert find_column("Gro\u0308sse", ["x", "Grösse"]) == "Grösse" and find_column("\uff41ge", ["age"]) == "age"


def test_an_impossible_duration_in_a_workbook_is_named(here):
    book = openpyxl.Workbook()
    for row in (["id", "wait"], ["S1", 1e12]):
        book.active.append(row)
    book.active["B2"].number_format = "[h]:mm:ss"
    book.save("s.xlsx")
    with pytest.raises(InputError, match="duration too long"):
        read_sheet(Source("s.xlsx"))

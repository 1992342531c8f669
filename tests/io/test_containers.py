"""Binary files that hold a table."""

import gzip
import io
import sys
import tarfile
import zipfile
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from helpers import account, load, write
from layouts import GENOMESTUDIO, OLINK
from sdaflow import InputError
from sdaflow.config.cohort import Source
from sdaflow.io import limits
from sdaflow.io.expression import matrix_of
from sdaflow.io.h5ad import read_adata, write_adata
from sdaflow.io.sheet import read_sheet

NAN = np.nan
R_FILES = Path(__file__).parent / "r_files"
TABLE = "probe,A,B\ng1,1.5,4\ng2,2,5\ng3,,6\n"
VALUES = [[1.5, 2, NAN], [4, 5, 6]]


def r_file(name):
    return str(R_FILES / name)


def test_r_matrices_and_data_frames():
    adata = load(r_file("matrix.rds"))
    assert_array_equal(adata.X, VALUES)
    assert (list(adata.obs_names), list(adata.var_names)) == (["A", "B"], ["g1", "gé2", "g3"])
    adata = load(r_file("frame.rds"))
    assert_array_equal(adata.X, [[1, NAN, 3], [4, 5, 6]])
    assert adata.var["gene_symbol"].to_dict() == {"g1": "X", "gé2": "", "g3": "Z"}


def test_an_r_workspace():
    path = r_file("workspace.rda")
    assert_array_equal(load({"path": path, "object": "values"}).X, VALUES)
    assert read_sheet(Source(path, object="people")).cells.to_dict("list") == {
        "id": ["B", "A"],
        "order": ["1", "2"],
        "stage": ["II", ""],
        "smoker": ["TRUE", ""],
        "seen": ["2020-01-15", ""],
        "drawn": ["2020-01-15 23:30:00", ""],
    }


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("workspace.rda", r"'values', 'people'. Name one in `expression.object`"),
        ("unnamed.rds", "lacks row or column names"),
        ("expression_set.rds", r"class ExpressionSet.*readRDS.*Biobase::exprs\(x\).*Biobase::pData\(x\)"),
        ("list.rds", r"class list.*x\[\['counts'\]\]"),
    ],
)
def test_other_r_objects_are_named(name, message):
    with pytest.raises(InputError, match=message):
        load(r_file(name))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.set_index("probe"),
        lambda table: table.set_index("probe").rename_axis(None),
        lambda table: table.set_axis([2, 5, 11]).rename(columns={"probe": "name"}),
        lambda table: table[["A", "B", "probe"]],
        lambda table: table.astype({"A": "Float32", "B": str, "probe": "category"}),
        lambda table: table.set_index("probe").T,
        lambda table: table.melt("probe", var_name="sample"),
    ],
)
def test_parquet(here, change):
    change(pd.read_csv(io.StringIO(TABLE))).to_parquet("m")
    pd.DataFrame({"id": ["B", "A"], "dose": np.float32([0.1, 1.084])}).to_parquet("s")
    adata = load("m", {"path": "s", "decimal": "comma"})
    assert_array_equal(adata.X, VALUES)
    assert list(adata.var_names) == ["g1", "g2", "g3"] and list(adata.obs["dose"]) == [1.084, 0.1]


@pytest.mark.parametrize(("text", "options"), [(OLINK, {"sep": ";"}), (GENOMESTUDIO, {"sep": "\t", "skiprows": 3})])
def test_a_layout_is_the_same_in_parquet(here, text, options):
    pd.read_csv(io.StringIO(text), **options).to_parquet("p")
    pd.testing.assert_frame_equal(load("p").to_adata().to_df(), load(write("m", text)).to_adata().to_df())


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(InputError, match="pip install rdata"):
        load(r_file("matrix.rds"))


def test_memory_is_checked_before_a_table_is_loaded(here, monkeypatch):
    table = pd.DataFrame(np.zeros((5000, 2)), columns=["A", "B"])
    table.to_parquet("parquet")
    pyreadstat.write_sav(table, "spss")
    Path("r").write_bytes(gzip.compress(b"X\n\0\0\0\3" + bytes(100_000)))
    monkeypatch.setattr(limits, "memory_bytes", lambda: 100_000)
    for path in ("parquet", "spss", "r"):
        with pytest.raises(InputError, match="would need about"):
            read_sheet(Source(path))


def zipped(**members):
    with zipfile.ZipFile("m.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"__MACOSX/._a": b"\0", "README.txt": "About.", **members}.items():
            archive.writestr(name, content)
    return "m.zip"


def test_a_zip_that_holds_one_table(here):
    table, parquet, workbook = pd.read_csv(io.StringIO(TABLE)), io.BytesIO(), io.BytesIO()
    table.to_parquet(parquet)
    table.to_excel(workbook, index=False)
    text, rds = TABLE.encode(), (R_FILES / "matrix.rds").read_bytes()
    for content in (text, gzip.compress(text), parquet.getvalue(), workbook.getvalue(), rds):
        assert_array_equal(load(zipped(table=content)).X, VALUES)
    with pytest.raises(InputError, match="2 files, where one table is needed: 'a', 'b'"):
        load(zipped(a=TABLE, b=TABLE))


def test_a_tar_archive_is_named(here):
    with tarfile.open("m.tar.gz", "w:gz") as archive:
        archive.add(write("table", TABLE))
    with pytest.raises(InputError, match="tar archive"):
        load("m.tar.gz")


PEOPLE = pd.DataFrame(
    {"id": ["A", "B"], "sex": [2.0, 1.0], "score": [27.5, 99.0], "seen": [date(2020, 1, 15), date(2021, 2, 1)]}
)
LABELS = {"sex": {1: "male", 2: "female"}, "score": {99: "refused"}}


def test_spss_labels_and_missing_codes(here):
    pyreadstat.write_sav(PEOPLE, "s", variable_value_labels=LABELS, missing_ranges={"score": [{"lo": 90, "hi": 99}]})
    adata = load(write("m", TABLE), "s")
    assert list(adata.obs["sex"]) == ["female", "male"] and list(adata.obs["sex_code"]) == [2, 1]
    assert_array_equal(adata.obs["score"], [27.5, NAN])
    assert list(adata.obs["seen"]) == ["2020-01-15", "2021-02-01"]
    assert "codes for missing values in 'score'" in account(adata)


@pytest.mark.parametrize("version", [10, 12, 15])
def test_stata_labels_and_missing_codes(here, version):
    people = PEOPLE.assign(age=pd.Series([61, "a"], dtype=object))
    pyreadstat.write_dta(people, "s", version=version, variable_value_labels=LABELS, missing_user_values={"age": ["a"]})
    adata = load(write("m", TABLE), "s")
    assert list(adata.obs["sex"]) == ["female", "male"]
    assert_array_equal(adata.obs["age"], [61, NAN])
    assert "'score: 99 = refused'" in account(adata)


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(here, version):
    pyreadstat.write_xport(PEOPLE.assign(score=[27.5, NAN]), "s", file_format_version=version)
    assert_array_equal(load(write("m", TABLE), "s").obs["score"], [27.5, NAN])


def test_sas_labels_come_from_a_catalog(here, monkeypatch):
    """No library writes a catalog, so its reader is stood in for."""
    pyreadstat.write_xport(PEOPLE, "s", variable_format={"sex": "SEXF"})
    keys = {"path": "s", "labels": write("catalog", "junk")}
    with pytest.raises(InputError, match="catalog cannot be read as a SAS catalog"):
        load(write("m", TABLE), keys)
    formats = SimpleNamespace(value_labels={"SEXF": LABELS["sex"]})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, formats))
    assert list(load("m", keys).obs["sex"]) == ["female", "male"]


def test_a_workbooks_numbers_are_not_reread_with_the_stated_decimal_mark(here):
    book = openpyxl.Workbook()
    for row in (["id", "dose"], ["A", 1.084], ["B", "2,5"]):
        book.active.append(row)
    book.save("s.xlsx")
    assert list(load(write("m", TABLE), {"path": "s.xlsx", "decimal": "comma"}).obs["dose"]) == [1.084, 2.5]


@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_anndata(here, store):
    values = np.array([[1.0, 0, 2], [0, 3, 4]])
    adata = anndata.AnnData(store(values))
    adata.raw = adata
    adata.write_h5ad("m.h5ad")
    backed = anndata.read_h5ad("m.h5ad", backed="r")
    assert_array_equal(matrix_of(backed, "it").values, values)
    assert_array_equal(matrix_of(backed, "it", "raw").values, values)
    assert_array_equal(matrix_of(backed[:, [2, 0]], "it").values, values[:, [2, 0]])


FOUR = "probe,A,B,C,D\ng1,1,2,3,4\ng2,2,5,1,1\n"
CLASSES = pd.DataFrame(
    {
        "id": list("ABCD"),
        "site": pd.Categorical([10, 2, 2, None]),
        "grade": pd.Categorical(["low", "high", "mid", "low"], ["low", "mid", "high"], ordered=True),
    }
)


def in_parquet(table, name="p"):
    table.to_parquet(name)
    return name


@pytest.mark.parametrize(
    "read",
    [
        lambda: load(write("m", FOUR), r_file("typed.rds")),
        lambda: load(write("m", FOUR), in_parquet(CLASSES)),
        lambda: load(
            write("m", FOUR), [write("s", "s,id\nA,A\nB,B\nC,C\nD,D"), {"path": in_parquet(CLASSES), "keys": "id"}]
        ),
        lambda: load({"path": in_parquet(CLASSES.assign(g1=1.5, g2=2.5)), "samples_in": "rows"}),
        lambda: load(
            in_parquet(CLASSES.rename(columns={"id": "sample"}).assign(a=1, b=2).melt(["sample", "site", "grade"]))
        ),
    ],
    ids=["R", "Parquet", "joined on keys", "beside the probes", "long table"],
)
def test_a_files_categories_are_kept(here, read):
    write_adata("a.h5ad", read().to_adata())
    obs = read_adata("a.h5ad").obs
    assert list(obs["site"].cat.categories) == ["2", "10"] and list(obs["site"].cat.codes) == [1, 0, 0, -1]
    assert not obs["site"].cat.ordered and obs["grade"].cat.ordered
    assert list(obs["grade"].cat.categories) == ["low", "mid", "high"] and list(obs["grade"].cat.codes) == [0, 2, 1, 0]


def test_spss_declares_an_ordinal_column(here):
    people = pd.DataFrame({"id": ["A", "B"], "pain": [3.0, 1.0], "arm": [3.0, 1.0]})
    labels = dict.fromkeys(["pain", "arm"], {3: "bad", 1: "slight", 2: "fair"})  # noqa: RUF024
    pyreadstat.write_sav(people, "s", variable_value_labels=labels, variable_measure={"pain": "ordinal"})
    obs = load(write("m", TABLE), "s").obs
    assert obs["pain"].cat.ordered and list(obs["pain"].cat.categories) == ["slight", "fair", "bad"]
    assert list(obs["pain"]) == list(obs["arm"]) == ["bad", "slight"]
    assert list(obs["arm"].cat.categories) == ["slight", "bad"] and not obs["arm"].cat.ordered


def test_rs_scaled_columns_and_far_dates(here):
    adata = load(write("m", FOUR), r_file("typed.rds"))
    assert_array_equal(adata.obs["z"], [-1, 0, 1, NAN])
    assert list(adata.obs["ends"]) == ["9999-12-31", "1500-01-02", "", ""] and "columns 'pair'" in account(adata)
    assert [cell[:7] for cell in adata.obs["never"]] == ["no date", "1970-01", "no date", ""]


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("ms"), pa.timestamp("ms", "UTC")])
def test_an_impossible_date_in_parquet_refuses_nothing(here, kind):
    far = 10**8 if kind == pa.date32() else 10**16
    pq.write_table(pa.table({"id": ["A", "B"], "y": [1, 2], "seen": pa.array([0, far], kind)}), "s")
    obs = load(write("m", TABLE), "s").obs
    assert list(obs["y"]) == [1, 2] and obs["seen"]["A"].startswith("1970-01-01")


@pytest.mark.parametrize(("save", "form"), [(pyreadstat.write_sav, "DATE11"), (pyreadstat.write_dta, "%td")])
def test_a_cell_that_cannot_be_converted_costs_only_its_column(here, save, form):
    people = pd.DataFrame({"id": ["A", "B"], "seen": [1.0, 1e14], "y": [1.0, 2.0], "note": ["x", "QQQ"]})
    save(people, "s", variable_format={"seen": form})
    adata = load(write("m", TABLE), "s")
    assert list(adata.obs) == ["y", "note"] and "The columns 'seen' of s have a cell" in account(adata)
    Path("s").write_bytes(Path("s").read_bytes().replace(b"QQQ", b"\xffQQ"))
    assert list(load("m", "s").obs["y"]) == [1, 2]


TYPED = [0.2, -9.9, 1234.56, 0.001]


def short_floats_in_sas():
    """No library writes them: this cuts the last four bytes off each number, as LENGTH x 4 does."""
    pyreadstat.write_xport(pd.DataFrame({"id": list("ABCD"), "x": TYPED}), "s", file_format_version=5)
    content = bytearray(Path("s").read_bytes())
    content[content.index(b"x       ") - 3] = 4
    start = content.index(b"HEADER RECORD*******OBS") + 80
    rows = b"".join(content[at : at + 5] for at in range(start, start + 36, 9))
    Path("s").write_bytes(content[:start] + rows.ljust(80))
    assert list(pyreadstat.read_xport("s")[0]["x"]) != TYPED


@pytest.mark.parametrize(
    "save",
    [
        lambda table: table.to_stata("s", write_index=False),
        lambda table: table.astype({"x": "Float32"}).to_parquet("s"),
        lambda _: short_floats_in_sas(),
    ],
    ids=["Stata", "Parquet", "SAS"],
)
def test_short_floats_are_the_numbers_that_were_typed(here, save):
    save(pd.DataFrame({"id": list("ABCD"), "x": np.float32(TYPED)}))
    assert list(load(write("m", FOUR), "s").obs["x"]) == TYPED


def test_short_floats_in_an_anndata():
    obs = pd.DataFrame({"x": np.float32([0.2, 123456792])}, index=["A", "B"])
    assert list(matrix_of(anndata.AnnData(np.eye(2), obs), "it").rows["x"]) == [0.2, 123456792]

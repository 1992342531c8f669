"""Any input ends in a result or in an InputError."""

import gzip
import lzma
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
from helpers import load, write
from sdaflow import InputError
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization, Source
from sdaflow.config.study import Study
from sdaflow.io.gene_files import read_edges, read_gmt
from sdaflow.io.h5ad import write_adata
from sdaflow.io.sheet import read_sheet

TABLE = "id,symbol,A,B,C\na,X,1,2,3\nb,Y,4,5,7\nc,Z,7,9,9\nd,,0,1,5\n"
STAR, SALMON = layouts.STAR.format("9\t1\t8", "7\t0\t7"), layouts.SALMON.format(1.5, 2)
HTSEQ = "g1\t1\ng2\t2\n__no_feature\t3\n"
CONFIG = (
    "expression: {path: m, sheet: 1}\nsamples: [a]\nanalyses:\n  a:\n    outcome: y\n    fdr: [0.1]\n    "
    "subset: {s: [1]}\n"
)
PIECES = [
    b"\t",
    b",",
    b";",
    b" ",
    b"\n",
    b'"',
    b"\r",
    b"\0",
    b"\xff",
    b"#",
    b"-1",
    b"1e999",
    b"NA",
    b"/",
    b":",
    b"[",
    b"9" * 20,
    b"",
]


def store(cohort):
    write_adata("out.h5ad", cohort.to_adata())


def matrix():
    adata = load("f")
    with suppress(InputError):  # these files are too small for some filters
        adata = normalize(adata, Normalization())
    store(adata)


def beside(intact):
    write("g", intact)
    store(load("[fg]"))


READERS = {
    **{name: (getattr(layouts, name), matrix) for name in ("GEO", "GCT_2", "GCT_3", "FEATURECOUNTS", "ADNI")},
    **{
        name: (getattr(layouts, name), matrix)
        for name in ("GENOMESTUDIO", "OLINK", "OLINK_WIDE", "ADAT", "TWO_HEADERS")
    },
    "cbioportal": (layouts.CBIOPORTAL_PATIENTS, lambda: load(write("m", layouts.CBIOPORTAL_VALUES), "f")),
    "hugo": (layouts.CBIOPORTAL_VALUES, matrix),
    "detection": (layouts.GENOMESTUDIO, lambda: load({"path": "f", "detection_p": 0.05})),
    "star": (STAR, lambda: beside(STAR)),
    "salmon": (SALMON, lambda: beside(SALMON)),
    "htseq": (HTSEQ, lambda: beside(HTSEQ)),
    "transcripts": ("tx,gene_id\na,G\nb,G\nc,H\n", lambda: load({"path": write("m", TABLE), "transcripts": "f"})),
    "table": (TABLE, matrix),
    "sheet": ("id,y,z\nA,1,u\nB,2.5,v\nC,3,u\n", lambda: store(load(write("m", TABLE), "f"))),
    "annotation": ("id,gene\na,X\nb,Y\n", lambda: store(load(write("m", TABLE), annotation="f"))),
    "mmse": (layouts.MMSE, lambda: store(load(write("m", layouts.ADNI), "f"))),
    "gmt": ("set\tabout\ta\tb\nother\t\tc\n", lambda: read_gmt("f")),
    "edges": ("from,to\na,b\n", lambda: read_edges("f")),
    "config": (CONFIG, lambda: Study.read(Path("f"))),
}


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=80)
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 3, 12, 60]), st.sampled_from(PIECES)), max_size=5
    )
)
def test_damaged_files(here, name, edits):
    text, read = READERS[name]
    content = text.encode()
    for where, removed, piece in edits:
        at = int(where * len(content))
        content = content[:at] + piece + content[at + removed :]
    Path("f").write_bytes(content)
    try:
        read()
    except InputError as error:
        assert edits, "the undamaged file must be read"
        assert len(str(error)) > 10


def write_zip(table):
    with zipfile.ZipFile("f", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("table.csv"), table.to_csv())


def write_r(name, unpack):
    Path("f").write_bytes(unpack((Path(__file__).parent / "r_files" / name).read_bytes()))


WRITERS = {
    "parquet": lambda table: table.to_parquet("f"),
    "spss": lambda table: pyreadstat.write_sav(table, "f", variable_value_labels={"B": {3: "x", 4: "y", 5: "z"}}),
    "stata": lambda table: pyreadstat.write_dta(table, "f"),
    "sas": lambda table: pyreadstat.write_xport(table, "f"),
    "zip": write_zip,
    "r matrix": lambda _: write_r("matrix.rds", gzip.decompress),
    "r frame": lambda _: write_r("frame.rds", lzma.decompress),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=40)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 255)), max_size=3), kept=st.sampled_from([1, 1, 1, 0.7])
)
def test_damaged_binary_files(here, name, edits, kept):
    WRITERS[name](pd.DataFrame({"id": ["a", "b", "c"], "A": [1.5, 2, None], "B": [3, 4, 5]}))
    content = bytearray(Path("f").read_bytes())
    for where, byte in edits:
        content[int(where * (len(content) - 1))] = byte
    Path("f").write_bytes(content[: int(kept * len(content))])
    try:
        read_sheet(Source("f"))
        load("f")
    except InputError as error:
        assert edits or kept < 1, "the undamaged file must be read"
        assert len(str(error)) > 10

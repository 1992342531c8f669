"""Any input ends in a result or in an InputError."""

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
from helpers import load, write
from sdaflow import InputError
from sdaflow.config.cohort import Normalization
from sdaflow.config.study import Study
from sdaflow.readers.probe_sets import read_edges, read_gmt
from sdaflow.stages.normalize import normalize
from sdaflow.storage.annotated import write_adata

TABLE = "id,symbol,A,B,C\na,X,1,2,3\nb,Y,4,5,7\nc,Z,7,9,9\nd,,0,1,5\n"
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


def matrix():
    adata = load("f")
    with suppress(InputError):  # these files are too small for some filters
        adata = normalize(adata, Normalization())
    write_adata("out.h5ad", adata)


READERS = {
    **{name: (getattr(layouts, name), matrix) for name in ("GEO", "GCT_2", "GCT_3", "FEATURECOUNTS", "ADNI")},
    "table": (TABLE, matrix),
    "sheet": ("id,y,z\nA,1,u\nB,2.5,v\nC,3,u\n", lambda: write_adata("out.h5ad", load(write("m", TABLE), "f"))),
    "annotation": ("id,gene\na,X\nb,Y\n", lambda: write_adata("out.h5ad", load(write("m", TABLE), annotation="f"))),
    "mmse": (layouts.MMSE, lambda: write_adata("out.h5ad", load(write("m", layouts.ADNI), "f"))),
    "gmt": ("set\tabout\ta\tb\nother\t\tc\n", lambda: read_gmt("f")),
    "edges": ("from,to\na,b\n", lambda: read_edges("f")),
    "config": (CONFIG, lambda: Study.read(Path("f"))),
}


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=150)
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

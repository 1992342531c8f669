import csv
import resource
import signal
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData, read_h5ad

from helpers import planted_adata
from sdaflow import InputError, analyse, read_results
from sdaflow.errors import DamagedShardError
from sdaflow.io.h5ad import map_adata, write_adata, write_table
from sdaflow.io.stored import Part, parts, write_shard
from sdaflow.runtime.shard_files import ShardFiles


@contextmanager
def room_for(size):
    """Writes past `size` fail, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "write",
    [
        lambda adata: write_adata("out", adata),
        lambda adata: write_table("out", adata.to_df()),
        lambda adata: write_shard("out", "stamp", {"x": adata.X}),
    ],
)
def test_a_full_disk_leaves_the_old_file_and_nothing_else(here, write):
    Path("out").write_text("old")
    adata = planted_adata()
    with pytest.raises(InputError, match="Cannot write out"), room_for(20_000):
        write(adata)
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("out", "old")]


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (Path.unlink, "missing"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "damaged"),
        (flip_a_byte, "damaged"),
        (lambda path: path.write_bytes(Path("1").read_bytes()), "left over"),
        (lambda path: ShardFiles(("other",)).write(path, Part(2, 3), {}), "left over"),
    ],
)
def test_a_bad_shard_is_refused_and_set_aside(here, damage, word):
    files = ShardFiles(("settings",))
    for part in parts(3):
        files.write(str(part.number), part, {"x": np.full(1000, part.number)})
    assert [shard["x"][0] for shard in files.read_all(["1", "2", "3"])] == [1, 2, 3]
    damage(Path("2"))
    with pytest.raises(DamagedShardError, match=f"shard 2 is {word}"):
        files.read_all(["1", "2", "3"])
    assert sorted(path.name for path in here.iterdir()) == ["1", "3"]


def test_formulas_stay_text_and_the_rest_stays_as_typed(here):
    names = ["=SUM(A1)", "+cmd", "-2+3", "@x", "007", "NA", "-5", "<b>x</b>", 'a"b', "a\tb"]
    write_table("t", pd.DataFrame({"=name": names, "value": -1.5}))
    with Path("t").open() as file:
        rows = list(csv.reader(file, delimiter="\t"))
    assert [row[0] for row in rows] == ["'=name", *(f"'{name}" for name in names[:4]), *names[4:-1], "a b"]
    assert rows[1][1] == "-1.5"


def test_results_come_back_whole_and_a_newer_format_is_refused(here):
    results = analyse(planted_adata(), "y", covariates=["sex"], self_check=True, self_check_runs=4)
    write_adata("r.h5ad", results.adata)
    stored = read_results("r.h5ad")
    pd.testing.assert_frame_equal(stored.probes, results.probes)
    pd.testing.assert_frame_equal(stored.groups, results.groups)
    assert stored.self_check == results.self_check and stored.settings["question"]["covariates"] == ["sex"]
    results.adata.uns["format_version"] += 1
    write_adata("r.h5ad", results.adata)
    with pytest.raises(InputError, match="newer sdaflow"):
        read_results("r.h5ad")


def test_a_large_matrix_is_written_and_mapped_without_a_copy(here):
    values = np.random.default_rng(0).random((40_000, 500), np.float32).T
    adata = AnnData(values)
    tracemalloc.start()
    try:
        write_adata("large.h5ad", adata)
        mapped = map_adata("large.h5ad")
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 2
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(mapped.X, values)
    mapped.X[:] = 0
    np.testing.assert_array_equal(read_h5ad("large.h5ad").X, values)

import numpy as np
import pytest

from helpers import account, load, write
from sdaflow import InputError
from sdaflow.cohort.columns import sample_column
from sdaflow.io.h5ad import read_adata, write_adata


def matrix(*samples, probes=("a", "b", "c", "d", "e")):
    rows = (",".join([probe, *(str(10 * row + at) for at in range(len(samples)))]) for row, probe in enumerate(probes))
    return write("m.csv", "\n".join([",".join(["probe", *samples]), *rows]))


def sheet(*samples, header="id"):
    return write("s.csv", f"y,{header}\n" + "".join(f"{at}.5,{sample}\n" for at, sample in enumerate(samples)))


def test_ids_are_kept_as_typed_through_the_file(here):
    ids, probes = ["007", "0420", "1e5", "NA"], ["01", "1", "1.0", "2", "3"]
    write_adata("a.h5ad", load(matrix(*ids, probes=probes), sheet(*ids)).to_adata())
    adata = read_adata("a.h5ad")
    assert (list(adata.obs_names), list(adata.var_names)) == (ids, probes)


@pytest.mark.parametrize("header", ["id", "Sample", ""])
def test_samples_are_matched_by_id_whatever_the_order_and_the_columns_name(here, header):
    assert list(load(matrix("A", "B", "C"), sheet("C", "A", "B", header=header)).obs["y"]) == [1.5, 2.5, 0.5]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("S.1", "S-1"), ("X01", "01"), ("s1", "S1"), ("007", "7"), ("A.CEL", "A")]
)
def test_respelt_ids_are_matched_with_a_note(here, ours, theirs):
    adata = load(matrix("K", ours), sheet(theirs, "K"))
    assert list(adata.obs["y"]) == [1.5, 0.5] and f"{theirs} = {ours}" in account(adata)


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (["S.1", "K"], ["S-1", "S_1", "K"], r"'S\.1' in m\.csv and 'S-1', 'S_1' in s\.csv"),
        (["A", "B"], ["Y", "Z"], r"m\.csv has 'A', 'B'; column 'id' of s\.csv has 'Y', 'Z'"),
        (["A", "B"], ["A", "B", "A"], r"s\.csv lists 'A' more than once\. m\.csv has 'A', 'B'"),
    ],
)
def test_unclear_matches_are_refused_with_both_sides(here, ours, theirs, message):
    with pytest.raises(InputError, match=message):
        load({"path": matrix(*ours), "samples_in": "columns"}, sheet(*theirs))


def test_row_numbers_are_not_taken_for_numeric_ids(here):
    rows = "1,3,30\n2,1,10\n3,2,20\n"
    assert list(load(matrix("1", "2", "3"), write("s", "row,id,y\n" + rows)).obs["y"]) == [10, 20, 30]
    with pytest.raises(InputError, match=r"samples\.id_column"):
        load("m.csv", write("s", "row,mouse,y\n" + rows))


def test_samples_on_one_side_are_counted_and_listed(here):
    adata = load(matrix("A", "B", "C"), sheet("C", "A", "Z"))
    assert adata.X[:, 0].tolist() == [0, 2]
    assert [(note.lost, note.items) for note in adata.notes if note.items] == [(None, ["Z"]), ("samples", ["B"])]


def test_repeated_probes_are_kept_and_dates_are_warned_of(here):
    adata = load(matrix("A", "B", probes=["1-Mar", "1-Mar", "Sep-04", "1-Mar#2", "SEPT4"]))
    assert list(adata.var_names) == ["1-Mar", "1-Mar#3", "Sep-04", "1-Mar#2", "SEPT4"]
    assert [note.items for note in adata.notes if note.warning] == [["1-Mar"], ["1-Mar", "Sep-04"]]


def test_an_annotation_table(here):
    table = write("g", "#ID = probe\n!platform_table_begin\nID\tGene Symbol\nc\tX /// Y\na\tX\nzz\tQ\n")
    assert list(load(matrix("A", "B"), annotation=table).var["gene_symbol"]) == ["X", "", "X /// Y", "", ""]


def test_tables_joined_on_keys(here):
    samples = write("s", "id,person,visit\nA,07,1\nB,07,2\nC,8,1\n")
    scores = write("v", "who,visit,score\n7,2,20\n7,1,10\n9,1,90\n")
    people = write("p", "person,sex,visit\n8,m,x\n7,f,y\n")
    tables = [
        samples,
        {"path": scores, "keys": {"person": "who", "visit": "visit"}},
        {"path": people, "keys": "person"},
    ]
    obs = load(matrix("A", "B", "C"), tables).obs
    np.testing.assert_array_equal(obs["score"], [10, 20, np.nan])
    assert list(obs["sex"]) == ["f", "f", "m"] and list(obs["visit"]) == [1, 2, 1]
    with pytest.raises(InputError, match="differing rows for who '7'"):
        load("m.csv", [samples, {"path": scores, "keys": {"person": "who"}}])


def test_faults_in_several_files_are_told_together(here):
    with pytest.raises(InputError) as caught:
        load(write("m", ""), write("s", ""))
    assert caught.value.problems == ("m is empty.", "s is empty.")


def test_a_missing_cell_conflicts_with_nothing(here):
    rows = "id,days,stage,drug\nA,'--,I,x\nA,30,'--,y\nA,30,,\nB,5,II,x\nB,,Unknown,x\n"
    adata = load(matrix("A", "B"), write("s", rows))
    assert list(sample_column(adata, "days")) == [30, 5] and list(sample_column(adata, "stage")) == ["I", "II"]
    with pytest.raises(InputError, match="lists 'A' more than once, with differing values in 'drug'"):
        sample_column(adata, "drug")


def test_a_value_of_one_visit_is_not_taken_for_another(here):
    visits = {"path": write("v", "person,month,score\n1,0,\n1,24,20\n2,0,28\n"), "keys": "person"}
    adata = load(matrix("A", "B"), [write("s", "id,person\nA,1\nB,2\n"), visits], visits={"person": "person"})
    with pytest.raises(InputError, match="differing values in 'score'"):
        sample_column(adata, "score")


@pytest.mark.parametrize("keys", [{}, {"visits": {"person": "Case ID"}}])
def test_gdcs_primary_diagnosis_describes_the_case(here, keys):
    samples = "File Name,Case ID,Tissue Type,Tumor Descriptor\nA,a,Tumor,Primary\nB,b,Normal,Not Applicable\n"
    clinical = (
        "cases.submitter_id,diagnoses.diagnosis_is_primary_disease,stage,days\n"
        "a,false,IV,9\na,true,I,'--\na,true,I,100\nb,'--,II,'--\nb,'--,'--,200\n"
    )
    tables = [write("s", samples), {"path": write("c", clinical), "keys": {"Case ID": "cases.submitter_id"}}]
    adata = load(matrix("A", "B"), tables, **keys)
    assert list(sample_column(adata, "stage")) == ["I", "II"] and list(sample_column(adata, "days")) == [100, 200]

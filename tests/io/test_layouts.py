"""The layouts of portals and instruments."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from helpers import account, load, write
from layouts import (
    ADAT,
    CBIOPORTAL_PATIENTS,
    CBIOPORTAL_VALUES,
    CONTROL_SECTION,
    GENOMESTUDIO,
    GEO,
    OLINK,
    OLINK_WIDE,
    TWO_HEADERS,
)
from sdaflow import InputError
from sdaflow.cohort.gene_sets import named_groups, read_network
from sdaflow.cohort.genes import probes_by_gene
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization, Source
from sdaflow.io import limits
from sdaflow.io.expression import read_expression
from sdaflow.io.gene_files import read_gmt

NAN = np.nan


def test_cbioportal(here):
    adata = load(write("m", CBIOPORTAL_VALUES), write("s", CBIOPORTAL_PATIENTS))
    assert list(adata.var_names) == ["101", "TP53", "MYC"]
    assert list(adata.var["gene_symbol"]) == ["", "TP53", "MYC"]
    assert list(adata.obs["AGE"]) == list(adata.obs["Diagnosis Age"]) == [61, 47]
    assert "match no sample" not in account(adata)


def test_a_header_that_starts_with_a_hash_is_still_the_header(here):
    probe_map = write("a", "#id\tgene\tchrom\ng1\tTP53\tchr17\ng2\tMYC\tchr8\n")
    assert list(load(write("m", TWO_HEADERS), annotation=probe_map).var["gene_symbol"]) == ["TP53", "MYC", ""]


@pytest.mark.parametrize("corner", ["Hybridization REF", ""])
def test_further_header_rows_are_no_probes(here, corner):
    adata = load(write("m", TWO_HEADERS.replace("Hybridization REF", corner)))
    assert adata.to_adata().to_df().to_dict("list") == {"g1": [1, 2], "g2": [3, 4], "g3": [5, 7]}
    assert adata.obs.to_dict("index") == {"A": {"arm": "x"}, "B": {"arm": "y"}}
    assert "'gene_id: normalized_count'" in account(adata)


def test_a_first_probe_without_values_is_no_header(here):
    assert list(load(write("m", "g,A,B\na,NA,NA\nb,1,2\nc,3,4\n")).var_names) == ["a", "b", "c"]


def test_genomestudio(here):
    matrix = read_expression(Source(write("m", GENOMESTUDIO)))
    assert matrix.values.tolist() == [[900, 800], [70, 150], [60, 65], [500, 400]]
    assert list(matrix.columns.index) == ["A.1", "B"] and list(matrix.rows.index) == ["101", "102", "103", "104"]
    assert list(matrix.rows) == ["TargetID", "SYMBOL"] and matrix.scale == "intensity"


@pytest.mark.parametrize(
    "header",
    [
        "A\tDetection Pval\tB\tDetection Pval",
        "A\tDetection.Pval\tB\tDetection.Pval.1",
        "A\tA_Detection_Pval\tB\tB_Detection_Pval",
        "AVG_Signal-A\tDetection-A\tAVG_Signal-B\tDetection-B",
        "A.AVG_Signal\tDetection Pval\tB.AVG_Signal\tDetection Pval",
    ],
)
@pytest.mark.parametrize("as_written", [lambda p: p, lambda p: 1 - p], ids=["p", "1 - p"])
def test_illumina_detection_filter(here, header, as_written):
    rows = {"p1": (900, 0, 800, 0), "p2": (70, 0.6, 150, 0.05), "p3": (60, 0.9, 65, 0.7), "p4": (500, 0, 400, 0.01)}
    lines = [f"{name}\t{a}\t{as_written(p):g}\t{b}\t{as_written(q):g}\n" for name, (a, p, b, q) in rows.items()]
    write("m", f"ID_REF\t{header}\n" + "".join(lines))
    assert load("m").to_adata().to_df().loc["B"].tolist() == [800, 150, 65, 400]
    assert load({"path": "m", "detection_p": 0.05}).to_adata().to_df().loc["B"].to_dict() == {
        "p1": 800,
        "p2": 150,
        "p4": 400,
    }
    assert list(load({"path": "m", "detection_p": 0.05, "min_detected": 1}).var_names) == ["p1", "p4"]


def test_a_key_of_another_layout_is_refused(here):
    with pytest.raises(InputError, match=r"detection_p` applies to an Illumina table"):
        load({"path": write("m", TWO_HEADERS), "detection_p": 0.05})


def test_olink(here):
    adata = load(write("m", OLINK))
    assert_array_equal(adata.X, [[1.5, -2], [NAN, 4]])
    assert adata.var["gene_symbol"].to_dict() == {"OID1": "IL6", "OID2": "TNF"}
    assert adata.obs["PlateID"].to_dict() == {"A": "P1", "B": "P2"}
    assert "control samples): 'PC'" in account(adata) and "flags 'B' in SampleQC" in account(adata)
    assert read_expression(Source("m")).scale == "log"
    with pytest.raises(InputError, match="differing values for SampleID 'A' and OlinkID 'OID1'"):
        load(write("m", OLINK + "A;SAMPLE;OID1;IL6;assay;P1;PASS;0.5;1.6\n"))


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("gene,sample,count", {}),
        ("what,who,level", {}),
        ("what,who,level", {"long": {"sample": "who", "probe": "what", "value": "level"}}),
    ],
)
def test_any_long_table_in_any_order(here, header, keys):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.integers(0, 99, (4, 3)), [f"S{at}" for at in range(4)], ["a", "b", "c"])
    rows = [f"{probe},{sample},{wide.loc[sample, probe]}\n" for sample in wide.index for probe in wide]
    path = write("m", header + "\n" + "".join(rng.permutation(rows)))
    adata = load({"path": path, **keys}, write("s", "id,y\nS0,1\nS1,2\nS2,3\nS3,4\n"))
    assert_array_equal(adata.to_adata().to_df().loc[wide.index, wide.columns], wide)


def test_a_long_table_may_have_more_lines_than_a_matrix(here, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PROBES", 100)
    rows = "".join(f"S{sample},g{gene},{gene}\n" for sample in range(20) for gene in range(100))
    assert read_expression(Source(write("m", "sample,gene,value\n" + rows))).values.shape == (20, 100)


def test_somascan(here):
    adata = load(write("m", ADAT))
    assert adata.to_adata().to_df().to_dict("index") == {
        "007": {"10-1": 100.5, "11-2": 9, "12-3": 300},
        "008": {"10-1": 200, "11-2": 9, "12-3": 400},
    }
    assert list(adata.obs["Age"]) == [61, 47] and probes_by_gene(adata.var) == {"C4A": [0], "C4B": [0], "IL6": [2]}
    assert "flags '008' in RowCheck" in account(adata)
    with pytest.raises(InputError, match="cut short"):
        load(write("m", ADAT[:-6]))


def test_an_unpaired_quote_in_a_series_matrix_shifts_nothing(here):
    heights = '!Sample_characteristics_ch1\t"height: 5\'10""\t"height: 6\'"\t"height: "tall"\n'
    obs = load(write("m", GEO.replace("!Sample_characteristics", heights + "!Sample_characteristics", 1))).obs
    assert list(obs["height"]) == ["5'10\"", "6'", '"tall'] and list(obs["sex"]) == ["female", "male", "male"]


def test_an_unpaired_quote_in_a_gmt_description_shifts_nothing(here):
    text = 'one\t"open\ta\tb\ntwo\t5" long\tc\nthree\t"quoted"\t"d"\te\n'
    assert read_gmt(write("g", text)) == {"one": ["a", "b"], "two": ["c"], "three": ["d", "e"]}


@pytest.mark.parametrize("keys", [{}, {"gene_column": "gene_assignment"}])
def test_affymetrix_gene_assignment(here, keys):
    platform = (
        "ID\tgene_assignment\ng1\t---\n"
        "g2\tNM_1 // AB1 // kinase, type 1 // 1p36 // 7 /// ENST1 // AB1 // kinase, type 1 // 1p36 // 7\n"
        "g3\tNM_2 // CD2 // a; b // 2q1 // 8 /// NM_3 // --- // --- /// NM_1 // AB1 // kinase // 1p36 // 7\n"
    )
    adata = load(write("m", TWO_HEADERS), annotation={"path": write("a", platform), **keys})
    assert probes_by_gene(adata.var) == {"AB1": [1, 2], "CD2": [2]}


@pytest.mark.parametrize(("ours", "theirs"), [(".3", ""), ("", ".3"), (".3", ".12")])
def test_ensembl_versions_in_annotation_sets_and_networks(here, ours, theirs):
    var = pd.DataFrame(index=[f"ENSG0000000000{at}{ours}" for at in range(3)])
    var.assign(A=1, B=2).to_csv("m")
    genes = write("a", f"id,gene\nENSG00000000002{theirs},CD2\nENSG00000000000{theirs},AB1\n")
    adata = load({"path": "m", "samples_in": "columns"}, annotation=genes)
    assert adata.var["gene_symbol"].to_dict() == dict(zip(var.index, ["AB1", "", "CD2"], strict=True))
    assert "versions of 2 Ensembl ids" in account(adata)
    members = f"ENSG00000000000{theirs}\tENSG00000000002{theirs}\n"
    assert named_groups([write("sets.gmt", "set\t\t" + members)], var)[0] == {"sets": {"set": [0, 2]}}
    assert read_network(write("edges", members), var)[0].row(0).tolist() == [2]


def test_somascans_controls_are_all_but_the_human_proteins(here):
    fields = {
        "SeqId": ["1-1", "2-1", "3-1", "4-1", "5-1"],
        "Type": ["Protein", "Protein", "Non-Human", "Spuriomer", "Protein"],
        "Organism": ["Human", "Mouse", "Hornet", "Human", "Human"],
    }
    above = "".join("\t".join(["", name, *cells]) + "\n" for name, cells in fields.items())
    samples = "SampleId\nA\t\t100\t200\t300\t400\t500\nB\t\t150\t190\t700\t300\t90\n"
    adata = load(write("m", "^HEADER\n^TABLE_BEGIN\n" + above + samples))
    assert list(normalize(adata, Normalization()).var_names) == ["1-1", "5-1"]
    assert normalize(adata, Normalization(drop_controls=False)).n_vars == 5


def as_workbook(text):
    book = openpyxl.Workbook()
    for row in csv.reader(text.splitlines()):
        book.active.append([float(cell) if cell.lstrip("-").replace(".", "").isdecimal() else cell for cell in row])
    book.save("m")
    return "m"


@pytest.mark.parametrize("save", [as_workbook, lambda text: write("m", text)], ids=["Excel", "CSV"])
def test_olinks_wide_export(here, save):
    adata = load(save(OLINK_WIDE))
    assert_array_equal(adata.X, [[1.5, -2, 3], [NAN, 4, 5.25]])
    assert adata.var["gene_symbol"].to_dict() == {"OID1": "IL6", "OID2": "TNF", "OID3": "CCL2"}
    assert list(adata.var["LOD"]) == ["0.5", "0.7", "0.9"] and adata.format_scale == "log"
    assert adata.obs["Plate ID (One)"].to_dict() == {"A": "P1", "B": "P2"}
    assert list(adata.obs["QC Deviation from median Inc Ctrl"]) == [0.01, 0.4]
    assert [note.items for note in adata.notes if note.warning] == [["B"]]


def test_olinks_wide_export_of_concentrations(here):
    text = OLINK_WIDE.replace("OID9\n", "OID9\nUnit,pg/mL,pg/mL,pg/mL\n").replace("-2", "< LLOQ")
    adata = load(write("m", text.replace("LOD,", "Plate LOD,1,1,1,,P1\nPlate LOD,")))
    assert_array_equal(adata.X, [[1.5, NAN, 3], [NAN, 4, 5.25]])
    assert adata.format_scale == "intensity"
    assert [note.code for note in adata.notes if note.warning] == ["cells_without_value", "samples_flagged"]


@pytest.mark.parametrize(
    "text",
    [
        GENOMESTUDIO + CONTROL_SECTION,
        GENOMESTUDIO + CONTROL_SECTION + "[Samples Table]\nIndex\tSample ID\n1\tA.1\n",
        GENOMESTUDIO.replace("[Sample", CONTROL_SECTION + "[Sample"),
        GENOMESTUDIO.split("Profile]\n")[1] + CONTROL_SECTION,
    ],
    ids=["below", "two below", "above", "no header"],
)
def test_genomestudios_other_sections_are_no_probes(here, text):
    adata = load(write("m", text))
    assert adata.to_adata().to_df().loc["B"].to_dict() == {"101": 800, "102": 150, "103": 65, "104": 400}
    assert "sections 'Control Probe Profile'" in account(adata)

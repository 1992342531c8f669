"""One file a sample."""

import gzip
from pathlib import Path

import pytest

from helpers import account, load, write
from layouts import SALMON, STAR
from sdaflow import InputError
from sdaflow.config.cohort import Source
from sdaflow.io.expression import read_expression

GDC = (
    "# gene-model: GENCODE v36\n"
    "gene_id\tgene_name\tgene_type\tunstranded\tstranded_first\tstranded_second\ttpm_unstranded\n"
    "N_unmapped\t\t\t9\t9\t9\t\nN_multimapping\t\t\t5\t5\t5\t\nN_noFeature\t\t\t8\t9\t9\t\nN_ambiguous\t\t\t3\t0\t2\t\n"
    "g1\tAB1\tprotein_coding\t{}\t5\t5\t0.5\ng2\tCD2\tlncRNA\t{}\t6\t6\t1.5\n"
)
TABLES = {
    "{}.htseq.counts": "g1\t{}\ng2\t{}\n__no_feature\t50\n__ambiguous\t1\n__alignment_not_unique\t0\n",
    "{}_quant/quant.sf": SALMON,
    "{}/kallisto/abundance.tsv": "target_id\tlength\teff_length\test_counts\ttpm\ng1\t9\t7\t{}\t1\ng2\t8\t6\t{}\t2\n",
    "{}.genes.results": (
        "gene_id\ttranscript_id(s)\tlength\teffective_length\texpected_count\tTPM\tFPKM\n"
        "g1\tt1,t2\t9\t7\t{}\t1\t1\ng2\tt3\t8\t6\t{}\t2\t2\n"
    ),
    "{}.star_gene_counts.tsv": GDC,
    "{}_counts.txt": "Geneid\tChr\tStart\tEnd\tStrand\tLength\tx.bam\ng1\t1\t5\t9\t+\t4\t{}\ng2\t2\t5\t9\t-\t4\t{}\n",
}


def put(name, text):
    path = Path("in", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("ending", ["", ".gz"])
def test_each_program(here, name, ending):
    put(name.format("S_1") + ending, TABLES[name].format(10, 20))
    put(name.format("S_2") + ending, TABLES[name].format(30, 40))
    put(".DS_Store", "junk")
    for path in ("in", "in/" + name.format("*") + ending):
        assert load(path).to_adata().to_df().to_dict("index") == {
            "S_1": {"g1": 10, "g2": 20},
            "S_2": {"g1": 30, "g2": 40},
        }
    assert read_expression(Source("in")).scale == "counts"


@pytest.mark.parametrize(
    ("first", "second", "keys", "expected", "warned"),
    [
        ("100\t51\t49", "200\t98\t102", {}, [100, 200], False),
        ("100\t97\t4", "200\t190\t9", {}, [97, 190], False),
        ("100\t4\t97", "200\t9\t190", {}, [97, 190], False),
        ("100\t4\t97", "200\t190\t9", {}, [100, 200], True),
        ("100\t4\t97", "200\t9\t190", {"strand": "unstranded"}, [100, 200], False),
        ("100\t4\t97", "200\t9\t190", {"strand": "forward"}, [4, 9], True),
    ],
)
def test_stars_strand_column(here, first, second, keys, expected, warned):
    put("AReadsPerGene.out.tab", STAR.format(first, "0\t0\t0"))
    put("B_ReadsPerGene.out.tab", STAR.format(second, "0\t0\t0"))
    put("ALog.final.out", "a log")
    matrix = read_expression(Source("in", **keys))
    assert list(matrix.rows.index) == ["A", "B"] and list(matrix.columns.index) == ["g1", "g2"]
    assert matrix.values[:, 0].tolist() == expected
    assert any(note.warning for note in matrix.notes) == warned


def test_gdc_files_are_named_by_its_sample_sheet(here):
    sheet = "File ID\tFile Name\tCase ID\n"
    for at, case in enumerate(["one", "two"]):
        folder, name = f"folder{at}", f"0000000{at}-aaaa-bbbb-cccc-000000000000.rna_seq.augmented_star_gene_counts.tsv"
        put(f"{folder}/{name}", GDC.format(10 + at, 12))
        sheet += f"{folder}\t{name}\t{case}\n"
    put("MANIFEST.txt", "id\tfilename\n")
    clinical = {"path": write("c", "submitter_id\tage\ntwo\t70\none\t60\n"), "keys": {"Case ID": "submitter_id"}}
    adata = load("in", [write("s", sheet), clinical])
    assert adata.X[:, 0].tolist() == [10, 11] and list(adata.obs["age"]) == [60, 70]
    assert list(adata.var["gene_symbol"]) == ["AB1", "CD2"]
    other = read_expression(Source("in", value_column="tpm_unstranded"))
    assert other.values[0].tolist() == [0.5, 1.5] and other.scale is None


@pytest.mark.parametrize("above", ["", "# a comment\n", "gene_id\t1001\n", "\t1001\n", "x\n"])
def test_a_header_is_optional(here, above):
    put("A.txt", above + "g1\t1\ng2\t2\n")
    put("B.txt", above + "g1\t3\ng2\t4\n")
    assert load("in").to_adata().to_df().to_dict("list") == {"g1": [1, 3], "g2": [2, 4]}


def test_rows_are_matched_by_id(here):
    put("GSM1_first.txt", "gene,value\ng1,1\ng2,2\n")
    put("GSM2_second.txt", "gene,value\ng2,4\ng1,3\n")
    assert load("in").to_adata().to_df().to_dict("index") == {"GSM1": {"g1": 1, "g2": 2}, "GSM2": {"g1": 3, "g2": 4}}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("B.txt", SALMON.format(1, 2).replace("g2", "g3"), "do not list the same genes.*'g2', 'g3'"),
        ("B.txt", "g1\t1\ng2\t2\n", "is a plain table, but in/A.txt is Salmon's"),
        ("B.txt", "gene\tx\ty\ng1\t1\t2\ng2\t2\t3\n", "B.txt should hold one sample's"),
        ("A.tsv", SALMON.format(1, 2), "same sample id"),
        (".hidden", "", "only in/A.txt"),
    ],
)
def test_files_that_do_not_belong_together(here, name, text, message):
    put("A.txt", SALMON.format(1, 2))
    put(name, text)
    with pytest.raises(InputError, match=message):
        load("in")
    with pytest.raises(InputError, match="counts of one sample"):
        load("in/A.txt")


@pytest.mark.parametrize(
    "mapping",
    [
        "ENST01\tENSG1\tAB1\nENST02\tENSG1\tAB1\nENST03\tENSG2\tCD2\n",
        "Gene stable ID,Transcript stable ID,Gene name\nENSG1,ENST01.9,AB1\nENSG1,ENST02.9,AB1\nENSG2,ENST03.9,CD2\n",
    ],
)
def test_transcripts_are_summed_to_genes(here, mapping):
    names = ["ENST01.1|ENSG1.1|", "ENST03.1", "ENST02.4", "ENST04.1"]
    for sample, counts in {"A": [1.5, 10, 2, 7], "B": [100, 20, 0.25, 7]}.items():
        rows = "".join(f"{name}\t9\t7\t1\t{count}\n" for name, count in zip(names, counts, strict=True))
        put(f"{sample}/quant.sf", SALMON.splitlines(True)[0] + rows)
    keys = {"path": "in", "transcripts": write("map", mapping)}
    assert Source.of(keys, "expression").files() == ["in/A/quant.sf", "in/B/quant.sf", "map"]
    load("in").to_adata().to_df().T.to_csv("merged")
    for adata in (load(keys), load(keys | {"path": "merged"})):
        assert adata.to_adata().to_df().to_dict("list") == {"ENSG1": [3.5, 100.25], "ENSG2": [10, 20]}
        assert list(adata.var["gene_symbol"]) == ["AB1", "CD2"] and "no gene in map): 'ENST04.1'" in account(adata)
    with pytest.raises(InputError, match="log values"):
        load(keys | {"path": write("logs", "id,A,B\nENST01,1.5,2\nENST02,3,4.5\n")})

"""Gene identity: symbols, Ensembl and Entrez ids, bare numbers, and the files that list genes."""

import numpy as np
import pandas as pd
import pytest

from helpers import write
from sdaflow.cohort.annotation import annotate_probes
from sdaflow.cohort.gene_sets import Names, named_groups, read_network
from sdaflow.cohort.genes import GeneIndex, identity_table, match_probes, same_numbering, with_identical
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError
from sdaflow.io.gene_files import read_gene_list
from sdaflow.io.sheet import read_sheet

RNG = np.random.default_rng(0)
SYMBOLS = [f"GN{letter}{at}" for letter in "ABCD" for at in range(1, 51)]
# Like the real ones, they crowd among the small numbers.
ENTREZ = [str(number) for number in RNG.permutation([*RNG.permutation(200)[:150] + 1, *range(1000, 51_000, 1000)])]
ENSEMBL = [f"ENSG{at:011}" for at in RNG.permutation(10**5)[:200]]
FEATURES = [str(at) for at in range(1, 201)]
EACH_ITS_OWN = [[at] for at in range(200)]


def var_of(ids, header=None, annotation=None, id_type=None, **columns):
    sheet = annotation and read_sheet(Source(annotation, "annotation"))
    return annotate_probes(pd.DataFrame(columns, pd.Index(ids, name=header)), sheet, Source("x", id_type=id_type))[0]


def matched(first, second):
    matches, notes = match_probes(first, second)
    return [matches.row(at).tolist() for at in range(len(first))], [note.code for note in notes if note.warning]


def gmt(name, sets, description="na\t"):
    return write(name, "".join(f"{title}\t{description}" + "\t".join(genes) + "\n" for title, genes in sets.items()))


@pytest.mark.parametrize(
    "form",
    [
        *("{s} ({n})", "{s}|{n}", "{n}|{s}", "{s}..{n}.", "{s} [{n}]", "{n} ({s})"),
        *("{s}_{n}", "{s}.{n}", "{s}:{n}", "{s} {n}", "{n}_{s}", "{s};{n}", "{s}/{n}", "{s}, {n}"),
        *(
            "{e}|{s}",
            "{e}.12_{s}",
            "{s}__{e}.3",
            "{s} ({e})",
            "{e}.{s}",
            "{s}-{e}",
            "{e}|{s}|protein_coding",
            "{s};{e}",
        ),
    ],
)
@pytest.mark.parametrize("place", ["ids", "column"])
def test_a_symbol_and_an_id_in_one_cell(form, place):
    cells = [form.format(s=s, n=n, e=e) for s, n, e in zip(SYMBOLS, ENTREZ, ENSEMBL, strict=True)]
    var = var_of(cells) if place == "ids" else var_of([f"p{at}" for at in range(200)], symbol=cells)
    assert var["gene_symbol"].tolist() == SYMBOLS
    by_id = var_of(ENTREZ, "EntrezID") if "{n}" in form else var_of(ENSEMBL)
    for other in (var_of(SYMBOLS), by_id):
        assert matched(var, other) == matched(other, var) == (EACH_ITS_OWN, [])
        assert list(GeneIndex(other).find_all(cells).values()) == EACH_ITS_OWN


@pytest.mark.parametrize(
    "form", ["ILMN_{}", "{}_s_at", "A_23_P{}", "chr1:{}", "hsa-miR-{}", "AC0{}.1", "Cer({})", "seq.{}.7", "NKX{}-1"]
)
def test_other_ids_are_not_taken_apart(form):
    var = var_of([form.format(number) for number in ENTREZ])
    assert "gene_symbol" not in var and GeneIndex(var).find(ENTREZ[0]) == []


def test_a_probe_answers_to_every_name():
    var = var_of(
        ["a", "b", "c", "d"],
        symbol=["TP53", "SEPTIN9 /// HLA-A", "", "TP53"],
        Entrez_Gene_ID=[7157.0, np.nan, 12.0, 7157.0],
        ensembl_gene=["ENSG00000141510.3", "", "", ""],
    )
    for genes in (GeneIndex(var), GeneIndex(identity_table(var))):
        for name in ("TP53", "tp53", "7157", "P53 (7157)"):
            assert genes.find(name) == [0, 3]
        assert [genes.find(name) for name in ("ENSG00000141510.9", "SEPT9", "HLA.A", "12", "D", "13", "")] == [
            *([0], [1], [1], [2], [3], [], [])
        ]
        assert genes.names()[0] == ["a", "TP53", "ENSG00000141510", "7157"]


def test_feature_numbers_are_not_entrez_ids(here):
    features = var_of(FEATURES, "ID_REF", symbol=SYMBOLS)
    for header in ("GeneID", None):
        with pytest.raises(InputError, match=r"bare number.*`annotation`"):
            match_probes(features, var_of(ENTREZ, header))
    table = write("genes.tsv", "GeneID\tSymbol\n" + "".join(map("{}\t{}\n".format, ENTREZ, SYMBOLS)))
    assert matched(features, var_of(ENTREZ, annotation=table)) == (EACH_ITS_OWN, [])
    with_entrez = var_of(FEATURES, ENTREZ_GENE_ID=ENTREZ)
    for header in ("GeneID", None):  # without a header, the numbers' gaps tell
        assert matched(with_entrez, var_of(ENTREZ, header)) == (EACH_ITS_OWN, [])
    notes = annotate_probes(pd.DataFrame(index=FEATURES), read_sheet(Source(table)), Source("x"))[1]
    assert [note.code for note in notes if note.warning] == ["bare_number_ids"]


def test_bare_numbers_of_one_kind_still_match():
    assert matched(var_of(ENTREZ), var_of(ENTREZ)) == (EACH_ITS_OWN, [])
    assert matched(var_of(FEATURES), var_of(FEATURES)) == (EACH_ITS_OWN, ["bare_number_ids"])
    assert matched(var_of(FEATURES, id_type="GPL1"), var_of(FEATURES, id_type="gpl1")) == (EACH_ITS_OWN, [])
    assert matched(var_of(FEATURES, symbol=SYMBOLS), var_of(FEATURES, symbol=SYMBOLS)) == (EACH_ITS_OWN, [])
    assert match_probes(var_of(FEATURES[:3]), var_of(FEATURES), same_platform=True)[0].values.tolist() == [0, 1, 2]
    for other in ("GPL2", "entrez"):
        with pytest.raises(InputError, match="bare number"):
            match_probes(var_of(FEATURES, id_type="GPL1"), var_of(FEATURES, id_type=other))


def test_numberings_are_told_apart_by_their_gaps():
    rng = np.random.default_rng(1)

    def some(numbers, share):
        return list(map(str, numbers[rng.random(len(numbers)) < share]))

    for density in np.repeat([0.02, 0.3, 0.6], 10):
        one, other = (np.flatnonzero(rng.random(3000) < density) for _ in range(2))
        assert same_numbering(some(one, 0.8), some(one, 0.9))
        assert not same_numbering(some(one, 0.8), some(other, 0.9))
        assert not same_numbering(some(one, 1), some(np.arange(2000), 0.9))


def test_a_probe_that_was_dropped_as_identical_still_matches():
    whole = var_of(["a", "b", "c"], symbol=["A", "B", "C"], entrez=["11", "22", "33"])
    kept = with_identical(whole, {0: [2]}).iloc[:2]
    assert kept["identical_probes"].tolist() == ["c", ""]
    for other in (whole, var_of(["A", "B", "C"]), var_of(["11", "22", "33"], "entrez")):
        assert matched(other, kept)[0] == [[0], [1], [0]]
    assert matched(kept, whole.iloc[1:])[0] == [[1], [0]]


def test_sets_and_networks_of_entrez_ids(here):
    sets = gmt("sets.gmt", {"one": ENTREZ[:30], "two": ENTREZ[30:60]})
    for ids in (FEATURES, SYMBOLS):
        var = var_of(ids, ENTREZ_GENE_ID=ENTREZ)
        kinds, notes = named_groups([sets], var)
        assert kinds["sets"] == {"one": list(range(30)), "two": list(range(30, 60))}
        assert not any(note.warning for note in notes)
        edges = write("edges.tsv", "".join(map("{}\t{}\n".format, ENTREZ[:-1], ENTREZ[1:])))
        assert read_network(edges, var)[0].row(5).tolist() == [4, 6]
    with pytest.raises(InputError, match="seems to hold Entrez ids"):
        named_groups([sets], var_of(FEATURES, symbol=SYMBOLS))
    kinds, notes = named_groups([gmt("own.gmt", {"one": FEATURES[:30]})], var_of(FEATURES))
    assert kinds["own"]["one"] == list(range(30)) and "running probe ids" in notes[0].text and notes[0].warning


def test_a_gmt_file_may_lack_descriptions(here):
    var, sets = var_of(SYMBOLS), {f"set{at}": SYMBOLS[5 * at : 5 * at + 5] for at in range(12)}
    sets["lone"] = SYMBOLS[100:101]
    for description in ("", "na\t", "\t", "7\t", "http://example.org/a\t"):
        kinds, notes = named_groups([gmt("sets.gmt", sets, description)], var)
        assert {name: [SYMBOLS[at] for at in probes] for name, probes in kinds["sets"].items()} == sets
        assert ("gmt_without_descriptions" in [note.code for note in notes]) == (description == "")
    targets = write("targets.gmt", "GNA1_TARGETS\tGNA1\tGNA2\tGNA3\n")
    assert named_groups([targets], var)[0]["targets"] == {"GNA1_TARGETS": [1, 2]}


@pytest.mark.parametrize("unnamed", ["", "AC{:06}.1", "as ids"])
def test_the_universe_is_the_genes_that_could_have_been_in_a_set(here, unnamed):
    rng, symbols = np.random.default_rng(2), [f"GN{at}X" for at in range(600)]
    if unnamed == "as ids":
        var = var_of([*symbols, *(f"ENSG{at:011}" for at in range(1800))])
    else:
        var = var_of([f"p{at}" for at in range(2400)], symbol=[*symbols, *map(unnamed.format, range(1800))])
    names = Names([gmt("sets.gmt", {f"s{at}": rng.choice(symbols, 120, replace=False) for at in range(20)})], var)
    assert sum(bool(names.of_module(rng.permutation(600)[:100]).text) for _ in range(100)) <= 3
    assert names.of_module(np.array(names.sets[3].probes[:30])).text == "s3"


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("GBP5\nKLF2\n", [1, 1]),
        ("gene\nGBP5\n\nKLF2\nGBP5\n", [1, 1]),
        ("GBP5, KLF2\n", [1, 1]),
        ("# a signature\nGBP5\t0.5\nKLF2\t-1\n", [0.5, -1]),
        ("Marker;Score\nGBP5;0,5\nKLF2;-1\n", [0.5, -1]),
        ('"","symbol","p","coef"\n"1","GBP5",0.1,0.5\n"2","KLF2",0.2,-1\n', [0.5, -1]),
        ("GBP5 up\nKLF2 down\n", [1, -1]),
        ("symbol,entrez\nGBP5,115362\nKLF2,10365\n", [1, 1]),
    ],
)
def test_a_list_of_genes(here, text, weights):
    assert read_gene_list(write("list.txt", text), "compare") == dict(zip(["GBP5", "KLF2"], weights, strict=True))


def test_lists_of_other_shapes_and_faulty_ones(here):
    for text in ("TP53 (7157)\nMDM2 (4193)\n", "7157\n4193\n", "TP53\n"):
        assert list(read_gene_list(write("list.txt", text), "among")) == text.splitlines()
    for description in ("", "na\t"):
        assert list(read_gene_list(gmt("one.gmt", {"a": ["GBP5", "KLF2"]}, description), "among")) == ["GBP5", "KLF2"]
    for text, cause in (("gene\n", "no gene"), ("A,1\nB,high\nC,2\n", "'high'"), ("A,1\nA,2\n", "two weights")):
        with pytest.raises(InputError, match=f"list.txt .*{cause}"):
            read_gene_list(write("list.txt", text), "compare")

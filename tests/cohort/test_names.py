"""Gene sets name programs and modules."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from BTM.btm2013 import ModuleDict

import sdaflow
from helpers import write
from sdaflow.cohort.gene_sets import Names, is_cell_type
from sdaflow.config.study import Study
from sdaflow.errors import InputError

GENES = sorted({gene for genes in ModuleDict.values() for gene in genes})
VAR = pd.DataFrame({"gene_symbol": GENES}, [f"p{at}" for at in range(len(GENES))])
B_CELLS, MONOCYTES, INTERFERON = (
    np.isin(GENES, ModuleDict[name])
    for name in (
        "enriched in B cells (I) (M47.0)",
        "enriched in monocytes (II) (M11.0)",
        "antiviral IFN signature (M75)",
    )
)


def test_both_ends_name_a_program_unless_the_low_one_is_faint():
    names, noise = Names(["blood"], VAR), np.random.default_rng(0).normal(0, 0.02, len(VAR))
    both, faint = (names.of_program(noise + 0.8 * B_CELLS - low * MONOCYTES) for low in (0.5, 0.1))
    assert (both.text, faint.text) == ("B cells (up), monocytes (down)", "B cells")
    assert faint.is_cell_type and faint.low_sets[0] == "enriched in monocytes (II) (M11.0)"
    assert names.of_program(noise - INTERFERON).text == "antiviral IFN signature (down)"
    assert names.of_program(noise + 0.2 * B_CELLS)[:2] == ("", both.sets)
    module = names.of_module(np.flatnonzero(INTERFERON))
    assert module.text == "antiviral IFN signature" and not module.is_cell_type


def test_shuffled_labels_name_almost_nothing():
    names, rng = Names(["blood"], VAR), np.random.default_rng(0)
    assert sum(bool(names.of_program(rng.normal(size=len(VAR))).text) for _ in range(300)) <= 6
    assert sum(bool(names.of_module(rng.permutation(len(VAR))[:30]).text) for _ in range(300)) <= 3


def test_a_gene_with_many_probes_enriches_nothing(here):
    sets = write("sets.gmt", "first\t-\t" + "\t".join(f"p{at}" for at in range(20)))
    var, loadings = pd.DataFrame(index=[f"p{at}" for at in range(1000)]), np.linspace(1, 0, 1000)
    assert Names([sets], var).of_program(loadings).text == "first"
    one_gene = var.assign(gene_symbol=[f"G{max(at - 19, 0)}" for at in range(1000)])
    assert Names([sets], one_gene).of_program(loadings).text == ""


def test_cell_types_are_known_by_their_words():
    assert all(map(is_cell_type, ["T cell activation", "HAY_BONE_MARROW_NK_CELLS", "Astrocytes", "naive B-cell"]))
    assert not any(map(is_cell_type, ["cell cycle", "target cells", "cell division in stimulated CD4 T cells", "CDC"]))


def test_an_analysis_names_without_testing(here):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 300)) + 2 * np.repeat(rng.normal(size=(40, 10)), 30, axis=1) * (np.arange(300) < 30)
    obs = pd.DataFrame({"y": x[:, :30].mean(axis=1)}, [f"s{at}" for at in range(40)])
    adata = AnnData(x + 8, obs, pd.DataFrame(index=[f"G{at}" for at in range(300)]))
    sets = write("sets.gmt", "one; two\t-\t" + "\t".join(adata.var_names[:30]))
    with pytest.warns(UserWarning, match="blood transcription modules name nothing"):
        results = sdaflow.analyse(adata, "y", gene_sets=[sets, "Blood"], answers=["programs"], outcome_set="lasso")
    assert results.programs.loc[0, ["enriched_sets", "name", "low_end_sets"]].tolist() == ["one, two", "one, two", ""]
    assert results.groups["kind"].str.startswith("modules_").all()
    assert set(results.groups.query("size == 30")["name"]) == {"one, two"}
    assert [note.warning for note in results.account if note.code.startswith("naming")] == [False, True]
    assert sets in results.checksums


def test_what_is_missing_is_said_before_the_run(monkeypatch, here):
    config = {"expression": write("x.tsv", "x"), "analyses": {"a": {"outcome": "y"}}}
    assert Study.of(config | {"gene_sets": "blood"}).missing_files() == []
    assert "Did you mean 'blood'" in Study.of(config | {"gene_sets": "blod"}).missing_files()[0]
    monkeypatch.setattr("sdaflow.config.analysis.find_spec", lambda name: None)
    assert Study.of(config).missing_files() == []
    assert "pip install BTM" in Study.of(config | {"gene_sets": "blood"}).missing_files()[0]
    with pytest.raises(InputError, match="pip install BTM"):
        Names(["blood"], VAR)

"""Programs and prediction, from an AnnData to their tables."""

import numpy as np
import pandas as pd
import pytest

import sdaflow
from helpers import adata_of, correlated, write

BROAD = {"groups": [], "answers": ["programs", "prediction"]}


@pytest.fixture
def adata():
    rng, values = np.random.default_rng(1), correlated(400, 96, block=40)
    age = rng.standard_normal(96)
    values[360:] += 2 * age
    adata = adata_of(
        values,
        y=values[40:80].mean(axis=0) + rng.standard_normal(96),
        aged=age + 0.4 * rng.standard_normal(96),
        age=age,
    )
    adata.var["gene_symbol"] = [f"G{at}" for at in range(400)]
    return adata


def test_a_program_is_named_by_its_genes_and_sets(adata, here):
    lines = [f"block{at}\t-\t" + "\t".join(f"G{gene}" for gene in range(40 * at, 40 * at + 30)) for at in range(10)]
    results = sdaflow.analyse(adata, "y", **BROAD | {"groups": write("sets.gmt", "\n".join(lines))})
    best = results.programs.iloc[0]
    assert best["selected"] and best["effect"] > 0.5 and best["enriched_sets"] == "block1"
    assert {int(gene[1:]) // 40 for gene in best["top_genes"].split(";")} == {1}
    assert np.corrcoef(results.adata.obsm["programs"][best["program_id"]], adata.X[:, 40:80].mean(axis=1))[0, 1] > 0.9
    assert results.overall_test["p_value"] <= 0.002 and list(results.signature) == ["probe_id", "gene_symbol", "weight"]


def test_expression_that_only_echoes_a_covariate_gains_nothing(adata):
    table = sdaflow.analyse(adata, "aged", covariates="age", **BROAD).prediction.set_index("model")
    assert table.loc["covariates", "value"] > 0.85 and table.loc["expression", "value"] > 0.6
    assert table.loc["both", "gain_low"] <= 0 and abs(table.loc["both", "gain"]) < 0.03


def test_the_answers_do_not_depend_on_the_threads(adata):
    one, three = (sdaflow.analyse(adata, "y", covariates="age", threads=count, **BROAD) for count in (1, 3))
    for name in ("programs", "prediction", "signature"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(three, name), check_exact=True)


def test_tables_that_were_not_computed_have_their_columns(adata):
    full, none = (sdaflow.analyse(adata, "y", groups=[], fdr=0.1, **keys) for keys in ({}, {"answers": []}))
    for name in ("signals", "programs", "prediction"):
        assert getattr(none, name).empty and list(getattr(none, name)) == list(getattr(full, name))
    assert none.signature.empty and not none.overall_test


def test_the_smallest_cohort_gets_its_answers():
    rng = np.random.default_rng([0, 1])
    adata = adata_of(correlated(3, 12), rare=np.arange(12) < 3, time=rng.random(12), event=np.arange(12) < 5)
    for outcome in ("rare", "time", {"time": "time", "event": "event"}):
        with pytest.warns(UserWarning, match="12 samples"):
            table = sdaflow.analyse(adata, outcome, **BROAD).prediction
        assert ((table["high"] - table["low"]) > 0.4).all()


def test_help_shows_the_keys():
    from sdaflow.config.schema import schema

    keys = schema()["properties"]["analyses"]["additionalProperties"]["properties"]
    assert [key for key in keys if f"\n{key} : " not in sdaflow.analyse.__doc__] == []
    assert "\ncovariates : " in sdaflow.sda.__doc__ and "{method}" not in sdaflow.sda_groups.__doc__


def test_prediction_reads_genotypes_as_the_tests_do(adata):
    dose = np.arange(96) % 3
    adata.obs["y"] += 3 * dose
    tables = []
    for spelling in (["AA", "Aa", "aa"], ["AA", "AG", "GG"]):
        adata.obs["genotype"] = np.array(spelling)[dose]
        tables.append(sdaflow.analyse(adata, "y", covariates="genotype", **BROAD).prediction)
    pd.testing.assert_frame_equal(*tables)


def test_removed_batch_means_do_not_turn_noise_into_a_negative_prediction():
    plate, measures = np.arange(96) // 8, []
    for seed in range(4):
        rng, values = np.random.default_rng([seed, 1]), correlated(300, 96, seed, loading=0)
        values -= pd.DataFrame(values.T).groupby(plate).transform("mean").to_numpy().T
        adata = adata_of(values, y=3 * rng.standard_normal(12)[plate] + rng.standard_normal(96), plate=plate)
        adata.uns |= {"format_version": 3, "batch": "plate"}
        adata.var["spearman_rho"] = 0.0
        measures.append(sdaflow.analyse(adata, "y", **BROAD).prediction.set_index("model")["value"]["expression"])
    assert abs(np.mean(measures)) < 0.1

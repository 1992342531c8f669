import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from helpers import account, load, write
from layouts import ADNI, ADNIMERGE, FEATURECOUNTS, GCT_2, GCT_3, GEO, MMSE
from sdaflow import InputError

NAN = np.nan


def test_geo_characteristics_are_filed_by_name(here):
    adata = load(write("m", GEO))
    assert_array_equal(adata.X.T, [[1.5, 2, 3], [4, NAN, 6]])
    assert_array_equal(adata.obs["age"], [61, NAN, 7])
    assert list(adata.obs["sex"]) == ["female", "male", "male"]


def test_an_empty_series_matrix_is_the_sheet_for_a_counts_file(here):
    empty = write("series", "".join(line for line in GEO.splitlines(True) if not line.startswith(('"1"', '"2"'))))
    with pytest.raises(InputError, match="Give it as `samples`"):
        load(empty)
    for header in ("GSM3,GSM1", "three,one"):
        assert list(load(write("m", f"gene,{header}\na,1,2\nb,3,4\nc,5,6\n"), empty).obs["age"]) == [7, 61]


def test_gct(here):
    for text in (GCT_2, GCT_3):
        adata = load(write("m", text))
        assert adata.to_adata().to_df().to_dict("index") == {"A": {"p1": 1, "p2": 3}, "B": {"p1": 2, "p2": 4}}
    assert_array_equal(adata.obs["dose"], [0.5, NAN])
    assert list(adata.var["gene_symbol"]) == ["TP53", ""]


@pytest.mark.parametrize(
    ("text", "message"), [(GEO.rsplit("!", 1)[0], "cut short"), (GCT_2.rsplit("p2", 1)[0], "promises 2 probes")]
)
def test_a_truncated_file_is_refused(here, text, message):
    with pytest.raises(InputError, match=message):
        load(write("m", text))


def test_featurecounts(here):
    adata = load(write("m", FEATURECOUNTS), write("s", "name,y\nB,2\nA,1\n"))
    assert adata.X.tolist() == [[10, 3], [0, 500]] and list(adata.obs["y"]) == [1, 2]


@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_h5ad(here, store):
    obs = pd.DataFrame({"y": pd.array([1, None], "Int64"), "batch": pd.Categorical([1, 2])}, index=["007", "NA"])
    values = np.array([[1.0, 0, 2], [0, 3, 4]])
    anndata.AnnData(store(values), obs, layers={"counts": store(2 * values)}).write_h5ad("m.h5ad")
    adata = load("m.h5ad")
    assert_array_equal(adata.X, values)
    assert list(adata.obs_names) == ["007", "NA"] and adata.obs["batch"].dtype == "category"
    assert_array_equal(load({"path": "m.h5ad", "layer": "counts"}).X, 2 * values)
    anndata.AnnData(obs=obs, layers={"counts": store(values)}).write_h5ad("m.h5ad")
    with pytest.raises(InputError, match=r"no expression matrix X.*'counts'"):
        load("m.h5ad")


def adni(*tables, **options):
    names = {MMSE: "MMSE.csv", ADNIMERGE: "ADNIMERGE.csv"}
    return load(write("m", ADNI), [write(names[table], table) for table in tables], adni=options)


def test_adni_is_joined_by_person_and_visit(here):
    adata = adni(ADNIMERGE, MMSE)
    assert adata.X.T.tolist() == [[1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]
    assert list(adata.var["gene_symbol"]) == ["GENE1 || GENE2", ""]
    assert list(adata.obs["plate"]) == [7, 3, 3, 7, 7] and list(adata.obs["phase"])[:2] == ["ADNIGO", "ADNI2"]
    assert list(adata.obs["visit_code"]) == ["m48", "bl", "m60", "m72", "bl"]
    assert_array_equal(adata.obs["MMSCORE"], [28, NAN, 22, NAN, NAN])
    np.testing.assert_allclose(adata.obs["age_at_visit"], [74.1, 65, 85, 66.2, 75])
    assert "2 of 5 samples have a row at the same visit. 2 more" in account(adata)


def test_adni_screening_pairing_and_rin_filter(here):
    adata = adni(MMSE, pair_screening=True, min_rin=7)
    assert_array_equal(adata.obs["MMSCORE"], [28, 27, NAN, 29])
    assert "1 sample left out (RIN missing or below 7): '999_S_0003'" in account(adata)


def test_adnimerge_alone_cannot_translate_later_codes(here):
    adata = adni(ADNIMERGE)
    assert_array_equal(adata.obs["AGE"], [70, 65, NAN, NAN, 75])
    assert "2 samples have a visit code" in account(adata)

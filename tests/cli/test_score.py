import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sdaflow
from helpers import adata_of, correlated, load, write_study
from sdaflow.cli.main import app
from sdaflow.cohort.locked_panel import LockedPanel
from sdaflow.cohort.normalization import normalize
from sdaflow.config.cohort import Normalization
from sdaflow.config.study import analysis_of
from sdaflow.pipeline.prediction import predict
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.slice_outcome import slice_outcome


def sequenced(n, seed):
    """Raw counts at depths that differ threefold. p0 and p20 act, and so does the sex."""
    values, rng = correlated(200, n, seed), np.random.default_rng([seed, 1])
    means, sex = 2 ** np.linspace(9, 5, 200)[:, None] * 2 ** (values / 2), rng.choice(["f", "m"], n)
    ill = 2 * (values[0] - values[20]) + (sex == "m") + rng.logistic(size=n) > 0
    return adata_of(rng.poisson(means * rng.uniform(1, 3, n)), ill=np.where(ill, "yes", "no"), sex=sex)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, sequenced(100, 0))
    cohort = normalize(load(str(folder / "matrix.tsv"), str(folder / "sheet.csv")), Normalization())
    analysis, _ = analysis_of({"outcome": "ill", "covariates": ["sex", "p7"], "panel": 3}, "a test")
    sliced = slice_outcome(cohort, analysis.question)
    found = predict(prefilter(cohort, sliced, analysis.preparation).prepared, cohort, sliced, 1, panel=analysis.panel)
    LockedPanel.from_dict(json.loads(str(found.panel))["locked"]).write(folder / "panel.json")
    return folder / "panel.json"


@pytest.fixture
def new(here):
    adata = sequenced(20, 1)
    write_study(here, adata)
    return adata


def scored(panel, expression, *options):
    run = CliRunner().invoke(app, ["score", str(panel), expression, "--output", "scores.tsv", *options])
    if run.exception:
        raise run.exception
    return pd.read_csv("scores.tsv", sep="\t", keep_default_na=False, na_values={"risk": [""]}), run.output


def test_one_sample_of_raw_counts_gets_its_numbers_in_any_company_layout_and_depth(panel, new):
    together, said = scored(panel, "matrix.tsv", "--samples", "sheet.csv")
    assert list(together) == ["sample_id", "panel", "risk", "above_cut_off", "warning"]
    assert together["risk"].notna().all() and set(together["warning"]) == {""} and said.count("medical device") == 1
    assert together.groupby(new.obs["ill"].to_numpy())["risk"].mean().diff()["yes"] > 0.3
    one = new.to_df()[3:4].astype(int)
    one.T.to_csv("column.tsv", sep="\t", index_label="gene")
    one.to_csv("row.csv", index_label="sample")
    one.T[::-1].to_excel("book.xlsx", index_label="gene")
    new[3:4].copy().write_h5ad("one.h5ad")
    for name in ("column.tsv", "row.csv", "book.xlsx", "one.h5ad"):
        alone, _ = scored(panel, name, "--samples", "sheet.csv")
        assert alone.iloc[0].to_dict() == together.iloc[3].to_dict(), name
    assert sdaflow.score(panel, new[3:4])["risk"][0] == pytest.approx(together["risk"][3], abs=1e-12)
    (4 * one.T).to_csv("deeper.tsv", sep="\t", index_label="gene")
    assert scored(panel, "deeper.tsv")[0]["panel"][0] == pytest.approx(together["panel"][3], abs=0.02)


def test_no_sample_is_lost_for_want_of_a_row_in_the_sheet(panel, new):
    new.obs[:15].to_csv("some.csv", index_label="id")
    table, said = scored(panel, "matrix.tsv", "--samples", "some.csv")
    assert len(table) == 20 and table["risk"].count() == 15 and "'sex' is missing" in said


def test_log_values_get_no_risk_unless_they_are_said_to_be_normalized(panel, new):
    counts = new.to_df()
    np.log2(counts.div(counts.sum(axis=1), axis=0) * 1e6).T.to_csv("logged.tsv", sep="\t")
    table, said = scored(panel, "logged.tsv", "--samples", "sheet.csv")
    assert not table["risk"].count() and "no raw counts" in said
    table, _ = scored(panel, "logged.tsv", "--samples", "sheet.csv", "--normalized")
    assert table["panel"].corr(scored(panel, "matrix.tsv")[0]["panel"]) > 0.98 and table["risk"].count() == 20


def test_counts_of_the_members_alone_cannot_be_normalized(panel, new):
    new.to_df()[list(LockedPanel.read(panel).weights)].T.to_csv("members.tsv", sep="\t")
    table, said = scored(panel, "members.tsv")
    assert not table["risk"].count() and "too few to normalize" in said


def test_an_input_is_not_overwritten(panel, new):
    with pytest.raises(sdaflow.InputError, match="one of the inputs"):
        scored(panel, "matrix.tsv", "--output", "matrix.tsv")

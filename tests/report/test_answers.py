"""The page says what the tables hold."""

import lzma
import re

import numpy as np
import pytest

import sdaflow
from helpers import ROOT, adata_of, correlated, write
from sdaflow.report.methods import paragraphs
from sdaflow.report.page import write_report
from sdaflow.report.view import View
from sdaflow.report.wording import render


def page_of(results, folder):
    summary = write_report(results, "a", folder / "report.html", folder / "figures")
    return summary, (folder / "report.html").read_text()


def cohort(seed):
    """y follows the probe p0, one of the twins p1 and p2, and the block of p100 to p149."""
    rng = np.random.default_rng([seed, 1])
    values = correlated(200, 160, seed, block=50)
    values[:3] = rng.standard_normal((3, 160))
    values[2] = values[1] + 0.02 * values[2]
    adata = adata_of(
        values, y=values[0] + values[1] + 0.7 * values[100:150].mean(axis=0) + 0.7 * rng.standard_normal(160)
    )
    adata.obs_names = [f"{seed}-{at}x" for at in range(160)]
    return adata


def test_the_page_tells_the_list_with_its_sizes(here):
    results = sdaflow.replicate(sdaflow.analyse(cohort(1), "y", fdr=0.05), cohort(2), "<other>")
    listed, (summary, html) = results.findings, page_of(results, here)
    assert [row["id"] for row in summary["findings"]] == list(listed["finding_id"]) and len(listed) > 2
    assert [html.index(f"<h3>{name} ") for name in listed["finding_id"]] == [
        m.start() for m in re.finditer("<h3>", html)
    ]
    what, how_well, holds = summary["answers"]
    best = listed.iloc[0]
    assert what["verdict"] == f"{len(listed)} findings, led by {best['name']}." and best["level"] != "program"
    assert f"change in y is {best['estimate']:+.2f} (95% interval {best['low']:+.2f} to" in what["detail"]
    assert how_well["verdict"].startswith("Yes") and "not for the final model" in how_well["detail"]
    held = (listed["replication_verdict"] == "holds").sum()
    assert held > 1 and holds["verdict"] == f"In <other>, {held} of {len(listed)} findings hold on their own."
    associated = results.associations.query("q_value <= 0.05")["explained_by"]
    assert f"{len(associated)} probes follow the outcome on their own; {len(set(associated) - {''})} " in what["detail"]
    share = "all" if (associated != "").all() else f"{(associated != '').mean():.0%}"
    assert f"findings account for {share} of them" in what["detail"]
    assert f">{len(associated)}</td>" in html.partition('id="counts"')[2][:600]
    assert "final model" not in holds["detail"] and "too large" in summary["caveat"]
    for row in results.effects.itertuples():
        assert f"{row.estimate:+.2f} ({row.low:+.2f} to {row.high:+.2f})" in html
    assert "<other>" not in html and "&lt;other&gt;" in (here / "figures/signal_01_cohorts.svg").read_text()
    methods = html.partition('id="methods"')[2].partition("<summary>Config")[0]
    assert [source for source in ("Kaiser HF", "Simes RJ", "Bates S", "Smyth GK") if source not in methods] == []
    assert [
        word
        for word in ("tempered", "linear regression", "over all analysed samples", "t distribution")
        if word not in methods
    ] == []
    assert [word for word in ("pooled", "sets matched by", "named", "Cox", "Cochran", "Firth") if word in methods] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pool_leads_with_the_left_out_figure_and_names_a_lone_carrier(here):
    parts = {}
    for seed, name in enumerate("abcd"):
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((40, 120 if name == "c" else 50))
        parts[name] = adata_of(values, y=values[0] + 2 * (name == "c") * values[1] + rng.standard_normal(len(values.T)))
    results = sdaflow.analyse(parts, "y", groups=[], answers=["prediction"], transform="ranks")
    summary, html = page_of(results, here)
    value = results.prediction.query("cohort == 'left-out' and model == 'expression'")["value"].item()
    assert summary["headline"].startswith(f"Rank correlation {value:.2f} in left-out cohorts.")
    assert f"{value:.2f}" in summary["answers"][0]["verdict"]
    remarks = {row["title"]: row["remarks"] for row in summary["findings"]}
    assert remarks["p1"] == "one cohort alone carries it: c" and "carries" not in remarks["p0"]
    assert "carries F" in summary["answers"][2]["detail"] and "of 4 pooled cohorts" in summary["answers"][2]["verdict"]
    forest = (here / "figures/probe_01_cohorts.svg").read_text()
    finding = results.findings.iloc[0]
    rows = results.effects[results.effects["finding_id"] == "F1"]
    printed = ["a", "120", "270", *(f"{weight:.0%}" for weight in rows["weight"])]
    printed.append("{:+.2f} ({:+.2f} to {:+.2f})".format(*finding[["summary_estimate", "summary_low", "summary_high"]]))
    assert [
        text for text in printed if f">{text}<" not in forest
    ] == [] and f"I² = {finding['i_squared']:.0%}" in forest
    assert (
        all(words in html for words in ("Cochran 1954", "left out in turn", "c (n = 120)")) and "tempered (" not in html
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_matched_pairs_that_a_named_program_separates(here):
    rng, case = np.random.default_rng(0), np.arange(60) % 2
    values = rng.standard_normal((200, 60))
    values[:20] += 3 * case + 0.2 * rng.standard_normal(60)
    adata = adata_of(values, state=np.where(case, "tumour", "normal"), pair=[f"n{at // 2}" for at in range(60)])
    sets = write("cells.gmt", "B cells\t-\t" + "\t".join(adata.var_names[:20]))
    results = sdaflow.analyse(adata, "state", matched_by="pair", gene_sets=sets, groups=[], answers=["programs"])
    summary, html = page_of(results, here)
    (row,) = (row for row in summary["findings"] if row["title"].startswith("B cells (program P1: p"))
    assert row["effect"].startswith("odds ratio for tumour over ") and "separates" in row["remarks"]
    assert "cell type's share" in row["remarks"]
    phrases = (
        "60 samples (30 tumour and 30 normal)",
        "30 sets matched by pair",
        "Breslow and Day 1980",
        "Heinze G",
        "the sets in cells.gmt",
    )
    assert [phrase for phrase in phrases if phrase not in html] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("confounded", [True, False])
def test_a_warned_column_is_drawn_between_the_answer_and_the_findings(here, confounded):
    rng = np.random.default_rng(4)
    plate, values = np.arange(100) % 2, correlated(60, 100)
    values[:20] += 2 * plate
    y = (2 * plate if confounded else values[40]) + 0.7 * rng.standard_normal(100)
    adata = adata_of(values, y=y, plate=np.where(plate, "A", "B"), score=y + 0.1 * rng.standard_normal(100))
    _, html = page_of(sdaflow.analyse(adata, "y", groups=[], answers=["programs"]), here)
    assert (html.index('id="other_columns"') < html.index('id="findings"')) == confounded
    assert ("<code>covariates: [plate]</code>" in html[: html.index('id="answer"')]) == confounded
    assert len(list(here.glob("figures/other_column_*.svg"))) == confounded and "Judge score yourself" in html


def test_the_methods_say_which_samples_were_used():
    adata = adata_of(correlated(30, 100), y=np.arange(100.0) % 37, age=np.arange(100), arm=list("abcd") * 25)
    subset = {"age": {"min": 10}, "arm": ["a", "b", "c"]}
    some, every = (
        paragraphs(View(sdaflow.analyse(adata, "y", groups=[], answers=[], **keys).adata))["Data"]
        for keys in ({"subset": subset}, {})
    )
    assert "Only samples with age at least 10 and arm = a or b or c were used." in some
    assert [words for words in ("Only samples", "person's", "XIST", "Outlying") if words in every] == []


def test_noise_is_called_noise_with_the_size_that_would_have_been_found(here):
    adata = adata_of(correlated(100, 100), y=np.random.default_rng(5).standard_normal(100))
    results = sdaflow.analyse(adata, "y", groups=[], answers=["prediction"], self_check=True, self_check_runs=4)
    results.adata.var["selected"] = np.arange(100) == 7  # by its own kind alone
    summary, html = page_of(results, here)
    what, how_well, _ = summary["answers"]
    assert summary["headline"].startswith("No finding") and not summary["findings"] and not summary["selected"]
    assert f"about {100 * results.self_check['detectable_share']:.2g}% of the outcome's variance" in what["detail"]
    assert how_well["verdict"].startswith("There is no clear sign") and 'class="card"' not in html
    assert "mark 1 selection" in html and "The list of findings</td>" in html and "effect for one" not in html


@pytest.mark.parametrize("name", ["score", "survival", "type"])
def test_a_file_of_format_2_gets_its_report(here, name):
    packed = ROOT / "tests/release/study_0_2_0" / name / "results.h5ad.xz"
    (here / "old.h5ad").write_bytes(lzma.decompress(packed.read_bytes()))
    summary, html = page_of(sdaflow.read_results(here / "old.h5ad"), here)
    assert "each kind at an FDR" in summary["headline"] and "replicated" in summary["answers"][2]["verdict"]
    assert 'class="card"' in html and not any(
        word in html.partition("<script")[0] for word in ("Simes", "tempered (", "deviation more")
    )


def test_a_file_of_format_1_gets_its_report_and_the_index_says_which_to_read(here):
    summaries = []
    for name in ("paper", "score"):
        packed = ROOT / "tests/release/study_0_1_0" / name / "results.h5ad.xz"
        (here / "old.h5ad").write_bytes(lzma.decompress(packed.read_bytes()))
        results = sdaflow.read_results(here / "old.h5ad")
        summary, html = page_of(results, here)
        assert html.count('id="probe-') == results.probes["selected"].sum() > 0
        assert "varimax" not in html and "Bayesian" not in html
        summaries.append(summary | {"name": name})
    index = render("index.html", analyses=summaries)
    assert index.index("score/report.html") < index.index("Read this one") < index.index("For comparison only")

"""The pages in a real browser: that of an analysis with three replication cohorts, a scan's, and their index."""

import csv
import re
import shutil
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml
from playwright.sync_api import sync_playwright

import sdaflow
from helpers import adata_of, correlated
from sdaflow.config.study import Study
from sdaflow.report.page import write_report
from sdaflow.report.scan_page import write_scan_report
from sdaflow.report.wording import render

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
ODD_NAMES = {0: "<b>x</b>", 1: "=SUM(A1)", 2: "</script><script>alert(1)</script> $\\frac$"}
NAMES = ODD_NAMES | {21: "MDM2", 20: "MDM2P1", 30: "XMDM2"}
OUTCOME, ODD_OUTCOME = "<i>y $_$", "</script><b>odd: 1"
COHORTS = ("a_cohort_with_a_long_name", "another_long_named_cohort", "the_third_and_last_cohort")
PAPER = 703  # the pixels between the margins of A4


def cohort(seed, n=200):
    """The outcome follows p0 to p6, and the block of p100 to p139. p7 echoes p3."""
    rng, values = np.random.default_rng([seed, 1]), correlated(140, n, seed, block=50, loading=1.5)
    values[:50] = rng.standard_normal((50, n))
    values[7] = values[3] + 0.7 * values[7]
    y = values[:7].sum(axis=0) + values[100:].mean(axis=0) + 0.5 * rng.standard_normal(n)
    adata = adata_of(values, **{OUTCOME: y}, batch=np.arange(n) % 3)
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    adata.var["symbol"] = [NAMES.get(at, f"GENE{at}") for at in range(140)]
    adata.var["ensembl_gene_id"] = [f"ENSG{at:011}.4" for at in range(140)]
    return adata


@pytest.fixture(scope="module")
def results():
    with warnings.catch_warnings(action="ignore"):
        results = sdaflow.analyse(cohort(0), OUTCOME, groups=["modules"], answers=["programs"])
        for seed, name in enumerate(COHORTS, 1):
            results = sdaflow.replicate(results, cohort(seed, 40), name)
    return results


@pytest.fixture(scope="module")
def study(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    x, noise = correlated(100, 150), np.random.default_rng(1).standard_normal((4, 150))
    columns = {"up": x[0] + noise[0], "down": noise[1] - x[0], "odd": x[50] + noise[2], "null": noise[3]}
    scan = sdaflow.scan(adata_of(x, **columns), ["up", "down", {ODD_OUTCOME: "odd"}, "null"], answers=[])
    summaries = [
        write_report(results, "a", folder / "a/report.html", folder / "a/figures", has_index=True),
        write_scan_report(scan, "many", folder / "many/report.html", has_index=True),
    ]
    (folder / "index.html").write_text(render("index.html", analyses=summaries))
    return folder


@pytest.fixture(scope="module")
def one_tab():
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        tab, faults = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), []
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda fault: faults.append(fault))
        tab.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request))
        yield tab, faults


@pytest.fixture
def visit(one_tab, study):
    """No page may log an error, open a dialog or ask the network for anything."""
    tab, faults = one_tab

    def visit(page="a/report.html", width=1200, media="screen"):
        tab.goto("about:blank")  # or the page would remember the last test's choices
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(media=media)
        tab.goto((study / page).as_uri())
        return tab

    faults.clear()
    yield visit
    assert not faults


def column(tab, title, table="#results"):
    at = tab.locator(f"{table} th").all_text_contents().index(title) + 1
    return tab.locator(f"{table} tbody td:nth-child({at})").all_text_contents()


def cut_off(tab):
    """The tables that are wider than their place."""
    return tab.evaluate(
        "[...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth + 1)"
        ".map(box => box.innerText.slice(0, 60))"
    )


def downloaded(tab):
    with tab.expect_download() as download:
        tab.click("#download")
    return list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))


def test_odd_names_stay_text_and_every_finding_has_its_plots(visit, study, results):
    tab = visit()
    tab.select_option("#kind", "Probes, given all others")
    assert set(ODD_NAMES.values()) < set(column(tab, "Gene"))
    assert tab.locator("h1 i, h3 b, td b, dd b, dd i").count() == 0
    loaded = tab.evaluate("[...document.images].filter(image => image.naturalWidth).length")
    assert loaded == len(list(study.glob("a/figures/*.svg"))) == len(list(study.glob("a/figures/*.pdf")))
    for title in ("Against the outcome", "By cohort"):
        assert tab.locator(f".card img[alt='{title}']").count() == len(results.findings) > 6


def test_three_replication_cohorts_and_every_table_fit_a_laptop(visit):
    tab = visit()
    assert tab.locator(".by-cohort th").all_text_contents() == ["Finding", *COHORTS, "Together"]
    assert min(tab.eval_on_selector_all("td.title", "cells => cells.map(cell => cell.offsetWidth)")) > 200
    for title in tab.locator("#kind option").all_text_contents():
        tab.select_option("#kind", label=title)
        assert cut_off(tab) == []
    assert title == "Programs"


@pytest.mark.parametrize("page", ["a/report.html", "many/report.html", "index.html"])
def test_a_phone_needs_no_sideways_scrolling_and_numbers_stay_apart(visit, page):
    tab = visit(page, 360)
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    if page == "many/report.html":
        assert tab.locator("#own").bounding_box()["width"] <= 360
    if page == "a/report.html":
        boxes = [cell.bounding_box() for cell in tab.locator(".by-cohort tbody tr").first.locator("td").all()]
        assert len(boxes) == 5 and all(box["x"] + box["width"] <= 360 for box in boxes)
        assert all(below["y"] >= above["y"] + above["height"] - 1 for above, below in pairwise(boxes))


def test_printing_cuts_nothing_off_and_unfolds_all(visit):
    tab = visit(width=PAPER, media="print")
    assert tab.locator("details:not([open])").count() > 5
    tab.evaluate(
        "addEventListener('beforeprint', () => "
        "{ window.folded = document.querySelectorAll('details:not([open])').length })"
    )
    pages = len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4")))
    assert tab.evaluate("window.folded") == 0 and 3 < pages <= 12
    tab.evaluate("document.querySelectorAll('details').forEach(part => { part.open = true })")
    assert cut_off(tab) == [] and tab.evaluate("document.documentElement.scrollWidth") == PAPER


def test_sort_page_and_download(visit):
    tab = visit()
    tab.select_option("#kind", label="Probes, given all others")
    assert [bool(word) for word in column(tab, "Direction")] == [word == "yes" for word in column(tab, "Selected")]
    assert {"yes", "no"} == set(column(tab, "Selected"))
    tab.get_by_role("button", name="Partial correlation").click()
    effects = list(map(float, column(tab, "Partial correlation")))
    tab.click("#next")
    assert effects == sorted(effects) and float(column(tab, "Partial correlation")[0]) >= effects[-1]
    tab.fill("#search", "sum(")
    assert [(row["Probe"], row["Gene"]) for row in downloaded(tab)] == [("p1", "'=SUM(A1)")]


def test_search_covers_all_tables_and_members_with_exact_matches_first(visit, results):
    tab = visit()
    modules = next(title for title in tab.locator("#kind option").all_text_contents() if title.startswith("Modules"))
    tab.select_option("#kind", label=modules)
    members = max(results.groups.query(f"kind == 'modules_{modules.split()[-1]}'")["members"].str.split(";"), key=len)
    last = f"GENE{members[-1][1:]}"
    assert len(members) > 20 and last not in tab.inner_text("#results")
    assert max(len(row["Members"].split(", ")) for row in downloaded(tab)) == len(members)
    tab.fill("#search", last.lower())
    assert column(tab, "Members")[0].startswith(f"{last}, ") and "Probes, on their own (" in tab.inner_text(
        "#elsewhere"
    )
    tab.fill("#search", "mdm2")
    assert column(tab, "Gene") == ["MDM2", "MDM2P1", "XMDM2"]


def test_any_gene_can_be_looked_up(visit, results):
    tab, rows = visit(), results.associations.set_index("probe_id")
    echo, finding = rows.loc["p7"], results.findings.set_index("lead_probe").at["p3", "finding_id"]
    for name in ("gene7", "p7", "ENSG00000000007", "ENSG00000000007.9"):
        tab.fill("#gene", name)
        text = tab.inner_text("#looked-up")
        assert text.startswith("GENE7 (p7)") and f"{echo['estimate']:.3g} (95% interval {echo['low']:.3g}" in text
    assert f"accounts for it is {finding}, GENE3 (p3)" in text and "Other probes tell the same" in text
    assert tab.locator("#rings i").count() == 1
    tab.fill("#gene", "GENE3")
    assert f"It is itself the finding {finding}" in tab.inner_text("#looked-up")
    assert "Why it is not" not in tab.inner_text("#looked-up")
    tab.fill("#gene", "MDM")
    assert "no probe that was analysed" in tab.inner_text("#looked-up")
    tab.click("#looked-up button:text-is('MDM2')")
    assert "does not clearly follow" in tab.inner_text("#looked-up")


def test_the_selectors_and_their_tables_agree_after_a_visit_to_the_index(visit):
    tab = visit("many/report.html")
    tab.select_option("#outcome", ODD_OUTCOME)
    tab.select_option("#kind", "Genes")
    tab.click("text=All analyses")
    assert tab.get_by_text("<b>x</b> (p0)").count() == 2
    tab.go_back()
    assert tab.input_value("#outcome") == tab.inner_text("#own-title") == ODD_OUTCOME
    assert column(tab, "Finding", "#own") == ["p50"]
    assert tab.input_value("#kind") == "Genes" and column(tab, "Gene") == ["p0", "p50"]
    tab = visit()
    tab.select_option("#kind", "Programs")
    tab.click("text=All analyses")
    tab.go_back()
    assert tab.input_value("#kind") == "Programs" and column(tab, "Program")[0].startswith("P")


def test_a_scans_page_leads_to_an_outcomes_findings_and_config(visit):
    tab = visit("many/report.html")
    tab.click("#results th button:text-is('Outcome')")
    assert column(tab, "Outcome") == [ODD_OUTCOME, "down", "null", "up"]
    tab.click("#results tbody tr")
    assert float(column(tab, "Change in odd", "#own")[0]) > 0
    (analysis,) = Study.of({"expression": "x.tsv", **yaml.safe_load(tab.inner_text("#lines"))}).analyses.values()
    assert analysis.question.outcome == "odd" and "signals" in analysis.answers
    across = tab.locator("#map .names span").all_inner_texts().index("down")
    down = tab.locator("#map .rows span").all_inner_texts().index("p0")
    tab.click("#map svg", position={"x": 34 * across + 10, "y": 15 * down + 5})
    assert tab.inner_text("#pointed").startswith("down and p0: -") and tab.input_value("#outcome") == "down"
    tab.fill("#search", "p50")
    assert column(tab, "Outcome") == [ODD_OUTCOME]

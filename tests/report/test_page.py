import csv
import shutil
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from helpers import adata_of, correlated, planted_adata
from sdaflow import analyse
from sdaflow.report import page as write_report
from sdaflow.report.findings import findings_of
from sdaflow.report.methods import methods_paragraph
from sdaflow.report.questions import explanation
from sdaflow.report.view import View, counts, render

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
ODD_NAMES = {0: "<b>x</b>", 50: "=SUM(A1)", 100: "</script><script>alert(1)</script> $\\frac$"}
OUTCOME = "<i>y $_$"


def write(adata, folder, outcome="y", **keys):
    summary = write_report.write_report(
        analyse(adata, outcome, **keys), "a", folder / "report.html", folder / "figures"
    )
    return summary, (folder / "report.html").read_text()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    adata, folder = planted_adata(n=200), tmp_path_factory.mktemp("report")
    adata.var["symbol"] = [ODD_NAMES.get(at, f"G{at}") for at in range(200)]
    adata.obs[OUTCOME], adata.obs["batch"] = adata.obs["y"], np.arange(200) % 3
    summary, _ = write(adata, folder, OUTCOME, self_check=True, self_check_runs=4)
    (folder / "index.html").write_text(
        render("index.html", analyses=[summary, summary | {"name": "b", "selected": []}])
    )
    return folder


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def tab(browser, report):
    tab, faults = browser.new_page(), []
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda fault: faults.append(fault))
    tab.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request))
    tab.goto((report / "report.html").as_uri())
    yield tab
    assert not faults


def column(tab, number):
    return tab.locator(f"#results tbody td:nth-child({number})").all_text_contents()


def test_odd_names_stay_text_and_every_picture_loads(tab, report):
    assert set(column(tab, 2)[:3]) == set(ODD_NAMES.values())
    assert tab.locator("h1 i, h4 b, td b, dd b, dd i").count() == 0
    assert tab.evaluate("[...document.images].filter(image => image.naturalWidth).length") == len(
        list(report.glob("figures/*.svg"))
    )
    tab.goto((report / "index.html").as_uri())
    assert tab.get_by_text("<b>x</b> (p0)").count() == 3  # in each analysis's list, and in the table of lead probes


def test_sort_search_page_and_download(tab):
    tab.get_by_role("button", name="Effect").click()
    effects = list(map(float, column(tab, 4)))
    assert effects == sorted(effects) and column(tab, 1)[0] == "p50"
    tab.click("#next")
    assert float(column(tab, 4)[0]) >= effects[-1]
    tab.fill("#search", "sum(")
    assert column(tab, 1) == ["p50"]
    with tab.expect_download() as download:
        tab.click("#download")
    rows = list(csv.reader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
    assert [row[:2] for row in rows] == [["Probe", "Gene"], ["p50", "'=SUM(A1)"]]
    tab.select_option("#kind", label="Genes")
    assert column(tab, 1) == ["=SUM(A1)"]


def test_only_selected_rows_have_a_direction(tab):
    assert [bool(word) for word in column(tab, 3)] == [word == "yes" for word in column(tab, 7)]
    assert "no" in column(tab, 7)


def test_a_phone_needs_no_sideways_scrolling(tab):
    tab.set_viewport_size({"width": 360, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert tab.locator(".scroll").first.evaluate("findings => findings.scrollWidth <= findings.clientWidth")


def test_figures_are_saved_as_valid_files(report):
    texts = {path.stem: " ".join(ElementTree.parse(path).getroot().itertext()) for path in report.glob("figures/*.svg")}
    assert {"qq", "knockoffs", "self_check_power", "components_by_batch", "probe_01_sda"} <= texts.keys()
    assert "Expected -log10 p" in texts["qq"]


def test_cards_give_way_to_the_size_limit(here, monkeypatch):
    monkeypatch.setattr(write_report, "MAX_BYTES", 800_000)
    html = write(planted_adata(n=200), here, groups=[])[1]
    assert len(html) < 820_000 and html.count('id="probe-') == 3 and html.count("<b>SDA in each slice") < 3


@pytest.mark.parametrize(
    ("outcome", "keys", "phrases"),
    [
        (
            "class",
            {},
            [
                "binary",
                "2 classes",
                "an F-test of the slices",
                "ROC curves",
                "higher where class is True",
                "Odds ratio for class = True",
            ],
        ),
        (
            "three",
            {"screen": 50},
            ["multiclass", "Each class against the rest", "50 probes with the largest Kruskal-Wallis"],
        ),
        (
            "three",
            {"levels": ["low", "mid", "top"], "covariates": "sex"},
            ["ordinal", "the covariates sex", "from the covariates alone"],
        ),
        (
            {"time": "y", "event": "event"},
            {"statistic": "ks"},
            [
                "martingale residuals",
                "Kolmogorov-Smirnov",
                "Kaplan-Meier curves by predicted risk",
                "C-index",
                "Efron 1977",
            ],
        ),
        (
            "y",
            {"method": "published", "basis": "spline"},
            ["For comparison only", "not assured", "5 spline basis", "1,000 multiplier", "sign-max"],
        ),
    ],
)
def test_every_kind_of_analysis_gets_a_true_page(here, outcome, keys, phrases):
    adata = planted_adata(n=200)
    y = adata.obs["y"]
    adata.obs = adata.obs.assign(
        event=np.arange(200) % 3 > 0, three=np.select([y < -1, y < 1], ["low", "mid"], "top"), **{"class": y > 0}
    )
    html = write(adata, here, outcome, groups=[], **keys)[1]
    assert 'class="card"' in html
    assert [phrase for phrase in phrases if phrase not in html] == []


def test_no_discovery_is_explained():
    rng = np.random.default_rng(3)
    values, noise = correlated(300, 100, block=300, loading=0.5), rng.standard_normal(100)
    twins = rng.standard_normal((300, 100))
    twins[1] = twins[0] + 0.01 * twins[1]
    both = values.copy()
    both[:2] = twins[:2]
    cases = {
        "no sign of a link": (values, noise, []),
        "many interchangeable probes": (values, values.mean(axis=0) + 0.3 * noise, []),
        "too few samples": (twins, twins[0] + noise, []),
        "carried by a group": (twins, twins[0] + noise, ["modules"]),
        "they are not all of it": (both, 3 * values.mean(axis=0) + twins[0] + 0.5 * noise, ["modules"]),
    }
    for reason, (matrix, y, groups) in cases.items():
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            view = View(analyse(adata_of(matrix, y=y), "y", groups=groups, fdr=0.02, answers=[]).adata)
        assert reason in explanation(view, findings_of(view))["why"]
        assert ("co-expression modules" in methods_paragraph(view)) == bool(groups)


def test_the_explanation_counts_as_the_answer_does_or_says_why_not():
    rng = np.random.default_rng(3)
    values = correlated(300, 100, block=300, loading=0.5)
    adata = adata_of(values, y=values.mean(axis=0) + 0.8 * rng.standard_normal(100), age=rng.standard_normal(100))
    plain, adjusted = (
        View(analyse(adata, "y", groups=[], fdr=0.02, covariates=names, answers=[]).adata) for names in ([], "age")
    )
    on_their_own = counts(plain)[0]["found"][0]
    assert on_their_own != (plain.adata.uns["adjusted_q_value"] <= 0.02).sum()
    assert f" {on_their_own} are associated with y on their own," in explanation(plain, [])["why"]
    assert "once the covariates are allowed for" in explanation(adjusted, [])["why"]


@pytest.mark.parametrize(("cases", "is_told"), [(9, True), (50, False)])
def test_the_methods_tell_of_resampled_tails_only_where_they_were_used(cases, is_told):
    adata = adata_of(correlated(40, 100), ill=(np.arange(100) < cases).astype(int))
    paragraph = methods_paragraph(View(analyse(adata, "ill", groups=[], answers=[]).adata))
    assert ("saddlepoint" in paragraph) == is_told

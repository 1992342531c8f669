"""Every kind of analysis gets a page that is true of it."""

import warnings

import numpy as np
import pytest

from helpers import adata_of, correlated, planted_adata
from sdaflow import analyse
from sdaflow.report import page
from sdaflow.report.answers import explanation
from sdaflow.report.findings import findings_of
from sdaflow.report.methods import paragraphs
from sdaflow.report.tables import counts
from sdaflow.report.view import View


def write(adata, folder, outcome="y", **keys):
    page.write_report(analyse(adata, outcome, **keys), "a", folder / "report.html", folder / "figures")
    return (folder / "report.html").read_text()


def test_figures_beyond_the_size_limit_are_linked_to(here, monkeypatch):
    monkeypatch.setattr(page, "CARD_FIGURE_BYTES", 20_000)
    html = write(planted_adata(n=200), here, groups=[], answers=[])
    assert html.count('id="probe-') == 3 and 0 < html.count('alt="Against the outcome"') < 3
    assert 'href="figures/probe_03_outcome.svg"' in html and (here / "figures/probe_03_outcome.svg").exists()
    assert "index.html" not in html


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
            [
                "multiclass",
                "Each class against the rest",
                "fold change in the class that it marks",
                "50 probes with the largest Kruskal-Wallis",
            ],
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
                "Curves by predicted risk",
                "133 events",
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
    html = write(adata, here, outcome, groups=[], **keys)
    assert 'class="card"' in html
    assert [phrase for phrase in phrases if phrase not in html] == []


def test_a_cohort_study_gets_its_curves_and_hazards(here):
    rng, values = np.random.default_rng(1), correlated(20, 500, loading=0)
    # p0 acts only in the first two years, p1 throughout, and p2 on death.
    first = rng.exponential(4 * np.exp(-1.5 * values[0] - values[1]))
    onset = np.where(first < 2, first, 2 + rng.exponential(2 * np.exp(-values[1])))
    death, entry = rng.exponential(8 * np.exp(-values[2])), rng.uniform(0, 0.02, 500) * np.minimum(onset, 1)
    status = np.where(onset < death, "ill", "dead")
    time = np.minimum(onset, death)
    columns = {
        "start": np.minimum(entry, time / 2),
        "years": np.minimum(time, 6),
        "status": np.where(time < 6, status, "well"),
    }
    adata = adata_of(values, **columns, site=list("ab") * 250, sex=list("ffmm") * 125)
    outcome = {"entry": "start", "time": "years", "event": "status", "event_value": "ill", "competing": "dead"}
    results = analyse(adata, outcome, strata="site", subgroups=["sex"], groups=[], answers=[])
    page.write_report(results, "a", here / "report.html", here / "figures")
    html, row = (here / "report.html").read_text(), results.findings.set_index("lead_probe").loc["p0"]
    late = f"{row['late_estimate']:.2f} ({row['late_low']:.2f} to {row['late_high']:.2f}) after that"
    phrases = [late, "changes with time", f"competing event is {row['competing_estimate']:.2f}", "stratified by site"]
    phrases += ["Aalen OO", "Grambsch PM", 'id="subgroups"', f"{(columns['status'] == 'ill').sum()} events"]
    assert [phrase for phrase in phrases if phrase not in html] == []
    assert "Cumulative incidence" in (here / "figures/probe_01_outcome.svg").read_text()


def test_under_modified_by_the_findings_are_differences_and_the_volcano_is_ordinary(here):
    rng, values, arm = np.random.default_rng(1), correlated(30, 400, loading=0), np.arange(400) % 2
    ill = 2 * values[0] + 2.5 * (arm - 0.5) * values[1] + rng.standard_normal(400) > 0
    adata = adata_of(values, y=np.where(ill, "case", "control"), arm=np.where(arm, "drug", "placebo"))
    html = write(adata, here, modified_by="arm", groups=[], answers=[]).partition("<script")[0]
    assert "1 finding, p1" in html and "its effect differs by arm" in html and "ratio of odds ratios" in html
    assert not any(words in html for words in ("account for", "predict the outcome", "panel: 5"))
    assert ">Log2 fold change in case<" in (here / "figures/volcano.svg").read_text()


def test_the_first_screen_tells_of_a_panel_and_the_page_hints_at_one_otherwise(here):
    off, on = (
        write(planted_adata(p=110), here, groups=[], answers=["prediction"], **keys) for keys in ({}, {"panel": 3})
    )
    assert "<code>panel: 5</code>" in off and "<code>panel: 5</code>" not in on
    assert "A locked panel of 3" in on[: on.index('id="findings"')] and 'id="panel"' in on


def test_with_far_more_samples_than_probes_the_page_tells_of_no_neighbours(here):
    html = write(planted_adata(p=110, n=1600), here, groups=[], answers=[])
    assert "on all the others by least squares" in html and "given all other probes, by least squares" in html
    assert "neighbours in expression" not in html and "scaled lasso" not in html and "random few" in html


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
        assert ("co-expression modules" in " ".join(paragraphs(view).values())) == bool(groups)


def test_the_explanation_counts_as_the_answer_does_or_says_why_not():
    rng = np.random.default_rng(3)
    values = correlated(300, 100, block=300, loading=0.5)
    adata = adata_of(values, y=values.mean(axis=0) + 0.8 * rng.standard_normal(100), age=rng.standard_normal(100))
    plain, adjusted = (
        View(analyse(adata, "y", groups=[], fdr=0.02, covariates=names, answers=[]).adata) for names in ([], "age")
    )
    on_their_own = counts(plain)[0]["found"][0]
    assert on_their_own == (plain.associations["q_value"] <= 0.02).sum() > 10
    assert f" {on_their_own} are associated with y on their own," in explanation(plain, [])["why"]
    assert "once the covariates are allowed for" in explanation(adjusted, [])["why"]


@pytest.mark.parametrize(("cases", "is_told"), [(9, True), (50, False)])
def test_the_methods_tell_of_resampled_tails_only_where_they_were_used(cases, is_told):
    adata = adata_of(correlated(40, 100), ill=(np.arange(100) < cases).astype(int))
    paragraph = paragraphs(View(analyse(adata, "ill", groups=[], answers=[]).adata))["Tests"]
    assert ("saddlepoint" in paragraph) == is_told

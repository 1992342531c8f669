"""What the page and the account say where the evidence is thin."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import adata_of, correlated
from sdaflow import InputError, analyse, replicate
from sdaflow.cli.terminal import show_summaries
from sdaflow.common.notes import Note
from sdaflow.report import answers
from sdaflow.report.answers import GRAVE, summary_of
from sdaflow.report.findings import findings_of
from sdaflow.report.prediction import gain_texts
from sdaflow.report.tables import rounded
from sdaflow.report.view import View
from sdaflow.report.wording import Estimate, render
from sdaflow.results import ResultsFile
from sdaflow.stats.measures import Measure, estimates_of

N = 60


def cohort(seed=0, **columns):
    return adata_of(correlated(80, N, seed), y=np.random.default_rng(seed + 9).standard_normal(N), **columns)


@pytest.mark.parametrize("outcome", ["case", {"time": "time", "event": "case"}])
def test_a_handful_of_cases_draws_a_warning(outcome):
    with pytest.warns(UserWarning, match="Only 5 samples have .* one odd sample"):
        analyse(cohort(case=(np.arange(N) < 5).astype(int), time=np.arange(N) + 1), outcome, groups=[], answers=[])


@pytest.fixture(scope="module")
def found():
    adata = cohort()
    adata.obs["y"] += 2 * adata.X[:, 3] / adata.X[:, 3].std()
    return analyse(adata, "y", groups=[], answers=["prediction"]).adata


def changed(adata, name, **fields):
    adata = adata.copy()
    adata.uns[name] = json.dumps(json.loads(adata.uns[name]) | fields)
    return adata


def summary_for(adata):
    view = View(adata)
    return summary_of(view, "a", findings_of(view))


@pytest.mark.parametrize(("gate", "overall", "thin"), [(0.03, 0.4, True), (0.002, 0.4, False), (0.03, 0.005, False)])
def test_thin_evidence_is_hedged_for_a_probe_too(found, gate, overall, thin):
    summary = summary_for(changed(changed(found, "finding_list", gate_p_value=gate), "overall_test", p_value=overall))
    assert ("Perhaps" in summary["sentences"][0]) == ("may well be chance" in summary["sentences"][0]) == thin
    assert ("thin" in summary["headline"]) == thin


def test_a_warning_that_can_void_the_answer_comes_before_it(found, capsys):
    adata = found.copy()
    codes = {"Mild.": "few_samples", "Twins.": "dependent_samples", "Plate.": "confounding_column"}
    ResultsFile(adata).add_notes([Note("design", text, warning=True, code=code) for text, code in codes.items()])
    summary = summary_for(adata)
    show_summaries({Path("report.html"): summary})
    for told in (capsys.readouterr().out, render("index.html", analyses=[summary])):
        places = [told.index(words) for words in ("Plate.", "Twins.", "What was found?", "Mild.")]
        assert places == sorted(places) and told.count("Plate.") == 1
    plain = summary_for(found)
    assert plain["grave"] == [] and "doubt" not in plain["headline"] and "doubt" in summary["headline"]
    assert [answer["verdict"].split()[0] for answer in summary["answers"][:2]] == ["In", "Apparently,"]
    assert plain["answers"][1]["verdict"].startswith("Yes")


def test_every_grave_code_is_one_that_a_check_gives():
    package = Path(answers.__file__).parents[1]
    source = "".join(path.read_text() for path in package.rglob("*.py") if path.parent.name != "report")
    assert [code for code in GRAVE if f'"{code}"' not in source] == []


def test_a_pooled_cohorts_fault_is_grave_and_a_replication_cohorts_is_not():
    pooled = analyse({"a": cohort(1), "b": cohort(2)}, "y", groups=[], answers=[]).adata
    ResultsFile(pooled).add_notes(
        [Note("samples", name, warning=True, code="copied_samples", cohort=name) for name in "bc"]
    )
    summary = summary_for(pooled)
    assert summary["grave"] == ["b"] and "c" in summary["warnings"]


def test_an_effect_against_the_tested_direction_is_pointed_out(found):
    adata = found.copy()
    assert summary_for(adata)["findings"][0]["remarks"] == ""
    adata.uns["findings"].loc[0, ["estimate", "low", "high", "given_others"]] = -2.0, -3.0, -1.0, True
    assert "its direction is the reverse" in summary_for(adata)["sentences"][0]


def test_a_finding_that_shows_only_given_the_others_is_marked_and_does_not_lead():
    adata = cohort()
    adata.obs["y"] += 2 * adata.X[:, 3] + 2 * adata.X[:, 40]
    results = analyse(adata, "y", groups=[], answers=[])
    first, second = results.findings["name"][:2]
    assert summary_for(results.adata)["answers"][0]["verdict"].endswith(f"led by {first}.")
    results.adata.uns["findings"].loc[0, ["estimate", "low", "high", "given_others"]] = 0.1, -0.2, 0.4, True
    summary = summary_for(results.adata)
    assert summary["answers"][0]["verdict"].endswith(f"led by {second}.")
    assert "only given the other probes" in summary["findings"][0]["remarks"]


@pytest.mark.parametrize(
    ("numbers", "is_ratio", "separated", "told"),
    [
        ((1.8, 1.3, 3.04), True, False, "1.80 (1.30 to 3.04)"),
        ((12.34, 0.004, 2500), True, False, "12.3 (0.004 to 2,500)"),
        ((0.02, 0.001, 0.2), True, True, "under 0.20"),
        ((1234.5, -100.2, 2569.2), False, False, "+1,234 (-100 to +2,569)"),
        ((-0.00123, -0.00201, -0.00045), False, False, "-0.00123 (-0.00201 to -0.00045)"),
        ((3e-9, 1e-9, 5e-9), False, False, "3e-09 (1e-09 to 5e-09)"),
    ],
)
def test_an_effect_has_the_digits_that_it_needs(numbers, is_ratio, separated, told):
    assert Estimate(*numbers, is_ratio, separated).text() == told


def test_covariates_below_chance_do_not_enlarge_the_gain():
    influence = np.random.default_rng(0).standard_normal((2, 100)) / 300
    measures = {"covariates": Measure(0.35, influence[0], 100.0), "both": Measure(0.53, influence[1], 100.0)}
    gain, low, _ = estimates_of(measures, "auc")[1, 3:]
    assert gain == pytest.approx(0.53 - 0.5) and low < 0


@pytest.mark.parametrize(("alone", "over"), [(-0.2, "chance (0.00)"), (0.2, "the covariates")])
def test_a_gain_says_what_it_is_over(found, alone, over):
    view = View(found.copy())
    rows = view.prediction.head(2).assign(model=["covariates", "both"], value=[alone, 0.5])
    view.prediction = rows.assign(gain=[np.nan, 0.3], gain_low=0.1, gain_high=0.4)
    assert gain_texts(view, view.prediction) == ["", f"0.30 (0.10 to 0.40) over {over}"]


def test_a_skipped_cohort_is_the_answer_on_replication():
    results = analyse(cohort(), "y", groups=[], answers=["programs"])
    with pytest.warns(UserWarning, match="skipped"):
        view = View(replicate(results, adata_of(correlated(80, N, 5), other=np.arange(N)), "b").adata)
    assert "'b' is scored, but its tests are skipped" in answers.holds(view, []).detail


def test_one_probe_and_swapped_columns_are_told_their_cause():
    with pytest.raises(InputError, match="has only one probe"):
        analyse(cohort()[:, :1].copy(), "y")
    with pytest.raises(InputError, match="swapped"):
        analyse(cohort(died=np.arange(N) % 2), {"time": "died", "event": "y"})


def test_a_tables_numbers_print_with_three_digits():
    rng = np.random.default_rng(0)
    numbers = [*rng.standard_normal(5000) * 10.0 ** rng.integers(-30, 8, 5000), 0.0, 1.0, 0.001, 999.9, 1e-300]
    cells = rounded(pd.Series([*numbers, np.nan]))
    assert json.dumps(cells) == json.dumps([*(float(f"{number:.3g}") for number in numbers), None])

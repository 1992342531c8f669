import numpy as np
import pandas as pd
import pytest

import sdaflow
from helpers import adata_of, correlated
from sdaflow.cli.terminal import show_summaries
from sdaflow.report import heat_map
from sdaflow.report.scan_page import ScanView, write_scan_report
from sdaflow.report.wording import render

ODD = "</script><b>odd: 1"


def cohort():
    x, noise = correlated(100, 150), np.random.default_rng(1).standard_normal((5, 150))
    columns = {"up": x[0] + noise[0], "down": noise[1] - x[0], "odd": x[50] + noise[2], "null": noise[3]}
    return adata_of(x, **columns, same=np.ones(150), age=noise[4])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    page = tmp_path_factory.mktemp("scan") / "report.html"
    outcomes = ["up", "down", {ODD: "odd"}, "null", "same"]
    return page, write_scan_report(sdaflow.scan(cohort(), outcomes, covariates="age", answers=[]), "many", page)


def test_the_terminal_and_the_index_tell_the_scan(report, capsys):
    page, summary = report
    show_summaries({page: summary})
    for text in (capsys.readouterr().out, render("index.html", analyses=[summary])):
        assert "3 of 4 outcomes selected at an FDR of 10%" in text and "p0 (2)" in text
        assert "1 outcome could not be analysed" in text


def test_a_scan_that_selects_nothing_says_so(tmp_path):
    summary = write_scan_report(sdaflow.scan(cohort(), ["null", "age"]), "many", tmp_path / "report.html")
    assert summary["answers"][0]["verdict"] == "None stands out." and not summary["caveat"]
    assert 'id="map"' not in (tmp_path / "report.html").read_text()


def test_the_heat_map_puts_like_outcomes_side_by_side():
    rows = [(f"o{at}", f"{'AB'[at % 2]}{gene}", 0.3 - 0.8 * (at % 2)) for at in range(8) for gene in range(2)]
    drawn = heat_map.heat_map(pd.DataFrame(rows, columns=["outcome", "title", "effect"]).assign(is_program=False))
    (block,) = drawn.blocks
    assert np.abs(np.diff([int(name[1]) % 2 for name in drawn.outcomes])).sum() == 1
    assert block.paths.keys() == {heat_map.RISING[2], heat_map.FALLING[3]}
    assert f"M{drawn.outcomes.index('o1')} {block.rows.index(('B0', 4))}h" in block.paths[heat_map.FALLING[3]]


def test_a_program_keeps_one_way_up_in_the_heat_map():
    """Each outcome turns the program to rise with it, but in the map opposite outcomes must get opposite colours."""
    rng = np.random.default_rng([0, 1])
    factor, values = rng.standard_normal(150), correlated(150, 150, block=30)
    values[:60] = 2 * rng.standard_normal((60, 150)) + 2 * np.repeat([1, -1], 30)[:, None] * factor
    adata = adata_of(values, a=factor + rng.standard_normal(150), b=rng.standard_normal(150) - factor)
    rows = (
        ScanView(sdaflow.scan(adata, ["a", "b"], groups=[]).adata).titled.query("is_program").drop_duplicates("outcome")
    )
    assert (rows["effect"] > 0).all() and rows["title"].nunique() == 1 and "(up)" not in rows["title"].iloc[0]
    assert list(np.sign(rows["shade"])) == [1, -1]


def test_a_scans_replication_gives_each_verdict_with_its_estimate(tmp_path):
    x, noise = correlated(100, 120, 5), np.random.default_rng(6).standard_normal((2, 120))
    second = adata_of(x, up=x[0] + noise[0], down=x[0] + noise[1])
    second.obs_names = [f"second-{at}x" for at in range(120)]
    with pytest.warns(UserWarning, match="other way"):
        results = sdaflow.scan(cohort(), ["up", "down"], replication={"b": second}, groups=[], answers=[])
    summary = write_scan_report(results, "many", tmp_path / "report.html")
    assert "1 holds on its own" in summary["sentences"][-1] and "1 “contradicted”" in summary["sentences"][-1]
    row = results.findings.query("outcome == 'down'").iloc[0]
    assert f"contradicted: {row['replication_estimate']:+.2f} (" in (tmp_path / "report.html").read_text()

"""A panel.json of release 0.4.0 must keep giving the same numbers: raw counts, three covariates, a competing event."""

from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from sdaflow.cli.main import app

STORED = Path(__file__).parent / "panel_0_4_0"


def test_a_released_panel_gives_the_scores_that_it_gave(tmp_path):
    files = [STORED / "panel.json", STORED / "counts.tsv", "--samples", STORED / "sheet.csv"]
    run = CliRunner().invoke(app, list(map(str, ["score", *files, "--output", tmp_path / "scores.tsv"])))
    assert run.exit_code == 0, run.exception
    now, then = (pd.read_csv(folder / "scores.tsv", sep="\t") for folder in (tmp_path, STORED))
    assert then["risk"].count() == 4
    pd.testing.assert_frame_equal(now[list(then)], then, rtol=1e-5)

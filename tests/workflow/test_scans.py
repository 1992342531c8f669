"""A study with a scan alone: its files, and what runs again."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdaflow
from commands import command
from helpers import ROOT, planted_adata, write_study
from sdaflow.cli.check import check_study
from sdaflow.config.schema import read_yaml
from sdaflow.config.study import SCAN_TABLES, Study
from sdaflow.io.h5ad import write_table

OUTCOMES = ["y", "other", "gaps_*", "sex"]


def cohort(seed=0):
    adata, rng = planted_adata(seed=seed), np.random.default_rng(seed)
    for at, share in enumerate([0.1, 0.3, 0.97, 0.2]):
        values = (adata.X[:, 10 + 20 * at] + 0.5 * rng.standard_normal(120)).round(3)
        adata.obs["late" if at == 3 else f"gaps_{at}"] = np.where(rng.random(120) < share, np.nan, values)
    adata.obs_names = [f"{seed}-{at}x" for at in range(120)]
    return adata


def write_config(folder, outcomes=OUTCOMES, **keys):
    config = {
        "expression": "matrix.tsv",
        "samples": "sheet.csv",
        "replication": {"second": {"expression": "b/matrix.tsv", "samples": "b/sheet.csv", "columns": {"y": "score"}}},
        "scans": {"many": {"outcomes": outcomes, "self_check_runs": 4}},
        "shards": 3,
    }
    (folder / "study.yaml").write_text(json.dumps(config | keys))


def write_files(folder):
    second = cohort(1)
    second.obs = second.obs.rename(columns={"y": "score"}).drop(columns="gaps_1")
    (folder / "b").mkdir()
    write_study(folder / "b", second)
    write_study(folder, cohort())
    write_config(folder)


def run(folder=Path()):
    """The rules that ran, and the outcomes that were tested."""
    shutil.rmtree(folder / "results/_logs", ignore_errors=True)
    command("sdaflow", "run", "study.yaml", "--cores", "2", cwd=folder)
    logs = "".join(path.read_text() for path in (folder / "results/_logs").rglob("*.log"))
    return sorted(re.findall(r"Finished jobid: \d+ \(Rule: (?!all)(\w+)", logs)), re.findall(r"Tested '(\w+)'", logs)


def tables(folder=Path()):
    return {name: (folder / f"results/many/{name}.tsv").read_bytes() for name in SCAN_TABLES}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    write_files(folder)
    assert sorted(run(folder)[1]) == ["gaps_0", "gaps_1", "other", "sex", "y"]
    return folder


@pytest.fixture
def copy(finished, here):
    shutil.copytree(finished, here, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".snakemake"))


def test_python_gives_the_workflows_numbers(finished, tmp_path):
    stored = sdaflow.read_results(finished / "results/many/results.h5ad")
    assert stored.findings.groupby("outcome")["replicated_in"].first().to_dict() == {
        "y": "second",
        "gaps_0": "second",
        "gaps_1": "",
    }
    assert stored.self_check["runs"] == 4 and (finished / "results/many/report.html").exists()
    with pytest.warns(UserWarning, match="gaps_1"):
        second = cohort(1)
        del second.obs["gaps_1"]
        again = sdaflow.scan(cohort(), OUTCOMES, replication={"second": second})
    for name in ("outcomes", "findings", "genes", "effects", "replication"):
        write_table(tmp_path / "table.tsv", getattr(again, name))
        ours, theirs = (
            pd.read_csv(it, sep="\t") for it in (tmp_path / "table.tsv", finished / f"results/many/{name}.tsv")
        )
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_a_new_outcome_reruns_only_itself_and_the_summary(copy):
    write_config(Path(), [*OUTCOMES, "late"])
    assert run() == (["plan_scan", "scan_outcomes", "summarise_scan", "write_scan_report"], ["late"])
    assert b"\nlate\tF1\t" in tables()["findings"]


def test_other_shards_resume_from_the_finished_outcomes_with_the_same_result(copy, finished):
    """As after a kill: no batch is finished, one outcome is missing and one is cut short."""
    lost, cut, *_ = sorted(Path("results/_work/many/outcomes").glob("*.npz"))
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:200])
    shutil.rmtree("results/_work/many/batches")
    write_config(Path(), shards=1)
    assert len(run()[1]) == 2 and tables() == tables(finished)


def test_a_dry_run_plans_before_the_checkpoints_and_finds_nothing_to_do_after(copy):
    assert "Nothing to be done" in command("sdaflow", "run", "study.yaml", "-n").text
    Path("results/_work/many/plan.json").unlink()
    write_config(Path(), [*OUTCOMES, "late"])
    assert "rule summarise_scan" in command("sdaflow", "run", "study.yaml", "-n").text


def test_a_corrected_cell_reruns_only_its_outcome(copy):
    sheet = pd.read_csv("sheet.csv", dtype=str)
    sheet.loc[0, "other"] = "2.5"
    sheet.to_csv("sheet.csv", index=False)
    assert run()[1] == ["other"] and len(list(Path("results/_work/many/outcomes").iterdir())) == 5


def test_check_lists_what_each_outcome_was_taken_for(here):
    write_files(here)
    sections, problems = check_study(Study.read(Path("study.yaml")))
    told = [note.text for note in sections["Scan 'many'"]]
    assert not problems and {"y: continuous, 120 samples.", "sex: binary ('f', 'm'), 120 samples."} <= set(told)
    assert any(text.startswith("gaps_2 cannot be analysed: only") for text in told)
    assert sections["Scan 'many' in 'second'"][0].text == "4 of the 5 outcomes can be tested there."
    write_config(here, ["y", "drug_*"])
    (problem,) = check_study(Study.read(Path("study.yaml"))).problems
    assert problem.startswith("Scan 'many'") and "'drug_*', which matches no column" in problem


def test_a_scan_cannot_share_an_analysiss_folder():
    with pytest.raises(sdaflow.InputError, match="scan 'A'"):
        Study.of({"expression": "x.tsv", "analyses": {"a": {"outcome": "y"}}, "scans": {"A": {"outcomes": "y"}}})


def test_the_scan_in_the_adni_config_is_valid_once_it_is_uncommented(tmp_path):
    head, scan = (ROOT / "config/adni.yaml").read_text().split("# scans:")
    (tmp_path / "adni.yaml").write_text(head + "scans:" + scan.replace("\n# ", "\n"))
    assert len(Study.of(read_yaml(tmp_path / "adni.yaml")).scans["phenotypes"].entries) == 20

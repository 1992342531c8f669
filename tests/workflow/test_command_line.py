import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from commands import command
from helpers import ROOT, write_study
from sdaflow import __version__
from sdaflow.cli import check
from sdaflow.config.study import Study


def test_version():
    assert command("sdaflow", "--version").stdout.strip() == f"sdaflow {__version__}"


def test_init_writes_a_valid_config_and_overwrites_nothing(here):
    command("sdaflow", "init", "new")
    assert list(Study.read(Path("new/config.yaml")).analyses) == ["main"]
    Path("new/config.yaml").write_text("mine")
    for name in ("init", "demo"):
        assert "already exists" in command("sdaflow", name, "new", ok=False).text
    assert Path("new/config.yaml").read_text() == "mine"


def test_check_tells_what_it_understood_and_every_problem(here):
    write_study(
        here,
        analyses={
            "a": {"outcome": "y", "covariates": "sex"},
            "b": {"outcome": "yy", "covariates": "[red]", "groups": "genes"},
        },
    )
    done = command("sdaflow", "check", "study.yaml", ok=False)
    for fact in (
        "tab-separated text, with 200 probes and 120 samples",
        "log values",
        "'y' is continuous",
        "sex (2 categories)",
    ):
        assert fact in done.stdout
    assert done.stderr.count("Error: Analysis 'b'") == 3 and "'[red]'" in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"samples": "shet.csv"}, "Did you mean 'sheet.csv'?"),
        ({"sample": "sheet.csv"}, "Did you mean 'samples'?"),
        ({"analyses": {"a": {"outcome": "othr"}}}, "Did you mean 'other'?"),
    ],
)
def test_a_mistake_ends_in_one_paragraph(here, config, message):
    write_study(here, **config)
    done = command("sdaflow", "run", "study.yaml", ok=False)
    assert done.stderr.count("Error") == 1 and done.stderr.strip().endswith(message)
    done = command("snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "-c", "1", ok=False)
    assert message in done.text and "Traceback" not in done.text


def after(code, *arguments):
    """The command line, in a process that has first run some code."""
    words = [sys.executable, "-c", f"{code}\nfrom sdaflow.cli.main import main; main()", *arguments]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def test_windows_is_told_of_wsl_before_any_library_is_imported():
    assert "use WSL" in after("import sys; sys.platform = 'win32'; sys.modules['typer'] = None", "--version")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_check_says_when_memory_runs_out(here):
    write_study(here)
    with Path("matrix.tsv").open("a") as file:
        file.writelines(f"q{probe}" + 120 * "\t1" + "\n" for probe in range(100_000))
    limit = "resource.setrlimit(resource.RLIMIT_AS, 2 * [psutil.Process().memory_info().vms + 20_000_000])"
    said = after(f"import psutil, resource, sdaflow.cli.check, sdaflow.cli.main; {limit}", "check", "study.yaml")
    assert "ran out of memory" in said


@pytest.mark.parametrize("arguments", [[], ["-n"]])
def test_a_read_only_working_directory_is_named(here, arguments):
    write_study(here, output=str(here.parent / "out"))
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    if as_a_user and (not shutil.which("setpriv") or subprocess.call([*as_a_user, "true"])):
        pytest.skip("root may write anywhere")
    here.chmod(0o555)
    words = [*as_a_user, sys.executable, "-m", "sdaflow", "run", "study.yaml", *arguments]
    done = subprocess.run(words, capture_output=True, text=True)
    here.chmod(0o755)
    assert done.returncode == 1 and done.stderr.startswith("Error: Snakemake keeps its own files in the working")
    assert str(here) in done.stderr and not (here.parent / "out").exists()


def test_a_modules_prefix_is_refused_unless_it_moves_nothing(here):
    config = write_study(here)
    absolute = {key: str(here / config.get(key, "results")) for key in ("expression", "samples", "output")}
    for paths, is_fine in (({}, False), (absolute, True)):
        Path("Snakefile").write_text(
            f"module sda:\n    snakefile: {str(ROOT / 'workflow/Snakefile')!r}\n    config: {config | paths!r}\n"
            "    prefix: 'inner'\n\nuse rule * from sda as sda_*\n"
        )
        said = command("snakemake", "sda_all", "-n", ok=is_fine).text
        assert ("`output: FOLDER/results`" in said) != is_fine and "Traceback" not in said


def test_braces_and_angle_brackets_in_paths_and_another_directory(here):
    project = here / "{project} <1>"
    project.mkdir()
    analysis = {"outcome": "y", "groups": "{sets}.gmt", "answers": [], "self_check": False}
    write_study(project, analyses={"a": analysis}, expression="{matrix}<results>.tsv", output="<out> {put}")
    (project / "matrix.tsv").rename(project / "{matrix}<results>.tsv")
    (project / "{sets}.gmt").write_text("first\t\tp0\tp1\nsecond\t\tp20\tp21\n")
    done = command("sdaflow", "run", project / "study.yaml", "--directory", project.name)
    assert str(project / "<out> {put}/a/report.html") in done.stdout and list(here.iterdir()) == [project]
    assert "\tfirst\t" in (project / "<out> {put}/a/groups.tsv").read_text()
    assert "Nothing to be done" in command("sdaflow", "run", project / "study.yaml", "-d", project, "-n").text


def test_the_validation_workflow(here):
    write_study(here)
    simulation = {"signal": "dense", "designs": ["block5"], "n": [60], "p": [50], "models": [1], "methods": ["oracle"]}
    config = {
        "simulations": {"tiny": simulation | {"matrices": 2, "outcomes": 2}},
        "cohorts": {"mine": "matrix.tsv"},
        "planted": {
            "own": {"cohorts": ["mine"], "scenarios": ["six"], "methods": ["calibrated", "spearman_bh"], "outcomes": 3}
        },
    }
    Path("v.yaml").write_text(json.dumps(config))
    command("snakemake", "-s", ROOT / "workflow/validation.smk", "--configfile", "v.yaml", "-c", "1")
    tables = Path("results/validation/tables.md").read_text()
    assert "## tiny" in tables and "findings calibrated | probes spearman_bh |" in tables
    assert Path("results/validation/fdr_own.svg").exists()


def test_work_that_cannot_fit_is_refused_before_it_starts(here, monkeypatch):
    write_study(here)
    said = command("sdaflow", "run", "study.yaml", "--resources", "mem_mb=100", ok=False).stderr
    assert "Analysis 'a': 120 samples and 200 probes need about 0.3 GB" in said and "there are 0.1 GB" in said
    assert not Path("results/_logs/a/prefilter.log").exists()

    def warnings():
        sections = check.check_study(Study.read(Path("study.yaml"))).sections
        return [note.code for note in sections["Analysis 'a'"] if note.warning]

    assert warnings() == []
    monkeypatch.setattr(check, "machine_mb", lambda: 100)
    assert warnings() == ["too_large"]


def test_a_run_writes_the_panel_that_scores_one_sample_and_removes_it_when_it_is_turned_off(here):
    keys = {"outcome": "y", "groups": [], "self_check": False, "outcome_set": "lasso", "answers": []}
    write_study(here, analyses={"a": keys | {"panel": 3}})
    command("sdaflow", "run", "study.yaml")
    pd.read_csv("matrix.tsv", sep="\t", index_col=0)[["S7"]].to_csv("one.tsv", sep="\t")
    command("sdaflow", "score", "results/a/panel.json", "one.tsv", "--output", "scored.tsv")
    members, values = (
        pd.read_csv("results/a/panel.tsv", sep="\t", index_col=0),
        pd.read_csv("one.tsv", sep="\t", index_col=0),
    )
    by_hand = members["weight"] @ ((values.loc[members.index, "S7"] - members["centre"]) / members["scale"]).clip(-4, 4)
    assert set(members.index) == {"p0", "p50", "p100"}
    assert pd.read_csv("scored.tsv", sep="\t")["panel"].tolist() == pytest.approx([by_hand], abs=1e-5)
    write_study(here, analyses={"a": keys})
    command("sdaflow", "run", "study.yaml")
    assert not (here / "results/a/panel.json").exists()

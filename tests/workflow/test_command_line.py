import json
import os
import socket
from pathlib import Path

import pytest

from helpers import ROOT, command, write_study
from sdaflow import InputError, __version__
from sdaflow.config.study import Study
from sdaflow.runs.layout import Layout
from sdaflow.runs.locks import clear_dead_locks, register_owner
from sdaflow.storage.files import write_json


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


@pytest.mark.parametrize("owner", ["dead", "alive", "elsewhere", "unknown"])
def test_only_a_dead_runs_own_lock_is_cleared(here, owner):
    layout, locks = Layout(Path("out")), Path("locks")
    locks.mkdir()
    for number, folder in enumerate(("out", "another")):
        for kind in ("input", "output"):
            (locks / f"{number}.{kind}.lock").write_text(f"{folder}/a/probes.tsv\n")
    if owner != "unknown":
        record = register_owner(layout, os.getpid())
        change = {"dead": {"started": 0}, "alive": {}, "elsewhere": {"host": f"not-{socket.gethostname()}"}}[owner]
        record.write_text(json.dumps(json.loads(record.read_text()) | change))
    if owner in ("dead", "unknown"):
        clear_dead_locks(layout, locks)
    else:
        with pytest.raises(InputError, match="out"):
            clear_dead_locks(layout, locks)
    assert {path.name[0] for path in locks.iterdir()} == ({"1"} if owner == "dead" else {"0", "1"})


def test_a_plan_whose_shared_files_are_gone_is_made_again(here):
    layout = Layout(Path("out"))
    for name in ("whole", "broken"):
        write_json(layout.work / name / "plan.json", {"design": name, "probes": "1"})
        write_json(layout.shared / name / "design.h5ad", "")
    write_json(layout.shared / "whole/probes-1.npz", "")
    layout.forget_broken_plans()
    layout.sweep()
    assert [path.parent.name for path in layout.work.glob("*/plan.json")] == ["whole"]
    assert [path.name for path in layout.shared.iterdir()] == ["whole"]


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
    assert "## tiny" in tables and "| scenario | calibrated | spearman_bh |" in tables
    assert Path("results/validation/fdr_own.svg").exists()

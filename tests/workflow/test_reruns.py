"""One finished study, and what happens when something about it changes or breaks."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from helpers import command, planted_adata, write_study

LEAN = {"groups": [], "self_check": False}
ANALYSES = {"a": {"outcome": "y", **LEAN}, "b": {"outcome": "other", **LEAN}}


def study_in(folder, analyses=ANALYSES, **config):
    return write_study(folder, planted_adata(p=1700, n=60), analyses, **config)


def run(*arguments, **options):
    return command("sdaflow", "run", "study.yaml", *arguments, **options)


def rules_run():
    return sorted(
        re.findall(r"Finished jobid: \d+ \(Rule: (?!all)(\w+)", Path("results/_logs/snakemake.log").read_text())
    )


def planned():
    return set(re.findall(r"^(?:rule|checkpoint) (?!all)(\w+):", run("-n").text, re.MULTILINE))


def edit(analysis, **keys):
    config = json.loads(Path("study.yaml").read_text())
    config["analyses"][analysis] |= keys
    Path("study.yaml").write_text(json.dumps(config))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    study_in(folder)
    run("--cores", "2", cwd=folder)
    return folder


@pytest.fixture
def copy(finished, here):
    shutil.copytree(finished, here, dirs_exist_ok=True)
    return (finished / "results/a/probes.tsv").read_bytes()


def test_analyses_share_import_normalization_and_neighbourhoods(copy):
    once = ["fit_neighbourhoods", "import_cohort", "normalize", "write_index"]
    assert rules_run() == sorted(once + 2 * ["slice_outcome", "prefilter", "test_shard", "aggregate", "write_report"])
    assert planned() == set()


def test_a_changed_setting_reruns_only_what_depends_on_it(copy):
    edit("a", fdr=0.3)
    assert planned() == {"aggregate", "write_report", "write_index"}
    untouched = Path("results/b/report.html").stat().st_mtime_ns
    edit("a", slices=3)
    run()
    assert rules_run() == ["aggregate", "prefilter", "slice_outcome", "test_shard", "write_index", "write_report"]
    assert Path("results/b/report.html").stat().st_mtime_ns == untouched


def test_an_older_file_in_an_inputs_place_reruns_everything(copy):
    Path("sheet.csv").write_text(Path("sheet.csv").read_text().replace(",f", ",m"))
    os.utime("sheet.csv", (0, 0))
    assert {"import_cohort", "aggregate"} <= planned()


def test_another_version_reruns_everything(copy):
    upgraded = "import sdaflow; sdaflow.__version__ = '99'\n"
    Path("sitecustomize.py").write_text(upgraded)
    done = run("-n", env=os.environ | {"PYTHONPATH": str(Path.cwd())})
    assert "rule import_cohort:" in done.text


def test_a_truncated_shard_is_computed_again(copy):
    shard = Path("results/_work/a/probes/1-of-1.npz")
    shard.write_bytes(shard.read_bytes()[:5000])
    assert "damaged shard" in run().text
    assert Path("results/a/probes.tsv").read_bytes() == copy


def test_kill_at_any_stage_then_finish_with_other_cores_and_shards(finished, here):
    study_in(here, {"a": ANALYSES["a"]}, shards=3)
    log, shards = Path("results/_logs/snakemake.log"), {}
    for rule, finished_jobs in (
        ("import_cohort", 0),
        ("prefilter", 0),
        ("fit_neighbourhoods", 1),
        ("test_shard", 1),
        ("write_report", 0),
    ):
        log.unlink(missing_ok=True)
        arguments = [sys.executable, "-m", "sdaflow", "run", "study.yaml", "--cores", "1"]
        with subprocess.Popen(arguments, start_new_session=True, stderr=subprocess.DEVNULL) as process:
            while not log.exists() or len(re.findall(f"(?:rule|checkpoint) {rule}:", log.read_text())) <= finished_jobs:
                assert process.poll() is None, log.read_text()
                time.sleep(0.02)
            os.killpg(process.pid, signal.SIGSTOP)
            if rule == "prefilter":
                assert "already writing" in run(ok=False).text
            assert list(Path(".snakemake/locks").iterdir())
            os.killpg(process.pid, signal.SIGKILL)
        for done in re.findall(r"output: (.*-of-3\.npz)\n(?:.*\n)*?Finished", log.read_text()):
            shards.setdefault(done, Path(done).stat().st_mtime_ns)
    run("--cores", "1")
    assert len(shards) == 6 and shards == {path: Path(path).stat().st_mtime_ns for path in shards}
    assert Path("results/a/probes.tsv").read_bytes() == (finished / "results/a/probes.tsv").read_bytes()


@pytest.mark.skipif(
    not shutil.which("sbatch") or subprocess.call(["sinfo"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
    reason="needs a running Slurm",
)
def test_slurm_gives_the_same_table(finished, here):
    """pytest's --basetemp must be on a file system that the nodes share."""
    study_in(here, {"a": ANALYSES["a"]}, shards=2)
    run("--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "3")
    assert "SLURM jobid" in Path("results/_logs/snakemake.log").read_text()
    assert Path("results/a/probes.tsv").read_bytes() == (finished / "results/a/probes.tsv").read_bytes()

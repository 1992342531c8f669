"""One finished study, and what happens when something about it changes or breaks."""

import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from commands import Started, command
from helpers import ROOT, planted_adata, read_probes, write_study
from sdaflow.config.tables import TABLES

LEAN = {"groups": [], "answers": [], "self_check": False}
ANALYSES = {"a": {"outcome": "y", "self_check_runs": 4}, "b": {"outcome": "other", **LEAN}}
REPLICATION = {"second": {"expression": "second/matrix.tsv", "samples": "second/sheet.csv", "columns": {"y": "score"}}}
LAST_STEPS = {"replicate", "write_report", "write_index"}
NOT_ASKED_FOR = {"subgroups", "panel", "panel_sizes", "calibration"}
LOG = Path("results/_logs/snakemake.log")


def study_in(folder, analyses=ANALYSES, **config):
    second = planted_adata(p=1700, n=60, seed=1)
    second.obs = second.obs.rename(columns={"y": "score"}, index=lambda name: f"second_{name}")
    (folder / "second").mkdir()
    write_study(folder / "second", second)
    return write_study(folder, planted_adata(p=1700, n=60), analyses, replication=REPLICATION, **config)


def run(*arguments, **options):
    return command("sdaflow", "run", "study.yaml", *arguments, **options)


def snakemake(*arguments, **options):
    return command("snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "-c2", *arguments, **options)


def start(*arguments):
    return Started("sdaflow", "run", *arguments)


def rules_run():
    return sorted(re.findall(r"Finished jobid: \d+ \(Rule: (?!all)(\w+)", LOG.read_text()))


def planned(**options):
    return set(re.findall(r"^(?:rule|checkpoint) (?!all|default)(\w+):", snakemake("-n", **options).text, re.MULTILINE))


def edit(analysis=None, **keys):
    config = json.loads(Path("study.yaml").read_text())
    (config["analyses"][analysis] if analysis else config).update(keys)
    Path("study.yaml").write_text(json.dumps(config))


def tables(folder=Path()):
    return {path.name: path.read_bytes() for path in (folder / "results/a").glob("*.tsv")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    study_in(folder)
    run("--cores", "2", cwd=folder)
    return folder


@pytest.fixture
def copy(finished, here):
    """Without Snakemake's own record, so that only the output folder's can tell what has changed."""
    shutil.copytree(finished, here, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".snakemake"))


def test_analyses_share_import_normalization_and_neighbourhoods(copy, finished):
    for_both = [
        "slice_outcome",
        "prefilter",
        "fit_outcome_model",
        "test_shard",
        "aggregate",
        "write_tables",
        "replicate",
        "write_report",
    ]
    shared = ["import_cohort", "normalize", "import_replication", "normalize_replication", "fit_neighbourhoods"]
    groups = ["define_groups", "fit_neighbourhoods", "test_shard"]
    answers = ["self_check", "self_check", "find_signals", "find_programs", "predict"]
    assert rules_run() == sorted([*2 * for_both, *shared, *groups, *answers, "write_index"])
    assert set(tables()) == {f"{name}.tsv" for name in TABLES}
    empty = {name.removesuffix(".tsv") for name, table in tables().items() if table.count(b"\n") == 1}
    assert empty <= NOT_ASKED_FOR
    assert planned() == planned(cwd=finished) == set()


def test_the_modules_take_their_edges_from_the_neighbourhoods_pass(copy):
    (shard,) = Path("results/_work/_shared").glob("*/probes-*/*/1-of-1.npz")
    assert np.load(shard)["edges"].shape == (1700, 600)
    assert re.search(f"rule define_groups:\n +input: .*{shard}", LOG.read_text())
    edit("a", groups=[])
    assert "fit_neighbourhoods" not in planned()


def test_a_changed_setting_reruns_only_what_depends_on_it(copy):
    edit("b", fdr=0.3)
    before = Path("results/b/probes.tsv").read_bytes()
    assert planned() == {"aggregate", "write_tables", *LAST_STEPS}
    assert Path("results/b/probes.tsv").read_bytes() == before
    untouched = Path("results/a/report.html").stat().st_mtime_ns
    edit("b", outcome="y")
    run()
    assert set(rules_run()) == {
        "slice_outcome",
        "prefilter",
        "fit_outcome_model",
        "test_shard",
        "aggregate",
        "write_tables",
        *LAST_STEPS,
    }
    assert read_probes("results/b/probes.tsv").index[0] in ("p0", "p50", "p100")
    assert Path("results/a/report.html").stat().st_mtime_ns == untouched


def test_a_new_column_reruns_no_test_and_a_corrected_cell_only_those_that_use_it(copy, finished):
    tests = {"fit_neighbourhoods", "fit_outcome_model", "test_shard", "self_check", "find_signals", "find_programs"}
    sheet = pd.read_csv("sheet.csv", dtype=str)
    sheet.insert(1, "site", 30 * ["north", "south"])
    sheet.to_csv("sheet.csv", index=False)
    run()
    assert "aggregate" in rules_run() and not tests & set(rules_run()) and planned() == set()
    assert b"site" in tables()["other_columns.tsv"] and tables()["probes.tsv"] == tables(finished)["probes.tsv"]
    sheet.loc[0, "other"] = "9"
    sheet.to_csv("sheet.csv", index=False)
    run()
    assert [rule for rule in rules_run() if rule in tests] == ["fit_outcome_model", "test_shard"]
    assert Path("results/b/probes.tsv").read_bytes() != (finished / "results/b/probes.tsv").read_bytes()


def test_gene_sets_rerun_no_test(copy):
    edit(gene_sets="blood")
    assert planned() == {"aggregate", "write_tables", *LAST_STEPS}


def test_a_further_cohort_reruns_no_discovery(copy):
    edit(replication=REPLICATION | {"third": REPLICATION["second"]})
    run()
    assert set(rules_run()) == {"import_replication", "normalize_replication", *LAST_STEPS}
    scored, tested = (
        {line.split(b"\t")[0] for line in tables()[name].splitlines()[1:]} for name in ("scores.tsv", "replication.tsv")
    )
    assert scored == {b"first", b"second", b"third"}
    assert tested == {b"second"}  # one cohort given twice is one replication


def test_other_content_of_the_same_size_and_time_reruns_everything(copy):
    before = Path("sheet.csv").stat()
    Path("sheet.csv").write_text(Path("sheet.csv").read_text().replace(",f", ",m"))
    os.utime("sheet.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert {"import_cohort", "aggregate"} <= planned()


def test_another_version_reruns_everything(copy):
    Path("sitecustomize.py").write_text("import sdaflow; sdaflow.__version__ = '99'\n")
    search_path = os.pathsep.join([str(Path.cwd()), str(ROOT / "workflow/lib")])
    assert {"import_cohort", "aggregate"} <= planned(env=os.environ | {"PYTHONPATH": search_path})


def test_a_removed_analysis_leaves_the_index_and_keeps_its_folder(copy):
    edit(analyses={"a": ANALYSES["a"]})
    assert "b/report.html" in Path("results/index.html").read_text()
    assert f"{Path('results/b').resolve()} holds the results of an analysis that" in run().stdout
    assert rules_run() == ["write_index"] and "b/report.html" not in Path("results/index.html").read_text()
    assert Path("results/b/report.html").exists()


def test_without_the_intermediate_files_the_answer_is_still_told_and_still_checked(copy):
    shutil.rmtree("results/_work")
    assert "Report: " in run().stdout
    assert set(rules_run()) == {"write_report", "write_index"}
    edit("b", seed=2)
    assert "aggregate" in planned()


def test_plain_snakemake_makes_the_shared_files_again(copy):
    before = Path("results/b/probes.tsv").read_bytes()
    shutil.rmtree("results/_work/_shared")
    snakemake("--", "results/b/probes.tsv")
    assert list(Path("results/_work/_shared").iterdir()) and Path("results/b/probes.tsv").read_bytes() == before


def test_a_truncated_shard_is_computed_again(copy, finished):
    shard = Path("results/_work/a/probes/1-of-1.npz")
    shard.write_bytes(shard.read_bytes()[:5000])
    assert "damaged shard" in run().text
    assert tables() == tables(finished)


def test_of_two_configs_started_at_once_one_runs_and_one_is_refused(here):
    for outcome in ("y", "other"):
        write_study(here, analyses={"a": {"outcome": outcome, **LEAN}})
        Path("study.yaml").rename(f"{outcome}.yaml")
    runs = {outcome: start(f"{outcome}.yaml") for outcome in ("y", "other")}
    runs = {outcome: started.finish() for outcome, started in runs.items()}
    winner, loser = sorted(runs, key=lambda outcome: runs[outcome].returncode)
    assert [runs[winner].returncode, runs[loser].returncode] == [0, 1] and "already writing" in runs[loser].text
    assert json.loads(Path("results/_work/a/summary.json").read_text())["outcome"] == winner


def test_a_killed_job_points_to_memory(copy):
    edit("a", self_check_runs=10_000)
    edit(shards=1)
    started = start("study.yaml")
    started.wait_for(Path("results/_logs/a/self_check/1-of-1.running").exists)
    for child in psutil.Process(started.process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if any(file.path.endswith("self_check/1-of-1.log") for file in child.open_files()):
                child.kill()
    done = started.finish()
    assert done.returncode == 1 and "a/self_check/1-of-1 was killed, most likely for want of memory" in done.text


def test_ctrl_c_says_how_to_go_on(copy):
    edit("a", self_check_runs=10_000)
    edit(shards=1)
    started = start("study.yaml")
    started.wait_for(Path("results/_logs/a/self_check/1-of-1.running").exists)
    os.killpg(started.process.pid, signal.SIGINT)
    done = started.finish()
    assert done.returncode == 1 and "The same command takes it up" in done.text and "Traceback" not in done.text
    assert not list(Path("results/_work/_owners").iterdir())


def test_kill_at_any_stage_then_finish_with_other_cores_and_shards(finished, here):
    study_in(here, {"a": ANALYSES["a"]}, shards=3)
    shards = {}
    for rule, count in (
        ("import_cohort", 1),
        ("prefilter", 1),
        ("fit_neighbourhoods", 2),
        ("test_shard", 2),
        ("replicate", 1),
    ):
        LOG.unlink(missing_ok=True)

        def has_begun(rule=rule, count=count):
            return LOG.exists() and len(re.findall(f"(?:rule|checkpoint) {rule}:", LOG.read_text())) >= count

        started = start("study.yaml", "--cores", "1")
        started.wait_for(has_begun)
        os.killpg(started.process.pid, signal.SIGSTOP)
        try:
            if rule == "prefilter":
                assert "already writing" in snakemake(ok=False).text
            assert list(Path(".snakemake/locks").iterdir())
        finally:
            os.killpg(started.process.pid, signal.SIGKILL)
        started.finish()
        for done in re.findall(r"output: (.*-of-3\.npz)\n(?:.*\n)*?Finished", LOG.read_text()):
            shards.setdefault(done, Path(done).stat().st_mtime_ns)
    run("--cores", "1")
    assert len(shards) == 15 and shards == {path: Path(path).stat().st_mtime_ns for path in shards}
    assert tables() == tables(finished)


@pytest.mark.skipif(
    not shutil.which("sbatch") or subprocess.call(["sinfo"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
    reason="needs a running Slurm",
)
def test_slurm_gives_the_same_tables_in_few_jobs(finished, here):
    """pytest's --basetemp must be on a file system that the nodes share."""
    study_in(here, {"a": ANALYSES["a"]})
    run("--profile", "slurm", "--slurm-status-command", "squeue")
    assert 1 <= LOG.read_text().count("SLURM jobid") <= 5
    assert tables() == tables(finished) and planned() == set()

"""The toy study, through each way of starting the workflow."""

import os
import re
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import sdaflow
from commands import command
from helpers import ROOT, read_probes, write_study
from sdaflow.io.h5ad import read_adata, write_table

# The neighbourhoods and groups are planned only once the prefilter has seen the data.
TOY_JOBS = {
    "simulate_toy": 1,
    "import_cohort": 1,
    "normalize": 1,
    "import_replication": 1,
    "normalize_replication": 1,
    "slice_outcome": 3,
    "prefilter": 3,
    "fit_outcome_model": 1,
    "find_signals": 1,
    "find_programs": 2,
    "predict": 1,
    "test_shard": 6,
    "self_check": 4,
    "aggregate": 2,
    "write_tables": 2,
    "replicate": 2,
    "write_report": 2,
    "plan_scan": 1,
    "summarise_scan": 1,
    "write_scan_report": 1,
    "write_index": 1,
}


def jobs(done):
    counts = {name: int(count) for name, count in re.findall(r"^(\w+) +(\d+)$", done.text, re.MULTILINE)}
    return {name: count for name, count in counts.items() if name not in ("all", "default", "total", "sda_all")}


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_the_dry_run_counts_the_jobs(here, snakefile):
    assert jobs(command("snakemake", "-s", ROOT / snakefile, "-n")) == TOY_JOBS


SNAKEMAKE_ALONE = """
import sys

sys.modules.update(dict.fromkeys({absent!r}))
"""


def test_the_workflow_is_planned_with_snakemake_alone(here):
    """All else is for the jobs, which conda may bring."""
    snakemakes_own = {"jinja2", "jsonschema", "psutil", "pyyaml", "charset-normalizer", "snakemake"}
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    others = {re.match(r"[\w-]+", name)[0] for name in needed} - snakemakes_own
    absent = [*(name.replace("-", "_") for name in others), "sklearn"]
    Path("Snakefile").write_text(SNAKEMAKE_ALONE.format(absent=absent) + f"include: {str(ROOT / 'Snakefile')!r}\n")
    assert "threadpoolctl" in absent and jobs(command("snakemake", "-n", "all", env=os.environ)) == TOY_JOBS


def test_a_module_from_a_git_url_stops_with_the_lines_to_use(here):
    shutil.copytree(ROOT / "workflow", "repository/workflow", ignore=shutil.ignore_patterns("lib"))
    for words in ("init -q", "add .", "-c user.name=A -c user.email=a@example.org commit -qm A", "tag v1"):
        subprocess.run(["git", *words.split()], cwd="repository", check=True)
    source = f"gitfile({str(here / 'repository')!r}, path='workflow/Snakefile', tag='v1')"
    Path("Snakefile").write_text(f"module sda:\n    snakefile: {source}\n\nuse rule * from sda as sda_*\n")
    said = command("snakemake", "-n", ok=False).text
    assert "Traceback" not in said
    lines = said[said.index("import sdaflow") : said.index("Or clone")]
    Path("Snakefile").write_text('config["sdaflow"] = {}\n' + lines)
    assert jobs(command("snakemake", "-n", "sda_all")) == {f"sda_{rule}": count for rule, count in TOY_JOBS.items()}


PARENT = """
module sda:
    snakefile: {snakefile!r}
    config: {config!r}

use rule * from sda as sda_*

rule make_matrix:
    output: "made/matrix.tsv"
    shell: "cp matrix.tsv {{output}}"
"""


def test_use_as_a_module_on_a_matrix_that_the_parent_makes(here):
    lean = {"outcome": "y", "groups": [], "answers": [], "self_check": False}
    config = write_study(here, analyses={"a": lean}, expression="made/matrix.tsv")

    def snakemake(*arguments):
        Path("Snakefile").write_text(PARENT.format(snakefile=str(ROOT / "workflow/Snakefile"), config=config))
        return command("snakemake", "sda_all", "--cores", "2", *arguments)

    snakemake()
    assert set(read_probes("results/a/probes.tsv").index[:3]) == {"p0", "p50", "p100"}
    assert jobs(snakemake("-n")) == {}
    shutil.rmtree(".snakemake")
    lean["outcome"] = "other"
    config["replication"] = {"second": {"expression": "matrix.tsv"}}
    planned = jobs(snakemake("-n"))
    assert {"sda_slice_outcome", "sda_normalize_replication"} <= set(planned) and "sda_import_cohort" not in planned


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "the démo"
    return folder / "results", command("sdaflow", "demo", folder, "--cores", "2")


def test_the_demo_finds_the_planted_probes(demo):
    results, done = demo
    assert str(results / "calibrated/report.html") in done.stdout
    steps = [line.partition(" (")[0] for line in done.stderr.splitlines()]
    assert steps.count("calibrated: Run the self-check") == 1 and "shards done" not in done.stderr
    assert (results / "index.html").exists() and "Finished jobid" in (results / "_logs/snakemake.log").read_text()
    findings = pd.read_csv(results / "calibrated/findings.tsv", sep="\t").set_index("name")
    single = [f"LINEAR{number}" for number in range(1, 5)] + ["CURVED1", "CURVED2", "TRIPLE"]
    for name in single:
        assert re.search(rf"{name} acts .*: found as {findings['finding_id'][name]}\b", done.stdout)
    assert findings["level"]["TWIN1 or TWIN2"] == "signal"
    assert findings.index[findings["level"] == "program"].str.startswith("INFLAM").any()
    false = findings.index.str.startswith("GENE").sum()
    assert false <= 2 and f"calibrated found 9 of the 9. False findings: {false} of {len(findings)}" in done.stdout
    published = read_probes(results / "published/probes.tsv")
    assert published["tested"].sum() == 120 and (published["q_value"][~published["tested"]] == 1).all()
    assert "self-check finds too many false discoveries" in done.stdout.split("published:")[1]


@pytest.mark.parametrize("name", ["calibrated", "published"])
def test_python_gives_the_workflows_numbers(demo, name, tmp_path):
    stored = sdaflow.read_results(demo[0] / name / "results.h5ad")
    assert stored.adata.n_obs == 292
    table = sdaflow.sda(stored.adata, **stored.config["analyses"][name], answers=stored.settings["answers"])
    write_table(tmp_path / "probes.tsv", table.reset_index())
    table, written = read_probes(tmp_path / "probes.tsv"), read_probes(demo[0] / name / "probes.tsv")
    assert list(table) == list(written)
    pd.testing.assert_frame_equal(table.loc[:, "spearman_rho":], written.loc[:, "spearman_rho":], check_exact=True)


def test_the_toy_cohort_is_like_mmse(demo):
    score = read_adata(demo[0] / "calibrated/results.h5ad").obs["MMSCORE"]
    assert score.max() == 30 and 0.35 < (score == 30).mean() < 0.45


def test_snakemakes_own_report_has_captions(demo):
    command("sdaflow", "run", "config.yaml", "--report", "all.zip", cwd=demo[0].parent)
    with zipfile.ZipFile(demo[0].parent / "all.zip") as archive:
        assert "Every probe that passed normalization" in archive.read("all/report.html").decode()
        assert any(name.endswith("qq.svg") for name in archive.namelist())

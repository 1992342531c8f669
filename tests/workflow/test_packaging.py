import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import yaml

from commands import command
from helpers import ROOT, read_probes, write_study
from sdaflow import __version__
from sdaflow.config.schema import schema
from sdaflow.kernels import COMPILING, jit


def snapshot(*folders):
    return {path: path.stat().st_mtime_ns for folder in folders for path in [folder, *folder.rglob("*")]}


def test_a_read_only_wheel_runs_on_read_only_inputs_outside_the_checkout(here):
    command("hatchling", "build", "-t", "wheel", "-d", here, cwd=ROOT)
    site, inputs = here / "site", here / "inputs"
    with zipfile.ZipFile(next(here.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    inputs.mkdir()
    write_study(inputs, expression="inputs/matrix.tsv", samples="inputs/sheet.csv", output="out put")
    before = snapshot(site, inputs)
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    for path in before:
        path.chmod(0o555)
    try:
        command("sdaflow", "run", "inputs/study.yaml", "--cores", "1", env=environment)
    finally:
        for path in before:
            path.chmod(0o755)
    ask = [sys.executable, "-c", "from sdaflow.config.schema import WORKFLOW; print(WORKFLOW)"]
    assert subprocess.check_output(ask, env=environment, text=True).strip() == str(site / "sdaflow/bundled/workflow")
    assert read_probes("out put/a/probes.tsv")["selected"]["p0"]
    assert snapshot(site, inputs) == before  # which also holds root to it


def test_the_kernels_cache_falls_back_when_home_is_not_writable(here, monkeypatch):
    Path("a file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "a file"))
    monkeypatch.setattr(jit.tempfile, "tempdir", str(here))
    assert jit.cache_folder.__wrapped__("lasso").is_relative_to(here)


def test_the_kernels_cache_is_kept_apart_for_each_processor():
    ask = [sys.executable, "-c", "from sdaflow.kernels import COMPILING, jit; print(jit.cache_folder('lasso'))"]
    machines = [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": "+sse2"}]
    assert len({subprocess.check_output(ask, env=os.environ | machine) for machine in machines}) == 3


def test_the_kernels_cache_is_named_for_all_the_sources_that_they_use(here, monkeypatch):
    shutil.copytree(jit.PACKAGE, "package", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "PACKAGE", here / "package")
    monkeypatch.setattr(jit, "_sources", jit._sources.__wrapped__)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here))
    folders = {jit.cache_folder.__wrapped__("projection")}
    for name in ("common/arrays.py", "kernels/elementary.py", "kernels/linkage.py"):
        assert Path("package", name).exists()
        with Path("package", name).open("a") as source:
            source.write("# changed\n")
        folders.add(jit.cache_folder.__wrapped__("projection"))
    assert len(folders) == 3  # it does not use the last


def test_of_two_jobs_that_need_a_new_kernel_one_compiles_it_and_says_so(here):
    use = "from sdaflow.kernels.ranking import doubled_ranks, np; doubled_ranks(np.ones((1, 1)), np.zeros((1, 1), int))"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(here)}, "stderr": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen([sys.executable, "-c", use], **options) for _ in range(2)]
    assert sorted(job.communicate()[1].strip() for job in jobs) == ["", COMPILING]


def test_the_conda_environment_matches_pyproject():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *listed, from_pypi = yaml.safe_load((ROOT / "envs/sdaflow.yaml").read_text())["dependencies"]
    assert from_pypi == {"pip": needed["optional-dependencies"]["blood"]}
    outside_the_rules = ("snakemake", "typer", "rich")
    expected = {name for name in needed["dependencies"] if not name.startswith(outside_the_rules)}
    assert {name.replace(" ", "") for name in listed} == {
        *expected,
        "pip",
        *needed["optional-dependencies"]["formats"],
        f"python{needed['requires-python']}",
    }


def test_the_citation_file_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


def keys_of(rules, path=""):
    for name, inner in rules.get("properties", {}).items():
        yield path + name
        yield from keys_of(inner, f"{path}{name}.")


def test_the_config_manual_lists_exactly_the_schemas_keys():
    per_analysis, per_scan = (schema()["properties"][key]["additionalProperties"] for key in ("analyses", "scans"))
    tables = [part for part in (ROOT / "config/README.md").read_text().split("\n\n") if part.startswith("| Key |")]
    rows = re.findall(r"^\| (`[^|]+)\|", "\n".join(tables), re.MULTILINE)
    assert {key for row in rows for key in re.findall("`(.+?)`", row)} == {
        *keys_of(schema()),
        *keys_of(per_analysis),
        *keys_of(per_scan),
    }


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "config/README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_command_line_and_the_shards_start_light():
    for module, heavy in (("cli.main", "numpy"), ("runtime.shard_files", "pandas")):
        check = f"import sys, sdaflow.{module}; sys.exit('{heavy}' in sys.modules)"
        assert subprocess.call([sys.executable, "-c", check]) == 0, module

"""What was written against a release keeps working. Each study_* holds a made-up study as its release wrote it."""

import inspect
import lzma
import re
import runpy
import shutil
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path

import h5py
import pandas as pd
import pytest
import typer
import yaml
from anndata import AnnData

import sdaflow
from commands import command
from helpers import ROOT, read_probes
from sdaflow.cli.main import app
from sdaflow.config.schema import schema
from sdaflow.io.h5ad import write_table

HERE = Path(__file__).parent
ANALYSES = {"0.1.0": ["score", "paper"], "0.2.0": ["score", "survival", "type"], "0.3.0": ["score", "pooled"]}
TABLES = ["probes", "groups", "signals", "programs", "prediction", "signature", "replication"]
TABLES += ["findings", "effects", "scores", "other_columns", "outcomes", "genes"]
STORED = [(release, analysis) for release, analyses in ANALYSES.items() for analysis in analyses]


def study_of(release):
    return HERE / f"study_{release.replace('.', '_')}"


def interface_of(release):
    return yaml.safe_load((HERE / f"interface_{release.replace('.', '_')}.yaml").read_text())


@pytest.fixture(params=ANALYSES)
def promised(request):
    return interface_of(request.param)


def unpacked_results(release, analysis, folder):
    path = folder / f"{analysis}.h5ad"
    path.write_bytes(lzma.decompress((study_of(release) / analysis / "results.h5ad.xz").read_bytes()))
    return path


def stored_tables(release, analysis):
    return [path for name in TABLES if (path := study_of(release) / analysis / f"{name}.tsv").exists()]


def header(path):
    return path.read_text().splitlines()[0].split("\t")


def slots(path):
    with h5py.File(path) as store:
        return {f"{group}/{name}" for group in ("obs", "var", "obsm", "varm", "uns") for name in store[group]}


def config_keys(rules, path=""):
    yield from (f"{path[:-1]}={choice}" for choice in rules.get("enum", []))
    for name, inner in rules.get("properties", {}).items():
        yield path + name
        yield from config_keys(inner, f"{path}{name}.")
    if isinstance(rules.get("additionalProperties"), dict):
        yield from config_keys(rules["additionalProperties"], f"{path}*.")


def assert_same_numbers(table, stored):
    """To the precision that another processor leaves."""
    before = pd.read_csv(stored, sep="\t")
    write_table("now.tsv", table[list(before)])
    now = pd.read_csv("now.tsv", sep="\t")
    pd.testing.assert_frame_equal(now, before, rtol=1e-3, atol=1e-5)


def assert_holds_its_tables(results, release, analysis):
    assert stored_tables(release, analysis)
    for stored in stored_tables(release, analysis):
        write_table(stored.name, results.table(stored.stem)[header(stored)])
        assert Path(stored.name).read_text() == stored.read_text()


def test_public_names(promised):
    assert set(promised["names"]) <= set(sdaflow.__all__)
    assert all(getattr(sdaflow, name) for name in promised["names"])
    assert issubclass(sdaflow.InputError, ValueError) and sdaflow.InputError("a", "b").problems == ("a", "b")


def test_arguments_keep_their_places_and_defaults(promised):
    for name, positional in promised["positional"].items():
        parameters = inspect.signature(attrgetter(name)(sdaflow)).parameters
        places = [key for key, it in parameters.items() if it.kind == it.POSITIONAL_OR_KEYWORD]
        assert places[: len(positional)] == positional
        defaults = promised["defaults"].get(name, {})
        assert {key: parameters[key].default for key in defaults} == defaults
        required = {key for key, it in parameters.items() if it.default is it.empty and it.kind != it.VAR_KEYWORD}
        assert required <= set(positional)


def test_commands_and_flags(promised):
    group = typer.main.get_command(app)
    assert "--version" in [flag for parameter in group.params for flag in parameter.opts]
    for name, flags in promised["commands"].items():
        assert set(flags) <= {flag for parameter in group.commands[name].params for flag in parameter.opts}


def test_config_keys_and_their_choices(promised):
    assert set(promised["keys"]) <= set(config_keys(schema()))


def test_rule_names(here):
    listed = command("snakemake", "-s", ROOT / "workflow/Snakefile", "--list-rules").text
    for release in ANALYSES:
        assert set(interface_of(release)["rules"]) <= {line.split()[0] for line in listed.splitlines() if line.strip()}


@pytest.mark.parametrize(("release", "analysis"), STORED)
def test_its_results_open_whole(release, analysis, here):
    results, promised = sdaflow.read_results(unpacked_results(release, analysis, here)), interface_of(release)
    assert all(getattr(results, name) is not None for name in promised["results"])
    assert_holds_its_tables(results, release, analysis)
    shapes = {"0.1.0": ((72, 40), 2), "0.2.0": ((96, 48), 4), "0.3.0": ((130 if analysis == "pooled" else 80, 40), 4)}
    shape, files = shapes[release]
    assert results.adata.shape == shape and results.versions["sdaflow"] == release
    assert analysis in results.config["analyses"] and len(results.checksums) == files
    assert results.account[0].text and bool(results.self_check) == (analysis == "score")
    assert all(hasattr(results.account[0], name) for name in promised.get("note", []))


def test_its_scan_opens_whole(here):
    scan = sdaflow.read_results(unpacked_results("0.3.0", "many", here))
    assert all(hasattr(scan, name) for name in interface_of("0.3.0")["scan_results"])
    assert_holds_its_tables(scan, "0.3.0", "many")
    assert scan.level == pytest.approx(0.075) and scan.keys_for("ill") == {"outcome": "ill", "covariates": ["age"]}


@pytest.mark.parametrize(
    "arguments",
    [
        "answer_levels chance 1 matrix.tsv",
        "confounding unrelated 1 matrix.tsv samples.csv score",
        "scans matrix.tsv samples.csv *o*e --within site --outcomes 2 --rounds 2 --part 70 30",
        "strata_studies pool 1 matrix.tsv noise",
    ],
)
def test_validation_commands_print_a_table(arguments, monkeypatch, capsys):
    module, *rest = arguments.split()
    monkeypatch.chdir(study_of("0.3.0"))
    monkeypatch.setattr("sys.argv", [module, *rest])
    runpy.run_path(find_spec(f"sdaflow.validation.{module}").origin, run_name="__main__")
    assert re.search(r"\t[01]\.\d+", capsys.readouterr().out.splitlines()[-1])


def test_its_results_can_be_analysed_again(here):
    old = sdaflow.read_results(unpacked_results("0.1.0", "score", here))
    table = sdaflow.sda(old.adata, **old.config["analyses"]["score"])
    assert set(table.index[:3]) == {"p0", "p12", "p24"}


@pytest.mark.parametrize(("release", "analysis"), STORED[2:])
def test_its_predictors_and_discoveries_give_the_same_numbers_in_a_new_cohort(release, analysis, here):
    """third_*.tsv are what `replicate` of that release gave. The cohort lacks two probes."""
    study = study_of(release)
    table = pd.read_csv(study / "third.csv", index_col=0)
    third = AnnData(table.filter(regex=r"^p\d").astype("float32"), obs=table.filter(regex=r"^(?!p\d)"))
    results = sdaflow.replicate(sdaflow.read_results(unpacked_results(release, analysis, here)), third, "third")
    for name in ("prediction", "replication", *(["scores"] if release > "0.2.0" else [])):
        assert_same_numbers(getattr(results, name).query("cohort == 'third'"), study / analysis / f"third_{name}.tsv")


@pytest.mark.parametrize(
    ("release", "planted"), [("0.1.0", ["p0", "p12", "p24"]), ("0.2.0", ["p0", "p16"]), ("0.3.0", ["p0", "p16"])]
)
def test_its_config_runs_and_new_columns_come_last(release, planted, here):
    study = study_of(release)
    for path in study.glob("*.*"):
        shutil.copy(path, here)
    command("sdaflow", "run", "config.yaml", "--cores", "2")
    assert (here / "results/index.html").exists()
    if release == "0.3.0":
        for stored in stored_tables(release, "many"):
            assert header(here / "results/many" / stored.name)[: len(header(stored))] == header(stored)
        command("sdaflow", "run", "pool.yaml", "--cores", "2")
    for analysis in ANALYSES[release]:
        folder = here / "results" / analysis
        for stored in stored_tables(release, analysis):
            assert header(folder / stored.name)[: len(header(stored))] == header(stored)
        assert slots(unpacked_results(release, analysis, here)) <= slots(folder / "results.h5ad")
        assert (folder / "report.html").exists() and list(folder.glob("figures/*.svg"))
    before, now = read_probes(study / "score/probes.tsv"), read_probes("results/score/probes.tsv")
    assert now["selected"][planted].all()
    pd.testing.assert_series_equal(now["spearman_rho"][before.index], before["spearman_rho"], atol=1e-6)

"""What was written against release 0.1.0 keeps working. study_0_1_0 holds a made-up study as that release wrote it."""

import inspect
import lzma
import shutil
from operator import attrgetter
from pathlib import Path

import h5py
import pandas as pd
import pytest
import typer
import yaml

import sdaflow
from helpers import ROOT, command, read_probes
from sdaflow.cli.main import app
from sdaflow.config.schema import schema
from sdaflow.storage.tables import write_table

STUDY = Path(__file__).with_name("study_0_1_0")
PROMISED = yaml.safe_load(Path(__file__).with_name("interface_0_1_0.yaml").read_text())
ANALYSES = ["score", "paper"]


def unpacked_results(analysis, folder):
    path = folder / f"{analysis}.h5ad"
    path.write_bytes(lzma.decompress((STUDY / analysis / "results.h5ad.xz").read_bytes()))
    return path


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


def test_public_names():
    assert set(PROMISED["names"]) <= set(sdaflow.__all__)
    assert all(getattr(sdaflow, name) for name in PROMISED["names"])
    assert issubclass(sdaflow.InputError, ValueError) and sdaflow.InputError("a", "b").problems == ("a", "b")


@pytest.mark.parametrize("name", PROMISED["positional"])
def test_arguments_keep_their_places_and_defaults(name):
    parameters = inspect.signature(attrgetter(name)(sdaflow)).parameters
    positional, defaults = PROMISED["positional"][name], PROMISED["defaults"].get(name, {})
    assert [key for key, it in parameters.items() if it.kind == it.POSITIONAL_OR_KEYWORD][
        : len(positional)
    ] == positional
    assert {key: parameters[key].default for key in defaults} == defaults
    required = {key for key, it in parameters.items() if it.default is it.empty and it.kind != it.VAR_KEYWORD}
    assert required <= set(positional)


def test_commands_and_flags():
    group = typer.main.get_command(app)
    assert "--version" in [flag for parameter in group.params for flag in parameter.opts]
    for name, flags in PROMISED["commands"].items():
        assert set(flags) <= {flag for parameter in group.commands[name].params for flag in parameter.opts}


def test_config_keys_and_their_choices():
    assert set(PROMISED["keys"]) <= set(config_keys(schema()))


def test_rule_names(here):
    listed = command("snakemake", "-s", ROOT / "workflow/Snakefile", "--list-rules").text
    assert set(PROMISED["rules"]) <= {line.split()[0] for line in listed.splitlines() if line.strip()}


@pytest.mark.parametrize("analysis", ANALYSES)
def test_its_results_open_whole(analysis, here):
    results = sdaflow.read_results(unpacked_results(analysis, here))
    assert all(getattr(results, name) is not None for name in PROMISED["results"])
    for name, table in (("probes.tsv", results.probes.reset_index()), ("groups.tsv", results.groups)):
        write_table(name, table[header(STUDY / analysis / name)])
        assert Path(name).read_text() == (STUDY / analysis / name).read_text()
    assert results.adata.shape == (72, 40) and results.versions["sdaflow"] == "0.1.0"
    assert analysis in results.config["analyses"] and len(results.checksums) == 2
    assert results.account[0].text and bool(results.self_check) == (analysis == "score")


def test_its_results_can_be_analysed_again(here):
    old = sdaflow.read_results(unpacked_results("score", here))
    table = sdaflow.sda(old.adata, **old.config["analyses"]["score"])
    assert set(table.index[:3]) == {"p0", "p12", "p24"}


def test_its_config_runs_and_new_columns_come_last(here):
    for name in ("config.yaml", "matrix.tsv", "samples.csv"):
        shutil.copy(STUDY / name, here)
    command("sdaflow", "run", "config.yaml", "--cores", "2")
    assert (here / "results/index.html").exists()
    for analysis in ANALYSES:
        folder = here / "results" / analysis
        for name in ("probes.tsv", "groups.tsv"):
            promised = header(STUDY / analysis / name)
            assert header(folder / name)[: len(promised)] == promised
        assert slots(unpacked_results(analysis, here)) <= slots(folder / "results.h5ad")
        assert (folder / "report.html").exists() and list(folder.glob("figures/*.svg"))
    before, now = read_probes(STUDY / "score/probes.tsv"), read_probes("results/score/probes.tsv")
    assert now["selected"][["p0", "p12", "p24"]].all()
    pd.testing.assert_series_equal(now["spearman_rho"][before.index], before["spearman_rho"], atol=1e-6)

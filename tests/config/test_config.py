from pathlib import Path

import pytest
import yaml

from helpers import ROOT, write
from sdaflow import InputError
from sdaflow.config.study import Study, study_given
from sdaflow.validation.plans import plan_validation

START = "expression: m\nanalyses:\n  a:\n"
TRAPS = START + "    outcome: 0012\n    covariates: no\n    fdr: 1e-5\n    self_check: no\n    subset: {on: [010]}\n"


def read(text, encoding="utf-8"):
    return Study.read(Path(write("c.yaml", text, encoding)))


@pytest.mark.parametrize("through_snakemake", [False, True])
def test_values_stay_as_typed(here, through_snakemake):
    study = read(TRAPS)
    if through_snakemake:
        write("m", "")
        study = study_given(yaml.safe_load(TRAPS) | {"output": "elsewhere"}, ["c.yaml"])
        assert study.output == Path("elsewhere")
    analysis = study.analyses["a"]
    assert (analysis.question.outcome, analysis.question.covariates) == ("0012", ["no"])
    assert (analysis.fdr, analysis.self_check_runs, analysis.question.subset) == ([1e-5], 0, {"on": ["010"]})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(here, encoding):
    assert read(START + "    outcome: âge\r\n", encoding).analyses["a"].question.outcome == "âge"


def test_published_sets_the_papers_defaults(here):
    default, published = (
        read(f"{START}    outcome: y\n{more}").analyses["a"] for more in ("", "    method: Published")
    )
    assert (default.procedure.statistic, default.preparation.screen, default.fdr) == ("omnibus", None, [0.1, 0.2])
    assert (published.procedure.statistic, published.preparation.screen, published.groups) == ("cvm", 2000, [])
    assert published.estimator.candidates(292, 49_386) == 51


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("covariats: [a]", "unknown key `covariats` under `analyses.a`. Did you mean 'covariates'"),
        ("statistic: cmv", "Did you mean 'cvm'"),
        ("fdr: 10", "must be below 1"),
        ("fdr: nan", "must be a number"),
        ("screen: some", "takes a number or all"),
        ("slices: 2.5", "must be a whole number or a list"),
        ("outcome: z", "line 5: 'outcome' is given twice"),
        ("feature_statistic: difference", "does not apply to `method: calibrated`"),
        ("seed: [1", "not valid YAML"),
    ],
)
def test_faults(here, line, message):
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        read(f"{START}    outcome: y\n    {line}\n")


@pytest.mark.parametrize("name", ["../up", "a/b", "_work", "{x}", "index.html"])
def test_an_analysis_cannot_be_named_out_of_its_folder(name):
    with pytest.raises(InputError):
        Study.of({"expression": "m", "analyses": {name: {"outcome": "y"}}})


def test_all_faults_are_told_at_once(here):
    with pytest.raises(InputError) as caught:
        read("expresion: m\nanalyses:\n  a:\n    seed: -1\n")
    assert len(caught.value.problems) == 4


def test_the_toy_study_is_loaded_only_without_a_config(here):
    assert list(study_given({}, []).analyses) == ["calibrated", "published"]
    assert list(study_given({"expression": write("m", ""), "analyses": {"a": {"outcome": "y"}}}, []).analyses) == ["a"]


def test_the_shipped_configs_are_valid():
    assert all(Study.read(path).analyses for path in (ROOT / "config").glob("*.yaml"))
    for path in (ROOT / "config/validation").glob("*.yaml"):
        plan = plan_validation(yaml.safe_load(path.read_text()))
        assert plan.simulations or plan.plantings

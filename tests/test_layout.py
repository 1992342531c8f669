"""The package's layers, and the names that lead from a rule to its code."""

import ast
import re
from pathlib import Path

import pytest

WORKFLOW = Path(__file__).parents[1] / "workflow"
PACKAGE = WORKFLOW / "lib/sdaflow"
# From the bottom up. A layer may import itself and those before it.
LAYERS = [
    "errors",
    "common",
    "kernels",
    "config",
    "stats",
    "outcomes",
    "io",
    "cohort",
    "results",
    "pipeline",
    "runtime",
    "demo",
    "report",
    "api",
    "validation",
    "selector",
    "cli",
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_and_top_module_is_a_layer():
    names = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert names == {*LAYERS, "__init__", "__main__"}
    public = {"__init__", "__main__", "api", "selector", "errors", "demo"}
    assert {path.stem for path in PACKAGE.glob("*.py")} == public


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    above = [f"sdaflow.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :]]
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        # Prediction and replication ask the outcome for its scores and measures.
        above = [name for name in above if name != "sdaflow.outcomes." or layer != "stats"]
        forbidden = (*above, *(["snakemake"] if path.stem != "snakemake_internals" else []))
        assert not [name for name in imports_of(path) if f"{name}.".startswith(forbidden)], path


def test_the_rules_use_only_what_snakemake_documents_of_its_workflow():
    for path in [WORKFLOW / "Snakefile", *WORKFLOW.rglob("*.smk")]:
        used = set(re.findall(r"\bworkflow\.(?!rst)(\w+)", path.read_text()))
        assert used <= {"configfiles", "current_basedir", "source_path"}, path


def test_a_rule_and_its_script_share_a_name():
    rules = "".join(path.read_text() for path in (WORKFLOW / "rules").glob("*.smk"))
    scripts = re.findall(
        r'^(?:rule|checkpoint) (\w+):.*?script:\s+"../scripts/(\w+).py"', rules, re.MULTILINE | re.DOTALL
    )
    assert len(scripts) > 15 and all(rule == script for rule, script in scripts)


def test_every_note_has_a_code():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Note" and path.stem != "notes":
                assert "code" in [keyword.arg for keyword in node.keywords], f"{path}:{node.lineno}"

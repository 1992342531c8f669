"""Compiling ahead of the jobs."""

import json
import subprocess
import sys

import psutil
import pytest

from helpers import ROOT
from sdaflow.cli.compiling import Rehearsals, parts_needed
from sdaflow.cli.rehearsal import PARTS
from sdaflow.cli.runner import Arguments
from sdaflow.config.analysis import Analysis

DEFAULT, PUBLISHED = (Analysis.of({"outcome": "y", "method": method}) for method in ("calibrated", "published"))
# Prints the kernels that real analyses need in a form that the rehearsals did not compile.
UNREHEARSED = """
import json, sys
import sdaflow
from helpers import planted_adata
from sdaflow.cli.rehearsal import PARTS, rehearse

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("sdaflow.kernels.")]
    kernels = {it for module in modules for it in vars(module).values() if hasattr(it, "py_func")}
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

rehearse(PARTS)
rehearsed = compiled()
for method in ("calibrated", "published"):
    sdaflow.analyse(planted_adata(), "y", method=method)
print(json.dumps([len(rehearsed), sorted(name for name, _ in compiled() - rehearsed)]))
"""


def test_the_rehearsals_compile_what_an_analysis_uses():
    rehearsed, others = json.loads(subprocess.check_output([sys.executable, "-c", UNREHEARSED], cwd=ROOT / "tests"))
    assert rehearsed > 10 and not others


def test_only_what_a_study_needs_is_rehearsed():
    lean = Analysis.of({"outcome": "y", "groups": [], "answers": [], "outcome_set": "lasso"})
    assert parts_needed([lean]) == ["calibrated"] and parts_needed([PUBLISHED]) == ["published"]
    assert parts_needed([PUBLISHED, DEFAULT]) == list(PARTS)


@pytest.mark.parametrize(
    ("words", "cores", "expected"),
    [([], "1", 1), ([], "99", 99), (["--profile", "slurm"], "99", 0), (["--executor=slurm", "-j", "9"], None, 0)],
)
def test_a_cluster_has_no_local_cores_to_spare(words, cores, expected):
    assert Arguments.of(words, cores).local_cores == expected


@pytest.mark.parametrize(("spare", "expected"), [(-1, 0), (0, 0), (2, 2), (64, 3)])
def test_rehearsals_start_once_and_end_with_the_run(spare, expected):
    before = set(psutil.Process().children())
    rehearsals = Rehearsals([sys.executable, "-c", "import time; time.sleep(600)"], [DEFAULT], spare)
    rehearsals.start()
    rehearsals.start()
    started = set(psutil.Process().children()) - before
    rehearsals.close()
    assert len(started) == expected and not any(process.is_running() for process in started)

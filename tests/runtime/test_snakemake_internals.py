"""What happens once Snakemake's internals have changed, and what the display learns from them."""

import json
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from commands import command
from helpers import ROOT, write_study
from sdaflow import InputError
from sdaflow.cli.terminal import RunState
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.io.files import write_text
from sdaflow.runtime.layout import Layout
from sdaflow.runtime.records import Records
from sdaflow.runtime.snakemake_internals import EVENT_MARK, EVENTS_WANTED, Workflow

OUTCOME = "results/_work/a/outcome.h5ad"
ANOTHER_SNAKEMAKE = """
import sys

if {"sdaflow", "snakemake"} & set(sys.orig_argv):
    import snakemake.cli
    from snakemake.dag import DAG
    from snakemake.script import PythonScript

    execute_script, make_dag = PythonScript.execute_script, DAG.__init__

    def with_other_arguments(self, path, **options):
        print("started afresh", flush=True)
        execute_script(self, path, **options)

    def with_fixed_forcefiles(self, *arguments, **options):
        make_dag(self, *arguments, **options)
        self.forcefiles = frozenset(self.forcefiles)

    PythonScript.execute_script, DAG.__init__ = with_other_arguments, with_fixed_forcefiles
"""


def test_with_other_internals_jobs_start_afresh_and_nothing_is_stale(here):
    lean = {"groups": [], "answers": [], "self_check": False}
    write_study(here, analyses={"a": {"outcome": "other", **lean}})
    run = "sdaflow", "run", "study.yaml", "--until", "slice_outcome"
    command(*run)
    assert SlicedOutcome.read(OUTCOME).outcome.title == "other"
    write_text("site/sitecustomize.py", ANOTHER_SNAKEMAKE)
    changed = {"env": os.environ | {"PYTHONPATH": os.pathsep.join([str(here / "site"), str(ROOT / "workflow/lib")])}}
    shutil.rmtree(".snakemake")  # so that only the output folder's records can tell
    Path("study.yaml").write_text(Path("study.yaml").read_text().replace('"other"', '"y"'))

    plain = command("snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "-c1", ok=False, **changed)
    assert "Add --forceall" in plain.text and "Traceback" not in plain.text
    assert "all computed again" in command(*run, **changed).stderr
    assert SlicedOutcome.read(OUTCOME).outcome.title == "y"
    log = Path("results/_logs/snakemake.log").read_text()
    assert log.count("started afresh") == log.count("Finished jobid") == 3


@pytest.mark.parametrize("workflow", [object(), SimpleNamespace(rules=[])])
def test_rules_that_cannot_be_watched_are_reported(workflow):
    internals, changes = Workflow(workflow), []
    if isinstance(workflow, SimpleNamespace):
        workflow.rules = [SimpleNamespace(script="a rule without set_params")]
    internals.watch(lambda *_: False, {}, {}, changes.append)
    assert len(changes) == 1


def test_without_records_earlier_results_must_all_be_made_again(here):
    records = Records(Layout(Path("out")))
    records.do_without(["-c1"])
    write_text("out/a/results.h5ad", "")
    write_text("out/_records/a/results.h5ad.json", "")
    with pytest.raises(InputError, match="--forceall"):
        records.do_without(["-c1"])
    for harmless in (["--target-jobs", "normalize:"], ["-F", "-n"]):
        records.do_without(harmless)
        assert Path("out/_records").exists()
    records.do_without(["-F"])
    assert not Path("out/_records").exists()


NEW_RULES = '''
from sdaflow.runtime.snakemake_internals import Workflow

rule all:
    input: "drugs.page", "doses.page"

rule read:
    output: touch("read")

rule scan:
    """Scan the outcomes, one by one."""
    input: "read"
    output: touch("{scan}.{part}.tests")
    resources: effort=7

rule page:
    input: "{scan}.1-of-2.tests", "{scan}.2-of-2.tests"
    output: touch("{scan}.page")

Workflow(workflow).print_events(logger)
'''


def test_the_display_follows_rules_that_it_has_never_heard_of(here):
    Path("Snakefile").write_text(NEW_RULES)
    done = command("snakemake", "-c2", env=os.environ | {EVENTS_WANTED: "1"})
    state, shown = RunState(), set()
    for event in done.stdout.split(EVENT_MARK)[1:]:
        if (job := state.read(json.loads(event))) and job.rows:
            shown.add((job.label, job.effort, *job.rows))
    own = {(label, effort, row) for label, effort in (("Scan the outcomes", 7), ("Page", 2)) for row in state.rows}
    assert shown == {("Read", 2, "doses", "drugs"), *own}
    assert {name: row.share for name, row in state.rows.items()} == {"doses": 1, "drugs": 1}


@pytest.mark.parametrize("own", [[], ["--max-jobs-per-timespan", "50/1s"]])
def test_local_jobs_are_rate_limited_only_on_request(here, own):
    write_study(here)
    command("sdaflow", "run", "study.yaml", "--verbose", *own, "--until", "import_cohort")
    log = Path("results/_logs/snakemake.log").read_text()
    assert re.findall(r"Submitting maximum (\d+)", log) == ["50"] * bool(own)

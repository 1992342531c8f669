import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from sdaflow import InputError
from sdaflow.runtime.layout import Layout, forget_other_machines, register_owner, take_lock
from sdaflow.runtime.snakemake_internals import clear_locks

LAYOUT = Layout(Path("out"))
CONTENDER = """
import sys
from pathlib import Path
from sdaflow.runtime.layout import InputError, Layout, take_lock
print("ready", flush=True)
sys.stdin.readline()
try:
    take_lock(Layout(Path("out")))
    print("won", flush=True)
except InputError:
    print("lost", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def owner(here):
    """The record of another process, which is alive."""
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        yield register_owner(LAYOUT, process.pid)


def change(record, **fields):
    record.write_text(json.dumps(json.loads(record.read_text()) | fields))


def test_a_live_run_keeps_others_out(owner):
    with pytest.raises(InputError, match="already writing to out"):
        take_lock(LAYOUT)
    assert list(owner.parent.iterdir()) == [owner]


def test_a_reused_process_id_holds_no_lock(owner):
    change(owner, started=0)
    assert [take_lock(LAYOUT)] == list(owner.parent.iterdir())


def test_a_copy_of_a_locked_folder_is_free(owner):
    shutil.copytree("out", "copy")
    assert json.loads(take_lock(Layout(Path("copy"))).read_text())["pid"] == os.getpid()


def test_another_machines_lock_is_cleared_only_when_asked(owner):
    change(owner, host=f"not-{socket.gethostname()}")
    with pytest.raises(InputError, match="--unlock"):
        take_lock(LAYOUT)
    forget_other_machines(LAYOUT)
    assert take_lock(LAYOUT).exists()


def test_of_runs_that_start_together_exactly_one_wins(here):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    contenders = [subprocess.Popen([sys.executable, "-c", CONTENDER], **pipes) for _ in range(3)]
    assert [each.stdout.readline() for each in contenders] == 3 * ["ready\n"]
    for each in contenders:
        each.stdin.write("go\n")
    answers = sorted(each.stdout.readline().strip() for each in contenders)
    for each in contenders:
        each.communicate()
    assert answers == ["lost", "lost", "won"]


def test_only_snakemakes_locks_on_this_output_are_cleared(here):
    locks = Path(".snakemake/locks")
    locks.mkdir(parents=True)
    for number, folder in enumerate(("out", "another")):
        for kind in ("input", "output"):
            (locks / f"{number}.{kind}.lock").write_text(f"{folder}/a/probes.tsv\n")
    clear_locks(LAYOUT.holds)
    assert sorted(path.name for path in locks.iterdir()) == ["1.input.lock", "1.output.lock"]

"""Two steps, from the user's file through an intermediate one to a result."""

import os
import shutil
from pathlib import Path

import pytest

from sdaflow.io.files import write_json, write_text
from sdaflow.runtime.layout import Layout
from sdaflow.runtime.records import Records

RECORDS = Records(Layout(Path("out")))
MIDDLE, SIDE, RESULT = Path("out/_work/middle"), Path("out/_work/_shared/side"), Path("out/a/result")
FIRST, SECOND = {"scale": ("log", 2)}, {"outcome": "y"}


def first_step(settings=FIRST):
    write_text(MIDDLE, "middle")
    write_text(SIDE, "side")
    RECORDS.write([MIDDLE], RECORDS.recipe(settings, ["input"]), [SIDE])


def outdated():
    return RECORDS.outdated([MIDDLE], FIRST), RECORDS.outdated([RESULT], SECOND)


@pytest.fixture(autouse=True)
def finished(here):
    write_text("input", "one")
    first_step()
    write_text(RESULT, "result")
    RECORDS.write([RESULT], RECORDS.recipe(SECOND, [MIDDLE, SIDE]))


def test_times_and_the_folders_name_do_not_count():
    write_text("input", "one")
    first_step()
    assert outdated() == (False, False)
    shutil.move("out", "moved")
    assert not Records(Layout(Path("moved"))).outdated(["moved/a/result"], SECOND)


def test_other_settings():
    assert RECORDS.outdated([RESULT], {"outcome": "z"})


def test_other_content_of_the_same_size_and_time_even_without_the_intermediate_files():
    before = Path("input").stat()
    write_text("input", "two")
    os.utime("input", ns=(before.st_atime_ns, before.st_mtime_ns))
    shutil.rmtree("out/_work")
    assert outdated() == (True, True)


def test_an_earlier_step_that_was_made_otherwise_since():
    first_step({"scale": "counts"})
    assert RECORDS.outdated([RESULT], SECOND)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda: write_text(RESULT, "another study's"), (False, True)),
        (lambda: RECORDS.forget([RESULT]), (False, True)),
        (lambda: write_json("out/_records/a/result.json", []), (False, True)),
        (SIDE.unlink, (True, False)),
        (lambda: shutil.rmtree("out/_work"), (False, False)),
    ],
    ids=["result replaced", "no record", "damaged record", "side file gone", "intermediates deleted"],
)
def test_changes_in_the_output_folder(change, expected):
    change()
    assert outdated() == expected


def test_only_designs_in_use_outlast_a_sweep():
    layout = RECORDS.layout
    write_json(layout.plan("a"), {"design": "used"})
    for name in ("used", "unused"):
        write_text(layout.shared / name / "groups", "")
        RECORDS.write([layout.shared / name / "groups"], RECORDS.recipe({}, []))
    layout.sweep()
    assert [path.parent.name for path in layout.output.rglob("groups*")] == ["used", "used"]

from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from sdaflow.cli.display import Display, time_left
from sdaflow.cli.progress import RunState
from sdaflow.cli.terminal import show_summaries
from sdaflow.config.study import Study
from sdaflow.runs.job import Step
from sdaflow.runs.layout import Layout
from sdaflow.storage.files import write_json

STUDY = Study.of({"expression": "x", "analyses": {"a": {"outcome": "y"}, "b": {"outcome": "y", "groups": []}}})
LAYOUT = Layout(Path("out"))


def start(job, rule, **wildcards):
    return {"job": job, "rule": rule, "wildcards": wildcards, "log": f"{rule}.log"}


@given(st.permutations(2 * list(range(6))))
def test_counts_and_shares_never_fall_in_any_order_of_shards(order):
    state, shares, counts = RunState(STUDY, LAYOUT), [], {"probes": [], "groups": []}
    for number in order:
        level = "probes" if number < 3 else "groups"
        begun = start(number, "test_shard", analysis="a", level=level, part=f"{number % 3 + 1}-of-3")
        job, _ = state.read({"job": number} if number in state.jobs else begun)
        shares.append(state.tracks["a"].share)
        counts[level].append(state.tracks["a"].describe(job))
    assert shares == sorted(shares) and shares[0] < shares[-1] < 1 and state.tracks["b"].share == 0
    for level, texts in counts.items():
        assert texts == sorted(texts) and texts[-1] == f"Testing the {level}, 3 of 3 shards done"


def test_a_shared_job_counts_for_the_analyses_with_its_design(here):
    state = RunState(STUDY, LAYOUT)
    for name, design in (("a", "d1"), ("b", "d2")):
        write_json(LAYOUT.plan(name), {"design": design, "probes": "f"})
    assert state.read(start(1, "normalize"))[1] == ["a", "b"]
    assert state.read(start(2, "fit_neighbourhoods", design="d2", units="probes-f", part="1-of-1"))[1] == ["b"]


def test_a_jobs_own_progress_and_the_time_left_reach_the_display(here):
    display, console = Display(RunState(STUDY, LAYOUT)), Console(width=120)
    display.state.read(start(1, "find_signals", analysis="a"))
    Step(Path("find_signals.running")).progress(1, 4)
    display.state.started -= 60
    with console.capture() as shown:
        console.print(display.rows())
    assert "Finding signals, 25%" in shown.get() and "min left" in shown.get()
    assert [time_left(seconds) for seconds in (None, 1, 600)] == ["", "about 5 s left", "about 10 min left"]


def test_comparisons_come_last_and_in_short(capsys):
    summary = {"headline": "H", "sentences": ["broad", "narrow"], "warnings": ["W"]}
    show_summaries({Path("p"): summary | {"name": "paper", "comparison": "C"}, Path("m"): summary | {"name": "main"}})
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines == ["main: H", "broad", "narrow", "Warning: W", "Report: m", "paper: H", "C", "Report: p"]
    show_summaries({Path("p"): summary | {"name": "paper", "comparison": "C"}})
    assert "Warning: W" in capsys.readouterr().out

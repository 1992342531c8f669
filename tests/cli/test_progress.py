from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from sdaflow.cli.terminal import Display, RunState, show_summaries, time_left
from sdaflow.common import machine
from sdaflow.runtime.job import Step


def plan(state, number, rule, docstring="", effort=2, unplanned=0, rows=("a",), **wildcards):
    job = {"number": number, "rule": rule, "docstring": docstring, "wildcards": wildcards, "log": f"{rule}.log"}
    state.read({"planned": job | {"effort": effort, "unplanned": unplanned, "rows": list(rows)}})


@given(st.permutations(2 * list(range(3))))
def test_counts_and_shares_never_fall_in_any_order_of_shards(order):
    state, shares, texts, begun = RunState(), [], [], set()
    for number in range(3):
        plan(state, number, "test_shard", "Run the tests: one shard's.", effort=6, part=f"{number + 1}-of-3")
    plan(state, 3, "write_report", rows="ab")
    for number in order:
        job = state.read({"finished" if number in begun else "started": number})
        begun.add(number)
        shares.append(state.rows["a"].share)
        texts.append(state.rows["a"].describe(job))
    assert shares == sorted(shares) and shares[-1] == 6 / 8 and state.rows["b"].share == 0
    assert texts == sorted(texts) and texts[-1] == "Run the tests, 3 of 3 shards done"


def test_a_checkpoint_keeps_room_for_the_jobs_that_it_brings():
    state = RunState()
    plan(state, 1, "normalize")
    plan(state, 2, "prefilter", unplanned=14)
    plan(state, 3, "aggregate")
    for event in ({"started": 1}, {"finished": 1}, {"started": 2}):
        state.read(event)
    state.started -= 60
    assert state.rows["a"].share == 2 / 20 and state.seconds_left("a") is None
    state.read({"finished": 2})
    plan(state, 4, "self_check", effort=14)
    plan(state, 5, "aggregate")
    state.read({"started": 4})
    assert state.rows["a"].share == 4 / 20 and state.rows["a"].activity == "Self check"


def test_a_jobs_own_progress_and_the_time_left_reach_the_display(here):
    display, console = Display(), Console(width=120)
    plan(display.state, 1, "find_signals")
    display.state.read({"started": 1})
    Step(Path("find_signals.running")).progress(1, 4)
    display.state.started -= 60
    with console.capture() as shown:
        console.print(display.rows())
    assert "Find signals, 25%" in shown.get() and "about 3 min left" in shown.get()
    assert [time_left(seconds) for seconds in (None, 1, 600)] == ["", "about 5 s left", "about 10 min left"]


def test_comparisons_come_last_and_in_short(capsys):
    summary = {"headline": "H", "sentences": ["broad", "narrow"], "warnings": ["W"]}
    show_summaries({Path("p"): summary | {"name": "paper", "comparison": "C"}, Path("m"): summary | {"name": "main"}})
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines == ["main: H", "broad", "narrow", "Warning: W", "Report: m", "paper: H", "C", "Report: p"]
    show_summaries({Path("p"): summary | {"name": "paper", "comparison": "C"}})
    assert "Warning: W" in capsys.readouterr().out


@pytest.mark.parametrize("threads", [1, 2])
def test_only_the_outermost_long_loop_shows_its_progress(monkeypatch, threads):
    def loops():
        return machine.thread_map(lambda size: sum(machine.thread_map(abs, range(size), threads)), [3, 4, 5], threads)

    shown = []
    monkeypatch.setattr(machine, "LOOP_WATCHERS", [lambda *counts: shown.append(counts)])
    monkeypatch.setattr(machine, "LONG_LOOP_SECONDS", 3600)
    assert loops() == [3, 6, 10] and shown == []
    monkeypatch.setattr(machine, "LONG_LOOP_SECONDS", 0)
    assert loops() == [3, 6, 10] and sorted(shown) == [(1, 3), (2, 3), (3, 3)]

from pathlib import Path

import pytest

from sdaflow import InputError
from sdaflow.common import machine
from sdaflow.common.machine import machine_mb
from sdaflow.config.analysis import Analysis
from sdaflow.io.files import write_text
from sdaflow.runtime.resources import COSTS, Shape, requested_mb, require_memory, steps_of

STEPS = steps_of(Analysis.of({"outcome": "y"}))


def test_a_biobank_fits_a_laptop_and_ten_times_as_many_people_do_not():
    require_memory(Shape(50_000, 3000), STEPS, 4000)
    with pytest.raises(InputError, match=r"3,000 probes need about \d\d\.\d GB .* there are 8.0 GB"):
        require_memory(Shape(500_000, 3000), STEPS, 8000)


def test_the_limit_that_a_refusal_suggests_is_enough():
    with pytest.raises(InputError) as refusal:
        require_memory(Shape(10_000, 20_000), STEPS, 1000)
    require_memory(Shape(10_000, 20_000), STEPS, int(str(refusal.value).split("mem_mb=")[1].split("`")[0]))


@pytest.mark.skipif(not Path("/proc/self/cgroup").exists(), reason="needs control groups")
def test_a_containers_limit_is_the_machines_memory(here, monkeypatch):
    monkeypatch.setattr(machine, "CONTROL_GROUPS", here)
    whole = machine_mb()
    write_text("memory.max", "max\n")
    assert machine_mb() == whole > 123
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        write_text(name, "123000000\n")
    assert machine_mb() == 123


# From the jobs' logs, in MB, for default analyses on two cores.
PEAKS = {
    Shape(292, 49_374): [324, 319, 324, 456, 362, 271, 263, 579],
    Shape(4000, 6000): [513, 393, 323, 547, 407, 282, 631, 686],
    Shape(10_000, 20_000): [2034, 1230, 1139, 2051, 1828, 982, 2702, 2002],
    Shape(50_000, 3000): [1790, 183, 977, 1827, 1012, 869, 2816, 1572],
}


@pytest.mark.parametrize(("step", "peak"), [("prefilter", 3730), ("find_programs", 1288), ("predict", 5685)])
def test_requests_cover_very_many_samples_of_few_probes(step, peak):
    shape = Shape(500_000, 100)
    assert 1.25 * peak < requested_mb(COSTS[step].held_mb(shape.mb, shape), 1) < 2.5 * peak


@pytest.mark.parametrize("shape", PEAKS)
def test_requests_cover_the_measured_peaks_without_asking_for_far_more(shape):
    steps = [
        "prefilter",
        "fit_neighbourhoods",
        "test_shard",
        "aggregate",
        "find_signals",
        "find_programs",
        "predict",
        "self_check",
    ]
    requests = [requested_mb(COSTS[step].held_mb(shape.mb, shape), 1) for step in steps]
    assert all(request > 1.25 * peak for request, peak in zip(requests, PEAKS[shape], strict=True))
    assert max(requests) < 2.5 * max(PEAKS[shape])

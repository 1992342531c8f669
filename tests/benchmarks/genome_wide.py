"""Time sdaflow from files to report on simulated cohorts, against one pass over all pairs of probes.

python tests/benchmarks/genome_wide.py [FOLDER] [--only NAME ...] [--beside OTHER/bin/sdaflow]
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_info

from sdaflow.common.arrays import spans
from sdaflow.common.machine import available_cores
from sdaflow.demo import simulate_cohort

N, P = 292, 49_386
LEAN = {"groups": [], "answers": [], "self_check": False}
RUNS = {
    "small": (80, 300, {}),
    "first": (80, 300, {}),  # with no kernel compiled yet
    "lean": (N, P, LEAN),
    "default": (N, P, {}),
    "tall": (10 * N, P, LEAN),
    "wide": (N, 450_000, LEAN),
}
SPARE_MB = 400
THIS = [sys.executable, "-m", "sdaflow"]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    yardstick: float
    cpu_seconds: float


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def write_cohort(folder, n, p):
    matrix, sheet = folder / f"expression_{n}x{p}.tsv", folder / f"samples_{n}x{p}.tsv"
    if not sheet.exists():
        cohort, line = simulate_cohort(n, p), "\t".join(["%.3f"] * n)
        people = cohort.people.rename(index="S{}".format)
        with matrix.open("w") as file:
            print("probe_id", *people.index, sep="\t", file=file)
            for probe, row in zip(cohort.probes.index, cohort.values, strict=True):
                print(probe, line % tuple(row.tolist()), sep="\t", file=file)
        people.to_csv(sheet, sep="\t", index_label="id")
    return {"expression": matrix.name, "samples": sheet.name}


def yardstick():
    """The float32 product of the matrix with its transpose, on all cores, at the best of two block sizes."""
    x = np.random.default_rng(0).standard_normal((P, N), np.float32)

    def product(size):
        out = np.empty((size, P), np.float32)
        for span in spans(P, size):
            np.matmul(x[span], x.T, out=out[: span.stop - span.start])

    return min(timed(product, size) for size in (1024, 4096))


def peak_megabytes(process):
    """The largest peak resident size among a process and its descendants, until it ends."""
    peak = 0
    while process.poll() is None:
        try:
            for child in process.children(recursive=True):
                status = Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")
                peak = max(peak, int(status[1].split()[0]) if len(status) > 1 else 0)
        except (psutil.Error, OSError):
            pass
        time.sleep(0.1)
    return peak * 1024 / 1e6


def cpu_seconds():
    """Of the processes that have ended."""
    return os.times().children_user + os.times().children_system


def run(folder, release, name, n, p, keys):
    config = {**write_cohort(folder, n, p), "output": name, "analyses": {"mmse": {"outcome": "mmse", **keys}}}
    (folder / f"{name}.yaml").write_text(json.dumps(config))
    for earlier in (name, ".snakemake"):
        shutil.rmtree(folder / earlier, ignore_errors=True)
    # Another release must not import this one.
    environment = (
        os.environ if release == THIS else {key: os.environ[key] for key in os.environ.keys() - {"PYTHONPATH"}}
    )
    if name == "first":
        shutil.rmtree(folder / "kernels", ignore_errors=True)
        environment = {**environment, "NUMBA_CACHE_DIR": str(folder.absolute() / "kernels")}
    start, cpu_before = time.perf_counter(), cpu_seconds()
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([*release, "run", f"{name}.yaml"], cwd=folder, env=environment, **silent)
    peak = peak_megabytes(process)
    if process.returncode:
        sys.exit(f"The run '{name}' of {release[0]} failed: see {folder / name / '_logs'}.")
    return time.perf_counter() - start, peak, cpu_seconds() - cpu_before


def time_runs(folder, names, releases):
    """Each run against the yardsticks just before and after it, as a shared machine's speed drifts."""
    for name in names:
        write_cohort(folder, *RUNS[name][:2])
    timings, after = {label: {} for label in releases}, yardstick()
    for name in names:
        for label, release in releases.items():
            seconds, peak, cpu = run(folder, release, name, *RUNS[name])
            before, after = after, yardstick()
            timings[label][name] = Timing(seconds, peak, (before + after) / 2, cpu)
            figures = f"{seconds:.1f} s, {cpu:.1f} s of CPU, {peak:,.0f} MB"
            print(f"{name}, {label}: {figures}; yardsticks {before:.1f} s and {after:.1f} s", flush=True)
    return timings


def compiling_seconds(timings):
    return timings["first"].seconds - timings["small"].seconds


def comparison_rows(timings, others):
    for name, ours in timings.items():
        theirs = others[name]
        ratios = f"{ours.seconds / theirs.seconds:.2f} of its time ({theirs.seconds:.0f} s)"
        ratios += f", {ours.cpu_seconds / theirs.cpu_seconds:.2f} of its CPU time"
        yield f"Beside the other release, {name}", ratios, "", ""
    if {"small", "first"} <= set(timings):
        ours, theirs = map(compiling_seconds, (timings, others))
        yield "Beside the other release, compiling", f"{ours / theirs:.2f} of its time ({theirs:.0f} s)", "", ""


def table_rows(timings):
    for name, limit, aim in (("lean", 4.5, 3), ("default", 13, 8)):
        if name in timings:
            seconds, _, unit, _ = timings[name]
            yield f"{N} x {P:,}, {name}", f"{seconds / unit:.1f} yardsticks ({seconds:.0f} s)", limit, aim
    if {"tall", "lean"} <= set(timings):
        tall, lean = timings["tall"].seconds, timings["lean"].seconds
        yield "Ten times the samples, lean", f"{tall / lean:.1f} times as long ({tall:.0f} s)", 12, 10
    if "small" in timings:
        yield "80 x 300, default", f"{timings['small'].seconds:.1f} s", "16 s", "8 s"
    if {"small", "first"} <= set(timings):
        yield "A first run's wait for compiling", f"{compiling_seconds(timings):.0f} s", "", ""
    if "wide" in timings:
        yield f"{N} x {RUNS['wide'][1]:,}, lean, in shards", f"{timings['wide'].seconds:.0f} s", "", ""
    if peaks := [timings[name].megabytes for name in ("lean", "default") if name in timings]:
        yield f"A job's peak memory at {N} x {P:,}", f"{max(peaks):,.0f} MB", "1,000 MB", ""
    for name in ("tall", "wide"):
        if name in timings:
            (n, p, _), peak = RUNS[name], timings[name].megabytes
            copies = (peak - SPARE_MB) / (4 * n * p / 1e6)
            yield f"The same at {n:,} x {p:,}", f"{copies:.1f} copies + {SPARE_MB} MB ({peak:,.0f} MB)", "3 copies", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the simulated files for next time")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--beside", type=Path, help="another release's sdaflow command, to time after each run")
    options = parser.parse_args()
    releases = {"this release": THIS}
    if options.beside:
        if not shutil.which(other := options.beside.absolute()):
            parser.error(f"{other} is not a command")
        releases["the other"] = [other]
    kernels = {library.get("architecture", library["internal_api"]) for library in threadpool_info()}
    print(f"{platform.machine()}, {available_cores()} cores, BLAS kernel {', '.join(sorted(kernels))}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        for release in releases.values():  # compiles the kernels, if that is still to do
            run(folder, release, "warm_up", 60, 800, {"self_check_runs": 4})
        ours, *others = time_runs(folder, options.only, releases).values()
    rows = [*table_rows(ours), *(row for other in others for row in comparison_rows(ours, other))]
    for row in [("Benchmark", "Measured", "Limit", "Aim"), ("---",) * 4, *rows]:
        print(f"| {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    main()

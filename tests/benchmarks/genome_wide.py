"""Time sdaflow on a simulated genome-wide cohort, against one pass over all pairs of probes.

python tests/benchmarks/genome_wide.py [FOLDER] [--only NAME ...]
"""

import argparse
import json
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from sdaflow.common.arrays import Ragged, spans
from sdaflow.common.parallel import available_cores, serial_blas
from sdaflow.simulate.cohort import simulate_cohort
from sdaflow.statistics.design import make_design, probe_units
from sdaflow.statistics.neighbours.candidates import most_correlated
from sdaflow.statistics.neighbours.neighbourhoods import fit_neighbourhoods
from sdaflow.statistics.parameters import Estimator

N, P = 292, 49_386
LEAN = {"groups": [], "self_check": False}
RUNS = {
    "lean": (N, P, LEAN),
    "default": (N, P, {}),
    "published": (N, P, {"method": "published"}),
    "tall": (10 * N, P, LEAN),
    "wide": (N, 500_000, LEAN | {"screen": 2000}),
}
GLMNET = """
suppressMessages(library(glmnet))
rows <- as.matrix(read.table(commandArgs(TRUE)[1])); size <- as.integer(commandArgs(TRUE)[2])
fit <- function(at) cv.glmnet(t(rows[at + 1:(size - 1), ]), rows[at, ])
invisible(fit(1)); starts <- seq(1, nrow(rows), size)
cat(system.time(for (at in starts) fit(at))[["elapsed"]] / length(starts))
"""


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


def sdaflow(folder, name, *arguments, **config):
    (folder / f"{name}.yaml").write_text(json.dumps(config))
    shutil.rmtree(folder / name, ignore_errors=True)
    start = time.perf_counter()
    command = [sys.executable, "-m", "sdaflow", "run", f"{name}.yaml", *arguments]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = peak_megabytes(process)
    if process.returncode:
        sys.exit(f"The run '{name}' failed: see {folder / name / '_logs'}.")
    return time.perf_counter() - start, peak


def pipeline(folder, name, n, p, keys, *arguments):
    analyses = {"mmse": {"outcome": "mmse", **keys}}
    return sdaflow(folder, name, *arguments, **write_cohort(folder, n, p), output=name, analyses=analyses)


def time_runs(folder, names):
    """Each run against the yardsticks just before and after it, as a shared machine's speed drifts."""
    for name in names:
        write_cohort(folder, *RUNS[name][:2])
    after = yardstick() if names else None
    for name in names:
        seconds, peak = pipeline(folder, name, *RUNS[name])
        before, after = after, yardstick()
        size = (folder / name / "mmse/report.html").stat().st_size / 1e6
        print(
            f"{name}, {RUNS[name][0]} x {RUNS[name][1]:,}: {seconds:.1f} s, {2 * seconds / (before + after):.2f} "
            f"yardsticks ({before:.1f} s and {after:.1f} s), {peak:,.0f} MB, report {size:.1f} MB",
            flush=True,
        )


def lasso_times(folder, compared=40, own=1536, rounds=5):
    """Seconds a probe on one core. sdaflow's includes the screening; the others are handed the neighbours.

    The contenders take turns, so that they meet the same drift in speed.
    """
    from sklearn.linear_model import LassoCV

    design = make_design(simulate_cohort(N, P).values, ranked=False)
    estimator = Estimator(cross_validated=True)
    units = probe_units(design, np.arange(P, dtype=np.uint32)).take(np.arange(own))
    k = estimator.candidates(N, P)
    fit_neighbourhoods(design, units, estimator, slice(0, 1))
    nearest = Ragged.from_padded(most_correlated(design.x, units.targets, units.members, k))
    problems = [design.x[[probe, *nearest.row(probe)]].astype(float) for probe in range(compared)]
    timers = {
        "sdaflow": lambda: timed(fit_neighbourhoods, design, units, estimator) / own,
        "LassoCV": lambda: np.mean([timed(LassoCV(cv=10, eps=1e-4).fit, rows[1:].T, rows[0]) for rows in problems]),
    }
    if shutil.which("Rscript"):
        np.savetxt(folder / "problems.txt", np.concatenate(problems))
        (folder / "glmnet.R").write_text(GLMNET)
        command = ["Rscript", "glmnet.R", "problems.txt", str(k + 1)]
        timers["cv.glmnet"] = lambda: float(subprocess.check_output(command, cwd=folder))
    return pd.DataFrame([{name: timer() for name, timer in timers.items()} for _ in range(rounds)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the simulated files for next time")
    parts = [*RUNS, "read", "lasso"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="a run named twice is timed twice")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        for method in ("calibrated", "published"):  # compiles the kernels, if that is still to do
            pipeline(folder, "warm_up", 60, 200, {"method": method, "self_check": False})
        print(f"{platform.machine()}, {available_cores()} cores", flush=True)
        time_runs(folder, [name for name in options.only if name in RUNS])
        if "read" in options.only:
            seconds, peak = pipeline(folder, "read", 744, P, LEAN, "--until", "import_cohort")
            print(f"read, 744 x {P:,}: {seconds:.1f} s with Snakemake's start, {peak:,.0f} MB", flush=True)
        if "lasso" in options.only:
            with serial_blas():
                times = lasso_times(folder)
            for name, seconds in times.items():
                low, median, high = (seconds / times["sdaflow"]).quantile([0, 0.5, 1])
                print(f"{name}: {1000 * seconds.median():.2f} ms a probe, {median:.0f} x ({low:.0f} to {high:.0f})")


if __name__ == "__main__":
    main()

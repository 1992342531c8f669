"""Time the cross-validated lasso against scikit-learn's and, where R has it, glmnet's."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from genome_wide import N, P, timed

from sdaflow.common.arrays import Ragged
from sdaflow.common.machine import serial_blas
from sdaflow.config.analysis import Estimator
from sdaflow.demo import simulate_cohort
from sdaflow.stats.design import make_design, probe_units
from sdaflow.stats.neighbourhoods import fit_neighbourhoods, most_correlated

GLMNET = """
suppressMessages(library(glmnet))
rows <- as.matrix(read.table(commandArgs(TRUE)[1])); size <- as.integer(commandArgs(TRUE)[2])
fit <- function(at) cv.glmnet(t(rows[at + 1:(size - 1), ]), rows[at, ])
invisible(fit(1)); starts <- seq(1, nrow(rows), size)
cat(system.time(for (at in starts) fit(at))[["elapsed"]] / length(starts))
"""


def has_glmnet():
    ask = ["Rscript", "-e", "library(glmnet)"]
    return bool(shutil.which("Rscript")) and subprocess.run(ask, capture_output=True).returncode == 0


def lasso_times(folder, compared=40, own=1536, rounds=5):
    """Seconds a probe on one core. sdaflow's includes the screening; the others are handed the neighbours.

    The contenders take turns, so that they meet the same drift in speed.
    """
    from sklearn.linear_model import LassoCV

    design = make_design(simulate_cohort(N, P).values, transform="values")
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
    if has_glmnet():
        np.savetxt(folder / "problems.txt", np.concatenate(problems))
        (folder / "glmnet.R").write_text(GLMNET)
        command = ["Rscript", "glmnet.R", "problems.txt", str(k + 1)]
        timers["cv.glmnet"] = lambda: float(subprocess.check_output(command, cwd=folder))
    return pd.DataFrame([{name: timer() for name, timer in timers.items()} for _ in range(rounds)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, serial_blas():
        times = lasso_times(Path(scratch))
    for name, seconds in times.items():
        low, median, high = (seconds / times["sdaflow"]).quantile([0, 0.5, 1])
        print(f"{name}: {1000 * seconds.median():.2f} ms a probe, {median:.0f} x ({low:.0f} to {high:.0f})")

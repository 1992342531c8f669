"""Time sdaflow from a text file to the report on a simulated plasma proteome, step by step.

python tests/benchmarks/biobank.py FOLDER [--people N] [--proteins P] [--diseases D] [--keys JSON] [--yardsticks]

With `--diseases` it is a scan, in which each disease leaves out its own prevalent cases.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
from genome_wide import THIS, cpu_seconds
from proteome import simulate_disease, simulate_proteome
from pyarrow import csv

PLANTED, HAZARD_RATIO, EVENT_SHARE, PREVALENT_SHARE = 10, 1.25, 0.05, 0.02
JOB_END = re.compile(r"CPU time: ([\d.]+) s\. Peak memory: (\d+) MB")
COX = """
library(survival); d <- read.csv(commandArgs(TRUE)[1]); x <- matrix(rnorm(10 * nrow(d)), ncol = 10)
cat(system.time(for (j in 1:10) coxph(Surv(t_1, e_1) ~ x[, j] + age + sex, d))[["user.self"]] / 10)
"""


def write_proteome(folder, n, p, diseases):
    matrix, sheet = folder / f"proteins_{n}x{p}.csv", folder / f"people_{n}x{p}_{diseases}.csv"
    if not sheet.exists():
        proteome, rng, columns = simulate_proteome(n, p, near_copies=20), np.random.default_rng(1), {}
        if not matrix.exists():
            proteins = {f"protein{at}": row.round(3) for at, row in enumerate(proteome.values)}
            csv.write_csv(pa.table({"id": list(proteome.people.index)} | proteins), matrix)
        for at in range(1, diseases + 1):
            planted, effect = rng.choice(p, PLANTED, replace=False), np.log(HAZARD_RATIO) * np.sqrt(50_000 / n)
            columns[f"t_{at}"], columns[f"e_{at}"] = simulate_disease(
                proteome, planted, effect, int(EVENT_SHARE * n), rng
            )
            columns[f"had_{at}"] = (rng.random(n) < PREVALENT_SHARE).astype(int)
            print(f"Disease {at} follows the proteins", *np.sort(planted))
        proteome.people.assign(**columns).to_csv(sheet, index_label="id")
    return {"expression": matrix.name, "samples": sheet.name}


def steps_of(logs):
    """For each rule, its jobs' CPU seconds and peak megabytes."""
    steps = defaultdict(list)
    for log in sorted(logs.rglob("*.log"), key=lambda path: path.stat().st_mtime):
        if end := JOB_END.search(log.read_text()):
            name = re.sub(r"-?[0-9a-f]{12,}|/\d+-of-\d+|-\d+$", "", str(log.relative_to(logs).with_suffix("")))
            steps[name].append((float(end[1]), int(end[2])))
    return steps


def print_yardsticks(folder, sheet, n, p):
    x, start = np.random.default_rng(0).standard_normal((p, n), np.float32), time.process_time()
    x @ x.T
    print(f"One product x x': {time.process_time() - start:.1f} s of CPU")
    if shutil.which("Rscript"):
        one = float(subprocess.check_output(["Rscript", "-e", COX, sheet], cwd=folder))
        print(f"One Cox model a protein in R's survival: {one * p:.0f} s of CPU, from ten of them")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the simulated files for next time")
    parser.add_argument("--people", type=int, default=50_000)
    parser.add_argument("--proteins", type=int, default=3000)
    parser.add_argument("--diseases", type=int, default=0)
    parser.add_argument("--keys", type=json.loads, default={}, help="more keys of the analysis")
    parser.add_argument("--yardsticks", action="store_true")
    options = parser.parse_args()
    folder, shape = options.folder, (options.people, options.proteins)
    folder.mkdir(parents=True, exist_ok=True)
    config, keys = (
        write_proteome(folder, *shape, max(options.diseases, 1)),
        {"covariates": ["age", "sex"]} | options.keys,
    )
    if options.diseases:
        outcomes = [{"*": {"time": "t_*", "event": "e_*", "subset": {"had_*": 0}}}]
        config["scans"] = {"diseases": {"outcomes": outcomes} | keys}
    else:
        config["analyses"] = {"disease": {"outcome": {"time": "t_1", "event": "e_1"}} | keys}
    (folder / "study.yaml").write_text(json.dumps(config))
    shutil.rmtree(folder / "results", ignore_errors=True)

    start, cpu_before = time.perf_counter(), cpu_seconds()
    failed = subprocess.run([*THIS, "run", "study.yaml"], cwd=folder).returncode
    print(f"In all: {time.perf_counter() - start:.0f} s, and {cpu_seconds() - cpu_before:.0f} s of CPU")
    for name, jobs in steps_of(folder / "results/_logs").items():
        seconds, megabytes = zip(*jobs, strict=True)
        print(f"{name:40} {len(jobs):3} jobs {sum(seconds):7.1f} s {max(megabytes):6} MB")
    if options.yardsticks:
        print_yardsticks(folder, config["samples"], *shape)
    sys.exit(failed)


if __name__ == "__main__":
    main()

"""Does a scan's false discovery rate hold across outcomes? Real outcomes, and shuffled copies of them.

    python -m sdaflow.validation.scans EXPRESSION SAMPLES PATTERN [--within COLUMN] [--outcomes 100] [--rounds 10]

An outcome's p-value does not depend on the scan's other outcomes, so each is tested once and then assigned to scans.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.sheet import read_column
from sdaflow.cohort.cohort import Cohort
from sdaflow.common.arrays import Array
from sdaflow.common.machine import serial_blas
from sdaflow.config.study import Scan
from sdaflow.pipeline.plan_scan import outcomes_of, slice_outcomes
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.scan_outcomes import OutcomeTests, base_of, scan_outcomes
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.fdr import select_outcomes
from sdaflow.validation.studies import Rng, part_of, print_table, read_cohort

SIZES = (1, 10, 100)  # of the scans of shuffled outcomes alone


class Gates(NamedTuple):
    real: Array
    shuffled: Array  # rounds x outcomes


def shuffled(column: "pd.Series", strata: Array, rng: Rng) -> "pd.Series":
    """The gaps stay where they are, and so does any effect of the strata."""
    known, order = read_column(column).known, np.arange(len(column))
    for stratum in np.unique(strata):
        inside = np.flatnonzero(known & (strata == stratum))
        order[inside] = rng.permutation(inside)
    return column.iloc[order].set_axis(column.index)


def gates_of(cohort: Cohort, pattern: str, within: str | None, outcomes: int, rounds: int, seed: int = 1) -> Gates:
    """Of so many of the pattern's columns, drawn at random from those that can be analysed given `within`."""
    scan, rng = Scan.of({"outcomes": pattern, "covariates": [within] if within else []}), np.random.default_rng(seed)
    questions = {name: scan.analysis(own).question for name, own in outcomes_of(scan, cohort).items()}
    names = list(rng.permutation(list(slice_outcomes(cohort, questions)[0]))[:outcomes])
    strata = pd.factorize(cohort.obs[within])[0] if within else np.zeros(cohort.n_obs)
    stand_in = slice_outcome(cohort, scan.base.question)
    base, gates = base_of(prefilter(cohort, stand_in, scan.base.preparation), scan.base)[0], []
    for name in names:
        copies = [cohort.obs[name], *(shuffled(cohort.obs[name], strata, rng) for _ in range(rounds))]
        columns = {f"outcome {at}": copy for at, copy in enumerate(copies)}
        sheet = Cohort(cohort.X, cohort.obs.filter([within]).assign(**columns), cohort.var)
        slices = {it: slice_outcome(sheet, scan.analysis({"outcome": it}).question) for it in columns}
        tested = dict[str, OutcomeTests]()
        scan_outcomes(base, sheet, slices, scan.analysis({}), tested.__setitem__)
        gates.append([tested[it].candidates.gate for it in columns])
    by_round = np.array(gates, float).T
    return Gates(by_round[0], by_round[1:])


def error_rates(gates: Gates, level: float = 0.1) -> pd.DataFrame:
    """A row for each kind of scan. Its `rate` is the mean share of the selected outcomes that are shuffled.

    Where all are shuffled, that is the share of the scans that select anything.
    """
    real, null = gates.real, gates.shuffled.ravel()
    kinds = [(real, gates.shuffled)]
    kinds += [(real[:0], null[: len(null) // size * size].reshape(-1, size)) for size in SIZES if size <= len(null)]
    rows = []
    for own, scans in kinds:
        selected = np.array([select_outcomes(np.concatenate([own, scan]), level).selected for scan in scans])
        shares = selected[:, len(own) :].sum(axis=1) / np.maximum(selected.sum(axis=1), 1)
        rows.append(
            {
                "real": len(own),
                "shuffled": scans.shape[1],
                "scans": len(scans),
                "selected": selected.sum(axis=1).mean(),
                "rate": shares.mean(),
                "error": pd.Series(shares).sem(),
                "largest": shares.max(),
            }
        )
    return pd.DataFrame(rows)


def _main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("expression", "samples", "pattern"):
        parser.add_argument(name)
    parser.add_argument("--within", help="a column of labels: the covariate, and the strata of the shuffles")
    parser.add_argument("--outcomes", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=10, help="shuffled copies of each outcome")
    parser.add_argument("--part", type=int, nargs=2, metavar=("SAMPLES", "PROBES"), help="take so many at random")
    options = parser.parse_args()
    with serial_blas():
        samples, probes = options.part or (None, None)
        cohort = part_of(read_cohort(options.expression, options.samples), samples, probes, seed=0)
        gates = gates_of(cohort, options.pattern, options.within, options.outcomes, options.rounds)
    print_table(error_rates(gates), index=False)


if __name__ == "__main__":
    _main()

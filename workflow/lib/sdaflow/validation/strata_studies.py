"""Do matched sets and pools keep their levels? Outcomes with a known answer, on a real matrix.

    python -m sdaflow.validation.strata_studies pairs RUNS EXPRESSION SAMPLES SETS OUTCOME
    python -m sdaflow.validation.strata_studies pool RUNS EXPRESSION [STUDY ...]

`pairs` swaps the outcome at random within each of 52 sets. `pool` cuts the matrix into three cohorts.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.config.analysis import Analysis
from sdaflow.pipeline.prediction import predict
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.design import make_design
from sdaflow.stats.planting import Truth, plant_linear, signed_index
from sdaflow.validation.scenarios import NOTHING
from sdaflow.validation.studies import FDR, Rng, Rows, cell_means, print_table, read_cohort, reanalysis_of

SETS, COHORTS, SIGNAL_ROUNDS = 52, 3, 80
POOL_STUDIES = ("noise", "six", "own_components")


class ListChecker:
    """Sets a cohort's outcome, pooled or not, and judges its list of findings."""

    def __init__(self, cohort: Cohort, **keys: Any) -> None:
        self.cohort, self.keys = cohort, {"outcome": "y", "groups": ["modules"], **keys}
        analysis = Analysis.of(self.keys)
        self.sliced = slice_outcome(cohort, analysis.question)
        self.again = reanalysis_of(cohort, self.sliced, analysis)

    def rates(self, y: Array, seed: int, truth: Truth = NOTHING) -> dict[str, float]:
        self.cohort.obs["y"] = y
        for member in self.cohort.pool:
            member.data.obs["y"] = y[self.cohort.obs[COHORT] == member.name]
        analysis = Analysis.of(self.keys | {"seed": seed})
        self.sliced = slice_outcome(self.cohort, analysis.question)
        prepared = self.again.prepared.with_outcome(self.sliced.scores, analysis.preparation)
        found = self.again.run(prepared, analysis.procedure, FDR, SIGNAL_ROUNDS, list_only=True)
        return found.tally(FDR, truth).rates(len(truth.probes))

    def measure(self, seed: int) -> float:
        """Of `expression`, for the latest outcome."""
        return float(predict(self.again.prepared, self.cohort, self.sliced, seed).estimates[0, 0])


def study_pairs(cohort: Cohort, sets: str, outcome: str, runs: int, rng: Rng, measured: int = 30) -> Rows:
    """Prediction is dear, so only the first runs are `measured`."""
    cohort = cohort.take(cohort.obs[sets].isin(cohort.obs[sets].unique()[:SETS]).to_numpy())
    cohort.obs["y"] = real = cohort.obs[outcome].to_numpy()
    lister, by_set = ListChecker(cohort, matched_by=sets), cohort.obs.groupby(sets, observed=True).indices
    yield {"cell": "real", "anything": lister.rates(real, 0)["anything"], "measure": lister.measure(0)}
    for run in range(runs):
        y = real.copy()
        for members in by_set.values():
            y[members] = rng.permutation(real[members])
        found = lister.rates(y, run)["anything"]
        yield {"cell": "swapped", "anything": found, "measure": lister.measure(run) if run < measured else np.nan}


def study_pool(cohort: Cohort, runs: int, rng: Rng, studies: tuple[str, ...] = POOL_STUDIES) -> Rows:
    """Each cohort gets a scale of its own for every probe, and the outcome a mean of its own in each."""
    cohort.obs["y"] = rng.standard_normal(cohort.n_obs)
    parts, cohorts = np.array_split(np.arange(cohort.n_obs), COHORTS), []
    cohort = cohort.take(rng.permutation(cohort.n_obs))
    for at, part in enumerate(parts):
        own = cohort.take(part)
        own.X = (own.X * rng.uniform(0.5, 2, own.n_vars) + rng.normal(0, 2, own.n_vars)).astype(np.float32)
        cohorts.append(FurtherCohort(f"part {at}", own))
    pooled, undivided = ListChecker(pool_cohorts(cohorts[0].data, cohorts[1:])), ListChecker(cohort)
    x, means = make_design(cohort.X.T, transform="ranks").x, np.repeat(range(COHORTS), list(map(len, parts)))
    leading = [np.linalg.eigh(x[:, part].T @ x[:, part])[1][:, -3:].T for part in parts]
    for study in studies:
        for run in range(runs):
            y, truth = (rng.standard_normal(len(means)), NOTHING) if study == "noise" else plant_linear(x, 6, 2, rng)
            if study == "own_components":
                broad = np.concatenate([1.5 * signed_index(rows, np.arange(3), rng) for rows in leading])
                y, truth = y + broad, truth.with_background(broad)
            yield {"cell": f"{study}, pooled", **pooled.rates(y + means, run, truth)}
            if study == "six":
                yield {"cell": f"{study}, undivided", **undivided.rates(y, run, truth)}


def means_of(rows: Rows) -> pd.DataFrame:
    """With their standard errors."""
    return cell_means(rows, errors=True)


def _main(study: str, runs: str, expression: str, *rest: str) -> None:
    rng = np.random.default_rng(1)
    if study == "pairs":
        print_table(means_of(study_pairs(read_cohort(expression, rest[0]), rest[1], rest[2], int(runs), rng)))
    else:
        print_table(means_of(study_pool(read_cohort(expression), int(runs), rng, rest or POOL_STUDIES)))


if __name__ == "__main__":
    _main(*sys.argv[1:])

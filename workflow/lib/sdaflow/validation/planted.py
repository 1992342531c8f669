"""Planted outcomes on a real matrix, through the path that every analysis takes, and through other selection methods.

Each of those takes samples x probes, and gives the sets of probes it selects.
"""

import os
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from sdaflow.cohort.cohort import Cohort
from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Analysis
from sdaflow.errors import InputError
from sdaflow.pipeline.findings import LEVELS, PROBES, SIGNALS
from sdaflow.pipeline.self_check import LIST, SIGNAL_ROUNDS, ReanalysedOutcome, Reanalysis, selected_members
from sdaflow.pipeline.signals import MAX_ROUNDS
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.design import make_design
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.marginal import marginal_association, standardised_ranks
from sdaflow.stats.planting import Tally, Truth
from sdaflow.stats.scores import Scores
from sdaflow.validation.plans import Planting
from sdaflow.validation.scenarios import DESIGN_SCENARIOS, ON_VALUES, SCENARIOS, VISIT_SCENARIOS, PlantedOutcome
from sdaflow.validation.studies import FDR, Rows, part_of, read_cohort, reanalysis_of

SUSIE = """
given <- commandArgs(TRUE)
data <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), nrow = as.integer(given[2]))
for (set in susieR::susie(data[, -1], data[, 1], L = 10)$sets$cs) writeLines(paste(set - 1, collapse = " "))
"""


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"The comparison needs {package}. In a checkout, `pip install '.[peers]'` installs it."
        ) from error


def spearman_bh(x: Array, y: Array, fdr: float, seed: int) -> Array:
    scores = Scores(rankdata(y), np.zeros(len(y)), np.empty((0, len(y))))
    return np.argwhere(benjamini_hochberg(marginal_association(standardised_ranks(x.T), scores).p_value) <= fdr)


def model_x_knockoffs(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With a shorter lasso path than hidimstat's default, which takes minutes a fit."""
    from sklearn.linear_model import LassoCV

    lasso = LassoCV(alphas=30, eps=0.02, cv=5)
    knockoffs = _optional("hidimstat").ModelXKnockoff(estimator=lasso, preconfigure_lasso_path=False, random_state=seed)
    knockoffs.fit(x, y).importance()
    return np.argwhere(knockoffs.fdr_selection(fdr=fdr))


def ipss(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With its defaults: gradient boosting. It takes no seed, and draws from NumPy's global generator."""
    np.random.seed(seed)  # noqa: NPY002
    return np.reshape(_optional("ipss").ipss(x, y, target_fdr=fdr)["selected_features"], (-1, 1))


def susie(x: Array, y: Array, fdr: float, seed: int) -> list[list[int]]:
    """susieR's 95% credible sets, with its defaults. It takes no FDR level, so every set counts."""
    if not shutil.which("Rscript"):
        raise InputError("The comparison with susie needs R, with the package susieR.")
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.bin"
        np.vstack([y, x.T]).astype(np.float64).tofile(data)
        ran = subprocess.run(["Rscript", "-e", SUSIE, str(data), str(len(y))], capture_output=True, text=True)
    if ran.returncode:
        raise InputError(f"susieR did not run: {' '.join(ran.stderr.split())}")
    return [list(map(int, line.split())) for line in ran.stdout.splitlines()]


PEERS: dict[str, Callable[[Array, Array, float, int], Any]] = {
    peer.__name__: peer for peer in (spearman_bh, model_x_knockoffs, ipss, susie)
}


ALL_SCENARIOS = SCENARIOS | VISIT_SCENARIOS | DESIGN_SCENARIOS
UNION = "union"  # whatever any kind selects, beside the kinds and the list
METHOD_KEYS: dict[str, dict[str, Any]] = {"lasso_set": {"outcome_set": "lasso"}, "published": {"method": "published"}}


class Analyser:
    """Analyses a job's outcomes. Those with the same covariates share all that needs no outcome."""

    def __init__(self, cohort: Cohort, job: Planting) -> None:
        self.cohort, self.job, self.shared = cohort, job, dict[bytes, Reanalysis]()
        self.keys = METHOD_KEYS.get(job.method, {}) | {
            "screen": round(job.screen * cohort.n_vars) if job.screen else "all",
            "groups": ["modules"] if job.modules else [],
            "neighbours": job.neighbours,
        }
        if job.method != "published":
            self.keys |= {"transform": job.transform, "answers": ["programs"] * job.programs + [SIGNALS] * job.signals}

    def analyse(self, outcome: PlantedOutcome, seed: int) -> ReanalysedOutcome:
        job, analysis = self.job, Analysis.of({**self.keys, **outcome.keys, "seed": seed})
        sheet = pd.DataFrame(outcome.columns, self.cohort.obs_names)
        sliced = slice_outcome(Cohort(self.cohort.X, sheet, self.cohort.var), analysis.question)
        scores, key = sliced.scores, sliced.covariates.tobytes()
        if key not in self.shared or analysis.question.modified_by:  # whose design is weighted for each outcome
            self.shared[key] = reanalysis_of(self.cohort, sliced, analysis).sharing_permutations(scores)
        again = self.shared[key]
        known = Ragged.from_lists([outcome.truth.probes] * len(scores.leading)) if job.method == "true_set" else None
        rounds = (SIGNAL_ROUNDS if job.quick else MAX_ROUNDS) * (SIGNALS in analysis.answers)
        prepared, list_only = again.prepared.with_outcome(scores, analysis.preparation), not len(outcome.truth.probes)
        return again.run(prepared, analysis.procedure, FDR, rounds, known, list_only=job.quick and list_only)


def _rates(narrow: Sequence[Sequence[int]], planted: Array) -> dict[str, float]:
    size = float(np.mean([len(probes) for probes in narrow])) if len(narrow) else np.nan
    return Tally.of(narrow, planted).rates(len(planted)) | {"size": size}


def rates_of(found: ReanalysedOutcome, truth: Truth) -> dict[str, dict[str, float]]:
    """For each kind, for their union, and for the list."""
    planted = truth.probes
    selected = {kind: selected_members(selection, FDR) for kind, selection in found.selections.items()}
    rates = {kind: _rates(narrow, planted) for kind, narrow in selected.items()}
    is_planted = np.isin(np.arange(len(found.prepared.keys)), planted)
    for kind, selection in found.selections.items():
        if kind not in LEVELS:  # most probes are in no module, so its power is the share of the true ones selected
            true = selection.members.holds_any(is_planted)
            rates[kind]["power"] = (selection.q_value[true] <= FDR).mean() if true.any() else np.nan
    everything = [probes for narrow in selected.values() for probes in narrow]
    programs = sum(program.q_value <= FDR for program in found.candidates.programs)
    rates[UNION] = _rates(everything, planted) | {"programs": programs, "anything": int(len(everything) + programs > 0)}
    return rates | {LIST: found.tally(FDR, truth).rates(len(planted))}


def _cpu_seconds() -> float:
    """With those of child processes, in which R's methods run."""
    return sum(os.times()[:4])


def _rows(cohort: Cohort, job: Planting) -> Rows:
    x = make_design(cohort.X.T, transform="values" if job.scenario in ON_VALUES else "ranks").x
    analyser = Analyser(cohort, job)
    for number in range(job.outcomes):
        rng = np.random.default_rng([job.seed, zlib.crc32(job.scenario.encode()), number])
        outcome, seed = ALL_SCENARIOS[job.scenario](x, rng), int(rng.integers(2**31))
        start = _cpu_seconds()
        if job.method in PEERS:
            selected = PEERS[job.method](x.T.astype(float), outcome.columns["y"], FDR, seed)
            rates = {SIGNALS if job.method == "susie" else PROBES: _rates(selected, outcome.truth.probes)}
        else:
            rates = rates_of(analyser.analyse(outcome, seed), outcome.truth)
        seconds = _cpu_seconds() - start
        yield from ({"level": level, "outcome": number, **own, "seconds": seconds} for level, own in rates.items())


def plant_and_find(cohort: Cohort, job: Planting) -> pd.DataFrame:
    """One row for each outcome and level. Every method meets the same outcomes."""
    cohort = part_of(cohort, job.samples, job.probes, job.seed)
    named = {name: getattr(job, name) for name in ("study", "cohort", "scenario", "method")}
    return pd.DataFrame([named | {"n": cohort.n_obs, "p": cohort.n_vars} | row for row in _rows(cohort, job)])


def run_planting(job: Planting) -> pd.DataFrame:
    return plant_and_find(read_cohort(job.path), job)

"""Planted outcomes on a real matrix, through the path that every analysis takes.

Other selection methods, for comparison. Each takes samples x probes.

The list of findings for one outcome after another on the same samples, which share all that they can.
"""

import os
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Analysis
from sdaflow.config.cohort import Inputs, Normalization, Source
from sdaflow.errors import InputError
from sdaflow.pipeline.discovery import Fitted, Prepared, discover, fit_level
from sdaflow.pipeline.findings import LEVELS, Selection, candidates_of, findings_at, selections_of
from sdaflow.pipeline.groups import define_groups
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.self_check import LIST, SIGNAL_ROUNDS
from sdaflow.pipeline.signals import find_signals
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.design import make_design
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.findings import Discovery, Finding
from sdaflow.stats.marginal import marginal_association, standardised_ranks
from sdaflow.stats.programs import Programs, permuted_p_values, programs_of
from sdaflow.stats.scores import Scores
from sdaflow.stats.signals import MAX_ROUNDS
from sdaflow.validation.plans import Planting
from sdaflow.validation.scenarios import ON_VALUES, SCENARIOS, VISIT_SCENARIOS, PlantedOutcome

FDR = 0.1


class Found(NamedTuple):
    selections: Mapping[str, Selection]
    programs: Sequence[Discovery] = ()
    findings: Sequence[Finding] | None = None  # a peer has no list


class Shared(NamedTuple):
    """What serves all outcomes that have the same covariates."""

    prepared: Prepared
    probes: Fitted
    modules: Fitted | None
    programs: Programs | None
    permuted: Array | None  # as in the self-check, those of the first outcome; None to permute each anew

    @classmethod
    def fit(cls, cohort: Cohort, sliced: SlicedOutcome, analysis: Analysis, with_programs: bool = True) -> "Shared":
        prepared, marginal, _ = prefilter(cohort, sliced, analysis.preparation)
        design = prepared.design
        everyone = prepared.probes(np.ones(cohort.n_vars, bool))
        probes = fit_level(prepared, everyone, analysis.estimator).for_self_check(prepared)
        modules = programs = permuted = None
        if analysis.groups:
            level = prepared.level(define_groups(design, marginal, analysis.groups))
            modules = fit_level(prepared, level, analysis.estimator).for_self_check(prepared)
        if with_programs and prepared.spectrum:
            programs = programs_of(design, prepared.spectrum)
            permuted = permuted_p_values(programs.values, design.covariates, prepared.scores)
        return cls(prepared, probes, modules, programs, permuted)

    def find(
        self, scores: Scores, analysis: Analysis, signal_rounds: int, only_list: bool, cores: Ragged | None = None
    ) -> Found:
        """Signals cannot open the gate, so for the list alone they are not sought behind a closed one."""
        prepared = self.prepared.with_outcome(scores, analysis.preparation)
        procedure = replace(analysis.procedure, bootstrap=0)
        found = discover(prepared, self.probes, self.modules, procedure, cores=cores)
        selections = listed = selections_of(found)
        programs = self.programs and TestedPrograms.of(self.programs, prepared, self.permuted)
        candidates = candidates_of(prepared, selections, programs, FDR, procedure.calibrated)
        if signal_rounds and procedure.calibrated and not (only_list and (candidates.gate or 0) > FDR):
            listed = selections_of(found, find_signals(prepared, procedure.seed, max_rounds=signal_rounds))
            candidates = candidates_of(prepared, listed, programs, FDR)
        findings = findings_at(candidates, FDR, prepared.design, scores)
        return Found(selections if only_list else listed, candidates.programs, findings)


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
    return benjamini_hochberg(marginal_association(standardised_ranks(x.T), scores).p_value) <= fdr


def model_x_knockoffs(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With a shorter lasso path than hidimstat's default, which takes minutes a fit."""
    from sklearn.linear_model import LassoCV

    lasso = LassoCV(alphas=30, eps=0.02, cv=5)
    knockoffs = _optional("hidimstat").ModelXKnockoff(estimator=lasso, preconfigure_lasso_path=False, random_state=seed)
    knockoffs.fit(x, y).importance()
    return np.asarray(knockoffs.fdr_selection(fdr=fdr), bool)


def ipss(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With its defaults: gradient boosting. It takes no seed, and draws from NumPy's global generator."""
    np.random.seed(seed)  # noqa: NPY002
    return np.isin(np.arange(x.shape[1]), _optional("ipss").ipss(x, y, target_fdr=fdr)["selected_features"])


def susie(x: Array, y: Array, fdr: float, seed: int) -> dict[str, Selection]:
    """susieR's 95% credible sets, with its defaults. It takes no FDR level, so every set counts."""
    if not shutil.which("Rscript"):
        raise InputError("The comparison with susie needs R, with the package susieR.")
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.bin"
        np.vstack([y, x.T]).astype(np.float64).tofile(data)
        ran = subprocess.run(["Rscript", "-e", SUSIE, str(data), str(len(y))], capture_output=True, text=True)
    if ran.returncode:
        raise InputError(f"susieR did not run: {' '.join(ran.stderr.split())}")
    sets = Ragged.from_lists([int(probe) for probe in line.split()] for line in ran.stdout.splitlines())
    return {"signals": Selection(sets, np.zeros(len(sets.sizes)))}


Peer = Callable[[Array, Array, float, int], dict[str, Selection]]


def _of_probes(select: Callable[[Array, Array, float, int], Array]) -> Peer:
    def peer(x: Array, y: Array, fdr: float, seed: int) -> dict[str, Selection]:
        chosen = np.flatnonzero(select(x, y, fdr, seed))
        return {"probes": Selection(Ragged.from_lists(chosen[:, None]), np.zeros(len(chosen)))}

    return peer


PEERS: dict[str, Peer] = {peer.__name__: _of_probes(peer) for peer in (spearman_bh, model_x_knockoffs, ipss)}
PEERS["susie"] = susie


UNION = "union"  # whatever any kind selects, beside the kinds and the list
METHOD_KEYS: dict[str, dict[str, Any]] = {
    "calibrated": {},
    "lasso_set": {"outcome_set": "lasso"},
    "true_set": {},
    "published": {"method": "published"},
}


class _Cohort:
    def __init__(self, cohort: Cohort, job: Planting) -> None:
        self.cohort, self.job, self.shared = cohort, job, dict[bytes, Shared]()

    def _analysis(self, outcome: PlantedOutcome, seed: int) -> Analysis:
        job = self.job
        keys = {
            "screen": round(job.screen * self.cohort.n_vars) if job.screen else "all",
            "groups": ["modules"] if job.modules else [],
            "neighbours": job.neighbours,
            "seed": seed,
        }
        scale = {} if job.method == "published" else {"transform": job.transform}
        return Analysis.of({**METHOD_KEYS[job.method], **keys, **scale, **outcome.keys})

    def analyse(self, outcome: PlantedOutcome, seed: int) -> Found:
        job, analysis = self.job, self._analysis(outcome, seed)
        sliced = slice_outcome(Cohort(obs=pd.DataFrame(outcome.columns, self.cohort.obs_names)), analysis.question)
        if (key := sliced.covariates.tobytes()) not in self.shared:
            self.shared[key] = Shared.fit(self.cohort, sliced, analysis, job.programs)
        scores = sliced.scores
        cores = Ragged.from_lists([outcome.probes] * len(scores.leading)) if job.method == "true_set" else None
        rounds = (SIGNAL_ROUNDS if job.quick else MAX_ROUNDS) if job.signals else 0
        return self.shared[key].find(scores, analysis, rounds, job.quick and not len(outcome.probes), cores)


def _rates(narrow: Sequence[Sequence[int]], planted: Array, programs: int = 0) -> dict[str, float]:
    """A narrow discovery is true if it holds a planted probe. Power is the share of those that some discovery holds."""
    held = [set(planted.tolist()).intersection(probes) for probes in narrow]
    return {
        "anything": int(len(narrow) + programs > 0),
        "fdr": sum(not probes for probes in held) / max(len(held), 1),
        "power": len(set().union(*held)) / len(planted) if len(planted) else np.nan,
        "size": float(np.mean([len(probes) for probes in narrow])) if narrow else np.nan,
        "programs": programs,
    }


def rates_of(found: Found, planted: Array, probes: int) -> dict[str, dict[str, float]]:
    """For each kind, for their union, and for the list."""
    selected = {
        kind: [selection.members.row(row).tolist() for row in np.flatnonzero(selection.q_value <= FDR)]
        for kind, selection in found.selections.items()
    }
    rates = {kind: _rates(narrow, planted) for kind, narrow in selected.items()}
    for kind, selection in found.selections.items():
        if kind not in LEVELS:  # most probes are in no module, so its power is the share of the true ones selected
            true = selection.members.holds_any(np.isin(np.arange(probes), planted))
            rates[kind]["power"] = (selection.q_value[true] <= FDR).mean() if true.any() else np.nan
    if found.findings is not None:
        everything = [probes for narrow in selected.values() for probes in narrow]
        rates[UNION] = _rates(everything, planted, sum(program.q_value <= FDR for program in found.programs))
        narrow = [finding.main.probes for finding in found.findings if finding.main.level != "program"]
        rates[LIST] = _rates(narrow, planted, len(found.findings) - len(narrow))
    return rates


def _core_seconds() -> float:
    """With those of child processes, in which R's methods run."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _rows(cohort: Cohort, job: Planting) -> Iterator[dict[str, object]]:
    x = make_design(cohort.X.T, transform="values" if job.scenario in ON_VALUES else "ranks").x
    own = _Cohort(cohort, job)
    for number in range(job.outcomes):
        rng = np.random.default_rng([job.seed, zlib.crc32(job.scenario.encode()), number])
        outcome, seed = (SCENARIOS | VISIT_SCENARIOS)[job.scenario](x, rng), int(rng.integers(2**31))
        start = _core_seconds()
        if job.method in PEERS:
            found = Found(PEERS[job.method](x.T.astype(float), outcome.columns["y"], FDR, seed))
        else:
            found = own.analyse(outcome, seed)
        seconds = _core_seconds() - start
        for level, rates in rates_of(found, outcome.probes, len(x)).items():
            yield {"level": level, "outcome": number, **rates, "seconds": seconds}


def part_of(cohort: Cohort, job: Planting) -> Cohort:
    rng = np.random.default_rng(job.seed)
    probes, samples = (
        np.sort(rng.choice(total, wanted, replace=False)) if wanted and wanted < total else np.arange(total)
        for total, wanted in ((cohort.n_vars, job.probes), (cohort.n_obs, job.samples))
    )
    return cohort.take(samples, probes)


def plant_and_find(cohort: Cohort, job: Planting) -> pd.DataFrame:
    """One row for each outcome and level. Every method meets the same outcomes."""
    cohort = part_of(cohort, job)
    named = {name: getattr(job, name) for name in ("study", "cohort", "scenario", "method")}
    named |= {"n": cohort.n_obs, "p": cohort.n_vars}
    return pd.DataFrame([named | row for row in _rows(cohort, job)])


def run_planting(job: Planting) -> pd.DataFrame:
    return plant_and_find(normalize(import_cohort(Inputs(Source(job.path))), Normalization()), job)

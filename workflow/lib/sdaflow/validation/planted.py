"""Planted outcomes on a real matrix, through the pipeline's own stages."""

import time
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.analysis.discovery import discover, fit_level
from sdaflow.analysis.prepared import Prepared
from sdaflow.common.arrays import Array
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.config.settings import Analysis
from sdaflow.config.source import Source
from sdaflow.stages.define_groups import define_groups
from sdaflow.stages.import_cohort import import_cohort
from sdaflow.stages.normalize import normalize
from sdaflow.stages.prefilter import prefilter
from sdaflow.stages.slice_outcome import slice_outcome
from sdaflow.statistics.design import make_design
from sdaflow.statistics.planting import discovery_rates
from sdaflow.statistics.scores import Scores
from sdaflow.validation.peers import PEERS
from sdaflow.validation.plans import Planting
from sdaflow.validation.scenarios import SCENARIOS, Outcome

FDR = 0.1
# For each level (the probes, or a kind of module): what was selected, and what truly matters.
Findings = Iterator[tuple[str, Array, Array]]


class _Analyst:
    """Keeps the neighbourhoods for as long as the covariates stay the same."""

    def __init__(self, cohort: AnnData, job: Planting) -> None:
        self.cohort, self.covariates = cohort, np.array(np.nan)
        screen = round(job.screen * cohort.n_vars) if job.screen else "all"
        self.keys = {"method": job.method, "screen": screen, "groups": ["modules"] if job.modules else []}

    def _refit(self, sliced: AnnData, analysis: Analysis) -> None:
        marginal = prefilter(self.cohort, sliced, analysis.preparation)
        self.covariates = sliced.obsm["covariates"]
        self.prepared = prepared = Prepared.of(marginal)
        everyone = prepared.probes(np.ones(self.cohort.n_vars, bool))
        self.probes = fit_level(prepared, everyone, analysis.estimator)
        modules = prepared.level(define_groups(prepared.design, marginal.var, analysis.groups))
        self.modules = fit_level(prepared, modules, analysis.estimator)

    def find(self, outcome: Outcome, truth: Array, seed: int) -> Findings:
        analysis = Analysis.of({**self.keys, **outcome.keys, "seed": seed})
        sliced = slice_outcome(AnnData(obs=pd.DataFrame(outcome.columns, self.cohort.obs_names)), analysis.question)
        if not np.array_equal(sliced.obsm["covariates"], self.covariates):
            self._refit(sliced, analysis)
        prepared = self.prepared.with_outcome(Scores.from_obsm(sliced.obsm), analysis.preparation)
        procedure = replace(analysis.procedure, bootstrap=0)
        found = discover(prepared, self.probes, self.modules if analysis.groups else None, procedure)
        yield "probes", found.probe_verdict.q_value <= FDR, truth
        for kind, rows in self.modules.level.kinds.items():
            holds_planted = self.modules.level.units.members.take(rows).holds_any(truth)
            yield kind, found.group_verdicts[kind].q_value <= FDR, holds_planted


def plant_and_find(cohort: AnnData, job: Planting) -> pd.DataFrame:
    """One row for each outcome and level. Every method meets the same outcomes."""
    if job.probes and job.probes < cohort.n_vars:
        cohort = cohort[
            :, np.sort(np.random.default_rng(job.seed).choice(cohort.n_vars, job.probes, replace=False))
        ].copy()
    x, analyst, rows = make_design(cohort.X.T, ranked=True).x, _Analyst(cohort, job), []
    for number in range(job.outcomes):
        rng = np.random.default_rng([job.seed, zlib.crc32(job.scenario.encode()), number])
        outcome, seed = SCENARIOS[job.scenario](x, rng), int(rng.integers(2**31))
        truth, start = np.isin(np.arange(len(x)), outcome.probes), time.process_time()
        if job.method in PEERS:
            found = [("probes", PEERS[job.method](x.T.astype(float), outcome.columns["y"], FDR, seed), truth)]
        else:
            found = list(analyst.find(outcome, truth, seed))
        seconds = time.process_time() - start
        for level, selected, real in found:
            fdp, power = discovery_rates(selected, real)
            rows.append({"level": level, "outcome": number, "fdr": fdp, "power": power, "seconds": seconds})
    named = {name: getattr(job, name) for name in ("study", "cohort", "scenario", "method")}
    named |= {"n": cohort.n_obs, "p": cohort.n_vars}
    return pd.DataFrame([named | row for row in rows])


def run_planting(job: Planting) -> pd.DataFrame:
    return plant_and_find(normalize(import_cohort(Inputs(Source(job.path))), Normalization()), job)

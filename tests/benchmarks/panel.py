"""Measure a panel of five on a cohort's files: its calibration in other samples, and its interval on shuffled outcomes.

python tests/benchmarks/panel.py calibration expression.tsv samples.tsv 'drug_*' [--every 4]
python tests/benchmarks/panel.py shuffled expression.tsv samples.tsv '{time: time, event: event}' [--runs 100]
"""

import argparse
import fnmatch
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import yaml

from sdaflow.cohort.locked_panel import LockedPanel
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.values import numbers
from sdaflow.common.machine import serial_blas
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.config.study import analysis_of
from sdaflow.pipeline.apply_panel import score_alone
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.pipeline.prediction import predict
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.measures import CHANCE
from sdaflow.stats.risk import RiskOutcome, judge_risks

TRAINING = 200


def predicted(cohort, outcome, seed):
    analysis, _ = analysis_of({"outcome": outcome, "panel": 5}, "the benchmark")
    sliced = slice_outcome(cohort, analysis.question)
    return predict(prefilter(cohort, sliced, analysis.preparation).prepared, cohort, sliced, seed, panel=analysis.panel)


def calibration(cohort, arguments, rng):
    """Each column is split at its median. The panel is made in 200 samples, and scores each of the others alone."""
    for column in fnmatch.filter(cohort.obs, arguments.outcome)[:: arguments.every]:
        values = numbers(cohort.obs[column]).to_numpy()
        training, others = np.split(rng.permutation(np.flatnonzero(~np.isnan(values))), [TRAINING])
        if len(others) < TRAINING:
            continue
        case = values > np.nanmedian(values)
        labelled = replace(cohort, obs=pd.DataFrame({"high": np.where(case, "yes", "no")}, cohort.obs_names))
        panel = LockedPanel.from_dict(json.loads(str(predicted(labelled.take(training), "high", 1).panel))["locked"])
        scores = score_alone(panel, labelled.take(others), normalized=True)
        known = scores["risk"].notna().to_numpy()
        case, scores = case[others][known], scores[known]
        observed, risks = RiskOutcome.plain("logistic", 1.0 * case), scores["risk"].to_numpy()[None]
        figures = judge_risks(observed, risks, np.zeros(len(case))).figures
        yield figures | {"sensitivity": scores["above_cut_off"][case].mean(), "without_risk": 1 - known.mean()}


def shuffled(cohort, arguments, rng):
    for run in range(arguments.runs):
        obs = cohort.obs.iloc[rng.permutation(cohort.n_obs)].set_axis(cohort.obs_names)
        found = predicted(replace(cohort, obs=obs), yaml.safe_load(arguments.outcome), run)
        (value, low, high), chance = found.estimates[list(found.models).index("panel"), :3], CHANCE[str(found.measure)]
        yield {"value": value, "holds_chance": float(low <= chance <= high), "above_chance": float(low > chance)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["calibration", "shuffled"])
    for name in ("expression", "samples", "outcome"):
        parser.add_argument(name)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    cohort = normalize(import_cohort(Inputs.of(vars(arguments))), Normalization())
    study = {"calibration": calibration, "shuffled": shuffled}[arguments.study]
    with serial_blas():
        print(pd.DataFrame(study(cohort, arguments, np.random.default_rng(1))).astype(float).describe().round(3))

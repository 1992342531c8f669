"""The SDA test and knockoff filter as Ye, Rakshe and Liang published them (arXiv:2410.19031).

With Z a probe's residual, nu the means of Z times each slice's indicator, and Omega their covariance, chi-squared is
n nu' Omega^-1 nu. KS is the largest |z-score| of nu, and CvM the mean.
"""

import numpy as np
from scipy.special import chdtrc, chdtri

from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Procedure
from sdaflow.kernels.published import CHI2, CVM, KS, SdaStatistics, sda_statistics
from sdaflow.stats.calibrated import Evidence, Verdict, join_evidence
from sdaflow.stats.design import Design, Purpose, Units, standardise, streams
from sdaflow.stats.fdr import knockoff_q_values
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.stats.scores import Scores

KINDS = {"chi2": CHI2, "ks": KS, "cvm": CVM}
# A residual with a smaller sum of squares is rounding, and has no effect to report.
LEAST_SQUARES = 1e-6
BLOCK = 512


def residual_evidence(residuals: Array, basis: Array, keys: Array, procedure: Procedure) -> Evidence:
    """With `bootstrap` at 0, KS and CvM get no p-values; the knockoff filter needs none."""
    count, slices = len(residuals), len(basis)
    draws = 0 if procedure.statistic == "chi2" else procedure.bootstrap
    shapes = [count, count, (count, slices), (count, slices), (count, draws)]
    out = SdaStatistics(*(np.zeros(shape) for shape in shapes))
    seeds = streams(keys, procedure.seed, Purpose.KNOCKOFFS)
    sda_statistics(residuals, basis, KINDS[procedure.statistic], seeds, out)

    p_value, critical = np.full((2, count), np.nan)
    if procedure.statistic == "chi2":
        p_value, critical[:] = chdtrc(slices, out.statistic), chdtri(slices, procedure.alpha)
    elif draws:
        p_value = (1 + (out.bootstrap >= out.statistic[:, None]).sum(axis=1)) / (1 + draws)
        critical = np.quantile(out.bootstrap, 1 - procedure.alpha, axis=1, method="higher")
    evidence = out._asdict() | {"p_value": p_value, "critical_value": critical}
    del evidence["bootstrap"]
    return evidence


def collect_evidence(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    threads: int = 1,
) -> Evidence:
    """The statistics of the units that are `fitted`, and of one knockoff each. The others have NaN."""
    rows, trend = np.flatnonzero(fitted), standardise(scores.trend[None], design.covariates)

    def test(span: slice) -> Evidence:
        block = rows[span]
        residuals = neighbourhoods.take(block).residuals(design.x, units.targets[block])
        length = np.sqrt(np.maximum((residuals**2).sum(axis=1), LEAST_SQUARES) * design.x.shape[1])
        evidence = residual_evidence(residuals, scores.basis, units.keys[block], procedure)
        return evidence | {"effect": (residuals * trend).sum(axis=1) / length}

    found = join_evidence(thread_map(test, spans(len(rows), BLOCK) or [slice(0, 0)], threads))
    evidence = {name: np.full((len(fitted), *values.shape[1:]), np.nan) for name, values in found.items()}
    for name, values in found.items():
        evidence[name][rows] = values
    return evidence


def feature_statistics(statistic: Array, knockoff: Array, kind: str) -> Array:
    difference = statistic - knockoff
    return np.asarray(difference if kind == "difference" else np.sign(difference) * np.maximum(statistic, knockoff))


def decide(evidence: Evidence, procedure: Procedure) -> Verdict:
    """The q-values of the paper's threshold: the least t with #{M <= -t} / #{M >= t} <= q."""
    score = feature_statistics(evidence["statistic"], evidence["knockoff_statistic"], procedure.feature_statistic)
    return Verdict(evidence["statistic"], evidence["p_value"], knockoff_q_values(score, 1, 0), score, {})

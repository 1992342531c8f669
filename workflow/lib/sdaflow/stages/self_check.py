"""The self-check: the same analysis on outcomes with a known answer, on the user's own matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdaflow.analysis.discovery import WHOLE, Fitted, discover, fit_level
from sdaflow.analysis.prepared import Prepared
from sdaflow.common.arrays import Array
from sdaflow.common.parallel import thread_map
from sdaflow.config.settings import Preparation
from sdaflow.statistics import error_rates
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.statistics.sda.evidence import Evidence, join_evidence
from sdaflow.storage.shards import Part

CURVE_LEVELS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)


def self_check(
    prepared: Prepared,
    neighbourhoods: Neighbourhoods,
    preparation: Preparation,
    estimator: Estimator,
    procedure: Procedure,
    runs: int,
    part: Part = WHOLE,
    threads: int = 1,
) -> Evidence:
    """For some of the rounds, every probe with a q-value below 1, and whether it was planted."""
    design, p = prepared.design, len(prepared.keys)
    shares = error_rates.round_shares(runs, design.x.shape[1])
    rounds = range(len(shares))[part.of(len(shares))]
    dealt = {at: error_rates.deal_outcome(design.x, prepared.scores, shares[at], procedure.seed, at) for at in rounds}
    analyses = {at: prepared.with_outcome(scores, preparation) for at, (scores, _) in dealt.items()}

    # Other outcomes pass other probes through the prefilter.
    wanted = np.any([prepared.screen.fitted, *(other.screen.fitted for other in analyses.values())], axis=0)
    lacking = wanted & ~prepared.screen.fitted
    if lacking.any():
        more = fit_level(prepared, prepared.probes(lacking), estimator, threads=threads).neighbourhoods
        neighbourhoods = Neighbourhoods.joined([neighbourhoods, more]).take(np.arange(p) + p * lacking)
    probes = Fitted(prepared.probes(wanted), neighbourhoods)

    def check(at: int) -> Evidence:
        planted = dealt[at][1]
        fresh = replace(procedure, seed=procedure.seed + ((at + 1) << 32), bootstrap=0)
        q_values = discover(analyses[at], probes, None, fresh).probe_verdict.q_value
        found = np.flatnonzero(q_values < 1)
        return {"round": np.full(len(found), at), "q_value": q_values[found], "planted": np.isin(found, planted)}

    nothing = {"round": np.empty(0, int), "q_value": np.empty(0), "planted": np.empty(0, bool)}
    return join_evidence([nothing, *thread_map(check, rounds, threads)])


def _rates(found: Evidence, shares: Array, planted_probes: int, level: float) -> dict[str, Any]:
    selected = found["q_value"] <= level
    total = np.bincount(found["round"][selected], minlength=len(shares))
    true = np.bincount(found["round"][selected & found["planted"]], minlength=len(shares))
    permuted, strengths = shares == 0, np.unique(shares[shares > 0])
    power = [
        error_rates.proportion(int(true[shares == s].sum()), int((shares == s).sum()) * planted_probes)
        for s in strengths
    ]
    detectable = error_rates.detectable_share(strengths, np.array([estimate.value for estimate in power]))
    return {
        "level": level,
        "false_alarm": error_rates.proportion(int((total[permuted] > 0).sum()), int(permuted.sum()), level)._asdict(),
        "fdr": error_rates.mean_proportion(((total - true) / np.maximum(total, 1))[~permuted], level)._asdict(),
        "power": [{"share": share, **estimate._asdict()} for share, estimate in zip(strengths, power, strict=True)],
        "detectable_share": None if np.isnan(detectable) else detectable,
    }


def summarise(found: Evidence, runs: int, shape: tuple[int, int], level: float) -> dict[str, Any]:
    """The rates at the analysis's first FDR level, which decides whether the check passed, and at others."""
    shares = error_rates.round_shares(runs, shape[0])
    planted = min(error_rates.PLANTED_PROBES, shape[1])
    main = _rates(found, shares, planted, level)
    return main | {
        "runs": runs,
        "planted_probes": planted,
        "passed": not (main["false_alarm"]["too_high"] or main["fdr"]["too_high"]),
        "curve": [_rates(found, shares, planted, other) for other in sorted({level, *CURVE_LEVELS})],
    }

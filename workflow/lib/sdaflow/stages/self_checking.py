"""The self-check: the same analysis on outcomes with a known answer, on the user's own matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdaflow.arrays import Array
from sdaflow.config.settings import Preparation
from sdaflow.parallel import thread_map
from sdaflow.stages.prepared import Prepared
from sdaflow.stages.testing import WHOLE, fit_shard
from sdaflow.statistics import calibration, methods
from sdaflow.statistics.evidence import Evidence, join_evidence
from sdaflow.statistics.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Estimator, Procedure
from sdaflow.storage.shards import Part

CURVE_LEVELS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)


def check_shard(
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
    design, units, p = prepared.design, prepared.probes().units, len(prepared.keys)
    shares = calibration.round_shares(runs, design.x.shape[1])
    rounds = range(len(shares))[part.of(len(shares))]
    dealt = {at: calibration.deal_outcome(design.x, prepared.scores, shares[at], procedure.seed, at) for at in rounds}
    screens = {at: prepared.screen_for(scores, preparation) for at, (scores, _) in dealt.items()}

    # Other outcomes pass other probes through the prefilter.
    lacking = (
        np.any([np.zeros(p, bool), *(screen.fitted for screen in screens.values())], axis=0) & ~prepared.screen.fitted
    )
    if lacking.any():
        more = fit_shard(prepared, prepared.probes(lacking), estimator, threads=threads)
        neighbourhoods = Neighbourhoods.joined([neighbourhoods, more]).take(np.arange(p) + p * lacking)

    def check(at: int) -> Evidence:
        (scores, planted), screen = dealt[at], screens[at]
        fresh = replace(procedure, seed=procedure.seed + ((at + 1) << 32), bootstrap=0)
        q_values = methods.run(design, units, neighbourhoods, screen, scores, fresh).q_value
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
        calibration.proportion(int(true[shares == s].sum()), int((shares == s).sum()) * planted_probes)
        for s in strengths
    ]
    detectable = calibration.detectable_share(strengths, np.array([estimate.value for estimate in power]))
    return {
        "level": level,
        "false_alarm": calibration.proportion(int((total[permuted] > 0).sum()), int(permuted.sum()), level)._asdict(),
        "fdr": calibration.mean_proportion(((total - true) / np.maximum(total, 1))[~permuted], level)._asdict(),
        "power": [{"share": share, **estimate._asdict()} for share, estimate in zip(strengths, power, strict=True)],
        "detectable_share": None if np.isnan(detectable) else detectable,
    }


def summarise(found: Evidence, runs: int, shape: tuple[int, int], level: float) -> dict[str, Any]:
    """The rates at the analysis's first FDR level, which decides whether the check passed, and at others."""
    shares = calibration.round_shares(runs, shape[0])
    planted = min(calibration.PLANTED_PROBES, shape[1])
    main = _rates(found, shares, planted, level)
    return main | {
        "runs": runs,
        "planted_probes": planted,
        "passed": not (main["false_alarm"]["too_high"] or main["fdr"]["too_high"]),
        "curve": [_rates(found, shares, planted, other) for other in sorted({level, *CURVE_LEVELS})],
    }

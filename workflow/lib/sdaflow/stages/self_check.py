"""The self-check: the same analysis on outcomes with a known answer, on the user's own matrix."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sdaflow.analysis.check_summary import NOTHING_FOUND, SIGNAL_ROUNDS, record, signal_runs
from sdaflow.analysis.discovery import WHOLE, Fitted, discover, discover_signals, fit_level
from sdaflow.analysis.prepared import Prepared
from sdaflow.analysis.selections import selections_of, signal_selection
from sdaflow.common.parallel import thread_map
from sdaflow.config.settings import SelfCheck
from sdaflow.statistics.dealing import deal_outcome, plan_deals
from sdaflow.statistics.neighbours.neighbourhoods import Neighbourhoods
from sdaflow.statistics.parameters import Estimator
from sdaflow.statistics.sda.evidence import Evidence, join_evidence
from sdaflow.storage.shards import Part

# A config's seed has this many bits, so each round's seed differs from every one that a user can give.
SEED_BITS = 32


def _fit_also(
    prepared: Prepared, probes: Fitted, others: Iterable[Prepared], estimator: Estimator, threads: int
) -> Fitted:
    """Other outcomes pass other probes through the prefilter."""
    wanted = np.any([probes.level.fitted, *(other.screen.fitted for other in others)], axis=0)
    lacking, p = wanted & ~probes.level.fitted, len(wanted)
    if not lacking.any():
        return probes
    more = fit_level(prepared, prepared.probes(lacking), estimator, threads=threads)
    both = Neighbourhoods.joined([probes.neighbourhoods, more.neighbourhoods])
    return Fitted(prepared.probes(wanted), both.take(np.arange(p) + p * lacking))


def self_check(
    prepared: Prepared,
    probes: Fitted,
    groups: Fitted | None,
    settings: SelfCheck,
    part: Part = WHOLE,
    threads: int = 1,
) -> Evidence:
    """For some of the rounds, every discovery with a q-value below 1, and whether it holds a planted probe."""
    x, procedure = prepared.design.x, settings.procedure
    deals = plan_deals(settings.runs, x.shape[1])
    # Dealt to the shards in turn, as only the first rounds bear the cost of signals.
    rounds = range(part.number - 1, len(deals), part.total)
    dealt = {at: deal_outcome(x, prepared.scores, deals[at], procedure.seed, at) for at in rounds}
    analyses = {at: prepared.with_outcome(scores, settings.preparation) for at, (scores, _) in dealt.items()}
    probes = _fit_also(prepared, probes, analyses.values(), settings.estimator, threads)
    probes, groups = probes.for_self_check(prepared), groups and groups.for_self_check(prepared)
    if procedure.uses_model or settings.signals:
        prepared.rotated(threads)  # once, before the threads ask for it

    def check(at: int) -> Evidence:
        fresh = replace(procedure, seed=procedure.seed + ((at + 1) << SEED_BITS), bootstrap=0)
        selections = selections_of(discover(analyses[at], probes, groups, fresh))
        if settings.signals and at < 2 * signal_runs(settings.runs):
            selections["signals"] = signal_selection(discover_signals(analyses[at], fresh.seed, SIGNAL_ROUNDS))
        planted = np.isin(np.arange(len(x)), dealt[at][1])
        return join_evidence([record(at, kind, selection, planted) for kind, selection in selections.items()])

    return join_evidence([NOTHING_FOUND, *thread_map(check, rounds, threads)])

"""The self-check: the same analysis on outcomes with a known answer, on the user's own matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Estimator, SelfCheck, runs_chains
from sdaflow.io.stored import Part
from sdaflow.pipeline.discovery import WHOLE, Fitted, Prepared, discover, fit_level
from sdaflow.pipeline.findings import SIGNALS, Selection, candidates_of, findings_at, selections_of
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.signals import find_signals
from sdaflow.stats.calibrated import Evidence, join_evidence, take_evidence
from sdaflow.stats.findings import Finding
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.stats.outcome_model import core_chains, sure_probes
from sdaflow.stats.planting import (
    ALARM_LEVEL,
    PLANTED_PROBES,
    deal_outcome,
    detectable_share,
    mean_proportion,
    plan_deals,
    proportion,
)
from sdaflow.stats.programs import Programs, permuted_p_values

CURVE_LEVELS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# Signals are dear, so they are checked on this share of the outcomes, with chains of this length.
SIGNAL_SHARE, LEAST_SIGNAL_RUNS, SIGNAL_ROUNDS = 0.4, 4, 40
LIST = "findings"  # beside the kinds


def signal_runs(runs: int) -> int:
    return max(round(SIGNAL_SHARE * runs), LEAST_SIGNAL_RUNS)


def checked_levels(level: float) -> list[float]:
    return sorted({level, *CURVE_LEVELS})


def _record(at: int, kind: str, level: float, listed: int, narrow: Sequence[Sequence[int]], planted: Array) -> Evidence:
    """A narrow discovery is true if it holds a planted probe. A program is neither, but is an alarm."""
    held = [set(planted.tolist()).intersection(probes) for probes in narrow]
    counts = {"listed": listed, "narrow": len(narrow), "true": sum(map(bool, held)), "covered": len(set().union(*held))}
    return {name: np.array([value]) for name, value in ({"round": at, "kind": kind, "level": level} | counts).items()}


def kind_record(at: int, kind: str, selection: Selection, level: float, planted: Array) -> Evidence:
    found = [selection.members.row(row).tolist() for row in np.flatnonzero(selection.q_value <= level)]
    return _record(at, kind, level, len(found), found, planted)


def list_record(at: int, findings: Sequence[Finding], level: float, planted: Array) -> Evidence:
    narrow = [finding.main.probes for finding in findings if finding.main.level != "program"]
    return _record(at, LIST, level, len(findings), narrow, planted)


def _rows(found: Evidence, kind: str, level: float) -> Evidence:
    """In the order of the rounds, whichever shards ran them."""
    rows = np.flatnonzero((found["kind"] == kind) & (found["level"] == level))
    return take_evidence(found, rows[np.argsort(found["round"][rows])])


def _errors(rows: Evidence, shares: Array, level: float, alarm: float) -> dict[str, Any]:
    shuffled, false_shares = shares[rows["round"]] == 0, (rows["narrow"] - rows["true"]) / np.maximum(rows["narrow"], 1)
    runs = int(shuffled.sum())
    false_alarm = proportion(int((rows["listed"][shuffled] > 0).sum()), runs, level, alarm)
    fdr = mean_proportion(false_shares[~shuffled], level, alarm)
    passed = not (false_alarm.too_high or fdr.too_high)
    return {"false_alarm": false_alarm._asdict(), "fdr": fdr._asdict(), "passed": passed, "runs": runs}


def _list_rates(found: Evidence, shares: Array, planted_probes: int, level: float) -> dict[str, Any]:
    rows, strengths = _rows(found, LIST, level), np.unique(shares[shares > 0])
    power = [
        proportion(int(rows["covered"][shares == share].sum()), int((shares == share).sum()) * planted_probes)
        for share in strengths
    ]
    detectable = detectable_share(strengths, np.array([estimate.value for estimate in power]))
    return _errors(rows, shares, level, ALARM_LEVEL) | {
        "level": level,
        "power": [{"share": share, **estimate._asdict()} for share, estimate in zip(strengths, power, strict=True)],
        "detectable_share": None if np.isnan(detectable) else detectable,
    }


def check_summary(found: Evidence, runs: int, shape: tuple[int, int], level: float) -> dict[str, Any]:
    """The list's rates at the first FDR level decide whether it passed. Each kind's are given beside them.

    Only some rounds have signals in their list, which would dilute a fault of theirs. So they must pass as a kind too.
    """
    deals, planted = plan_deals(runs, shape[0]), min(PLANTED_PROBES, shape[1])
    shares = np.array([deal.share for deal in deals])
    checked = [kind for kind in dict.fromkeys(found["kind"].tolist()) if kind != LIST]
    # The kinds share one chance of a false alarm, or a sound analysis would fail more often the more it has.
    alarm = ALARM_LEVEL / len(checked)
    kinds = {kind: _errors(_rows(found, kind, level), shares, level, alarm) for kind in checked}
    rates = _list_rates(found, shares, planted, level)
    return rates | {
        "passed": rates["passed"] and (SIGNALS not in kinds or kinds[SIGNALS]["passed"]),
        "of": LIST,
        "planted_probes": planted,
        "background_runs": sum(deal.background for deal in deals),
        "signal_rounds": SIGNAL_ROUNDS if SIGNALS in kinds else 0,
        "kinds": kinds,
        "failed": [kind for kind, own in kinds.items() if not own["passed"]],
        "curve": [_list_rates(found, shares, planted, other) for other in checked_levels(level)],
    }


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


def check_rounds(
    prepared: Prepared,
    values: Array,
    probes: Fitted,
    groups: Fitted | None,
    programs: Programs | None,
    settings: SelfCheck,
    rounds: Iterable[int],
    threads: int = 1,
) -> Evidence:
    """Counts of the list and of each kind, for some of the rounds. `values` are probes x samples, as normalized."""
    x, covariates = prepared.design
    procedure, deals, levels = settings.procedure, plan_deals(settings.runs, x.shape[1]), checked_levels(settings.level)
    dealt = {at: deal_outcome(x, values, prepared.scores, deals[at], procedure.seed, at) for at in rounds}
    analyses = {at: prepared.with_outcome(scores, settings.preparation) for at, (scores, _) in dealt.items()}
    probes = _fit_also(prepared, probes, analyses.values(), settings.estimator, threads)
    probes, groups = probes.for_self_check(prepared), groups and groups.for_self_check(prepared)
    if runs_chains(procedure, settings.answers):
        prepared.rotated(threads)  # once, before the threads ask for it
    # Every round's outcome is the same values in another order, so the first one's permutations serve all.
    shuffled, _ = deal_outcome(x, values, prepared.scores, deals[0], procedure.seed, 0)
    permuted = programs and permuted_p_values(programs.values, covariates, shuffled)

    seeds = {at: procedure.seed + ((at + 1) << SEED_BITS) for at in dealt}
    chains = {
        at: core_chains(prepared.rotated(), own.scores, seeds[at]) if procedure.uses_model else []
        for at, own in analyses.items()
    }
    cores = dict(zip(chains, sure_probes(list(chains.values()), threads), strict=True))

    def check(at: int) -> Evidence:
        own, planted, fresh = analyses[at], dealt[at][1], replace(procedure, seed=seeds[at], bootstrap=0)
        found, signals = discover(own, probes, groups, fresh, cores=cores[at]), None
        if SIGNALS in settings.answers and at < 2 * signal_runs(settings.runs):
            signals = find_signals(own, fresh.seed, max_rounds=SIGNAL_ROUNDS, forerunners=chains[at])
        selections, tested = selections_of(found, signals), programs and TestedPrograms.of(programs, own, permuted)
        candidates = candidates_of(own, selections, tested, max(levels), procedure.calibrated)
        records = [kind_record(at, kind, selection, settings.level, planted) for kind, selection in selections.items()]
        records += [
            list_record(at, findings_at(candidates, level, own.design, own.scores), level, planted) for level in levels
        ]
        return join_evidence(records)

    return join_evidence(thread_map(check, dealt, threads))


def self_check(
    prepared: Prepared,
    values: Array,
    probes: Fitted,
    groups: Fitted | None,
    programs: TestedPrograms | None,
    settings: SelfCheck,
    part: Part = WHOLE,
    threads: int = 1,
) -> Evidence:
    """One shard of it. `values` are the analysed samples', probes x samples."""
    # Dealt to the shards in turn, as only the first rounds bear the cost of signals.
    rounds = range(part.number - 1, 2 * settings.runs, part.total)
    return check_rounds(prepared, values, probes, groups, programs and programs.untested, settings, rounds, threads)

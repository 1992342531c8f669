"""The self-check: the same analysis on outcomes with a known answer, on the user's own matrix."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Estimator, Procedure, SelfCheck
from sdaflow.io.stored import Part
from sdaflow.pipeline.discovery import WHOLE, Fitted, Prepared, discover, fit_family
from sdaflow.pipeline.findings import SIGNALS, Candidates, Selection, candidates_of, findings_at, selections_of
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.signals import FoundSignals, find_signals
from sdaflow.stats.calibrated import Evidence, join_evidence, take_evidence
from sdaflow.stats.design import new_axes
from sdaflow.stats.fdr import Finding
from sdaflow.stats.neighbourhoods import Neighbourhoods
from sdaflow.stats.outcome_model import short_chains, sure_probes
from sdaflow.stats.planting import (
    ALARM_LEVEL,
    PLANTED_PROBES,
    Tally,
    Truth,
    detectable_share,
    effective_size,
    mean_proportion,
    permuted_outcome,
    plan_trials,
    proportion,
    true_programs,
)
from sdaflow.stats.programs import Programs, permuted_p_values
from sdaflow.stats.scores import Scores

CURVE_LEVELS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
# Signals are dear, so they are checked on this share of the outcomes, with chains of this length.
SIGNAL_SHARE, LEAST_SIGNAL_RUNS, SIGNAL_ROUNDS = 0.4, 4, 40
# A config's seed has this many bits, so each round's seed differs from every one that a user can give.
SEED_BITS = 32
LIST = "findings"  # beside the kinds


class ReanalysedOutcome(NamedTuple):
    """What an analysis made of one outcome."""

    prepared: Prepared
    selections: dict[str, Selection]
    candidates: Candidates

    def findings(self, level: float) -> list[Finding]:
        return findings_at(self.candidates, level, self.prepared.design, self.prepared.scores)

    def tally(self, level: float, truth: Truth) -> Tally:
        """Of every row of the list of findings."""
        mains, (x, covariates) = [finding.main for finding in self.findings(level)], self.prepared.design
        narrow = [main for main in mains if main.level != "program"]
        listed = np.array([program in mains for program in self.candidates.programs], bool)
        true = np.zeros(len(listed), bool)
        if listed.any() and truth.signal is not None:
            given = np.vstack([covariates, new_axes(x[[main.lead for main in narrow]], covariates)])
            true = true_programs(self.candidates.program_values, given, truth.signal)
        return Tally.of([main.probes for main in narrow], truth.probes, true[listed].tolist())


def selected_members(selection: Selection, level: float) -> list[list[int]]:
    return [selection.members.row(row).tolist() for row in np.flatnonzero(selection.q_value <= level)]


class Reanalysis(NamedTuple):
    """All of an analysis that needs no outcome, so that it can be run for one outcome after another."""

    prepared: Prepared
    probes: Fitted
    groups: Fitted | None
    programs: Programs | None
    permuted: Array | None = None  # the programs' permutation p-values, where the outcomes can share them

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        probes: Fitted,
        groups: Fitted | None,
        programs: Programs | None,
        estimator: Estimator,
        wanted: Array,
        threads: int = 1,
    ) -> "Reanalysis":
        """Other outcomes pass other probes through the prefilter: the mask `wanted` gets its neighbourhoods too."""
        if (lacking := wanted & ~probes.family.fitted).any():
            more, p = fit_family(prepared, prepared.probes(lacking), estimator, threads=threads), len(wanted)
            both = Neighbourhoods.joined([probes.neighbourhoods, more.neighbourhoods])
            probes = Fitted(prepared.probes(wanted | probes.family.fitted), both.take(np.arange(p) + p * lacking))
        return cls(prepared, probes.for_self_check(prepared), groups and groups.for_self_check(prepared), programs)

    def sharing_permutations(self, scores: Scores) -> "Reanalysis":
        """For outcomes that are these scores in another order."""
        covariates = self.prepared.design.covariates
        return self._replace(permuted=self.programs and permuted_p_values(self.programs.values, covariates, scores))

    def run(
        self,
        prepared: Prepared,
        procedure: Procedure,
        level: float,
        signal_rounds: int = 0,
        sure: Ragged | None = None,
        signals: FoundSignals | None = None,
        list_only: bool = False,
    ) -> ReanalysedOutcome:
        """The same calls as an analysis makes.

        Parameters
        ----------
        prepared : Prepared
            From `self.prepared.with_outcome`.
        procedure : Procedure
        level : float
            The highest FDR level that will be asked for.
        signal_rounds : int
            The longest that the signals' chains may get. With 0, there are no signals.
        sure, signals : optional
            The outcome model's part of the outcome set, and the signals, where they are known already.
        list_only : bool
            Signals cannot open the gate, so for the list alone they are not sought behind a closed one.

        Returns
        -------
        ReanalysedOutcome
        """
        found = discover(prepared, self.probes, self.groups, replace(procedure, bootstrap=0), 1, sure)
        programs = self.programs and TestedPrograms.of(self.programs, prepared, self.permuted)
        selections = selections_of(found)
        candidates = candidates_of(prepared, selections, programs, level, procedure.calibrated)
        if signal_rounds and not (list_only and (candidates.gate or 0) > level):
            signals = find_signals(prepared, procedure.seed, max_rounds=signal_rounds)
        if signals:
            listed = selections_of(found, signals)
            selections, candidates = (
                selections if list_only else listed,
                candidates_of(prepared, listed, programs, level),
            )
        return ReanalysedOutcome(prepared, selections, candidates)


def values_to_plant_on(cohort: Cohort, sliced: SlicedOutcome, prepared: Prepared) -> Array:
    """The analysed samples' normalized values, probes x samples. Under `modified_by`, the tests see them weighted."""
    return sliced.values_in(cohort).T if sliced.outcome.sample_weights is None else prepared.design.x


def _checked_levels(level: float) -> list[float]:
    return sorted({level, *CURVE_LEVELS})


def _by_outcome_model(
    own: dict[int, Prepared], seeds: dict[int, int], procedure: Procedure, with_signals: int, threads: int
) -> tuple[dict[int, Ragged], dict[int, FoundSignals]]:
    """Each round's sure probes, whose chains share their passes over the matrix, and the first rounds' signals."""
    chains = {
        at: short_chains(it.rotated(threads), it.scores, seeds[at]) if procedure.uses_model and it.gram is None else []
        for at, it in own.items()
    }
    sure, first = sure_probes(list(chains.values()), threads), [at for at in own if at < with_signals]
    signals = thread_map(
        lambda at: find_signals(own[at], seeds[at], max_rounds=SIGNAL_ROUNDS, forerunners=chains[at]), first, threads
    )
    return dict(zip(own, sure, strict=True)), dict(zip(first, signals, strict=True))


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
    """Analyse shuffled and planted versions of the outcome, and count what is found.

    Parameters
    ----------
    prepared : Prepared
    values : ndarray of shape (n_probes, n_samples)
        From `values_to_plant_on`.
    probes, groups, programs
        The analysis's own.
    settings : SelfCheck
    part : Part
        The shard. Rounds go to the shards in turn, as only the first bear the cost of signals.
    threads : int

    Returns
    -------
    Evidence
        A `Tally` for each round and kind, and for the list at each level.
    """
    x, procedure, levels = prepared.design.x, settings.procedure, _checked_levels(settings.level)
    trials = plan_trials(settings.runs, effective_size(prepared.scores), len(x))
    rounds = range(part.number - 1, len(trials), part.total)
    outcomes = {at: permuted_outcome(x, values, prepared.scores, trials[at], procedure.seed, at) for at in rounds}
    first = permuted_outcome(x, values, prepared.scores, trials[0], procedure.seed, 0)[0]
    del values  # a job maps them, and need no longer hold their pages
    own = {at: prepared.with_outcome(scores, settings.preparation) for at, (scores, _) in outcomes.items()}
    seeds = {at: procedure.seed + ((at + 1) << SEED_BITS) for at in own}
    with_signals = 2 * max(round(SIGNAL_SHARE * settings.runs), LEAST_SIGNAL_RUNS) * (SIGNALS in settings.answers)
    sure, signals = _by_outcome_model(own, seeds, procedure, with_signals, threads)
    prepared.forget_rotation()

    wanted = np.any([probes.family.fitted, *(it.screen.fitted for it in own.values())], axis=0)
    again = Reanalysis.of(prepared, probes, groups, programs and programs.untested, settings.estimator, wanted, threads)
    again = again.sharing_permutations(first)

    def check(at: int) -> Evidence:
        seeded, truth = replace(procedure, seed=seeds[at]), outcomes[at][1]
        found = again.run(own[at], seeded, max(levels), sure=sure[at], signals=signals.get(at))
        rows = [
            (at, kind, settings.level, *Tally.of(selected_members(selection, settings.level), truth.probes))
            for kind, selection in found.selections.items()
        ]
        rows += [(at, LIST, level, *found.tally(level, truth)) for level in levels]
        columns = zip(("round", "kind", "level", *Tally._fields), map(np.array, zip(*rows, strict=True)), strict=True)
        return dict(columns) | {"share": np.full(len(rows), float(trials[at].share))}

    return join_evidence(thread_map(check, own, threads))


def _rows(found: Evidence, kind: str, level: float) -> Evidence:
    """In the order of the rounds, whichever shards ran them."""
    rows = np.flatnonzero((found["kind"] == kind) & (found["level"] == level))
    return take_evidence(found, rows[np.argsort(found["round"][rows])])


def _errors(rows: Evidence, shares: Array, level: float, alarm: float) -> dict[str, Any]:
    shuffled, false_shares = shares[rows["round"]] == 0, (rows["listed"] - rows["true"]) / np.maximum(rows["listed"], 1)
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

    Parameters
    ----------
    found : Evidence
        The shards of `self_check`, joined.
    runs : int
        Of each sort, shuffled and planted.
    shape : tuple of int
        The numbers of samples and of probes.
    level : float
        The first FDR level.

    Returns
    -------
    dict
        As `Results.self_check`.
    """
    trials, planted = plan_trials(runs, *shape), min(PLANTED_PROBES, shape[1])
    shares = np.zeros(len(trials))
    shares[found["round"]] = found["share"]
    checked = [kind for kind in dict.fromkeys(found["kind"].tolist()) if kind != LIST]
    # The kinds share one chance of a false alarm, or a sound analysis would fail more often the more it has.
    alarm = ALARM_LEVEL / len(checked)
    kinds = {kind: _errors(_rows(found, kind, level), shares, level, alarm) for kind in checked}
    rates = _list_rates(found, shares, planted, level)
    return rates | {
        "passed": rates["passed"] and (SIGNALS not in kinds or kinds[SIGNALS]["passed"]),
        "of": LIST,
        "judges_programs": True,
        "planted_probes": planted,
        "background_runs": sum(trial.background > 0 for trial in trials),
        "signal_rounds": SIGNAL_ROUNDS if SIGNALS in kinds else 0,
        "kinds": kinds,
        "failed": [kind for kind, own in kinds.items() if not own["passed"]],
        "curve": [_list_rates(found, shares, planted, other) for other in _checked_levels(level)],
    }

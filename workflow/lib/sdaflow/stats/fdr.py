"""False discovery rates: q-values, the one list of findings from every kind, and the choice among many outcomes.

A test of a kind with m tests costs E = m p / share, the number of such results that chance alone would give. A signal
costs 1 - its probability. The gate holds the level for "anything at all", and each of the two lists holds it as an FDR.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.config.analysis import KNOCKOFF_FLOOR


def benjamini_hochberg(p_values: Array) -> Array:
    """q_(i) = min over k >= i of m p_(k) / k (Benjamini and Hochberg 1995). A missing p-value counts as 1."""
    p_values = np.nan_to_num(p_values, nan=1.0)
    order = np.argsort(p_values)[::-1]
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return np.minimum(q_values, 1)


def knockoff_q_values(scores: Array, knockoffs: int, offset: int) -> Array:
    """The estimate at t is (offset + #{score <= -t}) / knockoffs / #{score >= t}.

    One knockoff and no offset is the paper's threshold; several and an offset of 1 is Gimenez and Zou (2019).
    """
    winners = np.flatnonzero(scores > 0)
    winners = winners[np.argsort(scores[winners], kind="stable")]
    wins, losses = scores[winners], np.sort(-scores[scores < 0])
    false = offset + len(losses) - np.searchsorted(losses, wins)
    estimates = false / (knockoffs * (len(wins) - np.searchsorted(wins, wins)))
    q_values = np.ones(len(scores))
    q_values[winners] = np.minimum(np.minimum.accumulate(estimates), 1)
    return q_values


class SelectedOutcomes(NamedTuple):
    q_values: Array
    selected: Array
    fdr: float  # of each selected outcome's list


def select_outcomes(gates: Array, fdr: float) -> SelectedOutcomes:
    """Benjamini-Hochberg selects R of m outcomes by their `gates`, the p-values of there being anything to find.

    Lists at q R / m then hold q as their mean FDR (Benjamini and Bogomolov 2014).
    """
    q_values = benjamini_hochberg(gates)
    selected = q_values <= fdr
    # No selected gate lies above q R / m, but for rounding.
    return SelectedOutcomes(q_values, selected, float(np.max(gates[selected], initial=fdr * selected.mean())))


PROBE_SHARE = 0.7  # the kinds of group split the rest
# Of the FDR, where programs may join the list: one false program beside a few narrow findings takes the rest.
NARROW_SHARE = 0.85
# Two discoveries are one finding if this share of the smaller lies in the other.
SAME = 0.5
# Of two with the same size, the one whose claim assumes less names the finding.
NARROW_LEVELS = ("probe", "signal", "group")
# A probability comes from some hundreds of draws, so in ordering the list a signal counts as no surer than this.
LEAST_SIGNAL_COST = 0.001


class Discovery(NamedTuple):
    """What one kind selected."""

    level: str  # probe, signal, group or program
    kind: str  # as replication.tsv has it
    id: str
    probes: list[int]  # of a program, the leading ones
    lead: int
    effect: float
    q_value: float  # within its kind
    cost: float = 0.0


class Finding(NamedTuple):
    """It is named, measured and replicated by its `main` discovery. The others support it."""

    main: Discovery
    support: list[Discovery]
    q_value: float


def simes(costs: Array) -> float:
    """The least E / rank (Simes 1986)."""
    return float(np.min(np.sort(costs) / np.arange(1, len(costs) + 1), initial=1.0))


def gate_p_value(narrow_costs: Iterable[Array], program_p_values: Array) -> float:
    """Simes's p-value of two of Simes's: that of the narrow tests, over their kinds, and that of the programs."""
    parts = [min(map(simes, narrow_costs))]
    parts += [simes(len(program_p_values) * program_p_values)] if len(program_p_values) else []
    return simes(len(parts) * np.array(parts))


def _overlaps(discoveries: Sequence[Discovery]) -> list[list[int]]:
    """For each, the earlier ones that it is one finding with. They come smallest first."""
    holders, found = defaultdict[int, list[int]](list), []
    for at, one in enumerate(discoveries):
        others, shared = np.unique([other for probe in one.probes for other in holders[probe]], return_counts=True)
        pairs = zip(others.tolist(), shared.tolist(), strict=True)
        found.append([other for other, count in pairs if count >= SAME * len(discoveries[other].probes)])
        for probe in one.probes:
            holders[probe].append(at)
    return found


def _mains(overlaps: list[list[int]], taken: Array) -> set[int]:
    mains = set[int]()
    for at in np.flatnonzero(taken).tolist():
        if mains.isdisjoint(overlaps[at]):
            mains.add(at)
    return mains


def _strength(finding: Finding) -> tuple[float, float]:
    main = finding.main
    own = [main.cost] if main.level != "signal" else [max(main.cost, LEAST_SIGNAL_COST)]
    # A signal's probability cannot tell strong from very strong, but a test of the same probes can.
    tests = [one.cost for one in finding.support if main.level == "signal" != one.level]
    return min(own + tests), -abs(np.nan_to_num(main.effect))


def narrow_list(discoveries: Iterable[Discovery], fdr: float, share: float = 1.0) -> list[Finding]:
    """Strongest first. Of the discoveries up to a cost t, the false ones are estimated by

        the largest E among the tests + the sum of the signals' costs.

    The list takes the t with the most distinct findings for which that is at most `share` x `fdr` times their number.
    """
    # Knockoffs cannot give a lone discovery a q-value under their floor. Below it, the costs alone decide.
    ordered = sorted(
        (one for one in discoveries if one.q_value <= max(fdr, KNOCKOFF_FLOOR)),
        key=lambda one: (len(one.probes), NARROW_LEVELS.index(one.level), one.kind != "genes", one.cost),
    )
    costs, overlaps = np.array([one.cost for one in ordered]), _overlaps(ordered)
    is_signal = np.array([one.level == "signal" for one in ordered], bool)
    rates, choices = {}, []
    for limit in np.unique(costs[costs <= fdr * len(costs)]).tolist():
        taken = costs <= limit
        mains = _mains(overlaps, taken)
        rates[limit] = (costs[taken & ~is_signal].max(initial=0) + costs[taken & is_signal].sum()) / len(mains) / share
        if rates[limit] <= fdr:
            choices.append((len(mains), limit))
    if not choices:
        return []
    limit = max(choices)[1]
    findings = []
    for at in sorted(_mains(overlaps, costs <= limit)):
        main = ordered[at]
        # A group of one probe is that probe's own test again.
        support = [
            one
            for one, earlier in zip(ordered, overlaps, strict=True)
            if at in earlier and (one.level != "group" or len(one.probes) > 1)
        ]
        rate = min(rate for reach, rate in rates.items() if reach >= main.cost)
        findings.append(Finding(main, support, float(max(rate, main.q_value if main.q_value <= fdr else 0))))
    return sorted(findings, key=_strength)

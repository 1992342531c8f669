"""The list of findings against its formula, and its error rate on tests whose null is exact."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

from helpers import correlated, scores_of
from sdaflow.pipeline.findings import Candidates, background_notes, findings_at
from sdaflow.stats.design import make_design
from sdaflow.stats.fdr import Discovery, Finding, benjamini_hochberg, gate_p_value, narrow_list

DESIGN, SCORES = make_design(correlated(400, 20), transform="ranks"), scores_of(np.arange(20.0))
KINDS = {"probe": "probes", "signal": "signals", "group": "modules_0.5", "program": "programs"}


def discovery(level, probes, cost, q_value=0.0):
    return Discovery(level, KINDS[level], f"{level}{probes}{cost}", probes, probes[0], 0.5, q_value, cost)


def random_discoveries(seed):
    rng, found = np.random.default_rng(seed), []
    for level in rng.choice(["probe", "signal", "group"], rng.integers(25)).tolist():
        probes = rng.choice(30, 1 if level == "probe" else rng.integers(1, 7), replace=False).tolist()
        found.append(discovery(level, probes, rng.random() ** 3 * (0.2 if level == "signal" else 2), rng.random() / 8))
    return found


def literal_list(discoveries, level):
    def smallest_first(one):
        return len(one.probes), ["probe", "signal", "group"].index(one.level), one.cost

    selected, best = [one for one in discoveries if one.q_value <= level], []
    for limit in sorted(one.cost for one in selected):
        taken, distinct = [one for one in selected if one.cost <= limit], []
        for one in sorted(taken, key=smallest_first):
            if all(len(set(one.probes) & set(other.probes)) < len(other.probes) / 2 for other in distinct):
                distinct.append(one)
        false = max([one.cost for one in taken if one.level != "signal"], default=0)
        false += sum(one.cost for one in taken if one.level == "signal")
        if false <= level * len(distinct) and len(distinct) >= len(best):
            best = distinct
    return sorted(one.id for one in best)


def ids(findings):
    return [finding.main.id for finding in findings]


def test_the_list_is_the_literal_formulas_in_any_order():
    sizes = set()
    for seed in range(200):
        discoveries = random_discoveries(seed)
        findings = narrow_list(discoveries, 0.1)
        assert sorted(ids(findings)) == literal_list(discoveries, 0.1)
        assert narrow_list(discoveries[::-1], 0.1) == findings
        sizes.add(len(findings))
    assert sizes >= set(range(10))


def test_a_findings_q_value_and_support_keep_their_meaning():
    for seed in range(200):
        for main, support, q_value in narrow_list(random_discoveries(seed), 0.1):
            assert main.q_value <= q_value <= 0.1
            assert all(2 * len(set(main.probes) & set(one.probes)) >= len(main.probes) for one in support)


def test_probes_alone_give_benjamini_and_hochbergs_list():
    p_values = np.random.default_rng(0).random(200) ** 3
    findings = narrow_list([discovery("probe", [at], 200 * p) for at, p in enumerate(p_values)], 0.1)
    expected = stats.false_discovery_control(p_values)
    assert [one.main.lead for one in findings] == np.argsort(p_values)[: (expected <= 0.1).sum()].tolist()
    assert [one.q_value for one in findings] == pytest.approx(np.sort(expected[expected <= 0.1]))


def test_one_probe_found_three_ways_is_one_finding_and_buys_no_room_for_another():
    same = [discovery("group", [1, 2, 3], 0.001), discovery("signal", [1, 2], 0.0), discovery("probe", [1], 0.01)]
    (finding,) = narrow_list([*same, discovery("probe", [9], 0.25)], 0.1)
    assert finding.main == same[2] and finding.support == [same[1], same[0]]


def test_the_gate_is_simes_of_two_of_simes():
    costs = [np.array([0.09, 0.08, 5.0]), np.array([0.3])]
    assert gate_p_value(costs, np.empty(0)) == pytest.approx(0.045)
    assert gate_p_value(costs, np.array([0.5, 0.9])) == pytest.approx(0.09)
    assert gate_p_value(costs, np.array([0.03, 0.9])) == pytest.approx(0.06)


def test_a_closed_gate_lists_nothing_and_a_program_must_add_to_the_narrow_findings(monkeypatch):
    monkeypatch.setattr("sdaflow.pipeline.findings.p_values_given", lambda *_: np.array([0.6, 1e-9]))
    narrow, programs = [discovery("probe", [1], 0.001)], [discovery("program", [at], 0.001) for at in (1, 2)]
    assert findings_at(Candidates(narrow, programs, 0.11), 0.1, DESIGN, SCORES) == []
    findings = findings_at(Candidates(narrow, programs, 0.05), 0.1, DESIGN, SCORES)
    assert ids(findings) == [narrow[0].id, programs[1].id] and [one.q_value for one in findings] == [0.05, 0.05]


def test_on_a_broad_background_the_findings_that_no_signal_supports_are_named():
    probe, signal, group, program = (discovery(level, [1], 0.0) for level in ("probe", "signal", "group", "program"))
    supported = [Finding(probe, [signal], 0.1), Finding(signal, [], 0.1)]
    unsupported, broad = [Finding(probe, [group], 0.1), Finding(group, [], 0.1)], [Finding(program, [], 0.1)]
    (note,) = background_notes(supported + unsupported + broad)
    assert note.items == ["F3", "F4"] and note.warning
    assert background_notes(supported + unsupported) == background_notes(supported + broad) == []
    clear, weak = (Finding(discovery("probe", [1], cost), [], 0.1) for cost in (1e-9, 0.05))
    assert background_notes([clear, weak, *broad], has_signals=False)[0].items == ["F2"]


def simulated_list(planted, rng):
    """400 probes, 40 groups of ten and 10 programs. Only the first probes of some groups are not null."""
    z = rng.standard_normal(450)
    z[10 * np.arange(planted)] += 4.2
    probes, groups, programs = np.split(2 * stats.norm.sf(np.abs(z)), [400, 440])
    members, narrow, costs = np.arange(400), [], [400 * probes / 0.7, 40 * groups / 0.3]
    for level, p_values, cost in zip(("probe", "group"), (probes, groups), costs, strict=True):
        q_values, rows = benjamini_hochberg(p_values), members.reshape(len(p_values), -1)
        narrow += [
            discovery(level, rows[at].tolist(), cost[at], q_values[at]) for at in np.flatnonzero(q_values <= 0.1)
        ]
    broad = [discovery("program", [0], p, q) for p, q in zip(programs, benjamini_hochberg(programs), strict=True)]
    with patch("sdaflow.pipeline.findings.p_values_given", return_value=programs):  # they are independent of the rest
        return findings_at(Candidates(narrow, broad, gate_p_value(costs, programs)), 0.1, DESIGN, SCORES)


def test_noise_gives_any_finding_in_a_tenth_of_the_runs():
    rng = np.random.default_rng(0)
    assert 0.06 < np.mean([bool(simulated_list(0, rng)) for _ in range(1500)]) < 0.115  # ungated, it is 0.18


def test_the_narrow_list_holds_its_fdr_and_finds_most():
    rng, false_shares, found = np.random.default_rng(0), [], []
    for _ in range(400):
        narrow = [one.main for one in simulated_list(8, rng) if one.main.level != "program"]
        true = sum(not set(one.probes).isdisjoint(range(0, 80, 10)) for one in narrow)
        false_shares.append(1 - true / len(narrow) if narrow else 0)
        found.append(true / 8)
    assert 0.06 < np.mean(false_shares) < 0.11 and np.mean(found) > 0.8

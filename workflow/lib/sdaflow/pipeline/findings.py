"""The one list of findings, drawn from what each kind selected.

An analysis, a scan's outcome, the self-check and the validation all call `selections_of`, `candidates_of` and
`findings_at`, in that order.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.gene_sets import Names
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.config.tables import FINDINGS
from sdaflow.errors import examples
from sdaflow.pipeline.discovery import Discoveries, Prepared
from sdaflow.pipeline.effects import add_effects, own_values
from sdaflow.pipeline.programs import TestedPrograms, first_genes, program_ids
from sdaflow.pipeline.scores import FittedAnalysis, add_scores
from sdaflow.pipeline.signals import FoundSignals, signal_ids
from sdaflow.results import ResultsFile, empty_table
from sdaflow.stats.design import Design, new_axes, project_off, unit_rows
from sdaflow.stats.fdr import (
    LEAST_SIGNAL_COST,
    NARROW_SHARE,
    PROBE_SHARE,
    Discovery,
    Finding,
    benjamini_hochberg,
    gate_p_value,
    narrow_list,
)
from sdaflow.stats.programs import p_values_given
from sdaflow.stats.scores import Scores

PROBES, SIGNALS = "probes", "signals"  # every other kind is one of groups
LEVELS = {PROBES: "probe", SIGNALS: "signal"}
CLEAR_CURVE = 3  # the z of a finding against the curvature, on its own


class Selection(NamedTuple):
    """The units of one kind, with their verdicts."""

    members: Ragged
    q_value: Array
    p_value: Array | None = None  # of a signal, 1 - its probability
    effect: Array | None = None
    ids: Array | None = None  # the probes' are the matrix's


def selections_of(found: Discoveries, signals: FoundSignals | None = None) -> dict[str, Selection]:
    """For the probes, each kind of group, and any signals."""
    verdict, probes = found.probe_verdict, found.probes
    selections = {
        PROBES: Selection(probes.family.units.members, verdict.q_value, verdict.p_value, probes.evidence["effect"])
    }
    if found.groups:
        family, effects = found.groups.family, found.groups.evidence["effect"]
        for kind, rows in family.kinds.items():
            verdict, members = found.group_verdicts[kind], family.units.members.take(rows)
            selections[kind] = Selection(
                members, verdict.q_value, verdict.p_value, effects[rows], family.definition["name"][rows]
            )
    if signals:
        ids = signal_ids(len(signals.q_value))
        selections[SIGNALS] = Selection(signals.members, signals.q_value, 1 - signals.probability, signals.effect, ids)
    return selections


class Candidates(NamedTuple):
    """All that the list at any level is drawn from, in plain values."""

    narrow: list[Discovery]
    programs: list[Discovery]  # every one, with its p-value as its cost
    gate: float | None  # its p-value; the published method has none, and lists whatever it selects
    program_values: Array = np.empty((0, 0))  # programs x samples


def _costs(selections: Mapping[str, Selection]) -> dict[str, Array]:
    groups = [kind for kind in selections if kind not in LEVELS]
    shares = {PROBES: PROBE_SHARE if groups else 1} | {kind: (1 - PROBE_SHARE) / len(groups) for kind in groups}
    costs = {}
    for kind, selection in selections.items():
        assert selection.p_value is not None
        scale = 1 if kind == SIGNALS else len(selection.p_value) / shares[kind]
        costs[kind] = scale * np.nan_to_num(selection.p_value, nan=1.0)
    return costs


def _program_discoveries(programs: TestedPrograms) -> list[Discovery]:
    """`add_programs` gives those that are listed their leading probes."""
    numbers = np.column_stack([programs.effect, benjamini_hochberg(programs.p_value), programs.p_value]).tolist()
    ids = program_ids(len(numbers))
    return [Discovery("program", "programs", name, [], 0, *own) for name, own in zip(ids, numbers, strict=True)]


def candidates_of(
    prepared: Prepared,
    selections: Mapping[str, Selection],
    programs: TestedPrograms | None,
    fdr: float,
    calibrated: bool = True,
    probe_ids: Sequence[str] | None = None,
) -> Candidates:
    """Put every kind's discoveries in one shape, and work out the gate.

    Parameters
    ----------
    prepared : Prepared
    selections : mapping of Selection
        By kind, from `selections_of`.
    programs : TestedPrograms or None
    fdr : float
        The highest FDR level at which a list will be asked for.
    calibrated : bool
        The published method's p-values give no costs and no gate.
    probe_ids : sequence of str, optional
        Without them, a probe is known by its position.

    Returns
    -------
    Candidates
    """
    costs, narrow = _costs(selections), []
    outcome, has_trend = new_axes(prepared.scores.leading, prepared.design.covariates), prepared.scores.trend.any()
    for kind, selection in selections.items():
        ids = probe_ids if kind == PROBES else selection.ids
        for row in np.flatnonzero(selection.q_value <= fdr).tolist():
            probes = selection.members.row(row)
            # A signal's lead comes first. A group's is the member that follows the outcome most closely.
            lead = 0 if kind in LEVELS else np.square(prepared.design.x[probes] @ outcome.T).sum(axis=1).argmax()
            known = selection.effect is not None and (has_trend or kind == SIGNALS)
            effect = selection.effect[row] if selection.effect is not None and known else np.nan
            numbers = map(float, (effect, selection.q_value[row], costs[kind][row] if calibrated else 0))
            name = str(row if ids is None else ids[row])
            narrow.append(
                Discovery(LEVELS.get(kind, "group"), kind, name, probes.tolist(), int(probes[lead]), *numbers)
            )
    tests = [own for kind, own in costs.items() if kind != SIGNALS]
    gate = gate_p_value(tests, programs.p_value if programs else np.empty(0)) if calibrated else None
    if programs is None:
        return Candidates(narrow, [], gate)
    return Candidates(narrow, _program_discoveries(programs), gate, programs.values)


def findings_at(candidates: Candidates, fdr: float, design: Design, scores: Scores) -> list[Finding]:
    """The list at an FDR level: the narrow findings, and then the programs that add to them, each strongest first."""
    gate = candidates.gate or 0.0
    if gate > fdr:
        return []
    has_programs = any(one.q_value <= fdr for one in candidates.programs)
    findings = narrow_list(candidates.narrow, fdr, NARROW_SHARE if has_programs else 1)
    p_values = np.array([one.cost for one in candidates.programs])
    if findings and has_programs:
        leads = design.x[[finding.main.lead for finding in findings]]
        p_values = np.maximum(p_values, p_values_given(candidates.program_values, design.covariates, scores, leads))
    q_values = benjamini_hochberg(p_values)
    broad = [at for at in np.argsort(p_values, kind="stable") if q_values[at] <= fdr]
    findings += [Finding(candidates.programs[at], [], float(q_values[at])) for at in broad]
    return [finding._replace(q_value=max(finding.q_value, gate)) for finding in findings]


def genes_named(discovery: Discovery, names: Array) -> str:
    """The first few, which for a signal are alternatives. `names` has one for every probe."""
    named = first_genes([discovery.lead, *discovery.probes], names)
    has_more = len(set(names[discovery.probes])) > len(named) and discovery.level != "program"
    return (" or " if discovery.level == "signal" else ", ").join(named) + " …" * has_more


def _name(discovery: Discovery, results: ResultsFile, sets: Names) -> str:
    """A gene set's name where one fits, or else its first genes."""
    if discovery.level == "program":
        return str(results.programs.set_index("program_id").loc[discovery.id, "name"])
    if discovery.level == "group" and not discovery.kind.startswith("modules_"):
        return discovery.id
    if discovery.level == "group" and (name := sets.of_module(np.array(discovery.probes)).text):
        return name
    return genes_named(discovery, results.probe_names)


def findings_table(findings: Sequence[Finding], results: ResultsFile, sets: Names) -> pd.DataFrame:
    """The effects, and any further cohorts, fill in the rest."""
    ids, genes = results.probe_ids, results.probe_genes
    diffuse = set(results.programs.query("diffuse")["program_id"])
    rows = [
        {
            "finding_id": f"F{number}",
            "level": main.level,
            "source": main.id,
            "name": _name(main, results, sets),
            "lead_probe": ids[main.lead],
            "members": ";".join(ids[main.probes]),
            "genes": ";".join(dict.fromkeys(filter(None, genes[main.probes]))),
            "effect": main.effect,
            "q_value": q_value,
            "support": ";".join(f"{one.kind}:{one.id}" for one in support),
            "kind": main.kind,
            "diffuse": main.level == "program" and main.id in diffuse,
        }
        for number, (main, support, q_value) in enumerate(findings, 1)
    ]
    blank = {name: "" if kind is object else np.nan if kind is float else 0 for name, kind in FINDINGS.columns.items()}
    return pd.DataFrame([blank | row for row in rows]).astype(FINDINGS.columns) if rows else empty_table("findings")


def background_notes(findings: Sequence[Finding], has_signals: bool = True) -> list[Note]:
    """A test cannot tell a probe that matters from one of many that each add a little. The signals' model can."""
    unsupported = [
        f"F{number}"
        for number, (main, support, _) in enumerate(findings, 1)
        if not {"signal", "program"} & {one.level for one in (main, *support)}
        and (has_signals or main.cost > LEAST_SIGNAL_COST)  # without signals to ask, a very clear test will do
    ]
    if not unsupported or all(finding.main.level != "program" for finding in findings):
        return []
    text = (
        f"No signal supports {examples(unsupported)}, and the programs show that many probes each tell a little. "
        "Such a finding often only reflects that background, so rely on it only if it replicates."
        if has_signals
        else f"The programs show that many probes each tell a little, and {examples(unsupported)} may only reflect "
        "that background. `answers: [signals, programs]` can tell them apart."
    )
    return [Note("findings", text, warning=True, items=unsupported, code="broad_background")]


def _without_own_trend(results: FittedAnalysis, design: Design) -> pd.DataFrame:
    """Why a finding on its own lacks the trend that it was listed for: it is `curved`, or shows only `given_others`."""
    table, outcome = results.findings, results.observed
    none = 1 if outcome.ratio_name else 0
    shown = np.where(table["low"] > none, 1, np.where(table["high"] < none, -1, 0))
    values = unit_rows(project_off(np.nan_to_num(own_values(results)), design.covariates))
    bends = np.abs(values @ new_axes(outcome.curvature()[None], design.covariates).T).sum(axis=1) >= CLEAR_CURVE
    is_reversed = shown * np.nan_to_num(table["effect"]) < 0
    return pd.DataFrame({"given_others": is_reversed | ((shown == 0) & ~bends), "curved": (shown == 0) & bends})


def add_findings(
    results: FittedAnalysis,
    candidates: Candidates,
    programs: Mapping[str, Discovery],
    fdr: float,
    design: Design,
    sets: Names,
) -> None:
    """Write findings.tsv at an FDR level, with each finding's values and effects.

    `programs` are those of `add_programs`. The findings that show only given the others come last.
    """
    findings = [
        one._replace(main=programs[one.main.id]) if one.main.level == "program" else one
        for one in findings_at(candidates, fdr, design, results.sliced.scores)
    ]

    def measure(listed: Sequence[Finding]) -> None:
        results.findings = findings_table(listed, results, sets)
        results.set_listed_findings(listed, candidates.gate)
        add_scores(results)
        add_effects(results)

    measure(findings)
    marks = _without_own_trend(results, design).sort_values("given_others", kind="stable")
    if not marks.index.is_monotonic_increasing:
        measure(findings := [findings[at] for at in marks.index])
    results.findings = results.findings.assign(**marks.reset_index(drop=True))
    if not (design.is_tall and results.settings["preparation"]["all_others"]):  # which would allow for any background
        results.add_notes(background_notes(findings, "signals" in results.settings["answers"]))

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
from sdaflow.pipeline.programs import TestedPrograms, program_ids
from sdaflow.pipeline.signals import FoundSignals, signal_ids
from sdaflow.results import ResultsFile, empty_table
from sdaflow.stats.design import Design, new_axes
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.findings import PROBE_SHARE, Discovery, Finding, gate_p_value, narrow_list
from sdaflow.stats.programs import leading_probes, p_values_given
from sdaflow.stats.scores import Scores

PROBES, SIGNALS = "probes", "signals"  # every other kind is one of groups
LEVELS = {PROBES: "probe", SIGNALS: "signal"}
NAMED_GENES = 3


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


def _program_discoveries(programs: TestedPrograms, fdr: float) -> list[Discovery]:
    """Only those that can be listed at `fdr` are given their leading probes."""
    found, q_values = [], benjamini_hochberg(programs.p_value)
    for at, name in enumerate(program_ids(len(q_values))):
        probes = leading_probes(programs.loadings[:, at]).tolist() if q_values[at] <= fdr else [0]
        numbers = map(float, (programs.effect[at], q_values[at], programs.p_value[at]))
        found.append(Discovery("program", "programs", name, probes, probes[0], *numbers))
    return found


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
    return Candidates(narrow, _program_discoveries(programs, fdr), gate, programs.values)


def findings_at(candidates: Candidates, fdr: float, design: Design, scores: Scores) -> list[Finding]:
    """The list at an FDR level: the narrow findings, and then the programs that add to them, each strongest first."""
    gate = candidates.gate or 0.0
    if gate > fdr:
        return []
    findings = narrow_list(candidates.narrow, fdr)
    p_values = np.array([one.cost for one in candidates.programs])
    if findings and any(one.q_value <= fdr for one in candidates.programs):
        leads = design.x[[finding.main.lead for finding in findings]]
        p_values = np.maximum(p_values, p_values_given(candidates.program_values, design.covariates, scores, leads))
    q_values = benjamini_hochberg(p_values)
    broad = [at for at in np.argsort(p_values, kind="stable") if q_values[at] <= fdr]
    findings += [Finding(candidates.programs[at], [], float(q_values[at])) for at in broad]
    return [finding._replace(q_value=max(finding.q_value, gate)) for finding in findings]


def genes_named(discovery: Discovery, names: Array) -> str:
    """The first few, or for a signal the alternatives. `names` has one for every probe."""
    distinct = list(dict.fromkeys(names[[discovery.lead, *discovery.probes]]))
    shown = (" or " if discovery.level == "signal" else ", ").join(distinct[:NAMED_GENES])
    return shown + (" …" if len(distinct) > NAMED_GENES and discovery.level != "program" else "")


def _name(discovery: Discovery, names: Array) -> str:
    has_own = discovery.level == "group" and not discovery.kind.startswith("modules_")
    return discovery.id if has_own else genes_named(discovery, names)


def _set_name(discovery: Discovery, results: ResultsFile, sets: Names) -> str:
    """Of a program or a module, where a gene set fits it."""
    if discovery.level == "program":
        return sets.of_program(results.program_loadings[discovery.id].to_numpy()).text
    return sets.of_module(np.array(discovery.probes)).text if discovery.kind.startswith("modules_") else ""


def findings_table(findings: Sequence[Finding], results: ResultsFile, sets: Names) -> pd.DataFrame:
    """The effects, and any further cohorts, fill in the rest."""
    ids, genes = results.probe_ids, results.probe_genes
    names = np.where(genes != "", genes, ids)
    rows = [
        {
            "finding_id": f"F{number}",
            "level": main.level,
            "source": main.id,
            "name": _set_name(main, results, sets) or _name(main, names),
            "lead_probe": ids[main.lead],
            "members": ";".join(ids[main.probes]),
            "genes": ";".join(dict.fromkeys(filter(None, genes[main.probes]))),
            "effect": main.effect,
            "q_value": q_value,
            "support": ";".join(f"{one.kind}:{one.id}" for one in support),
            "kind": main.kind,
        }
        for number, (main, support, q_value) in enumerate(findings, 1)
    ]
    blank = {name: "" if kind is object else np.nan for name, kind in FINDINGS.columns.items()}
    return pd.DataFrame([blank | row for row in rows]).astype(FINDINGS.columns) if rows else empty_table("findings")


def background_notes(findings: Sequence[Finding]) -> list[Note]:
    """A test cannot tell a probe that matters from one of many that each add a little. The signals' model can."""
    unsupported = [
        f"F{number}"
        for number, (main, support, _) in enumerate(findings, 1)
        if not {"signal", "program"} & {one.level for one in (main, *support)}
    ]
    if not unsupported or all(finding.main.level != "program" for finding in findings):
        return []
    text = (
        f"No signal supports {examples(unsupported)}, and the programs show that many probes each tell a little. "
        "Such a finding often only reflects that background, so rely on it only if it replicates."
    )
    return [Note("findings", text, warning=True, items=unsupported, code="broad_background")]


def add_findings(results: ResultsFile, candidates: Candidates, fdr: float, design: Design, sets: Names) -> None:
    """findings.tsv at an FDR level, without its effects."""
    findings = findings_at(candidates, fdr, design, results.sliced.scores)
    results.findings = findings_table(findings, results, sets)
    results.set_listed_findings(findings, candidates.gate)
    if "signals" in results.settings["answers"]:
        results.add_notes(background_notes(findings))

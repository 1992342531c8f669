"""The one list of findings, drawn from what each kind selected.

From what each kind selected to the list of findings. An analysis, its self-check and a scan all come this way.

Every kind of narrow discovery in one shape.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.genes import GENE
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note, add_notes
from sdaflow.config.analysis import Analysis
from sdaflow.config.answers import FINDINGS
from sdaflow.errors import examples
from sdaflow.pipeline.answers import Gathered, Given
from sdaflow.pipeline.discovery import Discoveries, Prepared
from sdaflow.results import empty_table
from sdaflow.stats.design import new_axes
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.findings import PROBE_SHARE, Discovery, Finding, gate_p_value, narrow_list
from sdaflow.stats.programs import Association, Programs, association, leading_probes, p_values_given
from sdaflow.stats.signals import Signals

PROBES, SIGNALS = "probes", "signals"  # every other kind is one of groups


class Selection(NamedTuple):
    members: Ragged
    q_value: Array
    doubt: Array | None = None  # a test's p-value, or 1 - a signal's probability
    effect: Array | None = None
    ids: Array | None = None  # the probes' are the matrix's


def selections_of(found: Discoveries) -> dict[str, Selection]:
    """For the probes, and for each kind of group."""
    verdict, probes = found.probe_verdict, found.probes
    selections = {
        PROBES: Selection(probes.level.units.members, verdict.q_value, verdict.p_value, probes.evidence["effect"])
    }
    if found.groups:
        level, effects = found.groups.level, found.groups.evidence["effect"]
        for kind, rows in level.kinds.items():
            verdict, members = found.group_verdicts[kind], level.units.members.take(rows)
            selections[kind] = Selection(
                members, verdict.q_value, verdict.p_value, effects[rows], level.definition["name"][rows]
            )
    return selections


def signal_ids(count: int) -> Array:
    return np.array([f"S{number}" for number in range(1, count + 1)], object)


def signal_selection(signals: Signals, effects: Array | None = None) -> Selection:
    doubts = np.array([1 - found.probability for found in signals.sets])
    return Selection(signals.members, signals.q_value, doubts, effects, signal_ids(len(doubts)))


LEVELS = {PROBES: "probe", SIGNALS: "signal"}


class Candidates(NamedTuple):
    """All that the list at any level is drawn from, in plain values."""

    narrow: list[Discovery]
    programs: list[Discovery]  # every one, with its p-value as its cost
    gate: float | None  # its p-value; the published method has none, and lists whatever it selects


# From the narrow findings' lead probes, each program's p-value given them.
ProgramsGiven = Callable[[list[int]], Array]


def _costs(selections: Mapping[str, Selection]) -> dict[str, Array]:
    groups = [kind for kind in selections if kind not in LEVELS]
    shares = {PROBES: PROBE_SHARE if groups else 1} | {kind: (1 - PROBE_SHARE) / len(groups) for kind in groups}
    costs = {}
    for kind, selection in selections.items():
        assert selection.doubt is not None
        scale = 1 if kind == SIGNALS else len(selection.doubt) / shares[kind]
        costs[kind] = scale * np.nan_to_num(selection.doubt, nan=1.0)
    return costs


def program_ids(count: int) -> list[str]:
    return [f"P{number}" for number in range(1, count + 1)]


def program_discoveries(programs: Programs, tested: Association, listed: bool = True) -> list[Discovery]:
    """Where they are only counted, their leading probes need not be `listed`."""
    found, q_values = [], benjamini_hochberg(tested.p_value)
    for name, loadings, effect, p, q in zip(
        program_ids(len(q_values)), programs.loadings.T, *tested, q_values, strict=True
    ):
        probes = leading_probes(loadings).tolist() if listed else [0]
        found.append(Discovery("program", "programs", name, probes, probes[0], float(effect), float(q), float(p)))
    return found


def candidates_of(
    prepared: Prepared,
    selections: Mapping[str, Selection],
    programs: Sequence[Discovery],
    level: float,
    calibrated: bool = True,
    probe_ids: Sequence[str] | None = None,
) -> Candidates:
    """`level` is the highest at which a list will be asked for."""
    costs, narrow = _costs(selections), []
    outcome, has_trend = new_axes(prepared.scores.leading, prepared.design.covariates), prepared.scores.trend.any()
    for kind, selection in selections.items():
        ids = probe_ids if kind == PROBES else selection.ids
        for row in np.flatnonzero(selection.q_value <= level).tolist():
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
    gate = gate_p_value(tests, np.array([one.cost for one in programs])) if calibrated else None
    return Candidates(narrow, list(programs), gate)


def programs_given(prepared: Prepared, values: Array) -> ProgramsGiven:
    """`values` has a row for each program."""
    return lambda leads: p_values_given(values, prepared.design.covariates, prepared.scores, prepared.design.x[leads])


def broad_candidates(
    prepared: Prepared, programs: Programs | None, permuted: Array | None
) -> tuple[list[Discovery], ProgramsGiven | None]:
    """The programs' part in the list of a made-up outcome, where they are only counted."""
    if programs is None:
        return [], None
    tested = association(programs.values, prepared.design.covariates, prepared.scores, permuted)
    return program_discoveries(programs, tested, listed=False), programs_given(prepared, programs.values)


def findings_at(candidates: Candidates, level: float, given: ProgramsGiven | None = None) -> list[Finding]:
    """The narrow findings, and then the programs that add to them. Each list has the strongest first."""
    gate = candidates.gate or 0.0
    if gate > level:
        return []
    findings = narrow_list(candidates.narrow, level)
    p_values = np.array([one.cost for one in candidates.programs])
    if findings and given and any(one.q_value <= level for one in candidates.programs):
        p_values = np.maximum(p_values, given([finding.main.lead for finding in findings]))
    q_values = benjamini_hochberg(p_values)
    broad = [at for at in np.argsort(p_values, kind="stable") if q_values[at] <= level]
    findings += [Finding(candidates.programs[at], [], float(q_values[at])) for at in broad]
    return [finding._replace(q_value=max(finding.q_value, gate)) for finding in findings]


NAMED_GENES = 3


def computed_candidates(
    given: Given, analysis: Analysis, discoveries: Discoveries, computed: Mapping[str, Mapping[str, Array]]
) -> Candidates:
    selections, programs = selections_of(discoveries), []
    if signals := computed.get("signals"):
        members, doubts = Ragged(signals["offsets"], signals["probes"]), 1 - signals["probability"]
        selections[SIGNALS] = Selection(members, signals["q_value"], doubts, signals["effect"], signal_ids(len(doubts)))
    if found := computed.get("programs"):
        tested = Association(found["effect"], found["p_value"])
        programs = program_discoveries(Programs(found["values"], found["loadings"]), tested)
    prepared, ids = given.prepared, given.normalized.var_names
    return candidates_of(prepared, selections, programs, analysis.fdr[0], analysis.procedure.calibrated, ids)


def genes_named(discovery: Discovery, names: Array) -> str:
    """The first few, or for a signal the alternatives. `names` has one for every probe."""
    distinct = list(dict.fromkeys(names[[discovery.lead, *discovery.probes]]))
    shown = (" or " if discovery.level == "signal" else ", ").join(distinct[:NAMED_GENES])
    return shown + (" …" if len(distinct) > NAMED_GENES and discovery.level != "program" else "")


def _name(discovery: Discovery, names: Array) -> str:
    has_own = discovery.level == "group" and not discovery.kind.startswith("modules_")
    return discovery.id if has_own else genes_named(discovery, names)


def _set_name(discovery: Discovery, results: AnnData, sets: Names) -> str:
    """Of a program or a module, where a gene set fits it."""
    if discovery.level == "program":
        return sets.of_program(results.varm["program_loadings"][discovery.id].to_numpy()).text
    return sets.of_module(np.array(discovery.probes)).text if discovery.kind.startswith("modules_") else ""


def findings_table(findings: Sequence[Finding], results: AnnData, sets: Names) -> pd.DataFrame:
    """The effects, and any further cohorts, fill in the rest."""
    var = results.var
    ids = var.index.to_numpy(object)
    genes = var[GENE].to_numpy(object) if GENE in var else np.full(len(var), "", object)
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


def add_findings(results: AnnData, findings: Sequence[Finding], gate: float | None, sets: Names) -> None:
    results.uns["findings"] = findings_table(findings, results, sets)
    results.uns["finding_list"] = json.dumps({"gate_p_value": gate, "findings": findings})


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


def store(results: AnnData, gathered: Gathered) -> None:
    candidates, programs = computed_candidates(*gathered[:4]), gathered.computed.get("programs")
    given = programs_given(gathered.given.prepared, programs["values"]) if programs else None
    findings = findings_at(candidates, gathered.analysis.fdr[0], given)
    add_findings(results, findings, candidates.gate, gathered.names)
    if "signals" in gathered.computed:
        add_notes(results, background_notes(findings))

"""Every kind of discovery in one shape, to be compared with a known answer."""

from typing import NamedTuple

from sdaflow.analysis.discovery import Discoveries
from sdaflow.common.arrays import Array, Ragged
from sdaflow.statistics.outcome_model.signals import Signals


class Selection(NamedTuple):
    members: Ragged
    q_value: Array


def selections_of(found: Discoveries) -> dict[str, Selection]:
    """For the probes, and for each kind of group."""
    selections = {"probes": Selection(found.probes.level.units.members, found.probe_verdict.q_value)}
    if found.groups:
        for kind, rows in found.groups.level.kinds.items():
            members = found.groups.level.units.members.take(rows)
            selections[kind] = Selection(members, found.group_verdicts[kind].q_value)
    return selections


def signal_selection(signals: Signals) -> Selection:
    return Selection(signals.members, signals.q_value)

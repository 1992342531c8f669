"""Signals: small sets of probes of which, by the outcome model, at least one has an effect of its own."""

import numpy as np

from sdaflow.analysis.discovery import discover_signals
from sdaflow.analysis.prepared import Prepared
from sdaflow.common.arrays import Array
from sdaflow.statistics.design import new_axes, project_off
from sdaflow.statistics.outcome_model.signals import Progress, Signals


def _effects(prepared: Prepared, signals: Signals) -> Array:
    """Each lead's correlation with the trend, or with its class, given the covariates and the other leads."""
    x, covariates = prepared.design
    leads, effects = x[[found.probes[0] for found in signals.sets]], []
    for at, outcome in enumerate(prepared.scores.leading[signals.models]):
        given = np.vstack([covariates, new_axes(np.delete(leads, at, axis=0), covariates)])
        effects.append(np.corrcoef(project_off(np.vstack([leads[at], outcome]), given))[0, 1])
    return np.array(effects, float)


def find_signals(prepared: Prepared, seed: int, threads: int = 1, progress: Progress | None = None) -> dict[str, Array]:
    signals = discover_signals(prepared, seed, threads=threads, progress=progress)
    members = signals.members
    return {
        "offsets": members.offsets,
        "probes": members.values,
        "member_probability": np.concatenate([[], *(found.inclusion for found in signals.sets)]),
        "correlation": np.concatenate([[], *(found.correlation for found in signals.sets)]),
        "model": signals.models,
        "effect": _effects(prepared, signals),
        "probability": np.array([found.probability for found in signals.sets], float),
        "q_value": signals.q_value,
        "inclusion_probability": signals.inclusion,
        "rounds": np.array(signals.rounds),
        "gap": np.array(signals.gap),
    }

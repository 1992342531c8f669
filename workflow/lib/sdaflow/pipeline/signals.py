"""Signals: small sets of probes of which, by the outcome model, at least one has an effect of its own."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.genes import GENE
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note, add_notes
from sdaflow.pipeline.answers import Gathered, Given
from sdaflow.pipeline.discovery import Prepared, discover_signals
from sdaflow.pipeline.findings import signal_ids
from sdaflow.stats.design import new_axes, project_off
from sdaflow.stats.signals import CHAINS, MAX_GAP, Signals


def _effects(prepared: Prepared, signals: Signals) -> Array:
    """Each lead's correlation with the trend, or with its class, given the covariates and the other leads."""
    x, covariates = prepared.design
    leads, effects = x[[found.probes[0] for found in signals.sets]], []
    for at, outcome in enumerate(prepared.scores.leading[signals.models]):
        given = np.vstack([covariates, new_axes(np.delete(leads, at, axis=0), covariates)])
        effects.append(np.corrcoef(project_off(np.vstack([leads[at], outcome]), given))[0, 1])
    return np.array(effects, float)


def compute(given: Given, seed: int) -> dict[str, Array]:
    signals = discover_signals(given.prepared, seed, threads=given.threads, progress=given.progress)
    members = signals.members
    return {
        "offsets": members.offsets,
        "probes": members.values,
        "member_probability": np.concatenate([[], *(found.inclusion for found in signals.sets)]),
        "correlation": np.concatenate([[], *(found.correlation for found in signals.sets)]),
        "model": signals.models,
        "effect": _effects(given.prepared, signals),
        "probability": np.array([found.probability for found in signals.sets], float),
        "q_value": signals.q_value,
        "inclusion_probability": signals.inclusion,
        "rounds": np.array(signals.rounds),
        "gap": np.array(signals.gap),
    }


def _table(results: AnnData, found: Mapping[str, Array], level: float) -> pd.DataFrame:
    members, outcome = Ragged(found["offsets"], found["probes"]), json.loads(results.uns["outcome"])
    rows = [members.row(at) for at in range(len(members.sizes))]
    ids = results.var_names.to_numpy()
    genes = results.var[GENE].to_numpy() if GENE in results.var else np.full(len(ids), "")
    classes = outcome["slices"] if outcome["type"] == "multiclass" else [""]

    def text(cells: list[str]) -> Array:
        return np.array(cells, object)

    return pd.DataFrame(
        {
            "signal_id": signal_ids(len(rows)),
            "lead_probe": text([ids[row[0]] for row in rows]),
            "size": members.sizes,
            "members": text([";".join(ids[row]) for row in rows]),
            "genes": text([";".join(dict.fromkeys(filter(None, genes[row]))) for row in rows]),
            "effect": found["effect"],
            "probability": found["probability"],
            "q_value": found["q_value"],
            "selected": found["q_value"] <= level,
            "class": text([classes[model] for model in found["model"]]),
        }
    )


def _disagreement(rounds: int, gap: float) -> Note:
    text = (
        f"The {CHAINS} chains behind the signals still disagreed after {rounds:,} rounds, by up to {gap:.0%} in a "
        "signal's probability. Each signal has the lowest of its probabilities, so some may be missing, and "
        "borderline ones may change with the seed."
    )
    return Note("signals", text, warning=True, code="chains_disagree")


def store(results: AnnData, gathered: Gathered) -> None:
    found = gathered.computed["signals"]
    table = results.uns["signals"] = _table(results, found, gathered.analysis.fdr[0])
    of_probe = np.full(results.n_vars, "", object)
    of_probe[found["probes"]] = np.repeat(table["signal_id"].to_numpy(), table["size"])
    results.var["inclusion_probability"], results.var["signal_id"] = found["inclusion_probability"], of_probe
    results.uns["signal_members"] = {
        "offsets": found["offsets"],
        "probes": found["probes"],
        "probability": found["member_probability"],
        "correlation": found["correlation"],
    }
    rounds, gap = int(found["rounds"]), float(found["gap"])
    chains = {"agreed": gap <= MAX_GAP, "chains": CHAINS, "rounds": rounds, "gap": gap}
    results.uns["signal_chains"] = json.dumps(chains)
    add_notes(results, [] if chains["agreed"] else [_disagreement(rounds, gap)])

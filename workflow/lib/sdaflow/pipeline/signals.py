"""Signals: small sets of probes of which, by the outcome model, at least one has an effect of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import ResultsFile
from sdaflow.stats.design import new_axes, project_off
from sdaflow.stats.outcome_model import Chain
from sdaflow.stats.outcome_set import OutcomeSet
from sdaflow.stats.signals import CHAINS, MAX_GAP, MAX_ROUNDS, Progress, Signals, sample_signals


class FoundSignals(NamedTuple):
    """Best first, in plain arrays."""

    offsets: Array  # signal i has the members from offsets[i] to offsets[i + 1], its lead first
    # For each member:
    probes: Array
    member_probability: Array
    correlation: Array  # with its lead
    # For each signal:
    model: Array  # the class that it is for, among three or more
    effect: Array
    probability: Array
    q_value: Array
    # For each probe:
    inclusion_probability: Array
    # Single numbers:
    rounds: Array
    gap: Array  # the most that two chains differ in a signal's probability

    @property
    def members(self) -> Ragged:
        return Ragged(self.offsets, self.probes)


def _effects(prepared: Prepared, signals: Signals) -> Array:
    """Each lead's correlation with the trend, or with its class, given the covariates and the other leads."""
    x, covariates = prepared.design
    leads, effects = x[[found.probes[0] for found in signals.sets]], []
    for at, outcome in enumerate(prepared.scores.leading[signals.models]):
        others = np.vstack([covariates, new_axes(np.delete(leads, at, axis=0), covariates)])
        effects.append(np.corrcoef(project_off(np.vstack([leads[at], outcome]), others))[0, 1])
    return np.array(effects, float)


def signal_ids(count: int) -> Array:
    return np.array([f"S{number}" for number in range(1, count + 1)], object)


def find_signals(
    prepared: Prepared,
    seed: int,
    threads: int = 1,
    progress: Progress | None = None,
    max_rounds: int = MAX_ROUNDS,
    forerunners: Sequence[Chain] = (),
) -> FoundSignals:
    """Run the outcome model's chains until they agree, and form credible sets from their draws.

    Parameters
    ----------
    prepared : Prepared
    seed, threads : int
    progress : callable, optional
        Told the rounds done, and the most that may be needed.
    max_rounds : int
    forerunners : sequence of Chain
        Earlier chains for this outcome, whose shortlist is the start.

    Returns
    -------
    FoundSignals
    """
    x, rotated = prepared.design.x, prepared.rotated(threads)
    scores = prepared.scores
    if prepared.design.is_large:  # where they stand in for the latent values
        scores = OutcomeSet(prepared.design, scores, gram=prepared.gram).straightened()
    signals = sample_signals(x, rotated, scores, seed, max_rounds, threads, progress, forerunners)
    return FoundSignals(
        *signals.members,
        member_probability=np.concatenate([[], *(found.inclusion for found in signals.sets)]),
        correlation=np.concatenate([[], *(found.correlation for found in signals.sets)]),
        model=signals.models,
        effect=_effects(prepared, signals),
        probability=np.array([found.probability for found in signals.sets], float),
        q_value=signals.q_value,
        inclusion_probability=signals.inclusion,
        rounds=np.array(signals.rounds),
        gap=np.array(signals.gap),
    )


def _table(results: ResultsFile, found: FoundSignals, fdr: float) -> pd.DataFrame:
    members, names = found.members, results.sliced.outcome.target_names
    rows = [members.row(at) for at in range(len(members.sizes))]
    ids, genes = results.probe_ids, results.probe_genes
    classes = names if len(names) > 1 else [""]

    def text(cells: list[str]) -> Array:
        return np.array(cells, object)

    return pd.DataFrame(
        {
            "signal_id": signal_ids(len(rows)),
            "lead_probe": text([ids[row[0]] for row in rows]),
            "size": members.sizes,
            "members": text([";".join(ids[row]) for row in rows]),
            "genes": text([";".join(dict.fromkeys(filter(None, genes[row]))) for row in rows]),
            "effect": found.effect,
            "probability": found.probability,
            "q_value": found.q_value,
            "selected": found.q_value <= fdr,
            "class": text([classes[model] for model in found.model]),
        }
    )


def _disagreement(rounds: int, gap: float) -> Note:
    text = (
        f"The {CHAINS} chains behind the signals still disagreed after {rounds:,} rounds, by up to {gap:.0%} in a "
        "signal's probability. Each signal has the lowest of its probabilities, so some may be missing, and "
        "borderline ones may change with the seed."
    )
    return Note("signals", text, warning=True, code="chains_disagree")


def add_signals(results: ResultsFile, found: FoundSignals, fdr: float) -> None:
    """signals.tsv at this FDR level, and the signals' two columns of probes.tsv."""
    results.signals = table = _table(results, found, fdr)
    var, of_probe = results.adata.var, np.full(results.adata.n_vars, "", object)
    of_probe[found.probes] = np.repeat(table["signal_id"].to_numpy(), table["size"])
    var["inclusion_probability"], var["signal_id"] = found.inclusion_probability, of_probe
    results.signal_members = {
        "offsets": found.offsets,
        "probes": found.probes,
        "probability": found.member_probability,
        "correlation": found.correlation,
    }
    rounds, gap = int(found.rounds), float(found.gap)
    results.signal_chains = {"agreed": gap <= MAX_GAP, "chains": CHAINS, "rounds": rounds, "gap": gap}
    results.add_notes([] if gap <= MAX_GAP else [_disagreement(rounds, gap)])

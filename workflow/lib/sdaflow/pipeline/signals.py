"""Signals: small sets of correlated probes, of which at least one has an effect of its own in the outcome model.

They are credible sets, formed from the draws of several chains that are run until they agree. A set's q-value is the
mean of 1 - probability over the sets that are at least as probable (Newton et al. 2004).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.pipeline.discovery import Prepared
from sdaflow.results import ResultsFile
from sdaflow.stats.design import Purpose, new_axes, project_off
from sdaflow.stats.outcome_model import Chain, Rotated, run_chains
from sdaflow.stats.outcome_set import OutcomeSet
from sdaflow.stats.scores import Scores

LEAST_CORRELATION = 0.5
FULL_COVERAGE, LEAST_GAIN, MAX_SIZE = 0.95, 0.01, 25
# A set is kept from this probability up.
LEAST_PROBABILITY = 0.8


class CredibleSet(NamedTuple):
    probes: Array  # the lead first
    inclusion: Array  # the share of all draws that hold each probe
    correlation: Array  # of each probe with the lead
    coverage: Array  # for each chain, the share of its draws that hold any of the probes

    @property
    def probability(self) -> float:
        """The least over the chains, so that one chain stuck on a probe cannot make it a discovery."""
        return float(self.coverage.min())


def _grow(lead: int, partners: Array, held: Array) -> tuple[list[int], Array]:
    """Add the partner that covers the most draws not yet covered, until little is left or gained."""
    chosen, covered = [lead], held[lead].copy()
    while len(partners) and covered.mean() < FULL_COVERAGE and len(chosen) < MAX_SIZE:
        gains = (held[partners] & ~covered).mean(axis=1)
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(partners[gains.argmax()]))
        covered |= held[chosen[-1]]
    return chosen, covered


def credible_sets(x: Array, chains: Sequence[Ragged], order: Array) -> list[CredibleSet]:
    """The sets that are kept, and those that some chain alone would keep. Ties are broken by `order`."""
    draws = Ragged.joined(chains)
    count = len(draws.sizes)
    inclusion = np.bincount(draws.values, minlength=len(x)) / count
    # A rarer probe could never add enough to a set.
    probes = order[inclusion[order] >= LEAST_GAIN]
    probes = probes[np.argsort(-inclusion[probes], kind="stable")]
    place = np.full(len(x), len(probes))
    place[probes] = np.arange(len(probes))
    held = np.zeros((len(probes) + 1, count), bool)
    held[place[draws.values], draws.owners] = True

    rows, free, found = x[probes], np.ones(len(probes), bool), []
    for lead in range(len(probes)):
        if not free[lead]:
            continue
        correlation = rows @ rows[lead] / x.shape[1]
        partners = np.flatnonzero(free & (np.abs(correlation) >= LEAST_CORRELATION))
        if inclusion[probes[partners]].sum() < LEAST_PROBABILITY / len(chains):
            continue
        chosen, covered = _grow(lead, partners, held)
        coverage = covered.reshape(len(chains), -1).mean(axis=1)
        if coverage.max() >= LEAST_PROBABILITY:
            found.append(CredibleSet(probes[chosen], inclusion[probes[chosen]], correlation[chosen], coverage))
            free[chosen] = False
    return found


CHAINS = 4
# The chains double in length until they agree. The first quarter of each is burn-in.
FIRST_ROUNDS, MAX_ROUNDS, BURN_IN_SHARE = 80, 640, 0.25
PLAIN_ROUNDS = 10
# They agree when no set's coverage differs by more than this between two of them.
MAX_GAP = 0.2

# Takes the rounds that each chain has done, and the most that it may need.
Progress = Callable[[int, int], None]


class Signals(NamedTuple):
    """Best first."""

    sets: list[CredibleSet]
    models: Array  # the row of `Scores.leading` that each set is for
    q_value: Array
    inclusion: Array  # of every probe; for several classes, its highest
    rounds: int
    gap: float

    @property
    def members(self) -> Ragged:
        return Ragged.from_lists(found.probes for found in self.sets)


class _Model:
    """The chains for one latent, and what they say so far."""

    def __init__(self, chains: list[Chain]) -> None:
        self.chains, self.gap = chains, np.inf
        self.inclusion: Array = np.empty(0)
        self.sets: list[CredibleSet] = []

    def summarise(self, x: Array, order: Array, rounds: int) -> None:
        draws = [chain.draws(int(BURN_IN_SHARE * rounds)) for chain in self.chains]
        pooled = Ragged.joined(draws)
        self.inclusion = np.bincount(pooled.values, minlength=len(x)) / len(pooled.sizes)
        self.sets = credible_sets(x, draws, order)
        self.gap = max((float(np.ptp(found.coverage)) for found in self.sets), default=0.0)


def _best_distinct(models: list[_Model], x: Array, outcomes: Array) -> list[tuple[int, CredibleSet]]:
    """A probe that marks several classes is listed once: for the class where it is surest, and then strongest."""

    def rank(entry: tuple[int, CredibleSet]) -> tuple[float, float]:
        model, found = entry
        return -found.probability, -abs(np.corrcoef(x[found.probes[0]], outcomes[model])[0, 1])

    kept = sorted(((at, found) for at, model in enumerate(models) for found in model.sets), key=rank)
    distinct, taken = [], set[int]()
    for at, found in kept:
        if found.probability >= LEAST_PROBABILITY and taken.isdisjoint(found.probes):
            distinct.append((at, found))
            taken.update(found.probes)
    return distinct


def sample_signals(
    x: Array,
    design: Rotated,
    scores: Scores,
    seed: int,
    max_rounds: int = MAX_ROUNDS,
    threads: int = 1,
    progress: Progress | None = None,
    forerunners: Sequence[Chain] = (),
) -> Signals:
    """Run the chains for each latent outcome, and keep the sets that all of them hold.

    Parameters
    ----------
    x : ndarray of shape (n_probes, n_samples)
        The design matrix.
    design : Rotated
    scores, seed, max_rounds, threads, progress
    forerunners : sequence of Chain
        They have run on the same outcome, one for each latent, and hand on their shortlists.

    Returns
    -------
    Signals
    """
    models = []
    for number, latent in enumerate(design.latents(scores)):
        rngs = [np.random.default_rng([seed, Purpose.SIGNALS, number, chain]) for chain in range(CHAINS)]
        plain = [PLAIN_ROUNDS if chain % 2 == 0 else 0 for chain in range(CHAINS)]
        learnt = forerunners[number].shortlist if forerunners else None
        models.append(_Model([Chain(design, latent, *own, learnt) for own in zip(rngs, plain, strict=True)]))

    rounds = 0
    while rounds < max_rounds and (unsettled := [model for model in models if model.gap > MAX_GAP]):
        rounds = min(max(2 * rounds, FIRST_ROUNDS), max_rounds)
        chains = [chain for model in unsettled for chain in model.chains]
        run_chains(chains, rounds, threads)
        for model in unsettled:
            model.summarise(x, design.order, rounds)
        if progress:
            progress(rounds, max_rounds)

    best = _best_distinct(models, x, scores.leading)
    false_chances = np.array([1 - found.probability for _, found in best])
    return Signals(
        [found for _, found in best],
        np.array([model for model, _ in best], np.int64),
        np.cumsum(false_chances) / np.arange(1, len(best) + 1),
        np.max([model.inclusion for model in models], axis=0),
        rounds,
        max(model.gap for model in models),
    )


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

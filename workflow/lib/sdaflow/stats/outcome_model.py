"""The outcome model, and the Markov chains that draw from it which probes have an effect of their own.

It is the Bayesian sparse linear mixed model of Zhou, Carbonetto and Stephens (2013), for a latent outcome z:

    z = covariates + sum over j in G of b_j x_j + u + e
    b_j ~ N(0, tau s2),   u ~ N(0, eta s2 K),   K = x'x / p,   e ~ N(0, s2 I)

s2 has Jeffreys's prior, and is integrated out with b and u. A short chain gives the outcome set its sure probes, and
longer ones give the signals.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.kernels.linear import padded_copy, padded_width, scan_products
from sdaflow.kernels.outcome_model import grid_log_likelihoods, step_latent, step_members
from sdaflow.stats.design import LEAST_EIGENVALUE, Design, Purpose, Spectrum, probe_blocks, project_off, single_products
from sdaflow.stats.scores import Latent, Scores, point_latent

TAUS = np.geomspace(0.02, 5, 13)
ETAS = np.concatenate([[0], np.geomspace(0.05, 50, 16)])
# Half of the prior says that there is no background.
ETA_PRIOR = np.where(ETAS == 0, 1 / 2, 1 / 2 / (len(ETAS) - 1))
# The grids above suit so many samples. In a large design they reach lower, in proportion to what it can tell.
USUAL_SAMPLES = 300
MAX_MEMBERS, DF_PER_MEMBER = 50, 3


def size_prior(p: int, df: int) -> Array:
    """Of G's size m, from 0 to the number of slots. Half of it says that no probe has an effect of its own."""
    slots = max(min(MAX_MEMBERS, df // DF_PER_MEMBER, p), 1)
    others = 1 / (np.arange(1, slots + 1) + 1)
    return np.concatenate([[1 / 2], others / others.sum() / 2])


def log_slot_odds(p: int, df: int) -> Array:
    """For each m: the prior odds that one given probe fills a slot, against none, when m others are filled."""
    prior = size_prior(p, df)
    slots = len(prior) - 1
    m = np.arange(slots)
    return np.asarray(np.log(prior[m + 1] / prior[m] * (m + 1) / ((slots - m) * (p - m))))


BLOCK = 2048


class SampleAxes(NamedTuple):
    """What it takes to draw each sample's latent value."""

    axes: Array  # samples x df
    single_axes: Array  # the same in float32, padded for the kernels
    lengths: Array  # each row's squared length under W, with a row for each eta


class Rotated(NamedTuple):
    """The design on axes where the background is only a weight W = 1 / (1 + eta lambda). It serves any outcome."""

    order: Array  # the probe that each row of x is
    padded_x: Array  # probes x axes in float32, padded for the kernels
    coordinates: Callable[[Array], Array]  # of an outcome, from its value in each sample
    df: int
    taus: Array
    weights: Array  # etas x axes
    log_determinants: Array  # of W, for each eta
    probe_lengths: Array  # x_j W x_j', with a row for each eta
    samples: SampleAxes | None  # a large design has none

    @property
    def x(self) -> Array:
        return self.padded_x[:, : self.weights.shape[1]]

    def latents(self, scores: Scores) -> list[Latent]:
        """In a large design the scores stand in for them: their sums over many samples are Gaussian anyway."""
        return scores.latents if self.samples else [point_latent(row / row.std()) for row in scores.leading]


def _lengths(rotated: Array, weights: Array, threads: int) -> Array:
    def of_block(span: slice) -> Array:
        return np.asarray(weights @ np.square(rotated[span, : weights.shape[1]], dtype=float).T)

    return np.hstack(thread_map(of_block, probe_blocks(rotated), threads))


def _on_all_eigenvectors(design: Design, spectrum: Spectrum, order: Array, threads: int) -> Rotated:
    x, axes = design.x, np.ascontiguousarray(spectrum.vectors.T)
    weights = 1 / (1 + ETAS[:, None] * spectrum.values)
    single_axes = padded_copy(axes, np.arange(len(axes)))
    rotated = np.empty((len(x), single_axes.shape[1]), np.float32)
    thread_map(lambda span: np.matmul(x[order[span]], single_axes, out=rotated[span]), spans(len(x), BLOCK), threads)
    samples, lengths = SampleAxes(axes, single_axes, weights @ (axes**2).T), _lengths(rotated, weights, threads)
    determinants = np.log(weights).sum(axis=1)
    return Rotated(order, rotated, lambda z: z @ axes, design.df, TAUS, weights, determinants, lengths, samples)


def _of_large(
    design: Design, order: Array, rotated: Array, coordinates: Callable[[Array], Array], values: Array, others: int
) -> Rotated:
    """`values` has K's eigenvalue along each axis. The last `others` share one, and span all that the first leave."""
    reach = USUAL_SAMPLES / design.x.shape[1]
    taus = np.geomspace(reach * TAUS[0], TAUS[-1], len(TAUS))
    etas = np.concatenate([[0], np.geomspace(reach * ETAS[1], ETAS[-1], len(ETAS) - 1)])
    weights, first = 1 / (1 + etas[:, None] * values), len(values) - others
    determinants = np.log(weights[:, :first]).sum(axis=1) + (design.df - first) * np.log(weights[:, -1])
    lengths = _lengths(rotated, weights, 1)
    return Rotated(order, rotated, coordinates, design.df, taus, weights, determinants, lengths, None)


def _on_leading_eigenvectors(design: Design, spectrum: Spectrum, order: Array, threads: int) -> Rotated:
    """Those, and then sample by sample what they leave."""
    (p, n), vectors = design.x.shape, spectrum.vectors
    count, single_vectors = len(vectors), vectors.astype(np.float32)
    rotated = np.zeros((p, padded_width(count + n)), np.float32)

    def fill(span: slice) -> None:
        rows = design.x[order[span]]
        rotated[span, :count] = rows @ single_vectors.T
        rotated[span, count : count + n] = rows - rotated[span, :count] @ single_vectors

    def coordinates(z: Array) -> Array:
        return np.concatenate([vectors @ z, project_off(project_off(z, design.covariates), vectors)])

    thread_map(fill, spans(p, BLOCK // 8), threads)
    return _of_large(design, order, rotated, coordinates, np.append(spectrum.values, np.full(n, spectrum.rest)), n)


def _on_gram(design: Design, gram: Array, order: Array) -> Rotated:
    """With G = U D U', the probes are U D^(1/2). One more axis holds all of an outcome that they cannot reach."""
    squares, columns = np.linalg.eigh(gram[np.ix_(order, order)])
    kept = squares > LEAST_EIGENVALUE * design.x.shape[1]
    lengths, count = np.sqrt(squares[kept]), int(kept.sum())
    rotated = np.zeros((len(gram), padded_width(count + 1)), np.float32)
    rotated[:, :count] = columns[:, kept] * lengths

    def coordinates(z: Array) -> Array:
        z = project_off(z, design.covariates)
        reached = single_products(design.x, z[None])[order, 0].astype(float) @ rotated[:, :count] / lengths**2
        return np.append(reached, np.sqrt(max(z @ z - reached @ reached, LEAST_EIGENVALUE * (z @ z))))

    return _of_large(design, order, rotated, coordinates, np.append(lengths**2 / len(gram), 0), 1)


def rotate(design: Design, spectrum: Spectrum, order: Array, threads: int = 1, gram: Array | None = None) -> Rotated:
    """The design as the chains want it.

    Parameters
    ----------
    design, spectrum, threads
    order : ndarray of shape (n_probes,)
        With one that follows from the probes' names, the draws do not depend on the file's.
    gram : ndarray of shape (n_probes, n_probes), optional
        Of a tall design. A round of a chain then takes the same time for any number of samples.

    Returns
    -------
    Rotated
    """
    if gram is not None:
        return _on_gram(design, gram, order)
    return (_on_leading_eigenvectors if design.is_large else _on_all_eigenvectors)(design, spectrum, order, threads)


# So many probes are listed for their promise, and so many more at random.
PROMISING, AT_RANDOM = 400, 150
# With fewer probes than this, a scan costs more than it saves.
LIST_ALL_BELOW = 700
# A log Bayes factor so far below the best; lower ones would underflow, which is slow.
NEGLIGIBLE = -50
SCALING_STEPS = 3


def best_shares(
    products: Array, rows: Array, lengths: Array, weights: Array, df: int, tau: float, members: Array
) -> Array:
    """Each probe's largest share of all Bayes factors: for joining G, or for taking a member's place.

    `rows` are the members and then z, and `products` their weighted products with every probe.
    This only guides the search, so it uses single precision and the first terms of the logarithm.
    """
    gram, on_z = (rows * weights) @ rows.T, products[-1]
    inverse = np.linalg.inv(gram[:-1, :-1] + np.eye(len(members)) / tau)
    effects, loadings = inverse @ gram[:-1, -1], inverse.astype(np.float32) @ products[:-1]
    a = on_z - effects.astype(np.float32) @ products[:-1]
    c = lengths.astype(np.float32) - np.einsum("ij,ij->j", loadings, products[:-1])
    q = float(gram[-1, -1] - effects @ gram[:-1, -1])

    def shares(a: Array, c: Array, q: float) -> Array:
        explained = a**2 / ((np.maximum(c, 0) + 1 / tau) * q)
        log_factors = df / 2 * explained * (1 + explained / 2)
        # Members are left out, or a strong one would hide the runners-up.
        log_factors[members] = 0
        factors = np.exp(np.maximum(log_factors - log_factors.max(), NEGLIGIBLE))
        return np.asarray(factors / factors.sum())

    best = shares(a, c, q)
    for loading, effect, variance in zip(loadings, effects.tolist(), np.diag(inverse).tolist(), strict=True):
        without = shares(a + loading * (effect / variance), c + loading**2 / variance, q + effect**2 / variance)
        np.maximum(best, without, out=best)
    return best


class Shortlist:
    """The few hundred probes that one round of the sampler looks at.

    Nearly all probes have a negligible Bayes factor, so each is put on the list only by chance, and then stands for
    1 / chance probes. The members of G are always on it. For fixed chances that is a Gibbs step on the list, and
    leaves the posterior as it is. The chances follow a running mean over scans of all probes, so they settle.
    """

    def __init__(self, p: int) -> None:
        self.chances, self._total = np.ones(p), np.zeros(p)

    @property
    def is_partial(self) -> bool:
        return len(self.chances) >= LIST_ALL_BELOW

    def learn(self, shares: Array, members: Array) -> None:
        self._total += shares
        self._total[members] += 1
        # No chance is above 1, so the scale that lists PROMISING probes is found by iteration.
        scale = PROMISING / self._total.sum()
        for _ in range(SCALING_STEPS):
            scale *= PROMISING / np.minimum(scale * self._total, 1).sum()
        self.chances = np.minimum(scale * self._total + AT_RANDOM / len(shares), 1)

    def draw(self, members: Array, rng: np.random.Generator) -> Array:
        listed = rng.random(len(self.chances)) < self.chances
        listed[members] = True
        return np.flatnonzero(listed)


LATENT_PASSES, STEPS_PER_SLOT = 10, 2
# All probes are scanned in each of the first rounds, while G changes most, and then ever more rarely.
SCAN_SLOWDOWN, MAX_SCAN_GAP = 6, 16
# Beyond so many chains, a pass is bound by arithmetic and no longer by the memory's speed.
MOST_TOGETHER = 10


class Chain:
    """One Markov chain, for one latent outcome.

    For its first `plain_rounds` it has no background, in which a few real effects could otherwise stay hidden.
    A chain that is given the shortlist that another has `learnt` for the same outcome skips its early scans.
    """

    def __init__(
        self,
        design: Rotated,
        latent: Latent,
        rng: np.random.Generator,
        plain_rounds: int = 0,
        learnt: Shortlist | None = None,
    ) -> None:
        self.design, self.latent, self.rng, self.plain_rounds = design, latent, rng, plain_rounds
        self.z = latent.start.copy()
        self.rotated_z = design.coordinates(self.z)
        self.members = np.empty(0, np.int64)
        self.eta_index, self.tau = 0, float(design.taus[0])
        self._has_free_latent, self._has_scale = latent.is_free, latent.has_scale
        self._draws: list[Array] = []
        self._slot_odds = log_slot_odds(len(design.x), design.df)
        self.shortlist = deepcopy(learnt) or Shortlist(len(design.x))
        self._least_scan_gap, self._next_scan = (MAX_SCAN_GAP, MAX_SCAN_GAP) if learnt else (1, 0)
        self._weight_terms = design.log_determinants / 2 + np.log(ETA_PRIOR)

    @property
    def rounds(self) -> int:
        return len(self._draws)

    @property
    def wants_scan(self) -> bool:
        return self.shortlist.is_partial and self.rounds >= self._next_scan

    def draws(self, burn_in: int) -> Ragged:
        """G after each later round."""
        return Ragged.from_lists(self._draws[burn_in:])

    def _stream(self) -> np.uint64:
        return self.rng.integers(2**64, dtype=np.uint64)

    def _rows(self) -> Array:
        return np.vstack([self.design.x[self.members], self.rotated_z])

    def draw_variances(self) -> None:
        etas = slice(1 if self.rounds < self.plain_rounds else None)
        log_posterior = (
            grid_log_likelihoods(self._rows(), self.design.weights[etas], self.design.df, self.design.taus)
            + self._weight_terms[etas, None]
        )
        cell = np.argmax(log_posterior + self.rng.gumbel(size=log_posterior.shape))
        self.eta_index, tau_index = divmod(int(cell), len(TAUS))
        self.tau = float(self.design.taus[tau_index])

    def draw_latent(self) -> None:
        if not self._has_free_latent or not self.design.samples:
            return
        (axes, single_axes, lengths), weights = self.design.samples, self.design.weights[self.eta_index]
        members = self.design.x[self.members]
        root = np.linalg.cholesky((members * weights) @ members.T + np.eye(len(members)) / self.tau)
        whitened = np.linalg.inv(root) @ (members * weights)
        q = weights @ self.rotated_z**2 - np.sum((whitened @ self.rotated_z) ** 2)
        variance = q / self.rng.chisquare(len(weights))
        if not self._has_scale:
            # Nothing else keeps the scale from drifting out of a float's range.
            self.z, variance = self.z / np.sqrt(variance), 1.0
        loadings = axes @ whitened.T
        precisions = lengths[self.eta_index] - (loadings**2).sum(axis=1)
        bounds = self.latent.low, self.latent.high
        step_latent(
            self.z,
            *bounds,
            single_axes,
            weights,
            loadings,
            precisions,
            variance,
            LATENT_PASSES,
            self._stream(),
        )
        self.rotated_z = self.z @ axes

    def scan_vectors(self) -> Array:
        """What `learn` needs every probe's products with."""
        rows = self._rows()
        return padded_copy(rows * self.design.weights[self.eta_index], np.arange(len(rows)))

    def learn(self, products: Array) -> None:
        weights, lengths = self.design.weights[self.eta_index], self.design.probe_lengths[self.eta_index]
        self.shortlist.learn(
            best_shares(products, self._rows(), lengths, weights, self.design.df, self.tau, self.members), self.members
        )
        self._next_scan = self.rounds + min(self._least_scan_gap + self.rounds // SCAN_SLOWDOWN, MAX_SCAN_GAP)

    def draw_members(self) -> None:
        """This ends a round."""
        weights, lengths = self.design.weights[self.eta_index], self.design.probe_lengths[self.eta_index]
        listed = self.shortlist.draw(self.members, self.rng)
        candidates = self.design.padded_x, listed, lengths[listed], 1 / self.shortlist.chances[listed]
        places, steps = np.searchsorted(listed, self.members), STEPS_PER_SLOT * len(self._slot_odds)
        places = step_members(
            *candidates,
            self.rotated_z,
            weights,
            self.design.df,
            self.tau,
            places,
            self._slot_odds,
            steps,
            self._stream(),
        )
        self.members = listed[places]
        self._draws.append(self.design.order[self.members])


def run_chains(chains: Sequence[Chain], rounds: int, threads: int = 1) -> None:
    """Chains on one design go round by round, to share their passes over it. Each draws what it would alone."""

    def run(together: Sequence[Chain]) -> None:
        while behind := [chain for chain in together if chain.rounds < rounds]:
            for chain in behind:
                chain.draw_variances()
                chain.draw_latent()
            if scanning := [chain for chain in behind if chain.wants_scan]:
                vectors = [chain.scan_vectors() for chain in scanning]
                products = scan_products(together[0].design.padded_x, np.concatenate(vectors))
                for chain, own in zip(scanning, np.split(products, np.cumsum(list(map(len, vectors)))), strict=False):
                    chain.learn(own)
            for chain in behind:
                chain.draw_members()

    teams = min(len(chains), threads * -(-len(chains) // (threads * MOST_TOGETHER)))
    thread_map(run, [chains[team::teams] for team in range(teams)], threads)


BURN_IN, KEPT = 14, 15
# Probes that are less sure than this are often a background's chance witnesses, and raise the FDR.
SURE = 0.8


def _surest_first(draws: Ragged, order: Array) -> Array:
    shares = np.bincount(draws.values, minlength=len(order))[order] / len(draws.sizes)
    sure = np.flatnonzero(shares > SURE)
    return np.asarray(order[sure[np.argsort(-shares[sure], kind="stable")]])


def short_chains(design: Rotated, scores: Scores, seed: int) -> list[Chain]:
    """The chains behind the outcome set: one for each row of `scores.leading`, not yet run."""
    return [
        Chain(design, latent, np.random.default_rng([seed, Purpose.OUTCOME_MODEL, model]), plain_rounds=BURN_IN // 2)
        for model, latent in enumerate(design.latents(scores))
    ]


def sure_probes(outcomes: Sequence[list[Chain]], threads: int = 1) -> list[Ragged]:
    """Run several outcomes' `short_chains` together, and give the probes that nearly all of their draws hold.

    Returns
    -------
    list of Ragged
        For each outcome, a list of probes from each of its chains, the surest first.
    """
    run_chains([chain for chains in outcomes for chain in chains], BURN_IN + KEPT, threads)
    return [
        Ragged.from_lists(_surest_first(chain.draws(BURN_IN), chain.design.order) for chain in chains)
        for chains in outcomes
    ]

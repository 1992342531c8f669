"""One Markov chain of the outcome model, with b, u and s2 integrated out."""

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.kernels.latent import step_latent
from sdaflow.kernels.members import step_members
from sdaflow.kernels.variances import grid_log_likelihoods
from sdaflow.statistics.outcome_model.latent import Latent
from sdaflow.statistics.outcome_model.priors import ETA_PRIOR, TAUS, log_slot_odds
from sdaflow.statistics.outcome_model.rotated import Rotated
from sdaflow.statistics.outcome_model.shortlist import Shortlist, best_shares

LATENT_PASSES, STEPS_PER_SLOT = 10, 2
# All probes are scanned in each of the first rounds, while G changes most, and then ever more rarely.
SCAN_SLOWDOWN, MAX_SCAN_GAP = 6, 16


class Chain:
    """For its first `plain_rounds` it has no background, in which a few real effects could otherwise stay hidden."""

    def __init__(self, design: Rotated, latent: Latent, rng: np.random.Generator, plain_rounds: int = 0) -> None:
        self.design, self.latent, self.rng, self.plain_rounds = design, latent, rng, plain_rounds
        self.z = latent.start.copy()
        self.rotated_z = self.z @ design.axes
        self.members = np.empty(0, np.int64)
        self.eta_index, self.tau = 0, float(TAUS[0])
        self._has_free_latent, self._has_scale = latent.is_free, latent.has_scale
        self._draws: list[Array] = []
        self._slot_odds = log_slot_odds(*design.x.shape)
        self._shortlist, self._next_scan = Shortlist(len(design.x)), 0
        self._weight_terms = np.log(design.weights).sum(axis=1) / 2 + np.log(ETA_PRIOR)

    def run_to(self, rounds: int) -> "Chain":
        while len(self._draws) < rounds:
            self.draw_variances()
            if self._has_free_latent:
                self.draw_latent()
            self.draw_members()
            self._draws.append(self.design.order[self.members])
        return self

    def draws(self, burn_in: int) -> Ragged:
        """G after each later round."""
        return Ragged.from_lists(self._draws[burn_in:])

    def _stream(self) -> np.uint64:
        return self.rng.integers(2**64, dtype=np.uint64)

    def draw_variances(self) -> None:
        etas = slice(1 if len(self._draws) < self.plain_rounds else None)
        rows = np.vstack([self.design.x[self.members], self.rotated_z])
        log_posterior = grid_log_likelihoods(rows, self.design.weights[etas], TAUS) + self._weight_terms[etas, None]
        cell = np.argmax(log_posterior + self.rng.gumbel(size=log_posterior.shape))
        self.eta_index, tau_index = divmod(int(cell), len(TAUS))
        self.tau = float(TAUS[tau_index])

    def draw_latent(self) -> None:
        axes, weights = self.design.axes, self.design.weights[self.eta_index]
        members = self.design.x[self.members]
        root = np.linalg.cholesky((members * weights) @ members.T + np.eye(len(members)) / self.tau)
        whitened = np.linalg.inv(root) @ (members * weights)
        q = weights @ self.rotated_z**2 - np.sum((whitened @ self.rotated_z) ** 2)
        variance = q / self.rng.chisquare(len(weights))
        if not self._has_scale:
            # Nothing else keeps the scale from drifting out of a float's range.
            self.z, variance = self.z / np.sqrt(variance), 1.0
        loadings = axes @ whitened.T
        precisions = self.design.sample_lengths[self.eta_index] - (loadings**2).sum(axis=1)
        bounds = self.latent.low, self.latent.high
        step_latent(
            self.z,
            *bounds,
            self.design.single_axes,
            weights,
            loadings,
            precisions,
            variance,
            LATENT_PASSES,
            self._stream(),
        )
        self.rotated_z = self.z @ axes

    def draw_members(self) -> None:
        x, rounds = self.design.padded_x, len(self._draws)
        weights, lengths = self.design.weights[self.eta_index], self.design.probe_lengths[self.eta_index]
        if self._shortlist.is_partial and rounds >= self._next_scan:
            shares = best_shares(x, lengths, self.rotated_z, weights, self.tau, self.members)
            self._shortlist.learn(shares, self.members)
            self._next_scan = rounds + min(1 + rounds // SCAN_SLOWDOWN, MAX_SCAN_GAP)
        listed = self._shortlist.draw(self.members, self.rng)
        candidates = x, listed, lengths[listed], 1 / self._shortlist.chances[listed]
        places, steps = np.searchsorted(listed, self.members), STEPS_PER_SLOT * len(self._slot_odds)
        places = step_members(
            *candidates, self.rotated_z, weights, self.tau, places, self._slot_odds, steps, self._stream()
        )
        self.members = listed[places]

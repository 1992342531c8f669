"""The calibrated test with far more samples than probes: each unit given all other probes, from their Gram matrix.

With G = x x' and its inverse O, what the other probes leave of a set g of probes is O_gg^-1 (O x)_g, and has the Gram
matrix O_gg^-1. So nothing is left to select, and an outcome costs one pass over x. The tests are those of
calibrated.py, and give the same kind of evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import betainc

from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Procedure
from sdaflow.kernels.projection import best_knockoff
from sdaflow.stats.calibrated import (
    Evidence,
    blank_tests,
    component_weights,
    contender_bound,
    rests_on_few,
    tail_p_value,
)
from sdaflow.stats.design import (
    Design,
    Purpose,
    Units,
    new_axes,
    positions_by_label,
    project_off,
    single_products,
    streams,
)
from sdaflow.stats.outcome_set import OutcomeSet
from sdaflow.stats.scores import Scores

# Added to each probe's variance of 1, as G is summed in single precision and some probes may determine another.
RIDGE = 1e-5
# A unit of which the others leave less than so many ridges is their copy, and cannot be tested.
LEAST_RIDGES = 5
# Keeps an outcome that the probes explain entirely from dividing by zero.
JITTER = 1e-6
RESIDUALS_AT_ONCE = 64


def ridged_factor(gram: Array, samples: int) -> tuple[Array, float]:
    """The lower triangle L with L L' = G + ridge n I, and the least ridge from RIDGE up for which there is one."""
    ridge = RIDGE
    while ridge < 1:
        ridged = np.array(gram).T  # the same, in the order in which LAPACK can overwrite it
        np.fill_diagonal(ridged, gram.diagonal() + ridge * samples)
        lower, failed = dpotrf(ridged, lower=True, overwrite_a=True)
        if not failed:
            return lower, ridge
        ridge *= 4
    raise np.linalg.LinAlgError("The Gram matrix is not positive definite.")


class SameSize(NamedTuple):
    """The units that have k probes. With K K' = O_gg, the rows K^-1 (O x)_g are orthonormal, and span g's residuals."""

    rows: Array  # their places among all units
    probes: Array  # units x k
    whitening: Array  # units x k x k: K^-1
    residual: Array  # units x k: the coordinates of the unit's own residual on those rows


class Precision:
    """The inverse of a design's Gram matrix, as O = root root'. It serves every outcome on the same samples."""

    def __init__(self, design: Design, gram: Array) -> None:
        n = design.x.shape[1]
        lower, ridge = ridged_factor(gram, n)
        self.design, self.least_squares = design, LEAST_RIDGES * ridge * n
        self.root: Array = dtrtri(lower, lower=True, overwrite_c=True)[0].T
        self._diagonal = np.einsum("ij,ij->i", self.root, self.root)
        self.rank = round(float(np.sum(1 - ridge * n * self._diagonal)))
        self._by_size: dict[bytes, list[SameSize]] = {}

    def by_size(self, units: Units) -> list[SameSize]:
        """Remembered, as the self-check asks again for each of its outcomes."""
        key = units.members.offsets.tobytes() + units.members.values.tobytes()
        if key not in self._by_size:
            sizes = units.members.sizes
            self._by_size[key] = [self._same_size(units, rows) for rows in positions_by_label(sizes) if len(rows)]
        return self._by_size[key]

    def _same_size(self, units: Units, rows: Array) -> SameSize:
        places = units.members.positions(rows).reshape(len(rows), -1)
        probes = units.members.values[places]
        if probes.shape[1] == 1:
            whitening = self._diagonal[probes][..., None] ** -0.5
        else:
            whitening = np.array([self._whitening(own) for own in probes])
        weights = np.ones(places.shape) if units.weights is None else units.weights[places]
        return SameSize(rows, probes, whitening, np.einsum("uij,uj->ui", whitening, weights))

    def _whitening(self, probes: Array) -> Array:
        own = self.root[probes]
        return np.asarray(dtrtri(np.linalg.cholesky(own @ own.T), lower=True)[0])

    def regress(self, rows: Array, threads: int = 1) -> tuple[Array, Array]:
        """Least squares on all probes: the coefficients (n_probes, n_rows), and the residuals' Gram matrix."""
        whitened = self.root.T @ single_products(self.design.x, rows, threads)
        return self.root @ whitened, rows @ rows.T - whitened.T @ whitened

    def residuals(self, units: Units, wanted: Array) -> Array:
        """What the probes outside it leave of each `wanted` unit, of shape (n_wanted, n_samples)."""
        on_root = np.zeros((len(wanted), len(self.root)))
        for alike in self.by_size(units):
            for at in np.flatnonzero(np.isin(alike.rows, wanted)):
                combination = alike.residual[at] @ alike.whitening[at]
                on_root[wanted == alike.rows[at]] = combination @ self.root[alike.probes[at]]
        return np.asarray((on_root @ self.root.T).astype(np.float32) @ self.design.x, float)


def _given_outside(precision: Precision, units: Units, coefficients: Array, left: Array) -> tuple[Array, Array, Array]:
    """Given the probes outside each unit: the rows' Gram matrix, their products with its residual, and its length.

    `coefficients` and `left` are from `Precision.regress`. The products are with the residual scaled to length 1.
    """
    count = len(units.keys)
    grams, products, lengths = np.empty((count, *left.shape)), np.empty((count, len(left))), np.empty(count)
    for alike in precision.by_size(units):
        put_back = alike.whitening @ coefficients[alike.probes]
        length = np.maximum(np.linalg.norm(alike.residual, axis=1), np.finfo(float).tiny)
        grams[alike.rows], lengths[alike.rows] = left + put_back.mT @ put_back, length
        products[alike.rows] = np.einsum("ui,uik->uk", alike.residual / length[:, None], put_back)
    return grams + JITTER * np.eye(len(left)), products, lengths


def _sweep(grams: Array, products: Array, count: int) -> tuple[Array, Array, Array]:
    """The same for the later rows, given the first `count` too; and the share of each residual that those leave."""
    first, later = slice(count), slice(count, None)
    both = np.concatenate([grams[:, first, later], products[:, first, None]], axis=2)
    explained = both.mT @ np.linalg.solve(grams[:, first, first], both)
    left = np.maximum(1 - explained[:, -1, -1], JITTER)
    return grams[:, later, later] - explained[:, :-1, :-1], products[:, later] - explained[:, :-1, -1], left


def collect_evidence(
    precision: Precision, units: Units, scores: Scores, procedure: Procedure, outcome_set: OutcomeSet, threads: int = 1
) -> Evidence:
    """Test some units given all probes outside them, and draw their knockoffs.

    Parameters
    ----------
    precision, units, scores, procedure, threads
    outcome_set : OutcomeSet
        Its probes are conditioned on anyway. It adds the curves of their fitted values.

    Returns
    -------
    Evidence
        As from `calibrated.collect_evidence`.
    """
    design, curves = precision.design, outcome_set.curves
    shared, n = np.concatenate([design.covariates, curves]), design.x.shape[1]
    centred = np.vstack([scores.trend, scores.curvature, scores.basis])
    centred -= centred.mean(axis=1, keepdims=True)
    axes = new_axes(centred, shared)
    tested_axes = [new_axes(centred[own], shared) for own in (slice(1), slice(2), slice(2, None))]
    tested = [own @ axes.T for own in tested_axes]

    outcome_set.regressed = outcome_set.regressed or precision.regress(np.concatenate([curves, axes]), threads)
    grams, products, lengths = _given_outside(precision, units, *outcome_set.regressed)
    grams, products, left = _sweep(grams, products, len(curves))
    df = design.df - len(curves) - precision.rank + np.minimum(units.members.sizes, precision.rank)
    out, testable = blank_tests(len(df), len(scores.basis)), lengths**2 * left > precision.least_squares
    products[~testable] = 0

    shares = np.zeros((len(df), len(tested)))
    for test, own in enumerate(tested):
        if not len(own):
            continue
        whitened = np.linalg.solve(np.linalg.cholesky(own @ grams @ own.T), (products @ own.T)[..., None])[..., 0]
        shares[:, test] = np.minimum((whitened**2).sum(axis=1) / left, 1)
        out.component_p[testable, test] = betainc((df - len(own)) / 2, len(own) / 2, 1 - shares[:, test])[testable]
        if test == 0:
            out.effect[:] = whitened[:, 0] / np.sqrt(left)
        elif test == 2:
            out.direction[:, : len(own)] = whitened * lengths[:, None]
    slices, scale = centred[2:] @ axes.T, (testable * lengths / n)[:, None]
    out.sda[:] = products @ slices.T * scale
    out.sda_se[:] = np.sqrt(np.einsum("hi,uij,hj->uh", slices, grams, slices) * (left / df)[:, None]) * scale

    weights = component_weights(scores, procedure)
    if rests_on_few(scores):
        contending = (out.component_p < contender_bound(len(design.x))) & (weights > 0)
        contenders = np.flatnonzero(contending.any(axis=1))

        def raise_tails(span: slice) -> None:
            for unit, residual in zip(contenders[span], precision.residuals(units, contenders[span]), strict=True):
                for test in np.flatnonzero(contending[unit]):
                    resampled = tail_p_value(residual, tested_axes[test], np.sqrt(shares[unit, test] * df[unit]))
                    out.component_p[unit, test] = np.fmax(out.component_p[unit, test], resampled)

        thread_map(raise_tails, spans(len(contenders), RESIDUALS_AT_ONCE), threads)

    if procedure.knockoffs:
        frames, ranks = np.zeros((2 + len(tested[2]), len(axes))), np.array([len(own) for own in tested])
        frames[: ranks[1]], frames[2:] = tested[1], tested[2]
        for unit, stream in enumerate(streams(units.keys, procedure.seed, Purpose.KNOCKOFFS)):
            out.knockoff_p[unit] = best_knockoff(frames, ranks, df[unit], weights, procedure.knockoffs, stream)
    return out._asdict()


def residual_pairs(precision: Precision, units: Units, trend: Array) -> tuple[Array, Array]:
    """Each unit and the trend, given the probes outside that unit. Both have the shape (n_units, n_samples)."""
    x, covariates = precision.design
    trend = project_off(trend, covariates)
    coefficients = precision.regress(trend[None])[0][:, 0]
    outside = np.tile(coefficients, (len(units.keys), 1))
    for alike in precision.by_size(units):
        for row, probes, whitening in zip(alike.rows, alike.probes, alike.whitening, strict=True):
            put_back = whitening.T @ (whitening @ coefficients[probes])
            outside[row] -= precision.root @ (put_back @ precision.root[probes])
    return precision.residuals(units, np.arange(len(units.keys))), trend - outside.astype(np.float32) @ x


def compressed(gram: Array, samples: int) -> Design:
    """A design with as many samples as probes, in which the probes are correlated as they are in the Gram matrix."""
    rows = ridged_factor(gram, samples)[0] * np.sqrt(len(gram) / samples)
    return Design(rows.astype(np.float32, order="C"), np.empty((0, len(gram))))

"""The published SDA statistics of a residual, their multiplier bootstrap, and one knockoff."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, normal
from sdaflow.kernels.jit import inner, jit, leaf
from sdaflow.kernels.linear import COLLINEAR, cholesky, dot

CHI2, KS, CVM = 0, 1, 2
# A residual with less variance is rounding.
LEAST_VARIANCE = 1e-12


class SdaStatistics(NamedTuple):
    statistic: Array
    knockoff_statistic: Array
    sda: Array
    sda_se: Array
    bootstrap: Array  # the statistic under each draw of multipliers


@leaf
def _combine(z: Array, kind: int) -> float:
    total = 0.0
    for value in z:
        total = max(total, abs(value)) if kind == KS else total + abs(value) / len(z)
    return total


@inner
def _statistic(residual: Array, basis: Array, kind: int, nu: Array, sd: Array, factor: Array) -> float:
    """Also leaves nu, the square roots of Omega's diagonal, and Omega's Cholesky factor."""
    slices, n = basis.shape
    terms, floors, z = empty((slices, n)), empty(slices), empty(slices)
    for h in range(slices):
        nu[h] = dot(basis[h], residual, n) / n
        for j in range(n):
            terms[h, j] = basis[h, j] * residual[j] - nu[h]
        for g in range(h + 1):
            factor[h, g] = dot(terms[h], terms[g], n) / n
        sd[h], floors[h] = np.sqrt(factor[h, h]), COLLINEAR * factor[h, h]
    cholesky(factor, slices, floors)
    for h in range(slices):
        if kind == CHI2:
            z[h] = (np.sqrt(n) * nu[h] - dot(factor[h], z, h)) / factor[h, h] if factor[h, h] > 0 else 0.0
        else:
            z[h] = np.sqrt(n) * nu[h] / sd[h] if sd[h] > 0 else 0.0
    return dot(z, z, slices) if kind == CHI2 else _combine(z, kind)


@jit
def sda_statistics(residuals: Array, basis: Array, kind: int, streams: Array, out: SdaStatistics) -> None:
    slices, n = basis.shape
    nu, sd, factor = empty(slices), empty(slices), empty((slices, slices))
    knockoff, normals, z = empty(n), empty(slices), empty(slices)
    for unit in range(len(residuals)):
        variance = dot(residuals[unit], residuals[unit], n) / n
        if variance < LEAST_VARIANCE:
            continue
        state = streams[unit : unit + 1].copy()
        for j in range(n):
            knockoff[j] = np.sqrt(variance) * normal(state)
        out.knockoff_statistic[unit] = _statistic(knockoff, basis, kind, nu, sd, factor)
        out.statistic[unit] = _statistic(residuals[unit], basis, kind, nu, sd, factor)
        for h in range(slices):
            out.sda[unit, h], out.sda_se[unit, h] = nu[h], sd[h] / np.sqrt(n)
        # Given the data, one multiplier a sample is exactly N(0, Omega).
        for draw in range(out.bootstrap.shape[1]):
            for h in range(slices):
                normals[h] = normal(state)
                z[h] = dot(factor[h], normals, h + 1) / sd[h] if sd[h] > 0 else 0.0
            out.bootstrap[unit, draw] = _combine(z, kind)

"""Small dense linear algebra, in a fixed order of operations so that no result depends on the shard.

The products at the end are summed in single precision, at twice the speed, for the sampler's many short rows.
"""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.elementary import empty, first_rows, full, prefetch_row
from sdaflow.kernels.jit import jit, leaf

# A vector that keeps less than this share of its squared length after a projection is collinear.
COLLINEAR = 1e-8
# So many rows stay in the fastest cache while the vectors pass, four at a time.
CACHED_ROWS = 6


@leaf
def padded(length: int) -> int:
    """Rounded up to whole vector registers, as a short loop spends most of its time on the remainder."""
    return (length + 7) // 8 * 8


@leaf
def dot(a: Array, b: Array, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


@leaf
def dots(matrix: Array, rows: Array, vector: Array, out: Array) -> None:
    """out = matrix[rows] @ vector, four rows at a time so that the vector is loaded less often."""
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        second, third, fourth = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = matrix[rows[i]]
        b = matrix[rows[second]]
        c = matrix[rows[third]]
        d = matrix[rows[fourth]]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for j in range(len(vector)):
            sum_a += a[j] * vector[j]
            sum_b += b[j] * vector[j]
            sum_c += c[j] * vector[j]
            sum_d += d[j] * vector[j]
        out[fourth], out[third], out[second], out[i] = sum_d, sum_c, sum_b, sum_a


@leaf
def add_scaled(total: Array, factor: float, vector: Array) -> None:
    for i in range(len(vector)):
        total[i] += factor * vector[i]


@leaf
def combine(matrix: Array, weights: Array, count: int, out: Array) -> None:
    """out = weights[:count] @ matrix[:count], four rows at a time so that `out` is stored less often."""
    for j in range(len(out)):
        out[j] = 0.0
    for block in range(count // 4):
        i = 4 * block
        a = matrix[i]
        b = matrix[i + 1]
        c = matrix[i + 2]
        d = matrix[i + 3]
        for_a, for_b, for_c, for_d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += for_a * a[j] + for_b * b[j] + for_c * c[j] + for_d * d[j]
    for i in range(count - count % 4, count):
        add_scaled(out, weights[i], matrix[i])


@leaf
def _block_products(x: Array, start: int, vectors: Array, everyone: Array, rows: Array, result: Array) -> None:
    count = min(len(rows), len(x) - start)
    for i in range(count):
        for j in range(x.shape[1]):
            rows[i, j] = x[start + i, j]
    for first in range(0, len(vectors), 4):
        for i in range(count):
            if first == 0:
                prefetch_row(x, start + count + i)
            dots(vectors, everyone[first : first + 4], rows[i], result[start + i, first : first + 4])


@jit
def products(x: Array, vectors: Array) -> Array:
    """x @ vectors.T."""
    n = x.shape[1]
    result = empty((len(x), len(vectors)))
    rows, everyone = empty((CACHED_ROWS, n)), first_rows(len(vectors))
    aligned = empty(vectors.shape)  # NumPy's arrays may straddle the vector registers
    for i in range(len(vectors)):
        for j in range(n):
            aligned[i, j] = vectors[i, j]
    for start in range(0, len(x), CACHED_ROWS):
        _block_products(x, start, aligned, everyone, rows, result)
    return result


@leaf
def cholesky(gram: Array, size: int, floors: Array) -> None:
    """Factor the leading block in place (lower triangle). A pivot under its floor gives a zero column."""
    for j in range(size):
        pivot = gram[j, j] - dot(gram[j], gram[j], j)
        gram[j, j] = np.sqrt(pivot) if pivot > floors[j] else 0.0
        inverse = 1 / gram[j, j] if gram[j, j] > 0 else 0.0
        for i in range(j + 1, size):
            gram[i, j] = (gram[i, j] - dot(gram[i], gram[j], j)) * inverse


@leaf
def orthonormalise(vectors: Array, floors: Array) -> None:
    """Gram-Schmidt on the rows, in place. A row whose squared length falls under its floor becomes zero."""
    width = vectors.shape[1]
    for i in range(len(vectors)):
        for j in range(i):
            add_scaled(vectors[i], -dot(vectors[i], vectors[j], width), vectors[j])
        squared = dot(vectors[i], vectors[i], width)
        factor = 1 / np.sqrt(squared) if squared > floors[i] else 0.0
        for k in range(width):
            vectors[i, k] *= factor


@jit
def residuals(x: Array, targets: Array, offsets: Array, probes: Array, weights: Array) -> Array:
    """Each target less its weighted neighbours."""
    result = targets.astype(np.float64)
    for unit in range(len(targets)):
        for at in range(offsets[unit], offsets[unit + 1]):
            add_scaled(result[unit], -weights[at], x[probes[at]])
    return result


# Rows are padded with zeros to a multiple of this, as a short loop spends most of its time on the remainder.
LANES = 32
# So many rows stay in the fastest cache while each vector passes.
CACHED_SINGLE_ROWS = 16


@leaf
def padded_width(length: int) -> int:
    return (length + LANES - 1) // LANES * LANES


@jit
def padded_copy(matrix: Array, rows: Array) -> Array:
    result = full((len(rows), padded_width(matrix.shape[1])), 0.0, np.float32)
    for i in range(len(rows)):
        source = matrix[rows[i]]
        for k in range(len(source)):
            result[i, k] = source[k]
    return result


@leaf
def single_products(x: Array, vector: Array, out: Array) -> None:
    """out = x @ vector, four rows at a time so that the vector is loaded less often."""
    last = len(x) - 1
    for i in range(0, len(x), 4):
        second, third, fourth = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        sum_a = sum_b = sum_c = sum_d = np.float32(0)
        for k in range(len(vector)):
            sum_a += x[i, k] * vector[k]
            sum_b += x[second, k] * vector[k]
            sum_c += x[third, k] * vector[k]
            sum_d += x[fourth, k] * vector[k]
        out[fourth], out[third], out[second], out[i] = sum_d, sum_c, sum_b, sum_a


@jit
def scan_products(x: Array, vectors: Array) -> Array:
    """vectors @ x.T, in one pass over a large x. For so few vectors, BLAS spends most of its time on copying."""
    result = empty((len(vectors), len(x)), np.float32)
    for start in range(0, len(x), CACHED_SINGLE_ROWS):
        rows = x[start : start + CACHED_SINGLE_ROWS]
        for i in range(len(vectors)):
            for ahead in range(start + CACHED_SINGLE_ROWS + i, start + 2 * CACHED_SINGLE_ROWS, len(vectors)):
                prefetch_row(x, ahead)
            single_products(rows, vectors[i], result[i, start : start + CACHED_SINGLE_ROWS])
    return result

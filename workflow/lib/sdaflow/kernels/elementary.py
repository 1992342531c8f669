"""What the kernels use in place of NumPy's and the C library's own: new arrays, exp and log, and prefetching.

numba compiles NumPy's functions anew in every process, whereas these are cached. `exp` and `log` make no call, so
that a loop over them is vectorised; they are good to about 1e-9.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sdaflow.common.arrays import Array
from sdaflow.kernels.jit import inner, leaf

Shape = int | tuple[int, ...]


@inner
def empty(shape: Shape, dtype: Any = np.float64) -> Array:
    return np.empty(shape, dtype)


@inner
def full(shape: Shape, value: float | np.uint64, dtype: Any = np.float64) -> Array:
    array = empty(shape, dtype)
    cells = array.flat
    for at in range(array.size):
        cells[at] = value
    return array


@inner
def first_rows(count: int) -> Array:
    """0, 1, 2 and so on, of the type that lists of probes have."""
    rows = empty(count, np.int32)
    for row in range(count):
        rows[row] = row
    return rows


LN2 = math.log(2)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
LEAST_EXPONENT = -700.0


@leaf
def exp(x: float) -> float:
    """2^k exp(r), with r small enough for Taylor's series. For x up to 700."""
    x = max(x, LEAST_EXPONENT)
    k = np.floor(x * (1 / LN2) + 0.5)
    r = x - k * LN2
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    return series * np.int64((np.int64(k) + EXPONENT_BIAS) << MANTISSA_BITS).view(np.float64)  # type: ignore[return-value]


@leaf
def log(x: float) -> float:
    """k log 2 + log f, with f near 1, where log f = 2 atanh((f - 1) / (f + 1)). For a positive x."""
    bits = np.float64(x).view(np.int64)
    k = (bits - ROOT_HALF_BITS) >> MANTISSA_BITS
    f = np.int64(bits - (k << MANTISSA_BITS)).view(np.float64)
    u = (f - 1) / (f + 1)
    v = u * u
    return k * LN2 + 2 * u * (1 + v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * (1 / 9 + v * (1 / 11))))))  # type: ignore[return-value]


CACHE_LINE_BYTES = 64
# The arguments of llvm.prefetch after the address: for reading, into the nearest cache, as data.
PREFETCH, HOW = "llvm.prefetch.p0", (0, 3, 1)


@intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.globals.get(PREFETCH) or ir.Function(builder.module, kind, PREFETCH)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(number, HOW)])

    return types.void(types.intp), generate


@leaf
def prefetch_row(matrix: Array, row: int) -> None:
    """Ask for memory before it is needed, so that the wait overlaps other work. A row beyond the end does no harm."""
    start = types.intp(matrix.ctypes.data) + row * matrix.strides[0]
    for offset in range(0, matrix.strides[0] + CACHE_LINE_BYTES - 1, CACHE_LINE_BYTES):
        _prefetch(start + offset)  # type: ignore[call-arg]

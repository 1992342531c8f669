"""What the kernels use in place of NumPy's and the C library's own: new arrays, exp and log, and random numbers.

numba compiles NumPy's functions anew in every process, whereas these are cached. `exp` and `log` make no call, so
that a loop over them is vectorised; they are good to about 1e-9.

The generator is splitmix64, on a state of one uint64. It starts in no time, as each probe has its own.
NumPy's generators cannot be seeded inside a kernel, and numba's own is several times slower.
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


STEP = np.uint64(0x9E3779B97F4A7C15)
# The ziggurat of Marsaglia and Tsang (2000), with 256 layers of equal area.
TAIL_START, LAYER_AREA = 3.6541528853610088, 0.00492867323399


def _layer_edges() -> Array:
    edges = [LAYER_AREA / math.exp(-(TAIL_START**2) / 2), TAIL_START]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(LAYER_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


EDGES = _layer_edges()
HEIGHTS = np.exp(-(EDGES**2) / 2)


@leaf
def _mix(counter: np.uint64) -> np.int64:
    mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(mixed ^ (mixed >> np.uint64(31)))


@leaf
def _bits(state: Array) -> np.int64:
    state[0] += STEP
    return _mix(state[0])


@leaf
def uniform(state: Array) -> float:
    """Never exactly 0 or 1."""
    return float(((_bits(state) >> 12) + 0.5) * 2.0**-52 + 0.5)


@leaf
def _finish_normal(state: Array, bits: np.int64) -> float:
    while True:
        layer = bits & 255
        value = float((bits >> 11) * 2.0**-52 * EDGES[layer])
        if abs(value) < EDGES[layer + 1]:
            return value
        if layer == 0:
            while True:
                beyond = -math.log(uniform(state)) / TAIL_START
                if -2 * math.log(uniform(state)) > beyond**2:
                    return math.copysign(TAIL_START + beyond, value)
        if HEIGHTS[layer] + uniform(state) * (HEIGHTS[layer + 1] - HEIGHTS[layer]) < math.exp(-(value**2) / 2):
            return value
        bits = _bits(state)


@leaf
def normal(state: Array) -> float:
    return _finish_normal(state, _bits(state))


@inner
def fill_normals(state: Array, out: Array) -> None:
    """As `normal` for each cell, but with the state in a register for the 99% that need no second try."""
    counter = state[0]
    for i in range(len(out)):
        counter += STEP
        bits = _mix(counter)
        out[i] = (bits >> 11) * 2.0**-52 * EDGES[bits & 255]
        if abs(out[i]) >= EDGES[(bits & 255) + 1]:
            state[0] = counter
            out[i] = _finish_normal(state, bits)
            counter = state[0]
    state[0] = counter


@leaf
def chi_squared(state: Array, df: int) -> float:
    """Marsaglia and Tsang's gamma sampler, for df >= 2."""
    shape = df / 2 - 1 / 3
    spread = 1 / math.sqrt(9 * shape)
    while True:
        z, u = normal(state), uniform(state)
        cube = (1 + spread * z) ** 3
        if cube > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + shape * (1 - cube + math.log(cube))):
            return 2 * shape * cube

"""exp and log without a call into the C library, so that a loop over them is vectorised. Good to about 1e-9."""

import math

import numpy as np

from sdaflow.kernels.jit import leaf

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

"""Plain decimal numbers from text, five times as fast as a parser that must know every way to write a cell."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.jit import jit, leaf

ZERO, PLUS, MINUS, POINT, SMALL_E, CAPITAL_E, CAPITAL_N, CAPITAL_A, LINE_END = b"0+-.eENA\n"
FULL = 10**17  # further digits would overflow, and cannot move a single-precision number
POWERS = 10.0 ** np.arange(100)


@leaf
def _digits(text: Array, at: int, number: int) -> tuple[int, int, int]:
    """Append those from `at` on. Returns where they end, the number, and how many did not fit."""
    dropped = 0
    while ZERO <= text[at] <= ZERO + 9:
        if number < FULL:
            number = 10 * number + (text[at] - ZERO)
        else:
            dropped += 1
        at += 1
    return at, number, dropped


@leaf
def _number(text: Array, at: int) -> tuple[int, float]:
    """Where the one that starts at `at` ends, and its value. It ends at once if there is none."""
    start, sign = at, -1.0 if text[at] == MINUS else 1.0
    at += text[at] == MINUS or text[at] == PLUS
    end, mantissa, exponent = _digits(text, at, 0)
    count = end - at
    if text[end] == POINT:
        at = end + 1
        end, mantissa, dropped = _digits(text, at, mantissa)
        count, exponent = count + end - at, exponent - (end - at - dropped)
    if text[end] == SMALL_E or text[end] == CAPITAL_E:
        is_small = text[end + 1] == MINUS
        at = end + 1 + (is_small or text[end + 1] == PLUS)
        end, power, _ = _digits(text, at, 0)
        count, exponent = count * (end > at), exponent + (-power if is_small else power)
    if not count or abs(exponent) >= len(POWERS):
        return start, np.nan
    return end, sign * (mantissa / POWERS[-exponent] if exponent < 0 else mantissa * POWERS[exponent])


@jit
def parse_numbers(text: Array, separator: int, values: Array) -> bool:
    """Fill `values` (rows x columns) from the bytes of as many lines, the last of which has its line end too.

    An empty cell and NA are missing. False for any other cell that is no plain number, or a row of another length.
    """
    at = 0
    for row in range(len(values)):
        for column in range(values.shape[1]):
            if text[at] == CAPITAL_N and text[at + 1] == CAPITAL_A:
                at, values[row, column] = at + 2, np.nan
            else:
                at, values[row, column] = _number(text, at)
            if text[at] != (LINE_END if column == values.shape[1] - 1 else separator):
                return False
            at += 1
    return at == len(text)

"""How large an input may be."""

from sdaflow.common.machine import machine_mb
from sdaflow.errors import InputError

MAX_PROBES = 1_000_000
MAX_SAMPLES = 500_000
# Lines and columns that hold no values: titles, comments and annotation.
HEADER_ALLOWANCE = 1000
# Reading and normalizing hold up to this many float32 copies of the matrix. Later steps have a check of their own.
COPIES = 3


def memory_bytes() -> float:
    return machine_mb() * 1e6


def too_large(path: str, what: str) -> InputError:
    return InputError(f"{path} has {what}. sdaflow reads up to {MAX_PROBES:,} probes and {MAX_SAMPLES:,} samples.")


def check_memory(path: str, needed: float) -> None:
    if needed > memory_bytes():
        raise InputError(
            f"{path} would need about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory_bytes() / 1e9:,.1f} GB. Use a larger machine, or fewer probes."
        )


def check_shape(path: str, probes: int, samples: int) -> None:
    if probes > MAX_PROBES or samples > MAX_SAMPLES:
        raise too_large(path, f"{probes:,} probes and {samples:,} samples")
    check_memory(path, 4 * COPIES * probes * samples)


def check_extent(path: str, lines: int, cells: int) -> None:
    """For a table that is still being read, and whose samples may lie either way."""
    if lines > MAX_PROBES + HEADER_ALLOWANCE:
        raise too_large(path, f"over {MAX_PROBES:,} lines")
    if cells > MAX_PROBES + HEADER_ALLOWANCE:
        raise too_large(path, f"a line of {cells:,} cells")
    if min(lines, cells) > MAX_SAMPLES + HEADER_ALLOWANCE:
        raise too_large(path, f"over {MAX_SAMPLES:,} of both rows and columns")


def check_table(path: str, rows: int, columns: int) -> None:
    """As `check_shape`, before it is known which side the samples are."""
    check_shape(path, max(rows, columns), min(rows, columns))

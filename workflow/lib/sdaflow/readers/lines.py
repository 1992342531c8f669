"""A text file's lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sdaflow.common.account import Note
from sdaflow.config.source import Source
from sdaflow.errors import InputError
from sdaflow.readers import limits

CHUNK = 1 << 22
HEADER_ALLOWANCE = 1000
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MOSTLY_UTF8 = "UTF-8 with some unreadable bytes"
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman"]


@contextmanager
def unpacked(path: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file's content, and the file as it lies on disk."""
    try:
        with Path(path).open("rb") as raw:
            start = raw.peek(8)
            unpack = next((opener for magic, opener in _UNPACKERS.items() if start.startswith(magic)), None)
            yield unpack(raw) if unpack else raw, raw
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Copy or download it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def first_bytes(path: str, count: int = 4096) -> bytes:
    with unpacked(path) as (content, _):
        return content.read(count)


def _unicode_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Western European, unless another reads clearly better, or all but a few bytes are UTF-8."""
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:100_000]
    readable = telling.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in readable) > 2 * readable.count("\ufffd"):
        return MOSTLY_UTF8
    matches = from_bytes(telling, cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    return best.encoding if best and (not western or western[0].chaos > best.chaos + 0.1) else "cp1252"


def _check_size(path: str, lines: list[str], unfinished: str, expected_bytes: float) -> None:
    if len(lines) > limits.MAX_PROBES + HEADER_ALLOWANCE:
        raise limits.too_large(path, f"over {limits.MAX_PROBES:,} lines")
    if len(unfinished) > 40 * limits.MAX_PROBES:
        raise limits.too_large(path, f"a line of over {40 * limits.MAX_PROBES:,} characters")
    side = limits.MAX_SAMPLES + HEADER_ALLOWANCE
    if len(lines) > side and max(map(lines[-1].count, "\t,; ")) > side:
        raise limits.too_large(path, f"over {limits.MAX_SAMPLES:,} of both rows and columns")
    limits.check_memory(path, 2 * expected_bytes)


def _decode(path: str, encoding: str) -> list[str]:
    lines: list[str] = []
    unfinished, seen, size = "", 0, Path(path).stat().st_size
    with unpacked(path) as (content, raw):
        text = io.TextIOWrapper(content, *(("utf-8", "replace") if encoding == MOSTLY_UTF8 else (encoding, None)))
        while chunk := text.read(CHUNK):
            if "\0" in chunk:
                raise InputError(f"{path} is not a text table, an Excel workbook or an .h5ad file.")
            *whole, unfinished = (unfinished + chunk).split("\n")
            lines += whole
            seen += len(chunk)
            # What has been unpacked so far tells the size of the whole.
            _check_size(path, lines, unfinished, seen * size / max(raw.tell(), 1))
    lines.append(unfinished.rstrip("\x1a"))
    lines[0] = lines[0].lstrip("\ufeff")
    return lines


def read_lines(source: Source) -> tuple[list[str], list[Note]]:
    path = source.path
    start = first_bytes(path)
    encoding = source.encoding or _unicode_encoding(start)
    try:
        try:
            return _decode(path, encoding), []
        except UnicodeDecodeError as error:
            if source.encoding or encoding != "utf-8":
                raise
            encoding = _code_page(error.object)
        guess = f"{path} is not UTF-8 and was read as {encoding}. If accents look wrong, set `{source.key}.encoding`."
        return _decode(path, encoding), [Note("format", guess, warning=True)]
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path} cannot be read as text in the encoding '{encoding}'. "
            f"Save it as UTF-8, or name its encoding in `{source.key}.encoding`."
        ) from error

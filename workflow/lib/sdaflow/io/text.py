"""A file's lines, whatever its compression, encoding and line ends.

Those of a large file are kept on disk: as text, a matrix can take five times the room of its numbers.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tempfile
import weakref
import zipfile
import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeVar

from sdaflow.common.notes import Note
from sdaflow.config.cohort import Source
from sdaflow.errors import InputError, examples
from sdaflow.io import limits

CHUNK = 1 << 22
SNIFFED_BYTES = 4096
ZIP_MAGIC = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_NO_TABLE = re.compile(r"__MACOSX/.*|.*/|(.*/)?(\.|readme|licen[cs]e|checksum|md5|sha256)[^/]*", re.IGNORECASE)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


def _only_member(raw: IO[bytes], path: str) -> IO[bytes]:
    """The one table of a zip archive. A workbook is a zip archive too, and is left whole."""
    try:
        archive = zipfile.ZipFile(raw)
        names = [name for name in archive.namelist() if not _NO_TABLE.fullmatch(name)]
        if _WORKBOOK_PARTS & set(names):
            raw.seek(0)
            return raw
        if len(names) == 1:
            return archive.open(names[0])
    except (RuntimeError, ValueError) as error:  # a password, an unknown compression, or a garbled name
        raise InputError(f"{path} is a zip archive that cannot be opened ({error}). Unpack it first.") from error
    raise InputError(
        f"{path} is a zip archive with {len(names):,} files, where one table is needed: {examples(names)}. "
        "Unpack it, and name the table or, with one file a sample, the folder."
    )


def _starts_with(content: Any, magic: bytes) -> bool:
    return re.match(magic, content.peek(8)) is not None


@contextmanager
def unpacked(path: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file's content, and the file as it lies on disk."""
    try:
        with Path(path).open("rb") as raw:
            content = _only_member(raw, path) if _starts_with(raw, ZIP_MAGIC) else raw
            unpack = next((opener for magic, opener in _UNPACKERS.items() if _starts_with(content, magic)), None)
            yield unpack(content) if unpack else content, raw
    except _DAMAGE as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Copy or download it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def first_bytes(path: str) -> bytes:
    with unpacked(path) as (content, _):
        return content.read(SNIFFED_BYTES)


def expected_size(path: str, raw: IO[bytes], seen: int) -> float:
    """What has been unpacked so far tells the size of the whole."""
    return seen * Path(path).stat().st_size / max(raw.tell(), 1)


def checked_chunks(path: str, copies: int) -> Iterator[bytes]:
    """The content, refused as soon as it is clear that so many copies of it do not fit in memory."""
    seen = 0
    with unpacked(path) as (content, raw):
        while chunk := content.read(CHUNK):
            seen += len(chunk)
            limits.check_memory(path, copies * expected_size(path, raw, seen))
            yield chunk


@contextmanager
def plain_file(path: str) -> Iterator[str]:
    """The path of the content, for libraries that cannot unpack it themselves."""
    with unpacked(path) as (content, raw):
        packed = content is not raw
    if not packed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "unpacked"
        with copy.open("wb") as file:
            file.writelines(checked_chunks(path, copies=2))
        yield str(copy)


CHARACTERS_IN_MEMORY = 150_000_000


class _Spool:
    """A nameless temporary file, which goes with the last view of it."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.file, self.offsets = tempfile.TemporaryFile(), array("q", [0])  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        for line in lines:
            self._append(line.encode(errors="surrogatepass"))

    def _append(self, content: bytes) -> None:
        try:
            self.offsets.append(self.offsets[-1] + self.file.write(content))
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"A large text file is read by way of {tempfile.gettempdir()}, which failed: {error.strerror}. "
                "Set TMPDIR to a folder with room for it."
            ) from error

    def line(self, row: int) -> str:
        start, end = self.offsets[row], self.offsets[row + 1]
        return os.pread(self.file.fileno(), end - start, start).decode(errors="surrogatepass")


class _SpooledLines(Sequence[str]):
    def __init__(self, spool: _Spool, rows: Sequence[int]) -> None:
        self.spool, self.rows = spool, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return _SpooledLines(self.spool, self.rows[at])
        return self.spool.line(self.rows[at])


def stored(lines: Iterable[str]) -> Sequence[str]:
    """A list, unless the lines turn out to be too many characters."""
    held, size, rest = [], 0, iter(lines)
    for line in rest:
        held.append(line)
        size += len(line)
        if size > CHARACTERS_IN_MEMORY:
            spool = _Spool(chain(held, rest))
            return _SpooledLines(spool, range(len(spool.offsets) - 1))
    return held


def chosen(lines: Sequence[str], rows: Sequence[int]) -> Sequence[str]:
    if isinstance(lines, _SpooledLines):
        return _SpooledLines(lines.spool, [lines.rows[row] for row in rows])
    return [lines[row] for row in rows]


Built = TypeVar("Built")

MAX_LINE_LENGTH = 40 * limits.MAX_PROBES
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MOSTLY_UTF8 = "UTF-8 with some unreadable bytes"
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman"]
_SAMPLED_BYTES = 100_000
_CLEARLY_BETTER = 0.1  # in charset_normalizer's measure of garbled text, from 0 to 1
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257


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

    telling = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:_SAMPLED_BYTES]
    readable = telling.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in readable) > 2 * readable.count("\ufffd"):
        return MOSTLY_UTF8
    matches = from_bytes(telling, cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    return best.encoding if best and (not western or western[0].chaos > best.chaos + _CLEARLY_BETTER) else "cp1252"


def _not_text(path: str) -> InputError:
    return InputError(f"{path} is not a text table, as it holds NUL bytes, nor another format that can be read.")


def _decode(path: str, encoding: str) -> Iterator[str]:
    unfinished, seen = "", 0
    with unpacked(path) as (content, raw):
        text = io.TextIOWrapper(content, *(("utf-8", "replace") if encoding == MOSTLY_UTF8 else (encoding, None)))
        while chunk := text.read(CHUNK):
            if "\0" in chunk:
                raise _not_text(path)
            *whole, unfinished = (unfinished + (chunk if seen else chunk.lstrip("\ufeff"))).split("\n")
            seen += len(chunk)
            if len(unfinished) > MAX_LINE_LENGTH:
                raise limits.too_large(path, f"a line of over {MAX_LINE_LENGTH:,} characters")
            limits.check_memory(path, 2 * expected_size(path, raw, seen))
            yield from whole
    yield unfinished.rstrip("\x1a")


def read_text(source: Source, build: Callable[[Iterator[str]], Built]) -> tuple[Built, list[Note]]:
    """What `build` makes of the lines. It starts afresh if the text turns out not to be UTF-8."""
    path = source.path
    start = first_bytes(path)
    if start.startswith(_TAR_MAGIC, _TAR_MAGIC_AT):
        raise InputError(f"{path} is a tar archive. Unpack it with `tar -xf`, and name the table or the folder.")
    encoding = source.encoding or _unicode_encoding(start)
    if encoding == "utf-8" and b"\0" in start:
        raise _not_text(path)
    try:
        "".encode(encoding)  # to hear of an unknown encoding here
    except LookupError as error:
        raise _undecodable(source, encoding) from error
    try:
        try:
            return build(_decode(path, encoding)), []
        except UnicodeDecodeError as error:
            if source.encoding or encoding != "utf-8":
                raise
            encoding = _code_page(error.object)
        guess = f"{path} is not UTF-8 and was read as {encoding}. If accents look wrong, set `{source.key}.encoding`."
        return build(_decode(path, encoding)), [Note("format", guess, warning=True, code="encoding_guessed")]
    except UnicodeError as error:
        raise _undecodable(source, encoding) from error


def _undecodable(source: Source, encoding: str) -> InputError:
    return InputError(
        f"{source.path} cannot be read as text in the encoding '{encoding}'. "
        f"Save it as UTF-8, or name its encoding in `{source.key}.encoding`."
    )

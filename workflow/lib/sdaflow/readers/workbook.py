"""Excel and OpenDocument workbooks."""

import datetime
import zipfile
from collections.abc import Iterator
from pathlib import Path

from sdaflow.common.account import Note
from sdaflow.config.source import Source
from sdaflow.errors import InputError, examples, suggest
from sdaflow.readers import limits

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(start: bytes) -> bool:
    return start.startswith((_ZIP, _OLD_EXCEL))


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def workbook_rows(source: Source) -> tuple[str, Iterator[list[str]], list[Note]]:
    """The sheet that the config names, or else the one with the most cells."""
    from python_calamine import CalamineError, CalamineWorkbook

    path = source.path
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.check_memory(path, 4 * sum(entry.file_size for entry in archive.infolist()))
        with Path(path).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if source.sheet and source.sheet not in names:
            raise InputError(f"{path} has no sheet '{source.sheet}'. {suggest(source.sheet, names)}")
        sheets = [book.get_sheet_by_name(name) for name in ([source.sheet] if source.sheet else names)]
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"{path} is not a workbook that can be read ({error}). If it is a zip archive, unpack it first."
        ) from error
    filled = [sheet for sheet in sheets if sheet.height]
    if not filled:
        raise InputError(f"{path} is empty.")
    sheet = max(filled, key=lambda sheet: sheet.height * sheet.width)
    choice = (
        f"{path} has the sheets {examples(other.name for other in filled)}. "
        f"The largest, '{sheet.name}', was read; `{source.key}.sheet` picks another."
    )
    notes = [Note("format", choice, warning=True)] if len(filled) > 1 else []
    return sheet.name, ([_text(value) for value in row] for row in sheet.to_python()), notes

"""The sheets of an .xlsx workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from ...core.errors import InputError, suggest
from ...core.text import quoted
from .table import Row, check_size, folded

MOST_UNPACKED_BYTES = 512 << 20
_MOST_PACKING = 200  # sheets of numbers pack about 10 to 1, and of one repeated value about 30
_SHEET_ROWS = 1_048_576

Sheets = dict[str, Callable[[], Iterator[Row]]]


def is_workbook(data: bytes, source: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: this is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
    return data.startswith(b"PK\x03\x04")


def open_sheets(data: bytes, source: str, name: str | None = None) -> Sheets:
    """The sheet of this name or number, or else all that are not hidden. Each is read only when it is called."""
    import openpyxl

    with _reading(source):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > min(MOST_UNPACKED_BYTES, max(_MOST_PACKING * len(data), 4 << 20)):
            raise InputError(
                f"{source}: it unpacks to {unpacked >> 20:,} MiB, over the limit of {MOST_UNPACKED_BYTES >> 20} MiB or "
                f"{_MOST_PACKING} times its size; save the sheet as CSV"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = book.worksheets
    if name is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    else:
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name]
        if not (chosen := [sheet for sheet in sheets if folded(sheet.title) == folded(name)] or numbered):
            raise InputError(f"{source}: there is no sheet {quoted(name)}; {suggest(name, book.sheetnames)}")
    return {sheet.title: partial(_rows, sheet, source) for sheet in chosen}


def only_sheet(titles: Iterable[str], source: str) -> str:
    match list(titles):
        case []:
            raise InputError(f"{source}: the table is empty")
        case [title]:
            return title
        case several:
            raise InputError(f"{source}: the sheets {', '.join(map(quoted, several))} hold data; name one with --sheet")


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about pictures and styles, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the zip, XML and workbook readers
        raise InputError(f"{source}: this cannot be read as an .xlsx workbook ({error}); export it again") from None


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table or pad it
    # Every row that the file skips comes as an empty one, however high the next one's number is.
    filled, count = (row for row in enumerate(sheet.values, 1) if row[1] or row[0] > _SHEET_ROWS), 0
    while True:
        with _reading(source):
            line, raw = next(filled, (0, ()))
            if line > _SHEET_ROWS:
                raise ValueError(f"a row's number is over {_SHEET_ROWS:,}")
        if not line:
            return
        check_size(source, cells=(count := count + len(raw)))
        cells = ["" if value is None else _text(value) for value in raw]
        if any(cells):
            yield Row(line, cells[: max(place for place, cell in enumerate(cells) if cell) + 1])


def _text(value: object) -> str:
    match value:
        case float():
            return f"{value:.15g}"
        case datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case timedelta():
            seconds = round(value.total_seconds())
            return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value).strip()

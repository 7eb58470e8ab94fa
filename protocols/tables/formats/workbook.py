"""Excel workbooks (.xlsx): choosing a sheet, and reading it as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

from ....core.errors import InputError, suggest
from ....core.text import quoted
from ..cells import normalise_cells
from ..dates import iso_text
from ..header import with_header
from ..rows import SNIFFED_ROWS
from ..table import Row, Table, check_size, folded
from ..unit_names import with_bare_names
from .base import TableFile, TableFormat
from .result_list import is_result_list, result_table

MOST_UNPACKED_BYTES = 512 << 20
"""A workbook is a zip archive, and a small one can unpack to more than the memory holds."""
_MOST_COMPRESSION_RATIO = 200
"""Sheets of numbers pack about 10 to 1, and sheets of one repeated value about 30 to 1."""
_HARMLESS_UNPACKED_BYTES = 4 << 20
"""Up to this size a workbook is read whatever its compression ratio."""
_LAST_SHEET_ROW = 1_048_576
"""The highest row number that Excel allows."""

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
"""The start of an old .xls workbook, and of an encrypted .xlsx one."""

Sheets = dict[str, Callable[[], Iterator[Row]]]
"""For each sheet's title, a function that reads its rows."""


class Workbook(TableFormat):
    """A workbook, one sheet of which holds a table or a list of results."""

    is_text = False

    def recognises(self, file: TableFile) -> bool:
        return file.data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))

    def read(self, file: TableFile) -> Table:
        sheets = open_sheets(file.data, file.source, file.options.sheet)
        counts = _count_wanted_names(sheets, file.wanted)
        most = max(counts.values(), default=0)
        title = only_sheet((title for title, count in counts.items() if count == most), file.source)

        rows = list(sheets[title]())
        if is_result_list(rows, file.options):
            table = result_table(rows, file.source)
        else:
            table = with_header(rows, file.source, file.options.header, file.wanted)
        table = normalise_cells(table, file.options, separator=None)

        if len(counts) > 1:
            note = f"the sheet {quoted(title)} is read, as it has the columns; --sheet names another"
            return table.with_first_notes([note])
        return table


def _count_wanted_names(sheets: Sheets, wanted: Collection[str]) -> dict[str, int]:
    """Counts how many of the wanted names each sheet has near its top. Empty sheets are left out."""
    wanted_names = set(map(folded, wanted))
    counts = {}
    for title, read_rows in sheets.items():
        cells = {cell for row in islice(read_rows(), SNIFFED_ROWS) for cell in row.cells}
        if cells:
            names = set(map(folded, with_bare_names(cells)))
            counts[title] = len(names & wanted_names)
    return counts


def open_sheets(data: bytes, source: str, name: str | None = None) -> Sheets:
    """Opens the sheet of this name or number, or else all that are not hidden. No rows are read yet."""
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{source}: this is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
    import openpyxl

    with _reading(source):
        _check_unpacked_size(data, source)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = book.worksheets
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        chosen = visible or sheets
    else:
        by_title = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
        by_number = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name]
        chosen = by_title or by_number
        if not chosen:
            raise InputError(f"{source}: there is no sheet {quoted(name)}; {suggest(name, book.sheetnames)}")
    return {sheet.title: partial(_read_rows, sheet, source) for sheet in chosen}


def only_sheet(titles: Iterable[str], source: str) -> str:
    """Returns the one title among `titles`, and refuses the file if there are none or several."""
    match list(titles):
        case []:
            raise InputError(f"{source}: the table is empty")
        case [title]:
            return title
        case several:
            raise InputError(f"{source}: the sheets {', '.join(map(quoted, several))} hold data; name one with --sheet")


def _check_unpacked_size(data: bytes, source: str) -> None:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    unpacked_bytes = sum(member.file_size for member in members)
    plausible_bytes = max(_MOST_COMPRESSION_RATIO * len(data), _HARMLESS_UNPACKED_BYTES)
    if unpacked_bytes > min(MOST_UNPACKED_BYTES, plausible_bytes):
        raise InputError(
            f"{source}: it unpacks to {unpacked_bytes >> 20:,} MiB, over the limit of {MOST_UNPACKED_BYTES >> 20} MiB "
            f"or {_MOST_COMPRESSION_RATIO} times its size; save the sheet as CSV"
        )


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Turns whatever openpyxl raises into an `InputError`, and silences its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about pictures and styles, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the zip, XML and workbook readers
        raise InputError(f"{source}: this cannot be read as an .xlsx workbook ({error}); export it again") from None


def _read_rows(sheet: Any, source: str) -> Iterator[Row]:
    """Reads the rows of a sheet that are not empty, without their empty last cells."""
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table or pad it
    stored_rows = _stored_rows(sheet)
    cell_count = 0
    while True:
        with _reading(source):  # around each step, so that it does not cover the caller's code between two rows
            stored = next(stored_rows, None)
        if stored is None:
            return
        line, values = stored
        cell_count += len(values)
        check_size(source, cells=cell_count)
        cells = [_cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _stored_rows(sheet: Any) -> Iterator[tuple[int, tuple[object, ...]]]:
    """Yields the number and the values of each row that the file has."""
    # Every row that the file skips comes as an empty one, however high the next one's number is.
    for line, values in enumerate(sheet.values, 1):
        if line > _LAST_SHEET_ROW:
            raise ValueError(f"a row's number is over {_LAST_SHEET_ROW:,}")
        if values:
            yield line, values


def _cell_text(value: object) -> str:
    """Writes a cell's value as it would stand in a text file."""
    match value:
        case None:
            return ""
        case float():
            return f"{value:.15g}"  # as many digits as Excel shows
        case datetime():
            return iso_text(value)
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            hours, minutes = divmod(minutes, 60)
            return f"{hours}:{minutes:02}:{seconds:02}"
    return str(value).strip()

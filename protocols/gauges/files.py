"""Reading a gauge's file as parts, with the digests by which its rows are recognised when they are met again."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ...core.errors import InputError
from ..tables.dates import DateOrder, order_shown, parse_moment
from ..tables.formats.base import TableFile
from ..tables.formats.registry import format_of
from ..tables.options import TableOptions
from ..tables.reader import read_in_format
from ..tables.table import Row, Table, too_many_cells
from .deduplication import digest_of
from .part_messages import PLAUSIBLE_YEARS

MAX_GAUGE_FILE_BYTES = 8 << 20
"""A watched file is read whole each time that it changes, so it has a lower limit than other tables."""

# The names by which columns are recognised, in the order of preference.
_DATE_NAMES = "date", "дата", "datum"
_TIME_NAMES = "time", "время", "zeit", "timestamp", "datetime", "date/time", "date time", "дата и время"
_SERIAL_NAMES = "part", "serial", "id", "no", "№", "деталь", "номер"

_PADDING = b"\0\x1a"
"""What may follow the last line end: the zero byte of UTF-16, and the end-of-file mark of DOS."""


class GaugeRow(NamedTuple):
    """One part in a gauge's file."""

    line: int
    fields: dict[str, str]
    """The text of each configured column."""
    measured: datetime | None
    """When it was measured, if the file says so."""


@dataclass(frozen=True)
class GaugeFile:
    """The parts in one file of a watched folder."""

    rows: list[GaugeRow]
    digests: list[str]
    """`digests[n]` stands for the first n rows."""
    distinct: bool
    """Whether the rows have a time or a part's number, so that two equal rows are the same part."""
    ends_mid_line: bool
    """Whether the file stops in the middle of a line, so that its last row may still be being written."""
    notes: tuple[str, ...]
    """What had to be assumed in reading the file, for the user to see."""


def read_gauge_file(
    data: bytes, source: str, columns: Sequence[str], options: TableOptions, time_columns: Sequence[str] | None
) -> GaugeFile:
    """Reads the `columns` of a table in any format.

    `time_columns` together give the time of measurement. If that is None, they are sought by their usual names.
    """
    file = TableFile(data, source, options, wanted=[*columns, *(time_columns or ())])
    table_format = format_of(file)
    table = read_in_format(file, table_format)
    places = {column: table.index(column) for column in columns}

    time_texts = _time_texts(table, time_columns)
    order = options.dates or _first_order_shown(time_texts)
    rows = []
    digests = [""]
    for row, time_text in zip(table.rows, time_texts, strict=True):
        try:
            measured = _measured(time_text, order, is_configured=bool(time_columns))
        except ValueError as error:
            raise InputError(f"{source} line {row.line}: {error}") from None
        if len(row.cells) > len(table.columns):
            raise InputError(f"{source} line {row.line}: {too_many_cells(row.cells, table.columns)}")
        fields = {column: row.cell(place) for column, place in places.items()}
        rows.append(GaugeRow(row.line, fields, measured))
        digests.append(digest_of(digests[-1] + repr(row.cells)))

    has_final_line_end = data.rstrip(_PADDING).endswith((b"\n", b"\r"))
    return GaugeFile(
        rows,
        digests,
        distinct=bool(rows) and _identifies_its_part(rows[0]),
        ends_mid_line=table_format.is_text and not has_final_line_end,
        notes=table.notes,
    )


def _identifies_its_part(row: GaugeRow) -> bool:
    has_serial = any(text.isdecimal() for name, text in row.fields.items() if name.casefold() in _SERIAL_NAMES)
    return has_serial or row.measured is not None


def _time_texts(table: Table, time_columns: Sequence[str] | None) -> list[str]:
    """Joins each row's date and time into one text."""
    places = _time_places(table, time_columns)
    return [_joined_cells(row, places) for row in table.rows]


def _time_places(table: Table, time_columns: Sequence[str] | None) -> list[int]:
    """Finds the configured columns, or else the one that is named as a date and the one that is named as a time."""
    if time_columns is not None:
        return [table.index(name) for name in time_columns]
    columns = [column.casefold() for column in table.columns]
    places = []
    for usual_names in _DATE_NAMES, _TIME_NAMES:
        present = [name for name in usual_names if name in columns]
        if present:
            places.append(columns.index(present[0]))
    return places


def _joined_cells(row: Row, places: list[int]) -> str:
    return " ".join(row.cells[place] for place in places if place < len(row.cells)).strip()


def _first_order_shown(time_texts: list[str]) -> DateOrder | None:
    for text in time_texts:
        if order := order_shown(text):
            return order
    return None


def _measured(text: str, order: DateOrder | None, is_configured: bool) -> datetime | None:
    """Reads a time of measurement. Raises `ValueError` if a column that the config names holds something else.

    A column that was only found by its name may well hold something else. There, only a date with a time of day counts.
    """
    if not text or (not is_configured and ":" not in text):
        return None
    try:
        moment = parse_moment(text, order)
    except ValueError:
        if is_configured:
            raise
        return None
    return moment if moment.year in PLAUSIBLE_YEARS else None

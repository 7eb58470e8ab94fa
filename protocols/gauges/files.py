"""A gauge's file as parts, with the digests by which its rows are known when they are met again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from typing import NamedTuple

from ...core.errors import InputError
from ..tables.dates import DateOrder, order_shown, parse_moment
from ..tables.options import TableOptions
from ..tables.reader import Table, read_table, too_many_cells
from .deduplication import digest_of

MAX_GAUGE_FILE_BYTES = 8 << 20

_DATES = "date", "дата", "datum"
_TIMES = "time", "время", "zeit", "timestamp", "datetime", "date/time", "date time", "дата и время"
_SERIALS = {"part", "serial", "id", "no", "№", "деталь", "номер"}
_YEARS = range(1990, 2200)


class GaugeRow(NamedTuple):
    line: int
    fields: dict[str, str]
    measured: datetime | None


@dataclass(frozen=True)
class GaugeFile:
    """`digests[n]` stands for the first n rows. Rows are `distinct` if they have a time or a part's number."""

    rows: list[GaugeRow]
    digests: list[str]
    distinct: bool
    ends_in_a_line: bool
    notes: tuple[str, ...]


def read_gauge_file(
    data: bytes, source: str, columns: Sequence[str], options: TableOptions, time_columns: Sequence[str] | None
) -> GaugeFile:
    table = read_table(data, source, options=options, wanted=[*columns, *(time_columns or ())])
    places = {column: table.index(column) for column in columns}
    rows = []
    for row, moment in zip(table.rows, _moments(table, time_columns, options.dates), strict=True):
        if len(row.cells) > len(table.columns):
            raise InputError(f"{source} line {row.line}: {too_many_cells(row.cells, table.columns)}")
        rows.append(GaugeRow(row.line, {name: row.cell(at) for name, at in places.items()}, moment))
    digests = accumulate((repr(row.cells) for row in table.rows), lambda head, row: digest_of(head + row), initial="")
    distinct = any(
        row.measured or any(text.isdecimal() for name, text in row.fields.items() if name.casefold() in _SERIALS)
        for row in rows[:1]
    )
    is_whole = data.startswith(b"PK\3\4") or data.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    return GaugeFile(rows, list(digests), distinct, not is_whole, table.notes)


def _moments(table: Table, named: Sequence[str] | None, order: DateOrder | None) -> Iterator[datetime | None]:
    """Columns that were not `named` may hold something else, so there only a plain date with a time of day counts."""
    if named is None:
        titles = [column.casefold() for column in table.columns]
        found = ([titles.index(name) for name in names if name in titles] for names in (_DATES, _TIMES))
        places = [each[0] for each in found if each]
    else:
        places = [table.index(name) for name in named]
    texts = [" ".join(cells[at] for at in places if at < len(cells)).strip() for _, cells in table.rows]
    for text in texts:
        order = order or order_shown(text)
    for row, text in zip(table.rows, texts, strict=True):
        try:
            moment = parse_moment(text, order) if text and (named or ":" in text) else None
        except ValueError as error:
            if named:
                raise InputError(f"{table.source} line {row.line}: {error}") from None
            moment = None
        yield moment if moment and moment.year in _YEARS else None

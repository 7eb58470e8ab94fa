"""The one reader of tables: delimited text, workbooks, Q-DAS DFQ and instruments' result lists (docs/tables.md)."""

from collections.abc import Collection
from dataclasses import replace
from itertools import islice

from ...core.errors import InputError
from ...core.text import decode_text, quoted
from .cells import settled
from .dfq import is_dfq, parse_dfq
from .header import with_header
from .lists import result_list
from .options import TableOptions
from .rows import SNIFFED_ROWS, split_rows
from .table import Row, Table, check_size, folded, too_many_cells
from .unit_names import name_and_unit
from .workbooks import is_workbook, only_sheet, open_sheets

__all__ = ["Row", "Table", "TableOptions", "decode_table", "parse_table", "read_table", "too_many_cells"]


def read_table(
    data: bytes,
    source: str,
    encoding: str | None = None,
    options: TableOptions | None = None,
    wanted: Collection[str] = (),
) -> Table:
    """The `wanted` names of columns help to find the code page, the sheet and the header. Show the `notes`."""
    options, notes = options or TableOptions(), []
    if is_workbook(data, source):
        table = _from_rows(_sheet_rows(data, source, options.sheet, wanted, notes), source, options, wanted, None)
    else:
        text = decode_table(data, source, encoding or options.encoding, notes, wanted)
        table = parse_table(text, source, options, wanted)
    return replace(table, notes=(*notes, *table.notes))


def decode_table(data: bytes, source: str, encoding: str | None, notes: list[str], wanted: Collection[str] = ()) -> str:
    check_size(source, size=len(data))
    advice = "save it as CSV in UTF-8, or name its code page, as --encoding cp1251"
    return decode_text(data, source, encoding, advice, notes.append, wanted)


def parse_table(text: str, source: str, options: TableOptions | None = None, wanted: Collection[str] = ()) -> Table:
    if is_dfq(text):
        return parse_dfq(text, source)
    options = options or TableOptions()
    rows, separator = split_rows(text, source, options.separator)
    table = _from_rows(rows, source, options, wanted, separator)
    for line, cells in table.rows if separator == " " else ():
        if len(cells) < len(table.columns):
            raise InputError(
                f"{source} line {line}: has {len(cells)} cells, but the header has {len(table.columns)}; between "
                "spaces, write na for an empty cell and put a name of several words in quotation marks"
            )
    if (
        table.columns == ["1"]
        and table.rows
        and not (options.separator or options.decimal)
        and "," in table.rows[0].cells[0]
    ):
        note = f"{quoted(table.rows[0].cells[0])} is read as one number; --separator comma makes it two"
        return replace(table, notes=(*table.notes, note))
    return table


def _from_rows(
    rows: list[Row], source: str, options: TableOptions, wanted: Collection[str], separator: str | None
) -> Table:
    listed = result_list(rows, source) if options.header is None else None
    return settled(listed or with_header(rows, source, options.header, wanted), options, separator)


def _sheet_rows(data: bytes, source: str, name: str | None, wanted: Collection[str], notes: list[str]) -> list[Row]:
    """Of several sheets, that which has the most of the wanted names."""
    sheets, counts = open_sheets(data, source, name), {}
    for title, rows in sheets.items():
        if cells := {cell for row in islice(rows(), SNIFFED_ROWS) for cell in row.cells}:
            names = cells | {parts[0] for parts in map(name_and_unit, cells) if parts}
            counts[title] = len(set(map(folded, names)) & set(map(folded, wanted)))
    title = only_sheet((title for title in counts if counts[title] == max(counts.values())), source)
    if len(counts) > 1:
        notes.append(f"the sheet {quoted(title)} is read, as it has the columns; --sheet names another")
    return list(sheets[title]())

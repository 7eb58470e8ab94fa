"""Delimited text: CSV, and its relatives with tabs, semicolons, bars or spaces."""

from collections.abc import Collection

from ....core.errors import InputError
from ....core.text import quoted
from ..cells import normalise_cells
from ..header import with_header
from ..options import TableOptions
from ..rows import SplitText
from ..table import Table
from .base import TableFile, TableFormat


class DelimitedText(TableFormat):
    """The format of every file that no other format recognises."""

    def recognises(self, file: TableFile) -> bool:
        return True

    def read(self, file: TableFile) -> Table:
        return delimited_table(file.split, file.source, file.options, file.wanted)


def delimited_table(split: SplitText, source: str, options: TableOptions, wanted: Collection[str] = ()) -> Table:
    """Makes a table of text that has been split into rows."""
    table = with_header(split.rows, source, options.header, wanted)
    table = normalise_cells(table, options, split.separator)
    if split.separator == " ":
        _refuse_short_rows(table)
    if _may_be_two_columns(table, options):
        first_cell = table.rows[0].cells[0]
        return table.with_note(f"{quoted(first_cell)} is read as one number; --separator comma makes it two")
    return table


def _refuse_short_rows(table: Table) -> None:
    """Refuses a row with too few cells. Between spaces, the cells after an empty one slip into the wrong columns."""
    for line, cells in table.rows:
        if len(cells) < len(table.columns):
            raise InputError(
                f"{table.source} line {line}: has {len(cells)} cells, but the header has {len(table.columns)}; between "
                "spaces, write na for an empty cell and put a name of several words in quotation marks"
            )


def _may_be_two_columns(table: Table, options: TableOptions) -> bool:
    """Whether the table is one unnamed column of numbers like 19,98, and no option says what the comma is."""
    if options.separator or options.decimal:
        return False
    if table.columns != ["1"] or not table.rows:
        return False
    return "," in table.rows[0].cells[0]

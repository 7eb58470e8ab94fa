"""The one way in which every command and every watched folder reads a table, in any format (docs/tables.md)."""

from collections.abc import Collection
from dataclasses import replace

from .formats.base import TableFile, TableFormat
from .formats.registry import format_of
from .options import NO_OPTIONS, TableOptions
from .table import Table


def read_table(
    data: bytes,
    source: str,
    encoding: str | None = None,
    options: TableOptions | None = None,
    wanted: Collection[str] = (),
) -> Table:
    """Reads a file's content as a table. The caller should show the table's `notes` to the user.

    `source` names the file in messages, and `encoding` overrides that of the options. `wanted` are the names of the
    columns that the caller will ask for: they help to find the code page, the sheet and the header.
    """
    options = options or NO_OPTIONS
    if encoding:
        options = replace(options, encoding=encoding)
    file = TableFile(data, source, options, wanted)
    return read_in_format(file, format_of(file))


def read_in_format(file: TableFile, table_format: TableFormat) -> Table:
    """Reads a file whose format has been found, and notes what was assumed about the encoding of its text."""
    table = table_format.read(file)
    return table.with_first_notes(file.encoding_notes) if table_format.is_text else table

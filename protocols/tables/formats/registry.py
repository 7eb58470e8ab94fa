"""The list of all table formats, and the choice among them."""

import contextlib

from ....core.errors import InputError
from .base import TableFile, TableFormat
from .delimited import DelimitedText
from .dfq import Dfq
from .result_list import ResultList
from .workbook import Workbook

FORMATS: list[TableFormat] = [
    Workbook(),
    Dfq(),
    ResultList(),
    DelimitedText(),
]
"""The formats in the order in which they are asked. Put a new one above `ResultList`, which has no mark to go by and
has to guess. `DelimitedText` takes any file, so it stays last."""


def format_of(file: TableFile) -> TableFormat:
    """Finds the first format that recognises the file."""
    for table_format in FORMATS:
        # A text format that cannot decode the file must not keep it from a binary format further down.
        with contextlib.suppress(InputError):
            if table_format.recognises(file):
                return table_format
    raise InputError(f"{file.source}: this is in no known format; save it as CSV")

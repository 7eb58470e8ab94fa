"""An instrument's list of results: lines of name, value and unit, as a Mitutoyo SJ-410 writes.

Each name becomes a column, and each measurement a row. A new measurement begins where the first line's name recurs.
"""

import re
from collections import Counter
from dataclasses import dataclass

from ....core.text import is_missing
from ..cells import normalise_cells
from ..options import TableOptions
from ..rows import SNIFFED_ROWS
from ..table import Row, Table, is_value
from ..unit_names import is_unit
from .base import TableFile, TableFormat

_SECTION_TITLE = re.compile(r"// ?\w[\w -]*|\[\w[\w -]*\]")
"""A line such as `// Result` or `[Result]`."""

# The places of the cells in a line.
_NAME = 0
_VALUE = 1
_UNIT = 2
_LABEL = 3  # tells apart the lines that share a name


class ResultList(TableFormat):
    """A list of results in delimited text. One in a workbook is read by `Workbook`, with the functions below."""

    def recognises(self, file: TableFile) -> bool:
        return is_result_list(file.split.rows, file.options)

    def read(self, file: TableFile) -> Table:
        table = result_table(file.split.rows, file.source)
        return normalise_cells(table, file.options, file.split.separator)


@dataclass(frozen=True)
class _Measurement:
    """The results of one measurement, by their names."""

    line: int
    values: dict[str, str]
    units: dict[str, str]


def is_result_list(rows: list[Row], options: TableOptions) -> bool:
    """Whether the rows are a list of results: each has a name and a value, and most have a unit."""
    if options.header is not None:  # the user says that it is a plain table
        return False
    sample = rows[:SNIFFED_ROWS]
    titles = [at for at, row in enumerate(sample) if len(row.cells) == 1 and _SECTION_TITLE.fullmatch(row.cells[0])]
    results = _last_section(sample, titles)
    if not results or not all(map(_is_named_value, results)):
        return False
    with_unit = sum(is_unit(row.cell(_UNIT)) for row in results)
    if 2 * with_unit <= len(results):
        return False
    has_unique_names = len({row.cells[_NAME] for row in results}) == len(results)
    return bool(titles) or has_unique_names


def _last_section(sample: list[Row], titles: list[int]) -> list[Row]:
    """The rows of the last section, where the results stand. `titles` are the indices of the sections' titles."""
    if not titles:
        return sample
    if len(sample) == SNIFFED_ROWS and len(titles) > 1:  # the sample may end in the settings of a later measurement
        return sample[titles[-2] + 1 : titles[-1]]
    return sample[titles[-1] + 1 :]


def _is_named_value(row: Row) -> bool:
    name = row.cells[_NAME]
    value = row.cell(_VALUE)
    return bool(name) and not is_value(name) and (is_value(value) or is_missing(value))


def result_table(rows: list[Row], source: str) -> Table:
    """Turns a list of results into a table with a row for each measurement."""
    entries = [row for row in rows if len(row.cells) > 1]
    first_name = entries[0].cells[_NAME]
    starts = [at for at, row in enumerate(entries) if row.cells[_NAME] == first_name]
    ends = [*starts[1:], len(entries)]
    measurements = [_read_measurement(entries[start:end]) for start, end in zip(starts, ends, strict=True)]

    columns = list(dict.fromkeys(name for each in measurements for name in each.values))
    units = {name: unit for each in measurements for name, unit in each.units.items()}
    table_rows = [Row(each.line, [each.values.get(name, "") for name in columns]) for each in measurements]
    note = "each line is read as a name and its value, which make a column; --header LINE reads it as a table"
    return Table(source, columns, table_rows, units, notes=(note,))


def _read_measurement(entries: list[Row]) -> _Measurement:
    """Reads the lines of one measurement. A name that is repeated gets its line's label, or its line's number."""
    first_line = entries[0].line
    name_counts = Counter(row.cells[_NAME] for row in entries)
    values = {}
    units = {}
    for row in entries:
        name = row.cells[_NAME]
        if name_counts[name] > 1:
            label = row.cell(_LABEL) or row.line - first_line + 1
            name = f"{name} {label}"
        value = row.cells[_VALUE]
        unit = row.cell(_UNIT)
        if ":" in unit and is_value(unit):  # a date, with its time of day in the place of a unit
            value = f"{value} {unit}"
        values[name] = value
        if is_unit(unit):
            units[name] = unit
    return _Measurement(first_line, values, units)

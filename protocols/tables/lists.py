"""An instrument's results as lines of name, value and unit, which make one row of a table."""

import re
from collections import Counter

from ...core.text import is_missing
from .rows import SNIFFED_ROWS
from .table import Row, Table, is_value
from .unit_names import is_unit

_SECTION = re.compile(r"// ?\w[\w -]*|\[\w[\w -]*\]")


def result_list(rows: list[Row], source: str) -> Table | None:
    """None unless it is such a list. It gives a further row each time that its first line's name comes again."""
    if not rows or not _is_list(rows[:SNIFFED_ROWS]):
        return None
    entries = [row for row in rows if len(row.cells) > 1]
    starts = [at for at, row in enumerate(entries) if row.cells[0] == entries[0].cells[0]]
    records: list[tuple[int, dict[str, str]]] = []
    units = {}
    for start, end in zip(starts, [*starts[1:], len(entries)], strict=True):
        counts, values = Counter(row.cells[0] for row in entries[start:end]), {}
        for row in entries[start:end]:
            name, value, third = row.cells[0], row.cells[1], row.cell(2)
            name = f"{name} {row.cell(3) or row.line - entries[start].line + 1}" if counts[name] > 1 else name
            values[name] = f"{value} {third}" if ":" in third and is_value(third) else value
            if is_unit(third):
                units[name] = third
        records.append((entries[start].line, values))
    columns = list(dict.fromkeys(name for _, values in records for name in values))
    table = [Row(line, [values.get(name, "") for name in columns]) for line, values in records]
    note = "each line is read as a name and its value, which make a column; --header LINE reads it as a table"
    return Table(source, columns, table, units, notes=(note,))


def _is_list(rows: list[Row]) -> bool:
    sections = [at for at, row in enumerate(rows) if len(row.cells) == 1 and _SECTION.fullmatch(row.cells[0])]
    results = rows[sections[-1] + 1 :] if sections else rows
    if sections and len(rows) == SNIFFED_ROWS:  # the sample may end in the settings of a later measurement
        results = rows[sections[-2] + 1 : sections[-1]] if len(sections) > 1 else results
    named = all(
        row.cells[0] and not is_value(row.cells[0]) and (is_value(row.cell(1)) or is_missing(row.cell(1)))
        for row in results
    )
    with_units = sum(is_unit(row.cell(2)) for row in results)
    is_each_once = len({row.cells[0] for row in results}) == len(results)
    return named and 2 * with_units > len(results) > 0 and (bool(sections) or is_each_once)

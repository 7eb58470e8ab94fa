"""Leaving out the rows that are no data: totals, means, statistics and remarks below a table."""

import math
import re
from dataclasses import replace

from ...core.text import parse_number, quoted
from .rows import has_value
from .table import Row, Table

_TOTAL = re.compile(r"(?:.* )?(?:(?:sub)?totals?|итог[ои]?)|(?:итого|всего)\b.*|sum|summe|gesamt|сумма", re.IGNORECASE)
_MEAN = re.compile(r"mean|average|avg|mittelwert|среднее", re.IGNORECASE)
_STATISTIC = re.compile(r"min|max|range|median|count|st(d|d?\.? ?dev)|sd|sigma|мин|макс|размах|ско", re.IGNORECASE)
"""These words may also label data, so they count only at the end of a table and with further evidence."""

_MOST_FOOTER_ROWS = 12
"""How far from the end statistics and remarks are sought. Further would risk leaving out data."""
_LONGEST_LABEL = 60
"""A label is cut to this length before it is matched, since a cell may be very long."""
_FEWEST_SUMMED_ROWS = 3
"""With fewer rows, the last may be the sum of the others by accident."""
_SUM_TOLERANCE = 1e-4
"""The relative error that a total may have from being rounded."""


def without_summary_rows(table: Table) -> Table:
    """Leaves out a table's rows of totals and its footer, and says so in a note."""
    summaries = _labelled_totals(table.rows)
    summaries += _footer(table, summaries)
    if not summaries:
        return table
    lines = {row.line for row in summaries}
    first = summaries[0]
    others = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    note = f"line {first.line} ({quoted(_label(first))}){others} is taken for a summary, and left out"
    data = [row for row in table.rows if row.line not in lines]
    return replace(table, rows=data).with_note(note)


def _label(row: Row) -> str:
    """The first cell of a row that is not empty, without a final colon or full stop."""
    for cell in row.cells:
        if cell:
            return cell[:_LONGEST_LABEL].rstrip(":. ")
    return ""


def _labelled_totals(rows: list[Row]) -> list[Row]:
    """Finds the rows that are labelled as a total or a mean, wherever they stand."""
    labels = {_label(row) for row in rows if not row.cells[0][-1:].isdigit()}
    summary_labels = {label for label in labels if _TOTAL.fullmatch(label) or _MEAN.fullmatch(label)}
    if not summary_labels:
        return []
    totals = [row for row in rows if _label(row) in summary_labels]
    # If over a third of the rows have such a word, it is a label of data. Two are allowed for in any table.
    if len(totals) > max(len(rows) // 3, 2) or len(totals) == len(rows):
        return []
    return totals


def _footer(table: Table, totals: list[Row]) -> list[Row]:
    """Finds the statistics and remarks at the end of a table, from the last row upwards. `totals` are known already."""
    rows = table.rows
    if not rows:
        return []
    rows_are_numbered = parse_number(_label(rows[0])) is not None
    last = len(rows) - 1
    footer: list[Row] = []
    for at in range(last, max(last - _MOST_FOOTER_ROWS, 0), -1):
        row = rows[at]
        if row in totals or row in footer:
            continue
        follows_empty_line = row.line > rows[at - 1].line + 1
        stands_out = bool(totals or footer) or rows_are_numbered or follows_empty_line
        is_statistic = stands_out and _STATISTIC.fullmatch(_label(row))
        is_remark = follows_empty_line and len(row.cells) != len(table.columns) and not has_value(row)
        is_total = at == last and _is_unlabelled_total(row, rows[:-1])
        if not (is_statistic or is_remark or is_total):
            break
        footer.append(row)
    return footer


def _is_unlabelled_total(last: Row, others: list[Row]) -> bool:
    """Whether the last row alone has no first cell, and each of its numbers is the sum of its column."""
    if last.cells[0] or len(others) < _FEWEST_SUMMED_ROWS or not all(row.cells[0] for row in others):
        return False
    has_total = False
    for place, cell in enumerate(last.cells):
        if total := parse_number(cell):
            column_sum = sum(parse_number(row.cell(place)) or 0 for row in others)
            if not math.isclose(total, column_sum, rel_tol=_SUM_TOLERANCE):
                return False
            has_total = True
    return has_total

"""Splitting delimited text into rows of cells, and finding the separator to split it at."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from ...core.errors import InputError
from ...core.text import is_missing
from .table import Row, check_size, is_value
from .unit_names import is_unit

SNIFFED_ROWS = 500
"""How many rows are looked at to find a file's layout. More would reach past a longer preamble, and take longer."""
SEPARATORS = "\t;|, "
"""The separators that are tried. Of two that fit equally well, the first wins."""

_PLAIN_SEPARATORS = "\t;|"
"""Those that never stand inside a number, as a comma or a space can."""
_SNIFFED_LETTERS = 1 << 19
"""Bounds the sample where lines are very long."""
_LETTERS_PER_CELL = 8
"""A rough size of a cell between spaces, which cannot be counted by its separators since they come in runs."""
_END_MARK = "\0"
"""A last row of our own. Without it, the csv module lets an open quotation swallow the rest of a file in silence."""

_SEPARATOR_HINT = re.compile(r'"?sep=(?P<separator>.)"?[;,\t]*\n', re.IGNORECASE)
"""The first line `sep=;`, by which Excel is told the separator."""
_MARKDOWN_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)


@dataclass(frozen=True)
class SplitText:
    """Delimited text as rows of cells."""

    rows: list[Row]
    """The rows that are not empty. Comments are among them."""
    separator: str
    """It is a tab if there is only one column."""


def split_rows(text: str, source: str, separator: str | None = None) -> SplitText:
    """Splits text at the separator that is given, or else that its first line states, or else that fits it best."""
    if text.lstrip().startswith("```"):
        text = _MARKDOWN_FENCE.sub("", text)
    if hint := _SEPARATOR_HINT.match(text):
        separator = separator or hint["separator"]
        text = text[hint.end() - 1 :]  # its line end stays, so that the lines keep their numbers
    line_count = text.count("\n")
    check_size(source, rows=line_count)
    separator = separator or _find_separator(text[:_SNIFFED_LETTERS])
    _check_cell_count(text, source, separator, line_count)

    text = without_invisible_marks(text)
    try:
        rows = list(_read_rows(f"{text}\n{_END_MARK}", separator))
    except csv.Error as error:
        raise InputError(f"{source}: {error}; look for a quotation mark that is not closed") from None
    last_row = rows.pop()
    if last_row.cells != [_END_MARK]:
        raise InputError(f"{source} line {last_row.line}: a quotation mark is not closed")
    return SplitText(rows, separator)


def without_invisible_marks(text: str) -> str:
    """Removes zero-width spaces and stray byte-order marks."""
    return text.replace("\u200b", "").replace("\ufeff", "")


def is_comment(row: Row) -> bool:
    """Whether a row begins with `#` or `//`. In a row of several cells a space must follow, since `#12` is a label."""
    first = row.cells[0]
    marks = ("#", "//") if len(row.cells) == 1 else ("# ", "// ")
    return first.startswith(marks) and not is_missing(first)  # a spreadsheet's #N/A is no comment


def has_value(row: Row) -> bool:
    return any(map(is_value, row.cells))


def usual_width(rows: Sequence[Row]) -> int:
    """Finds how many cells a row of data has.

    The data stand below any title and settings, and are seldom narrower than those. So only the lower half of the rows
    is counted, and wide rows count for more.
    """
    data = [row for row in rows if has_value(row)] or rows
    counts = Counter(len(row.cells) for row in data[len(data) // 2 :])
    return max(counts, key=lambda width: counts[width] * width, default=1)


def _check_cell_count(text: str, source: str, separator: str, line_count: int) -> None:
    """Refuses text with too many cells or columns, by an estimate that needs no parsing."""
    separator_count = len(text) // _LETTERS_PER_CELL if separator == " " else text.count(separator)
    check_size(source, cells=line_count + separator_count)
    split_at = separator.strip(" ") or None  # None splits at runs of spaces
    first_lines = _first_lines(text[:_SNIFFED_LETTERS])
    check_size(source, columns=max(len(line.split(split_at)) for line in first_lines))


def _first_lines(text: str) -> list[str]:
    return text.split("\n", SNIFFED_ROWS)[:SNIFFED_ROWS]


def _read_rows(text: str, separator: str, trim: bool = True) -> Iterator[Row]:
    """Yields the rows that are not empty. With `trim`, they lose their empty last cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    next_line = 1
    for raw_cells in reader:
        line = next_line
        next_line = reader.line_num + 1  # a quoted cell may have spanned several lines
        cells = [cell.strip() for cell in raw_cells]
        if not any(cells):
            continue
        while trim and not cells[-1]:
            cells.pop()
        if separator == " " and not cells[0][:1].isdigit():
            cells = _rejoined(cells)
        yield Row(line, cells)


def _rejoined(cells: list[str]) -> list[str]:
    """Undoes the splits at spaces that separate no cells: after a comment's mark, and before a unit in brackets."""
    joined = cells[:1]
    for cell in cells[1:]:
        is_unit_of_previous = cell.startswith(("(", "[")) and not joined[-1].endswith((")", "]"))
        if joined == ["#"] or is_unit_of_previous:
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


class _Fit(NamedTuple):
    """How well a separator fits a text. Fits are compared as tuples, so the weightiest field comes first."""

    gives_columns: bool = False
    gives_header: bool = False
    """Whether some row of words is as wide as the data."""
    value_count: int = 0
    """How many cells in the lower half are whole numbers, dates or times."""


def _find_separator(text: str) -> str:
    """Finds the separator that splits the data and the names above them alike, and that leaves most whole values."""
    lines = [line.strip().strip('"') for line in _first_lines(text) if line.strip()]
    lower_lines = lines[len(lines) // 2 :]
    looks_like_one_column = 2 * sum(map(is_value, lower_lines)) > len(lower_lines)

    fits = {separator: _fit(text, separator, looks_like_one_column) for separator in SEPARATORS}
    if any(fits[separator].value_count for separator in _PLAIN_SEPARATORS):
        del fits[" "]  # the spaces are then between a title's words, or between thousands
    best = max(fits, key=lambda separator: fits[separator])
    if fits[best].gives_columns:
        return best

    # The rows of data may all stop after their first cell, so that only the header has a separator.
    lines_above_data = list(takewhile(lambda line: not is_value(line), lines))
    header = lines_above_data[-1] if lines_above_data else ""
    has_decimal_commas = any("," in line for line in lower_lines)
    candidates = _PLAIN_SEPARATORS if has_decimal_commas else _PLAIN_SEPARATORS + ","
    for separator in candidates:
        if separator in header and not _ends_in_a_unit(header.split(", "), text):
            return separator
    return "\t"


def _fit(text: str, separator: str, looks_like_one_column: bool) -> _Fit:
    """Tries one separator on the start of a text."""
    if separator not in text:
        return _Fit()
    try:
        sample = islice(_read_rows(text, separator, trim=separator == " "), SNIFFED_ROWS)
        rows = [row for row in sample if not is_comment(row)]
    except csv.Error:
        return _Fit()
    width = usual_width(rows)
    if width < 2:
        return _Fit()

    headers = [row.cells for row in rows if len(row.cells) >= width and not has_value(row)]
    if separator == " ":
        headers = [cells for cells in headers if not re.search("[\t;|,]", "".join(cells))]
    if looks_like_one_column:
        # Lines like 19,98 are two cells only under two names. Under "size, mm" they are one, as is a date and time.
        has_several_names = separator == "," and bool(headers) and not _ends_in_a_unit(headers[-1], text)
        if not has_several_names:
            return _Fit()

    lower_cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells]
    if separator in ", ":
        unsplit_count = sum("\t" in cell or ";" in cell for cell in lower_cells)
        if 2 * unsplit_count > len(rows):
            return _Fit(gives_columns=True)
    return _Fit(gives_columns=True, gives_header=bool(headers), value_count=sum(map(is_value, lower_cells)))


def _ends_in_a_unit(names: list[str], text: str) -> bool:
    """Whether the last of the names is a unit after a comma, as in `size, mm`. A lone Latin letter is a name."""
    last = names[-1]
    return is_unit(last) and f", {last}" in text and not re.fullmatch("[A-Za-z]", last)

"""Delimited text as rows of cells: finding the separator, and splitting by it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

from ...core.errors import InputError
from ...core.text import is_missing
from .table import Row, check_size, is_value
from .unit_names import is_unit

SNIFFED_ROWS = 500

_SEPARATORS = "\t;|, "  # the first wins a tie
_SNIFFED_LETTERS = 1 << 19
_END = "\0"  # a last row of our own: the csv module lets an open quotation swallow the rest of a file in silence
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[;,\t]*\n', re.IGNORECASE)
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)


def split_rows(text: str, source: str, separator: str | None = None) -> tuple[list[Row], str]:
    """The rows that are not empty, comments too, and the separator. That of a single column is a tab."""
    if text.lstrip().startswith("```"):
        text = _FENCE.sub("", text)
    if hint := _SEPARATOR_HINT.match(text):
        text, separator = text[hint.end() - 1 :], separator or hint[1]
    check_size(source, rows=(lines := text.count("\n")))
    separator = separator or _find_separator(text[:_SNIFFED_LETTERS])
    check_size(source, cells=lines + (text.count(separator) if separator != " " else len(text) // 8))
    first_lines = text[:_SNIFFED_LETTERS].split("\n", SNIFFED_ROWS)[:SNIFFED_ROWS]
    check_size(source, columns=max(len(line.split(separator.strip(" ") or None)) for line in first_lines))
    if "\u200b" in text or "\ufeff" in text:
        text = text.replace("\u200b", "").replace("\ufeff", "")
    try:
        rows = list(_rows(f"{text}\n{_END}", separator))
    except csv.Error as error:
        raise InputError(f"{source}: {error}; look for a quotation mark that is not closed") from None
    if (last := rows.pop()).cells != [_END]:
        raise InputError(f"{source} line {last.line}: a quotation mark is not closed")
    return rows, separator


def _rows(text: str, separator: str, trim: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    next_line = 1
    for raw in reader:
        line, next_line = next_line, reader.line_num + 1
        if any(cells := [cell.strip() for cell in raw]):
            while trim and not cells[-1]:
                cells.pop()
            yield Row(line, _rejoined(cells) if separator == " " and not cells[0][:1].isdigit() else cells)


def _rejoined(cells: list[str]) -> list[str]:
    """Spaces also stand after a comment's mark, and between a name and its unit in brackets."""
    joined = cells[:1]
    for cell in cells[1:]:
        if joined == ["#"] or (cell.startswith(("(", "[")) and not joined[-1].endswith((")", "]"))):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(("#", "//") if len(row.cells) == 1 else ("# ", "// ")) and not is_missing(first)


def has_value(row: Row) -> bool:
    return any(map(is_value, row.cells))


def usual_width(rows: Sequence[Row]) -> int:
    """That of the data, which stand below any title and settings and are seldom narrower than those."""
    data = [row for row in rows if has_value(row)] or rows
    widths = Counter(len(row.cells) for row in data[len(data) // 2 :])
    return max(widths, key=lambda width: widths[width] * width, default=1)


def _ends_in_a_unit(names: list[str], text: str) -> bool:
    return is_unit(last := names[-1]) and f", {last}" in text and not re.fullmatch("[A-Za-z]", last)


def _find_separator(text: str) -> str:
    """The one that parts the rows and the names above them alike, and then the one that leaves most whole values."""
    lines = [line.strip().strip('"') for line in text.split("\n", SNIFFED_ROWS)[:SNIFFED_ROWS] if line.strip()]
    lower = lines[len(lines) // 2 :]
    is_one_column = 2 * sum(map(is_value, lower)) > len(lower)

    def fit(separator: str) -> tuple[bool, bool, int]:
        try:
            rows = islice(_rows(text, separator, trim=separator == " "), SNIFFED_ROWS)
            rows = [row for row in rows if not is_comment(row)]
        except csv.Error:
            return False, False, 0
        if (width := usual_width(rows)) < 2:
            return False, False, 0
        names = [row.cells for row in rows if len(row.cells) >= width and not has_value(row)]
        if separator == " ":
            names = [cells for cells in names if not re.search("[\t;|,]", "".join(cells))]
        if is_one_column and not (separator == "," and names and not _ends_in_a_unit(names[-1], text)):
            return False, False, 0  # as 19,98 under "size, mm", or a date with its time
        cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells]
        if separator in ", " and 2 * sum("\t" in cell or ";" in cell for cell in cells) > len(rows):
            return True, False, 0
        return True, bool(names), sum(map(is_value, cells))

    fits = {separator: fit(separator) if separator in text else (False, False, 0) for separator in _SEPARATORS}
    if any(fits[separator][0] and fits[separator][2] for separator in "\t;|"):
        del fits[" "]  # a title's words, or spaces between thousands
    if fits[best := max(fits, key=fits.__getitem__)][0]:
        return best
    names = [*takewhile(lambda line: not is_value(line), lines)][-1:]  # the rows may all stop after their first cell
    for separator in "\t;|" if any("," in line for line in lower) else "\t;|,":
        if names and separator in names[0] and not _ends_in_a_unit(names[0].split(", "), text):
            return separator
    return "\t"

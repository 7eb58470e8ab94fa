"""The ways in which commands print their results: as JSON, or as a table of text."""

import json
from collections.abc import Iterable, Sequence

_COLUMN_GAP = "  "


def print_json(value: object) -> None:
    """Prints one line of JSON, and flushes it for a program that reads our output as it comes."""
    print(json.dumps(value, ensure_ascii=False, allow_nan=False), flush=True)


def print_result(as_json: bool, result: object, text: str) -> None:
    """Prints a result as JSON if that was asked for, and otherwise the text that tells of it."""
    if as_json:
        print_json(result)
    else:
        print(text)


def print_lines(lines: Iterable[object]) -> None:
    print(*lines, sep="\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table with its first column to the left and the others to the right.

    Nothing is wrapped or cut to fit. A row may be shorter than the header.
    """
    lines = [list(header)]
    lines += [[str(cell) for cell in row] for row in rows]
    first_width, *other_widths = (_column_width(lines, column) for column in range(len(header)))
    for first, *others in lines:
        cells = [first.ljust(first_width)]
        cells += [cell.rjust(width) for cell, width in zip(others, other_widths, strict=False)]
        print(_COLUMN_GAP.join(cells).rstrip())


def print_further_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Prints a table after an empty line, or nothing at all if it has no rows."""
    if rows:
        print()
        print_table(header, rows)


def to_the_second(iso_time: str) -> str:
    """A time in ISO 8601, without its fraction of a second and its zone."""
    return iso_time[: len("2026-01-31T12:00:00")]


def _column_width(lines: Sequence[Sequence[str]], column: int) -> int:
    return max(len(line[column]) for line in lines if column < len(line))

"""Puts the texts of reports into English strings, which is what the terminal shows."""

from collections.abc import Iterable

from ...reports.blocks import Cell, Rows

PlainTable = tuple[list[str], list[list[str]]]
"""A header and its rows, as `print_table` takes them."""


def in_english(texts: Iterable[Cell]) -> list[str]:
    return [str(text) for text in texts]


def plain_table(table: Rows) -> PlainTable:
    return in_english(table.header), [in_english(row) for row in table.rows]

"""A table once it is read, and the limits of its size."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, suggest
from ...core.text import is_missing, parse_number, quoted
from ...core.translation import Words
from .dates import is_date, parse_moment, seconds_since_epoch

MOST_TABLE_BYTES = 256 << 20
MOST_ROWS = 5_000_000
MOST_CELLS = 30_000_000
MOST_COLUMNS = 16_384

Limits = tuple[float | None, float | None]


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Rows are text with no thousands marks and, as in the file, may be shorter or longer than the header."""

    source: str
    columns: list[str]
    rows: list[Row]
    units: dict[str, str] = field(default_factory=dict)  # by column
    limits: dict[str, Limits] = field(default_factory=dict)  # lower and upper, by column
    notes: tuple[str, ...] = ()  # what was assumed, for the user to see
    aliases: dict[int, list[str]] = field(default_factory=dict)  # further names, by place
    doubts: dict[int, str] = field(default_factory=dict)  # why a column cannot be used without an option, by place

    def find(self, name: str) -> int | None:
        """The place of a column. Letter case counts only where it tells two columns apart."""
        matches = (
            [place for place, column in enumerate(self.columns) if column == name]
            or [place for place, column in enumerate(self.columns) if folded(column) == folded(name)]
            or [place for place, names in self.aliases.items() if folded(name) in map(folded, names)]
        )
        if len(matches) > 1:
            names = dict.fromkeys(quoted(self.columns[place]) for place in matches[:3])
            advice = f"give a whole name, as {' or '.join(names)}" if len(names) > 1 else "rename all but one"
            raise InputError(f"{self.source}: {len(matches)} columns are named {quoted(name)}; {advice}")
        return matches[0] if matches else None

    def index(self, name: str) -> int:
        """The place of a column that must be there, and leave no doubt of its values."""
        if (place := self.find(name)) is None:
            raise InputError(
                Words(
                    f"{self.source}: there is no column {quoted(name)}; {suggest(name, self.columns)}",
                    f"{self.source}: нет столбца {quoted(name)}; есть столбцы: {', '.join(self.columns)}",
                )
            )
        self.check(place)
        return place

    def check(self, place: int) -> None:
        if place in self.doubts:
            raise InputError(f"{self.source} {self.doubts[place]}")

    def numbers(self, places: Sequence[int]) -> tuple[list[int], np.ndarray]:
        """The lines of the rows that have a value in each of these columns, and an array of those for each column."""
        for line, cells in self.rows:
            if len(cells) > len(self.columns):
                raise InputError(f"{self.source} line {line}: {too_many_cells(cells, self.columns)}")
        values = np.array([self.values(place) for place in places]).reshape(len(places), len(self.rows))
        whole = ~np.isnan(values).any(axis=0)
        return [self.rows[at].line for at in np.flatnonzero(whole)], values[:, whole]

    def values(self, place: int) -> np.ndarray:
        """A number for each row, and NaN where it is missing."""
        self.check(place)
        values = np.array([parse_number(row.cell(place)) for row in self.rows], float)
        for row in (self.rows[at] for at in np.flatnonzero(np.isnan(values))):
            if not is_missing(text := row.cell(place)):
                raise InputError(
                    f"{self.source} line {row.line}: {quoted(text)} in column {self.columns[place]} is not a number"
                )
        return values

    def with_dates_counted(self, place: int, unit: str = "days") -> "Table":
        """If this column holds dates, they become `days` or `seconds` from the earliest, with a note."""
        present = (row for row in self.rows if not is_missing(row.cell(place)))
        if not is_date(next(present, Row(0, [])).cell(place)):
            return self
        moments = {}
        for row in self.rows:
            try:
                if (text := row.cell(place)) not in moments and not is_missing(text):
                    moments[text] = seconds_since_epoch(parse_moment(text))
            except ValueError as error:
                raise InputError(f"{self.source} line {row.line}, column {self.columns[place]}: {error}") from None
        first = min(moments, key=moments.__getitem__)
        size = 86_400 if unit == "days" else 1
        counts = {text: [f"{round(at - moments[first], 6) / size:.15g}"] for text, at in moments.items()}
        rows = [
            Row(row.line, row.cells[:place] + counts[text] + row.cells[place + 1 :])
            if (text := row.cell(place)) in counts
            else row
            for row in self.rows
        ]
        note = f"column {self.columns[place]} is counted in {unit} from {first}"
        return replace(self, rows=rows, notes=(*self.notes, note), units=self.units | {self.columns[place]: unit})


def too_many_cells(cells: Sequence[str], columns: Sequence[str]) -> str:
    return f"has {len(cells)} cells, but the header has {len(columns)}; is a decimal comma also the separator?"


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def check_size(source: str, *, size: int = 0, rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    for count, most, what in (
        (size >> 20, MOST_TABLE_BYTES >> 20, "MiB"),
        (rows, MOST_ROWS, "rows"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
    ):
        if count > most:
            raise InputError(f"{source}: the table is over the limit of {most:,} {what}; split it")


_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,'’\u00a0\u202f ]\d{3})+([.,]\d+)?")


def is_value(text: str) -> bool:
    """Whether a cell is a number, a date or a time, as no name of a column is."""
    return parse_number(text) is not None or bool(_GROUPED.fullmatch(text) or _CLOCK.fullmatch(text) or is_date(text))

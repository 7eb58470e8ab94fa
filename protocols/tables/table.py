"""A table that has been read from a file, and the limits on its size."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, suggest
from ...core.text import is_missing, parse_number, quoted
from ...core.translation import ENGLISH, Rendered, Text, _
from .dates import is_date, parse_moment, seconds_since_epoch

# A table is held in memory as strings, so a larger one is refused before it is parsed.
MOST_TABLE_BYTES = 256 << 20
MOST_ROWS = 5_000_000
MOST_CELLS = 30_000_000
MOST_COLUMNS = 16_384  # as many as a sheet has in Excel

_SECONDS_PER_DAY = 86_400
_MOST_NAMES_SHOWN = 3
"""How many of the columns that match one name a message quotes."""

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?")
_NUMBER_WITH_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,'’\u00a0\u202f ]\d{3})+([.,]\d+)?")

Limits = tuple[float | None, float | None]
"""The lower and the upper tolerance limit."""


class Row(NamedTuple):
    """One row of a table."""

    line: int
    """Where it begins in the file, counted from 1. Messages name it."""
    cells: list[str]

    def cell(self, place: int) -> str:
        """The cell in that column, which is empty if the row ends before it."""
        return self.cells[place] if place < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Named columns of text. A column's index, counted from 0, is called its place."""

    source: str
    """The file's name, for messages."""
    columns: list[str]
    rows: list[Row]
    """The data, with no thousands marks. As in the file, a row may be shorter or longer than the header."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file states, by the column's name."""
    limits: dict[str, Limits] = field(default_factory=dict)
    """The tolerance limits that the file states, by the column's name."""
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading the file, for the user to see."""
    aliases: dict[int, list[str]] = field(default_factory=dict)
    """Further names by which a column is found, by its place."""
    doubts: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be used until the user gives an option, by its place."""

    def with_note(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def with_first_notes(self, notes: Iterable[str]) -> "Table":
        """Puts notes about the file as a whole before those that the table has."""
        return replace(self, notes=(*notes, *self.notes))

    def find(self, name: str) -> int | None:
        """Finds the place of a column, if there is one of that name. A name that fits several is refused."""
        places = self._places_named(name)
        if len(places) > 1:
            names = dict.fromkeys(quoted(self.columns[place]) for place in places[:_MOST_NAMES_SHOWN])
            advice = f"give a whole name, as {' or '.join(names)}" if len(names) > 1 else "rename all but one"
            raise InputError(f"{self.source}: {len(places)} columns are named {quoted(name)}; {advice}")
        return places[0] if places else None

    def _places_named(self, name: str) -> list[int]:
        """Matches a name exactly, or else in any letter case, or else against the aliases."""
        if exact := [place for place, column in enumerate(self.columns) if column == name]:
            return exact
        folded_name = folded(name)
        if in_any_case := [place for place, column in enumerate(self.columns) if folded(column) == folded_name]:
            return in_any_case
        return [place for place, aliases in self.aliases.items() if folded_name in map(folded, aliases)]

    def index(self, name: str) -> int:
        """Finds the place of a column that the caller needs. One that is absent or in doubt is refused."""
        place = self.find(name)
        if place is None:
            hint = _hint_at_columns(name, self.columns)
            raise InputError(
                _("{source}: there is no column {name}; {hint}", source=self.source, name=quoted(name), hint=hint)
            )
        self.check(place)
        return place

    def check(self, place: int) -> None:
        """Refuses a column whose values are in doubt."""
        if place in self.doubts:
            raise InputError(f"{self.source} {self.doubts[place]}")

    def numbers(self, places: Sequence[int]) -> tuple[list[int], np.ndarray]:
        """Reads several columns as numbers, leaving out the rows in which any of them is missing.

        Returns the lines of the rows that are kept, and an array whose first index is the column.
        """
        for line, cells in self.rows:
            if len(cells) > len(self.columns):
                raise InputError(f"{self.source} line {line}: {too_many_cells(cells, self.columns)}")
        values = np.array([self.values(place) for place in places]).reshape(len(places), len(self.rows))
        is_complete = ~np.isnan(values).any(axis=0)
        lines = [self.rows[at].line for at in np.flatnonzero(is_complete)]
        return lines, values[:, is_complete]

    def values(self, place: int) -> np.ndarray:
        """Reads one column as a number for each row, with NaN where it is missing. Any other text is refused."""
        self.check(place)
        values = np.array([parse_number(row.cell(place)) for row in self.rows], float)
        for at in np.flatnonzero(np.isnan(values)):
            row = self.rows[at]
            text = row.cell(place)
            if not is_missing(text):
                raise InputError(
                    f"{self.source} line {row.line}: {quoted(text)} in column {self.columns[place]} is not a number"
                )
        return values

    def with_dates_counted(self, place: int, unit: str = "days") -> "Table":
        """Replaces a column's dates by the "days" or "seconds" since the earliest. Any other column stays as it is."""
        cells = (row.cell(place) for row in self.rows)
        first_cell = next((cell for cell in cells if not is_missing(cell)), "")
        if not is_date(first_cell):
            return self

        times_s = self._times_s(place)
        earliest = min(times_s, key=lambda text: times_s[text])
        unit_s = _SECONDS_PER_DAY if unit == "days" else 1
        counts = {}
        for text, time_s in times_s.items():
            elapsed_s = round(time_s - times_s[earliest], 6)  # a date has microseconds at most
            counts[text] = f"{elapsed_s / unit_s:.15g}"

        rows = []
        for row in self.rows:
            count = counts.get(row.cell(place))
            if count is not None:
                row = Row(row.line, [*row.cells[:place], count, *row.cells[place + 1 :]])
            rows.append(row)
        name = self.columns[place]
        counted = replace(self, rows=rows, units=self.units | {name: unit})
        return counted.with_note(f"column {name} is counted in {unit} from {earliest}")

    def _times_s(self, place: int) -> dict[str, float]:
        """Reads each different date in a column as seconds since 1970."""
        times_s = {}
        for row in self.rows:
            text = row.cell(place)
            if text in times_s or is_missing(text):
                continue
            try:
                times_s[text] = seconds_since_epoch(parse_moment(text))
            except ValueError as error:
                raise InputError(f"{self.source} line {row.line}, column {self.columns[place]}: {error}") from None
        return times_s


def _hint_at_columns(name: str, columns: Sequence[str]) -> Text:
    """Ends the message about an unknown column. The English suggests the nearest name, and other languages list all."""
    listed = _("the columns are: {columns}", columns=", ".join(columns))
    return Rendered({**listed.in_every_language(), ENGLISH: suggest(name, columns)})


def too_many_cells(cells: Sequence[str], columns: Sequence[str]) -> str:
    """Words the complaint about a row that is longer than the header."""
    return f"has {len(cells)} cells, but the header has {len(columns)}; is a decimal comma also the separator?"


def folded(name: str) -> str:
    """The form in which names are compared: letter case, spacing and Unicode variants (µ and μ) make no difference."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def check_size(source: str, *, size: int = 0, rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    """Refuses a table that is over any of the limits. `size` is in bytes."""
    for count, limit, unit in (
        (size >> 20, MOST_TABLE_BYTES >> 20, "MiB"),
        (rows, MOST_ROWS, "rows"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
    ):
        if count > limit:
            raise InputError(f"{source}: the table is over the limit of {limit:,} {unit}; split it")


def is_value(text: str) -> bool:
    """Whether a cell is a number, a date or a time. That tells data from the names of columns."""
    if parse_number(text) is not None:
        return True
    return bool(_NUMBER_WITH_THOUSANDS.fullmatch(text) or _TIME_OF_DAY.fullmatch(text) or is_date(text))

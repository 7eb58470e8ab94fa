"""Reads the rows of a failure table by the role of each column, whatever its heading is (docs/failures.md)."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from ...core.errors import InputError, suggest
from ...core.text import is_blank, is_missing, parse_number, quoted
from ...protocols.tables.dates import parse_moment, seconds_since_epoch
from ...protocols.tables.table import Row, Table, too_many_cells
from .durations import HOURS_IN, hours_in_unit, parse_hours

_Meaning = TypeVar("_Meaning")


def _by_word(synonyms: dict[_Meaning, str]) -> dict[str, _Meaning]:
    """Turns each meaning's words, with "|" between them, into a look-up of the meaning by the word."""
    return {word: meaning for meaning, words in synonyms.items() for word in words.split("|")}


_ROLES = _by_word(
    {
        "cause": "cause|failure|reason|mode|failure mode|причина|отказ",
        "kind": "kind|type|event|вид|тип",
        "censored": "censored|suspended",
        "date": "date|дата",
        "start": "start|start time|started|from|failed at|начало",
        "end": "end|end time|ended|to|repaired at|конец|окончание",
        "worked": "worked|at|meter",
        "uptime": "uptime|time to failure|наработка",
        "downtime": "downtime|repair|repair time|простой|восстановление",
        "length": "|time|duration|длительность",  # the empty one is a heading that is only a unit, as "minutes"
        "unit": "unit|units",
    }
)
"""The role of a column, by its heading without the unit."""

RUSSIAN_HEADINGS = [heading for heading in _ROLES if not heading.isascii()]
"""Finding one of these in a file is evidence of its code page."""

_KINDS = _by_word(
    {
        "functional": "functional|failure|report|функциональный|отказ",
        "parametric": "parametric|параметрический",
        "maintenance": "maintenance|planned|обслуживание|то",
        "uptime": "uptime|наработка",
        "repair": "repair|downtime|восстановление",
        "start": "start|начало",
        "end": "end|конец",
    }
)
"""The kind of a row, by the word in its `kind` column."""

_TRUTH_VALUES = _by_word({True: "1|yes|y|true|x|да|истина", False: "0|no|n|false|нет|ложь"})

_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]")
"""Colour sequences and control characters, which would act on the terminal that a cause is printed to."""

_CAMEL_CASE_BOUNDARY = re.compile("(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")
_TIME_OF_DAY = re.compile(r"\d\d?:")


@dataclass(frozen=True)
class Column:
    """A column of a failure table that has a role."""

    index: int
    heading: str

    unit_h: float | None
    """The hours in the unit that the heading names, if it names one."""


@dataclass(frozen=True)
class Entry:
    """One row of a failure table, whose cells are read by their role."""

    source: str
    line: int

    cells: dict[str, str]
    """By role. A cell that has no value is absent."""

    columns: dict[str, Column]
    """All the table's columns, by role."""

    @property
    def cause(self) -> str:
        composed = unicodedata.normalize("NFC", self.cells.get("cause", "unspecified"))
        single_spaced = " ".join(composed.split())
        return _TERMINAL_CODES.sub("", single_spaced)

    @property
    def kind(self) -> str:
        return self._keyword("kind", _KINDS, default="functional")

    @property
    def censored(self) -> bool:
        return self._keyword("censored", _TRUTH_VALUES, default=False)

    @property
    def is_mark(self) -> bool:
        """Whether the row is no outage, but only a moment at which the cell was being watched.

        A censored row with a downtime or an end is an outage, though an unfinished one.
        """
        if self.kind in ("start", "end"):
            return True
        return self.censored and "downtime" not in self.cells and "end" not in self.cells

    def error(self, role: str, message: str) -> InputError:
        """Makes an error that points at one of this row's cells."""
        return InputError(f"{self.source} line {self.line}, column {self.columns[role].heading}: {message}")

    def hours(self, role: str) -> float:
        """Reads a length of time. Its unit is in the cell itself, in the heading, or in the row's `unit` column."""
        unit_h = self.columns[role].unit_h or self._keyword("unit", HOURS_IN, default=None)
        return self._read(role, lambda text: parse_hours(text, unit_h))

    def is_dated(self, role: str) -> bool:
        """Says whether a moment is given by the calendar, and not as a time since the log began."""
        if "date" in self.cells:
            return True
        return self.columns[role].unit_h is None and parse_number(self.cells[role]) is None

    def is_time_of_day(self, role: str) -> bool:
        """Says whether a cell holds only a time, whose day is in the `date` column."""
        return "date" in self.cells and bool(_TIME_OF_DAY.match(self.cells.get(role, "")))

    def moment_h(self, role: str) -> float:
        """Reads a moment in hours: since the epoch if it is dated, and otherwise since the log began."""
        if role not in self.cells or not self.is_dated(role):
            return self.hours(role)
        day = f"{self.cells['date']} " if self.is_time_of_day(role) else ""
        return self._read(role, lambda text: seconds_since_epoch(parse_moment(day + text)) / 3600)

    def _read(self, role: str, convert: Callable[[str], float]) -> float:
        if role not in self.cells:
            raise self.error(role, "the value is missing")
        try:
            return convert(self.cells[role])
        except ValueError as error:
            raise self.error(role, str(error)) from None

    def _keyword(self, role: str, meanings: Mapping[str, _Meaning], default: _Meaning) -> _Meaning:
        """Looks up a cell that must be one of some words. A spreadsheet may have written 1 as 1.0."""
        text = self.cells.get(role)
        if text is None:
            return default
        word = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        number = parse_number(text)
        if number is not None:
            word = f"{number:g}"
        if word not in meanings:
            english_words = [each for each in meanings if each.isascii()]
            raise self.error(role, f"{quoted(text)} is not understood; {suggest(text, english_words)}")
        return meanings[word]


def entries_of(table: Table) -> list[Entry]:
    """Gives a table's rows by role. Columns that have no role are passed over."""
    columns = _columns_by_role(table)
    entries = []
    for row in table.rows:
        if len(row.cells) > len(table.columns):
            raise InputError(f"{table.source} line {row.line}: {too_many_cells(row.cells, table.columns)}")
        entries.append(Entry(table.source, row.line, _cells_by_role(row, columns), columns))
    return entries


def _columns_by_role(table: Table) -> dict[str, Column]:
    """Finds each column's role and unit from a heading such as `downtime_min`, `Repair time, h` or `uptimeHours`."""
    columns: dict[str, Column] = {}
    for index, heading in enumerate(table.columns):
        words = _WORD.findall(_CAMEL_CASE_BOUNDARY.sub(" ", heading).casefold())
        if not words:
            continue
        if words[-1] in HOURS_IN and words != ["day"]:  # a column named "day" holds no lengths of time
            unit_h = HOURS_IN[words.pop()]
        else:
            unit_h = hours_in_unit(table.units.get(heading, ""))
        role = _ROLES.get(" ".join(words))
        if role is None:
            continue
        if role in columns:
            raise InputError(f"{table.source}: columns {columns[role].heading} and {heading} mean the same; rename one")
        table.check(index)
        columns[role] = Column(index, heading, unit_h)
    return columns


def _cells_by_role(row: Row, columns: Mapping[str, Column]) -> dict[str, str]:
    """Picks a row's cells that have a value. A word that would mark a missing number may be the name of a cause."""
    cells = {}
    for role, column in columns.items():
        if column.index >= len(row.cells):
            continue
        text = row.cells[column.index]
        is_empty = is_blank(text) if role == "cause" else is_missing(text)
        if not is_empty:
            cells[role] = text
    return cells

"""The rows of a failure table, by what each column means (docs/failures.md)."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ...core.errors import InputError, suggest
from ...core.text import is_blank, is_missing, parse_number, quoted
from ...protocols.tables.dates import parse_moment, seconds_since_epoch
from ...protocols.tables.reader import Table, too_many_cells
from .durations import HOURS_IN, parse_hours

_T = TypeVar("_T")


def _by_word(meanings: dict[_T, str]) -> dict[str, _T]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split("|")}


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
        "length": "|time|duration|длительность",
        "unit": "unit|units",
    }
)
COLUMN_NAMES = [name for name in _ROLES if not name.isascii()]  # evidence of the code page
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
_FLAGS = _by_word({True: "1|yes|y|true|x|да|истина", False: "0|no|n|false|нет|ложь"})


@dataclass(frozen=True)
class Entry:
    """A row. `cells` has only those with a value, and `columns` each column's name and the hours in its unit."""

    source: str
    line: int
    cells: dict[str, str]
    columns: dict[str, tuple[str, float | None]]

    @property
    def cause(self) -> str:
        name = " ".join(unicodedata.normalize("NFC", self.cells.get("cause", "unspecified")).split())
        return re.sub(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]", "", name)

    @property
    def kind(self) -> str:
        return self._word("kind", _KINDS, "functional")

    @property
    def censored(self) -> bool:
        return self._word("censored", _FLAGS, False)

    @property
    def is_mark(self) -> bool:
        """No outage, but a moment up to which the cell was watched. A censored row with a downtime is unfinished."""
        return self.kind in ("start", "end") or (self.censored and not self.cells.keys() & {"downtime", "end"})

    def wrong(self, role: str, message: str) -> InputError:
        return InputError(f"{self.source} line {self.line}, column {self.columns[role][0]}: {message}")

    def hours(self, role: str) -> float:
        unit_h = self.columns[role][1] or self._word("unit", HOURS_IN, 0) or None
        return self._parsed(role, lambda text: parse_hours(text, unit_h))

    def is_dated(self, role: str) -> bool:
        return "date" in self.cells or (self.columns[role][1] is None and parse_number(self.cells[role]) is None)

    def is_time_of_day(self, role: str) -> bool:
        return "date" in self.cells and bool(re.match(r"\d\d?:", self.cells.get(role, "")))

    def moment_h(self, role: str) -> float:
        if role not in self.cells or not self.is_dated(role):
            return self.hours(role)
        day = f"{self.cells['date']} " if self.is_time_of_day(role) else ""
        return self._parsed(role, lambda text: seconds_since_epoch(parse_moment(day + text)) / 3600)

    def _parsed(self, role: str, parse: Callable[[str], float]) -> float:
        if role not in self.cells:
            raise self.wrong(role, "the value is missing")
        try:
            return parse(self.cells[role])
        except ValueError as error:
            raise self.wrong(role, str(error)) from None

    def _word(self, role: str, known: dict[str, _T], default: _T) -> _T:
        if (text := self.cells.get(role)) is None:
            return default
        folded = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        word = folded if (number := parse_number(text)) is None else f"{number:g}"
        if word not in known:
            raise self.wrong(role, f"{quoted(text)} is not understood; {suggest(text, filter(str.isascii, known))}")
        return known[word]


def entries_of(table: Table) -> list[Entry]:
    places: dict[str, int] = {}
    columns: dict[str, tuple[str, float | None]] = {}
    for place, name in enumerate(table.columns):
        words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
        if not words:
            continue
        unit_h = HOURS_IN[words.pop()] if words[-1] in HOURS_IN and words != ["day"] else None
        unit_h = unit_h or HOURS_IN.get(table.units.get(name, "").casefold().rstrip("."))
        if (role := _ROLES.get(" ".join(words))) is None:
            continue
        if role in columns:
            raise InputError(f"{table.source}: columns {columns[role][0]} and {name} mean the same; rename one")
        table.check(place)
        places[role], columns[role] = place, (name, unit_h)
    entries = []
    for line, cells in table.rows:
        if len(cells) > len(table.columns):
            raise InputError(f"{table.source} line {line}: {too_many_cells(cells, table.columns)}")
        given = {role: cells[place] for role, place in places.items() if place < len(cells)}
        given = {role: text for role, text in given.items() if not (is_blank if role == "cause" else is_missing)(text)}
        entries.append(Entry(table.source, line, given, columns))
    return entries

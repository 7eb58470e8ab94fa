"""Reading the Q-DAS ASCII transfer format (DFQ): each characteristic becomes a column, and each part a row.

A file has two kinds of line. A key line, as `K2002/3 diameter`, gives one field (2002, the name) of one characteristic
(the third). A value line gives one part's readings of all characteristics, with their fields in a fixed order.
"""

import contextlib
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import IntEnum
from urllib.parse import unquote

from ....core.errors import InputError
from ....core.text import parse_number, quoted
from ..dates import parse_moment
from ..table import Limits, Row, Table, check_size
from .base import TableFile, TableFormat


class Key(IntEnum):
    """The numbers of the fields that dopusk reads or writes. K0001 is 1."""

    # Of a reading.
    VALUE = 1
    ATTRIBUTE = 2
    TIME = 4
    EVENT = 5
    BATCH = 6
    NEST = 7
    OPERATOR = 8
    TEXT = 9
    MACHINE = 10
    PROCESS_PARAMETER = 11
    GAUGE = 12
    PART_ID = 14
    SAMPLE_SIZE = 20
    DEFECT_COUNT = 21
    ORDER = 53

    # Of a characteristic.
    NUMBER = 2001
    NAME = 2002
    TYPE = 2004
    NOMINAL = 2101
    LOWER_LIMIT = 2110
    UPPER_LIMIT = 2111
    LOWER_ALLOWANCE = 2112
    UPPER_ALLOWANCE = 2113
    LOWER_LIMIT_TYPE = 2120
    UPPER_LIMIT_TYPE = 2121
    UNIT = 2142


BETWEEN_CHARACTERISTICS = "\x0f"
BETWEEN_FIELDS = "\x14"
EMPTY_ATTRIBUTE = 255
"""The attribute of an empty field. From here up no value counts: 256, for one, is a filler."""

_READING_KEYS = range(100)
_CHARACTERISTIC_KEYS = range(2000, 3000)
_ALL_CHARACTERISTICS = 0
"""In place of a characteristic's number, as in `K2142/0 mm`."""
_COUNTED_DEFECTS = "1"
"""The `Key.TYPE` of a characteristic that is counted and not measured."""
_NATURAL_BOUNDARY = "2"
"""The type of a limit that no value can pass, as zero is for runout. It is no tolerance limit."""

_VALUE_LINE_FIELDS = (
    Key.VALUE,
    Key.ATTRIBUTE,
    Key.TIME,
    Key.EVENT,
    Key.BATCH,
    Key.NEST,
    Key.OPERATOR,
    Key.MACHINE,
    Key.PROCESS_PARAMETER,
    Key.GAUGE,
)
_PART_COLUMNS = {
    Key.TIME: "time",
    Key.BATCH: "batch",
    Key.NEST: "nest",
    Key.OPERATOR: "operator",
    Key.MACHINE: "machine",
    Key.PART_ID: "part_id",
    Key.ORDER: "order",
}
"""The fields that describe a part, and the columns that they become."""
_CARRIED_FIELDS = Key.TIME, Key.BATCH, Key.NEST, Key.OPERATOR, Key.MACHINE
"""These hold for the following parts too, until they are given again."""

_KEY_LINE = re.compile(
    r"K(?P<key>\d{4})(?:/(?P<characteristic>\d{1,9}))?(?:/(?P<reading>\d{1,9}))?(?:/\d+)*(?: (?P<value>.*))?"
)
_OPENING_KEY = re.compile(r"^K(0100|[12]00[12])\b", re.MULTILINE)
"""The count of characteristics, or the number or name of a part or a characteristic. Every file has one of them."""
_TEXT_PAIR = re.compile(r"(?:^|; )([^=;]+)=([^=;]*)")
"""A column of text, as dopusk exports it in `Key.TEXT`: `tool=T1; note=…`."""

_SNIFFED_LETTERS = 2000
"""Enough for the first two lines, by which the format is recognised."""
_CELLS_PER_READING = 5
"""What a reading counts for against the limit of cells, since it has several fields."""

_Fields = dict[int, str]
"""Values by their keys."""


class Dfq(TableFormat):
    """A DFQ file, which has the description of the characteristics and their values together."""

    def recognises(self, file: TableFile) -> bool:
        first_lines = file.text[:_SNIFFED_LETTERS].strip().split("\n")[:2]
        return all(_KEY_LINE.fullmatch(line) for line in first_lines) and bool(_OPENING_KEY.search(file.text))

    def read(self, file: TableFile) -> Table:
        cell_count = _CELLS_PER_READING * file.text.count(BETWEEN_CHARACTERISTICS)
        check_size(file.source, rows=file.text.count("\n"), cells=cell_count)
        parser = _Parser(file.source)
        for line, content in enumerate(file.text.split("\n"), 1):
            parser.take_line(line, content.strip(" \t"))
        return _table(parser.characteristics(), file.source)


@dataclass(slots=True)
class _Reading:
    """One value of one characteristic, with the fields that describe it."""

    line: int
    fields: _Fields

    @property
    def is_valid(self) -> bool:
        attribute = parse_number(self.fields.get(Key.ATTRIBUTE, "")) or 0
        return attribute < EMPTY_ATTRIBUTE


@dataclass(frozen=True)
class _Characteristic:
    """One measured quantity: its description, and its readings in the order of the parts."""

    number: int
    fields: _Fields
    readings: list[_Reading]

    @property
    def name(self) -> str:
        return self.fields.get(Key.NAME) or self.fields.get(Key.NUMBER) or str(self.number)


@dataclass(frozen=True, slots=True)
class _Part:
    """The n-th readings of all characteristics."""

    line: int
    values: list[str]
    description: dict[str, str]
    """Its time, batch and the like, by the names of their columns."""
    invalid_count: int


class _Parser:
    """Collects each characteristic's fields and readings from the lines of a file."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._fields: dict[int, _Fields] = defaultdict(dict)
        self._readings: dict[int, list[_Reading]] = defaultdict(list)

    def take_line(self, line: int, content: str) -> None:
        if not content:
            return
        if found := _KEY_LINE.fullmatch(content):
            self._take_key_line(line, found)
        else:
            self._take_value_line(line, content)

    def characteristics(self) -> list[_Characteristic]:
        """The characteristics in the order of their numbers, each with the fields that were given for all."""
        numbers = sorted((self._fields.keys() | self._readings.keys()) - {_ALL_CHARACTERISTICS})
        common = self._fields[_ALL_CHARACTERISTICS]
        return [_Characteristic(number, common | self._fields[number], self._readings[number]) for number in numbers]

    def _take_value_line(self, line: int, content: str) -> None:
        for number, text in enumerate(content.split(BETWEEN_CHARACTERISTICS), 1):
            cells = [cell.strip() for cell in text.split(BETWEEN_FIELDS)]
            if self._fields.get(number, {}).get(Key.TYPE) == _COUNTED_DEFECTS:
                cells = cells[1:2] + cells[3:]  # the count stands between the sample's size and a 0
            if number in self._fields or any(cells):
                fields: _Fields = {key: cell for key, cell in zip(_VALUE_LINE_FIELDS, cells, strict=False) if cell}
                self._readings[number].append(_Reading(line, fields))

    def _take_key_line(self, line: int, found: re.Match[str]) -> None:
        key = int(found["key"])
        text = (found["value"] or "").strip()
        if found["characteristic"] is None:  # the line has a value for each characteristic in turn
            values = enumerate(text.split(BETWEEN_CHARACTERISTICS), 1)
        else:
            values = [(int(found["characteristic"]), text)]
        for number, value in values:
            if key in _CHARACTERISTIC_KEYS:
                self._fields[number][key] = value
            elif key in (Key.VALUE, Key.DEFECT_COUNT):
                self._readings[number].append(_Reading(line, {Key.VALUE: value}))
            elif key in _READING_KEYS and key != Key.SAMPLE_SIZE:
                described = self._described_readings(number, int(found["reading"] or 0))
                if number != _ALL_CHARACTERISTICS and not described:
                    raise InputError(f"{self._source} line {line}: K{key:04} comes before the value that it describes")
                for reading in described:
                    reading.fields[key] = value

    def _described_readings(self, number: int, reading_number: int) -> list[_Reading]:
        """Finds the readings that a key line is about. They count from 1, and a `reading_number` of 0 is the latest."""
        all_series = self._readings.values() if number == _ALL_CHARACTERISTICS else [self._readings[number]]
        return [series[reading_number - 1] for series in all_series if len(series) >= max(reading_number, 1)]


def _table(characteristics: list[_Characteristic], source: str) -> Table:
    """Makes a column of each characteristic, and after those a column of each field that describes the parts."""
    if not characteristics:
        raise InputError(f"{source}: the DFQ file describes no characteristic (K2001 or K2002)")
    part_count = max(len(each.readings) for each in characteristics)
    check_size(source, columns=len(characteristics), cells=part_count * len(characteristics))

    name_counts = Counter(each.name for each in characteristics)
    names = [f"{each.name} {each.number}" if name_counts[each.name] > 1 else each.name for each in characteristics]
    parts = _parts(characteristics, part_count)
    describing = dict.fromkeys(name for part in parts for name in part.description)
    further_names = [name for name in describing if name not in name_counts]
    rows = [Row(part.line, part.values + [part.description.get(name, "") for name in further_names]) for part in parts]

    units = {}
    limits = {}
    aliases = {}
    for place, (name, characteristic) in enumerate(zip(names, characteristics, strict=True)):
        limits[name] = _limits(characteristic.fields, name, source)
        if unit := characteristic.fields.get(Key.UNIT):
            units[name] = unit
        if number := characteristic.fields.get(Key.NUMBER):
            aliases[place] = [number]
    limits = {name: pair for name, pair in limits.items() if pair != (None, None)}

    table = Table(source, names + further_names, rows, units, limits, aliases=aliases)
    if invalid_count := sum(part.invalid_count for part in parts):
        return table.with_note(f"{invalid_count} value(s) marked as empty, fillers or invalid are missing")
    return table


def _parts(characteristics: list[_Characteristic], part_count: int) -> list[_Part]:
    """Groups the readings into parts. Where the readings of a part disagree about it, the first one counts."""
    parts = []
    part_fields: _Fields = {}
    for at in range(part_count):
        readings = {place: each.readings[at] for place, each in enumerate(characteristics) if at < len(each.readings)}
        part_fields = {key: part_fields[key] for key in _CARRIED_FIELDS if key in part_fields}
        values = [""] * len(characteristics)
        invalid_count = 0
        for place, reading in reversed(readings.items()):
            part_fields |= reading.fields
            if reading.is_valid:
                values[place] = reading.fields.get(Key.VALUE, "")
            else:
                invalid_count += 1
        first_reading = readings[min(readings)]
        parts.append(_Part(first_reading.line, values, _description(part_fields), invalid_count))
    return parts


def _description(fields: _Fields) -> dict[str, str]:
    """Names the fields that describe a part. A field that is empty or 0 says nothing, and is left out."""
    named = {name: fields.get(key, "") for key, name in _PART_COLUMNS.items() if fields.get(key) != "0"}
    named["batch"] = named.get("batch", "").removeprefix("#")
    time = named.get("time", "")
    order = "mdy" if "/" in time[:3] else None  # in DFQ, a date with slashes has the month first
    with contextlib.suppress(ValueError):
        named["time"] = parse_moment(time, order).isoformat(" ")
    for name, text in _TEXT_PAIR.findall(fields.get(Key.TEXT, "")):
        named[unquote(name)] = unquote(text)
    return {name: text for name, text in named.items() if text}


def _limits(fields: _Fields, name: str, source: str) -> Limits:
    """Reads a characteristic's tolerance limits. Each is stated, or else is the nominal value plus an allowance."""

    def number(key: Key) -> float | None:
        text = fields.get(key, "")
        value = parse_number(text)
        if text and value is None:
            raise InputError(f"{source}: K{key} of {name}, {quoted(text)}, is not a number")
        return value

    def limit(type_key: Key, limit_key: Key, allowance_key: Key) -> float | None:
        if fields.get(type_key) == _NATURAL_BOUNDARY:
            return None
        stated = number(limit_key)
        nominal = number(Key.NOMINAL)
        allowance = number(allowance_key)
        if stated is None and nominal is not None and allowance is not None:
            return round(nominal + allowance, 12)  # without the noise of a binary sum
        return stated

    lower = limit(Key.LOWER_LIMIT_TYPE, Key.LOWER_LIMIT, Key.LOWER_ALLOWANCE)
    upper = limit(Key.UPPER_LIMIT_TYPE, Key.UPPER_LIMIT, Key.UPPER_ALLOWANCE)
    if lower == upper:  # two zeros stand for no limits
        return None, None
    return lower, upper

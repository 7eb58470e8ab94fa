"""Writing a table in the Q-DAS ASCII transfer format (DFQ). `formats/dfq.py` describes the format, and reads it."""

import re
from datetime import UTC

from ...core.errors import InputError
from ...core.text import is_missing, parse_number
from .dates import parse_moment
from .formats.dfq import BETWEEN_CHARACTERISTICS, BETWEEN_FIELDS, EMPTY_ATTRIBUTE, Key
from .table import Row, Table

_VALID_ATTRIBUTE = 0
_MEASURED_TYPE = 0
"""The `Key.TYPE` of a characteristic that is measured and not counted."""
_TOLERANCE_LIMIT = 1
"""The type of a limit that is no natural boundary."""


def dfq_text(table: Table, part: str, batch: str | None = None) -> str:
    """Writes a table as DFQ, for the type of part named `part`. `batch` names the column that holds the batch.

    Columns of numbers and columns with limits become characteristics. The others go into each part's text.
    """
    places = [place for place in range(len(table.columns)) if _is_characteristic(table, place, batch)]
    if not places:
        raise InputError(f"{table.source}: there is no column of numbers to write as DFQ")
    lines = [
        f"K0100 {len(places)}",  # how many characteristics there are
        f"K1001/1 {_one_line(part)}",  # the part's number
        f"K1002/1 {_one_line(part)}",  # the part's name
    ]
    for number, place in enumerate(places, 1):
        lines += _characteristic_lines(table, table.columns[place], number)
    for row in table.rows:
        lines += _part_lines(table, row, places, batch)
    text = "".join(f"{line}\r\n" for line in lines)
    # With no byte-order mark, Windows would take the text for its own code page.
    return text if text.isascii() else f"\ufeff{text}"


def _is_characteristic(table: Table, place: int, batch: str | None) -> bool:
    name = table.columns[place]
    if name in table.limits:
        return True
    return name not in (batch, "time") and all(_is_reading(row.cell(place)) for row in table.rows)


def _is_reading(text: str) -> bool:
    """Whether a cell is a number or missing. Text like 007 is a label, whose zeros a number would lose."""
    if is_missing(text):
        return True
    return parse_number(text) is not None and not re.match(r"0\d", text)


def _characteristic_lines(table: Table, name: str, number: int) -> list[str]:
    """Writes the key lines that describe one characteristic."""
    fields: dict[Key, object] = {Key.NUMBER: number, Key.NAME: name, Key.TYPE: _MEASURED_TYPE}
    lower, upper = table.limits.get(name, (None, None))
    if lower is not None:
        fields[Key.LOWER_LIMIT] = lower
        fields[Key.LOWER_LIMIT_TYPE] = _TOLERANCE_LIMIT
    if upper is not None:
        fields[Key.UPPER_LIMIT] = upper
        fields[Key.UPPER_LIMIT_TYPE] = _TOLERANCE_LIMIT
    if unit := table.units.get(name):
        fields[Key.UNIT] = unit
    return [f"K{key}/{number} {_one_line(str(fields[key]))}" for key in sorted(fields)]


def _part_lines(table: Table, row: Row, places: list[int], batch: str | None) -> list[str]:
    """Writes one part: its value line and, if it has columns of text, a key line with those."""
    texts = {name: row.cell(place) for place, name in enumerate(table.columns) if place not in places}
    time_field = _time_field(texts.pop("time", ""))
    event_field = ""
    batch_field = "#" + _one_line(texts.get(batch or "", ""))
    readings = []
    for place in places:
        value = parse_number(row.cell(place))
        value_field = "0" if value is None else repr(value)
        attribute = EMPTY_ATTRIBUTE if value is None else _VALID_ATTRIBUTE
        readings.append(BETWEEN_FIELDS.join([value_field, str(attribute), time_field, event_field, batch_field]))
    lines = [BETWEEN_CHARACTERISTICS.join(readings)]
    pairs = [f"{_percent_encoded(name)}={_percent_encoded(text)}" for name, text in texts.items() if text]
    if pairs:
        lines.append(f"K{Key.TEXT:04}/0 {'; '.join(pairs)}")
    return lines


def _time_field(text: str) -> str:
    """Writes a time to the second. DFQ has no zones, so a time that has one is given in UTC."""
    if not text:
        return ""
    moment = parse_moment(text)
    if moment.tzinfo:
        moment = moment.astimezone(UTC)
    return f"{moment:%d.%m.%Y/%H:%M:%S}"


def _one_line(text: str) -> str:
    """Replaces control characters, which separate lines and fields, by spaces."""
    return re.sub(r"[\x00-\x1f]", " ", text)


def _percent_encoded(text: str) -> str:
    """Escapes, as in a URL, the characters that would break up a list of `name=text; …`."""
    return re.sub(r"[\x00-\x1f%=;]", lambda found: f"%{ord(found[0]):02X}", text)

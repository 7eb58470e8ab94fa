"""Reads lengths of time as people write them, in English or Russian."""

import re

from ...core.text import parse_number, quoted

_UNIT_NAMES = {
    1 / 3600: "s sec secs second seconds с сек секунды секунд",
    1 / 60: "min mins minute minutes мин минуты минут",
    1.0: "h hr hrs hour hours ч час часа часы часов",
    24.0: "d day days сут сутки дни дней",
}

HOURS_IN = {name: hours for hours, names in _UNIT_NAMES.items() for name in names.split()}
"""The hours in each unit of time, by its name in lower case."""

_CLOCK = re.compile(r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?")

_LAST_WORD = re.compile(r"[^\W\d]*\.?$")

_UNIT_SEARCH_LENGTH = 12
"""A unit is looked for only in so many last characters. That holds any name, and is fast on a long text."""


def hours_in_unit(name: str) -> float | None:
    """Gives the hours in a unit, whose name may be in any case and end with a full stop. None is for no such unit."""
    return HOURS_IN.get(name.casefold().rstrip("."))


def parse_hours(text: str, unit_h: float | None = 1) -> float:
    """Reads `5 s`, `1:30` (hours and minutes), `1:30:00` or a bare number, and gives it in hours.

    A bare number is of `unit_h` hours. It is refused if that is None.
    """
    text = text.strip()
    clock = _CLOCK.fullmatch(text)
    if clock:
        if not clock["seconds"] and unit_h not in (None, 1):
            raise ValueError(f"{quoted(text)} may be hours or minutes; write it as 1:30:00")
        return int(clock["hours"]) + int(clock["minutes"]) / 60 + int(clock["seconds"] or 0) / 3600

    number_text = text
    last_word = _LAST_WORD.search(text[-_UNIT_SEARCH_LENGTH:])
    if last_word and hours_in_unit(last_word[0]):
        unit_h = hours_in_unit(last_word[0])
        number_text = text.removesuffix(last_word[0])
    number = parse_number(number_text)
    if number is None:
        raise ValueError(f"{quoted(text)} is not a length of time, such as 5 s, 20 min or 1.5 h")
    if number < 0:
        raise ValueError(f"{quoted(text)} is negative")
    if unit_h is None:
        raise ValueError(f"{quoted(text)} has no unit; end the column's name with _h, _min or _s")
    return number * unit_h

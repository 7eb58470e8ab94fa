"""Lengths of time as people write them, in hours."""

import re

from ...core.text import parse_number, quoted

_NAMES = {
    1 / 3600: "s sec secs second seconds с сек секунды секунд",
    1 / 60: "min mins minute minutes мин минуты минут",
    1.0: "h hr hrs hour hours ч час часа часы часов",
    24.0: "d day days сут сутки дни дней",
}
HOURS_IN = {name: hours for hours, names in _NAMES.items() for name in names.split()}


def parse_hours(text: str, unit_h: float | None = 1) -> float:
    """`5 s`, `1:30` (hours and minutes), or a bare number of `unit_h` hours."""
    text = text.strip()
    if clock := re.fullmatch(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?", text):
        if not clock[3] and unit_h not in (None, 1):
            raise ValueError(f"{quoted(text)} may be hours or minutes; write it as 1:30:00")
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    unit = re.search(r"[^\W\d]*\.?$", text[-12:])
    name = unit[0] if unit and unit[0].casefold().rstrip(".") in HOURS_IN else ""
    if (number := parse_number(text.removesuffix(name))) is None:
        raise ValueError(f"{quoted(text)} is not a length of time, such as 5 s, 20 min or 1.5 h")
    if number < 0:
        raise ValueError(f"{quoted(text)} is negative")
    if (unit_h := HOURS_IN.get(name.casefold().rstrip("."), unit_h)) is None:
        raise ValueError(f"{quoted(text)} has no unit; end the column's name with _h, _min or _s")
    return number * unit_h

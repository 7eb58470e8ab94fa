"""Reading dates and times as people, spreadsheets and instruments write them."""

import contextlib
import re
from datetime import UTC, datetime
from typing import Literal

from ...core.text import quoted

DateOrder = Literal["dmy", "mdy"]
"""Whether the day or the month comes first in a date that ends with the year."""

_MONTH_NAMES = (
    ("jan", "янв"),
    ("feb", "фев"),
    ("mar", "мар", "mär"),
    ("apr", "апр"),
    ("may", "мая", "май", "mai"),
    ("jun", "июн"),
    ("jul", "июл"),
    ("aug", "авг"),
    ("sep", "сен"),
    ("oct", "окт", "okt"),
    ("nov", "ноя"),
    ("dec", "дек", "dez"),
)
"""The first three letters of each month in English, Russian and German."""
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names}
_LAST_MONTH = 12
_CENTURY_PIVOT = 70
"""A year of two digits is in the 1900s from this one on, and in the 2000s below it."""

_YEAR = r"(?P<year>\d{4}|\d\d)(?: ?г\.?)?"
_TIME = (
    r"(?:(?:T|[ ,/_]+)(?P<hour>\d\d?)(?P<after_hour>:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r" ?(?P<am_pm>[AP]M)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)


def _with_time(date_pattern: str) -> re.Pattern[str]:
    """Compiles a form of date, which a time of day may follow."""
    return re.compile(date_pattern + _TIME, re.IGNORECASE)


_YEAR_FIRST = _with_time(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)")
_YEAR_LAST = _with_time(rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}")
"""Its groups are named for the order day, month, year. `parse_moment` swaps them for the other order."""
_DAY_THEN_NAME = _with_time(rf"(?P<day>\d\d?)[-. ]*(?P<month>[^\W\d]{{3,9}})[-., ]*{_YEAR}")
_NAME_THEN_DAY = _with_time(rf"(?P<month>[^\W\d]{{3,9}})\.? (?P<day>\d\d?),? {_YEAR}")
_FORMS = _YEAR_FIRST, _YEAR_LAST, _DAY_THEN_NAME, _NAME_THEN_DAY


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, even if its day and month cannot be told apart."""
    return _match(text) is not None


def order_shown(text: str) -> DateOrder | None:
    """The order that a date with the year last proves by a day over 12, or None if it proves none."""
    found = _YEAR_LAST.match(text)
    if not found:
        return None
    if int(found["day"]) > _LAST_MONTH:
        return "dmy"
    if int(found["month"]) > _LAST_MONTH:
        return "mdy"
    return None


def parse_moment(text: str, order: DateOrder | None = None) -> datetime:
    """Reads a date, with or without a time. The result is naive unless the text has a zone.

    01.02.2026 has the day first, whereas 01/02/2026 needs an `order`. Raises `ValueError`.
    """
    if found := _match(text):
        day = int(found["day"])
        month = _named_month(found) or int(found["month"])
        if found.re is _YEAR_LAST:
            order = order or _evident_order(found)
            if order is None:
                raise ValueError(f"{quoted(text)} may have the day or the month first; give --dates dmy or --dates mdy")
            if order != "dmy":
                day, month = month, day
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(f"{_full_year(found):04}-{month:02}-{day:02}T{_iso_time_of_day(found)}")
    raise ValueError(f"{quoted(text)} is not a date and time, such as 2026-03-01 08:15 or 01.03.2026 08:15")


def iso_text(moment: datetime) -> str:
    """Writes a moment as `2026-03-01 08:15:00`, or as the date alone at midnight."""
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def seconds_since_epoch(moment: datetime) -> float:
    """The Unix time of a moment. One with no zone counts as UTC, so that no result depends on the computer's zone."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _match(text: str) -> re.Match[str] | None:
    """Matches the first form of date that fits, provided that its month is a number or a known name."""
    text = " ".join(text.split())
    for form in _FORMS:
        if found := form.fullmatch(text):
            has_month = found["month"].isdecimal() or _named_month(found) is not None
            return found if has_month else None
    return None


def _named_month(found: re.Match[str]) -> int | None:
    return _MONTHS.get(found["month"][:3].casefold())


def _evident_order(found: re.Match[str]) -> DateOrder | None:
    """The order of a date with the year last, as far as the date itself tells it or it makes no difference."""
    if found["mark"] == "." or int(found["day"]) == int(found["month"]):
        return "dmy"
    return order_shown(found[0])


def _full_year(found: re.Match[str]) -> int:
    year = int(found["year"])
    if len(found["year"]) > 2:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _iso_time_of_day(found: re.Match[str]) -> str:
    """Writes the matched time on the 24-hour clock, with its zone. With no time it is midnight."""
    hour = int(found["hour"] or 0)
    if found["am_pm"] and hour <= 12:
        hour %= 12
        if found["am_pm"].upper() == "PM":
            hour += 12
    after_hour = found["after_hour"] or ":00"
    zone = (found["zone"] or "").upper().replace("UTC", "Z")
    return f"{hour:02}{after_hour}{zone}"

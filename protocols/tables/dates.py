"""Dates and times as people, spreadsheets and instruments write them."""

import contextlib
import re
from datetime import UTC, datetime
from typing import Literal

from ...core.text import quoted

DateOrder = Literal["dmy", "mdy"]

_MONTH_NAMES = (
    "jan янв|feb фев|mar мар mär|apr апр|may мая май mai|jun июн|"
    "jul июл|aug авг|sep сен|oct окт okt|nov ноя|dec дек dez"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_YEAR = r"(?P<year>\d{4}|\d\d)(?: ?г\.?)?"
_TIME = (
    r"(?:(?:T|[ ,/_]+)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR_FIRST, _YEAR_LAST, *_NAMED = (
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)[-. ]*(?P<month>[^\W\d]{{3,9}})[-., ]*{_YEAR}",
        rf"(?P<month>[^\W\d]{{3,9}})\.? (?P<day>\d\d?),? {_YEAR}",
    )
)


def _match(text: str) -> re.Match[str] | None:
    text = " ".join(text.split())
    found = next(filter(None, (form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))), None)
    return found if found and (found["month"].isdecimal() or found["month"][:3].casefold() in _MONTHS) else None


def is_date(text: str) -> bool:
    """Whether it has the form of one, even if its day and month cannot be told apart."""
    return _match(text) is not None


def order_shown(text: str) -> DateOrder | None:
    """The order that a date with the year last proves, by a day over 12."""
    found = _YEAR_LAST.match(text)
    return found and ("dmy" if int(found["day"]) > 12 else "mdy" if int(found["month"]) > 12 else None)


def parse_moment(text: str, order: DateOrder | None = None) -> datetime:
    """Naive unless the text has a zone. 01.02.2026 is day-first; 01/02/2026 needs `order`. Raises `ValueError`."""
    if found := _match(text):
        day, year = int(found["day"]), int(found["year"])
        month = _MONTHS.get(found["month"][:3].casefold()) or int(found["month"])
        if found.re is _YEAR_LAST:
            order = order or ("dmy" if found["mark"] == "." or day == month else order_shown(found[0]))
            if order is None:
                raise ValueError(f"{quoted(text)} may have the day or the month first; give --dates dmy or --dates mdy")
            day, month = (day, month) if order == "dmy" else (month, day)
        if len(found["year"]) == 2:
            year += 2000 if year < 70 else 1900
        hour = int(found["hour"] or 0)
        if found["half"] and hour <= 12:
            hour = hour % 12 + 12 * (found["half"].upper() == "PM")
        zone = (found["zone"] or "").upper().replace("UTC", "Z")
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}{found['rest'] or ':00'}{zone}")
    raise ValueError(f"{quoted(text)} is not a date and time, such as 2026-03-01 08:15 or 01.03.2026 08:15")


def seconds_since_epoch(moment: datetime) -> float:
    """A moment with no zone counts as UTC, so that no result depends on the computer's zone."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

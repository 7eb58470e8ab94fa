"""Splitting the text that gauges and microcontrollers send into lines, and each line into its columns."""

import re
from collections.abc import Sequence

from ...core.errors import InputError
from ...core.text import parse_number

MAX_LINE_BYTES = 4096
"""Bounds the memory that a stream with no line ends can take, as one at the wrong baud rate is."""

_LINE_END = re.compile(rb"\r\n|\r|\n")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
"""Any but the tab."""
_WRAPPING = " \x02\x03"
"""What is stripped from the ends of a line. Some gauges wrap each line in STX and ETX."""


class LineSplitter:
    """Cuts a byte stream into lines at CR, LF or CRLF.

    Of an overlong line it keeps one byte more than the limit, so that `split_line` can tell that it was too long.
    """

    def __init__(self) -> None:
        self.unfinished = b""
        """What has arrived since the last line end."""
        self._after_cr = False

    def feed(self, data: bytes) -> list[bytes]:
        """Takes the next bytes, and returns the lines that they finish."""
        if not data:
            return []
        fresh = data.removeprefix(b"\n") if self._after_cr else data  # a CRLF may be split between two reads
        self._after_cr = data.endswith(b"\r")
        lines = [line[: MAX_LINE_BYTES + 1] for line in _LINE_END.split(self.unfinished + fresh)]
        self.unfinished = lines.pop()
        return lines


def split_line(
    line: bytes, columns: Sequence[str], separator: str | None = None, encoding: str = "utf-8"
) -> dict[str, str] | None:
    """Splits a line into the text of each column. Returns None for an empty line, a `#` comment or a header.

    With no `separator`, the first of semicolon, tab, comma and spaces that gives the right number of fields is taken.
    """
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"is longer than {MAX_LINE_BYTES} bytes")
    try:
        text = line.decode(encoding).removeprefix("\ufeff").strip(_WRAPPING)
    except UnicodeError:
        raise InputError(f"is not {encoding.upper()} text; check baud and encoding") from None
    if not text.strip() or text.startswith("#"):
        return None
    if _CONTROL_CHARACTER.search(text):
        raise InputError("holds control characters; check the cable and baud")
    fields = _split_fields(text, len(columns), separator)
    is_header = [field.casefold() for field in fields] == [column.casefold() for column in columns]
    if is_header:
        return None
    return dict(zip(columns, fields, strict=True))


def _split_fields(text: str, count: int, separator: str | None) -> list[str]:
    """Splits a line into exactly `count` fields. A separator may also stand after the last one."""
    if separator is None and count == 1:
        return [text.strip()]
    candidates = [separator] if separator else _possible_separators(text, count)
    for candidate in candidates:
        split_at = None if candidate == " " else candidate  # None splits at runs of spaces
        fields = [field.strip() for field in text.split(split_at)]
        if len(fields) == count + 1 and not fields[-1]:
            fields.pop()
        if len(fields) == count:
            return fields
    raise InputError(f"does not have the {count} columns of the config")


def _possible_separators(text: str, count: int) -> list[str]:
    """Lists the separators to try. A line with a semicolon or a tab is never cut at its commas, which are decimal."""
    for separator in ";\t":
        if separator in text:
            return [separator]
    if _commas_may_be_decimal(text, count):
        raise InputError("can be cut at its commas or at its spaces; set separator")
    return [",", " "]


def _commas_may_be_decimal(text: str, count: int) -> bool:
    """Whether both commas and spaces fit as separators, as in `7 19,98`, where the wrong one gives a plausible 98."""
    words = text.split()
    if len(words) != count or text.count(",") + 1 != count:
        return False
    with_commas = [word for word in words if "," in word]
    return all(parse_number(word) is not None and word == word.strip(",") for word in with_commas)

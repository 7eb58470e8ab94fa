"""Text lines from gauges and microcontrollers."""

import re
from collections.abc import Sequence

from ...core.errors import InputError
from ...core.text import parse_number

MAX_LINE_BYTES = 4096

_LINE_END = re.compile(rb"\r\n|\r|\n")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class LineSplitter:
    """Cuts a byte stream at CR, LF or CRLF. Of an overlong line it keeps one byte more than the limit."""

    def __init__(self) -> None:
        self.unfinished = b""
        self._after_cr = False

    def feed(self, data: bytes) -> list[bytes]:
        if not data:
            return []
        fresh = data.removeprefix(b"\n") if self._after_cr else data
        self._after_cr = data.endswith(b"\r")
        *lines, self.unfinished = (line[: MAX_LINE_BYTES + 1] for line in _LINE_END.split(self.unfinished + fresh))
        return lines


def split_line(
    line: bytes, columns: Sequence[str], separator: str | None = None, encoding: str = "utf-8"
) -> dict[str, str] | None:
    """The line's text by column, or None for an empty line, a `#` comment or a header.

    With no `separator`, the first of semicolon, tab, comma and spaces that gives the right number of fields is taken.
    """
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"is longer than {MAX_LINE_BYTES} bytes")
    try:
        text = line.decode(encoding).removeprefix("\ufeff").strip(" \x02\x03")  # some gauges wrap a line in STX, ETX
    except UnicodeError:
        raise InputError(f"is not {encoding.upper()} text; check baud and encoding") from None
    if not text.strip() or text.startswith("#"):
        return None
    if _CONTROL.search(text):
        raise InputError("holds control characters; check the cable and baud")
    fields = _fields(text, len(columns), separator)
    if [field.casefold() for field in fields] == [column.casefold() for column in columns]:
        return None
    return dict(zip(columns, fields, strict=True))


def _fields(text: str, count: int, separator: str | None) -> list[str]:
    if separator is None and count == 1:
        return [text.strip()]
    # A line with a semicolon or a tab is never cut at its commas, which are then decimal ones.
    candidates = [separator] if separator else [mark for mark in ";\t" if mark in text][:1] or [",", " "]
    if len(candidates) > 1 and _commas_may_be_decimal(text, count):
        raise InputError("can be cut at its commas or at its spaces; set separator")
    for mark in candidates:
        fields = text.split() if mark == " " else [field.strip() for field in text.split(mark)]
        if len(fields) == count + 1 and not fields[-1]:
            fields.pop()
        if len(fields) == count:
            return fields
    raise InputError(f"does not have the {count} columns of the config")


def _commas_may_be_decimal(text: str, count: int) -> bool:
    """Whether both cuts fit, as in `7 19,98`, where the wrong one would give a plausible 98."""
    words = text.split()
    fits_both = len(words) == count == text.count(",") + 1
    return fits_both and all(
        parse_number(word) is not None and word == word.strip(",") for word in words if "," in word
    )

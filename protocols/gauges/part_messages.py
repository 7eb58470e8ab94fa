"""Parts as JSON (docs/sources.md)."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from ...core.errors import InputError, suggest
from ...core.records import EPOCH
from ...core.text import decode_text, quoted

MAX_MESSAGE_BYTES = 1 << 20
MAX_MESSAGE_PARTS = 1000
TOO_LARGE = f"a message has at most {MAX_MESSAGE_BYTES} bytes and {MAX_MESSAGE_PARTS} parts; send several"

_LONGEST_VALUE = 200
_YEARS = range(1990, 2200)


class TooLargeError(InputError):
    pass


class SentPart(NamedTuple):
    """`ignored` are its keys that name no column."""

    fields: dict[str, str]
    id: str | None
    measured_ns: int | None
    ignored: list[str]


def parse_parts(payload: bytes, columns: Sequence[str]) -> list[SentPart]:
    """Numbers stay the text that was sent. One wrong part refuses the whole message, so that it can be sent again."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise TooLargeError(TOO_LARGE)
    text = decode_text(payload, "the message", "utf-8", "send it as UTF-8")
    try:
        sent = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise InputError(f"the message is not JSON: {error}") from None
    except RecursionError:
        raise InputError("the message is nested too deeply; send one object, or a list of them") from None
    objects = sent if isinstance(sent, list) else [sent]
    if len(objects) > MAX_MESSAGE_PARTS:
        raise TooLargeError(TOO_LARGE)
    # A key may be a column as it is written, or else in any letter case.
    names = {name.casefold(): name for name in ("id", "time", *columns)}
    spellings = names | {column: column for column in columns}
    parts = []
    for number, pairs in enumerate(objects, 1):
        try:
            parts.append(_part(pairs, columns, names, spellings))
        except InputError as error:
            raise InputError(f"part {number}: {error}") from None
    return parts


def _part(pairs: Any, columns: Sequence[str], names: Mapping[str, str], spellings: Mapping[str, str]) -> SentPart:
    if not isinstance(pairs, tuple):
        raise InputError(f'should be an object, as {{"{columns[-1]}": 20.01}}')
    values: dict[str, str] = {}
    ignored = []
    for key, value in pairs:
        if (name := spellings.get(key) or names.get(key.strip().casefold())) is None:
            ignored.append(quoted(key)[1:-1])
        elif name in values:
            raise InputError(f"has {quoted(key)} twice")
        elif value is None or (isinstance(value, str) and len(value) <= _LONGEST_VALUE and value.strip().isprintable()):
            values[name] = (value or "").strip()
        else:
            raise InputError(f"{quoted(key)} should be a number, null or a line of up to {_LONGEST_VALUE} characters")
    if values.keys().isdisjoint(columns):
        raise InputError(f"has none of the device's columns; {suggest(ignored[0] if ignored else '', columns)}")
    identity, time = values.get(names["id"]), values.get(names["time"])
    fields = {column: values.get(column, "") for column in columns}
    return SentPart(fields, identity or None, _time_ns(time) if time else None, ignored)


def _time_ns(text: str) -> int:
    try:
        is_seconds = re.fullmatch(r"[0-9]+(\.[0-9]*)?", text)
        moment = EPOCH + timedelta(seconds=float(text)) if is_seconds else datetime.fromisoformat(text)
        if moment.tzinfo and moment.year in _YEARS:
            return (moment - EPOCH) // timedelta(microseconds=1) * 1000
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f'the time {quoted(text)} should be ISO 8601 with its zone, as "2026-03-01T14:05+03:00", or seconds since 1970'
    )

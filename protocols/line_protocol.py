"""Writing InfluxDB's line protocol. Every number goes as a float, and every time as integer nanoseconds.

A line is `measurement,tag=a field=1.5,other="text" 1773468000000000000`. What stands before the first space is called
its series. Blocks of samples are written with NumPy, since a loop over them would be too slow.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

_MEASUREMENT_ESCAPES = str.maketrans({",": r"\,", " ": r"\ ", "\n": r"\ ", "\r": r"\ "})
_KEY_ESCAPES = _MEASUREMENT_ESCAPES | str.maketrans({"=": r"\="})
_STRING_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\", "\n": " ", "\r": " "})
_BACKSLASH_BEFORE_DELIMITER = re.compile(r"\\(?=\\*([, =\r\n]|$))")

_LINE = re.compile(rb"((?:[^ \\]+|\\.)++) (.+) (-?\d+)\n")
"""Its groups are the series, the fields and the time."""
_FIELD = re.compile(rb'(((?:[^=\\]+|\\.)++)=(?:"(?:[^"\\]+|\\.)*+"|[^,]+)),?')
"""Its groups are the whole `key=value`, and the key."""
_MEASUREMENT = re.compile(rb"(?:[^, \\]|\\.)*")

_SAMPLE_FORMAT = b"%.12g"
"""Twelve significant digits tell apart the codes of any converter."""

_TIME_DIGITS = 19
"""The length of every time in nanoseconds from September 2001 on."""
_GROUP_DIGITS = 4
"""Times are written this many digits at a time, from a table."""
_GROUP_SIZE = 10**_GROUP_DIGITS
_GROUP_COUNT = math.ceil(_TIME_DIGITS / _GROUP_DIGITS)
_GROUP_TEXTS = np.array([b"%0*d" % (_GROUP_DIGITS, number) for number in range(_GROUP_SIZE)])


def series(measurement: str, tags: Mapping[str, str]) -> str:
    """Writes the start of a line. Empty tags are left out, since a server refuses the whole line for one."""
    pairs = (f"{_escaped(key)}={_escaped(value)}" for key, value in sorted(tags.items()) if value)
    return ",".join([_escaped(measurement, _MEASUREMENT_ESCAPES), *pairs])


def _escaped(name: str, escapes: Mapping[int, str] = _KEY_ESCAPES) -> str:
    """Escapes the delimiters in a name.

    The protocol cannot spell a line break, or a backslash before a delimiter. They become a space and a slash.
    """
    return _BACKSLASH_BEFORE_DELIMITER.sub("/", name).translate(escapes)


def point(series: str, fields: Mapping[str, float | str | None], time_ns: int) -> bytes:
    """Writes one line. Fields that are None or not finite are left out, and with none left there is no line."""
    pairs = []
    for key, value in fields.items():
        if text := _field_value(value):
            pairs.append(f"{_escaped(key)}={text}")
    if not pairs:
        return b""
    return f"{series} {','.join(pairs)} {time_ns}\n".encode()


def _field_value(value: float | str | None) -> str | None:
    if isinstance(value, str):
        return f'"{value.translate(_STRING_ESCAPES)}"'
    if value is None or not math.isfinite(value):
        return None
    return repr(float(value))


def column(series: str, field: str, values: np.ndarray, times_ns: np.ndarray) -> bytes:
    """Writes a line for each finite value of one field.

    A block of ADC codes holds few distinct values, so only those are formatted. The lines are laid out at a fixed
    width in one array, and the zero bytes that pad them are then dropped.
    """
    is_finite = np.isfinite(values)
    if not is_finite.any():
        return b""
    distinct_values, distinct_indices = np.unique(values[is_finite], return_inverse=True)
    head = f"{series} {_escaped(field)}=".encode()
    template = b"%s" + _SAMPLE_FORMAT + b" "
    distinct_texts = np.array([template % (head, value) for value in distinct_values.tolist()])
    times = _time_texts(times_ns[is_finite])
    lines = np.empty(len(times), [("text", distinct_texts.dtype), ("time", times.dtype), ("end", "S1")])
    lines["text"] = distinct_texts[distinct_indices]
    lines["time"] = times
    lines["end"] = b"\n"
    return lines.tobytes().replace(b"\0", b"")


def equal_texts(values: np.ndarray) -> np.ndarray:
    """Formats finite values as `column` does, but with zeros after the point that make all of them equally long."""
    parts = []
    for value in values.tolist():
        mantissa, letter_e, power = (_SAMPLE_FORMAT % value).partition(b"e")
        if b"." not in mantissa:
            mantissa += b".0"
        parts.append((mantissa, letter_e + power))
    width = max(len(mantissa) + len(exponent) for mantissa, exponent in parts)
    return np.array([mantissa.ljust(width - len(exponent), b"0") + exponent for mantissa, exponent in parts])


def rows(series: str, fields: Mapping[str, np.ndarray], times_ns: np.ndarray) -> bytes:
    """Writes a line for each time, with all the fields. Their values must be texts that `equal_texts` has made.

    All lines are then equally long. So one template is repeated, and each field is copied into its slots at once.
    """
    times = _time_texts(times_ns)
    template = series.encode()
    texts_by_offset = {}
    separator = " "
    for field, texts in fields.items():
        template += f"{separator}{_escaped(field)}=".encode()
        texts_by_offset[len(template)] = texts
        template += bytes(texts.itemsize)
        separator = ","
    template += b" "
    texts_by_offset[len(template)] = times
    template += bytes(times.itemsize) + b"\n"

    lines = bytearray(template) * len(times)
    for offset, texts in texts_by_offset.items():
        slots = np.ndarray(len(times), texts.dtype, buffer=lines, offset=offset, strides=len(template))
        slots[:] = texts
    if times.itemsize != _TIME_DIGITS:  # early times are padded
        lines = lines.replace(b"\0", b"")
    return bytes(lines)


def measurement_of(lines: bytes) -> str:
    """Reads the name of the first line's measurement, with its escapes."""
    found = _MEASUREMENT.match(lines)
    assert found
    return found[0].decode()


def field_keys(lines: bytes) -> list[str]:
    """Lists the fields' keys in lines that this module has written, each once and with its escapes."""
    keys = dict.fromkeys(key for _, fields, _ in _LINE.findall(lines) for _, key in _FIELD.findall(fields))
    return [key.decode() for key in keys]


def regroup_fields(lines: bytes, group_of_key: Mapping[str, str]) -> dict[str | None, bytes]:
    """Splits each line into one for each group of its fields. Fields with other keys form the group None.

    A server merges lines of the same series and time, so together the groups store what the lines would have.
    """
    groups = {key.encode(): group for key, group in group_of_key.items()}
    lines_by_group: dict[str | None, list[bytes]] = defaultdict(list)
    for line_series, fields, time_ns in _LINE.findall(lines):
        pairs_by_group: dict[str | None, list[bytes]] = defaultdict(list)
        for pair, key in _FIELD.findall(fields):
            pairs_by_group[groups.get(key)].append(pair)
        for group, pairs in pairs_by_group.items():
            lines_by_group[group].append(b"%s %s %s\n" % (line_series, b",".join(pairs), time_ns))
    return {group: b"".join(group_lines) for group, group_lines in lines_by_group.items()}


def _time_texts(times_ns: np.ndarray) -> np.ndarray:
    """Writes times in decimal. Those of the usual length are put together from groups of digits, which is quicker."""
    if times_ns.min() < 10 ** (_TIME_DIGITS - 1):
        return times_ns.astype(f"S{_TIME_DIGITS + 1}")  # with room for a sign
    groups = np.empty((len(times_ns), _GROUP_COUNT), _GROUP_TEXTS.dtype)
    remaining = times_ns
    for place in reversed(range(_GROUP_COUNT)):
        higher = remaining // _GROUP_SIZE
        groups[:, place] = _GROUP_TEXTS[remaining - higher * _GROUP_SIZE]
        remaining = higher
    digits = groups.view(np.uint8)[:, -_TIME_DIGITS:]  # without the leading zero of the highest group
    return np.ascontiguousarray(digits).view(f"S{_TIME_DIGITS}").ravel()

"""InfluxDB's line protocol. Every number goes as a float and every time as integer nanoseconds."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

_MEASUREMENT_ESCAPES = str.maketrans({",": r"\,", " ": r"\ ", "\n": r"\ ", "\r": r"\ "})
_KEY_ESCAPES = _MEASUREMENT_ESCAPES | str.maketrans({"=": r"\="})
_BACKSLASH_BEFORE_DELIMITER = re.compile(r"\\(?=\\*([, =\r\n]|$))")
_STRING_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\", "\n": " ", "\r": " "})
_LINE = re.compile(rb"((?:[^ \\]+|\\.)++) (.+) (-?\d+)\n")  # the series, the fields and the time
_FIELD = re.compile(rb'(((?:[^=\\]+|\\.)++)=(?:"(?:[^"\\]+|\\.)*+"|[^,]+)),?')  # the pair, and its key
_MEASUREMENT = re.compile(rb"(?:[^, \\]|\\.)*")
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)])


def series(measurement: str, tags: Mapping[str, str]) -> str:
    """Empty tags are left out, since a server refuses the whole line for one."""
    pairs = (f"{_escaped(key)}={_escaped(value)}" for key, value in sorted(tags.items()) if value)
    return ",".join([_escaped(measurement, _MEASUREMENT_ESCAPES), *pairs])


def _escaped(name: str, escapes: Mapping[int, str] = _KEY_ESCAPES) -> str:
    """A name has no way to spell a line break, or a backslash before a delimiter. They become a space and a slash."""
    return _BACKSLASH_BEFORE_DELIMITER.sub("/", name).translate(escapes)


def point(series: str, fields: Mapping[str, float | str | None], time_ns: int) -> bytes:
    """One line. Fields that are None or not finite are left out, and with none left there is no line."""
    texts = ((_escaped(key), _field_value(value)) for key, value in fields.items())
    pairs = ",".join(f"{key}={text}" for key, text in texts if text)
    return f"{series} {pairs} {time_ns}\n".encode() if pairs else b""


def _field_value(value: float | str | None) -> str | None:
    if isinstance(value, str):
        return f'"{value.translate(_STRING_ESCAPES)}"'
    return repr(float(value)) if value is not None and math.isfinite(value) else None


def column(series: str, field: str, values: np.ndarray, times_ns: np.ndarray) -> bytes:
    """One line for each finite value, to 12 significant digits, which tell apart the codes of any converter.

    A block of ADC codes holds few distinct values, so only those are formatted. The lines are laid out at a fixed
    width in one array, and the padding is then dropped.
    """
    finite = np.isfinite(values)
    if not finite.any():
        return b""
    distinct, which = np.unique(values[finite], return_inverse=True)
    head = f"{series} {_escaped(field)}=".encode()
    texts = np.array([b"%s%.12g " % (head, value) for value in distinct.tolist()])
    times = _decimal(times_ns[finite])
    lines = np.empty(len(which), [("text", texts.dtype), ("time", times.dtype), ("end", "S1")])
    lines["text"], lines["time"], lines["end"] = texts[which], times, b"\n"
    return lines.tobytes().replace(b"\0", b"")


def equal_texts(values: np.ndarray) -> np.ndarray:
    """Finite values as `column` writes them, with zeros after the point to make them equally long."""
    parts = [(b"%.12g" % value).partition(b"e") for value in values.tolist()]
    texts = [(digits if b"." in digits else digits + b".0", e + power) for digits, e, power in parts]
    width = max(len(digits) + len(power) for digits, power in texts)
    return np.array([digits.ljust(width - len(power), b"0") + power for digits, power in texts])


def rows(series: str, fields: Mapping[str, np.ndarray], times_ns: np.ndarray) -> bytes:
    """One line for each time, with all the fields. They hold `equal_texts`, so the lines need no trimming."""
    times, pattern, places = _decimal(times_ns), series.encode(), []
    for number, (field, texts) in enumerate(fields.items()):
        pattern += f"{',' if number else ' '}{_escaped(field)}=".encode()
        places.append((len(pattern), texts))
        pattern += bytes(texts.itemsize)
    places.append((len(pattern) + 1, times))
    pattern += b" " + bytes(times.itemsize) + b"\n"
    lines = bytearray(pattern) * len(times)
    for offset, texts in places:
        np.ndarray(len(times), texts.dtype, lines, offset, len(pattern))[:] = texts
    return bytes(lines if times.itemsize == 19 else lines.replace(b"\0", b""))


def measurement_of(lines: bytes) -> str:
    """That of the first line, as it is written there."""
    found = _MEASUREMENT.match(lines)
    assert found
    return found[0].decode()


def field_keys(lines: bytes) -> list[str]:
    """The keys in lines that this module has made, each once and as it is written there."""
    keys = {key: None for _, fields, _ in _LINE.findall(lines) for _, key in _FIELD.findall(fields)}
    return [key.decode() for key in keys]


def regroup_fields(lines: bytes, group_of_key: Mapping[str, str]) -> dict[str | None, bytes]:
    """Splits each line into one for each group of its fields. Fields with other keys form the group None.

    A server merges lines of the same series and time, so together the groups store what the lines would have.
    """
    groups = {key.encode(): group for key, group in group_of_key.items()}
    regrouped: dict[str | None, list[bytes]] = defaultdict(list)
    for series, fields, time_ns in _LINE.findall(lines):
        pairs: dict[str | None, list[bytes]] = defaultdict(list)
        for pair, key in _FIELD.findall(fields):
            pairs[groups.get(key)].append(pair)
        for group, members in pairs.items():
            regrouped[group].append(b"%s %s %s\n" % (series, b",".join(members), time_ns))
    return {group: b"".join(members) for group, members in regrouped.items()}


def _decimal(numbers: np.ndarray) -> np.ndarray:
    if numbers.min() < 10**18:  # before September 2001, so not of 19 digits
        return numbers.astype("S20")
    groups = np.empty((len(numbers), 5), "S4")
    for place in reversed(range(5)):
        higher = numbers // 10_000
        groups[:, place] = _FOUR_DIGITS[numbers - higher * 10_000]
        numbers = higher
    return np.ascontiguousarray(groups.view(np.uint8)[:, 1:]).view("S19").ravel()

"""The Q-DAS ASCII transfer format (DFQ): each characteristic is a column, and each part a row."""

import contextlib
import re
from collections import Counter, defaultdict
from datetime import UTC
from urllib.parse import unquote

from ...core.errors import InputError
from ...core.text import is_missing, parse_number, quoted
from .dates import parse_moment
from .table import Limits, Row, Table, check_size

_KEY = re.compile(r"K(\d{4})(?:/(\d{1,9}))?(?:/(\d{1,9}))?(?:/\d+)*(?: (.*))?")
_BETWEEN_CHARACTERISTICS, _BETWEEN_FIELDS = "\x0f", "\x14"
_VALUE, _ATTRIBUTE, _TIME, _BATCH, _TEXT = 1, 2, 4, 6, 9
_FIELDS = _VALUE, _ATTRIBUTE, _TIME, 5, _BATCH, 7, 8, 10, 11, 12  # the keys of a value line's fields, in their order
_DESCRIBING = {_TIME: "time", _BATCH: "batch", 7: "nest", 8: "operator", 10: "machine", 14: "part_id", 53: "order"}
_CARRIED = _TIME, _BATCH, 7, 8, 10  # they hold until they are given again
_EMPTY = "255"
_FIRST_INVALID = 255  # 255 is an empty field and 256 a filler
_NATURAL_BOUNDARY = "2"

_Reading = dict[int, str]  # by key, with the line under 0


def is_dfq(text: str) -> bool:
    lines = text[:2000].strip().split("\n")[:2]
    return all(_KEY.fullmatch(line) for line in lines) and bool(re.search(r"^K(0100|[12]00[12])\b", text, re.MULTILINE))


def parse_dfq(text: str, source: str) -> Table:
    check_size(source, rows=text.count("\n"), cells=5 * text.count(_BETWEEN_CHARACTERISTICS))
    keys, readings = _parse(text, source)
    if not (numbers := sorted((keys.keys() | readings.keys()) - {0})):
        raise InputError(f"{source}: the DFQ file describes no characteristic (K2001 or K2002)")
    length = max(len(readings[number]) for number in numbers)
    check_size(source, columns=len(numbers), cells=length * len(numbers))
    described = [keys[0] | keys[number] for number in numbers]
    names = [each.get(2002) or each.get(2001) or str(number) for number, each in zip(numbers, described, strict=True)]
    counts = Counter(names)
    names = [f"{name} {number}" if counts[name] > 1 else name for number, name in zip(numbers, names, strict=True)]
    records, context, invalid = [], {}, 0
    for at in range(length):
        part = [readings[number][at] if at < len(readings[number]) else {} for number in numbers]
        valid = [(parse_number(each.get(_ATTRIBUTE, "")) or 0) < _FIRST_INVALID for each in part]
        invalid += valid.count(False)
        given = {key: value for each in reversed(part) for key, value in each.items()}
        context = {key: context[key] for key in _CARRIED if key in context} | given
        values = [each.get(_VALUE, "") if kept else "" for each, kept in zip(part, valid, strict=True)]
        records.append((int(given[0]), values, _description(context)))
    others = [name for name in dict.fromkeys(name for *_, each in records for name in each) if name not in counts]
    rows = [Row(line, values + [each.get(name, "") for name in others]) for line, values, each in records]
    limits = {name: _limits(each, name, source) for name, each in zip(names, described, strict=True)}
    return Table(
        source,
        names + others,
        rows,
        units={name: each[2142] for name, each in zip(names, described, strict=True) if each.get(2142)},
        limits={name: pair for name, pair in limits.items() if pair != (None, None)},
        notes=(f"{invalid} value(s) marked as empty, fillers or invalid are missing",) if invalid else (),
        aliases={place: [each[2001]] for place, each in enumerate(described) if each.get(2001)},
    )


def _parse(text: str, source: str) -> tuple[dict[int, dict[int, str]], dict[int, list[_Reading]]]:
    """Each characteristic's keys and readings, by its number. Number 0 stands for all."""
    keys: dict[int, dict[int, str]] = defaultdict(dict)
    readings: dict[int, list[_Reading]] = defaultdict(list)
    for line, content in enumerate(text.split("\n"), 1):
        if not (content := content.strip(" \t")):
            continue
        if not (found := _KEY.fullmatch(content)):
            for number, fields in enumerate(content.split(_BETWEEN_CHARACTERISTICS), 1):
                cells = [cell.strip() for cell in fields.split(_BETWEEN_FIELDS)]
                if keys.get(number, {}).get(2004) == "1":  # counted defects stand between a sample's size and a 0
                    cells = cells[1:2] + cells[3:]
                if number in keys or any(cells):
                    readings[number].append({0: str(line)} | {k: v for k, v in zip(_FIELDS, cells, strict=False) if v})
            continue
        key, index, value = int(found[1]), found[2], (found[4] or "").strip()
        given = enumerate(value.split(_BETWEEN_CHARACTERISTICS), 1) if index is None else [(int(index), value)]
        for number, value in given:
            if 2000 <= key < 3000:
                keys[number][key] = value
            elif key in (_VALUE, 21):
                readings[number].append({0: str(line), _VALUE: value})
            elif key < 100 and key != 20:
                at = int(found[3] or 0) - 1
                for series in [readings[number]] if number else readings.values():
                    if number and len(series) <= max(at, 0):
                        raise InputError(f"{source} line {line}: K{key:04} comes before the value that it describes")
                    if len(series) > max(at, 0):
                        series[at][key] = value
    return keys, readings


def _description(context: _Reading) -> dict[str, str]:
    named = {name: context.get(key, "") for key, name in _DESCRIBING.items() if context.get(key) != "0"}
    named["batch"] = named.get("batch", "").removeprefix("#")
    with contextlib.suppress(ValueError):
        named["time"] = parse_moment(time := named.get("time", ""), "mdy" if "/" in time[:3] else None).isoformat(" ")
    pairs = re.findall(r"(?:^|; )([^=;]+)=([^=;]*)", context.get(_TEXT, ""))
    return {name: text for name, text in (named | {unquote(key): unquote(text) for key, text in pairs}).items() if text}


def _limits(keys: dict[int, str], name: str, source: str) -> Limits:
    def number(key: int) -> float | None:
        if (found := parse_number(keys.get(key, ""))) is None and keys.get(key):
            raise InputError(f"{source}: K{key} of {name}, {quoted(keys[key])}, is not a number")
        return found

    def limit(side: int) -> float | None:
        if keys.get(2120 + side) == _NATURAL_BOUNDARY:
            return None
        given, nominal, allowance = number(2110 + side), number(2101), number(2112 + side)
        return given if given is not None or nominal is None or allowance is None else round(nominal + allowance, 12)

    lower, upper = limit(0), limit(1)
    return (None, None) if lower == upper else (lower, upper)  # two zeros stand for none


def dfq_text(table: Table, part: str, batch: str | None = None) -> str:
    """Columns of numbers and those with limits become characteristics. The others go into each part's text."""
    numeric = [
        place
        for place, name in enumerate(table.columns)
        if name in table.limits
        or (name not in (batch, "time") and all(_is_reading(row.cell(place)) for row in table.rows))
    ]
    if not numeric:
        raise InputError(f"{table.source}: there is no column of numbers to write as DFQ")
    lines = [f"K0100 {len(numeric)}", f"K1001/1 {_one_line(part)}", f"K1002/1 {_one_line(part)}"]
    for number, name in enumerate((table.columns[place] for place in numeric), 1):
        lower, upper = table.limits.get(name, (None, None))
        keys = {2001: number, 2002: name, 2004: 0, 2110: lower, 2111: upper, 2142: table.units.get(name) or None}
        keys |= {2120: None if lower is None else 1, 2121: None if upper is None else 1}
        lines += [f"K{key}/{number} {_one_line(str(keys[key]))}" for key in sorted(keys) if keys[key] is not None]
    for row in table.rows:
        texts = {name: row.cell(place) for place, name in enumerate(table.columns) if place not in numeric}
        moment = parse_moment(time) if (time := texts.pop("time", "")) else None
        when = f"{moment.astimezone(UTC) if moment.tzinfo else moment:%d.%m.%Y/%H:%M:%S}" if moment else ""
        shared = [when, "", f"#{_one_line(texts.get(batch or '', ''))}"]
        values = (parse_number(row.cell(place)) for place in numeric)
        fields = (["0", _EMPTY] if value is None else [repr(value), "0"] for value in values)
        lines.append(_BETWEEN_CHARACTERISTICS.join(_BETWEEN_FIELDS.join(each + shared) for each in fields))
        if pairs := [f"{_escaped(name)}={_escaped(text)}" for name, text in texts.items() if text]:
            lines.append(f"K0009/0 {'; '.join(pairs)}")
    text = "".join(f"{line}\r\n" for line in lines)
    return text if text.isascii() else f"\ufeff{text}"  # with no mark, Windows would take it for its own code page


def _is_reading(text: str) -> bool:
    return is_missing(text) or (parse_number(text) is not None and not re.match(r"0\d", text))


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f]", " ", text)


def _escaped(text: str) -> str:
    return re.sub(r"[\x00-\x1f%=;]", lambda found: f"%{ord(found[0]):02X}", text)

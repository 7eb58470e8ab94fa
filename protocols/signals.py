"""Recorded signals: LabVIEW `.lvm` text, WAV, or a table of samples (docs/tables.md)."""

import io
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.text import LARGEST_NUMBER, parse_number, quoted
from .tables.dates import is_date
from .tables.reader import Table, TableOptions, decode_table, parse_table, read_table
from .tables.rows import SNIFFED_ROWS
from .tables.table import check_size, is_value

_LVM_MARK = b"LabVIEW Measurement"
_LVM_HEADER_END = "***End_of_Header***"
_TIME = re.compile(
    r"(t|time|seconds|x_value|время)([ _,(\[]+(m?s|[uµμ]s|sec|min|м?с|сек|мкс|мин)[)\]]?)?$", re.IGNORECASE
)
_SECONDS_IN = {"ms": 1e-3, "мс": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "мкс": 1e-6, "min": 60, "мин": 60}
_USUAL_RATES_HZ = 1000, 2000, 4000, 5000, 8000, 10_000, 11_025, 16_000, 20_000, 22_050, 32_000, 44_100, 48_000, 96_000


@dataclass(frozen=True)
class Recording:
    rate_hz: float
    channels: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  # what was assumed


def read_recording(
    data: bytes,
    source: str,
    encoding: str | None = None,
    options: TableOptions | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """Time is the column of that name, or else the first. With `rate_hz`, none is needed."""
    options = options or TableOptions()
    if data[:4] in (b"RIFF", b"RIFX", b"RF64"):
        recording = _read_wav(data, source)
        return replace(recording, rate_hz=rate_hz or recording.rate_hz)
    if _LVM_MARK in data[:60].replace(b"\0", b""):
        notes: list[str] = []
        table, stated_hz = _lvm_table(decode_table(data, source, encoding or options.encoding, notes), source)
        recording = _from_table(replace(table, notes=(*notes, *table.notes)), stated_hz)
        return replace(recording, rate_hz=rate_hz or recording.rate_hz)
    return _from_table(read_table(data, source, encoding, options), rate_hz)


def _from_table(table: Table, rate_hz: float | None) -> Recording:
    if len(table.columns) == 1:
        table, rate_hz = _without_stamps(table, rate_hz)
    places = [table.index(name) for name in table.columns if name not in ("", "Comment")]
    places.sort(key=lambda place: not _is_time(table, place))
    sample = table.rows[:SNIFFED_ROWS]
    if words := [place for place in places[1:] if not any(is_value(row.cell(place)) for row in sample)]:
        note = f"{', '.join(quoted(table.columns[place]) for place in words)}: no numbers, so not a channel"
        table, places = replace(table, notes=(*table.notes, note)), [each for each in places if each not in words]
    if len(places) < (1 if rate_hz else 2) or len(table.rows) < 2:
        raise InputError(
            f"{table.source}: a signal needs a column of seconds or --rate, a column of values and two rows or more"
        )
    if not rate_hz:
        table = table.with_dates_counted(places[0], "seconds")
        rate_hz = _rate_hz(table, places.pop(0))
    elif len(places) > 1 and _is_time(table, places[0]):
        del places[0]
    return Recording(rate_hz, {table.columns[place]: _numbers(table, place) for place in places}, table.notes)


def _is_time(table: Table, place: int) -> bool:
    """A capital T may be a temperature, except in the first column."""
    name = table.columns[place]
    return bool(_TIME.match(name)) and (place == 0 or not re.match(r"T(\b|_)", name))


def _rate_hz(table: Table, place: int) -> float:
    name = table.columns[place]
    unit = table.units.get(name) or name.rpartition("_")[2]
    seconds = _numbers(table, place) * _SECONDS_IN.get(unit.casefold(), 1)
    period = (seconds[-1] - seconds[0]) / (len(seconds) - 1)
    if (uneven := np.flatnonzero(np.abs(np.diff(seconds) - period) >= period / 2)).size:
        raise InputError(
            f"{table.source} line {table.rows[uneven[0] + 1].line}: the first column, {name}, must be seconds that "
            "rise in even steps; if it is a channel, give --rate"
        )
    return _rate_of(period, table.source)


def _rate_of(period_s: float, source: str) -> float:
    if period_s < 1 / LARGEST_NUMBER:
        raise InputError(f"{source}: the samples cannot be {period_s:g} s apart; mend the file's times")
    return float(f"{1 / period_s:.6g}")


def _numbers(table: Table, place: int) -> np.ndarray:
    values = table.values(place)
    for row in (table.rows[at] for at in np.flatnonzero(np.isnan(values))):
        raise InputError(
            f"{table.source} line {row.line}: {quoted(row.cell(place))} in column {table.columns[place]} is not a "
            "number; a signal can have no holes"
        )
    return values


def _without_stamps(table: Table, rate_hz: float | None) -> tuple[Table, float | None]:
    """A logger prints the time now and then among its samples. The rate is the slope of their count against it."""
    stamps = [at for at, row in enumerate(table.rows) if ":" in row.cells[0] and is_date(row.cells[0])]
    if len(stamps) < 2:
        return table, rate_hz
    stamped, note = set(stamps), f"{len(stamps)} lines of time are passed over"
    if not rate_hz:
        seconds = replace(table, rows=[table.rows[at] for at in stamps]).with_dates_counted(0, "seconds").values(0)
        counts = np.array(stamps) - np.arange(len(stamps))
        if (np.diff(seconds) < 0).any() or not np.ptp(seconds) or not np.ptp(counts):
            raise InputError(f"{table.source}: the times among the samples do not rise; give --rate")
        found = float(np.polyfit(seconds, counts, 1)[0])
        rate_hz = next((float(hz) for hz in _USUAL_RATES_HZ if abs(found / hz - 1) < 0.01), float(f"{found:.4g}"))
        note += f"; they give {found:.5g} Hz, taken as {rate_hz:g}, and --rate sets another"
    rows = [row for at, row in enumerate(table.rows) if at not in stamped]
    return replace(table, rows=rows, notes=(*table.notes, note)), rate_hz


def _lvm_table(text: str, source: str) -> tuple[Table, float | None]:
    """Its segments as one table, and the stated rate if there is no column of times."""
    lines = text.split("\n")
    start = next((at for at, line in enumerate(lines) if line.startswith("X_Value")), None)
    if start is None or _LVM_HEADER_END not in text:
        raise InputError(f"{source}: the LabVIEW file has no line of names that begins with X_Value")
    separator = lines[start][len("X_Value") :][:1] or "\t"
    settings = {key: values for key, *values in (line.split(separator) for line in lines[:start])}
    # Blank lines stand for the headers, which keeps the line numbers of messages true.
    body = ("" if line[:1].isalpha() or line.startswith("***") else line for line in lines[start + 1 :])
    decimal = "," if settings.get("Decimal_Separator", [])[:1] == [","] else "."
    options = TableOptions(separator=separator, decimal=decimal, header=start + 1)
    table = parse_table("\n" * start + "\n".join([lines[start], *body]), source, options)
    steps = {step for step in map(parse_number, settings.get("Delta_X", [])) if step}
    if len(steps) > 1:
        raise InputError(f"{source}: the channels have different rates; save each rate in a file of its own")
    is_timed = not table.rows or bool(table.rows[0].cell(0))
    if not is_timed and not steps:
        raise InputError(f"{source}: there is neither a column of times nor a Delta_X; save it with one")
    names = ["" if name == "X_Value" and (at or not is_timed) else name for at, name in enumerate(table.columns)]
    return replace(table, columns=names), None if is_timed else _rate_of(steps.pop(), source)


def _read_wav(data: bytes, source: str) -> Recording:
    """Its channels are ch1, ch2, …, with full scale at ±1."""
    from scipy.io import wavfile

    check_size(source, size=len(data))
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate_hz, codes = wavfile.read(io.BytesIO(data))
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{source}: this cannot be read as WAV ({error}); save it as PCM or floating point") from None
    if len(codes) < 2 or rate_hz <= 0 or not np.isfinite(codes).all():
        raise InputError(f"{source}: a signal needs a rate, and two or more samples that are all numbers")
    values = codes.reshape(len(codes), -1).astype(float)
    if codes.dtype.kind != "f":
        values = values / 2 ** (8 * codes.itemsize - 1) - (codes.dtype.kind == "u")
    is_cut = any("EOF" in str(each.message) for each in caught or ())
    notes = ("the file ends before its header says, and what is there is read",) if is_cut else ()
    return Recording(float(rate_hz), {f"ch{at}": each for at, each in enumerate(values.T, 1)}, notes)

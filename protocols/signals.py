"""Reading a recorded signal from LabVIEW `.lvm` text, a WAV file or a table of samples (docs/tables.md)."""

import io
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.text import LARGEST_NUMBER, parse_number, quoted
from .tables.dates import is_date
from .tables.formats.base import TableFile
from .tables.formats.delimited import delimited_table
from .tables.options import NO_OPTIONS, TableOptions
from .tables.reader import read_table
from .tables.rows import SNIFFED_ROWS, split_rows
from .tables.table import Table, check_size, is_value

_WAV_SIGNATURES = b"RIFF", b"RIFX", b"RF64"

_LVM_SIGNATURE = b"LabVIEW Measurement"
_LVM_SIGNATURE_BYTES = 60
"""How far into a file the signature is sought. That leaves room for a byte-order mark and for UTF-16."""
_LVM_HEADER_END = "***End_of_Header***"
_LVM_TIME_COLUMN = "X_Value"

_IGNORED_COLUMNS = "", "Comment"
_TIME_NAME = re.compile(
    r"(t|time|seconds|x_value|время)([ _,(\[]+(m?s|[uµμ]s|sec|min|м?с|сек|мкс|мин)[)\]]?)?$", re.IGNORECASE
)
_SECONDS_PER_UNIT = {"ms": 1e-3, "мс": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "мкс": 1e-6, "min": 60, "мин": 60}

_USUAL_RATES_HZ = 1000, 2000, 4000, 5000, 8000, 10_000, 11_025, 16_000, 20_000, 22_050, 32_000, 44_100, 48_000, 96_000
_USUAL_RATE_TOLERANCE = 0.01
"""A rate that is estimated from time stamps is taken for a usual one within this fraction of it."""


@dataclass(frozen=True)
class Recording:
    """Channels that were sampled together at a steady rate."""

    rate_hz: float
    channels: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading the file, for the user to see."""


def read_recording(
    data: bytes,
    source: str,
    encoding: str | None = None,
    options: TableOptions | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """Reads a file's content as a signal. `rate_hz` overrides the file's rate, and then a table needs no times.

    In a table, the times are in the column that is named as time, or else in the first.
    """
    options = options or NO_OPTIONS
    if encoding:
        options = replace(options, encoding=encoding)
    if data.startswith(_WAV_SIGNATURES):
        recording = _read_wav(data, source)
    elif _LVM_SIGNATURE in data[:_LVM_SIGNATURE_BYTES].replace(b"\0", b""):
        recording = _read_lvm(TableFile(data, source, options))
    else:
        return _from_table(read_table(data, source, options=options), rate_hz)
    return replace(recording, rate_hz=rate_hz or recording.rate_hz)


# Tables of samples.


def _from_table(table: Table, rate_hz: float | None) -> Recording:
    """Makes a channel of each column of numbers. With no `rate_hz`, one column has to give the times."""
    if len(table.columns) == 1:
        table, rate_hz = _without_time_stamps(table, rate_hz)
    places = [table.index(name) for name in table.columns if name not in _IGNORED_COLUMNS]
    places.sort(key=lambda place: not _is_time(table, place))  # the times come first

    sample = table.rows[:SNIFFED_ROWS]
    text_places = [place for place in places[1:] if not any(is_value(row.cell(place)) for row in sample)]
    if text_places:
        names = ", ".join(quoted(table.columns[place]) for place in text_places)
        table = table.with_note(f"{names}: no numbers, so not a channel")
        places = [place for place in places if place not in text_places]

    fewest_columns = 1 if rate_hz else 2
    if len(places) < fewest_columns or len(table.rows) < 2:
        raise InputError(
            f"{table.source}: a signal needs a column of seconds or --rate, a column of values and two rows or more"
        )
    if not rate_hz:
        time_place = places.pop(0)
        table = table.with_dates_counted(time_place, "seconds")
        rate_hz = _rate_from_times(table, time_place)
    elif len(places) > 1 and _is_time(table, places[0]):
        del places[0]
    channels = {table.columns[place]: _numbers_without_holes(table, place) for place in places}
    return Recording(rate_hz, channels, table.notes)


def _is_time(table: Table, place: int) -> bool:
    """Whether a column is named as time. A capital T may be a temperature, except in the first column."""
    name = table.columns[place]
    may_be_temperature = place > 0 and re.match(r"T(\b|_)", name)
    return bool(_TIME_NAME.match(name)) and not may_be_temperature


def _rate_from_times(table: Table, place: int) -> float:
    """Finds the rate from a column of times, each step of which must be within half of the mean step."""
    name = table.columns[place]
    unit = table.units.get(name) or name.rpartition("_")[2]
    times_s = _numbers_without_holes(table, place) * _SECONDS_PER_UNIT.get(unit.casefold(), 1)
    period_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    uneven_steps = np.flatnonzero(np.abs(np.diff(times_s) - period_s) >= period_s / 2)
    if uneven_steps.size:
        line = table.rows[uneven_steps[0] + 1].line
        raise InputError(
            f"{table.source} line {line}: the first column, {name}, must be seconds that "
            "rise in even steps; if it is a channel, give --rate"
        )
    return _rate_from_period(period_s, table.source)


def _rate_from_period(period_s: float, source: str) -> float:
    """The rate in Hz, rounded to six digits since the printed times were rounded too."""
    if period_s < 1 / LARGEST_NUMBER:
        raise InputError(f"{source}: the samples cannot be {period_s:g} s apart; mend the file's times")
    return float(f"{1 / period_s:.6g}")


def _numbers_without_holes(table: Table, place: int) -> np.ndarray:
    values = table.values(place)
    holes = np.flatnonzero(np.isnan(values))
    if holes.size:
        row = table.rows[holes[0]]
        raise InputError(
            f"{table.source} line {row.line}: {quoted(row.cell(place))} in column {table.columns[place]} is not a "
            "number; a signal can have no holes"
        )
    return values


def _without_time_stamps(table: Table, rate_hz: float | None) -> tuple[Table, float | None]:
    """Removes the times that a logger prints now and then in a single column of samples.

    Returns the table and the rate. If no rate was given, it is the one that those times show.
    """
    stamp_rows = [at for at, row in enumerate(table.rows) if ":" in row.cells[0] and is_date(row.cells[0])]
    if len(stamp_rows) < 2:
        return table, rate_hz
    note = f"{len(stamp_rows)} lines of time are passed over"
    if not rate_hz:
        estimate_hz = _rate_from_time_stamps(table, stamp_rows)
        rate_hz = _rounded_rate(estimate_hz)
        note += f"; they give {estimate_hz:.5g} Hz, taken as {rate_hz:g}, and --rate sets another"
    left_out = set(stamp_rows)
    samples = [row for at, row in enumerate(table.rows) if at not in left_out]
    return replace(table, rows=samples).with_note(note), rate_hz


def _rate_from_time_stamps(table: Table, stamp_rows: list[int]) -> float:
    """Estimates the rate as the slope of the count of samples against the time stamps."""
    stamps = replace(table, rows=[table.rows[at] for at in stamp_rows])
    times_s = stamps.with_dates_counted(0, "seconds").values(0)
    samples_before = np.array(stamp_rows) - np.arange(len(stamp_rows))
    if (np.diff(times_s) < 0).any() or not np.ptp(times_s) or not np.ptp(samples_before):
        raise InputError(f"{table.source}: the times among the samples do not rise; give --rate")
    return float(np.polyfit(times_s, samples_before, 1)[0])


def _rounded_rate(estimate_hz: float) -> float:
    """The usual rate that is close to an estimate, or else the estimate to four digits."""
    for usual_hz in _USUAL_RATES_HZ:
        if abs(estimate_hz / usual_hz - 1) < _USUAL_RATE_TOLERANCE:
            return float(usual_hz)
    return float(f"{estimate_hz:.4g}")


# LabVIEW.


def _read_lvm(file: TableFile) -> Recording:
    """Reads all segments of a LabVIEW file as one signal. Its rate comes from its times, or else from `Delta_X`."""
    source = file.source
    lines = file.text.split("\n")
    names_at = next((at for at, line in enumerate(lines) if line.startswith(_LVM_TIME_COLUMN)), None)
    if names_at is None or _LVM_HEADER_END not in file.text:
        raise InputError(f"{source}: the LabVIEW file has no line of names that begins with X_Value")
    separator = lines[names_at].removeprefix(_LVM_TIME_COLUMN)[:1] or "\t"
    settings = {}
    for line in lines[:names_at]:
        key, *values = line.split(separator)
        settings[key] = values

    decimal = "," if settings.get("Decimal_Separator", [])[:1] == [","] else "."
    options = TableOptions(separator=separator, decimal=decimal, header=names_at + 1)
    split = split_rows(_without_lvm_headers(lines, names_at), source, separator)
    table = delimited_table(split, source, options).with_first_notes(file.encoding_notes)

    periods_s = {period_s for period_s in map(parse_number, settings.get("Delta_X", [])) if period_s}
    if len(periods_s) > 1:
        raise InputError(f"{source}: the channels have different rates; save each rate in a file of its own")
    has_times = not table.rows or bool(table.rows[0].cell(0))
    if not has_times and not periods_s:
        raise InputError(f"{source}: there is neither a column of times nor a Delta_X; save it with one")
    stated_rate_hz = None if has_times else _rate_from_period(periods_s.pop(), source)

    # Each channel may have a column of times. At most the first is used, and the others lose their names.
    names = ["" if name == _LVM_TIME_COLUMN else name for name in table.columns]
    if has_times:
        names[0] = table.columns[0]
    return _from_table(replace(table, columns=names), stated_rate_hz)


def _without_lvm_headers(lines: list[str], names_at: int) -> str:
    """Blanks the headers of the file and of its segments. The other lines keep their numbers, for messages."""
    kept = [""] * names_at
    kept.append(lines[names_at])
    for line in lines[names_at + 1 :]:
        is_header = line[:1].isalpha() or line.startswith("***")
        kept.append("" if is_header else line)
    return "\n".join(kept)


# WAV.


def _read_wav(data: bytes, source: str) -> Recording:
    """Reads a WAV file as the channels ch1, ch2, …, with full scale at ±1."""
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
        full_scale = 2 ** (8 * codes.itemsize - 1)
        values /= full_scale
    if codes.dtype.kind == "u":  # unsigned codes have their zero in the middle of the range
        values -= 1
    channels = {f"ch{number}": samples for number, samples in enumerate(values.T, 1)}

    is_cut_short = any("EOF" in str(warning.message) for warning in caught or ())
    notes = ("the file ends before its header says, and what is there is read",) if is_cut_short else ()
    return Recording(float(rate_hz), channels, notes)

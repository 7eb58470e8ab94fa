"""Reads a failure log from a table: a shop's list of outages, or each cause's series of times (docs/failures.md)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from ...analysis.reliability.failure_log import Cause, FailureLog, FailureSeries, Kind, Outage, Times
from ...core.errors import InputError
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ...protocols.tables.table import folded
from .failure_rows import RUSSIAN_HEADINGS, Entry, entries_of
from .table_files import load_table

_ORDER_AT_ONE_TIME = {"start": -1, "end": 1}
"""Of rows with the same time, the start of the log comes first and its end last. Any other kind counts as 0."""


@dataclass(frozen=True)
class _TimedEntry:
    """A row, with its reading of the meter or of the clock."""

    time_h: float
    entry: Entry


@dataclass(frozen=True)
class _Life:
    """The working time of one unit."""

    uptime_h: float

    outage: Outage | None
    """What ended it, or None if the unit still worked."""


def read_failure_log(path: Path, form: TableOptions = NO_OPTIONS) -> FailureLog | FailureSeries:
    """Reads a failure table. Its columns and the kinds of its rows tell which of the five layouts it has."""
    table = load_table(path, form, RUSSIAN_HEADINGS)
    entries = _with_one_spelling(entries_of(table))
    if not entries:
        raise InputError(f"{path}: the table has no rows")
    roles = entries[0].columns
    kinds = {entry.kind for entry in entries}
    has_clock = "start" in roles or "date" in roles

    if "length" in roles and "uptime" in kinds:
        return _from_series(entries)
    if "uptime" in roles:
        # One cell's log can only be censored at its end, so a censored row before that is a unit of its own.
        has_survivors = any(entry.censored and entry.is_mark for entry in entries[:-1])
        return _from_lives(entries) if has_survivors else _from_uptimes(entries)
    if "worked" in roles:
        return _from_meter(entries, "worked")
    if "length" in roles and "end" in kinds and not has_clock:
        return _from_meter(entries, "length")
    if has_clock:
        return _from_clock(entries, "start" if "start" in roles else "date")
    raise InputError(
        f"{path}: no column says when the failures came. Name one start, worked_h or uptime_h, or give series as "
        f"failure, kind (uptime or repair) and minutes. The table has: {', '.join(table.columns)}"
    )


def read_outages(path: Path, form: TableOptions = NO_OPTIONS) -> FailureLog:
    """Reads a failure table that must be one cell's outages in their order."""
    log = read_failure_log(path, form)
    if not isinstance(log, FailureLog):
        raise InputError(f"{path}: these are separate series of times, and a list of outages in order is needed")
    return log


def _with_one_spelling(entries: list[Entry]) -> list[Entry]:
    """Gives each cause the spelling of its first row, so that "Jam" and "jam." count as one."""
    first_spellings: dict[str, str] = {}
    respelled = []
    for entry in entries:
        spelling = first_spellings.setdefault(folded(entry.cause).rstrip("."), entry.cause)
        respelled.append(replace(entry, cells={**entry.cells, "cause": spelling}))
    return respelled


def _from_series(entries: Sequence[Entry]) -> FailureSeries:
    """Reads a table in which each row is one uptime or one repair time of a cause, in no order."""
    ended_h: dict[tuple[str, str], list[float]] = defaultdict(list)
    censored_h: dict[tuple[str, str], list[float]] = defaultdict(list)
    last_entries: dict[str, Entry] = {}
    for entry in entries:
        if entry.kind not in ("uptime", "repair"):
            raise entry.error("kind", "in a table of series it is uptime or repair")
        last_entries[entry.cause] = entry
        if "length" in entry.cells:
            times_h = censored_h if entry.censored else ended_h
            times_h[entry.cause, entry.kind].append(entry.hours("length"))

    causes = []
    for name, last_entry in last_entries.items():
        uptimes = Times(tuple(ended_h[name, "uptime"]), tuple(censored_h[name, "uptime"]))
        repairs = Times(tuple(ended_h[name, "repair"]), tuple(censored_h[name, "repair"]))
        if not uptimes.total:
            raise last_entry.error("kind", f"{name} has no uptime; is it spelled as in its other rows?")
        causes.append(Cause(name, "functional", uptimes, repairs))
    return FailureSeries(tuple(causes))


def _from_lives(entries: Sequence[Entry]) -> FailureSeries:
    """Reads a table in which each row is the life of a unit of its own."""
    lives = []
    kinds: dict[str, Kind] = {}
    for entry in entries:
        uptime_h = entry.hours("uptime")
        outage = None if entry.is_mark else _outage(entry, at_h=0)
        lives.append(_Life(uptime_h, outage))
        if outage:
            kinds[outage.cause] = outage.kind
    if not kinds:
        kinds["unspecified"] = "functional"
    return FailureSeries(tuple(_cause_of_lives(name, kind, lives) for name, kind in kinds.items()))


def _cause_of_lives(name: str, kind: Kind, lives: Sequence[_Life]) -> Cause:
    """Gathers the times of one cause. For it, a life that ended by another cause is censored."""
    ended_h = []
    censored_h = []
    repairs_h = []
    for life in lives:
        if life.outage is None or life.outage.cause != name:
            censored_h.append(life.uptime_h)
            continue
        ended_h.append(life.uptime_h)
        if life.outage.downtime_h is not None:
            repairs_h.append(life.outage.downtime_h)
    return Cause(name, kind, Times(tuple(ended_h), tuple(censored_h)), Times(tuple(repairs_h)))


def _from_uptimes(entries: Sequence[Entry]) -> FailureLog:
    """Reads a list of outages, each with the working time since the one before."""
    outages = []
    worked_h = 0.0
    for entry in entries:
        worked_h += entry.hours("uptime")
        if not entry.is_mark:
            outages.append(_outage(entry, worked_h))
    return FailureLog(outages, worked_h)


def _from_meter(entries: Sequence[Entry], role: str) -> FailureLog:
    """Reads a list of outages, each with the reading of an hour meter in the column `role`."""
    readings = _in_order([_TimedEntry(entry.hours(role), entry) for entry in entries], role)
    origin_h = readings[0].time_h if readings[0].entry.kind == "start" else 0
    outages = []
    for reading in readings:
        if not reading.entry.is_mark:
            outages.append(_outage(reading.entry, reading.time_h - origin_h, meter_role=role))
    return FailureLog(outages, readings[-1].time_h - origin_h)


def _from_clock(entries: Sequence[Entry], role: str) -> FailureLog:
    """Reads a list of outages, each with the moment at which it began in the column `role`.

    The cell is taken to work whenever no outage lasts. Time that two outages share goes to the earlier.
    """
    moments = _in_order([_TimedEntry(entry.moment_h(role), entry) for entry in entries], role)
    first = moments[0].entry
    up_since_h = moments[0].time_h if first.kind == "start" or first.is_dated(role) else 0
    outages = []
    worked_h = 0.0
    for moment in moments:
        worked_h += max(moment.time_h - up_since_h, 0)
        overlap_h = max(up_since_h - moment.time_h, 0)
        up_since_h = max(up_since_h, moment.time_h)
        if moment.entry.is_mark:
            continue
        outage = _outage(moment.entry, worked_h)
        if outage.downtime_h is not None:
            outage = replace(outage, downtime_h=max(outage.downtime_h - overlap_h, 0))
        outages.append(outage)
        up_since_h += outage.downtime_h or 0

    # A dated log may begin with an outage. Counting that with no uptime before it would shorten the MTBF by one part
    # in the number of outages, so it is given the mean of the others.
    first_uptime_h = 0
    if first.is_dated(role) and not first.is_mark:
        first_uptime_h = worked_h / max(len(outages) - 1, 1)
    shifted = [replace(outage, at_h=outage.at_h + first_uptime_h) for outage in outages]
    return FailureLog(shifted, worked_h + first_uptime_h)


def _in_order(rows: Sequence[_TimedEntry], role: str) -> list[_TimedEntry]:
    """Sorts rows by their time, and checks that none lies before the start of the log or after its end."""
    ordered = sorted(rows, key=lambda row: (row.time_h, _ORDER_AT_ONE_TIME.get(row.entry.kind, 0)))
    for row in ordered:
        kind = row.entry.kind
        is_late_start = kind == "start" and row is not ordered[0]
        is_early_end = kind == "end" and row is not ordered[-1]
        if is_late_start or is_early_end:
            raise row.entry.error(role, f"other rows lie beyond this {kind} of the log; a table is of one cell")
    return ordered


def _outage(entry: Entry, at_h: float, meter_role: str | None = None) -> Outage:
    """Reads a row as an outage that began after `at_h` working hours. That of a censored row has no downtime yet."""
    if entry.kind == "uptime":
        raise entry.error("kind", "a series of uptimes needs a column named hours, minutes or seconds")
    downtime_h = _downtime_h(entry, meter_role)
    if entry.kind == "repair" and downtime_h is None:
        raise entry.error("kind", "give a failure and its repair in one row, with an end or a downtime")
    kind = "functional" if entry.kind == "repair" else cast(Kind, entry.kind)
    return Outage(at_h, None if entry.censored else downtime_h, entry.cause, kind)


def _downtime_h(entry: Entry, meter_role: str | None) -> float | None:
    """Reads a row's downtime, if it has one. A column that serves as the hour meter cannot hold that too."""
    if "downtime" in entry.cells:
        return entry.hours("downtime")
    if "length" in entry.cells and meter_role != "length":
        if entry.columns["length"].heading.casefold() == "time":
            raise entry.error("length", "name it start if it is a time of day, or else downtime_min")
        return entry.hours("length")
    if "start" in entry.cells and "end" in entry.cells:
        return _start_to_end_h(entry)
    return None


def _start_to_end_h(entry: Entry) -> float:
    """Subtracts a row's start from its end, to the millisecond: hours since the epoch carry rounding error."""
    elapsed_s = 3600 * (entry.moment_h("end") - entry.moment_h("start"))
    elapsed_h = round(elapsed_s, 3) / 3600
    if elapsed_h < 0 and entry.is_time_of_day("end"):
        elapsed_h += 24  # it lasted past midnight
    if elapsed_h < 0:
        raise entry.error("end", "the outage ends before it starts")
    return elapsed_h

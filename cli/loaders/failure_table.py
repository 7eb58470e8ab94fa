"""A failure log from a table: a shop's list of outages, or each cause's series of times (docs/failures.md)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from ...analysis.reliability.failure_log import Cause, FailureLog, FailureSeries, Kind, Outage, Times
from ...core.errors import InputError
from ...protocols.tables.options import UNAIDED, TableOptions
from ...protocols.tables.table import folded
from .failure_rows import COLUMN_NAMES, Entry, entries_of
from .table_files import load_table


def read_failure_log(path: Path, form: TableOptions = UNAIDED) -> FailureLog | FailureSeries:
    table = load_table(path, form, COLUMN_NAMES)
    if not (entries := _with_one_spelling(entries_of(table))):
        raise InputError(f"{path}: the table has no rows")
    columns, kinds = entries[0].columns, {entry.kind for entry in entries}
    if "length" in columns and "uptime" in kinds:
        return _series(entries)
    if "uptime" in columns:
        has_survivors = any(entry.censored and entry.is_mark for entry in entries[:-1])
        return _lives(entries) if has_survivors else _by_uptime(entries)
    if "worked" in columns or ("length" in columns and "end" in kinds and not columns.keys() & {"start", "date"}):
        return _by_meter(entries, "worked" if "worked" in columns else "length")
    if columns.keys() & {"start", "date"}:
        return _by_clock(entries, "start" if "start" in columns else "date")
    raise InputError(
        f"{path}: no column says when the failures came. Name one start, worked_h or uptime_h, or give series as "
        f"failure, kind (uptime or repair) and minutes. The table has: {', '.join(table.columns)}"
    )


def read_outages(path: Path, form: TableOptions = UNAIDED) -> FailureLog:
    if not isinstance(log := read_failure_log(path, form), FailureLog):
        raise InputError(f"{path}: these are separate series of times, and a list of outages in order is needed")
    return log


def _with_one_spelling(entries: list[Entry]) -> list[Entry]:
    first: dict[str, str] = {}
    return [
        replace(entry, cells=entry.cells | {"cause": first.setdefault(folded(entry.cause).rstrip("."), entry.cause)})
        for entry in entries
    ]


def _series(entries: Sequence[Entry]) -> FailureSeries:
    times: dict[tuple[str, str, bool], list[float]] = defaultdict(list)
    for entry in entries:
        if entry.kind not in ("uptime", "repair"):
            raise entry.wrong("kind", "in a table of series it is uptime or repair")
        if "length" in entry.cells:
            times[entry.cause, entry.kind, entry.censored].append(entry.hours("length"))
    causes = []
    for name, entry in {entry.cause: entry for entry in entries}.items():
        uptimes, repairs = (
            Times(tuple(times[name, kind, False]), tuple(times[name, kind, True])) for kind in ("uptime", "repair")
        )
        if not uptimes.total:
            raise entry.wrong("kind", f"{name} has no uptime; is it spelled as in its other rows?")
        causes.append(Cause(name, "functional", uptimes, repairs))
    return FailureSeries(tuple(causes))


def _lives(entries: Sequence[Entry]) -> FailureSeries:
    """Each row is a life of its own, and for one cause it is censored if it ended by another."""
    lives = [(entry.hours("uptime"), None if entry.is_mark else _outage(entry, 0)) for entry in entries]
    kinds: dict[str, Kind] = {outage.cause: outage.kind for _, outage in lives if outage}
    causes = []
    for name in kinds or ["unspecified"]:
        own = [(hours, outage.downtime_h) for hours, outage in lives if outage and outage.cause == name]
        others = tuple(hours for hours, outage in lives if not outage or outage.cause != name)
        repairs = Times(tuple(downtime_h for _, downtime_h in own if downtime_h is not None))
        uptimes = Times(tuple(hours for hours, _ in own), others)
        causes.append(Cause(name, kinds.get(name, "functional"), uptimes, repairs))
    return FailureSeries(tuple(causes))


def _by_uptime(entries: Sequence[Entry]) -> FailureLog:
    outages, worked_h = [], 0.0
    for entry in entries:
        worked_h += entry.hours("uptime")
        if not entry.is_mark:
            outages.append(_outage(entry, worked_h))
    return FailureLog(outages, worked_h)


def _by_meter(entries: Sequence[Entry], role: str) -> FailureLog:
    readings = _in_order([(entry.hours(role), entry) for entry in entries], role)
    origin_h = readings[0][0] if readings[0][1].kind == "start" else 0
    outages = [_outage(entry, at_h - origin_h, role) for at_h, entry in readings if not entry.is_mark]
    return FailureLog(outages, readings[-1][0] - origin_h)


def _by_clock(entries: Sequence[Entry], role: str) -> FailureLog:
    """The cell works whenever no outage lasts, and time that two outages share goes to the earlier."""
    moments = _in_order([(entry.moment_h(role), entry) for entry in entries], role)
    first_h, first = moments[0]
    begins_at_outage = first.is_dated(role) and not first.is_mark
    up_since_h = first_h if first.kind == "start" or first.is_dated(role) else 0
    outages, worked_h = [], 0.0
    for start_h, entry in moments:
        worked_h += max(start_h - up_since_h, 0)
        shared_h, up_since_h = max(up_since_h - start_h, 0), max(up_since_h, start_h)
        if entry.is_mark:
            continue
        outage = _outage(entry, worked_h)
        if outage.downtime_h is not None:
            outage = replace(outage, downtime_h=max(outage.downtime_h - shared_h, 0))
        outages.append(outage)
        up_since_h += outage.downtime_h or 0
    # Counting the first outage with no uptime before it would shorten the MTBF by one part in their number.
    lead_h = worked_h / max(len(outages) - 1, 1) if begins_at_outage else 0
    return FailureLog([replace(each, at_h=each.at_h + lead_h) for each in outages], worked_h + lead_h)


def _in_order(moments: list[tuple[float, Entry]], role: str) -> list[tuple[float, Entry]]:
    moments.sort(key=lambda each: (each[0], each[1].kind != "start", each[1].kind == "end"))
    for place, (_, entry) in enumerate(moments):
        if (entry.kind == "start" and place > 0) or (entry.kind == "end" and place < len(moments) - 1):
            raise entry.wrong(role, f"other rows lie beyond this {entry.kind} of the log; a table is of one cell")
    return moments


def _outage(entry: Entry, at_h: float, taken: str = "") -> Outage:
    if entry.kind == "uptime":
        raise entry.wrong("kind", "a series of uptimes needs a column named hours, minutes or seconds")
    downtime_h = None
    if roles := [role for role in ("downtime", "length") if role in entry.cells and role != taken]:
        if roles == ["length"] and entry.columns["length"][0].casefold() == "time":
            raise entry.wrong("length", "name it start if it is a time of day, or else downtime_min")
        downtime_h = entry.hours(roles[0])
    elif "end" in entry.cells and "start" in entry.cells:
        downtime_h = round(3600 * (entry.moment_h("end") - entry.moment_h("start")), 3) / 3600
        if downtime_h < 0 and entry.is_time_of_day("end"):
            downtime_h += 24
        if downtime_h < 0:
            raise entry.wrong("end", "the outage ends before it starts")
    if entry.kind == "repair" and downtime_h is None:
        raise entry.wrong("kind", "give a failure and its repair in one row, with an end or a downtime")
    kind = cast(Kind, "functional" if entry.kind == "repair" else entry.kind)
    return Outage(at_h, None if entry.censored else downtime_h, entry.cause, kind)

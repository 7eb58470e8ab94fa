"""The report of a period, from the history that outlives the sessions."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from ..analysis import Tolerance
from ..core.errors import InputError, OperationError
from ..core.records import Record
from ..daemon.config.model import Config, load_config
from ..daemon.monitor import Monitor
from ..daemon.store.history.database import is_being_rebuilt, query_history, saved_monitor
from ..protocols import record_codec
from .cell import cell_page
from .figures import MOST_POINTS
from .inputs import Input, inputs_of
from .page import Page
from .report_data import Account, Reading, moment
from .verdict import Finding, State

_PROBE_ROWS, _CHUNK_ROWS = 1000, 100_000
_DAY_NS = 86_400 * 10**9
_STALE_DAYS, _OTHER_LIMITS = 7, 0.05
_IN_RANGE = "id BETWEEN ? AND ? AND time_ns >= ? AND time_ns < ?"


def period_page(config_path: Path, start_ns: int, end_ns: int) -> Page:
    config = load_config(config_path)
    if not (path := config.cell.data_dir / "history.sqlite").is_file():
        raise InputError(f"{path}: there is no history yet; `dopusk run` keeps it")
    windows = dict.fromkeys(_in_windows(config), "the history keeps no windows of a signal; report on sessions for it")
    account = Account(config, absent=windows)
    try:
        if is_being_rebuilt(config.cell.data_dir):
            raise OperationError(f"{path} is being rebuilt by `dopusk run`; wait for that, or report on sessions")
        history = _History(config.cell.data_dir, start_ns, end_ns)
        _gather(account, history)
    except (sqlite3.Error, ValueError) as error:
        raise OperationError(f"{path} cannot be read: {error}") from None
    figures = Monitor(config, saved_monitor(config.cell.data_dir)).failures.latest
    account.figures = figures if figures and figures.time_ns < end_ns else None
    subtitle = f"{f'From {moment(start_ns)} to' if start_ns else 'Up to'} {moment(end_ns)} UTC"
    read = Input(path, history.digest.hexdigest(), "the records that were read")
    return cell_page(account, subtitle, [read, *inputs_of(config_path)], list(_doubts(account, end_ns)))


def _doubts(account: Account, end_ns: int) -> Iterator[Finding]:
    """The history holds no limits. A recorded P far over what the present ones allow was made for others."""
    for name, settings in account.config.parameters.items():
        if not (at := account.series[name].latest):
            continue
        if (days := (min(end_ns, time.time_ns()) - at.time_ns) // _DAY_NS) >= _STALE_DAYS:
            yield Finding(State.CAUTION, f"{name}: it was last measured {days} days before the period's end.", name)
        if at.probability and at.mean is not None and at.scatter:
            rough = float(Tolerance(*settings.limits).probability(at.mean, at.scatter))
            if rough + _OTHER_LIMITS < settings.p_min <= at.probability:
                reason = f"{name}: its P was recorded for wider limits; report on the sessions, with --replay."
                yield Finding(State.UNKNOWN, reason, name)


def _in_windows(config: Config) -> set[str]:
    found: set[str] = set()
    for name, source in config.sources().items():
        own = not config.parameters[name].cut if source.channels else source.parameters and not source.columns
        if own and found >= set(source.parameters):
            found.add(name)
    return found


def _gather(account: Account, history: "_History") -> None:
    account.take(history.records("alert", earlier=True))
    account.take(history.records("report", earlier=True))
    start_ns = history.start_ns
    account.entries = [each for each in account.entries if each.time_ns >= start_ns]
    account.alerts = {
        key: (raised, now)
        for key, (raised, now) in account.alerts.items()
        if now.state != "cleared" or now.time_ns >= start_ns
    }
    for kind in "command", "downtime", "trial_result":
        account.take(history.records(kind))
    for name in account.config.parameters:
        series = account.series[name]
        told = series.told
        series.add(history.readings(name))
        account.take([*history.latest("assessment", name, MOST_POINTS), *history.latest("model_version", name, 1)])
        series.told = told if told and series.latest and told.time_ns >= series.latest.time_ns else None


class _History:
    """Times have no index, so the period's rows are found by probing. The clock may have been set back on the way."""

    def __init__(self, data_dir: Path, start_ns: int, end_ns: int) -> None:
        self._data_dir, self.start_ns, self._end_ns, self.digest = data_dir, start_ns, end_ns, hashlib.sha256()
        top = query_history(data_dir, "SELECT max(id) FROM records")[0][0] or 0
        places = json.dumps([*range(1, top, _PROBE_ROWS), top])
        probes = query_history(
            data_dir, "SELECT id, time_ns FROM records WHERE id IN (SELECT value FROM json_each(?))", places
        )
        self._first = min((at for at, time_ns in probes if time_ns >= start_ns), default=top) - _PROBE_ROWS
        self._last = min(max((at for at, time_ns in probes if time_ns < end_ns), default=0) + _PROBE_ROWS, top)

    def records(self, kind: str, earlier: bool = False) -> Iterator[Record]:
        first, start_ns = (0, 0) if earlier else (self._first, self.start_ns)
        query = f"SELECT body FROM records INDEXED BY by_subject WHERE kind = ? AND {_IN_RANGE} ORDER BY id"
        return self._decoded(
            kind, query_history(self._data_dir, query, kind, first, self._last, start_ns, self._end_ns)
        )

    def latest(self, kind: str, parameter: str, count: int) -> Iterator[Record]:
        query = f"SELECT body FROM records WHERE kind = ? AND subject = ? AND {_IN_RANGE} ORDER BY id DESC LIMIT ?"
        bounds = self._first, self._last, self.start_ns, self._end_ns
        return self._decoded(kind, query_history(self._data_dir, query, kind, parameter, *bounds, count)[::-1])

    def readings(self, parameter: str) -> Iterator[Reading]:
        """In short reads, which neither fill the memory nor keep a running daemon from emptying its log."""
        query = f"SELECT body FROM records WHERE kind = 'measurement' AND subject = ? AND {_IN_RANGE} ORDER BY id"
        for first in range(self._first, self._last + 1, _CHUNK_ROWS):
            bounds = first, min(first + _CHUNK_ROWS - 1, self._last), self.start_ns, self._end_ns
            bodies = [body for (body,) in query_history(self._data_dir, query, parameter, *bounds)]
            self.digest.update("".join(bodies).encode())
            for each in json.loads(f"[{','.join(bodies)}]"):
                yield each["time_ns"], each["run"], each["usage"], float(each["value"]), each["flag"]

    def _decoded(self, kind: str, rows: list[tuple[str]]) -> Iterator[Record]:
        for (body,) in rows:
            self.digest.update(encoded := body.encode())
            yield record_codec.decode(kind, "", encoded)

"""A failure log from wherever a command names it: a table, sessions, or the history that the daemon has kept."""

from collections import deque
from pathlib import Path

from ...analysis.reliability.failure_log import FailureLog, FailureSeries
from ...core.errors import InputError
from ...daemon.config.model import load_config
from ...daemon.monitor import Monitor
from ...daemon.replay.player import SessionReplay
from ...daemon.store.history.database import saved_monitor
from ...daemon.store.listing import is_table, select_sessions
from ...protocols.tables.options import UNAIDED, TableOptions
from .failure_table import read_failure_log


def failure_log_of(source: str | None, config: Path | None, form: TableOptions = UNAIDED) -> FailureLog | FailureSeries:
    """Sessions are replayed, by `config` if there is one, and give the log as it stood at their end."""
    if source and is_table(Path(source)):
        return read_failure_log(Path(source), form)
    given = load_config(config) if config else None
    if source:
        deque(replay := SessionReplay(select_sessions(source, given and given.cell.data_dir), given), maxlen=0)
        monitor = replay.monitor
    elif given:
        monitor = Monitor(given, saved_monitor(given.cell.data_dir))
    else:
        raise InputError("name a table of outages, or the cell's config with -c")
    if not (monitor and (monitor.failures.worked_h or monitor.failures.outages)):
        raise InputError(f"{source or config}: the cell has logged no working time yet")
    return FailureLog(monitor.failures.outages, monitor.failures.worked_h)


def cause_rates(log: FailureLog | FailureSeries) -> dict[str, float]:
    """Failures a working hour."""
    return {cause.name: len(cause.uptimes.ended) / cause.uptimes.total for cause in log.causes if cause.uptimes.total}

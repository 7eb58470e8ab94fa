"""Gets a failure log from wherever a command names it: a table, sessions, or the history that the daemon has kept."""

from pathlib import Path

from ...analysis.reliability.failure_log import FailureLog, FailureSeries
from ...core.errors import InputError
from ...daemon.config.model import Config, load_config
from ...daemon.monitor import Monitor
from ...daemon.replay.player import SessionReplay
from ...daemon.store.history.database import saved_monitor
from ...daemon.store.listing import is_table, select_sessions
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from .failure_table import read_failure_log


def failure_log_of(
    source: str | None, config: Path | None, form: TableOptions = NO_OPTIONS
) -> FailureLog | FailureSeries:
    """Gives the log in the table or the sessions that `source` names, or with no source the cell's own.

    Sessions are replayed, by `config` if there is one, and give the log as it stood at their end.
    """
    if source and is_table(Path(source)):
        return read_failure_log(Path(source), form)
    cell_config = load_config(config) if config else None
    if source:
        monitor = _monitor_after_replay(source, cell_config)
    elif cell_config:
        monitor = Monitor(cell_config, saved_monitor(cell_config.cell.data_dir))
    else:
        raise InputError("name a table of outages, or the cell's config with -c")
    if monitor is None or not (monitor.failures.worked_h or monitor.failures.outages):
        raise InputError(f"{source or config}: the cell has logged no working time yet")
    return FailureLog(monitor.failures.outages, monitor.failures.worked_h)


def _monitor_after_replay(sessions: str, config: Config | None) -> Monitor | None:
    data_dir = config.cell.data_dir if config else None
    replay = SessionReplay(select_sessions(sessions, data_dir), config)
    for _step in replay:
        pass  # only the state at the end is wanted
    return replay.monitor


def cause_rates(log: FailureLog | FailureSeries) -> dict[str, float]:
    """Gives the failures per working hour of each cause that was watched for any time."""
    return {cause.name: len(cause.uptimes.ended) / cause.uptimes.total for cause in log.causes if cause.uptimes.total}

"""The report of recorded sessions, or of a table of parts that is replayed."""

from collections.abc import Sequence
from pathlib import Path

from ..core.errors import InputError
from ..core.records import Alert, CellFigures, ModelVersion
from ..core.translation import Text, _, joined, ngettext, pgettext
from ..daemon.config.model import Config
from ..daemon.monitor import Monitor
from ..daemon.replay.player import SessionReplay, TableReplay
from ..daemon.store.database import files_of
from ..daemon.store.reader import SessionReader
from ..protocols.tables.table import Table
from .blocks import Page
from .cell import cell_page
from .formatting import grouped, utc_time
from .inputs import Input, input_of, inputs_of
from .report_data import ReportData
from .verdict import Finding, State


def parts_page(table: Table, table_path: Path, config: Config, config_path: Path) -> Page:
    """Replays a table of parts by a cell's config, and reports on the outcome."""
    replay = TableReplay(table, config)
    left_out = config.parameters.keys() - replay.config.parameters.keys()
    unavailable = dict.fromkeys(left_out, _("the table has no column for it"))
    data = ReportData(config, has_times=False, unavailable=unavailable)
    for _part, results in replay:
        data.take(results)
    if not data.parameters:
        raise InputError(f"{table_path}: no row holds a measurement")
    subtitle = _("{file}: {number} row(s)", file=table_path.name, number=grouped(len(table.rows)))
    return cell_page(data, subtitle, inputs_of(table_path, config_path))


def recorded_sessions_page(paths: Sequence[Path]) -> Page:
    """Reports on sessions as they were judged when they were recorded."""
    data = ReportData(SessionReplay(paths, None).config)
    inputs = []
    cautions = []
    times_ns = []
    for path in paths:
        with SessionReader(path) as reader:
            _take_initial_state(data, reader)
            data.take(record for _position, record in reader.records(channels=[]))
            times_ns += [reader.header.time_ns, reader.totals().end_ns]
            note = _("recorded by dopusk {version}", version=reader.header.version)
            if reader.damaged:
                cautions.append(_damage_caution(path))
        inputs.append(_session_input(path, note))
    return cell_page(data, _sessions_subtitle(paths, times_ns), inputs, cautions)


def replayed_sessions_page(paths: Sequence[Path], config: Config, config_path: Path) -> Page:
    """Judges the inputs of sessions anew by a config, and reports on the outcome."""
    replay = SessionReplay(paths, config)
    inputs = []
    cautions = []
    for path in paths:
        with SessionReader(path) as reader:
            if reader.damaged:
                cautions.append(_damage_caution(path))
        inputs.append(_session_input(path))

    data = ReportData(replay.config)
    first_and_last_ns: list[int] = []
    for record, results in replay:
        data.take([record, *results])
        first_ns = first_and_last_ns[0] if first_and_last_ns else record.time_ns
        first_and_last_ns = [first_ns, record.time_ns]
    if replay.monitor:
        data.take(record for record in replay.monitor.standing if isinstance(record, Alert))

    sessions = _sessions_subtitle(paths, first_and_last_ns)
    subtitle = joined(", ", [sessions, _("replayed by {config}", config=config_path.name)])
    return cell_page(data, subtitle, [*inputs, *inputs_of(config_path)], cautions)


def _take_initial_state(data: ReportData, reader: SessionReader) -> None:
    """Adds what stood when a session began, except assessments: one from before it is no evidence about it."""
    standing = Monitor(reader.config, reader.header.monitor).standing
    data.take(record for record in standing if isinstance(record, Alert | CellFigures | ModelVersion))


def _damage_caution(path: Path) -> Finding:
    return Finding(State.CAUTION, _("{file} is damaged; what is intact in it was read.", file=path.name))


def _session_input(path: Path, note: Text | None = None) -> Input:
    """Describes a session's file. One whose write-ahead log holds anything has not been closed."""
    write_ahead_log = files_of(path)[1]
    if write_ahead_log.exists() and write_ahead_log.stat().st_size:
        note = _("not closed, so its digest will change")
    return input_of(path, note)


def _sessions_subtitle(paths: Sequence[Path], times_ns: Sequence[int]) -> Text:
    """Names the sessions, and the span of these times if there are any."""
    if len(paths) == 1:
        sessions = pgettext("subtitle", "Session {name}", name=paths[0].stem)
    else:
        sessions = ngettext("{count} session", "{count} sessions", len(paths))
    if not times_ns:
        return sessions
    span = pgettext("subtitle", "{start} to {end} UTC", start=utc_time(min(times_ns)), end=utc_time(max(times_ns)))
    return joined(", ", [sessions, span])

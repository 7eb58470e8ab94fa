"""The report of recorded sessions, or of a table of parts that is replayed."""

from collections.abc import Sequence
from pathlib import Path

from ..core.errors import InputError
from ..core.records import Alert, CellFigures, ModelVersion
from ..daemon.config.model import Config, load_config
from ..daemon.monitor import Monitor
from ..daemon.replay.player import SessionReplay, TableReplay
from ..daemon.store.database import files_of
from ..daemon.store.reader import SessionReader
from ..protocols.tables.table import Table
from .cell import cell_page
from .inputs import input_of, inputs_of
from .page import Page
from .report_data import Account, moment
from .verdict import Finding, State


def parts_page(path: Path, table: Table, config_path: Path, config: Config) -> Page:
    replay = TableReplay(table, config)
    left_out = config.parameters.keys() - replay.config.parameters.keys()
    account = Account(config, timed=False, absent=dict.fromkeys(left_out, "the table has no column for it"))
    for _, results in replay:
        account.take(results)
    if not account.series:
        raise InputError(f"{path}: no row holds a measurement")
    return cell_page(account, f"{path.name}: {len(table.rows):,} row(s)", inputs_of(path, config_path))


def sessions_page(paths: Sequence[Path], changed_path: Path | None = None) -> Page:
    """As they were recorded, unless a config is given to replay them by."""
    changed = load_config(changed_path) if changed_path else None
    replay = SessionReplay(paths, changed)
    account, inputs, cautions, times = Account(replay.config), [], [], []
    for path in paths:
        with SessionReader(path) as reader:
            if not changed:
                _begin(account, reader.config, reader)
                account.take(record for _, record in reader.records(channels=[]))
            times += [] if changed else [reader.header.time_ns, reader.totals().end_ns]
            note = "" if changed else f"recorded by dopusk {reader.header.version}"
            if reader.damaged:
                cautions.append(Finding(State.CAUTION, f"{path.name} is damaged; what is intact in it was read."))
        is_open = files_of(path)[1].exists() and files_of(path)[1].stat().st_size
        inputs.append(input_of(path, "not closed, so its digest will change" if is_open else note))
    for record, results in replay if changed else ():
        account.take([record, *results])
        times = [times[0] if times else record.time_ns, record.time_ns]
    if changed and replay.monitor:
        account.take(each for each in replay.monitor.standing if isinstance(each, Alert))
    subtitle = f"Session {paths[0].stem}" if len(paths) == 1 else f"{len(paths)} sessions"
    subtitle += f", {moment(min(times))} to {moment(max(times))} UTC" if times else ""
    subtitle += f", replayed by {changed_path.name}" if changed_path else ""
    return cell_page(account, subtitle, [*inputs, *inputs_of(changed_path)], cautions)


def _begin(account: Account, config: Config, reader: SessionReader) -> None:
    """What stood when the session began. An assessment from before it is no evidence about it."""
    standing = Monitor(config, reader.header.monitor).standing
    account.take(each for each in standing if isinstance(each, Alert | CellFigures | ModelVersion))

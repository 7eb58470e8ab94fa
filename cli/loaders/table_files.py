"""The user's tables and signals, read with a note on standard error of all that was assumed."""

import logging
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.files import read_file
from ...protocols.signals import Recording, read_recording
from ...protocols.tables.options import UNAIDED, TableOptions
from ...protocols.tables.reader import read_table
from ...protocols.tables.table import MOST_TABLE_BYTES, Table

if TYPE_CHECKING:
    from ...daemon.config.model import Config

log = logging.getLogger(__name__)


def load_table(path: Path, form: TableOptions = UNAIDED, wanted: Collection[str] = ()) -> Table:
    table = read_table(read_file(path, MOST_TABLE_BYTES), str(path), None, form, wanted)
    _tell(table.source, table.notes)
    return table


def with_days(table: Table, usages: Iterable[str | None]) -> Table:
    """Those of these columns that hold dates are counted in days."""
    told = len(table.notes)
    for place in (table.find(name) for name in usages if name):
        table = table if place is None else table.with_dates_counted(place)
    _tell(table.source, table.notes[told:])
    return table


def load_parts(path: Path, config: "Config", form: TableOptions) -> Table:
    """A table to replay, in which a `usage` of dates is counted in days."""
    wanted = [column for source in config.sources().values() for column in source.columns]
    wanted += [column for settings in config.parameters.values() for column in settings.context_columns]
    return with_days(load_table(path, form, wanted), (settings.usage for settings in config.parameters.values()))


def load_recording(path: Path, form: TableOptions, rate_hz: float | None) -> Recording:
    recording = read_recording(read_file(path, MOST_TABLE_BYTES), str(path), None, form, rate_hz)
    _tell(str(path), recording.notes)
    return recording


def _tell(source: str, notes: tuple[str, ...]) -> None:
    for note in notes:
        log.warning("Note: %s: %s.", source, note)

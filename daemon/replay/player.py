"""A recorded session or a table of parts in place of the devices."""

import contextlib
import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...core.errors import InputError
from ...core.records import (
    Alert,
    Assessment,
    ClockStep,
    Downtime,
    Input,
    ModelProgress,
    Part,
    Record,
    Result,
    Started,
    TrialResult,
    Unreadable,
)
from ...protocols import record_codec
from ...protocols.tables.reader import Table, too_many_cells
from ..config.model import Config
from ..config.parameters import ParameterSettings
from ..monitor import Monitor
from ..store.reader import SessionReader, UnreadableSessionError

Step = tuple[Input, list[Result]]

_BATCH_RECORDS = 2000
_LONGEST_SLEEP_S = 0.2

log = logging.getLogger(__name__)


class SessionReplay:
    """With no `changed` config, each session runs under its own. `as_recorded` then says if all came out alike."""

    def __init__(self, paths: Sequence[Path], changed: Config | None = None) -> None:
        self._paths, self._changed = paths, changed
        self.monitor: Monitor | None = None
        self._recorded, self._replayed = hashlib.blake2b(), hashlib.blake2b()
        with SessionReader(paths[-1]) as last:
            self.config = self._config_for(last)
        for message, place in self.config.unknown_names() if changed else ():
            raise InputError(f"{'.'.join(place)}: {message}")

    @property
    def as_recorded(self) -> bool:
        return self._recorded.digest() == self._replayed.digest()

    def standing(self) -> list[Result]:
        """The assessments and the open alerts with which the first session began."""
        with SessionReader(self._paths[0]) as reader, contextlib.suppress(UnreadableSessionError):
            return Monitor(self._config_for(reader), reader.header.monitor).standing
        return []

    def __iter__(self) -> Iterator[Step]:
        self.monitor = None
        for path in self._paths:
            with SessionReader(path) as reader:
                carried = self.monitor.save() if self.monitor and self._changed else None
                self.monitor = Monitor(self._config_for(reader), carried or self._starting_state(reader))
                is_paced = not self._changed or _has_same_jobs(
                    self._config_for(reader), reader.config_or(self._changed)
                )
                yield from self._replay(self.monitor, reader, is_paced)

    def _replay(self, monitor: Monitor, reader: SessionReader, is_paced: bool) -> Iterator[Step]:
        """After a failed write, the results of a session's last inputs open the next one. Neither lot is compared.

        Unless it `is_paced` as the daemon was, the models do everything at once.
        """
        unmatched: list[Result] | None = None
        for _, record in reader.records():
            if not is_paced and monitor.allowance is not None:
                catching_up = ModelProgress(record.time_ns, done=0, allowance=None)
                yield catching_up, monitor.feed(catching_up)
            if isinstance(record, ModelProgress) and not is_paced:
                continue
            if not isinstance(record, Result):
                results = monitor.feed(record)
                if unmatched is not None or results or not isinstance(record, ModelProgress):
                    unmatched = [] if unmatched is None else unmatched
                    unmatched += results
                yield record, results
            elif unmatched is not None:
                _digest(self._recorded, [record])
                _digest(self._replayed, unmatched)
                unmatched.clear()
        if self._changed:
            _digest(self._replayed, unmatched or [])

    def _config_for(self, reader: SessionReader) -> Config:
        """A changed config need not repeat the devices. Those that it has replace the recorded ones."""
        if not self._changed:
            return reader.config
        recorded = reader.config_or(self._changed).devices
        return self._changed.model_copy(update={"devices": {**recorded, **self._changed.devices}})

    def _starting_state(self, reader: SessionReader) -> dict | None:
        try:
            return reader.header.monitor
        except UnreadableSessionError as error:
            log.warning("%s; the monitor starts from nothing", error)
            return None


def _has_same_jobs(config: Config, recorded: Config) -> bool:
    """Whether the models have the same work under both, so that the daemon's recorded steps through it still fit."""
    return config.parameters == recorded.parameters and config.cuts == recorded.cuts


def _digest(digest: hashlib.blake2b, results: Sequence[Result]) -> None:
    """Each as it would be read back, when a 0 has become 0.0."""
    for result in results:
        if isinstance(result, Assessment | TrialResult | Downtime | Alert):
            digest.update(record_codec.encode(record_codec.decode(*record_codec.encode(result)))[2])


class TableReplay:
    """Each row is a part. Rows are a second apart, from `start_ns`."""

    as_recorded = None

    def __init__(self, table: Table, config: Config, start_ns: int = 0) -> None:
        self._table, self._start_ns = table, start_ns
        self.monitor: Monitor | None = None
        config = config.for_table()
        sources = {name: source for name, source in config.sources().items() if source.formula and not source.channels}
        found: dict[str, ParameterSettings] = {}
        for name, source in sources.items():
            if all(table.find(each) is not None for each in source.columns) and found.keys() >= set(source.parameters):
                found[name] = config.parameters[name]
        if not any(settings.is_judged for settings in found.values()):
            for source in sources.values():
                for column in source.columns:
                    table.index(column)
            raise InputError("the config needs a parameter that reads a column, as [parameters.diameter] with a limit")
        columns = (column for name in found for column in (*sources[name].columns, *found[name].context_columns))
        self.places = {column: table.index(column) for column in columns}
        for name in config.parameters:
            if name not in found:
                log.warning("%s has nothing for the parameter %s, which is left out", table.source, name)
            elif found[name].is_joined and not (found[name].reset_on or found[name].usage):
                log.warning(
                    "a table has no machine to tell the edges of %s apart: it is one run unless a column is named", name
                )
        self.config = config.model_copy(update={"parameters": found})

    def standing(self) -> list[Result]:
        return []

    def __iter__(self) -> Iterator[Step]:
        monitor = self.monitor = Monitor(self.config, timed=False)
        source, columns = self._table.source, self._table.columns
        for count, row in enumerate(self._table.rows):
            line, cells = row
            time_ns = self._start_ns + count * 1_000_000_000
            if len(cells) > len(columns):
                record = Unreadable(time_ns, source, line, ",".join(cells), too_many_cells(cells, columns))
            else:
                fields = {name: row.cell(at) for name, at in self.places.items()}
                record = Part(time_ns, source, line, fields)
            yield record, monitor.feed(record)


Replay = SessionReplay | TableReplay


def play(replay: Replay, speed: float | None = None) -> Iterator[list[Record]]:
    """Inputs and results in batches, each when it is due at `speed` times real time. A batch may be empty."""
    batch: list[Record] = []
    origin: tuple[float, int] | None = None
    for record, results in replay:
        if origin is None or isinstance(record, Started | ClockStep):  # nobody wants to sit through a night's stop
            origin = time.monotonic(), record.time_ns
        while speed and (early_s := origin[0] + (record.time_ns - origin[1]) / 1e9 / speed - time.monotonic()) > 0:
            yield batch
            batch = []
            time.sleep(min(early_s, _LONGEST_SLEEP_S))
        batch += [record, *results]
        if len(batch) >= _BATCH_RECORDS:
            yield batch
            batch = []
    yield batch

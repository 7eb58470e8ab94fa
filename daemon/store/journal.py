"""The folder of sessions: the one being written, rotation, the disk cap, and reading on from a place."""

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from ...protocols.records import Record, Samples
from ..config import Config
from .database import Place
from .reader import SessionReader, UnreadableSessionError
from .session import Header, SessionWriter, delete_session, find_sessions, size_of

MB = 1_000_000

_PRUNED = "pruned-"

log = logging.getLogger(__name__)


def sessions_folder(data_dir: Path) -> Path:
    return data_dir / "sessions"


def last_pruned(data_dir: Path) -> int:
    """The newest session that was deleted to stay under the cap, or 0. It is in the name of an empty file."""
    numbers = (marker.name.removeprefix(_PRUNED) for marker in data_dir.glob(f"{_PRUNED}*"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def _mark_pruned(data_dir: Path, session: int) -> None:
    with contextlib.suppress(OSError):  # without the mark, the session only seems to have been deleted by hand
        earlier = last_pruned(data_dir)
        if session > earlier:
            (data_dir / f"{_PRUNED}{session}").touch()
            (data_dir / f"{_PRUNED}{earlier}").unlink(missing_ok=True)


@dataclass
class Batch:
    """Records of one session, with the config under which they were taken. Or none, past `deleted` sessions."""

    end: Place
    config: Config
    records: list[Record] = field(default_factory=list)
    deleted: range = range(0)


class Journal:
    """One thread writes. Others may read `end` and call `read`."""

    def __init__(self, config: Config, number: int, time_ns: int, monitor: dict[str, Any]) -> None:
        self._config, self._folder = config, sessions_folder(config.cell.data_dir)
        self._session_bytes = MB * min(config.journal.session_mb, config.journal.max_disk_mb / 4)
        self._configs: dict[int, Config] = {}
        self._begin(number, time_ns, monitor)

    @property
    def end(self) -> Place:
        return self._writer.end

    @property
    def path(self) -> Path:
        return self._writer.path

    @property
    def is_empty(self) -> bool:
        return self.end.seq == 1

    def commit(self, records: Sequence[Record]) -> None:
        self._writer.commit(records)

    def rotation_is_due(self) -> bool:
        if not self.path.exists():
            return True  # somebody has deleted it, and SQLite would go on writing to nothing
        is_old = time.monotonic() - self._began_s >= 3600 * self._config.journal.session_hours
        return not self.is_empty and (is_old or self._writer.size - self._header_size >= self._session_bytes)

    def rotate(self, time_ns: int, monitor: dict[str, Any]) -> None:
        """If the next session cannot be made, the present one stays open."""
        old = self._writer
        self._begin(old.end.session + 1, time_ns, monitor)
        old.close()

    def delete_over_cap(self) -> Iterator[tuple[int, Path]]:
        """Deletes the oldest sessions, whole, until the present one can grow to its full size under the cap.

        Each is named first, and deleted when the next is asked for, so the caller can hold it back.
        """
        room = MB * self._config.journal.max_disk_mb - self._session_bytes
        closed = {number: path for number, path in find_sessions(self._folder).items() if number < self.end.session}
        used = sum(map(size_of, closed.values()))
        for number, path in closed.items():
            if used <= room:
                break
            used -= size_of(path)
            yield number, path
            _mark_pruned(self._config.cell.data_dir, number)
            delete_session(path)

    def close(self) -> None:
        self._writer.close()

    def read(
        self, after: Place, channels: Callable[[Config], Collection[str]], most: int, until: Place | None = None
    ) -> Batch:
        """What follows `after`: up to `until` if given, and otherwise about `most` samples and other records."""
        writer = self._writer
        if after.session == (end := writer.end).session:
            path, next_place = writer.path, end
        else:
            sessions = find_sessions(self._folder)
            path = sessions.get(after.session)
            next_place = Place(min((n for n in sessions if after.session < n <= end.session), default=end.session), 0)
        if path is None:
            return Batch(next_place, self._config, deleted=range(after.session, next_place.session))
        batch = Batch(until or next_place, self._config)
        try:
            with SessionReader(path) as reader:
                batch.config = self._config_of(after.session, reader)
                last = batch.end.seq if batch.end.session == after.session else None
                for seq, record in reader.records(after.seq, last, channels(batch.config)):
                    batch.records.append(record)
                    most -= len(record.codes) if isinstance(record, Samples) else 1
                    if most <= 0 and not until:
                        batch.end = Place(after.session, seq)
                        break
        except UnreadableSessionError as error:
            log.warning("%s; it is not forwarded", error)
            batch.deleted = range(after.session, after.session + 1)
        return batch

    def _config_of(self, number: int, reader: SessionReader) -> Config:
        if number not in (configs := self._configs):
            self._configs = configs = {**dict(list(configs.items())[-3:]), number: reader.config_or(self._config)}
        return configs[number]

    def _begin(self, number: int, time_ns: int, monitor: dict[str, Any]) -> None:
        config = self._config.model_dump(mode="json", exclude_none=True)
        header = Header(
            number=number, time_ns=time_ns, version=metadata.version("dopusk"), config=config, monitor=monitor
        )
        self._writer = SessionWriter.create(self._folder, header)
        self._began_s, self._header_size = time.monotonic(), self._writer.size

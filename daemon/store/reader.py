"""Reading a session, while it is being written or after it was damaged."""

import contextlib
import logging
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from ...core.errors import InputError, OperationError
from ...core.records import Record, Samples
from ...protocols import record_codec
from ..config.model import Config
from .database import READ_ERRORS, files_of, is_damage
from .session import FORMAT, HEADER_KIND, TOTALS, Header, Totals, checksum

LAST_SEQ = 2**62
"""In place of a record's number: the end of a session, wherever that is."""

_MOST_PROBES = 10_000
_PROBES_BEFORE_DOUBLING = 500
"""Past a bad page, rows are asked for one by one. The step doubles now and then, to get past damage of any size."""

_SAMPLES_PER_RECORD = 8
"""Any other record makes a line for InfluxDB about as long as so many samples do."""

_SELECT = "SELECT seq, kind, channel, crc, body FROM records WHERE "

log = logging.getLogger(__name__)


class UnreadableSessionError(InputError):
    """A session's file is missing, is of another kind or of a later release, or has lost its header."""


@dataclass
class Selection:
    """Records from a part of a session, which ends with record `last_seq`."""

    last_seq: int
    records: list[Record] = field(default_factory=list)
    damaged_after: int | None = None
    """If a record that may have been wanted cannot be read, the last one before it that is known to be intact."""


class SessionReader:
    """An open session. It gives every record that is intact, and warns on closing if something was not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged = False
        if not path.is_file():
            raise UnreadableSessionError(f"{path}: there is no such session")
        try:
            try:
                self._db = _open(path, "mode=ro")
            except sqlite3.OperationalError:
                if files_of(path)[1].exists():
                    raise
                self._db = _open(path, "immutable=1")  # a log cannot be set up in a folder that is read-only
        except InputError as error:
            raise UnreadableSessionError(error) from None
        except (sqlite3.Error, UnicodeError) as error:
            if not is_damage(error):
                raise OperationError(f"{path} cannot be read: {error}") from None
            raise UnreadableSessionError(f"{path}: this cannot be read as a session: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()
        if self.damaged:
            log.warning("%s is damaged; what is intact in it was read", self.path)

    @cached_property
    def header(self) -> Header:
        for _, kind, _, body in self._intact(0, 1):
            if kind == HEADER_KIND:
                return Header.model_validate_json(body)
        raise UnreadableSessionError(
            f"{self.path}: the header is damaged, and with it the recorded config; name one with -c"
        )

    @cached_property
    def config(self) -> Config:
        return Config.model_validate(self.header.config, context={"recorded": True})

    def config_or(self, fallback: Config | None) -> Config:
        """The recorded config, or `fallback` if the header is damaged."""
        try:
            return self.config
        except UnreadableSessionError:
            if fallback is None:
                raise
            return fallback

    def totals(self) -> Totals:
        with contextlib.suppress(sqlite3.Error, ValidationError, TypeError):
            return TOTALS.decode(self._db.execute("SELECT body FROM totals").fetchone()[0])
        return Totals().plus(record for _, record in self.records())

    def last_seq(self) -> int:
        """The number of the last record, or 0 if that cannot be read."""
        with contextlib.suppress(*READ_ERRORS):
            return self._db.execute("SELECT coalesce(max(seq), 0) FROM records").fetchone()[0]
        return 0

    def records(
        self, after: int = 0, until: int | None = None, channels: Collection[str] | None = None
    ) -> Iterator[tuple[int, Record]]:
        """Records with their numbers. With `channels`, the samples of all others are passed over unread."""
        names = [] if channels is None else ["", *channels]
        condition = f"channel IN ({_marks(names)})" if names else ""
        for seq, kind, channel, body in self._intact(after, until or LAST_SEQ, condition, names):
            record = self._decoded(kind, channel, body)
            if record:
                yield seq, record

    def select(
        self, after: int, until: int, kinds: Collection[str], channels: Collection[str], most_samples: float
    ) -> Selection:
        """The records of some kinds, with the samples of only some channels, and whether any may have been lost.

        SQLite passes over the kinds that are known and unwanted, so a row whose kind is damaged still comes and fails
        its checksum. A damaged channel may well spell another one, so channels are told apart only after that check.
        """
        unwanted = [kind for kind in record_codec.KINDS.values() if kind not in kinds]
        if not channels:  # the header matters only for calibrating samples
            unwanted += [record_codec.KINDS[Samples], HEADER_KIND]
        condition = f"coalesce(kind, '') NOT IN ({_marks(unwanted)})"
        selection = Selection(until)
        was_damaged = self.damaged
        self.damaged = False
        last_intact = after
        for seq, kind, channel, body in self._intact(after, until, condition, unwanted):
            record = self._decoded(kind, channel, body) if not channel or channel in channels else None
            if not self.damaged:
                last_intact = seq
            if record:
                selection.records.append(record)
                most_samples -= len(record.codes) if isinstance(record, Samples) else _SAMPLES_PER_RECORD
            if most_samples <= 0:
                selection.last_seq = seq
                break
        if not self._has_every_row(after, selection.last_seq):
            self.damaged = True
            if not self._has_every_row(after, last_intact):
                last_intact = after
        if self.damaged:
            selection.damaged_after = last_intact
        self.damaged |= was_damaged
        return selection

    def _has_every_row(self, after: int, until: int) -> bool:
        try:
            query = "SELECT count(*) FROM records WHERE seq > ? AND seq <= ?"
            return self._db.execute(query, [after, until]).fetchone()[0] == until - after
        except (sqlite3.DatabaseError, UnicodeError, MemoryError) as error:
            self._note_damage(error)
            return False

    def _decoded(self, kind: str, channel: str, body: bytes) -> Record | None:
        try:
            return None if kind == HEADER_KIND else record_codec.decode(kind, channel, body)
        except InputError:
            self.damaged = True
            return None

    def _note_damage(self, error: Exception) -> None:
        if not is_damage(error):
            raise OperationError(f"{self.path} cannot be read: {error}") from None
        self.damaged = True

    def _intact(
        self, after: int, until: int, condition: str = "", names: Sequence[str] = ()
    ) -> Iterator[tuple[int, str, str, bytes]]:
        """The intact rows after record `after`, up to `until`, each as its number, kind, channel and body.

        It scans until SQLite meets a bad page, then asks for single rows, in growing steps, until it is past that.
        `condition` is SQL that a row must meet, with a mark for each of the `names`.
        """
        wanted = f" AND seq <= ? AND {condition}" if condition else " AND seq <= ?"
        probes = 0
        is_probing = False
        while probes < _MOST_PROBES and after <= until:
            try:
                query = _SELECT + ("seq = ?" if is_probing else "seq > ?") + wanted
                for seq, kind, channel, crc, body in self._db.execute(query, [after, until, *names]):
                    is_intact = _is_intact(seq, kind, channel, crc, body) and (is_probing or seq > after)
                    has_skipped_rows = not names and seq != after + 1
                    if has_skipped_rows or not is_intact:
                        self.damaged = True
                    if is_intact:
                        after = seq
                        probes = 0
                        yield seq, kind.decode(), channel.decode(), body
                if not is_probing:
                    return
            except (sqlite3.DatabaseError, UnicodeError, MemoryError) as error:
                self._note_damage(error)
            is_probing = not is_probing  # each probe is followed by a scan from there
            if is_probing:
                after += 2 ** (probes // _PROBES_BEFORE_DOUBLING)
                probes += 1


def _marks(values: Collection[object]) -> str:
    return ",".join("?" * len(values))


def _open(path: Path, mode: str) -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)
    try:
        db.text_factory = bytes
        db.execute("PRAGMA writable_schema = ON")  # without it, SQLite refuses the whole of a file that was cut short
        FORMAT.check(db, path)
    except BaseException:
        db.close()
        raise
    return db


def _is_intact(seq: int, kind: Any, channel: Any, crc: Any, body: Any) -> bool:
    return type(kind) is type(channel) is type(body) is bytes and crc == checksum(seq, kind, channel, body)

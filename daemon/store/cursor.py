"""How far a server has accepted the journal."""

import contextlib
import logging
import threading
import zlib
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from ...core.errors import InputError, OperationError
from ...core.files import replace_file
from ..config.model import Config
from ..config.outputs import SERVERS
from .database import READ_ERRORS, Place, open_read_only, version_of
from .journal import last_pruned, mark_pruned, sessions_folder
from .reader import SessionReader
from .session import find_sessions

_MOST_VANISHED_SESSIONS = 1000
"""A cursor may outlive the newest sessions and the history. One that is further ahead is of another journal."""

log = logging.getLogger(__name__)


class _Saved(BaseModel):
    """The file's content. Format 1 has only `version`, `delivered` and `sending`."""

    model_config = ConfigDict(extra="forbid", strict=True)  # so that a damaged "crc" does not pass for none

    version: int = 1
    delivered: Place
    sending: Place | None = None
    sending_next: tuple[Place, ...] = ()
    ends: dict[int, int] = {}
    is_finished: bool = False
    reported: tuple[tuple[int, int], ...] = ()
    rejected: dict[str, str] = {}
    crc: int | None = None

    def checksum(self) -> int:
        return zlib.crc32(self.model_dump_json(exclude={"crc"}, exclude_unset=True).encode())


class Cursor:
    """A server's place in the journal, kept in a file. If that is lost or damaged, it begins at `first_session`."""

    delivered: Place
    """The server has judged everything up to here."""
    in_flight: tuple[Place, ...]
    """The ends of the batches that are on their way, so that after a crash the same batches are made again."""
    ends: Mapping[int, int]
    """The last record that each undelivered session is known to have had. One that ends sooner has lost its tail."""
    is_finished: bool
    """The daemon has stopped, and the server had everything."""
    reported: tuple[tuple[int, int], ...]
    """The first and the last session of each gap in the journal that an alert has told of."""
    rejected: Mapping[str, str]
    """What the server rejects at present, with its reason."""

    def __init__(self, data_dir: Path, name: str, first_session: int = 0) -> None:
        self.path = _path_of(data_dir, name)
        self._first = Place(first_session, 0)
        self._failing = False
        self._lock = threading.Lock()  # the save at a stop may meet one that is still under way in a thread
        saved = self._load()
        self.is_verified = saved.crc is not None
        self.delivered = saved.delivered
        self.in_flight = (saved.sending, *saved.sending_next) if saved.sending else ()
        self.ends = saved.ends
        self.is_finished = saved.is_finished
        self.reported = saved.reported
        self.rejected = saved.rejected

    @property
    def sending(self) -> Place | None:
        """The end of the oldest batch that is on its way."""
        return next(iter(self.in_flight), None)

    def advance(self, place: Place) -> None:
        self.delivered = place
        self.in_flight = tuple(end for end in self.in_flight if end > place)
        self.reported = tuple(gap for gap in self.reported if gap[1] >= place.session)

    def note_ends(self, *places: Place) -> None:
        """Remembers that the journal has reached these places."""
        ends = dict(self.ends)
        for session, seq in places:
            ends[session] = max(seq, ends.get(session, 0))
        self.ends = {session: seq for session, seq in ends.items() if session >= self.delivered.session}

    def rewind(self) -> None:
        self.delivered = self._first
        self.in_flight = ()
        self.ends = {}
        self.is_finished = False

    def save(self) -> None:
        """Delivery goes on when the disk is full. A restart would then only send some things twice."""
        try:
            with self._lock:
                replace_file(self.path, self._content())
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s cannot be written: %s", self.path, error.strerror)
            self._failing = True

    def _content(self) -> bytes:
        in_flight = self.in_flight  # read first, since another thread may advance the cursor meanwhile
        delivered = self.delivered
        sending, *sending_next = [end for end in in_flight if end > delivered] or [None]
        saved = _Saved(
            version=1,
            delivered=delivered,
            sending=sending,
            sending_next=tuple(filter(None, sending_next)),
            ends=dict(self.ends),
            is_finished=self.is_finished,
            reported=self.reported,
            rejected=dict(self.rejected),
        )
        saved.crc = saved.checksum()
        return saved.model_dump_json().encode()

    def _load(self) -> _Saved:
        try:
            saved = _Saved.model_validate_json(self.path.read_bytes())
            is_of_format_1 = saved.version == 1 and saved.model_fields_set <= {"version", "delivered", "sending"}
            if is_of_format_1 or saved.crc == saved.checksum():
                return saved
        except FileNotFoundError:
            return _Saved(delivered=self._first)
        except (OSError, ValueError):
            pass
        log.warning("%s cannot be read or is damaged, so the journal is sent again from its beginning", self.path)
        return _Saved(delivered=self._first)


def open_cursors(config: Config, recorded: Place) -> tuple[dict[str, Cursor], int]:
    """The cursor of each server in the config, checked against the journal, and the number of the next session.

    `recorded` is the furthest place that recovery has found, in the sessions or in the history.
    """
    data_dir = config.cell.data_dir
    sessions = find_sessions(sessions_folder(data_dir))
    _mark_what_format_1_has_pruned(data_dir, sessions)
    first = min([last_pruned(data_dir) + 1, *sessions])
    newest = max([recorded.session, first - 1, *sessions])
    last_used = newest
    cursors = {}
    for name in SERVERS:
        has_file = _path_of(data_dir, name).exists()
        if not has_file and name not in config.servers:
            continue
        if not has_file and sessions:
            log.warning("[%s] has no cursor, so the journal is sent from its beginning", name)
        cursor = Cursor(data_dir, name, first)
        cursors[name] = cursor
        session, seq = cursor.delivered
        reached = max([session if seq else session - 1, *cursor.ends])
        is_witness = cursor.is_verified and reached <= newest + _MOST_VANISHED_SESSIONS
        if is_witness:
            last_used = max(last_used, reached)
        if is_witness and (session <= newest or not sessions):
            _pass_finished_session(cursor, sessions, cursor.is_finished)
        elif _is_plausible(cursor, sessions, newest):
            _pass_finished_session(cursor, sessions, cursor.delivered == recorded)
        else:
            log.warning("%s does not fit the journal, which is sent again from its beginning", cursor.path)
            cursor.rewind()
        cursor.note_ends(recorded)
        cursor.save()  # now, since a cursor that is ahead would seem to fit once more sessions have been made
    return {name: cursors[name] for name in config.servers}, last_used + 1


def _mark_what_format_1_has_pruned(data_dir: Path, sessions: Mapping[int, Path]) -> None:
    """That format left no mark. The sessions before the oldest count as pruned if no server was still to get them."""
    if not sessions or not _is_of_format_1(sessions[max(sessions)]):
        return
    names = [name for name in SERVERS if _path_of(data_dir, name).exists()]
    delivered = [Cursor(data_dir, name).delivered.session for name in names]
    mark_pruned(data_dir, min([*sessions, *delivered]) - 1)


def _is_of_format_1(path: Path) -> bool:
    with contextlib.suppress(*READ_ERRORS), contextlib.closing(open_read_only(path)) as db:
        return version_of(db) == 1
    return False


def _path_of(data_dir: Path, name: str) -> Path:
    return data_dir / f"cursor-{name}.json"


def _is_plausible(cursor: Cursor, sessions: Mapping[int, Path], newest: int) -> bool:
    """Whether its places are in order, and each is one that the journal has had or is about to begin with."""
    places = [cursor.delivered, *cursor.in_flight]
    if places != sorted(places) or max(cursor.ends, default=0) > newest:
        return False
    for session, seq in places:
        if not Place(1, 0) <= (session, seq) <= Place(newest + 1, 0) or seq < 0:
            return False
        if session in sessions and seq > _last_seq(sessions[session]):
            return False
    return True


def _pass_finished_session(cursor: Cursor, sessions: Mapping[int, Path], is_finished: bool) -> None:
    """Moves on from a session that was delivered to its end, so that it is not missed if it has been deleted."""
    session, seq = cursor.delivered
    has_more = session in sessions and _last_seq(sessions[session]) > seq
    if is_finished and not has_more:
        cursor.advance(Place(session + 1, 0))
    cursor.is_finished = False


def _last_seq(path: Path) -> int:
    with contextlib.suppress(InputError, OperationError), SessionReader(path) as reader:
        return reader.last_seq()
    return 0

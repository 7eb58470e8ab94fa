"""What all forwarders share: a cursor that follows the journal, retries, and alerts about the server."""

import asyncio
import contextlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NoReturn, TypeVar

from ...core.errors import OperationError
from ...core.records import Record
from ...core.tasks import running
from ...core.translation import Text, _, joined, pgettext
from ...protocols.record_names import KINDS
from ..config.outputs import OutputSettings
from ..control.protocol import Answer
from ..ingest.health import InputHealth
from ..status.cell import Status
from ..store.cursor import Cursor
from ..store.database import READ_ERRORS, Place
from ..store.history.rows import ALWAYS_KEPT
from ..store.history.salvage import count_salvage, history_edition, history_has_reached, salvage
from ..store.journal import Batch, Journal, Wanted
from ..store.losses import DATA_DROPPED, Loss
from .server_alerts import Report, ServerAlerts

SERVER_FAILING = "server_failing"

_FIRST_PAUSE_S = 0.5
"""The pause after a first failure. It doubles with each further one, up to the forwarder's `longest_pause_s`."""

_REVIEW_EVERY_S = 0.5
"""How often the alerts about the server are brought up to date, and deleted sessions are looked for."""

_POLL_S = 0.02
"""The step of the short waits for something that sets no event."""

_HISTORY_PATIENCE_S = 3
"""How long to wait for the history. It is saved straight after a session is closed, unless its disk fails."""

SettingsT = TypeVar("SettingsT", bound=OutputSettings)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputContext:
    """What a forwarder is given besides its settings."""

    name: str
    """The output's section in the config. It also names its cursor, and is the subject of its alerts."""
    journal: Journal
    cursor: Cursor
    status: Status
    report: Report | None
    """Records a condition of the server. In a replay it is None, and there are only log lines."""
    answer: Answer | None
    """Answers a request that comes through the server. In a replay it is None."""
    mqtt_parts: InputHealth | None
    """The health of the input that takes parts from the MQTT broker, if there is one."""


class Forwarder(ABC, Generic[SettingsT]):
    """Sends the journal to one server. Most outputs need only its subclass `SimpleForwarder`.

    One that keeps a connection or has several batches in flight implements `_deliver`. That reads with `_read`, sends
    within `_awaiting_answer`, counts `_answers`, and then calls `_advance` and `_note_recovery`.
    """

    settings_type: ClassVar[type[OutputSettings]]
    """The model of the output's section in the config."""
    record_types: ClassVar[Collection[type[Record]]]
    """The kinds of record that the server gets."""
    longest_pause_s: ClassVar[float] = 15
    """The longest pause between attempts. It trades the load on a failing server against the delay once it is back."""

    def __init__(self, settings: SettingsT, context: OutputContext) -> None:
        self.name = context.name
        self.settings = settings
        self.status = context.status
        self.delivery = context.status.deliveries[context.name]
        self.kinds = frozenset(KINDS[record_type] for record_type in self.record_types)
        self._journal = context.journal
        self._cursor = context.cursor
        self._data_dir = context.status.config.cell.data_dir
        self._alerts = ServerAlerts(context.name, context.status, context.report)

        self._news = asyncio.Event()  # there may be more to send
        self._hurry = asyncio.Event()  # the daemon is about to stop

        self._answers = 0  # how often the server has answered since the start
        self._pause_s = _FIRST_PAUSE_S
        self._failing_since_s: float | None = None
        self._waiting_since_s: list[float] = []  # for each request that has no answer yet

        self._reporting_loss = asyncio.Lock()
        self._salvaged_sessions = range(0)
        self._damaged_session: int | None = None  # the last one whose damage was reported

    @property
    def title(self) -> Text:
        """The server as the recipient in a sentence, such as "Delivery to … has resumed"."""
        return pgettext("recipient", "[{name}]", name=self.name)

    async def run(self) -> None:
        """Delivers until it is cancelled."""
        try:
            with self.status.listening(self._on_records):
                await self._save_cursor()
                async with running([self._keep_reviewing(), self._keep_looking_for_gaps()]):
                    await self._keep_delivering()
        finally:
            self._cursor.note_ends(*self._journal.ends)
            self._cursor.is_finished = self._is_at_end()
            self._cursor.save()

    async def drain(self, patience_s: float) -> bool:
        """Waits until the server has everything, or until `patience_s` pass with no progress. It says if it has."""
        self._hurry.set()
        self._news.set()
        last_progress = None
        deadline_s = 0.0
        while not self._is_done():
            progress = (self._cursor.delivered, self._answers)
            if progress != last_progress:
                last_progress = progress
                deadline_s = time.monotonic() + patience_s
            if time.monotonic() >= deadline_s:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    @abstractmethod
    async def _deliver(self) -> None:
        """Connects and follows the journal, until something goes wrong. It is then called again after a pause."""

    def _describe_salvage(self, counts: Mapping[str, int]) -> Text:
        """Says what the server gets from the history in place of a lost session, given the counts by kind."""
        return _(
            "It gets what the history holds (records: {records}). The rest cannot be recovered.",
            records=sum(counts.values()),
        )

    def _on_records(self, records: Sequence[Record]) -> None:
        """Hears of each commit."""
        self._news.set()

    def _is_done(self) -> bool:
        """Whether the server has all that it is to get."""
        return self._is_at_end()

    async def _keep_delivering(self) -> NoReturn:
        while True:
            try:
                await self._deliver()
            except Exception as error:  # a fault here must not stop the recording
                problem = str(error) or type(error).__name__
                if not isinstance(error, OperationError) and problem != self.delivery.problem:
                    log.exception("[%s] failed", self.name)
                await self._back_off(problem)

    # The journal and the cursor

    def _is_at_end(self) -> bool:
        return self._cursor.delivered == self._journal.end

    async def _read(self, after: Place, wanted: Wanted, until: Place | None = None) -> Batch:
        """Reads the batch that follows a place, up to `until` if that is given."""
        self._cursor.note_ends(*self._journal.ends)
        known_end = self._cursor.ends.get(after.session, 0)
        return await asyncio.to_thread(self._journal.read, after, wanted, until, known_end)

    async def _advance(self, place: Place, has_sent: bool) -> None:
        """Moves the cursor.

        Passing records that were not for the server is not worth a write to the disk, but leaving a session is.
        """
        has_left_session = place.session != self._cursor.delivered.session
        self._cursor.advance(place)
        if has_sent or has_left_session:
            await self._save_cursor()

    async def _save_cursor(self) -> None:
        self._cursor.note_ends(*self._journal.ends)
        await asyncio.to_thread(self._cursor.save)

    async def _wait_for_news(self) -> None:
        """Waits until there may be more to send. The caller clears `_news` before it looks at the journal."""
        self.delivery.caught_up = self._is_at_end()
        await self._news.wait()

    # Lost sessions

    async def _salvage(self, loss: Loss) -> AsyncIterator[list[Record]]:
        """Reports the loss, and yields what the history holds of those sessions, unless that has been sent."""
        await self._report_loss(loss)
        if loss.sessions == self._salvaged_sessions:
            return
        edition = await self._settled_history()
        while True:
            pages = salvage(self._data_dir, loss.sessions, self.kinds)
            while (records := await asyncio.to_thread(next, pages, None)) is not None:
                yield records
            edition_read = edition
            edition = await self._settled_history()
            if edition == edition_read:  # otherwise it was found damaged meanwhile, and has been rebuilt
                break
        if loss.sessions[-1] < self._journal.end.session:  # of the present one, the history will hold more
            self._salvaged_sessions = loss.sessions

    async def _report_loss(self, loss: Loss) -> None:
        """Raises `data_dropped`, once for each loss, and returns when the alert is recorded."""
        first = loss.sessions[0]
        last = loss.sessions[-1]
        async with self._reporting_loss:
            if self._is_reported(loss):
                return
            await self._wait_for_history(last)
            counts = await self._count_salvage(loss)
            if counts is None:
                salvaged = _("The history cannot be read either, so nothing of it can be recovered.")
            elif loss.cause == "pruned" and self._is_pruning_covered():
                log.info("[%s] gets what the history holds of sessions %d to %d", self.name, first, last)
                return
            else:
                salvaged = self._describe_salvage(counts)
            await self._alerts.report_loss(joined(" ", [loss.words(self.title), salvaged]))
            if loss.cause == "damaged":
                self._damaged_session = first
            else:
                self._cursor.reported += ((first, last),)
                await self._save_cursor()

    def _is_pruning_covered(self) -> bool:
        """Whether a session that was deleted to stay under the cap needs no alert here, as the history has all."""
        return all(issubclass(record_type, ALWAYS_KEPT) for record_type in self.record_types)

    async def _count_salvage(self, loss: Loss) -> Mapping[str, int] | None:
        """What the history holds of the lost sessions, counted in one that was not replaced meanwhile."""
        edition = await self._settled_history()
        while True:
            counts = await asyncio.to_thread(count_salvage, self._data_dir, loss.sessions, self.kinds)
            edition_read = edition
            edition = await self._settled_history()
            if edition == edition_read:
                return counts

    async def _settled_history(self) -> int | None:
        """Waits while the history is being rebuilt, and gives its edition. None if it stays unreadable."""
        deadline_s = time.monotonic() + _HISTORY_PATIENCE_S
        while True:
            try:
                edition = await asyncio.to_thread(history_edition, self._data_dir)
            except READ_ERRORS:
                if time.monotonic() >= deadline_s:
                    return None
            else:
                if edition is not None:
                    return edition
            await asyncio.sleep(_POLL_S)

    def _is_reported(self, loss: Loss) -> bool:
        first = loss.sessions[0]
        last = loss.sessions[-1]
        if any(start <= first and last <= end for start, end in self._cursor.reported):
            return True
        # An alert that nobody has acknowledged may say that this session is damaged from an earlier record on.
        alert = self._alerts.find(DATA_DROPPED)
        is_further_damage = loss.cause == "damaged" and first == self._damaged_session
        return is_further_damage and alert is not None and alert.state == "raised"

    async def _wait_for_history(self, session: int) -> None:
        """Waits briefly until the history, which trails the journal, holds the end of a session that was closed."""
        closed_ends = {end.session: end for end in self._journal.ends[:-1]}
        if session not in closed_ends:
            return
        deadline_s = time.monotonic() + _HISTORY_PATIENCE_S
        while time.monotonic() < deadline_s:
            if await asyncio.to_thread(history_has_reached, self._data_dir, closed_ends[session]):
                return
            await asyncio.sleep(_POLL_S)

    async def _keep_looking_for_gaps(self) -> NoReturn:
        """Reports a deleted session even while the server is away, when a copy of it may still be found."""
        while True:
            await asyncio.sleep(_REVIEW_EVERY_S)
            if self._cursor.delivered.session == self._journal.end.session:
                continue
            with contextlib.suppress(OSError):  # delivery meets the same fault, and reports it
                for loss in await asyncio.to_thread(self._journal.gaps, self._cursor.delivered):
                    if loss.cause == "deleted" and self._cursor.delivered.session < loss.sessions.stop:
                        await self._report_loss(loss)

    # The server's health

    @contextlib.contextmanager
    def _awaiting_answer(self) -> Iterator[None]:
        """Counts the time spent in the block as the server's failing, should it last or end in an error."""
        began_s = time.monotonic()
        self._waiting_since_s.append(began_s)
        try:
            yield
        except Exception:
            self._note_failing_since(began_s)
            raise
        finally:
            self._waiting_since_s.remove(began_s)

    def _note_failing_since(self, began_s: float) -> None:
        """Notes when a spell of failures began, unless one is already under way."""
        if self._failing_since_s is None:
            self._failing_since_s = began_s

    def _note_failure(self, problem: str) -> None:
        """Shows a problem in the state, and logs it if it is a new one."""
        if problem != self.delivery.problem:
            log.warning("[%s] %s; everything is kept and will be sent later", self.name, problem)
        self.delivery.problem = problem
        self.delivery.caught_up = False
        self._note_failing_since(time.monotonic())

    def _note_recovery(self) -> None:
        """Notes that the server works."""
        if self.delivery.problem:
            log.info("[%s] is delivering again", self.name)
        self.delivery.problem = None
        self._failing_since_s = None
        self._pause_s = _FIRST_PAUSE_S

    async def _back_off(self, problem: str, at_least_s: float = 0) -> None:
        """Notes a failure, and pauses for longer than after the last."""
        self._note_failure(problem)
        pause_s = max(self._pause_s, at_least_s)
        self._pause_s = min(2 * self._pause_s, self.longest_pause_s)
        await self._pause(pause_s)

    async def _pause(self, seconds: float) -> None:
        """Sleeps. The pause that is under way when the daemon is about to stop is cut short, but no later one."""
        if self._hurry.is_set():
            await asyncio.sleep(seconds)
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._hurry.wait()

    async def _keep_reviewing(self) -> NoReturn:
        """Keeps the alerts up to date, and the cursor's file too while the server is away."""
        saved_end = self._journal.end
        while True:
            self._review_alerts()
            await asyncio.sleep(_REVIEW_EVERY_S)
            if self._is_at_end():
                continue
            self._news.set()  # a new session begins without a commit that would wake us
            is_held_up = self.delivery.problem or self._waiting_since_s
            if is_held_up and saved_end != self._journal.end:
                saved_end = self._journal.end
                await self._save_cursor()  # so that the loss of what waits would be noticed after a crash

    def _review_alerts(self) -> None:
        """Raises or clears `server_failing`, and clears a `data_dropped` that has been acknowledged."""
        self._alerts.clear_acknowledged_loss()
        if self._failing_for_s() >= self.settings.lost_after_s:
            if not self._alerts.find(SERVER_FAILING):
                self._alerts.keep_open(SERVER_FAILING, self._describe_failure())
        elif not self.delivery.problem and self._has_got_through():
            self._alerts.clear(SERVER_FAILING, _("Delivery to {server} has resumed.", server=self.title))

    def _has_got_through(self) -> bool:
        """Whether the server has answered since the start, or lacks nothing. Until then, an old alert stays open."""
        return self._answers > 0 or self.delivery.caught_up

    def _failing_for_s(self) -> float:
        """Says for how long the server has been failing, or keeping a request waiting."""
        now_s = time.monotonic()
        began_s = min(self._waiting_since_s, default=now_s)
        if self._failing_since_s is not None:
            began_s = min(began_s, self._failing_since_s)
        return now_s - began_s

    def _describe_failure(self) -> Text:
        return _(
            "Delivery to {server} has been failing for over {seconds:g} s: {problem}. "
            "Everything is kept, and will be sent when the server takes it.",
            server=self.title,
            seconds=self.settings.lost_after_s,
            problem=self.delivery.problem or "it does not answer",
        )

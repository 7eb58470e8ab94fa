"""What the forwarders share: a cursor that follows the journal, patience with a server, and alerts when it ends."""

import asyncio
import contextlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from typing import ClassVar, NoReturn

from ...core.errors import OperationError
from ...core.records import Record
from ...core.tasks import running
from ...core.translation import Text, Words, comma
from ..config.model import ServerSettings
from ..status.cell import Status
from ..store.cursor import Cursor
from ..store.database import Place
from ..store.history.salvage import count_salvage, history_has_reached, salvage
from ..store.journal import Batch, Journal, Wanted
from ..store.losses import DATA_DROPPED, Loss
from .server_alerts import Report, ServerAlerts

SERVER_FAILING = "server_failing"

_FIRST_PAUSE_S = 0.5
_REVIEW_EVERY_S = 0.5
_POLL_S = 0.02
_HISTORY_PATIENCE_S = 3  # the history is saved straight after a session is closed, unless its disk fails
_HISTORY_IS_LOST = Words(
    "The history cannot be read either, so nothing of it can be recovered.",
    "История тоже не читается, поэтому восстановить ничего нельзя.",
)

log = logging.getLogger(__name__)


class Forwarder(ABC):
    """Sends the journal to one server."""

    name: ClassVar[str]
    """The server's section in the config, and the subject of its alerts."""
    title: ClassVar[Text]
    """The server in a sentence. The Russian is in the form that follows "передача"."""
    longest_pause_s: ClassVar[float]
    kinds: ClassVar[Collection[str]]
    """The kinds of record that the server gets."""

    def __init__(
        self, settings: ServerSettings, journal: Journal, cursor: Cursor, live: Status, report: Report | None
    ) -> None:
        self.delivery = live.deliveries[self.name]
        self._lost_after_s = settings.lost_after_s
        self._journal = journal
        self._cursor = cursor
        self._live = live
        self._data_dir = live.config.cell.data_dir
        self._alerts = ServerAlerts(self.name, live, report)
        self._news = asyncio.Event()
        self._hurry = asyncio.Event()
        self._telling_of_loss = asyncio.Lock()
        self._pause_s = _FIRST_PAUSE_S
        self._answers = 0
        self._failing_since_s: float | None = None
        self._waiting_since_s: list[float] = []
        self._salvaged = range(0)
        self._damaged_session: int | None = None
        live.listeners.append(self._on_records)

    async def run(self) -> None:
        """Delivers until it is cancelled."""
        try:
            await self._save_cursor()
            async with running([self._keep_reviewing(), self._keep_looking_for_gaps()]):
                await self._keep_delivering()
        finally:
            self._cursor.note_ends(*self._journal.ends)
            self._cursor.is_finished = self._cursor.delivered == self._journal.end
            self._cursor.save()

    async def drain(self, patience_s: float) -> bool:
        """Waits until the server has everything, or until `patience_s` pass with no progress."""
        self._hurry.set()
        self._news.set()
        progress = None
        deadline_s = 0.0
        while not self._is_done():
            if progress != (self._cursor.delivered, self._answers):
                progress = self._cursor.delivered, self._answers
                deadline_s = time.monotonic() + patience_s
            if time.monotonic() >= deadline_s:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    @abstractmethod
    async def _deliver(self) -> None:
        """Connects and follows the journal, until something goes wrong."""

    @abstractmethod
    def _salvage_words(self, counts: Mapping[str, int]) -> Text:
        """What the server gets from the history in place of a session, given the counts by kind, and what it cannot."""

    def _on_records(self, records: Sequence[Record]) -> None:
        self._news.set()

    def _is_done(self) -> bool:
        return self._cursor.delivered == self._journal.end

    async def _keep_delivering(self) -> NoReturn:
        while True:
            try:
                await self._deliver()
            except Exception as error:  # a fault here must not stop the recording
                if not isinstance(error, OperationError) and str(error) != self.delivery.problem:
                    log.exception("[%s] failed", self.name)
                await self._back_off(str(error) or type(error).__name__)

    # The journal and the cursor

    async def _read(self, after: Place, wanted: Wanted, until: Place | None = None) -> Batch:
        self._cursor.note_ends(*self._journal.ends)
        known_end = self._cursor.ends.get(after.session, 0)
        return await asyncio.to_thread(self._journal.read, after, wanted, until, known_end)

    async def _advance(self, place: Place, has_sent: bool) -> None:
        """Passing records that were not for the server is not worth a write to the disk, but leaving a session is."""
        has_left_session = place.session != self._cursor.delivered.session
        self._cursor.advance(place)
        if has_sent or has_left_session:
            await self._save_cursor()

    async def _save_cursor(self) -> None:
        self._cursor.note_ends(*self._journal.ends)
        await asyncio.to_thread(self._cursor.save)

    async def _wait_for_news(self) -> None:
        self.delivery.caught_up = self._cursor.delivered == self._journal.end
        await self._news.wait()

    # Lost sessions

    async def _salvage(self, loss: Loss) -> AsyncIterator[list[Record]]:
        """Tells of the loss, and gives what the history holds of those sessions, once for each."""
        await self._tell_of(loss)
        if loss.sessions == self._salvaged:
            return
        pages = salvage(self._data_dir, loss.sessions, self.kinds)
        while (records := await asyncio.to_thread(next, pages, None)) is not None:
            yield records
        if loss.sessions[-1] < self._journal.end.session:  # of the present one, the history will hold more
            self._salvaged = loss.sessions

    async def _tell_of(self, loss: Loss) -> None:
        first = loss.sessions[0]
        last = loss.sessions[-1]
        async with self._telling_of_loss:
            if any(start <= first and last <= end for start, end in self._cursor.reported):
                return
            alert = self._alerts.open(DATA_DROPPED)
            if loss.cause == "damaged" and first == self._damaged_session and alert and alert.state == "raised":
                return  # it says that this session is damaged from an earlier record on
            await self._wait_for_history(last)
            counts = await asyncio.to_thread(count_salvage, self._data_dir, loss.sessions, self.kinds)
            if loss.cause == "pruned" and counts is not None:
                log.info("[%s] gets what the history holds of sessions %d to %d", self.name, first, last)
                return  # retention has raised an alert for a server that loses anything by it
            lost = loss.words(self.title)
            salvaged = _HISTORY_IS_LOST if counts is None else self._salvage_words(counts)
            await self._alerts.tell_of_loss(Words(f"{lost.en} {salvaged.en}", f"{lost.ru} {salvaged.ru}"))
            if loss.cause == "damaged":
                self._damaged_session = first
            else:
                self._cursor.reported += ((first, last),)
                await self._save_cursor()

    async def _wait_for_history(self, session: int) -> None:
        """The history trails the journal, so it may not yet hold the end of a session that has just been closed."""
        end = next((end for end in self._journal.ends[:-1] if end.session == session), None)
        deadline_s = time.monotonic() + _HISTORY_PATIENCE_S
        while end and time.monotonic() < deadline_s:
            if await asyncio.to_thread(history_has_reached, self._data_dir, end):
                return
            await asyncio.sleep(_POLL_S)

    async def _keep_looking_for_gaps(self) -> NoReturn:
        """A deleted session is told of even while the server is away, when a copy of it may still be found."""
        while True:
            await asyncio.sleep(_REVIEW_EVERY_S)
            if self._cursor.delivered.session == self._journal.end.session:
                continue
            with contextlib.suppress(OSError):  # delivery meets the same fault, and reports it
                for loss in await asyncio.to_thread(self._journal.gaps, self._cursor.delivered):
                    if loss.cause == "deleted" and self._cursor.delivered.session < loss.sessions.stop:
                        await self._tell_of(loss)

    # The server's health

    @contextlib.contextmanager
    def _awaiting_answer(self) -> Iterator[None]:
        """The time spent in the block counts as the server's failing, should it last or end in an error."""
        began_s = time.monotonic()
        self._waiting_since_s.append(began_s)
        try:
            yield
        except Exception:
            self._failing_since_s = self._failing_since_s or began_s
            raise
        finally:
            self._waiting_since_s.remove(began_s)

    async def _pause(self, seconds: float) -> None:
        """Cut short, once, when the daemon is about to stop."""
        if self._hurry.is_set():
            await asyncio.sleep(seconds)
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._hurry.wait()

    async def _back_off(self, problem: str, at_least_s: float = 0) -> None:
        if problem != self.delivery.problem:
            log.warning("[%s] %s; everything is kept and will be sent later", self.name, problem)
        self.delivery.problem = problem
        self.delivery.caught_up = False
        self._failing_since_s = self._failing_since_s or time.monotonic()
        pause_s = max(self._pause_s, at_least_s)
        self._pause_s = min(2 * self._pause_s, self.longest_pause_s)
        await self._pause(pause_s)

    def _recovered(self) -> None:
        if self.delivery.problem:
            log.info("[%s] is delivering again", self.name)
        self.delivery.problem = None
        self._failing_since_s = None
        self._pause_s = _FIRST_PAUSE_S

    async def _keep_reviewing(self) -> NoReturn:
        noted_end = self._journal.end
        while True:
            self._review_alerts()
            await asyncio.sleep(_REVIEW_EVERY_S)
            if self._cursor.delivered != self._journal.end:
                self._news.set()  # a new session begins without any
                if (self.delivery.problem or self._waiting_since_s) and noted_end != self._journal.end:
                    noted_end = self._journal.end
                    await self._save_cursor()  # so that the loss of what waits would be noticed after a crash

    def _review_alerts(self) -> None:
        self._alerts.clear_acknowledged_loss()
        now_s = time.monotonic()
        failing_s = now_s - min([self._failing_since_s or now_s, *self._waiting_since_s])
        if failing_s >= self._lost_after_s:
            if not self._alerts.open(SERVER_FAILING):
                self._alerts.keep_open(SERVER_FAILING, self._failing_words())
        elif not self.delivery.problem and (self._answers or self.delivery.caught_up):
            words = Words(f"Delivery to {self.title.en} has resumed.", f"Передача {self.title.ru} возобновилась.")
            self._alerts.clear(SERVER_FAILING, words)

    def _failing_words(self) -> Text:
        problem = self.delivery.problem or "it does not answer"
        return Words(
            f"Delivery to {self.title.en} has been failing for over {self._lost_after_s:g} s: {problem}. "
            "Everything is kept, and will be sent when the server takes it.",
            f"Передача {self.title.ru} не удаётся дольше {comma(self._lost_after_s)} с. "
            "Проверьте сервер и связь с ним. Данные сохраняются и будут переданы позже.",
        )

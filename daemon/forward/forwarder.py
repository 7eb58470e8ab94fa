"""What the forwarders share: a cursor that follows the journal, and patience with a server that is down."""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import ClassVar, NoReturn

from ...protocols.errors import OperationError
from ...protocols.records import Record
from ..config import Config
from ..live import Live
from ..store.cursor import Cursor
from ..store.journal import Batch, Journal

_FIRST_PAUSE_S = 0.5

log = logging.getLogger(__name__)


class Forwarder(ABC):
    name: ClassVar[str]
    longest_pause_s: ClassVar[float]

    def __init__(self, journal: Journal, cursor: Cursor, live: Live) -> None:
        self.delivery = live.deliveries[self.name]
        self._journal, self._cursor, self._live = journal, cursor, live
        self._news = asyncio.Event()
        self._hurry = asyncio.Event()
        self._pause_s = _FIRST_PAUSE_S
        live.listeners.append(self._on_records)

    async def run(self) -> NoReturn:
        try:
            await asyncio.to_thread(self._cursor.save)
            while True:
                try:
                    await self._deliver()
                except Exception as error:  # a fault here must not stop the recording
                    if not isinstance(error, OperationError) and str(error) != self.delivery.problem:
                        log.exception("[%s] failed", self.name)
                    await self._back_off(str(error))
        finally:
            self._cursor.save()

    async def drain(self, patience_s: float) -> bool:
        """Waits until the server has everything, or until `patience_s` pass with no progress."""
        self._hurry.set()
        self._news.set()
        loop = asyncio.get_running_loop()
        place, deadline = self._cursor.delivered, loop.time() + patience_s
        while not self._is_done() and loop.time() < deadline:
            await asyncio.sleep(0.02)
            if self._cursor.delivered != place:
                place, deadline = self._cursor.delivered, loop.time() + patience_s
        return self._is_done()

    @abstractmethod
    async def _deliver(self) -> None:
        """Connects and follows the journal, until something goes wrong."""

    def _on_records(self, records: Sequence[Record]) -> None:
        self._news.set()

    def _is_done(self) -> bool:
        return self._cursor.delivered == self._journal.end

    async def _read(self, channels: Callable[[Config], Collection[str]], most: int) -> Batch:
        cursor = self._cursor
        return await asyncio.to_thread(self._journal.read, cursor.delivered, channels, most, cursor.sending)

    async def _accepted(self, batch: Batch, count: int) -> None:
        self._cursor.advance(batch.end)
        self.delivery.delivered += count
        if count:
            await asyncio.to_thread(self._cursor.save)

    async def _wait_for_news(self) -> None:
        self.delivery.caught_up = True
        await self._news.wait()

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
        self.delivery.problem, self.delivery.caught_up = problem, False
        pause_s, self._pause_s = max(self._pause_s, at_least_s), min(2 * self._pause_s, self.longest_pause_s)
        await self._pause(pause_s)

    def _recovered(self) -> None:
        if self.delivery.problem:
            log.info("[%s] is delivering again", self.name)
        self.delivery.problem, self._pause_s = None, _FIRST_PAUSE_S

"""The base of an output that sends one batch of records after another."""

import asyncio
from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import ClassVar, NoReturn

from ...core.errors import OperationError
from ...core.records import Record, Samples
from ..config.model import Config
from ..store.journal import Wanted
from .base import Forwarder, SettingsT

_BATCH_SAMPLES = 8000
"""The size of a batch, which is about a thousand records that are not samples."""


class SimpleForwarder(Forwarder[SettingsT]):
    """A subclass sets `settings_type` and `record_types`, and implements `send`.

    It is then given each such record at least once, in the journal's order, also after an outage or a restart. It has
    an entry in the state and the metrics, and `server_failing` is raised when it has failed for `lost_after_s`.
    """

    timeout_s: ClassVar[float] = 20
    """How long `send` may take before it is cancelled and counts as failed."""

    @abstractmethod
    async def send(self, records: Sequence[Record]) -> None:
        """Sends some records, and returns once the server has them. It must not block the event loop.

        If it raises, the same records come again after a pause. `OperationError` and `OSError` are taken for the
        server's fault, and anything else is also logged with its traceback. `self.status.view` shows a result as JSON.
        """

    async def _deliver(self) -> NoReturn:
        wanted = Wanted(self.kinds, _BATCH_SAMPLES, _all_channels if Samples in self.record_types else None)
        while True:
            self._news.clear()
            await self._send_backlog(wanted)
            self._note_recovery()
            await self._wait_for_news()

    async def _send_backlog(self, wanted: Wanted) -> None:
        """Sends what the journal holds beyond the cursor. For a session that is lost, the history stands in."""
        end = self._journal.end
        while self._cursor.delivered < end:
            batch = await self._read(self._cursor.delivered, wanted)
            if batch.end == self._cursor.delivered:
                return  # the present session is spoilt, and can be read on once it has been closed
            if batch.loss:
                async for records in self._salvage(batch.loss):
                    await self._send_batch(records)
            await self._send_batch(batch.records)
            await self._advance(batch.end, has_sent=bool(batch.records or batch.loss))

    async def _send_batch(self, records: Sequence[Record]) -> None:
        if not records:
            return
        self.delivery.caught_up = False
        try:
            with self._awaiting_answer():
                async with asyncio.timeout(self.timeout_s):
                    await self.send(records)
        except OSError as error:  # a timeout is one too, and has no text
            raise OperationError(str(error) or f"no answer in {self.timeout_s:g} s") from None
        self._answers += 1
        self.delivery.delivered += len(records)
        self._note_recovery()


def _all_channels(recorded: Config) -> Collection[str]:
    return recorded.channels

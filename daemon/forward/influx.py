"""The journal to InfluxDB. Every line ends as accepted, or as rejected and set aside; until then it is kept."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Collection
from functools import partial

from ..config import SUMMARISED_OVER_HZ, Config, InfluxSettings
from ..live import Live
from ..store.cursor import Cursor
from ..store.journal import Batch, Journal
from . import influx_lines
from .forwarder import Forwarder
from .influx_http import ACCEPTED, ADVICE, TOO_LARGE, InfluxHttp, Reply

_BATCH_SAMPLES = 100_000
_LINGER_S = 0.5
_CONFIG_FAULT_PAUSE_S = 5
_BISECTIONS = 32
_REJECTED_FILE_BYTES = 10_000_000

log = logging.getLogger(__name__)


class InfluxForwarder(Forwarder):
    name, longest_pause_s = "influx", 15

    def __init__(self, settings: InfluxSettings, journal: Journal, cursor: Cursor, live: Live) -> None:
        super().__init__(journal, cursor, live)
        self._settings, self._http = settings, InfluxHttp(settings)
        cell = live.config.cell
        self._tags = {"cell": f"{cell.name}-replay", "replay": "true"} if live.replay else {"cell": cell.name}
        self._rejected_path = cell.data_dir / "rejected.lp"
        self._warned_s: float | None = None

    async def _deliver(self) -> None:
        async with self._http.connected():
            while True:
                self._news.clear()
                if (end := self._journal.end) != self._cursor.delivered:
                    await self._send(await self._read(self._sent_whole, _BATCH_SAMPLES))
                if self._cursor.delivered < end:
                    self.delivery.caught_up = False
                    continue
                await self._wait_for_news()
                if not self._hurry.is_set():
                    await self._pause(_LINGER_S)

    def _sent_whole(self, recorded: Config) -> list[str]:
        rates = {name: rate for device in recorded.devices.values() for name, rate in device.rates_hz().items()}
        return [name for name, rate in rates.items() if rate <= SUMMARISED_OVER_HZ or name in self._settings.whole]

    async def _send(self, batch: Batch) -> None:
        encode = partial(influx_lines.encode, batch.records, self._tags, batch.config)
        body, rejected_before = b"".join(await asyncio.to_thread(encode, joined=True)), self.delivery.rejected
        if body:
            self._cursor.in_flight = (batch.end,)
            await asyncio.to_thread(self._cursor.save)
            if (reply := await self._post(body)).status != ACCEPTED:
                groups = await asyncio.to_thread(encode)  # so that one channel's fault costs the others nothing
                await self._sort_out(groups, reply if groups == [body] else None)
                body = b"".join(groups)
        await self._accepted(batch, body.count(b"\n") - (self.delivery.rejected - rejected_before))

    async def _post(self, body: bytes) -> Reply:
        """Sends the same bytes until the server has judged them."""
        while (reply := await self._http.post(body)).status not in (ACCEPTED, TOO_LARGE) and not reply.rejects_lines:
            pause_s = max(reply.retry_after_s, _CONFIG_FAULT_PAUSE_S if reply.status in ADVICE else 0)
            await self._back_off(f"{self._settings.url} {reply.problem}", pause_s)
        self._recovered()
        return reply

    async def _sort_out(self, groups: Collection[bytes], reply: Reply | None) -> None:
        """Halves each group until the bad lines stand alone. One that is bad throughout is given up on sooner."""
        for group in groups:
            failed = deque([(group, reply or await self._post(group))])
            bisections = _BISECTIONS
            while failed:
                body, verdict = failed.popleft()
                if verdict.status == ACCEPTED:
                    continue
                middle = body.rfind(b"\n", 0, len(body) // 2) + 1 or body.index(b"\n") + 1
                bisections -= verdict.status != TOO_LARGE
                if middle == len(body) or (bisections < 0 and verdict.status != TOO_LARGE):
                    await self._set_aside(body, verdict)
                else:
                    failed += [(half, await self._post(half)) for half in (body[:middle], body[middle:])]

    async def _set_aside(self, lines: bytes, verdict: Reply) -> None:
        self.delivery.rejected += lines.count(b"\n")
        if self._warned_s is None or time.monotonic() - self._warned_s > 600:
            self._warned_s = time.monotonic()
            log.warning("[influx] rejects lines, which go to %s: %s", self._rejected_path, verdict.text)
        await asyncio.to_thread(self._append_rejected, f"# {verdict.status} {verdict.text}\n".encode() + lines)

    def _append_rejected(self, text: bytes) -> None:
        path = self._rejected_path
        with contextlib.suppress(OSError):  # the session has them too
            if path.exists() and path.stat().st_size > _REJECTED_FILE_BYTES:
                path.replace(path.with_suffix(".old.lp"))
            with path.open("ab") as file:
                file.write(text)

"""The journal to InfluxDB. Every line ends as accepted, or as rejected and set aside; until then it is kept."""

import asyncio
import time
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from ....core.records import Alert, Assessment, Measurement, Record
from ....core.translation import Text, Words
from ....protocols.record_codec import KINDS
from ...config.model import SUMMARISED_OVER_HZ, Config, InfluxSettings
from ...status.cell import Status
from ...store.cursor import Cursor
from ...store.database import Place
from ...store.journal import Batch, Journal, Wanted
from ..base import Forwarder
from ..server_alerts import Report
from ..window import RequestWindow, all_of
from . import lines as influx_lines
from .http import ACCEPTED, ADVICE, InfluxHttp, Reply, requests_of
from .rejections import ACCEPTED_AGAIN, DATA_REJECTED, Rejections, set_aside
from .sorting import Outcome, Sorter

_BATCH_SAMPLES = 100_000
_LINGER_S = 0.5
_CONFIG_FAULT_PAUSE_S = 5
_MOST_BATCHES = 8  # one leaves every `_LINGER_S`, so this covers answers that take 4 s
_MOST_WAITING_BYTES = 16_000_000  # enough to fill the window of requests


@dataclass
class _Flight:
    """A batch on its way. `points` identifies what it writes, but for raw samples, whose times never repeat."""

    end: Place
    points: set[Hashable]
    size_bytes: int
    is_judged: asyncio.Event = field(default_factory=asyncio.Event)


class InfluxForwarder(Forwarder):
    """Several batches are in flight, since InfluxDB 3 answers only once a second.

    They may be judged in any order. The cursor passes one only when all before it have been judged too.
    """

    name = "influx"
    title = Words("InfluxDB", "в InfluxDB")
    longest_pause_s = 15
    kinds = influx_lines.SENT_KINDS

    def __init__(
        self, settings: InfluxSettings, journal: Journal, cursor: Cursor, live: Status, report: Report | None = None
    ) -> None:
        super().__init__(settings, journal, cursor, live, report)
        self._settings = settings
        self._http = InfluxHttp(settings)
        cell = live.config.cell
        self._tags = {"cell": f"{cell.name}-replay", "replay": "true"} if live.replay else {"cell": cell.name}
        self._wanted = Wanted(self.kinds, _BATCH_SAMPLES, self._sent_whole)
        self._flights: deque[_Flight] = deque()
        self._landed = asyncio.Event()
        self._window = RequestWindow()
        self._retrying: asyncio.Task | None = None
        self._rejections = Rejections(cursor.rejected, live.config, settings.lost_after_s)

    async def _deliver(self) -> None:
        self._flights.clear()
        self._retrying = None
        try:
            async with self._http.connected(), asyncio.TaskGroup() as flying:
                await self._follow(flying)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def _follow(self, flying: asyncio.TaskGroup) -> NoReturn:
        place = self._cursor.delivered
        while True:
            await self._wait_for_room()
            self._news.clear()
            end = self._journal.end
            if place != end:
                self.delivery.caught_up = False
                before = place
                try:
                    place = await self._launch(before, flying)
                except Exception:
                    await self._wait_for_flights()  # or the batches before a fault in the journal would never arrive
                    raise
                if before < place < end:
                    continue
            await self._wait_for_news()
            if not self._hurry.is_set():
                await self._pause(_LINGER_S)

    async def _wait_for_room(self) -> None:
        while self._flights and (
            self._retrying
            or len(self._flights) >= _MOST_BATCHES
            or sum(flight.size_bytes for flight in self._flights) >= _MOST_WAITING_BYTES
        ):
            self._landed.clear()
            await self._landed.wait()

    async def _wait_for_flights(self) -> None:
        for flight in list(self._flights):
            await flight.is_judged.wait()

    def _sent_whole(self, recorded: Config) -> list[str]:
        rates = {name: rate for device in recorded.devices.values() for name, rate in device.rates_hz().items()}
        return [name for name, rate in rates.items() if rate <= SUMMARISED_OVER_HZ or name in self._settings.whole]

    async def _launch(self, after: Place, flying: asyncio.TaskGroup) -> Place:
        """Sends off the batch that follows a place, and gives its end."""
        planned = min((end for end in self._cursor.in_flight if end > after), default=None)
        batch = await self._read(after, self._wanted, planned)
        if batch.end == after:
            return after
        if batch.loss:
            await self._send_from_history(batch)
        groups = await self._encode(batch.records, batch.config)
        points = await asyncio.to_thread(influx_lines.identities, batch.records)
        earlier = [flight for flight in self._flights if not flight.points.isdisjoint(points)]
        flight = _Flight(batch.end, points, sum(map(len, groups)))
        self._flights.append(flight)
        if batch.end not in self._cursor.in_flight:
            self._cursor.in_flight = tuple(sorted([*self._cursor.in_flight, batch.end]))
            if groups:
                await self._save_cursor()
        flying.create_task(self._fly(flight, earlier, batch, groups))
        return batch.end

    async def _fly(self, flight: _Flight, earlier: Sequence[_Flight], batch: Batch, groups: Sequence[bytes]) -> None:
        """Of two values for one point the server keeps the later, so the `earlier` batches that write it go first."""
        for other in earlier:
            await other.is_judged.wait()
        await self._send(batch.records, batch.config, groups)
        flight.is_judged.set()
        landed = []
        while self._flights and self._flights[0].is_judged.is_set():
            landed.append(self._flights.popleft())
        if landed:
            self._landed.set()
            self.delivery.caught_up = landed[-1].end == self._journal.end
            await self._advance(landed[-1].end, has_sent=any(each.size_bytes for each in landed))
        if self.delivery.problem and not self._retrying and not self._flights:
            self._recovered()  # from a fault of the journal, with nothing to send

    async def _send_from_history(self, batch: Batch) -> None:
        assert batch.loss
        await self._wait_for_flights()
        config = batch.config
        if batch.loss.cause != "damaged":  # the limits of that time are lost with the session
            config = config.model_copy(update={"parameters": {}})
        async for records in self._salvage(batch.loss):
            await self._send(records, config, await self._encode(records, config))

    def _salvage_words(self, counts: Mapping[str, int]) -> Text:
        measurements, assessments, alerts = (counts.get(KINDS[kind], 0) for kind in (Measurement, Assessment, Alert))
        return Words(
            f"It gets what the history holds (measurements of parts: {measurements}, assessments: {assessments}, "
            f"alerts: {alerts}). Lost samples, window statistics, gaps and the cell's figures cannot be recovered.",
            f"Передаётся то, что есть в истории (измерений деталей: {measurements}, оценок: {assessments}, "
            f"оповещений: {alerts}). Утраченные отсчёты, оконные статистики, пропуски и показатели ячейки "
            "восстановить нельзя.",
        )

    # Lines and the server's verdict on them

    async def _encode(self, records: Sequence[Record], config: Config) -> list[bytes]:
        """Fast channels share their lines, unless one of them is rejected: parting them again would be slow."""
        joined = not any(column.measurement == "samples" for column in self._rejections.columns)
        return await asyncio.to_thread(influx_lines.encode, records, self._tags, config, joined)

    async def _send(self, records: Sequence[Record], config: Config, groups: Sequence[bytes]) -> None:
        if not groups:
            return
        reply = None
        if not self._rejections:
            lines = b"".join(groups)
            reply = await self._post(lines)
            if reply.status == ACCEPTED:
                self.delivery.delivered += lines.count(b"\n")
                return
            groups = await asyncio.to_thread(influx_lines.encode, records, self._tags, config)
        sorter = Sorter(self._post)
        await sorter.send(groups, self._rejections.columns, self._rejections.conflicts, reply)
        await self._take(sorter.outcome)

    async def _take(self, outcome: Outcome) -> None:
        if outcome.rejected:
            await asyncio.to_thread(set_aside, self._data_dir, outcome.rejected)
        self.delivery.delivered += outcome.accepted_lines
        self.delivery.rejected += sum(each.lines.count(b"\n") for each in outcome.rejected)
        self._rejections.take(outcome)
        self._review_rejections()

    def _review_alerts(self) -> None:
        super()._review_alerts()
        self._review_rejections()

    def _review_rejections(self) -> None:
        alert = self._alerts.open(DATA_REJECTED)
        self._rejections.review(is_acknowledged=alert is not None and alert.state == "acknowledged")
        self._cursor.rejected = self._rejections.save()
        if words := self._rejections.words():
            self._alerts.keep_open(DATA_REJECTED, words)
        elif self._answers or self.delivery.caught_up:
            self._alerts.clear(DATA_REJECTED, ACCEPTED_AGAIN)

    # Requests

    async def _post(self, lines: bytes) -> Reply:
        """The verdict on the lines: that of the first request which was not accepted, if there is one."""
        replies = await all_of(self._post_request(body) for body in requests_of(lines))
        return next((reply for reply in replies if reply.status != ACCEPTED), replies[0])

    async def _post_request(self, body: bytes) -> Reply:
        """Sends the same bytes until the server has judged them."""
        while True:
            async with self._window.slot():
                if reply := await self._try_request(body):
                    return reply

    async def _try_request(self, body: bytes) -> Reply | None:
        """The first request to fail keeps trying, and holds the window shut. Others give None, and queue up again."""
        this_request = asyncio.current_task()
        while True:
            began_s = time.monotonic()
            with self._awaiting_answer():
                reply = await self._http.post(body)
            is_in_charge = self._retrying in (None, this_request)
            if reply.is_verdict:
                self._answers += 1
                if is_in_charge:
                    self._retrying = None
                    self._window.answered(time.monotonic() - began_s)
                    self._recovered()
                return reply
            if not is_in_charge:
                return None
            self._retrying = this_request
            self._window.failed()
            self._failing_since_s = self._failing_since_s or began_s
            pause_s = max(reply.retry_after_s, _CONFIG_FAULT_PAUSE_S if reply.status in ADVICE else 0)
            await self._back_off(f"{self._settings.url} {reply.problem}", pause_s)

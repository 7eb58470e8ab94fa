"""Alerts, states and status to an MQTT broker (docs/interfaces.md)."""

import asyncio
import contextlib
import itertools
import secrets
import socket
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn
from urllib.parse import urlsplit

import aiomqtt

from ...core.errors import OperationError
from ...core.records import Alert, Command, Record, iso_time
from ...core.tasks import running
from ...core.translation import Text, Words
from ...protocols.record_codec import KINDS
from ..config.model import MqttSettings, read_secret
from ..ingest.mqtt import taking_parts
from ..status.cell import Status
from ..status.results import to_json
from ..status.summary import bounded
from ..store.cursor import Cursor
from ..store.database import Place
from ..store.journal import Batch, Journal, Wanted
from .base import Forwarder
from .server_alerts import Report
from .tls import certificate_problem, tls_context
from .window import all_of

HEARTBEAT_S = 30

_TIMEOUT_S = 10
_GOODBYE_S = 1
_ALERTS = Wanted({KINDS[Alert]}, batch_samples=8000)  # about a thousand of them
_ALERTS_IN_FLIGHT = 100  # one part may raise an alert for each of hundreds of parameters
_CELL_TOPICS = "reliability", "failures"


def client_options(settings: MqttSettings) -> dict[str, Any]:
    """Reads the password and the certificates, so that a wrong file is reported at the start."""
    url = urlsplit(settings.url)
    secure = url.scheme == "mqtts"
    return {
        "hostname": url.hostname,
        "port": url.port or (8883 if secure else 1883),
        "username": settings.user,
        "password": read_secret(settings.password_file),
        "tls_context": tls_context(settings.ca_file, settings.cert_file, settings.key_file) if secure else None,
        "timeout": _TIMEOUT_S,
        "keepalive": 15,
        "max_queued_incoming_messages": 1000,
    }


class MqttForwarder(Forwarder):
    """Alerts come from the journal, each at least once and in order. Of a state, only the latest matters.

    A new alert goes ahead of the states that wait, however many they are.
    """

    name = "mqtt"
    title = Words("the MQTT broker", "брокеру MQTT")
    longest_pause_s = 4
    kinds = _ALERTS.kinds

    def __init__(
        self, settings: MqttSettings, journal: Journal, cursor: Cursor, live: Status, report: Report | None = None
    ) -> None:
        super().__init__(settings, journal, cursor, live, report)
        self._url = settings.url
        self._options = client_options(settings)
        # Otherwise a message may wait 40 ms behind the one before it.
        self._options["socket_options"] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        cell = live.config.cell.name
        self._topic = f"dopusk/{cell}/replay" if live.replay else f"dopusk/{cell}"
        self._identifier = f"dopusk-{cell}-replay-{secrets.token_hex(4)}" if live.replay else f"dopusk-{cell}"
        self._answer = live.answer if settings.commands else None
        self._retain = not live.replay
        self._states: dict[str, dict[str, Any]] = {}
        self._stale: dict[str, None] = {}  # the topics whose state may have changed, in the order of their turns
        self._has_new_alert = False
        self._sent_from_memory: Alert | None = None
        self._sent_from_history: set[Alert] = set()

    async def _deliver(self) -> None:
        will = aiomqtt.Will(f"{self._topic}/status", "offline", qos=1, retain=self._retain)
        intake, cell = self._live.intake, self._live.config.cell.name
        parts = taking_parts(intake, cell, self._options) if intake and intake.devices else contextlib.nullcontext()
        try:
            async with contextlib.AsyncExitStack() as connections:
                with self._awaiting_answer():
                    await connections.enter_async_context(parts)
                    # A client that has been connected once may seem to connect again when it has not, so each is new.
                    client = aiomqtt.Client(
                        identifier=self._identifier, will=will, max_inflight_messages=_ALERTS_IN_FLIGHT, **self._options
                    )
                    client.pending_calls_threshold = 2 * _ALERTS_IN_FLIGHT  # it warns of more than this
                    await connections.enter_async_context(client)
                try:
                    async with running([self._listen(client), self._beat()]):
                        await self._follow(client)
                finally:  # leaving the block says goodbye properly, and the broker then drops the will
                    with contextlib.suppress(aiomqtt.MqttError):
                        await client.publish(will.topic, will.payload, 1, will.retain, timeout=_GOODBYE_S)
        except aiomqtt.MqttError as error:
            raise OperationError(f"{self._url}: {certificate_problem(error) or error}") from None

    def _on_records(self, records: Sequence[Record]) -> None:
        super()._on_records(records)
        for record in records:
            name = record.about if isinstance(record, Command) else getattr(record, "parameter", None)
            if name in self._live.config.parameters:
                self._stale[f"state/{name}"] = None
            self._has_new_alert |= isinstance(record, Alert)
        self._has_new_alert |= self._live.journal_fault not in (None, self._sent_from_memory)
        self._stale.update(dict.fromkeys([*_CELL_TOPICS, "summary"]))

    async def _follow(self, client: aiomqtt.Client) -> NoReturn:
        with self._awaiting_answer():
            await client.subscribe([(f"{self._topic}/state/+", 0), (f"{self._topic}/commands", 1)])
        await self._publish(client, "status", "online", self._retain)
        self._states = {}  # a broker that has restarted may have lost them
        self._stale = dict.fromkeys([*(f"state/{name}" for name in self._live.config.parameters), *_CELL_TOPICS])
        self._stale["summary"] = None
        while True:
            self._news.clear()
            self._has_new_alert = False
            await self._send_alerts(client)
            self._recovered()
            await self._send_states(client)
            if not self._stale:
                await self._wait_for_news()

    async def _send_alerts(self, client: aiomqtt.Client) -> None:
        fault = self._live.journal_fault
        if fault and fault != self._sent_from_memory:
            await self._publish_alert(client, fault)
            self._sent_from_memory = fault
        end = self._journal.end
        while self._cursor.delivered < end:
            batch = await self._read(self._cursor.delivered, _ALERTS)
            if batch.end == self._cursor.delivered:
                return
            if batch.loss:
                await self._send_from_history(client, batch)
            alerts = [alert for alert in batch.records if alert not in self._sent_from_history]
            await self._publish_alerts(client, alerts)
            if batch.end.session != self._cursor.delivered.session:
                self._sent_from_history.clear()
            await self._advance(batch.end, has_sent=bool(batch.records or batch.loss))

    async def _send_from_history(self, client: aiomqtt.Client, batch: Batch) -> None:
        """Of a damaged session, the alerts that were delivered are left out: their later changes might not follow."""
        assert batch.loss
        delivered = self._cursor.delivered
        if batch.loss.cause == "damaged" and delivered.seq:
            earlier = await self._read(Place(delivered.session, 0), _ALERTS, delivered)
            self._sent_from_history.update(alert for alert in earlier.records if isinstance(alert, Alert))
        async for records in self._salvage(batch.loss):
            alerts = [alert for alert in records if isinstance(alert, Alert) and alert not in self._sent_from_history]
            await self._publish_alerts(client, alerts)
            self._sent_from_history.update(alerts)

    def _salvage_words(self, counts: Mapping[str, int]) -> Text:
        alerts = counts.get(KINDS[Alert], 0)
        return Words(
            f"It gets what the history holds (alerts: {alerts}). An alert that the history lacks cannot be recovered.",
            f"Передаётся то, что есть в истории (оповещений: {alerts}). "
            "Оповещения, которых там нет, восстановить нельзя.",
        )

    async def _send_states(self, client: aiomqtt.Client) -> None:
        """Sends the summary and then the states that have changed, and stops early for a new alert."""
        if "summary" in self._stale:
            await self._send_state(client, "summary")
        for topic in list(self._stale):
            await self._send_state(client, topic)
            if self._has_new_alert:
                return

    async def _send_state(self, client: aiomqtt.Client, topic: str) -> None:
        del self._stale[topic]
        state = self._state_of(topic)
        if state and state != self._states.get(topic):
            stamped = {"time": iso_time(time.time_ns()), **state}  # only the summary has no time of its own
            await self._publish(client, topic, to_json(stamped), self._retain)
            self._states[topic] = state

    def _state_of(self, topic: str) -> dict[str, Any] | None:
        live = self._live
        match topic.partition("/"):
            case "summary", _, _:
                return bounded(live.summary())
            case "reliability", _, _:
                return live.reliability()
            case "failures", _, _:
                return live.failures()
            case _, _, name:
                return live.parameter(name) if name in live.assessments else None

    async def _beat(self) -> NoReturn:
        """Has the summary sent again, unless the recording hangs: the fleet should then find the cell silent."""
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            if self._live.journal_fault or not self._live.journal_problem:
                self._states.pop("summary", None)
                self._stale["summary"] = None
                self._news.set()

    async def _listen(self, client: aiomqtt.Client) -> None:
        """A client that only publishes hears nothing of a dead broker. One that waits for messages does, at once."""
        async for message in client.messages:
            topic = message.topic.value.removeprefix(f"{self._topic}/")
            is_command = topic == "commands" and not message.retain  # a retained one would be obeyed at every start
            if is_command and self._answer:
                reply = await self._answer(message.payload, True)
                await client.publish(f"{self._topic}/replies", to_json(reply), qos=1)
            elif topic.startswith("state/") and not message.retain:
                # Our own echo, so the retained ones are through. Each echo holds the broker's next answer up for 40 ms.
                await client.unsubscribe(f"{self._topic}/state/+")
            elif topic.startswith("state/") and topic.removeprefix("state/") not in self._live.assessments:
                await client.publish(message.topic.value, b"", qos=1, retain=True)  # it has left the config

    async def _publish_alerts(self, client: aiomqtt.Client, records: Iterable[Record]) -> None:
        """Many go out before the first is acknowledged. They share one connection, which keeps their order."""
        alerts = (each for each in records if isinstance(each, Alert) and each != self._sent_from_memory)
        while some := list(itertools.islice(alerts, _ALERTS_IN_FLIGHT)):
            self.delivery.caught_up = False
            await all_of(self._publish_alert(client, alert) for alert in some)
            self.delivery.delivered += len(some)

    async def _publish_alert(self, client: aiomqtt.Client, alert: Alert) -> None:
        await self._publish(client, "alerts", to_json(self._live.view(alert)))

    async def _publish(self, client: aiomqtt.Client, topic: str, payload: str, retain: bool = False) -> None:
        with self._awaiting_answer():
            await client.publish(f"{self._topic}/{topic}", payload, qos=1, retain=retain)
        self._answers += 1

    def _is_done(self) -> bool:
        is_publishing = bool(self._waiting_since_s)
        return super()._is_done() and not self._stale and not is_publishing

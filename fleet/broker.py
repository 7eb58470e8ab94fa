"""Subscribes to every cell on an MQTT broker, and passes their messages to a `Fleet`."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from typing import Any, NoReturn

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..core.errors import OperationError
from ..core.tasks import running
from ..daemon.status.summary import MOST_BYTES, printable
from .ranking import Fleet

TOPICS = ("summary", "status", "reliability", "alerts", "state/+")
"""The topics under dopusk/<cell>/ that the fleet reads."""

_QUIET_S = 0.1
"""The retained messages count as complete when none has come for so long. Every snapshot has to wait this out."""

_MAX_CATCH_UP_S = 10
"""The longest wait for the retained messages, in case a broker never stops sending them."""

_RETRY_S = 1
"""The pause before a lost broker is tried again."""

_PACKET_OVERHEAD_BYTES = 1000
"""The room that a packet has for its topic and its headers, beside the largest payload."""

_GRANTED_QOS_0 = 0
"""The code with which a broker accepts a subscription at QoS 0."""


async def follow(fleet: Fleet, options: dict[str, Any]) -> NoReturn:
    """Keeps the fleet up to date until it is cancelled, and connects again whenever the broker is lost."""
    while True:
        try:
            async with listening(fleet, options):
                await asyncio.Event().wait()
        except OperationError as error:
            fleet.lose(str(error))
            await asyncio.sleep(_RETRY_S)


@contextlib.asynccontextmanager
async def listening(fleet: Fleet, options: dict[str, Any]) -> AsyncIterator[None]:
    """Keeps the fleet up to date over one connection. `options` are those of `aiomqtt.Client`.

    The block begins once the retained messages are in, and ends with an OperationError if the broker is lost.
    """
    receiver = _Receiver(fleet)
    try:
        async with (
            _connected({**options, "queue_type": receiver.queue_type()}) as client,
            running([_fail_when_lost(client)]),
        ):
            await _subscribe(client)
            await receiver.wait_for_retained()
            fleet.caught_up()
            yield
    except aiomqtt.MqttError as error:
        raise OperationError(printable(str(error))) from None


class _Receiver:
    """Passes each message to the fleet as it arrives, and notes when the last retained one came."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._last_retained_s = 0.0

    def queue_type(self) -> type[asyncio.Queue[aiomqtt.Message]]:
        """A queue for aiomqtt that holds nothing, and hands each message straight over.

        aiomqtt fills a real one faster than it can be emptied, and a plant's retained messages come all at once.
        """
        receive = self._receive

        class PassThrough(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                receive(item)

        return PassThrough

    async def wait_for_retained(self) -> None:
        """Waits for a pause in the retained messages, since MQTT does not mark the last of them."""
        self._last_retained_s = time.monotonic()
        deadline_s = self._last_retained_s + _MAX_CATCH_UP_S
        while True:
            wait_s = min(self._last_retained_s + _QUIET_S, deadline_s) - time.monotonic()
            if wait_s <= 0:
                return
            await asyncio.sleep(wait_s)

    def _receive(self, message: aiomqtt.Message) -> None:
        if message.retain:
            self._last_retained_s = time.monotonic()
        self._fleet.take(message.topic.value, message.payload, bool(message.retain))


@contextlib.asynccontextmanager
async def _connected(options: dict[str, Any]) -> AsyncIterator[aiomqtt.Client]:
    """Connects in MQTT 5, or else in 3.1.1.

    In MQTT 5 the broker keeps back a huge message. In 3.1.1 such a message has to be read before it can be dropped.
    """
    size_limit = Properties(PacketTypes.CONNECT)
    size_limit.MaximumPacketSize = MOST_BYTES + _PACKET_OVERHEAD_BYTES
    async with contextlib.AsyncExitStack() as stack:
        try:
            client = aiomqtt.Client(protocol=aiomqtt.ProtocolVersion.V5, properties=size_limit, **options)
            await stack.enter_async_context(client)
        except aiomqtt.MqttError:
            client = await stack.enter_async_context(aiomqtt.Client(**options))
        yield client


async def _subscribe(client: aiomqtt.Client) -> None:
    # One at a time and at QoS 0, since Mosquitto drops what is over 1,000 messages in a client's queue.
    for topic in TOPICS:
        (code,) = await client.subscribe(f"dopusk/+/{topic}")
        if code != _GRANTED_QOS_0:
            raise OperationError(f"this user may not subscribe to dopusk/+/{topic}")
    # Mosquitto has sent the last retained message before it answers the next request, so we make an idle one.
    await client.unsubscribe("dopusk/nothing")


async def _fail_when_lost(client: aiomqtt.Client) -> NoReturn:
    """No message ever reaches the client's queue, so waiting for one ends only with the connection."""
    with contextlib.suppress(aiomqtt.MqttError):
        await anext(client.messages)
    raise OperationError("the connection was lost")

"""Listening to every cell on a broker."""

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

TOPICS = "summary", "status", "reliability", "alerts", "state/+"
_QUIET_S, _LONGEST_CATCH_UP_S = 0.1, 10
_RETRY_S = 1


async def follow(fleet: Fleet, options: dict[str, Any]) -> NoReturn:
    while True:
        try:
            async with listening(fleet, options):
                await asyncio.Event().wait()
        except OperationError as error:
            fleet.lose(str(error))
            await asyncio.sleep(_RETRY_S)


@contextlib.asynccontextmanager
async def listening(fleet: Fleet, options: dict[str, Any]) -> AsyncIterator[None]:
    """The block begins once the retained messages are in, and ends with an OperationError if the broker is lost."""
    retained_s = 0.0

    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        """aiomqtt fills its queue faster than it can be emptied, and a plant's retained messages come all at once."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            nonlocal retained_s
            retained_s = time.monotonic() if item.retain else retained_s
            fleet.take(item.topic.value, item.payload, bool(item.retain))

    try:
        async with _connected({**options, "queue_type": Unqueued}) as client, running([_notice_loss(client)]):
            # One at a time and at QoS 0, since Mosquitto drops what is over 1,000 messages in a client's queue.
            for topic in TOPICS:
                (code,) = await client.subscribe(f"dopusk/+/{topic}")
                if code != 0:
                    raise OperationError(f"this user may not subscribe to dopusk/+/{topic}")
            # MQTT does not mark the last retained message. Mosquitto has sent it before it answers the next request.
            await client.unsubscribe("dopusk/nothing")
            retained_s = began_s = time.monotonic()
            while (wait_s := min(retained_s + _QUIET_S, began_s + _LONGEST_CATCH_UP_S) - time.monotonic()) > 0:  # noqa: ASYNC110
                await asyncio.sleep(wait_s)
            fleet.caught_up()
            yield
    except aiomqtt.MqttError as error:
        raise OperationError(printable(str(error))) from None


@contextlib.asynccontextmanager
async def _connected(options: dict[str, Any]) -> AsyncIterator[aiomqtt.Client]:
    """In MQTT 5 the broker keeps back a huge message. In 3.1.1, for one that knows no better, it has to be read."""
    limit = Properties(PacketTypes.CONNECT)
    limit.MaximumPacketSize = MOST_BYTES + 1000
    async with contextlib.AsyncExitStack() as stack:
        try:
            client = aiomqtt.Client(protocol=aiomqtt.ProtocolVersion.V5, properties=limit, **options)
            await stack.enter_async_context(client)
        except aiomqtt.MqttError:
            client = await stack.enter_async_context(aiomqtt.Client(**options))
        yield client


async def _notice_loss(client: aiomqtt.Client) -> None:
    with contextlib.suppress(aiomqtt.MqttError):
        await anext(client.messages)
    raise OperationError("the connection was lost")
